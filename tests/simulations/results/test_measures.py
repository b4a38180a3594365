"""Each measure against a loop over statsmodels and scikit-learn, and what can be done with it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from scipy import special, stats
from sklearn import metrics
from support import small_spec

import priorzoo as pz
from priorzoo.simulations.spec.measures import MEASURES

SPARSE = {"distribution": "sparse_random", "nonzero": 2, "size": 0.25}
DATA = {"n": [70, 140], "predictors": 4, "test_rows": 300}
ESTIMATORS = [{"method": "mle"}, {"prior": "normal", "variance": [0.2, 5], "method": "map"}]


def simulate(data, estimators=ESTIMATORS, coefficients=None, **more):
    truth = coefficients or {"Intercept": -0.3, "*": SPARSE}
    return pz.simulate(small_spec(data=data, coefficients=truth, estimators=estimators, **more), progress=False)


@pytest.fixture(scope="module")
def campaign():
    return simulate(DATA, replicates=60)


@pytest.fixture(scope="module")
def by_hand(campaign):
    """Maximum likelihood on each sample: a row a coefficient, and a row a sample."""
    coefficients, predictions = [], []
    for place in np.ndindex(2, 60):
        sample, fresh = campaign.sample(*place), campaign.test_rows(*place)
        truth, (x, new) = (
            pd.Series(sample.attrs["truth"]),
            (sm.add_constant(one.drop(columns="y")) for one in (sample, fresh)),
        )
        fit = sm.Logit(sample["y"], x).fit(disp=0)
        figures = np.c_[truth, fit.params, fit.bse, fit.conf_int()]
        coefficients += [(*place, term, *row) for term, row in zip(truth.index, figures, strict=True)]
        y, p, true = fresh["y"], fit.predict(new), special.expit(new.to_numpy() @ truth)
        predictions.append(
            {
                "scenario": place[0],
                "log_score": metrics.log_loss(y, p),
                "brier": metrics.brier_score_loss(y, p),
                "auc": metrics.roc_auc_score(y, p),
                "calibration_slope": sm.Logit(y, sm.add_constant(special.logit(p))).fit(disp=0).params.iloc[1],
                "calibration_in_the_large": y.mean() - p.mean(),
                "prediction_mse": metrics.mean_squared_error(true, p),
                "prediction_kl": stats.entropy([true, 1 - true], [p, 1 - p]).mean(),
            }
        )
    names = ["scenario", "replicate", "term", "truth", "estimate", "sd", "lower", "upper"]
    return pd.DataFrame(coefficients, columns=names), pd.DataFrame(predictions)


def test_measures_of_predictions_match_scikit_learn_and_statsmodels(campaign, by_hand):
    row, samples = campaign.table(where={"estimator": "mle"}).iloc[0], by_hand[1].groupby("scenario")
    for name in by_hand[1].columns[1:]:
        assert row[name] == pytest.approx(samples[name].mean().mean(), rel=1e-6)
        assert row[f"{name}_mcse"] == pytest.approx(np.sqrt(samples[name].var().sum() / 60) / 2, rel=1e-5)


def test_measures_of_coefficients_match_statsmodels(campaign, by_hand):
    table = campaign.table("truth", {"estimator": "mle"}, measure="rejection").set_index("truth")
    rows = by_hand[0].eval("rejected = lower > 0 or upper < 0").eval("error = estimate - truth")
    slopes = rows.query("term != 'Intercept'")
    for level, part in (("zero", slopes.query("truth == 0")), ("nonzero", slopes.query("truth != 0"))):
        assert table.loc[level, "rejection"] == pytest.approx(part["rejected"].mean())
        assert table.loc[level, "mse"] == pytest.approx((part["error"] ** 2).mean())
        assert table.loc[level, "model_se"] == pytest.approx(np.sqrt((part["sd"] ** 2).mean()))
    found = slopes.query("truth != 0 and rejected")
    assert table.loc["nonzero", "sign_error"] == pytest.approx((found["estimate"] * found["truth"] < 0).mean())
    assert table.loc["nonzero", "exaggeration"] == pytest.approx(abs(found["estimate"] / found["truth"]).mean())
    assert table.loc["zero", ["sign_error", "exaggeration"]].isna().all()
    assert abs(table.loc["zero", "rejection"] - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 240)
    intercepts = rows.query("term == 'Intercept'")
    ratio = (intercepts["sd"] ** 2).mean() / intercepts.groupby("scenario")["error"].var().mean()
    assert table.loc["intercept", "se_ratio"] == pytest.approx(np.sqrt(ratio))


@pytest.mark.long
def test_stated_errors_of_ratios_and_their_differences_match_the_spread_between_runs():
    def wald(shrink):
        def estimator(sample, rng):
            estimate = shrink * (np.array([0.3]) + rng.normal(0, 0.4) + sample.x[0, 0] * 0.4)
            return estimate, estimate - 0.3, estimate + 0.3

        return {"label": str(shrink), "function": estimator}

    data = {"n": [2, 3], "predictors": 1, "intercept": False}
    runs = [simulate(data, [wald(1), wald(2)], {"*": 0.3}, replicates=60, seed=seed) for seed in range(40)]
    for measure in ("sign_error", "exaggeration", "rejection", "empirical_se", "coverage"):
        tables = pd.concat([run.table(measure=measure).set_index("estimator") for run in runs])
        for name in [measure] + ["difference"] * (measure in ("exaggeration", "empirical_se")):
            rows = tables.loc["2"]
            assert abs(np.log(rows[name].std() / rows[f"{name}_mcse"].mean())) < 4 / np.sqrt(2 * 39), (measure, name)


@pytest.mark.parametrize("measure", [name for name in MEASURES if name != "selection"])
def test_every_measure_ranks_filters_and_plots(campaign, measure):
    where = {"truth": "nonzero"}
    table = campaign.table(where=where, measure=measure)
    ideals = {
        "bias": 0,
        "coverage": 0.95,
        "rejection": 1,
        "exaggeration": 1,
        "se_ratio": 1,
        "auc": 1,
        "calibration_slope": 1,
    }
    judge = {"model_se": "se_ratio"}.get(measure, measure)
    loss = abs(table[judge] - ideals.get(judge, 0))
    np.testing.assert_allclose(table["difference"], loss - loss.min(), atol=1e-12)
    assert (table["tied"] == (table["difference"] <= 1.959964 * table["difference_mcse"])).all()
    assert loss.idxmin() == 0 and (table["rank"][table["tied"]] == 1).all()
    middle = float(table[measure].median())
    kept = campaign.table(where=where | {measure: f"<= {middle!r}"})
    assert set(kept["estimator"]) == set(table["estimator"][table[measure] <= middle]) and kept["rank"][0] == 1
    drawn = pz.plot(campaign, "ranking", measure=measure, where=where).axes[0]
    assert MEASURES[measure].words in drawn.get_xlabel()


def test_differences_of_predictions_are_paired(campaign):
    table, scores = campaign.table(measure="log_score"), campaign.dataset()["log_score"]
    gaps = scores.sel(estimator=table["estimator"][2]) - scores.sel(estimator=table["estimator"][0])
    assert table["difference_mcse"][2] == pytest.approx(float(np.sqrt(gaps.var("replicate", ddof=1).sum() / 60) / 2))


def test_an_estimator_that_fails_is_compared_where_it_exists():
    campaign = pz.simulate(small_spec(replicates=30), progress=False)
    data, table = campaign.dataset(), campaign.table(where={"exists": "mle"}).set_index("estimator")
    squares = ((data["estimate"] - data["truth"]) ** 2).mean("term")
    squares = squares.where(squares.sel(estimator="mle").notnull())
    np.testing.assert_allclose(table["mse"], squares.mean(("scenario", "replicate")).sel(estimator=table.index))
    assert table["rank"].notna().all() and table["samples"].iloc[0] == (data["separation"] == 0).sum() < 120
    assert 'where={"exists": "mle"}' in campaign.table().attrs["warnings"][0]
    assert (
        not any("not ranked" in text for text in table.attrs["warnings"]) and "Left out" in table.attrs["warnings"][0]
    )


def test_a_rate_that_mixes_power_with_type_one_error_says_so(campaign):
    with pytest.warns(pz.PriorzooWarning, match='by="truth"'):
        campaign.table(measure="rejection")
    assert not campaign.table("truth", measure="rejection").attrs["warnings"]


def test_predictions_are_made_only_when_asked_and_change_no_estimate():
    plain, predicting = (
        simulate({"n": 40, "predictors": 4} | more, [{"prior": ["normal", "lasso"]}])
        for more in ({}, {"test_rows": 20})
    )
    assert plain.dataset()["estimate"].equals(predicting.dataset()["estimate"]) and "auc" not in plain.table()
    with pytest.raises(pz.InputError, match="Add test_rows"):
        plain.table(measure="auc")


def test_a_swept_auc_answers_to_its_name_beside_the_measure():
    table = simulate(DATA | {"auc": [0.6, 0.9]}, replicates=10).table(
        "auc", {"estimator": "mle", "n": 140}, measure="auc"
    )
    assert table["true_auc"].tolist() == [0.6, 0.9] and (abs(table["auc"] - table["true_auc"]) < 0.08).all()


@pytest.mark.parametrize(
    ("method", "link"),
    [("slice", "logit"), ("slice", "probit"), ("quadrature", "logit"), ("nuts", "logit"), ("pymc", "logit")],
)
def test_a_bayesian_method_predicts_by_its_posterior_predictive_mean(method, link):
    data = {"n": 6, "predictors": 1, "intercept": False, "test_rows": 200, "link": link}
    estimators = [{"prior": "normal(scale=2)", "method": method}]
    campaign = simulate(data, estimators, {"*": 1}, replicates=3, effective_size=2_000, model={"scaling": "none"})
    cdf, slopes = {"logit": special.expit, "probit": stats.norm.cdf}[link], np.linspace(-12, 12, 2_001)[:, None]
    for replicate in range(3):
        sample, fresh = campaign.sample(0, replicate), campaign.test_rows(0, replicate)
        seen, new = (cdf(slopes * (one["x1"] * (2 * one["y"] - 1)).to_numpy()) for one in (sample, fresh))
        weights = seen.prod(axis=1) * stats.norm.pdf(slopes[:, 0], 0, 2)
        weights /= weights.sum()
        density = weights @ new
        # By the delta method, a draw moves the score by its mean ratio to that density.
        error = np.sqrt(weights @ ((new / density).mean(axis=1) - 1) ** 2 / 1_000)
        assert abs(campaign.dataset()["log_score"][0, replicate, 0] + np.log(density).mean()) < 4 * error


@pytest.mark.long
def test_pymc_predicts_and_estimates_with_the_groups_and_the_familys_parameters():
    groups = [{"name": "site", "levels": 5, "sd": 2}]
    data = {"family": "gaussian", "sigma": 0.5, "n": 50, "predictors": 1, "group_effects": groups, "test_rows": 300}
    estimators = [{"label": "nuts", "prior": pm.Normal.dist(0, 2)}, {"label": "slice", "prior": "normal(scale=2)"}]
    estimands = {"share": "sd(1|site)^2 / (sd(1|site)^2 + sigma^2)"}
    found = simulate(data, estimators, {"*": 1}, replicates=1, effective_size=400, estimands=estimands).dataset()
    scores, share = found["log_score"].squeeze(), found.sel(term="share").squeeze()
    assert abs(share["estimate"][0] - share["estimate"][1]) < 4 * share["sd"].max() * np.sqrt(2 / 400)
    # A draw's log-likelihood of a row varies by about 0.4, which is the most that 400 of them could leave.
    assert abs(scores[0] - scores[1]) < 4 * 0.4 * np.sqrt(2 / 400) and scores.max() < 1.1


@pytest.mark.parametrize(
    ("data", "family"),
    [
        ({"family": "poisson", "exposure": {"distribution": "uniform", "low": 1, "high": 3}}, sm.families.Poisson()),
        ({"trials": 5}, sm.families.Binomial()),
        ({"family": "gaussian", "sigma": 2}, sm.families.Gaussian()),
        ({"family": "gamma", "shape": 2}, sm.families.Gamma(sm.families.links.Log())),
    ],
    ids=["poisson", "totals", "gaussian", "gamma"],
)
def test_other_responses_are_scored_as_statsmodels_would(data, family):
    campaign = simulate(
        data | {"n": 50, "predictors": 2, "test_rows": 200}, [{"method": "mle"}], {"*": 0.5}, replicates=1
    )

    def glm(rows, x):
        y = np.c_[rows["y"], rows["trials"] - rows["y"]] if "trials" in rows else rows["y"]
        return sm.GLM(y, sm.add_constant(x), family, exposure=rows.get("exposure"))

    sample, fresh, row = campaign.sample(0, 0), campaign.test_rows(0, 0), campaign.table().iloc[0]
    fit, x = glm(sample, sample[["x1", "x2"]]).fit(tol=1e-12), fresh[["x1", "x2"]]
    eta = sm.add_constant(x).to_numpy() @ np.asarray(fit.params)
    means = [family.link.inverse(one) * fresh.get("exposure", 1) for one in (eta, 0.5 + 0.5 * x.sum(axis=1))]
    assert row["log_score"] == pytest.approx(-glm(fresh, x).loglike(fit.params, fit.scale) / 200, rel=1e-5)
    assert row["calibration_slope"] == pytest.approx(np.asarray(glm(fresh, eta).fit(tol=1e-12).params)[1], rel=1e-5)
    assert row["prediction_mse"] == pytest.approx(metrics.mean_squared_error(*means), rel=1e-4)
    if "trials" in fresh:
        y, weights = np.repeat([1, 0], 200), np.r_[fresh["y"], 5 - fresh["y"]]
        assert row["auc"] == pytest.approx(metrics.roc_auc_score(y, np.tile(eta, 2), sample_weight=weights))
        assert row["brier"] == pytest.approx(metrics.brier_score_loss(y, np.tile(means[0], 2), sample_weight=weights))


def test_a_score_that_is_undefined_is_left_out_and_counted():
    flat = {"label": "flat", "function": lambda sample, rng: np.zeros(5)}
    campaign = simulate(DATA, [flat, {"method": "mle"}], replicates=3)
    table = campaign.table(measure="calibration_slope")
    assert table["estimator"].tolist() == ["mle", "flat"] and table["auc"][1] == 0.5 and pd.isna(table["rank"][1])
    assert campaign.warnings == [
        "calibration_slope leaves out 6 fits whose predictions are constant, or separate the test rows."
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measure": "power"}, "Unknown measure 'power'"),
        ({"where": {"coverage": 0.9}}, "filtered by a bound"),
        ({"where": {"coverage": ">2"}}, "No estimator meets"),
        ({"where": {"exists": "mel"}}, "Did you mean 'mle'"),
        ({"where": {"truth": "nul"}}, "zero, nonzero, intercept"),
    ],
)
def test_a_table_that_cannot_be_made_says_why(campaign, arguments, message):
    with pytest.raises(pz.InputError, match=message):
        campaign.table(**arguments)


def test_an_unbiased_estimator_is_not_ranked_behind_a_biased_one_by_noise():
    def scaled(factor):
        return {"label": str(factor), "function": lambda sample, rng: factor * (0.5 + sample.x[0])}

    data = {"n": 1, "predictors": 1, "intercept": False}
    runs = (simulate(data, [scaled(1), scaled(0.99)], {"*": 0.5}, replicates=50, seed=seed) for seed in range(40))
    behind = sum(not run.table(measure="bias").set_index("estimator").loc["1", "tied"] for run in runs)
    assert behind <= stats.binom.ppf(0.9999, 40, 0.025)


def test_a_bias_over_several_coefficients_says_that_it_cancels(campaign):
    with pytest.warns(pz.PriorzooWarning, match="opposite signs cancel"):
        campaign.table(measure="bias")


def test_a_functions_names_are_heeded_and_its_bounds_checked():
    named = {"label": "named", "function": lambda sample, rng: pd.Series({"x1": 2.0, "Intercept": 0.0})}
    crossed = {"label": "crossed", "function": lambda sample, rng: ([0, 2], [1, 3], [-1, 1])}
    table = simulate({"n": 9, "predictors": 1}, [named, crossed], {"Intercept": 0, "x1": 2}, replicates=2).table()
    assert table["mse"][0] == 0 and table["failures"][1] == 2 and "above its upper" in table.attrs["warnings"][0]


def test_selection_goes_by_inclusion_probabilities_and_otherwise_by_intervals():
    sparse = {"Intercept": 0, "*": {"distribution": "sparse", "nonzero": 1, "size": 0.7}}
    estimators = [{"prior": "spike_and_slab(inclusion=0.5)"}, {"method": "mle"}]
    campaign = simulate({"n": 80, "predictors": 3}, estimators, sparse)
    label, stored = campaign.estimators.index[0], campaign.dataset().sel(scenario=0)
    inclusion = stored["inclusion_probability"].sel(estimator=label)
    fitted = campaign.fit(0, 0, label).summary()["inclusion"]
    np.testing.assert_allclose(inclusion[0], fitted, atol=4 * 0.5 / np.sqrt(200))
    table = campaign.table("truth", measure="selection").set_index(["truth", "estimator"])
    for level, terms in (("nonzero", ["x1"]), ("zero", ["x2", "x3"])):
        assert table.loc[(level, label), "selection"] == pytest.approx((inclusion.sel(term=terms) > 0.5).mean())
        assert table.loc[(level, "mle"), "selection"] == table.loc[(level, "mle"), "rejection"]
        wrong = abs(table.loc[level, "selection"] - (level == "nonzero"))
        np.testing.assert_allclose(table.loc[level, "difference"], wrong - wrong.min(), atol=1e-12)
    assert "selection rate" in pz.plot(campaign, measure="selection", where={"truth": "zero"}).axes[0].get_xlabel()
