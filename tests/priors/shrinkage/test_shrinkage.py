"""Shrinkage priors in everything around the sampler."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import assert_within_mcse, small_spec

import priorzoo as pz
from priorzoo.inference.registry import METHODS
from priorzoo.inference.slice.gibbs import fitting
from priorzoo.priors.registry import PRIORS

LEARNED = {name: prior.parameters for name, prior in PRIORS.items() if prior.parameters and not prior.selects}


def sparse(rows=150, columns=12, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, columns))
    return pd.DataFrame(x).add_prefix("x").assign(y=rng.binomial(1, special.expit(2 * x[:, 3] - 0.5)))


@pytest.fixture(scope="module")
def compared():
    return pz.compare("y ~ .", sparse(), priors="shrinkage", draws=1_500, seed=1)


def test_the_named_set_is_compared_and_the_horseshoe_shrinks_the_noise_most(compared):
    assert list(compared.fits) == ["student", *LEARNED] and not compared.warnings
    noise = (compared.coefficients()[1:13].drop("x3") ** 2).sum()
    assert noise.idxmin() == "horseshoe" and noise["horseshoe"] < noise["student"] / 2
    assert compared.scores()["elpd_loo"].notna().all() and len(compared.power_scaling()) == 5 * 13


@pytest.mark.parametrize("name", LEARNED)
def test_idata_holds_the_pymc_models_variables_and_they_give_its_coefficients(name, compared):
    fit = compared.fits[name]
    assert tuple(fit.summary().index[13:]) == LEARNED[name]
    model = fit.model
    for tree in (fit.idata["posterior"], fit.with_groups("prior", draws=10)["prior"]):
        last = tree.to_dataset().isel(chain=-1, draw=-1)
        given = {variable: last[variable.name].values for variable in model.free_RVs}
        np.testing.assert_allclose(model["beta"].eval(given, mode="FAST_COMPILE"), last["beta"])


@pytest.mark.parametrize("name", LEARNED)
@pytest.mark.parametrize("scaling", ["standard", "none"])
def test_the_intercept_is_never_shrunk(name, scaling):
    fit = pz.fit("y ~ .", sparse(30, 4), prior=name, scaling=scaling, draws=10, seed=1)
    assert next(line for line in fit.describe() if "intercept" in line).endswith("student(df=3, loc=0, scale=10)")


@pytest.mark.parametrize(
    ("family", "noise"), [("binomial", lambda m: (m * (1 - m)) ** -0.5), ("poisson", lambda m: m**-0.5)]
)
def test_a_guess_at_the_nonzero_slopes_sets_the_global_scale(family, noise):
    data = sparse(50, 10)
    fit = pz.fit("y ~ .", data, family=family, prior="horseshoe(nonzero=2)", draws=500, seed=1)
    law = stats.halfcauchy(scale=2 / 8 * noise(data["y"].mean()) / (np.sqrt(50) * 0.5))
    assert f"global_scale={law.median():g}," in fit.describe()[-1]
    assert stats.kstest(fit.with_groups("prior")["prior"]["tau"].values[0], law.cdf).pvalue > 1e-3


@pytest.mark.long
def test_nuts_agrees_where_two_blocks_learn_a_scale_each():
    data = sparse(120, 5).assign(tau=np.sin(np.arange(120)), f=list("abcd") * 30)
    prior = {"f": "ridge(scale=0.5)", "*": "lasso"}
    ours, theirs = (pz.fit("y ~ .", data, prior=prior, method=one, seed=1).summary() for one in ("slice", "nuts"))
    assert list(ours.index[-2:]) == ["tau(*)", "tau(f)"] == list(theirs.index[-2:])
    assert_within_mcse(ours, theirs["estimate"], theirs["mcse"])


@pytest.mark.parametrize(
    "method", [name for name, method in METHODS.items() if method.uses_prior and not method.takes(pz.Ridge())]
)
def test_a_method_that_cannot_learn_a_scale_says_which_can(method):
    with pytest.raises(pz.InputError, match='Use method="slice", method="nuts" or method="pymc"'):
        pz.fit("y ~ x0", sparse(), family="poisson", prior="ridge", method=method)


def test_a_scale_with_no_limit_leaves_no_variance():
    wide = sparse(12, 30)
    light, heavy = (pz.fit("y ~ .", wide, prior=one, draws=200, seed=1) for one in ("r2d2(precision=8)", "r2d2"))
    assert light.summary()["sd"].notna().all() and heavy.summary()["sd"][1:31].isna().all()
    assert any("no posterior variance" in text for text in heavy.warnings)


def test_a_wide_fit_is_thinned_shows_its_largest_and_is_saved_whole(monkeypatch, tmp_path):
    monkeypatch.setattr(fitting, "MAX_KEPT_VALUES", 2_500 * 2 * 30)
    data = sparse(60, 2_499)
    data["x7"] += 3 * data["y"]
    fit = pz.fit("y ~ .", data, prior="horseshoe", draws=60, chains=2, seed=1)
    assert fit.idata["posterior"]["beta"].shape == (2, 30, 2_500)
    lines = repr(fit).splitlines()
    assert len(lines) < 40 and "thinned to 30" in lines[2]
    assert [line.split()[0] for line in lines[9:11]] == ["Intercept", "x7"]
    pd.testing.assert_frame_equal(pz.load(fit.save(tmp_path / "fit.nc")).predict(data[:4]), fit.predict(data[:4]))
    with pytest.raises(pz.InputError, match=r'limit is 2,000.*prior="horseshoe"'):
        pz.fit("y ~ .", data)


def test_a_campaigns_figures_are_those_of_a_fit():
    covariates = [{"name": f"x{k}", "distribution": "normal"} for k in range(5)]
    spec = small_spec(
        replicates=1,
        method="quadrature",
        effective_size=1_000,
        data={"n": 40, "covariates": covariates},
        coefficients={"*": 0.5},
        estimators=[{"prior": list(LEARNED)}],
    )
    campaign = pz.simulate(spec, progress=False)
    stored = campaign.dataset().isel(scenario=0, replicate=0)
    assert (stored["status"] == 0).all()
    for label in campaign.estimators.index:
        own = stored.sel(estimator=label)
        assert_within_mcse(
            campaign.fit(0, 0, label).summary()[:6], own["estimate"], (own["sd"] / np.sqrt(own["ess"])).values
        )


@pytest.mark.parametrize(
    ("formula", "prior", "message"),
    [
        ("y ~ 1", "ridge", "none is left"),
        ("y ~ x0", {"Intercept": "lasso"}, "never the intercept"),
        ("y ~ x0 + x1", "horseshoe(nonzero=2)", "nonzero must be less"),
        ("y ~ x0", "horseshoe(nonzero=1, global_scale=1)", "never both"),
        ("y ~ x0", "r2d2(mean=1)", "between 0 and 1"),
        ("y ~ x0", "ridge(scale=0)", "positive"),
    ],
)
def test_a_faulty_shrinkage_prior_is_refused(formula, prior, message):
    with pytest.raises(pz.InputError, match=message):
        pz.fit(formula, sparse(), prior=prior)


def test_unreliable_leave_one_out_is_warned_of_and_not_compared():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40, 80))).add_prefix("x")
    data["y"] = 3 * data["x0"] - 2 * data["x1"] + rng.normal(size=40)
    comparison = pz.compare("y ~ .", data, family="gaussian", priors=["horseshoe", "r2d2"], draws=300, seed=1)
    with pytest.warns(pz.PriorzooWarning, match="Under r2d2, leave-one-out is unreliable"):
        scores = comparison.scores()
    assert scores.loc["r2d2", "unreliable_rows"] > 8 and np.isnan(scores.loc["r2d2", "elpd_diff"])
