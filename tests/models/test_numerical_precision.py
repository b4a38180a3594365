"""Figures that rounding used to spoil: ill-conditioned designs, and huge counts."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import FITS, INPUTS, assert_within_mcse

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.families import FAMILIES
from priorzoo.models.links import LINKS
from priorzoo.models.operations import array_ops

YEARS, CUBIC = pd.read_csv(FITS / "years.csv"), "c ~ yr + I(yr**2) + I(yr**3)"
# R's glm on years since 2010, with the polynomial expanded.
R_ESTIMATES = [-5.660221917e06, 8.443571207e03, -4.198518352e00, 6.958942417e-04]
R_ERRORS = [5.399243034e06, 8.050167960e03, 4.000872631e00, 6.627995864e-04]
HUGE = pd.read_csv(FITS / "huge_counts.csv")


@pytest.mark.parametrize("scaling", ["standard", "none"])
@pytest.mark.parametrize("options", [{"method": "mle"}, {"method": "map", "prior": "flat"}])
def test_a_cubic_in_calendar_year_matches_r(scaling, options):
    fit = pz.fit(CUBIC, YEARS, family="poisson", scaling=scaling, **options)
    assert fit.summary()["estimate"].tolist() == pytest.approx(R_ESTIMATES, rel=1e-5)
    assert fit.summary()["sd"].tolist() == pytest.approx(R_ERRORS, rel=1e-5)


def test_the_cubic_has_its_log_likelihood_and_a_posterior():
    assert pz.glm(CUBIC, YEARS, family="poisson").statistics()["log_likelihood"] == pytest.approx(-342.5708, abs=1e-4)
    flat, default = (pz.fit(CUBIC, YEARS, family="poisson", prior=prior, seed=1) for prior in ("flat", None))
    centred = pz.fit(CUBIC, YEARS.assign(yr=YEARS["yr"] - 2010), family="poisson", prior="flat", seed=2).summary()
    assert_within_mcse(flat.summary()[-1:], centred["estimate"].iloc[-1], centred["mcse"].iloc[-1])
    assert not any("collinear" in text or "converged" in text for text in flat.warnings + default.warnings)


@pytest.mark.parametrize(
    "options",
    [{"family": "negbin"}, {"family": "genpoisson"}, {"family": "gaussian"}, {"family": "poisson", "weights": "w"}],
)
def test_the_cubics_leading_term_does_not_depend_on_the_first_year(options):
    data = YEARS.assign(w=1.5 + np.sin(np.arange(len(YEARS))))
    raw, centred = (
        pz.fit(CUBIC, data.assign(yr=data["yr"] - start), method="mle", **options).summary().iloc[3, :2].tolist()
        for start in (0, 2010)
    )
    assert raw == pytest.approx(centred, rel=1e-5)


def test_separation_and_true_collinearity_are_still_found_beside_a_cubic():
    with pytest.raises(pz.InputError, match="km, miles are collinear"):
        pz.glm("y ~ km + miles", INPUTS / "collinear.csv")
    data = YEARS.assign(age=YEARS["yr"] - 1990, idle=(YEARS["c"] == 0) * np.arange(len(YEARS)))
    with pytest.raises(pz.InputError, match="Columns yr, age are collinear"):
        pz.glm(CUBIC + " + age", data, family="poisson")
    with pytest.raises(pz.InputError, match="separation: idle picks"):
        pz.glm(CUBIC + " + idle", data, family="poisson")


@pytest.mark.parametrize("factor", [1e-3, 1, 10, 1e5])
def test_negative_binomial_errors_hold_at_any_size_of_count(factor):
    sd = pz.fit("y ~ x", HUGE.assign(y=(HUGE["y"] * factor).round()), family="negbin", method="mle").summary()["sd"]
    assert [sd["x"], sd["alpha"]] == pytest.approx([0.26347, 1.3497], rel=5e-5)


def test_generalized_poisson_errors_hold_at_any_size_of_count():
    small, large = (
        pz.fit("y ~ x", HUGE.assign(y=HUGE["y"] * factor), family="genpoisson", method="mle").summary()["sd"]
        for factor in (1, 1e4)
    )
    assert large.tolist() == pytest.approx((small * [1, 1, 100]).tolist(), rel=1e-4)


def limit(family, y, mean, dispersion=None):
    """The continuous law that each family approaches as its counts grow."""
    if family == "negbin":
        return stats.gamma.logpdf(y, dispersion, scale=mean / dispersion)
    if family == "genpoisson":
        return stats.invgauss.logpdf(y, dispersion**2 / mean, scale=mean**2 / dispersion**2)
    return stats.norm.logpdf(y, mean, np.sqrt(mean))


@pytest.mark.parametrize(
    ("family", "spread", "u"), [("poisson", 1e-7, 0), ("negbin", 0.4, 1.5), ("genpoisson", 0.4, 15)]
)
def test_likelihoods_of_huge_counts_match_their_limits(family, spread, u):
    rng = np.random.default_rng(0)
    y = np.round(1e14 * np.exp(spread * rng.normal(size=12)))
    regression = specify("y ~ 1", {"y": y}, family=family, prior="flat")
    thetas = np.c_[np.log(1e14) + spread * rng.normal(size=5) / 3, u + rng.normal(size=5) / 3]
    thetas = np.ascontiguousarray(thetas[:, : len(regression.names)])
    values = regression.to_user(thetas)
    expected = limit(family, y, np.exp(values[:, :1]), *regression.extras_in(values))
    np.testing.assert_allclose(
        regression.log_likelihood(values, regression.linear_predictor(values)), expected, atol=1e-5
    )
    compiled = log_posteriors(collapse(regression), prior_table(regression), thetas) - regression.log_prior(thetas)
    assert np.ptp(compiled - expected.sum(axis=1)) < 1e-4 < np.ptp(compiled)


def test_a_negative_binomial_with_huge_counts_and_a_larger_alpha_is_poisson():
    y, eta = 1e10 + 1e5 * np.arange(-2, 3), np.log(1e10)
    density = FAMILIES["negbin"].log_density(array_ops(), LINKS["log"], y, eta, 1, 1e18)
    np.testing.assert_allclose(density, stats.norm.logpdf(y, 1e10, 1e5), atol=1e-4)


def test_the_posterior_and_loo_of_huge_counts_match_the_gamma_limit():
    data = HUGE.assign(y=HUGE["y"] * 1e5)
    fit = pz.fit("y ~ x", data, family="negbin", seed=1)
    values = fit._fitted.draws.reshape(-1, 3)
    mean = np.exp(values[:, :1] + values[:, 1:2] * data["x"].to_numpy())
    by_row = limit("negbin", data["y"].to_numpy(), mean, values[:, 2:])
    harmonic = (np.log(len(values)) - special.logsumexp(-by_row, axis=0)).sum()
    assert fit.loo().iloc[0] == pytest.approx(harmonic, abs=0.1)
    smaller = pz.fit("y ~ x", HUGE.assign(y=HUGE["y"] // 10**4), family="negbin", seed=2).summary()[1:]
    assert_within_mcse(fit.summary()[1:], smaller["estimate"], smaller["mcse"])
