import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import SEPARATED, brute_force, scipy_prior, small_spec, synthetic

import priorzoo as pz


def test_a_shared_grid_is_within_a_hundredth_of_an_sd_separated_samples_included():
    campaign = pz.simulate("cohort", replicates=1, method="quadrature", progress=False)
    found = campaign.dataset().isel(replicate=0)
    scenarios = [*np.flatnonzero(found["separation"] > 0)[:4], 13]
    assert len(scenarios) == 5
    for turn, scenario in enumerate(scenarios):
        frame = campaign.sample(int(scenario), 0)
        for label, row in campaign.estimators.iloc[turn:36:5].iterrows():
            one = found.sel(scenario=scenario, estimator=label)
            means, sds, _ = brute_force(frame.iloc[:, :3], frame["y"], [scipy_prior(*row.iloc[:3])] * 3, points=140)
            assert (abs(one["estimate"] - means) < (0.01 if one["status"] == 0 else 4 / np.sqrt(1900)) * sds).all()
    assert (found["status"] == 1).mean() < 0.01


@pytest.mark.parametrize("name", ["normal", "student", "laplace", "gumbel"])
def test_a_fit_matches_brute_force_on_separated_rows(name):
    fit = pz.fit("y ~ x", SEPARATED, prior=f"{name}(mean=-1, variance=6.25)", scaling="none", method="quadrature")
    means, sds, log_marginal = brute_force(
        np.c_[np.ones(10), SEPARATED["x"]], SEPARATED["y"], [scipy_prior(name, -1, 6.25)] * 2
    )
    assert fit.summary()["mcse"].isna().all()
    assert (abs(fit.summary()["estimate"] - means) < 1e-3 * sds).all()
    assert fit.log_marginal()["log_marginal"] == pytest.approx(log_marginal, abs=1e-4)


def test_intervals_match_a_closed_form():
    summary = pz.fit("y ~ 1", {"y": [3], "n": [20]}, trials="n", prior="flat", method="quadrature").summary()
    assert summary[["lower", "upper"]].iloc[0].tolist() == pytest.approx(
        special.logit(stats.beta.ppf([0.025, 0.975], 3, 17)), abs=2e-3
    )


@pytest.mark.parametrize(("family", "link"), [("binomial", "probit"), ("binomial", "loglog"), ("poisson", "log")])
def test_the_uncentred_intercept_and_its_interval_match_long_chains(family, link):
    frame, options = synthetic(family)
    grid, chains = (
        pz.fit(
            "y ~ a + b", frame, family=family, link=link, prior="laplace", method=method, draws=draws, seed=1, **options
        ).summary()
        for method, draws in (("quadrature", 100), ("slice", 50_000))
    )
    assert (abs(grid["estimate"] - chains["estimate"]) < 4 * chains["mcse"]).all()
    # A 2.5% quantile's error is about 2.7 times the mean's, and twice that again for the tails' slower mixing.
    assert (abs(grid[["lower", "upper"]] - chains[["lower", "upper"]]).max(axis=1) < 4 * 5.4 * chains["mcse"]).all()


def test_a_posterior_with_no_mean_falls_back_to_slice():
    fit = pz.fit("y ~ x", SEPARATED, prior="cauchy", method="quadrature", seed=1)
    assert any("come from the slice sampler" in text for text in fit.warnings)
    assert fit.summary()["ess"].notna().all()


def test_a_narrow_prior_among_wide_ones_is_right_or_counted():
    spec = {
        "replicates": 10,
        "method": "quadrature",
        "data": {"n": 30, "intercept": False, "covariates": [{"name": "x", "distribution": "normal"}]},
        "coefficients": {"x": 1.5},
        "model": {"scaling": "none"},
        "estimators": [{"prior": ["student", "laplace"], "mean": 0.4, "variance": [1e-3, 25]}],
    }
    campaign = pz.simulate(spec, progress=False)
    found = campaign.dataset().isel(scenario=0, term=0)
    for replicate in range(10):
        frame = campaign.sample(0, replicate)
        for label, row in campaign.estimators.iterrows():
            one = found.sel(replicate=replicate, estimator=label)
            mean, sd, _ = brute_force(frame[["x"]], frame["y"], [scipy_prior(*row.iloc[:3])], points=20_000)
            assert abs(one["estimate"] - mean[0]) < (0.01 if one["status"] == 0 else 4 / np.sqrt(one["ess"])) * sd[0]


def test_a_samples_integrals_do_not_depend_on_the_others_in_its_chunk(tmp_path):
    priors = ["student", "laplace", "genkin_normal", "flat"]
    spec = small_spec(method="quadrature", estimators=[{"prior": priors}, {"prior": "gumbel", "mean": [-3, 3]}])
    for replicates in (1, 5):
        pz.simulate(spec, tmp_path, replicates=replicates, progress=False)
    assert pz.simulate(spec, tmp_path, progress=False).dataset().identical(pz.simulate(spec, progress=False).dataset())


def test_too_many_coefficients_are_refused():
    frame, options = synthetic("binomial")
    with pytest.raises(pz.InputError, match=r'up to 3 coefficients.*method="slice"'):
        pz.fit("y ~ a * b", frame, method="quadrature", **options)


@pytest.mark.parametrize("order", ["abx", "axb", "xab"])
def test_two_groups_that_share_no_row_match_brute_force_on_any_axes(order):
    rng = np.random.default_rng(1)
    group = np.resize([0, 1, 2], 45)  # The third group has neither indicator.
    frame = pd.DataFrame({"a": 1.0 * (group == 0), "b": 1.0 * (group == 1), "x": rng.normal(size=45)})
    frame["y"] = rng.binomial(1, special.expit(frame["a"] - 2 * frame["b"] + frame["x"]))
    prior = "gumbel(mean=-1, variance=6.25)"
    fit = pz.fit(f"y ~ 0 + {' + '.join(order)}", frame, prior=prior, scaling="none", method="quadrature", draws=100)
    means, sds, _ = brute_force(frame[list(order)], frame["y"], [scipy_prior("gumbel", -1, 6.25)] * 3, points=100)
    assert fit.summary()["mcse"].isna().all()
    assert (abs(fit.summary()["estimate"] - means) < 1e-3 * sds).all()
    np.testing.assert_allclose(fit.summary()["sd"], sds, rtol=1e-3)
