"""Estimands and medians, against statsmodels and exact posteriors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import small_spec

import priorzoo as pz
from priorzoo.inference.registry import METHODS
from priorzoo.models.families import FAMILIES

COUNTS = {"family": "poisson", "n": 60, "predictors": 2}
TRUTH = {"Intercept": 1, "x1": 0.4, "x2": 0.1}
SITES = COUNTS | {"group_effects": [{"name": "site", "levels": 6, "sd": 0.5}]}
FIGURES = ["estimate", "sd", "lower", "upper"]


def simulate(estimands, estimators, data=COUNTS, out=None, coefficients=TRUTH, **more):
    spec = small_spec(data=data, coefficients=coefficients, estimands=estimands, estimators=estimators, replicates=2)
    return pz.simulate(spec | more, out, progress=False)


def figures(campaign, term, replicate=0):
    """A row an estimator."""
    return campaign.dataset()[FIGURES].sel(term=term, scenario=0, replicate=replicate).to_dataarray().values.T


def test_the_delta_method_matches_statsmodels():
    campaign = simulate({"ratio": "exp(x1 - x2)"}, [{"method": "mle"}], replicates=15, level=0.8)
    rows = []
    for k in range(15):
        sample = campaign.sample(0, k)
        fit = sm.Poisson(sample["y"], sm.add_constant(sample[["x1", "x2"]])).fit(disp=0)
        gap = fit.t_test("x1 - x2")
        rows.append(np.exp(gap.effect.item()) * np.array([1, gap.sd.item()]))
    (estimate, sd), truth = np.array(rows).T, np.exp(0.3)
    row = campaign.table(where={"coefficient": "ratio"}).iloc[0]
    assert row["mse"] == pytest.approx(np.mean((estimate - truth) ** 2), rel=1e-5)
    reach = stats.norm.ppf(0.9) * sd / estimate
    # A quantile of 8,192 independent points has an error of 1.5% of this reach, and one of Sobol points less.
    assert row["width"] == pytest.approx(np.mean(2 * estimate * np.sinh(reach)), rel=0.015)
    assert row["coverage"] == pytest.approx(np.mean(abs(np.log(estimate / truth)) < reach))


def test_a_ratio_less_one_rejects_with_its_coefficient():
    campaign = simulate({"lift": "exp(x1) - 1"}, [{"method": "mle"}], replicates=30)
    lower = campaign.dataset()["lower"].sel(scenario=0)
    assert ((lower.sel(term="lift") > 0) == (lower.sel(term="x1") > 0)).all()


def test_testing_a_positive_estimand_against_zero_is_warned_of():
    estimands = {"ratio": "exp(x1)", "mixed": "x1^2 / exp(x2)", "lift": "exp(x1) - 1", "product": "x1 * exp(x2)"}
    campaign = simulate(estimands, [{"method": "mle"}])
    for name in estimands:
        warnings = campaign.table(where={"coefficient": name}, measure="rejection").attrs["warnings"]
        assert any(one.code == "positive_estimand" for one in warnings) == (name in ("ratio", "mixed"))


def test_a_function_of_an_extra_parameter_has_the_image_of_its_interval():
    data, estimands = COUNTS | {"family": "negbin", "alpha": 2, "n": 25}, {"a": "alpha", "b": "1/alpha", "c": "2*alpha"}
    campaign = simulate(estimands, [{"method": "mle"}], data)
    (estimate, sd, *bounds), inverse, double = (figures(campaign, name)[0] for name in estimands)
    assert estimate < 3 * sd  # A normal on alpha's own scale would reach below zero.
    # As above, 1.5% of the interval's reach, which here is in logs.
    error = 0.015 * np.log(bounds[1] / estimate)
    np.testing.assert_allclose(np.log([1 / inverse[:1:-1], double[2:] / 2]), np.log([bounds] * 2), atol=error)


@pytest.mark.parametrize(("estimand", "alternative"), [("x1 - 3 * x2", "two-sided"), ("x2 - x1", "greater")])
def test_a_true_null_hypothesis_counts_as_zero(estimand, alternative):
    truth = TRUTH | {"x1": 0.3, "x2": 0.1}
    campaign = simulate({"z": estimand}, [{"method": "mle"}], coefficients=truth, alternative=alternative)
    assert campaign.table("truth", where={"coefficient": "z"})["truth"].tolist() == ["zero"]


@pytest.mark.parametrize("method", ["slice", "quadrature"])
def test_means_and_medians_match_the_exact_gamma_posterior(method):
    data = {"family": "poisson", "n": 4, "intercept": False, "covariates": [{"groups": ["a", "b"]}]}
    estimators = [{"prior": "flat", "method": method, "point": ["mean", "median"]}]
    campaign = simulate({"rate": "exp(a)"}, estimators, data, coefficients={"a": 0.5, "b": 2}, effective_size=20_000)
    rate = stats.gamma(campaign.sample(0, 0).query("a == 1")["y"].sum(), scale=1 / 2)
    error = 4 * 1.5 * rate.std() / np.sqrt(20_000)  # A median's error is a quarter more than a mean's, before thinning.
    assert rate.mean() - rate.median() > 2 * error
    np.testing.assert_allclose(figures(campaign, "rate")[:, 0], [rate.mean(), rate.median()], atol=error)
    np.testing.assert_allclose(rate.cdf(figures(campaign, "rate")[:, 2:]), [[0.025, 0.975]] * 2, atol=0.006)
    assert np.exp(figures(campaign, "a")[1, 0]) == pytest.approx(rate.median(), abs=error)
    assert campaign.table("point")["point"].tolist() == ["mean", "median"]


@pytest.mark.parametrize("method", [name for name, method in METHODS.items() if not method.through_pymc])
def test_every_method_is_linear_in_a_linear_estimand(method):
    no_zeros = TRUTH | {"Intercept": 3}  # Two methods take the counts' logs.
    campaign = simulate({"twice": "2 * x1 + 1"}, [{"method": method}], coefficients=no_zeros, effective_size=1900)
    (estimate, sd, *_), (twice, twice_sd, *_) = (figures(campaign, term)[0] for term in ("x1", "twice"))
    assert twice == pytest.approx(2 * estimate + 1, abs=4 * 2 * sd / np.sqrt(1900))
    assert twice_sd == pytest.approx(2 * sd, rel=4 / np.sqrt(2 * 1000))


@pytest.mark.parametrize("family", [family for family in FAMILIES.values() if family.extras], ids=lambda one: one.name)
def test_every_extra_parameter_is_scored_as_a_fit_estimates_it(family):
    truth = {extra.name: float(extra.to_user(min(extra.first_guess, 1))) for extra in family.extras}
    data = COUNTS | truth | {"family": family.name} | ({"trials": 9} if family.kind == "binary" else {})
    campaign = simulate({f"its {name}": name for name in truth}, [{"prior": "normal", "method": "map"}], data)
    summary = campaign.fit(0, 0, campaign.estimators.index[0]).summary()
    for name, value in truth.items():
        np.testing.assert_allclose(figures(campaign, f"its {name}")[0], summary.loc[name, FIGURES], rtol=1e-5)
        assert (campaign.dataset()["truth"].sel(term=f"its {name}") == value).all()


def test_a_groups_sd_matches_a_fit_and_leaves_a_model_without_it_unranked():
    estimators = [{"prior": {"sd(1|site)": "half_normal(scale=0.3)"}}, {"method": "mle", "groups": False}]
    campaign = simulate({"spread": "sd(1|site)"}, estimators, SITES, effective_size=500)
    fitted = campaign.fit(0, 0, campaign.estimators.index[0]).summary().loc["sd(1|site)"]
    error = np.hypot(fitted["mcse"], fitted["sd"] / np.sqrt(500))
    assert figures(campaign, "spread")[0, 0] == pytest.approx(fitted["estimate"], abs=4 * error)
    table = campaign.table(where={"coefficient": ["x1", "spread"]})
    assert table["rank"].isna().tolist() == [False, True] and table["incomplete"].tolist() == [0, 2]
    assert [note.code for note in table.attrs["warnings"]] == ["incomplete_estimates"]
    overall = campaign.table()
    assert overall["rank"].notna().all() and "estimands_left_out" in [note.code for note in overall.attrs["warnings"]]


def test_a_median_stands_in_where_an_estimand_has_no_mean():
    estimands = {"ratio": "x1 / (x2 - 0.09)", "gap": "x1 - x2"}
    campaign = simulate(estimands, [{"prior": "normal", "point": ["mean", "median"]}])
    np.testing.assert_equal(figures(campaign, "ratio")[:, 1], [np.nan, np.inf])
    assert np.isfinite(figures(campaign, "gap")).all() and campaign.table("point")["medians"].tolist() == [2, 0]


def test_the_users_own_draws_and_estimates_give_estimands():
    def draws(sample, rng):
        return pd.DataFrame({"x2": np.linspace(0, 1, 101), "x1": np.linspace(0, 3, 101), "Intercept": 0})

    def estimates(sample, rng):
        return [0, 3, 1]

    campaign = simulate({"gap": "x1 - x2"}, [{"function": draws}, {"function": estimates}], level=0.8)
    np.testing.assert_allclose(figures(campaign, "gap")[:, [0, 2, 3]], [[1, 0.2, 1.8], [2, np.nan, np.nan]])


def test_a_stored_campaign_extends_and_refuses_another_estimand(tmp_path):
    estimators = [{"prior": "normal", "point": "median"}]
    simulate({"gap": "x1 - x2"}, estimators, out=tmp_path)
    longer = simulate({"gap": "(x1-x2)"}, estimators, out=tmp_path, replicates=4)
    assert longer.dataset().equals(simulate({"gap": "x1 - x2"}, estimators, replicates=4).dataset())
    with pytest.raises(pz.InputError, match="differs in: estimands"):
        simulate({"gap": "x2 - x1"}, estimators, out=tmp_path)


@pytest.mark.parametrize(
    ("estimands", "estimator", "message"),
    [
        ({"x1": "x2"}, {}, "estimands.x1.*name of its own"),
        ({"a": "alpha"}, {}, "estimands.a.*alpha"),
        ({"a": "log(x2 - x1)"}, {}, "no finite true value where x2 = 0.1, x1 = 0.4"),
        ({}, {"point": "median"}, "gives no posterior median"),
    ],
)
def test_mistakes_are_refused(estimands, estimator, message):
    with pytest.raises(pz.InputError, match=message):
        simulate(estimands, [{"method": "mle"} | estimator])
