import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter
from support import SEPARATED

import priorzoo as pz
from priorzoo.diagnostics.convergence.assessment import convergence_warning, figures
from priorzoo.diagnostics.convergence.ess_kernel import quick_ess_and_r_hat


def chains(seed, rho, shift=0.0):
    noise = np.random.RandomState(seed).standard_normal((3, 8000))
    noise[:, 0] = 0
    return lfilter([1], [1, -rho], noise) + shift * np.arange(3)[:, None]


@pytest.mark.parametrize(
    ("case", "factor", "upper", "burn_in", "total", "dependence"),
    [
        ((1, 0, 0), 0.9999825, 1.0001016, 2, 3905, 1.04),
        ((2, 0.9, 0), 1.0068544, 1.0246480, 18, 18814, 5.02),
        ((3, 0.9, 1.5), 1.3954899, 2.0220766, 16, 18156, 4.85),
    ],
)
def test_classic_diagnostics_match_coda(case, factor, upper, burn_in, total, dependence):
    assert pz.gelman_rubin(chains(*case)) == pytest.approx((factor, upper), abs=2e-7)
    assert pz.raftery_lewis(chains(*case)[0]) == pytest.approx((burn_in, total, 3746, dependence), abs=0.005)


def test_checks_that_cannot_be_made_say_why():
    table = pz.fit("y ~ x", SEPARATED, draws=500, chains=1, seed=1).diagnostics()
    assert table["note"].str.contains("two chains.*3,746 draws").all()


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_the_compiled_effective_size_matches_arviz_and_theory(rho):
    draws = chains(5, rho)
    size = quick_ess_and_r_hat(draws[:, None].copy())[0]
    assert size == pytest.approx(array_stats.ess(draws, method="mean"), rel=0.1)
    assert size == pytest.approx(draws.size * (1 - rho) / (1 + rho), rel=0.2)


def test_chains_that_differ_in_location_or_scale_are_reported():
    good = chains(1, 0)[..., None]
    assert convergence_warning(good, ["x"]) is None
    for bad in (chains(1, 0, 0.3)[..., None], good * np.array([1, 1, 1.8])[:, None, None]):
        assert "not converged for x" in convergence_warning(bad, ["x"])


def test_a_fit_that_has_not_converged_says_what_to_do():
    with pytest.warns(pz.PriorzooWarning, match="not converged.*Use draws="):
        pz.fit("y ~ x", SEPARATED, draws=30, seed=1)


def test_chains_start_at_both_modes_of_a_conflict():
    fit = pz.fit(
        "y ~ 1", {"y": [200], "n": [2000]}, trials="n", prior="cauchy(loc=-1.85, scale=1e-5)", scaling="none", seed=1
    )
    draws = fit.idata["posterior"]["beta"].values
    near_prior = (abs(draws + 1.85) < 1e-3).mean(axis=(1, 2))
    # Either the chains mix between the modes, or they disagree and the fit says so.
    assert 0.02 < near_prior.mean() < 0.98
    assert np.ptp(near_prior) < 0.2 or any("not converged" in text for text in fit.warnings)


def _chains(kind, shape, rng):
    noise = rng.normal(size=shape)
    if kind == "tied":
        return noise.round()
    if kind == "apart":
        return noise + np.arange(shape[0])[:, None, None]
    if kind == "heavy":
        return noise / rng.normal(size=shape)
    return lfilter([1], [1, {"slow": -0.97, "alternating": 0.8}[kind]], noise, axis=1)


@pytest.mark.parametrize("kind", ["slow", "alternating", "tied", "apart", "heavy"])
@pytest.mark.parametrize("shape", [(4, 1_000, 3), (2, 11, 20), (3, 10, 20), (1, 501, 3)])
def test_the_summarys_figures_are_those_of_arviz(kind, shape):
    draws = _chains(kind, shape, np.random.default_rng(shape))
    found, series = figures(draws), np.moveaxis(draws, -1, 0)
    np.testing.assert_allclose(found["ess"], array_stats.ess(series), rtol=1e-9)
    np.testing.assert_allclose(found["mcse"], array_stats.mcse(series, method="mean"), rtol=1e-9)
    series = (series - series[:, :1, :1]) / np.ptp(series, axis=(1, 2), keepdims=True)  # To break a tie alike.
    chains = series if shape[0] > 1 else series[..., :500].reshape(-1, 2, 250)
    np.testing.assert_allclose(found["r_hat"], array_stats.rhat(chains), rtol=1e-9)


def test_a_very_long_run_has_the_effective_size_of_arviz():
    draws = _chains("slow", (2, 260_000, 1), np.random.default_rng(0))
    assert figures(draws)["ess"][0] == pytest.approx(array_stats.ess(draws[..., 0]), rel=1e-9)
