"""Effective draws per CPU second, ours over each peer's, with a check that the answers agree."""

import os
import re
import sys
import time

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from benchmarks import peers
from benchmarks.hierarchies import HIERARCHIES, from_fit
from benchmarks.problems import PROBLEMS, Skipped
from priorzoo.diagnostics.convergence.assessment import figures

LEAST_ESS, MOST_Z = 40, 5


def spread(values):
    """The median, with the range over repeats."""
    low, middle, high = (
        f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in np.quantile(values, [0, 0.5, 1])
    )
    return middle if len(values) == 1 else f"{middle} ({low} to {high})"


def least_size(draws):
    """The lesser of ArviZ's bulk and tail effective sizes, least over the parameters on the last axis."""
    least = np.inf
    for first in range(0, draws.shape[-1], 64):
        series = np.moveaxis(draws[..., first : first + 64], -1, 0)
        series = series / series.std(axis=(1, 2), keepdims=True)
        least = min(
            least, array_stats.ess(series).min(), array_stats.ess(series, method="tail", prob=(0.05, 0.95)).min()
        )
    return least


def _measure(sampler, problem, repeats):
    start = time.perf_counter()
    run = sampler(problem)
    setup, runs = time.perf_counter() - start, [run(seed) for seed in range(repeats)]
    tables, sizes = [figures(draws) for draws, _ in runs], np.array([least_size(draws) for draws, _ in runs])
    return {
        "setup": setup,
        "rates": sizes / [seconds for _, seconds in runs],
        "mean": np.mean([draws.mean(axis=(0, 1)) for draws, _ in runs], axis=0),
        "error": np.sqrt(sum(table["mcse"] ** 2 for table in tables)) / repeats,
        "ess": sizes.min(),
    }


def against(problem, names, repeats):
    """A row a peer. On a large problem only nutpie is repeated."""
    own = _measure(peers.ours, problem, repeats)
    rows = {"priorzoo": {"effective draws per CPU second": spread(own["rates"])}}
    for name in names:
        try:
            other = _measure(
                peers.PEERS[name], problem, repeats if name.startswith("nutpie") or problem.x.size < 1e4 else 1
            )
        except Skipped as reason:
            print(f"{name} is skipped: {reason}", file=sys.stderr)
            continue
        z = (abs(own["mean"] - other["mean"]) / np.hypot(own["error"], other["error"])).max()
        rows[name] = {
            "effective draws per CPU second": spread(other["rates"]),
            "ours over theirs": spread(own["rates"] / other["rates"]),
            "set-up seconds": round(other["setup"], 1) if name not in ("JAGS", "MCMCpack") else np.nan,
            # With few effective draws a peer's own error estimate means little.
            "means differ, in MCSE": f"{z:.1f}"
            + (" (unconverged)" if other["ess"] < LEAST_ESS else " DISAGREE" * int(z > MOST_Z)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("sampler")


def run(repeats):
    """The variable ONLY holds a pattern for the peers."""
    for name, make in PROBLEMS.items():
        try:
            problem = make()
        except Skipped as reason:
            print(f"{name} is skipped: {reason}", file=sys.stderr)
            continue
        yield (
            f"{name}: {len(problem.y):,} rows, {problem.x.shape[1]} coefficients",
            against(problem, [one for one in peers.PEERS if re.search(os.environ.get("ONLY", ""), one)], repeats),
        )


def small_sample(repeats):
    """The cohort sample's fits take milliseconds, so the machine's drift shows unless the samplers take turns."""
    rows, names = {}, ["nutpie", "nutpie, collapsed rows"]
    for name in ("cohort sample", "cohort sample, Student"):
        problem = PROBLEMS[name]()
        runs = [peers.ours(problem), *(peers.PEERS[peer](problem) for peer in names)]
        turns = ((run(seed) for run in runs) for seed in range(repeats))
        ours, *theirs = np.transpose([[least_size(draws) / seconds for draws, seconds in turn] for turn in turns])
        rows[name] = {"ours": spread(ours)} | {
            peer: spread(ours / rate) for peer, rate in zip(names, theirs, strict=True)
        }
    yield "Ours over theirs, in turns", pd.DataFrame.from_dict(rows, orient="index").rename_axis("posterior")


def _by_nutpie(problem, centred):
    """A function of a seed that gives the rate, and the share of draws that diverged."""
    import nutpie

    compiled = nutpie.compile_pymc_model(problem.model(centred))

    def run(seed, draws=problem.peer_draws):
        trace, seconds = peers.sample_nuts(compiled, draws, seed)
        return least_size(problem.from_peer(trace["posterior"])) / seconds, float(
            trace["sample_stats"]["diverging"].mean()
        )

    return run


def where_priors_matter(repeats):
    """A short run picks nutpie's better parametrisation. Its runs and ours then take turns.

    The environment variable ONLY, a pattern, picks the posteriors.
    """
    rows = {}
    for name, make in HIERARCHIES.items():
        if not re.search(os.environ.get("ONLY", ""), name):
            continue
        try:
            problem = make()
        except Skipped as reason:
            print(f"{name} is skipped: {reason}", file=sys.stderr)
            continue
        runs = {form: _by_nutpie(problem, form == "centred") for form in problem.parametrisations}
        best = max(runs, key=lambda form: len(runs) == 1 or runs[form](99, problem.peer_draws // 20)[0])
        problem.fit(0, draws=10)
        ours, theirs, diverged = np.zeros((3, repeats))
        for seed in range(repeats):
            fit, seconds = peers.timed(lambda problem=problem, seed=seed: problem.fit(seed))
            ours[seed] = least_size(from_fit(fit)) / seconds
            theirs[seed], diverged[seed] = runs[best](seed)
        rows[name] = {
            "our CPU seconds": round(seconds, 1),
            "ours": spread(ours),
            "nutpie": spread(theirs),
            "its form": best,
            "diverged": f"{diverged.mean():.1%}",
            "ours over nutpie": spread(ours / theirs),
        }
        print(name, rows[name], file=sys.stderr)
    yield "Effective draws per CPU second", pd.DataFrame.from_dict(rows, orient="index").rename_axis("posterior")
