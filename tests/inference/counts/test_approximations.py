"""Vachon's figures, as corrected."""

import numpy as np
import pytest
from support import assert_within_mcse, reference, synthetic

import priorzoo as pz
from priorzoo.priors.fixed.conjugate import recipe_parameters

CORRECT, FURTHER = reference("poisson").values()
FORMULAS = {"triplets": "triplets ~ x", "fish": "species ~ log(area)"}
PAIR = ("alpha", "beta")


def fit(name, method, prior=None, family="poisson"):
    return pz.fit(FORMULAS[name], pz.example(name), family=family, method=method, prior=prior, seed=1)


def computed(name):
    """Every figure of the thesis for one data set, under its name in the reference."""
    found = {}

    def put(prefix, keys, values):
        found.update({f"{name}.{prefix}.{key}": value for key, value in zip(keys, values, strict=False)})

    def put_rows(prefix, values):
        found.update({f"{name}.{prefix}[{row}]": value for row, value in enumerate(values, 1)})

    fits = {
        "poisson": fit(name, "mle"),
        "gp": fit(name, "mle", family="genpoisson"),
        "normal": fit(name, "normal_approx"),
    }
    for key, one in fits.items():
        put(key, (*PAIR, "phi"), one.summary()["estimate"])
        put_rows(f"{key}.mu", one.predict()["estimate"])
    put("poisson", ("lr", "lr_p"), fits["poisson"].tables["tests"].loc["trend", ["likelihood_ratio", "p_value"]])
    tests = fits["gp"].tables["tests"]
    put(
        "gp",
        ("dispersion_lr", "dispersion_p", "trend_p"),
        [tests.loc["dispersion", "likelihood_ratio"], *tests["p_value"]],
    )
    bf = fits["normal"].bayes_factor(c=4.5 if name == "triplets" else 1)["bf01"].item()
    put(
        "normal", ("var_alpha", "cov", "cov", "var_beta", "bf01"), [*fits["normal"].covariance().to_numpy().ravel(), bf]
    )
    for key, method, prior in (
        ("flat.naylor_smith", "naylor_smith", None),
        ("flat.laplace", "tierney_kadane", None),
        ("recipe.laplace", "tierney_kadane", "conjugate(recipe=true)"),
    ):
        tables = fit(name, method, prior).tables
        put(
            key,
            (*PAIR, "loss_alpha", "loss_beta"),
            [*tables["pseudo_bayes"]["estimate"], *tables["pseudo_bayes"]["loss"]],
        )
        put_rows(f"{key}.mu_plugin", tables["means"]["plug_in"])
        put_rows(f"{key}.mu_bayes", tables["means"]["bayes"])
    a, *_, f = recipe_parameters(fits["poisson"]._fitted.regression.design)
    recipe = fit(name, "map", "conjugate(recipe=true)")
    assert "used twice" in recipe.warnings[0]
    try:
        bf = recipe.bayes_factor()["bf01"].item()
    except pz.InputError:
        bf = None
    put("recipe", ("delta", "f", "bf01"), [a - 1, f, bf])
    path = fits["poisson"].outlier_path(2 if name == "triplets" else None)
    put("outlier", ["observation"], [path.attrs["row"]])
    for key, estimator in {
        "logK_approx": "log_k",
        "poisson": "mle",
        "normal": "normal_approx",
        "hierarchical": "hierarchical",
        "gp": "genpoisson",
    }.items():
        for k, row in path.xs(estimator, level="estimator").iterrows():
            put(f"outlier.K={k:g}.{key}", (*PAIR, "phi"), row[[*path.attrs["terms"], "phi"]])
    return found


@pytest.mark.parametrize("name", FORMULAS)
def test_every_corrected_figure(name):
    expected, found = {key: value for key, value in CORRECT.items() if key.startswith(name)}, computed(name)
    assert len(expected) > 200
    assert [found[key] for key, value in expected.items() if value is None] == [None] * (name == "fish")
    expected = {key: value for key, value in expected.items() if value is not None}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize(("key", "prior"), [("flat_prior", "flat"), ("recipe_prior", "conjugate(recipe=true)")])
def test_exact_posteriors(name, key, prior):
    case, exact = FURTHER[name][key], fit(name, "quadrature", prior)
    moments = case["exact_moments"]
    means = [moments["mean_alpha"], moments["mean_beta"]]
    assert exact.summary()["estimate"].tolist() == pytest.approx(means, rel=1e-5)
    assert exact.covariance().to_numpy().ravel() == pytest.approx(
        [moments[k] for k in ("var_alpha", "cov", "cov", "var_beta")], rel=1e-5
    )
    assert_within_mcse(fit(name, "slice", prior).summary(), means)
    for tables, target in ((exact.tables, "exact"), (fit(name, "naylor_smith", prior).tables, "naylor_smith_14")):
        expected = [case[target][k] for k in ("alpha", "beta", "loss_alpha", "loss_beta", "mean_u", "mean_v")]
        assert tables["pseudo_bayes"].to_numpy().T.ravel() == pytest.approx(expected, rel=1e-5)
        assert tables["means"]["bayes"].tolist() == pytest.approx(case[target]["mu_bayes"], rel=1e-5)


@pytest.mark.parametrize("name", FORMULAS)
def test_the_default_conjugate_priors_evidence(name):
    for case in FURTHER[name]["default_prior"].values():
        one = fit(name, "quadrature", f"conjugate(kappa={case['kappa']})")
        assert one.log_marginal()["log_marginal"] == pytest.approx(case["log_marginal_full"], abs=1e-5)
        assert one.bayes_factor()["log_bf01"].item() == pytest.approx(case["log_bf01"], abs=1e-5)
        assert one.summary()["estimate"].tolist() == pytest.approx(
            [case["posterior"][f"mean_{k}"] for k in PAIR], rel=1e-5
        )


@pytest.mark.parametrize("name", FORMULAS)
def test_the_slope_under_a_huge_outlier_reaches_its_limit(name):
    case = FURTHER[name]["outlier"]
    path = fit(name, "map", "conjugate").outlier_path(case["observation"], [1, 1e7])
    assert path.loc[(1e7, "mle")].iloc[1] == pytest.approx(case["limit_of_mle_slope"], abs=1e-4)
    assert path.loc[(1, "posterior"), "log_bf01"] == pytest.approx(
        FURTHER[name]["default_prior"]["kappa=1"]["log_bf01"], abs=1e-5
    )


@pytest.mark.parametrize("method", ["naylor_smith", "tierney_kadane", "normal_approx", "hierarchical"])
def test_approximations_take_several_predictors_and_exposure(method):
    frame, options = synthetic("poisson")
    frame = frame.assign(
        y=np.random.default_rng(0).poisson(
            400 * frame["t"] * np.exp(0.3 * frame["a"] - frame["b"] + 0.1 * frame["a"] * frame["b"])
        )
    )
    found, exact = (
        pz.fit("y ~ a * b", frame, family="poisson", method=name, prior="flat", seed=1, **options).summary()
        for name in (method, "slice")
    )
    assert (abs(found["estimate"] - exact["estimate"]) < 0.2 * exact["sd"]).all()
    np.testing.assert_allclose(found["sd"], exact["sd"], rtol=0.05)


@pytest.mark.parametrize(
    ("formula", "method", "options", "message"),
    [
        ("y ~ a", "normal_approx", {}, 'are zero. Use method="slice"'),
        ("y ~ a", "hierarchical", {"family": "negbin"}, 'for family="poisson"'),
        ("y ~ poly(a, 6)", "naylor_smith", {}, 'too many coefficients. Use method="tierney_kadane"'),
        ("y ~ a", "tierney_kadane", {"prior": "normal"}, "flat or conjugate prior"),
        ("y ~ 0 + a", "naylor_smith", {}, "with an intercept"),
    ],
)
def test_each_refuses_what_it_cannot_handle(formula, method, options, message):
    with pytest.raises(pz.InputError, match=message):
        pz.fit(formula, synthetic("poisson")[0], method=method, **{"family": "poisson"} | options)


def test_an_outlier_path_leaves_out_the_estimators_that_need_an_intercept():
    fit = pz.fit("species ~ 0 + log(area)", pz.example("fish"), family="poisson", draws=100, seed=1)
    estimators = set(fit.outlier_path(26, factors=[1]).index.get_level_values("estimator"))
    assert "mle" in estimators and not estimators & {"naylor_smith", "tierney_kadane"}
