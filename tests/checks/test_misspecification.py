"""What a formula leaves out is warned of in every family, and the formula that the warning names is right."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import EXPORTS, FITS

import priorzoo as pz
from priorzoo.diagnostics.intraclass_correlation import intraclass_score_test
from priorzoo.models.families import FAMILIES

QUICK = {"draws": 400, "chains": 2, "seed": 1}
EXTRAS = {"precision": 30.0, "alpha": 8.0, "phi": 1.3, "zero_share": 0.15, "sigma": 1.0, "shape": 8.0}
WITH_LOG_LINK = [name for name, family in FAMILIES.items() if family.links[0] == "log"]


def drawn(name, frame, eta, trials=20):
    """The frame with a response of this family, and the options that fit it."""
    family, options = FAMILIES[name], {"family": name}
    if family.kind == "binary":
        frame, options["trials"] = frame.assign(n=trials), "n"
    extras = (EXTRAS[extra.name] for extra in family.extras)
    y = family.simulate(np.random.default_rng(1), family.link(None), np.asarray(eta, float), trials, *extras)
    return frame.assign(y=y), options


def saying(phrase, warnings):
    return [text for text in warnings if phrase in text]


def formula_in(warning):
    return re.search(r'as in "([^"]+)"', warning)[1]


def lift_warnings(fit, treatment="arm"):
    return fit.lift(treatment).attrs["warnings"]


@pytest.mark.parametrize("term", ["(1|arm:store)", "(1|arm/store)", "(1|arm:store_unique)"])
def test_a_lift_says_what_it_assumed_of_groups_that_hold_the_treatment(term):
    file, options = FITS / "stores_within_arms.csv", {"family": "poisson", **QUICK}
    (warning,) = saying("hold the treatment", lift_warnings(pz.fit(f"y ~ arm + {term}", file, **options)))
    assert "(1|store_unique)" in formula_in(warning)
    table = pz.fit(formula_in(warning), file, **options).lift("arm")
    assert table.loc["t", "lift_lower"] < 0 and table.loc["t", "lift_upper"] > 25 and not table.attrs["warnings"]


@pytest.mark.parametrize("terms", ["(1|store) + (1|arm:store)", "C(store) + (1|arm:store)"])
def test_a_formula_that_gives_stores_their_own_effect_has_said_that_the_arms_share_them(terms):
    fit = pz.fit(f"y ~ arm + {terms}", FITS / "stores_within_arms.csv", family="poisson", draws=50, chains=1, seed=1)
    assert not saying("hold the treatment", lift_warnings(fit))


@pytest.mark.parametrize("make", [pz.fit, pz.glm])
def test_a_skewed_predictor_that_inflates_the_predictions_is_told_to_be_logged(make):
    data = pd.read_csv(EXPORTS / "skewed_covariate.csv")
    (warning,) = make("spend ~ arm + pre_spend", data, family="gamma").warnings
    assert formula_in(warning) == "spend ~ arm + log(pre_spend)"
    mended = pz.fit(formula_in(warning), data, family="gamma", seed=1)
    assert mended.predict()["estimate"].mean() == pytest.approx(data["spend"].mean(), rel=0.02)
    assert not mended.warnings and not lift_warnings(mended)


@pytest.mark.parametrize("family", WITH_LOG_LINK)
@pytest.mark.parametrize("shift", [0, -3], ids=["positive", "of either sign"])
def test_no_familys_average_prediction_is_far_from_the_samples_in_silence(family, shift):
    rng = np.random.default_rng(0)
    before = rng.lognormal(2, 1.2, 600)
    data, options = drawn(family, pd.DataFrame({"arm": rng.integers(2, size=600), "x": before + shift}), np.log(before))
    options["method"] = "map"
    fit = pz.fit("y ~ arm * x", data, draws=100, **options)
    found = saying("average prediction", fit.warnings)
    ratio = fit.predict()["estimate"].mean() / data["y"].mean()
    assert found or ratio == pytest.approx(1, abs=0.25)
    if found:
        mended = pz.fit(formula_in(found[0]), data, draws=100, **options)
        assert mended.predict()["estimate"].mean() == pytest.approx(data["y"].mean(), rel=0.1)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_checks_its_average_prediction(family):
    x = np.tile([-1.0, 0.0, 1.0], 100)
    data, options = drawn(family, pd.DataFrame({"x": x}), 2 + 0.3 * x)
    fit = pz.fit("y ~ 0 + x", data, method="map", **options)
    if family == "hurdle_negbin":  # Its mean grows as alpha falls, which stands in for the intercept.
        assert fit.predict()["estimate"].mean() == pytest.approx(data["y"].mean(), rel=0.2)
        return
    (warning,) = saying("average prediction", fit.warnings)
    assert not saying("average prediction", pz.fit(formula_in(warning), data, method="map", **options).warnings)


def test_revenue_per_order_is_warned_of_with_a_remedy():
    file, options = EXPORTS / "revenue_per_order.csv", {"family": "gamma", **QUICK}
    (warning,) = lift_warnings(pz.fit("revenue ~ arm + offset(log(orders))", file, **options))
    assert formula_in(warning) == "revenue ~ arm * I(orders > 6.4) + offset(log(orders))"
    table = pz.fit(formula_in(warning), file, **options).lift("arm")
    assert table.loc["new", "lift_upper"] < 0 and not table.attrs["warnings"]


@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if family.kind != "real"])
@pytest.mark.parametrize("offset", ["offset(log(size))", "offset(log_size)"])
def test_no_family_lets_small_rows_reverse_a_lift_in_silence(family, offset):
    rows = np.arange(400)
    frame = pd.DataFrame({"arm": np.where(rows % 2, "b", "a"), "size": np.where(rows % 10 < 2, 2_000, 50)})
    eta = -1.5 + (frame["arm"] == "b") * np.where(frame["size"] > 50, -0.6, 0.4)
    if FAMILIES[family].kind == "binary":
        (data, options), formula = drawn(family, frame, eta, frame["size"].to_numpy()), "y ~ arm"
    else:
        frame["log_size"] = np.log(frame["size"])
        (data, options), formula = drawn(family, frame, eta + frame["log_size"]), f"y ~ arm + {offset}"
    options |= {"method": "map", "draws": 100, "seed": 1}
    fit = pz.fit(formula, data, **options)
    if not FAMILIES[family].adds_up:
        (warning,) = saying("the row is", lift_warnings(fit))
        fit = pz.fit(formula_in(warning), data, **options)
    assert fit.lift("arm").loc["b", "lift_upper"] < 0 and not lift_warnings(fit)


def test_repeated_users_are_warned_of_with_a_remedy():
    file = EXPORTS / "repeated_users.csv"
    plain = pz.fit("clicked ~ arm", file, seed=1)
    (warning,) = plain.warnings
    mended = pz.fit(formula_in(warning), file, **QUICK)
    assert "(1|user_id)" in warning and not saying("alike", mended.warnings)
    assert plain.lift("arm").loc["new", "lift_upper"] < 0 < mended.lift("arm").loc["new", "lift_upper"]
    assert not saying("alike", pz.fit("clicked ~ arm", file, cluster="user_id", method="mle").warnings)
    for other in (pz.glm("clicked ~ arm", file), pz.compare("clicked ~ arm", file, priors=["normal", "mle"], **QUICK)):
        assert len(saying("(1|user_id)", other.warnings)) == 1


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_checks_an_unused_identifier(family):
    rng, users = np.random.default_rng(0), np.repeat(np.arange(40), 6)
    frame = pd.DataFrame({"x": rng.normal(size=240), "Customer No": [f"c{user}" for user in users]})
    frame.loc[::17, "x"] = np.nan  # Dropped rows must not shift the labels.
    data, options = drawn(family, frame, 1 + 0.7 * rng.normal(size=40)[users])
    (warning,) = saying("alike", pz.fit("y ~ x", data, method="map", **options).warnings)
    mended = pz.fit(formula_in(warning), data, draws=50, chains=1, seed=1, **dict(warning.options), **options)
    assert mended.summary().iloc[-1]["lower"] > 0.3 and not saying("alike", mended.warnings)
    shuffled = data.assign(**{"Customer No": rng.permutation(data["Customer No"])})
    assert not saying("alike", pz.fit("y ~ x", shuffled, method="map", **options).warnings)


def test_rows_with_no_identifier_are_not_one_user():
    rng = np.random.default_rng(0)
    user = np.where(np.arange(600) < 200, None, rng.integers(150, size=600).astype(str))
    data = {"user_id": user, "y": rng.binomial(1, special.expit(np.where(np.arange(600) < 200, -0.4, 0.4)))}
    assert not pz.fit("y ~ 1", data, method="map").warnings


@pytest.mark.parametrize(("labels", "rate"), [(6, 0.5), (200, 0.02)], ids=["few labels", "rare events"])
def test_the_test_of_clustering_keeps_its_level_where_its_statistic_is_skewed(labels, rate):
    rng = np.random.default_rng(0)
    chances = [
        intraclass_score_test(rng.binomial(1, rate, 400), rng.integers(labels, size=400)).p_value for _ in range(3_000)
    ]
    assert np.mean(np.array(chances) < 0.01) < 0.01 + 3 * np.sqrt(0.01 / 3_000)


@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if family.count_part])
@pytest.mark.parametrize(("formula", "exposure"), [("y ~ t", "e"), ("y ~ t + offset(log(e))", None)])
def test_zeros_that_change_with_the_exposure_are_warned_of_with_a_remedy(family, formula, exposure):
    file, options = FITS / "zeros_by_exposure.csv", {"exposure": exposure, **QUICK}
    (warning,) = saying("share of zeros changes with e,", pz.fit(formula, file, family=family, **options).warnings)
    mended = pz.fit(formula, file, family=family, method="map", **dict(warning.options), **options)
    data = pd.read_csv(file).assign(predicted=mended.predict()["estimate"].to_numpy())
    fifths = data.groupby(pd.qcut(data["e"], 5))
    assert ((fifths["predicted"].mean() - fifths["y"].mean()).abs() < 3 * fifths["y"].sem()).all()


def test_the_remedy_for_zeros_that_level_off_gives_the_arms_means():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"arm": np.tile(["a", "b"], 1_000), "e": rng.lognormal(0, 1, 2_000)})
    data["y"] = rng.poisson(4 * data["e"]) * (rng.random(2_000) > special.expit(-2 * np.log(data["e"])))
    (warning,) = saying(
        "share of zeros", pz.fit("y ~ arm", data, family="zero_inflated_poisson", exposure="e", **QUICK).warnings
    )
    options = {"family": "zero_inflated_poisson", "method": "map", **dict(warning.options)}
    lift = pz.fit("y ~ arm", data, exposure="e", **options, **QUICK).lift("arm")
    assert lift["observed"].between(lift["mean_lower"], lift["mean_upper"]).all()


@pytest.mark.parametrize("weeks", [1, 4])
@pytest.mark.parametrize(
    "options", [{"family": "poisson", "exposure": "n"}, {"trials": "n"}], ids=["poisson", "binomial"]
)
def test_random_effects_do_not_let_small_stores_reverse_a_lift_in_silence(options, weeks):
    rng, store = np.random.default_rng(3), np.repeat(np.arange(400), weeks)
    is_new, is_large, own = store % 2 == 1, store < 40, rng.gamma(40, 1 / 40, 400)[store]
    data = pd.DataFrame(
        {"arm": np.where(is_new, "b", "a"), "store": store, "n": np.where(is_large, 4_000, 200) // weeks}
    )

    def fit(ratios, formula="y ~ arm + (1|store)"):
        rates = 0.05 * own * np.where(is_new, ratios, 1)
        return pz.fit(formula, data.assign(y=np.random.default_rng(4).binomial(data["n"], rates)), **options, **QUICK)

    assert not lift_warnings(fit(1.4))
    reversing = np.where(is_large, 0.7, 1.4)
    (warning,) = lift_warnings(fit(reversing))
    lift, truth = fit(reversing, formula_in(warning)).lift("arm"), 0.05 * (np.average(reversing, weights=data["n"]) - 1)
    assert lift.loc["b", "lift_lower"] < truth < lift.loc["b", "lift_upper"] and not lift.attrs["warnings"]
