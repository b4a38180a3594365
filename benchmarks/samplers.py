"""Effective draws per CPU second, ours over each peer's, with a check that the answers agree."""

import sys
import time

import numpy as np
import pandas as pd

from benchmarks import peers
from benchmarks.problems import PROBLEMS, Problem, Skipped, synthetic
from priorzoo.diagnostics.convergence import figures

LEAST_ESS, MOST_Z = 40, 5


def spread(values):
    """The median, with the range over repeats."""
    low, middle, high = (
        f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in np.quantile(values, [0, 0.5, 1])
    )
    return middle if len(values) == 1 else f"{middle} ({low} to {high})"


def _measure(sampler, problem, repeats):
    start = time.perf_counter()
    run = sampler(problem)
    setup, runs = time.perf_counter() - start, [run(seed) for seed in range(repeats)]
    tables = [figures(draws) for draws, _ in runs]
    return {
        "setup": setup,
        "rates": np.array([table["ess"].min() / seconds for table, (_, seconds) in zip(tables, runs, strict=True)]),
        "mean": np.mean([draws.mean(axis=(0, 1)) for draws, _ in runs], axis=0),
        "error": np.sqrt(sum(table["mcse"] ** 2 for table in tables)) / repeats,
        "ess": min(table["ess"].min() for table in tables),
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
    for name, make in PROBLEMS.items():
        try:
            problem = make()
        except Skipped as reason:
            print(f"{name} is skipped: {reason}", file=sys.stderr)
            continue
        yield (
            f"{name}: {len(problem.y):,} rows, {problem.x.shape[1]} coefficients",
            against(problem, peers.PEERS, repeats),
        )


def crossover(repeats):
    """Many coefficients and few events, where NUTS catches up."""
    rows = {}
    for count in (10, 25, 50, 100, 150):
        problem = Problem("y ~ .", synthetic(300, count - 1, -3.0), 2_000, student=True)
        rows[count] = {
            "events": problem.y.sum(),
            "ours over nutpie": against(problem, ["nutpie"], 1).loc["nutpie", "ours over theirs"],
        }
    yield "300 rows under a Student prior", pd.DataFrame.from_dict(rows, orient="index").rename_axis("coefficients")
