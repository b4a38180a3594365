"""A heavy-tailed prior in conflict with the data makes several modes. No method may pass over one in silence."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import assert_within_mcse

import priorzoo as pz
from priorzoo.inference.modes import search
from priorzoo.inference.modes.missed_modes import check_local_chains
from priorzoo.models.collapse import collapse

PRIOR, LAW = "student(df=7, loc=0, scale=0.01)", stats.t(7, 0, 0.01)
OPTIONS = {"family": "poisson", "exposure": "t", "prior": PRIOR, "scaling": "none"}
ONE_COUNT = {"y": [50], "t": [13.9]}
STIFF, DEEP_VALLEY = "student(df=30, loc=0, scale=0.001)", {"y": [400], "t": [141.3]}
"""Two modes of like mass that no local sampler crosses."""
STEPS = np.linspace(-7.5, 7.5, 1201)
NODES = 0.01 * np.sinh(STEPS)
LOG_WEIGHTS = LAW.logpdf(NODES) + np.log(np.cosh(STEPS))


def normalised(logs):
    return np.exp(logs - special.logsumexp(logs))


def exact(count, exposure):
    """The mean, sd and 95% interval of one log rate, by brute force."""
    nodes = np.linspace(-2, 7, 90_001)
    mass = normalised(LAW.logpdf(nodes) + count * nodes - exposure * np.exp(nodes))
    mean = mass @ nodes
    return mean, np.sqrt(mass @ (nodes - mean) ** 2), *np.interp([0.025, 0.975], mass.cumsum() - mass / 2, nodes)


def groups(exposures, count=50):
    return pd.DataFrame({"y": count, "t": exposures, "g": [f"g{k:02}" for k in range(len(exposures))]})


def campaign(frame, method, replicates=2):
    """A campaign whose every sample is these groups."""
    x = np.eye(len(frame))

    def generator(rng, scenario):
        columns = {f"x{j}": column for j, column in enumerate(x)}
        return columns | {"y": frame["y"], "exposure": frame["t"]}, dict.fromkeys(columns, 0.0)

    spec = {
        "replicates": replicates,
        "method": method,
        "data": {"family": "poisson", "n": len(frame) + 1, "generator": generator},
        "model": {"scaling": "none"},
        "estimators": [{"prior": PRIOR}],
    }
    return pz.simulate(spec, progress=False)


def test_the_brute_force_gives_the_known_mean():
    assert exact(50, 13.9)[0] == pytest.approx(0.561, abs=5e-4)


@pytest.mark.parametrize("exposures", [[13.9], [13.9, 13, 15], np.linspace(13.4, 14.4, 6)], ids=len)
def test_slice_weighs_every_mode(exposures):
    fit = pz.fit("y ~ 0 + g" if len(exposures) > 1 else "y ~ 1", groups(exposures), seed=1, **OPTIONS)
    summary, expected = fit.summary(), np.array([exact(50, exposure) for exposure in exposures])
    assert_within_mcse(summary, expected[:, 0])
    assert (abs(summary[["sd", "lower", "upper"]] - expected[:, 1:]) < 0.1 * expected[:, 1:2]).all(axis=None)
    assert not any("mode" in text or "converged" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("x", "y", "t"),
    [([[1, 0], [1, 1]], [50, 120], [19, 14]), ([[1, 1], [1, 0.98]], [40, 40], [7, 7])],
    ids=["nested", "collinear"],
)
@pytest.mark.parametrize("method", ["slice", "quadrature"])
def test_modes_of_correlated_coefficients_are_weighed(x, y, t, method):
    logs = LOG_WEIGHTS[:, None] + LOG_WEIGHTS
    for (a, b), count, exposure in zip(x, y, t, strict=True):
        eta = a * NODES[:, None] + b * NODES
        logs = logs + count * eta - exposure * np.exp(eta)
    mass = normalised(logs)
    frame = pd.DataFrame(x, columns=["a", "b"]).assign(y=y, t=t)
    summary = pz.fit("y ~ 0 + a + b", frame, method=method, seed=1, **OPTIONS).summary()
    error = summary["mcse"].fillna(0.001 * summary["sd"])
    assert (abs(summary["estimate"] - [mass.sum(axis=1) @ NODES, mass.sum(axis=0) @ NODES]) < 4 * error).all()
    assert (error < 0.03 * summary["sd"]).all()


def test_more_modes_than_can_be_searched_are_reported_and_a_wider_prior_mends_it(monkeypatch):
    monkeypatch.setattr(search, "MAX_MODES", 4)
    frame = groups([13.9] * 4)
    fit = pz.fit("y ~ 0 + g", frame, seed=1, **OPTIONS)
    assert any("more modes than could be searched" in text for text in fit.warnings)
    assert_within_mcse(fit.summary(), [exact(50, 13.9)[0]] * 4)  # Single coefficients still jump.
    assert campaign(frame, "slice").table()["missed_modes"].item() == 2
    assert not any("mode" in text for text in pz.fit("y ~ 0 + g", frame, **OPTIONS | {"prior": "student"}).warnings)


@pytest.mark.parametrize(("count", "exposure"), [(50, 13.9), (50, 15), (20, 0.25), (2000, 1690)])
def test_quadrature_integrates_both_modes(count, exposure):
    summary = pz.fit("y ~ 1", {"y": [count], "t": [exposure]}, method="quadrature", **OPTIONS).summary()
    expected = exact(count, exposure)
    assert summary["mcse"].isna().all()
    assert summary.iloc[0, :4].tolist() == pytest.approx(expected, abs=0.01 * expected[1])


def test_a_sampler_that_cannot_jump_says_what_it_missed():
    fit = pz.fit("y ~ 1", DEEP_VALLEY, method="pymc", draws=200, chains=1, seed=1, **OPTIONS | {"prior": STIFF})
    assert any("more than one mode in Intercept" in text and 'method="slice"' in text for text in fit.warnings)


def test_draws_that_cover_both_modes_pass_and_those_of_one_do_not():
    fit = pz.fit("y ~ 1", ONE_COUNT, seed=1, **OPTIONS)
    regression, draws = fit._fitted.regression, fit._fitted.draws.reshape(-1, 1)
    assert not check_local_chains(regression, collapse(regression), draws)
    for part in (draws[draws < 0.3], draws[draws > 0.3]):
        assert check_local_chains(regression, collapse(regression), part[:, None])


@pytest.mark.parametrize("method", ["slice", "quadrature"])
@pytest.mark.parametrize("exposures", [[13.9], [13.9, 13, 15]], ids=len)
def test_a_campaign_weighs_every_mode(method, exposures):
    found = campaign(groups(exposures), method, replicates=4).dataset().isel(scenario=0, estimator=0)
    means, sds = np.array([exact(50, exposure)[:2] for exposure in exposures]).T
    assert (abs(found["estimate"] - means) < 4 * sds / np.sqrt(1900)).all()
    assert (found["status"] <= 1).all()


def test_a_nuts_campaign_counts_the_fits_that_missed_a_mode():
    found = campaign(groups([13.9]), "nuts", replicates=3)
    data = found.dataset().squeeze()
    wrong = abs(data["estimate"] - 0.561) > 0.1
    assert wrong.any() and (data["status"][wrong] >= 2).all()
    assert found.table()["missed_modes"].item() == (data["status"] == 7).sum() > 0
    assert any("may have missed a mode" in text for text in found.warnings)


def test_map_finds_the_highest_mode():
    estimates = pz.fit("y ~ 0 + g", groups([0.25, 3.1], count=20), method="map", **OPTIONS).summary()["estimate"]
    fine = np.linspace(-0.1, 5, 510_001)
    highest = [fine[np.argmax(LAW.logpdf(fine) + 20 * fine - t * np.exp(fine))] for t in (0.25, 3.1)]
    assert estimates.tolist() == pytest.approx(highest, abs=2e-5) and highest[1] == pytest.approx(0.0015, abs=1e-4)


@pytest.mark.parametrize("method", ["slice", "quadrature"])
@pytest.mark.parametrize(("df", "scale", "count"), [(3, 1e-4, 49), (3, 1e-6, 60), (1, 1e-6, 37)])
def test_a_mode_many_thousand_prior_scales_away_is_found(df, scale, count, method):
    steps = np.linspace(-np.arcsinh(3 / scale), np.arcsinh(4 / scale), 200_001)
    nodes = scale * np.sinh(steps)
    logs = stats.t.logpdf(nodes, df, 0, scale) + np.log(np.cosh(steps)) + count * nodes - 13.9 * np.exp(nodes)
    mass = normalised(logs)
    assert mass[nodes > 0.1].sum() > 0.02
    options = OPTIONS | {"prior": f"student(df={df}, scale={scale})", "method": method, "seed": 1}
    summary = pz.fit("y ~ 1", {"y": [count], "t": [13.9]}, **options).summary()
    error = summary["mcse"].iloc[0] if method == "slice" else 0.015 * summary["sd"].iloc[0]
    assert abs(summary["estimate"].iloc[0] - mass @ nodes) < 4 * error
