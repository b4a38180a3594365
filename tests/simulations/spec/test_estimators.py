"""What an estimator's entry can ask for, against statsmodels and closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import small_spec

import priorzoo as pz

TWO = {"n": 80, "predictors": 2}
TRUTH = {"Intercept": 0, "x1": 0.4, "x2": -0.4}


def simulate(estimators, out=None, data=TWO, coefficients=TRUTH, **more):
    spec = small_spec(data=data, coefficients=coefficients, estimators=estimators, **more)
    return pz.simulate(spec, out, progress=False)


def logit(sample, columns=("x1", "x2")):
    return sm.Logit(sample["y"], sm.add_constant(sample[list(columns)])).fit(disp=0)


def test_the_level_and_the_alternative_match_statsmodels(tmp_path):
    campaigns = {
        side: simulate([{"method": "mle"}], tmp_path, level=0.8, alternative=side, replicates=30)
        for side in ("two-sided", "greater", "less")
    }
    fits = [logit(campaigns["less"].sample(0, k)) for k in range(30)]
    z, (lower, upper) = np.array([fit.tvalues for fit in fits]), np.array([fit.conf_int(0.2) for fit in fits]).T
    truth = np.array(list(TRUTH.values()))[:, None]
    for side, rejected in {"two-sided": abs(z) > 1.281552, "greater": z > 1.281552, "less": z < -1.281552}.items():
        table = campaigns[side].table("coefficient")
        np.testing.assert_allclose(table["rejection"], rejected.mean(axis=0))
        np.testing.assert_allclose(table["coverage"], ((lower < truth) & (truth < upper)).mean(axis=1))
    assert "above 0: a test at 10%" in campaigns["greater"].describe()[2]
    with pytest.raises(pz.InputError, match=r"Spec key 'level'.*such as 0.9, not 90.0.$"):
        pz.simulate(small_spec(level=90), progress=False)
    with pytest.raises(pz.InputError, match="differs in: level"):
        simulate([{"method": "mle"}], tmp_path, level=0.9)


def test_a_one_sided_test_counts_an_effect_on_the_other_side_as_null():
    def always(sample, rng):
        return [-2] * 3, [-3] * 3, [-1] * 3

    def never(sample, rng):
        return [0] * 3, [-1] * 3, [1] * 3

    campaign = simulate([{"function": always}, {"function": never}], alternative="less")
    table = campaign.table("coefficient", measure="rejection")
    assert table["estimator"][table["rank"] == 1].tolist() == ["never", "never", "always"]


def test_priors_by_name_are_swept_and_stored(tmp_path):
    prior = {"x1": ["normal(loc=2, scale=0.001)", "normal(loc=3, scale=0.001)"], "*": "student"}
    simulate([{"prior": prior, "method": "map"}], tmp_path, replicates=2)
    campaign = pz.load(tmp_path)
    np.testing.assert_allclose(campaign.dataset()["estimate"].sel(term="x1")[0], [[2, 3]] * 2, atol=1e-3)
    assert campaign.fit(0, 0, campaign.estimators.index[1]).summary()["estimate"]["x1"] == pytest.approx(3, abs=1e-3)
    with pytest.raises(pz.InputError, match=r"estimators\[1\].*x3"):
        simulate([{"prior": {"x3": "normal"}}])
    with pytest.raises(pz.InputError, match="the limit is 1,000"):
        simulate([{"prior": {f"x{j}": ["normal", "student"] for j in range(99)}}])


def test_a_formula_fits_and_predicts_as_statsmodels_does_with_fewer_terms():
    campaign = simulate([{"method": "mle", "formula": ["~ x2", "y ~ . - x1", "~ ."]}], data=TWO | {"test_rows": 50})
    stored = campaign.dataset().sel(scenario=0, replicate=3)
    fit, new = logit(campaign.sample(0, 3), ["x2"]), campaign.test_rows(0, 3)
    for label in ("mle ~ x2", "mle ~ . - x1"):
        own = stored.sel(estimator=label)
        np.testing.assert_allclose(own["estimate"], [fit.params["const"], np.nan, fit.params["x2"]], rtol=1e-6)
        assert own["brier"] == pytest.approx(np.mean((new["y"] - fit.predict(sm.add_constant(new[["x2"]]))) ** 2))
    np.testing.assert_allclose(campaign.fit(0, 3, "mle ~ x2").summary()["estimate"], fit.params, rtol=1e-6)
    assert campaign.table(where={"coefficient": "x2"})["rank"].notna().all()
    assert campaign.table(measure="brier")["rank"].notna().all()


def test_an_estimator_that_lacks_a_term_in_any_scenario_is_not_ranked_on_the_average():
    estimators = [{"prior": ["normal", "student"], "formula": "~ x1"}, {"prior": "normal"}]
    campaign = simulate(estimators, data={"n": 40, "predictors": [1, 2]}, coefficients={"*": 0.3}, replicates=4)
    table = campaign.table()
    assert table["rank"].notna().tolist() == [True, False, False] and table["incomplete"].tolist() == [0, 4, 4]
    assert not table["failures"].any()
    (warning,) = table.attrs["warnings"]
    assert warning.code == "incomplete_estimates" and "no estimate of x2 from" in warning
    assert campaign.table(where={"predictors": 1})["rank"].notna().all()


def test_a_smaller_model_exists_where_the_whole_is_separated():
    estimators = [{"method": "mle", "formula": ["~ 1", "~ ."]}]
    campaign = simulate(estimators, data={"n": 14, "predictors": 14}, coefficients={"*": 0}, replicates=3)
    assert campaign.table(where={"coefficient": "Intercept"})["failures"].tolist() == [0, 3]


def test_a_formula_keeps_a_factors_columns_and_only_its_own_group_terms():
    rng = np.random.default_rng(0)
    rows = {"arm": rng.choice(list("abc"), 90), "x": rng.normal(size=90), "site": rng.choice(list("pqrs"), 90)}
    effects = [{"name": "site", "sd": 0.5}]
    data = {"file": pd.DataFrame(rows), "formula": "~ arm * x + (1|site)", "group_effects": effects}
    estimators = [{"prior": "normal", "formula": ["~ arm", "~ x + (1|site)", "~ . - x:arm"]}]
    campaign = simulate(estimators, data=data, coefficients={"*": 0.2}, replicates=1, estimands={"s": "sd(1|site)"})
    found = campaign.dataset()["estimate"][0, 0].to_pandas().notna()
    assert [found.columns[row].tolist() for row in found.to_numpy()] == [
        ["Intercept", "arm[T.b]", "arm[T.c]"],
        ["Intercept", "x", "s"],
        ["Intercept", "arm[T.b]", "arm[T.c]", "x", "s"],
    ]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ . - x3", "x3"),
        ("~ x1 * x2", "no term x1:x2"),
        ("~ x1 + (1|g)", "no group term"),
        ("~ x1 + .", "comes first"),
    ],
)
def test_a_formula_with_what_the_data_lack_is_refused(formula, message):
    with pytest.raises(pz.InputError, match=rf"estimators\[1\].formula.*{message}"):
        simulate([{"method": "mle", "formula": formula}])
