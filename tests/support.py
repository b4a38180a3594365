"""Reference values and independent calculations that several test files use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

from priorzoo.analysis.fitting import specify
from priorzoo.inference.method import Run
from priorzoo.inference.registry import METHODS
from priorzoo.models.collapse import collapse
from priorzoo.models.families import FAMILIES
from priorzoo.simulations.spec.schema import keys as specs
from priorzoo.simulations.spec.study import Study

HERE = Path(__file__).parent
ROOT = HERE.parent
INPUTS = HERE / "inputs" / "files"
FITS = HERE / "inputs" / "fits"
"""Synthetic files that read well, and invite a wrong answer."""
EXPORTS = HERE / "inputs" / "exports"
"""Synthetic exports of tests that invite a wrong verdict."""
SEPARATED = pd.read_csv(INPUTS / "separated.csv")
FIGURES = ["estimate", "sd", "lower", "upper"]


def reference(name):
    return json.loads((HERE / "reference" / f"{name}.json").read_text())


def scipy_prior(name, mean, variance):
    """A prior from its moments, by the textbook formulas."""
    gumbel = np.sqrt(6 * variance) / np.pi
    return {
        "normal": stats.norm(mean, np.sqrt(variance)),
        "student": stats.t(3, mean, np.sqrt(variance / 3)),
        "laplace": stats.laplace(mean, np.sqrt(variance / 2)),
        "gumbel": stats.gumbel_r(mean - np.euler_gamma * gumbel, gumbel),
    }[name]


def brute_force(x, y, priors, points=900, log_cdf=special.log_expit):
    """Mean, sd and log marginal likelihood of a binary regression, by the midpoint rule in tan(angle)."""
    angles = (np.arange(points) + 0.5) / points * np.pi - np.pi / 2
    nodes, widths = 2 * np.tan(angles), 2 * np.pi / points / np.cos(angles) ** 2
    grids = np.meshgrid(*[nodes] * len(priors), indexing="ij", sparse=True)
    jacobians = np.meshgrid(*[np.log(widths)] * len(priors), indexing="ij", sparse=True)
    with np.errstate(over="ignore"):
        logs = sum(
            prior.logpdf(grid) + jacobian for prior, grid, jacobian in zip(priors, grids, jacobians, strict=True)
        )
    rows, copies = np.unique(np.c_[x, y], axis=0, return_counts=True)
    for (*row, outcome), count in zip(rows, copies, strict=True):
        logs = logs + count * log_cdf(
            (2 * outcome - 1) * sum(v * grid for v, grid in zip(row, grids, strict=True) if v)
        )
    total = special.logsumexp(logs)
    mass = np.exp(logs - total)
    means = np.array([(mass * grid).sum() for grid in grids])
    sds = np.sqrt([(mass * (grid - mean) ** 2).sum() for grid, mean in zip(grids, means, strict=True)])
    return means, sds, total


def assert_within_mcse(summary, expected, extra=0.0):
    """The estimates are within four Monte Carlo errors of `expected`, and those errors are small."""
    error = np.hypot(summary["mcse"], extra)
    assert (abs(summary["estimate"] - np.asarray(expected)) < 4 * error).all(), (summary, expected)
    assert (summary["mcse"] < 0.06 * summary["sd"]).all(), summary


def one_chain(formula, data, draws, seed, **options):
    """The regression, and the result that `fit` would hold with one chain, without the time that its checks take."""
    regression = specify(formula, data, **options)
    return regression, METHODS["slice"].fit(regression, collapse(regression), Run(draws, 1, seed))


def pymc_log_density(model):
    """It is evaluated as it is written, since rewriting the graph takes far longer than a few points do."""
    from pytensor.compile.mode import Mode

    return model.compile_logp(mode=Mode(linker="py", optimizer=None))


def synthetic(family, rows=40, seed=0):
    """Two predictors, a response of the family, and trials or an exposure where it has them."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": rng.normal(2, 1.5, rows).round(1), "b": rng.integers(2, size=rows)})
    eta = 0.3 * frame["a"] - 0.5 * frame["b"]
    kind, overdispersed = FAMILIES[family].kind, bool(FAMILIES[family].extras)
    if kind == "binary":
        frame["n"], rate = rng.integers(1, 30 if overdispersed else 4, rows), special.expit(eta)
        if overdispersed:
            rate = rng.beta(5 * rate, 5 * (1 - rate))
        return frame.assign(y=rng.binomial(frame["n"], rate)), {"trials": "n"}
    if kind != "count":
        return frame.assign(y=rng.gamma(3, np.exp(eta) / 3)), {}
    frame["t"] = rng.uniform(0.5, 3, rows).round(1)
    inflated = FAMILIES[family].inflates
    counts = FAMILIES[family].count_part or FAMILIES[family]
    noise = rng.gamma(3, 1 / 3, rows) if counts.extras else 1
    if counts.truncated:
        y = counts.simulate(rng, counts.link(None), np.log(frame["t"]) + eta, 1, *[3.0] * len(counts.extras))
        return frame.assign(y=(y * (rng.random(rows) > 0.3)).astype(int)), {"exposure": "t"}
    if inflated:
        noise = noise * (rng.random(rows) > 0.3)
    return frame.assign(y=rng.poisson(frame["t"] * np.exp(eta) * noise)), {"exposure": "t"}


def study_of(data, coefficients=None, estimators=({"method": "mle"},)):
    """A campaign's checked spec, to draw samples from."""
    return Study.of(specs.read({"data": data, "coefficients": coefficients or {}, "estimators": estimators}, {}))


def small_spec(**changes):
    """A campaign that runs in a moment."""
    spec = {
        "replicates": 12,
        "effective_size": 200,
        "data": {"n": [12, 60], "covariates": [{"name": "x", "distribution": "normal"}]},
        "coefficients": {"Intercept": 0, "x": [0.5, 2]},
        "estimators": [{"prior": ["normal", "student"], "variance": [1, 10]}, {"method": "mle"}],
    }
    return spec | changes
