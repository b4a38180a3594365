"""Questions put to a fit with group terms."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import assert_within_mcse, reference

import priorzoo as pz
from priorzoo.inference.slice.gibbs import fitting

FORMULA = "y ~ arm + x + (1|store) + (0 + x|region)"


@pytest.fixture(scope="module")
def stores():
    rng = np.random.default_rng(2)
    store, arm, x = rng.integers(20, size=500), rng.integers(2, size=500), rng.normal(1, 1, 500)
    eta = -0.5 + 0.6 * arm + rng.normal(0, 1, 20)[store] + x * rng.normal(0, 0.5, 5)[store % 5]
    frame = pd.DataFrame({"store": store + 100, "region": np.array(list("nsewc"))[store % 5], "x": x})
    return frame.assign(arm=np.where(arm, "offer", "control"), y=rng.binomial(1, special.expit(eta)))


@pytest.fixture(scope="module")
def fit(stores):
    return pz.fit(FORMULA, stores, draws=1_000, seed=1)


def by_hand(fit, rows, *, store=True, region=True):
    """Each row's probability under each draw, from `idata`. An unknown level gets many fresh effects."""
    drawn, rng = fit.idata["posterior"].to_dataset().stack(sample=("chain", "draw")), np.random.default_rng(0)
    eta = np.c_[np.ones(len(rows)), rows["arm"] == "offer", rows["x"]] @ drawn["beta"].values

    def effect(name, column, known):
        if known:
            return drawn[name].sel({f"{column}_level": rows[column].astype(str).tolist()}).values
        return drawn[f"sd({name})"].values * rng.standard_normal((100, 1, eta.shape[1]))

    eta = eta + effect("1|store", "store", store) + rows[["x"]].to_numpy() * effect("x|region", "region", region)
    return special.expit(eta) if eta.ndim == 2 else special.expit(eta).mean(axis=0)


def test_the_summary_names_each_group_sd_and_the_table_each_level(fit, stores):
    assert fit.method == "slice" and not fit.warnings
    assert list(fit.summary().index[3:]) == ["sd(1|store)", "sd(x|region)"]
    table = fit.group_effects()
    assert table["n"]["x|region"].to_dict() == stores["region"].value_counts().to_dict()
    drawn = fit.idata["posterior"]["1|store"].values
    np.testing.assert_allclose(table.loc["1|store", "upper"], np.quantile(drawn, 0.975, axis=(0, 1)))


def test_a_known_level_has_its_effect_and_a_new_one_is_averaged_over(fit, stores):
    rows = stores[:6]
    np.testing.assert_allclose(fit.predict(rows)["estimate"], by_hand(fit, rows).mean(axis=1))
    np.testing.assert_allclose(fit.predict()[:6], fit.predict(rows))
    for changed, unknown in (
        (rows.assign(store=7), {"store": False}),
        (rows.drop(columns="region"), {"region": False}),
        (rows.assign(store=None, region="mars"), {"store": False, "region": False}),
    ):
        found = fit.predict(changed)
        # Each probability is a mean of 400,000 values between 0 and 1.
        np.testing.assert_allclose(found["estimate"], by_hand(fit, rows, **unknown).mean(axis=1), atol=4 * 0.3 / 632)
        assert len(found.attrs["warnings"]) == len(unknown)


def test_a_lift_keeps_each_rows_levels(fit, stores):
    means = [by_hand(fit, stores.assign(arm=arm)) for arm in ("control", "offer")]
    lifts = fit.lift("arm", by="region")["lift"].xs("offer", level="treatment")
    assert lifts["(all)"] == pytest.approx((means[1] - means[0]).mean())
    assert lifts["n"] == pytest.approx((means[1] - means[0])[stores["region"] == "n"].mean())


@pytest.mark.parametrize("term", ["(1 + arm||segment)", "(1|segment/arm)"])
def test_a_lift_follows_a_treatment_that_is_in_a_group_term(term):
    rates = np.array([[0.1, 0.3], [0.3, 0.1], [0.2, 0.2], [0.1, 0.15]])
    data = {"segment": np.repeat(list("abcd"), 2), "arm": ["A", "B"] * 4, "y": 20_000 * rates.ravel()}
    lift = pz.fit(f"p(y, 20000) ~ arm + {term}", data, draws=1_000, seed=1).lift("arm", by="segment")
    np.testing.assert_allclose(lift["lift"].dropna()[1:], rates[:, 1] - rates[:, 0], atol=0.002)


def test_loo_uses_each_rows_levels(fit, stores):
    from arviz_stats import loo

    tree = fit.with_groups("log_likelihood")
    expected = stats.bernoulli.logpmf(stores[["y"]].to_numpy(), by_hand(fit, stores))
    np.testing.assert_allclose(tree["log_likelihood"]["y"].values.reshape(-1, 500).T, expected)
    assert fit.loo()["elpd_loo"] == pytest.approx(loo(tree).elpd, abs=0.05)


def assert_saved_whole(fit, rows, path):
    loaded = pz.load(fit.save(path))
    assert loaded.describe() == fit.describe() and loaded.idata.equals(fit.idata)
    for ask in (pz.Fit.summary, pz.Fit.group_effects, lambda one: one.predict(rows), lambda one: one.lift("arm")):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit), check_exact=True)


def test_a_saved_fit_answers_alike(fit, stores, tmp_path):
    assert_saved_whole(fit, stores[:9].assign(store=[7, *range(100, 108)]), tmp_path / "fit.nc")


def test_where_the_levels_draws_would_not_fit_their_summaries_are_kept(fit, stores, monkeypatch, tmp_path):
    monkeypatch.setattr(fitting, "_MOST_EFFECT_VALUES", 25 * 4 * 150)
    thinned = pz.fit(FORMULA, stores, draws=1_000, seed=1)
    pd.testing.assert_frame_equal(thinned.summary(), fit.summary())
    np.testing.assert_allclose(
        thinned.group_effects()[["estimate", "sd"]], fit.group_effects()[["estimate", "sd"]], rtol=1e-3
    )
    assert "predictions use the 150 of each" in thinned.describe()[2]
    every_sixth = by_hand(fit, stores[:5]).reshape(5, 4, 1_000)[..., :900:6]
    np.testing.assert_allclose(thinned.predict(stores[:5])["estimate"], every_sixth.mean(axis=(1, 2)))
    assert thinned.with_groups("log_likelihood", draws=50)["posterior"]["1|store"].shape == (4, 50, 20)
    assert_saved_whole(thinned, stores[:5], tmp_path / "fit.nc")


def test_the_argument_is_the_formulas_intercept_under_its_own_names(stores):
    old, new = pz.fit("y ~ x", stores, group="store", seed=1), pz.fit("y ~ x + (1|store)", stores, seed=1)
    assert list(old.summary().index) == ["Intercept", "x", "group_sd"]
    assert {"group_effect", "group_z", "group_sd"} <= set(old.idata["posterior"].data_vars)
    assert old.idata["sample_stats"]["diverging"].shape == (4, 4_000)
    assert_within_mcse(old.summary(), new.summary()["estimate"].to_numpy(), new.summary()["mcse"].to_numpy())


def test_group_sds_have_their_priors_on_the_scaling_or_in_their_own_units(stores):
    options = {"group_prior": "exponential(rate=2)", "prior": {"sd(1|store)": "half_normal(scale=3)"}}
    prior = pz.fit(FORMULA, stores, draws=1_000, seed=1, **options).with_groups("prior")["prior"]
    laws = {"sd(1|store)": stats.halfnorm(0, 3), "sd(x|region)": stats.expon(0, 0.5 / (2 * stores["x"].std()))}
    assert all(stats.kstest(prior[name].values[0], law.cdf).pvalue > 1e-3 for name, law in laws.items())


def test_new_levels_of_correlated_slopes_have_their_covariance(tmp_path):
    rng, group = np.random.default_rng(1), np.repeat(np.arange(30), 8)
    effects, x = rng.multivariate_normal([0, 0], [[0.5, -0.3], [-0.3, 0.25]], 30)[group], rng.normal(size=240)
    data = pd.DataFrame({"g": group, "x": x, "arm": ["a", "b"] * 120})
    data["y"] = rng.poisson(np.exp(2 + effects[:, 0] + effects[:, 1] * x))
    fit = pz.fit("y ~ arm + x + (x|g)", data, family="poisson", draws=500, chains=2, seed=1)
    assert fit.method == "slice" and fit.summary().loc["cor(1,x|g)", "upper"] < -0.3
    intercept, _, slope, sd, sd_x, correlation = fit._fitted.draws.reshape(-1, 6).T
    variance = sd**2 + 4 * sd_x**2 + 4 * correlation * sd * sd_x
    found = fit.predict({"x": [2], "arm": ["a"]})["estimate"].item()
    assert found == pytest.approx(np.exp(intercept + 2 * slope + variance / 2).mean())
    assert_saved_whole(fit, data[:5], tmp_path / "fit.nc")


def test_three_correlated_terms_have_a_uniform_matrix(stores):
    import pymc as pm

    model = pz.model("y ~ (x + arm|store)", stores)
    names = [variable for variable in model.deterministics if variable.name.startswith("cor(")]
    drawn = pm.draw(names, 1_500, random_seed=1, mode="FAST_COMPILE")
    assert len(drawn) == 3 and all(stats.kstest(one, stats.beta(1.5, 1.5, -1, 2).cdf).pvalue > 1e-3 for one in drawn)


def test_draws_from_the_prior_have_uniform_correlations_and_pymcs_variables(stores):
    fit = pz.fit("y ~ (x + arm|region)", stores, prior_only=True, draws=500, seed=1)
    prior = fit.idata["prior"]
    assert {one.name for one in (*fit.model.free_RVs, *fit.model.deterministics)} <= set(prior.data_vars)
    laws = {"cor(": stats.beta(1.5, 1.5, -1, 2), "z(": stats.norm()}
    found = [
        stats.kstest(prior[name].values.ravel(), law.cdf).pvalue
        for start, law in laws.items()
        for name in prior.data_vars
        if name.startswith(start)
    ]
    assert len(found) == 6 and min(found) > 1e-3


def test_maximum_likelihood_takes_the_formulas_one_gaussian_intercept(stores):
    options = {"family": "gaussian", "method": "mle"}
    new, old = pz.fit("x ~ y + (1|store)", stores, **options), pz.fit("x ~ y", stores, group="store", **options)
    pd.testing.assert_frame_equal(new.summary(), old.summary())
    assert len(new.group_effects()) == 20


def test_grouseticks_is_near_lme4_and_its_overdispersion_is_named(shared_data):
    expected = reference("r_values")["groups"]["grouseticks"]
    formula, path = "TICKS ~ C(YEAR) + cHEIGHT + (1|BROOD)", shared_data("grouseticks.csv")
    fit = pz.fit(formula, path, family="poisson", seed=1)
    gaps = (fit.summary()["estimate"][:4] - list(expected["estimate"].values())) / list(expected["se"].values())
    assert abs(gaps).max() < 0.3
    np.testing.assert_allclose(fit.lift("YEAR")["mean"], list(expected["mean_by_year"].values()), rtol=0.12)
    (warning,) = [text for text in fit.warnings if "overdispersed" in text]
    assert not pz.fit(formula, path, family=warning.options[0].value, seed=1).warnings


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"method": "map"}, 'takes no group terms. Use method="slice"'),
        (FORMULA, {"method": "mle"}, "one random intercept at most"),
        (FORMULA, {"cluster": "store"}, "no group term in the formula"),
        (FORMULA, {"prior": "jeffreys"}, "without groups"),
        (FORMULA, {"prior": {"sd(1|region)": "half_normal"}}, "Unknown term in the prior"),
        (FORMULA, {"group_prior": "horseshoe"}, "is for coefficients"),
        ("y ~ (x|store)", {"method": "map"}, 'takes no group terms. Use method="slice"'),
        ("x ~ (y|store)", {"method": "mle", "family": "gaussian"}, "one random intercept at most"),
        ("y ~ x", {"group_prior": "half_normal"}, "there is none"),
    ],
)
def test_what_groups_do_not_go_with_is_refused(formula, options, message, stores):
    with pytest.raises(pz.InputError, match=message):
        pz.fit(formula, stores, **options)


def test_nothing_else_drops_a_group_term_in_silence(stores):
    spec = {"data": {"file": stores, "formula": FORMULA}, "coefficients": {"*": 1}, "estimators": [{"prior": "normal"}]}
    for call in (lambda: pz.glm(FORMULA, stores), lambda: pz.advise(FORMULA, stores), lambda: pz.simulate(spec)):
        with pytest.raises(pz.InputError, match="group"):
            call()


def test_a_slope_far_from_zero_is_warned_of():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(80) % 8, "age": 40 + np.arange(80) // 8, "y": rng.normal(size=80)})
    for term, warned in (("age", True), ("center(age)", False)):
        fit = pz.fit(f"y ~ age + (1 + {term}||g)", data, family="gaussian", draws=50, seed=1)
        assert any("lie far from 0" in text for text in fit.warnings) == warned


def test_an_average_over_few_groups_with_no_stable_mean_is_a_median():
    data = {"g": np.repeat(list("abc"), 100), "y": np.random.default_rng(0).poisson(np.repeat([1, 5, 30], 100))}
    fit = pz.fit("y ~ (1|g)", data, family="poisson", group_prior="half_student(df=3, scale=2.5)", seed=1)
    table, posterior = fit.predict({"g": ["new", "b"]}), fit.idata["posterior"]
    averages = posterior["beta"].squeeze() + posterior["sd(1|g)"] ** 2 / 2
    assert table["estimate"].iloc[0] == pytest.approx(np.exp(np.median(averages)), rel=1e-3)
    assert table["sd"].isna().tolist() == [True, False] and "median" in table.attrs["warnings"][-1]


def test_lifts_that_differ_by_group_are_sent_to_a_group_term():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"store": rng.integers(10, size=4000), "offer": rng.choice(["none", "coupon"], 4000)})
    data["y"] = rng.binomial(1, special.expit(rng.normal(size=10)[data["store"]] * (data["offer"] == "coupon")))

    def warnings(formula):
        return pz.fit(formula, data, draws=500, seed=1).lift("offer", "none", by="store").attrs["warnings"]

    (text,) = warnings("y ~ offer + (1|store)")
    assert "add (1|offer:store)" in text and not warnings(text.split('"')[1])
