"""How often 95% intervals cover a population's own coefficients, under clustered and informative sampling."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import priorzoo as pz

CLUSTERS, SIZE, SAMPLED = 2_000, 60, 40
WAYS = {
    "design ignored": {},
    "design-based maximum likelihood": {"weights": "weight", "cluster": "cluster", "method": "mle"},
    "adjusted pseudo-posterior": {"weights": "weight", "cluster": "cluster"},
}


def coverage(replicates, ways=WAYS):
    """A synthetic population with cluster effects. Successes are sampled twice as often as failures."""
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(CLUSTERS), SIZE)
    x = rng.normal(size=CLUSTERS)[cluster] + rng.normal(size=len(cluster))
    y = rng.binomial(1, expit(-0.5 + 0.5 * x + rng.normal(size=CLUSTERS)[cluster]))
    population = pd.DataFrame({"x": x, "y": y, "cluster": cluster, "weight": np.where(y, 1 / 0.6, 1 / 0.3)})
    truth, covered = pz.fit("y ~ x", population, method="mle").summary()["estimate"], {way: [] for way in ways}
    for seed in range(replicates):
        rows = population.iloc[(SIZE * rng.choice(CLUSTERS, SAMPLED, replace=False)[:, None] + np.arange(SIZE)).ravel()]
        rows = rows[rng.random(len(rows)) < 1 / rows["weight"]]
        for way in ways:
            with warnings.catch_warnings(action="ignore", category=pz.PriorzooWarning):
                summary = pz.fit("y ~ x", rows, draws=1_000, chains=2, seed=seed, **WAYS[way]).summary()
            covered[way].append((summary["lower"] < truth) & (truth < summary["upper"]))
    return pd.DataFrame({way: pd.DataFrame(hits).mean() for way, hits in covered.items()}).T.rename_axis("method")


def rare_subgroup_coverage(replicates, spread=1.0):
    """30 of 330 synthetic rows have an effect of -1 on a base of -2, so one or two events. Weights are lognormal."""
    rng, subgroup, covered = np.random.default_rng(0), np.repeat([0, 1], [300, 30]), []
    for seed in range(replicates):
        rows = {"g": subgroup, "y": rng.binomial(1, expit(-2 - subgroup)), "weight": rng.lognormal(0, spread, 330)}
        with warnings.catch_warnings(action="ignore", category=pz.PriorzooWarning):
            summary = pz.fit("y ~ g", rows, weights="weight", draws=1_000, chains=2, seed=seed).summary()
        covered.append((summary["lower"] < [-2, -1]) & (summary["upper"] > [-2, -1]))
    return pd.DataFrame(covered).mean()


def run(repeats):
    yield "Coverage of 95% intervals in 1,000 survey samples", coverage(1_000)
    rare = pd.DataFrame({spread: rare_subgroup_coverage(1_000, spread) for spread in (0.5, 1.0, 1.5)}).T
    yield "Coverage in 1,000 samples with a rare subgroup", rare.rename_axis("sd of log weights")
