"""The log-F and Jeffreys's priors."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import SEPARATED, assert_within_mcse, reference, small_spec

import priorzoo as pz

ENDOMETRIAL = "y ~ NV + PI + EH"


def assert_matches(fit, expected):
    np.testing.assert_allclose(fit.summary()["estimate"], list(expected["estimate"].values()), atol=1e-4)
    np.testing.assert_allclose(fit.summary()["sd"], list(expected["se"].values()), atol=1e-4)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_jeffreys_mode_matches_brglm2(link, shared_data):
    fit = pz.fit(ENDOMETRIAL, shared_data("corpus/endometrial.csv"), prior="jeffreys", method="map", link=link)
    assert_matches(fit, reference("r_values")["jeffreys_mode"][link])


@pytest.mark.parametrize("m", ["m=1", "m=2"])
def test_logf_mode_matches_glm_on_augmented_rows(m, shared_data):
    fit = pz.fit(ENDOMETRIAL, shared_data("corpus/endometrial.csv"), prior=f"logf({m})", method="map", scaling="none")
    assert_matches(fit, reference("r_values")["logf_mode"][m])


def firth(intercept, slope):
    x, y = SEPARATED["x"].to_numpy(float), SEPARATED["y"].to_numpy()
    eta = np.asarray(intercept)[..., None] + np.asarray(slope)[..., None] * x
    weight = special.expit(eta) * special.expit(-eta)
    determinant = np.einsum("...i,...j,ij", weight, weight, (x[:, None] - x) ** 2) / 2
    with np.errstate(divide="ignore"):
        return special.log_expit((2 * y - 1) * eta).sum(axis=-1) + np.log(determinant) / 2


@pytest.mark.parametrize("level", [0.95, 0.8])
def test_firths_interval_bounds_are_those_of_the_profile_likelihood(level):
    table = pz.fit("y ~ x", SEPARATED, prior="jeffreys", method="map", level=level).summary()
    peak, grid = firth(*table["estimate"]), np.linspace(-40, 40, 4_001)
    for j, bounds in enumerate(table[["lower", "upper"]].to_numpy()):
        for bound in bounds:
            height = (
                (lambda other, bound=bound: firth(other, bound))
                if j
                else (lambda other, bound=bound: firth(bound, other))
            )
            start = grid[height(grid).argmax()]
            best = optimize.minimize_scalar(lambda other, f=height: -f(other), (start - 0.02, start, start + 0.02))
            assert 2 * (peak + best.fun) == pytest.approx(stats.chi2(1).ppf(level), abs=1e-4)


def test_jeffreys_posterior_and_prior_of_two_arms_are_betas():
    data = {"arm": ["a", "b"], "y": [0, 7], "n": [12, 20]}
    fit = pz.fit("y ~ 0 + arm", data, trials="n", prior="jeffreys", seed=1)
    successes, failures = np.array([0.5, 7.5]), np.array([12.5, 13.5])
    assert_within_mcse(fit.summary(), special.digamma(successes) - special.digamma(failures))
    drawn = special.expit(fit.with_groups("prior")["prior"]["beta"].values[0, ::20])
    assert all(stats.kstest(column, stats.beta(0.5, 0.5).cdf).pvalue > 1e-3 for column in drawn.T)


def test_jeffreys_adds_half_a_count_to_each_poisson_cell():
    fit = pz.fit("y ~ 0 + arm", {"arm": ["a", "b"], "y": [0, 7]}, family="poisson", prior="jeffreys", method="map")
    np.testing.assert_allclose(fit.summary()["estimate"], np.log([0.5, 7.5]), atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + I(2 * x)", {}, "collinear.*zero everywhere"),
        ("y ~ x", {"family": "negbin"}, "binomial and Poisson families"),
        ("y ~ x", {"method": "quadrature"}, 'Use method="slice", or method="map"'),
        ("y ~ x", {"method": "em"}, 'Use method="map"'),
        ("y ~ x", {"family": "poisson", "method": "naylor_smith"}, 'Use method="slice"'),
    ],
)
def test_what_jeffreys_cannot_do_is_refused(formula, options, message):
    with pytest.raises(pz.InputError, match=message):
        pz.fit(formula, SEPARATED, prior="jeffreys", **options)


def test_the_log_f_density_and_draws_are_those_of_the_log_of_an_f():
    prior, values = pz.LogF(m=2.5), np.linspace(-6, 6, 7)
    np.testing.assert_allclose(prior.marginal(values), stats.f(2.5, 2.5).pdf(np.exp(values)) * np.exp(values))
    drawn = prior.draw(np.zeros(1), np.ones(1), 5_000, np.random.default_rng(0))[:, 0]
    assert stats.kstest(np.exp(drawn), stats.f(2.5, 2.5).cdf).pvalue > 1e-3


def test_a_flat_intercept_is_refused_only_where_it_has_no_limit():
    assert pz.fit("y ~ x", SEPARATED, prior="logf", scaling="none", method="map").separation != "none"
    with pytest.raises(pz.InputError, match="no proper posterior"):
        pz.fit("y ~ x", {"x": [1, 2, 3], "y": [0, 0, 0]}, prior="logf", scaling="none", family="poisson")


def test_a_campaign_has_both_estimates_on_separated_samples():
    estimators = [{"prior": ["jeffreys", "logf"], "method": "map"}, {"method": "mle"}]
    campaign = pz.simulate(small_spec(estimators=estimators, model={"scaling": "none"}), progress=False)
    table = campaign.table().set_index("estimator")
    assert table["rank"].isna().to_dict() == {"jeffreys by map": False, "logf(m=1) by map": False, "mle": True}
    stored = campaign.dataset().isel(scenario=1, replicate=0, estimator=0)
    expected = pz.fit("y ~ x", campaign.sample(1, 0), prior="jeffreys", method="map").summary()
    for name in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(stored[name], expected[name], rtol=1e-4)


def test_firths_name_leads_to_it_and_its_lift_under_separation_is_warned_of():
    data = {"arm": ["A", "B"], "n": [1000, 1000], "s": [8, 0]}
    for named in ("prior", "method"):
        with pytest.raises(pz.InputError, match='prior="jeffreys" with method="map"'):
            pz.fit("s ~ arm", data, trials="n", **{named: "firth"})
    lift = pz.fit("s ~ arm", data, trials="n", prior="jeffreys", method="map").lift("arm")
    assert 'Use method="slice"' in lift.attrs["warnings"][-1]
