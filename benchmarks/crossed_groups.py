"""Three crossed intercepts on insteval.csv: our CPU time over that of GPBoost's Laplace fit, and whether they agree."""

import numpy as np
import pandas as pd

import priorzoo as pz
from benchmarks.peers import timed
from benchmarks.problems import Skipped, data_file
from benchmarks.samplers import least_size, spread

FACTORS = ["s", "d", "dept"]
FORMULA = "y ~ service + (1|s) + (1|d) + (1|dept)"
RUNS = {"the defaults": {}, "effective_size=1000": {"effective_size": 1_000}}
MOST_SDS = 1.0
"""GPBoost maximises an approximate likelihood, so it differs from a posterior mean by more than Monte Carlo error."""


def _by_gpboost(frame):
    """Its coefficients and group sds, without their standard errors."""
    try:
        import gpboost
    except ImportError:
        raise Skipped("GPBoost is not installed") from None
    model = gpboost.GPModel(group_data=frame[FACTORS], likelihood="bernoulli_logit", num_parallel_threads=1)
    model.fit(y=frame["y"].to_numpy(), X=np.c_[np.ones(len(frame)), frame["service"]])
    return np.r_[np.ravel(model.get_coef(std_err=False)), np.sqrt(np.ravel(model.get_cov_pars(std_err=False)))]


def run(repeats):
    """The two take turns."""
    frame = pd.read_csv(data_file("insteval.csv"))
    pz.fit(FORMULA, frame[:10_000], draws=10)
    ratios, sizes, gaps = np.zeros((3, len(RUNS), repeats))
    for seed in range(repeats):
        theirs, their_seconds = timed(lambda: _by_gpboost(frame))
        for k, options in enumerate(RUNS.values()):
            fit, seconds = timed(lambda options=options, seed=seed: pz.fit(FORMULA, frame, seed=seed, **options))
            summary = fit.summary()
            ratios[k, seed], sizes[k, seed] = seconds / their_seconds, least_size(fit._fitted.draws)
            gaps[k, seed] = (abs(summary["estimate"] - theirs) / summary["sd"]).max()
    table = {
        "our CPU time over GPBoost's": map(spread, ratios),
        "least effective size": map(spread, sizes),
        "estimates differ, in posterior sds": (
            f"{gap:.2f}" + " DISAGREE" * bool(gap > MOST_SDS) for gap in gaps.max(1)
        ),
    }
    frame = pd.DataFrame({name: list(column) for name, column in table.items()}, pd.Index(RUNS, name="our run"))
    yield f"insteval.csv, where GPBoost takes {their_seconds:.1f} CPU seconds", frame
