"""The cohort campaign against JAGS, and two workers against one."""

import tempfile
import time

import numpy as np
import pandas as pd

import priorzoo as pz
from benchmarks.peers import in_r
from benchmarks.problems import Problem
from benchmarks.samplers import MOST_Z, spread
from priorzoo.diagnostics.convergence.assessment import figures

POSTERIORS, REPLICATES = 36, {"slice": 6, "quadrature": 100}


def _timed(method, workers, seed):
    with tempfile.TemporaryDirectory() as folder:
        cpu, wall = time.process_time(), time.perf_counter()
        pz.simulate(
            "cohort", folder, replicates=REPLICATES[method], method=method, workers=workers, seed=seed, progress=False
        )
        return time.process_time() - cpu, time.perf_counter() - wall


def _jags_seconds(seed):
    """The mean cost of a fit of 1,000 + 12,000 iterations over the 27 scenarios, half under each of two priors."""
    exact = pz.simulate("cohort", replicates=1, method="quadrature", seed=seed, progress=False)
    data, seconds = exact.dataset().isel(replicate=0), []
    for student, label in enumerate(["normal(mean=0, variance=3.125)", "student(df=3, mean=0, variance=3.125)"]):
        scenarios = range(student, 27, 2)
        problems = [
            Problem("y ~ 0 + .", exact.sample(k, 0), 0, student=bool(student), scaling="none") for k in scenarios
        ]
        for k, (draws, cost) in zip(scenarios, in_r("rjags", "jags-whole", problems, 12_000, seed), strict=True):
            z = (draws.mean(axis=(0, 1)) - data["estimate"].sel(scenario=k, estimator=label).values) / figures(draws)[
                "mcse"
            ]
            if abs(z).max() > MOST_Z:
                raise SystemExit(f"JAGS and quadrature disagree on scenario {k}: {z}")
            seconds.append(cost)
    return np.mean(seconds)


def run(repeats):
    for method in REPLICATES:
        pz.simulate("cohort", replicates=1, method=method, progress=False)
    jags, rows = np.array([_jags_seconds(seed) for seed in range(repeats)]), {}
    for method, replicates in REPLICATES.items():
        # In turns, so that a drift in the machine's speed falls on both alike.
        times = [[_timed(method, workers, seed) for workers in (1, 2)] for seed in range(repeats)]
        one, two = np.swapaxes(times, 0, 1)
        # The posteriors are charged for everything: the data, the four point estimators and the files.
        cost = one[:, 0] / (27 * replicates * POSTERIORS)
        rows[method] = {
            "CPU ms a posterior": spread(1e3 * cost),
            "JAGS over ours": spread(jags / cost),
            "two workers over one": spread(one[:, 1] / two[:, 1]),
            "cores kept busy": spread(two[:, 0] / two[:, 1]),
        }
    rows["JAGS"] = {"CPU ms a posterior": spread(1e3 * jags)}
    yield "The cohort campaign", pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
