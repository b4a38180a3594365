"""A row far out in the predictors can give Firth's penalised likelihood two peaks. The estimate is the higher."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import FITS

import priorzoo as pz

TWO_PEAKS = pd.read_csv(FITS / "firth_two_peaks.csv")
FIRTH = {"prior": "jeffreys", "method": "map"}
DROP = stats.chi2.ppf(0.95, 1) / 2


def penalised(beta, x, y, family="binomial"):
    """At each row of `beta`."""
    eta = np.clip(beta @ x.T, -600, 600 if family == "binomial" else 60)
    if family == "binomial":
        logs, weights = y * eta - np.logaddexp(0, eta), special.expit(eta) * special.expit(-eta)
    else:
        logs, weights = y * eta - np.exp(eta), np.exp(eta)
    sign, log_determinant = np.linalg.slogdet(np.einsum("...i,ij,ik->...jk", weights, x, x))
    return logs.sum(axis=-1) + np.where(sign > 0, log_determinant / 2, -1e3)


def loss_and_slope(beta, x, y, family):
    steps = 1e-6 * np.eye(len(beta))
    here, *others = -penalised(np.vstack([beta, beta + steps, beta - steps]), x, y, family)
    return here, np.subtract(*np.reshape(others, (2, -1))) / 2e-6


def with_intercept(frame):
    return np.c_[np.ones(len(frame)), frame.drop(columns="y")], frame["y"].to_numpy()


def by_grid(frame):
    """The estimate and the outermost bounds of the intercept and the slope, and the grid's step."""
    axes = np.linspace(-5.5, 1.5, 351), np.r_[np.linspace(-0.1, 0.1, 201), np.linspace(0.12, 4.5, 220)]
    heights = penalised(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), *with_intercept(frame))
    figures = []
    for axis, profile in zip(axes, (heights.max(axis=1), heights.max(axis=0)), strict=True):
        inside = axis[profile > profile.max() - DROP]
        figures.append([axis[profile.argmax()], inside.min(), inside.max()])
    return np.array(figures), 0.02


@pytest.mark.parametrize("far", [23.82, 60.0, 600.0])
def test_the_estimate_and_interval_are_those_of_a_grid(far):
    """The farther the row, the higher the second peak: outside the interval, then inside it, then the highest."""
    frame = TWO_PEAKS.replace({"x": {23.82: far}})
    expected, step = by_grid(frame)
    found = pz.fit("y ~ x", frame, **FIRTH).summary()[["estimate", "lower", "upper"]]
    assert found.to_numpy() == pytest.approx(expected, abs=1.5 * step)


def test_a_campaign_finds_the_higher_peak():
    def generator(rng, scenario):
        return TWO_PEAKS, {"Intercept": 0.0, "x": 1.0}

    spec = {"replicates": 2, "data": {"n": 20, "generator": generator}, "estimators": [FIRTH]}
    found = pz.simulate(spec, progress=False).dataset().sel(term="x").squeeze()
    for name, value in {"estimate": 1.507, "lower": 0.385, "upper": 3.295}.items():
        assert found[name].values == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("predictors", [1, 3])
def test_scipy_finds_no_higher_peak_from_many_starts(family, predictors):
    rng, several = np.random.default_rng(0), 0
    for _ in range(10):
        values = rng.lognormal(0, 1.2, (20, predictors))
        values[0, 0] = rng.uniform(15, 60)
        eta = values @ [-1.0, 0.5, -0.3][:predictors] + 1
        y = rng.binomial(1, special.expit(eta)) if family == "binomial" else rng.poisson(np.exp(np.minimum(eta, 4)))
        frame = pd.DataFrame(values).add_prefix("x").assign(y=y)
        x, y = with_intercept(frame)
        starts = rng.normal(size=(6, predictors + 1)) * np.geomspace(0.01, 1, 6)[:, None]
        optima = [optimize.minimize(loss_and_slope, start, (x, y, family), jac=True, tol=1e-3) for start in starts]
        estimate = pz.fit("y ~ .", frame, family=family, **FIRTH).summary()["estimate"].to_numpy()
        assert penalised(estimate, x, y, family) > max(-optimum.fun for optimum in optima) - 1e-6
        several += len({round(optimum.fun, 1) for optimum in optima if optimum.success}) > 1
    assert several
