import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import SEPARATED, assert_within_mcse, brute_force, synthetic

import priorzoo as pz


def test_swapping_rows_predicts_from_the_posterior():
    frame, options = synthetic("poisson")
    fit = pz.fit("y ~ a + b", frame, family="poisson", draws=500, seed=1, **options)
    assert fit.idata["posterior"]["beta"].dims == ("chain", "draw", "term")
    with fit.model:
        same = pm.sample_posterior_predictive(fit.idata, random_seed=1, progressbar=False)
        pm.set_data({"x": [[1, 2, 0], [1, 4, 1]], "exposure": [1, 50]}, coords={"obs": [0, 1]})
        new = pm.sample_posterior_predictive(fit.idata, random_seed=1, progressbar=False, predictions=True)
    assert same["posterior_predictive"]["y"].shape == (4, 500, 40)
    drawn = new["predictions"]["y"].values.reshape(-1, 2)
    expected = fit.predict({"a": [2, 4], "b": [0, 1], "t": [1, 50]})["estimate"]
    assert (abs(drawn.mean(axis=0) - expected) < 4 * stats.sem(drawn)).all()


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
@pytest.mark.parametrize("family", ["binomial", "negbin", "genpoisson", "gaussian", "gamma"])
def test_pymc_and_the_fit_predict_alike(family):
    frame, options = synthetic(family, 30)
    fit = pz.fit("y ~ b", frame, family=family, draws=1000, seed=1, **options)
    theirs = pm.sample_posterior_predictive(fit.idata, model=fit.model, random_seed=1, progressbar=False)
    ours = fit.with_groups("posterior_predictive")
    drawn = [tree["posterior_predictive"]["y"].values[..., 0].ravel() for tree in (theirs, ours)]
    assert stats.ks_2samp(*drawn).pvalue > 1e-4


def test_a_model_can_be_extended_and_sampled_in_plain_pymc():
    with pz.model("y ~ x", SEPARATED, prior="normal", scaling="none") as model:
        pm.Deterministic("odds_ratio", pm.math.exp(model["beta"][1]))
        trace = pm.sample(1000, chains=2, cores=1, step=pm.Slice(), random_seed=1, quiet=True)
    assert list(trace["posterior"]["term"].values) == ["Intercept", "x"]
    np.testing.assert_allclose(trace["posterior"]["odds_ratio"], np.exp(trace["posterior"]["beta"].sel(term="x")))


@pytest.mark.parametrize("method", ["pymc", "nuts"])
def test_any_pymc_distribution_is_a_prior(method, tmp_path):
    prior = pm.Logistic.dist(1, 0.8)
    fit = pz.fit("y ~ x", SEPARATED, prior=prior, method=method, scaling="none", draws=1500, seed=1)
    assert_within_mcse(
        fit.summary(), brute_force(np.c_[np.ones(10), SEPARATED["x"]], SEPARATED["y"], [stats.logistic(1, 0.8)] * 2)[0]
    )
    assert fit.idata["posterior"]["beta"].dims == ("chain", "draw", "term")
    assert "pm.Logistic(1, 0.8)" in fit.describe()[-1]
    loaded = pz.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.summary().equals(fit.summary())
    with pytest.raises(pz.InputError, match="holds no code"):
        _ = loaded.model
    assert "beta" in pz.load(tmp_path, prior=prior).model.named_vars
    with pytest.raises(pz.InputError, match='Use method="nuts" or method="pymc"'):
        pz.fit("y ~ x", SEPARATED, prior=prior, method="slice")


def test_a_function_can_build_a_hierarchical_prior_with_every_group():
    def pooled(name, dims):
        return pm.Normal(name, 0, pm.Gamma("spread", 4, 4), dims=dims)

    frame, options = synthetic("binomial")
    fit = pz.fit("y ~ a + b", frame, prior=pooled, draws=300, chains=2, seed=1, **options)
    tree = fit.with_groups()
    assert fit.method == "nuts"
    np.testing.assert_allclose(
        tree["log_prior"]["spread"], stats.gamma.logpdf(tree["posterior"]["spread"], 4, scale=1 / 4)
    )
    assert tree["prior_predictive"]["y"].shape[-1] == 40


def test_probit_is_exact_in_pymc_under_separation():
    fit = pz.fit(
        "y ~ x",
        SEPARATED,
        link="probit",
        prior="normal(variance=100)",
        scaling="none",
        method="nuts",
        draws=1500,
        seed=1,
    )
    exact = brute_force(
        np.c_[np.ones(10), SEPARATED["x"]], SEPARATED["y"], [stats.norm(0, 10)] * 2, log_cdf=special.log_ndtr
    )[0]
    assert_within_mcse(fit.summary(), exact)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_random_intercept_recovers_its_truth(family, tmp_path):
    rng = np.random.default_rng(4)
    group, x, effects = np.repeat(np.arange(40), 20), rng.normal(size=800), rng.normal(0, 0.8, 40)
    eta = 0.3 + 0.6 * x + effects[group]
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, special.expit(eta))
    fit = pz.fit("y ~ .", {"y": y, "x": x, "site": group}, family=family, group="site", draws=500, chains=2, seed=1)
    summary = fit.summary()
    assert list(summary.index) == ["Intercept", "x", "group_sd"]
    assert (abs(summary["estimate"] - [0.3, 0.6, 0.8]) < 4 * summary["sd"]).all()
    found = fit.idata["posterior"]["group_effect"].mean(("chain", "draw")).sel(group=[str(k) for k in range(40)])
    assert np.corrcoef(found, effects)[0, 1] > 0.7
    assert pz.load(fit.save(tmp_path / "fit.nc")).loo().equals(fit.loo())
