"""The samples of a campaign have what its spec asks for."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.metrics import roc_auc_score
from support import reference, study_of

import priorzoo as pz
from priorzoo.models.families import FAMILIES

MLE = [{"method": "mle"}]
EXTRAS = {"alpha": 2, "phi": 1.5, "precision": 6, "zero_share": 0.3, "sigma": 0.7, "shape": 3}


def run(data, coefficients, estimators=MLE, out=None, **more):
    spec = {
        "replicates": 4,
        "effective_size": 200,
        "data": data,
        "coefficients": coefficients,
        "estimators": estimators,
    }
    return pz.simulate(spec | more, out, progress=False)


def of_family(name):
    family = FAMILIES[name]
    trials = {"trials": 8} if family.kind == "binary" else {}
    return {"family": name, **trials, **{extra.name: EXTRAS[extra.name] for extra in family.extras}}


@pytest.mark.parametrize("row", reference("r_values")["designs"]["rows"], ids=str)
def test_the_intercept_and_slopes_are_those_of_the_reference(row):
    data = {name: row[name] for name in ("predictors", "auc", "event_fraction", "correlation")}
    design, truth = study_of(data | {"events_per_variable": 10}).sample(0, 0)
    np.testing.assert_allclose(truth, [row["intercept"], *[row["slope"]] * row["predictors"]], atol=2e-5)
    assert (truth[0] == 0) == (row["event_fraction"] == 0.5)
    assert len(design.y) == 10 * row["predictors"] / row["event_fraction"]


SKEWED = [
    {"name": "a", "distribution": "exponential"},
    {"groups": ["u", "v", "w"]},
    {"name": "b", "distribution": "bernoulli", "p": 0.2},
]
FILE = pd.DataFrame({"a": np.arange(30) % 7, "t": np.sin(np.arange(30)) / 3})


@pytest.mark.parametrize(
    ("data", "coefficients"),
    [
        ({"predictors": 6, "correlation": 0.6, "correlation_structure": "ar1"}, {"*": {"distribution": "normal"}}),
        ({"predictors": 6, "correlation": -0.15, "link": "probit"}, {"*": {"distribution": "sparse_random"}}),
        ({"predictors": 2, "covariates": SKEWED, "correlation": 0.4}, {"*": 1, "w": -2}),
        ({"covariates": [{"groups": ["u", "v", "w"]}], "link": "cloglog"}, {"v": 1, "w": 2}),
        ({"file": FILE, "formula": "~ a + offset(t)"}, {"a": 1}),
    ],
    ids=["ar1", "sparse", "skewed", "groups", "file"],
)
def test_a_large_sample_has_the_event_fraction_and_the_auc(data, coefficients):
    design, truth = study_of(data | {"n": 200_000, "event_fraction": 0.2, "auc": 0.75}, coefficients).sample(0, 0)
    assert abs(design.y.mean() - 0.2) < 4 * stats.sem(design.y)
    # The standard error of an AUC is at most sqrt(A (1 - A) / events).
    assert abs(roc_auc_score(design.y, design.x @ truth + design.offset) - 0.75) < 4 * np.sqrt(0.1875 / 40_000)


def test_group_effects_count_in_the_event_fraction_and_the_auc():
    groups = [{"name": "site", "levels": 50_000, "sd": 0.8}]
    data = {"n": 10, "predictors": 2, "event_fraction": 0.1, "auc": 0.8, "group_effects": groups, "test_rows": 200_000}
    made = study_of(data, estimators=[{"prior": "normal"}])
    rows, chances = made.test_rows(0, 0, made.sample(0, 0)[1])
    assert abs(rows.y.mean() - 0.1) < 4 * np.sqrt(0.09 / 200_000 + chances.var() / 50_000)
    assert abs(roc_auc_score(rows.y, chances) - 0.8) < 4 * np.sqrt(0.16 / 20_000)


@pytest.mark.parametrize(("structure", "rho"), [("ar1", 0.7), ("AR(1)", -0.5), ("equal", 0.4), ("equal", -0.2)])
def test_predictors_have_their_correlations(structure, rho):
    data = {"n": 40_000, "predictors": 5, "correlation": rho, "correlation_structure": structure}
    lags = abs(np.subtract.outer(range(5), range(5)))
    expected = rho ** np.minimum(lags, 1 if structure == "equal" else 9)
    assert abs(np.cov(study_of(data, {"*": 0}).sample(0, 0)[0].x[:, 1:].T) - expected).max() < 4 * np.sqrt(2 / 40_000)


def test_sparse_truths():
    law = {"distribution": ["sparse", "sparse_random", "normal"], "nonzero": 2, "size": 1.5}
    made = study_of({"n": 10, "predictors": 5}, {"x1": 9, "*": law})
    assert made.sample(0, 0)[1].tolist() == [0, 9, 1.5, 1.5, 0, 0]
    drawn = np.array([made.sample(1, k)[1][2:] for k in range(200)])
    assert (np.sort(abs(drawn)) == [0, 0, 1.5, 1.5]).all() and made.sample(2, 0)[1].all()
    assert abs((drawn > 0).mean(axis=0) - 0.25).max() < 4 * np.sqrt(0.1875 / 200)


def generator(rng, scenario):
    truth = {name: value for name, value in scenario.items() if name.startswith("x")}
    x = rng.normal(size=(scenario["n"], scenario["predictors"]))
    y = rng.random(len(x)) < special.expit(x @ list(truth.values()))
    return dict(zip(truth, x.T, strict=True)) | {"y": y}, truth


@pytest.mark.parametrize("more", [{}, {"generator": generator}], ids=["drawn", "generator"])
def test_a_swept_number_of_predictors_is_stored_ranked_and_refitted(more, tmp_path):
    data = {"n": 80, "predictors": [1, 3], "test_rows": 50} | more
    campaign = run(data, {"*": {"distribution": "normal", "sd": 0.3}}, [{"prior": ["normal", "ridge"]}, *MLE], tmp_path)
    stored = pz.load(tmp_path).dataset()
    assert stored["estimate"].sel(term="x3").notnull().all(("replicate", "estimator")).values.tolist() == [False, True]
    expected = ((stored["estimate"] - stored["truth"]) ** 2).mean("term").mean("replicate").sel(estimator="mle")
    np.testing.assert_allclose(campaign.table("predictors", {"estimator": "mle"})["mse"], expected)
    assert campaign.table("coefficient", {"estimator": "mle"})["samples"].tolist()[-3:] == [8, 4, 4]
    refitted = campaign.fit(0, 2, "mle").summary()["estimate"]
    np.testing.assert_allclose(
        refitted, stored["estimate"].sel(scenario=0, replicate=2, estimator="mle").dropna("term"), atol=1e-7
    )


def test_two_thousand_predictors_run():
    data = {
        "n": 12,
        "predictors": 2_000,
        "correlation": 0.5,
        "correlation_structure": "ar1",
        "auc": 0.9,
        "test_rows": 20,
    }
    campaign = run(
        data, {"*": {"distribution": "sparse"}}, [{"prior": "ridge"}, *MLE], replicates=1, effective_size=100
    )
    assert campaign.table()["failures"].tolist() == [0, 1] and len(campaign.terms) == 2_001
    assert study_of(data, estimators=[{"prior": "student"}]).estimators


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_drawn_and_recovered(family):
    campaign = run(of_family(family) | {"n": 4_000, "predictors": 1}, {"Intercept": 0.8, "x1": 0.4}, replicates=1)
    summary = campaign.fit(0, 0, "mle").summary()
    truth = [0.8, 0.4, *(EXTRAS[name] for name in summary.index[2:])]
    error = summary["sd"].fillna(summary["estimate"] * np.sqrt(4 / 4_000))
    assert (abs(summary["estimate"] - truth) < 4 * error).all() and len(truth) == 2 + len(FAMILIES[family].extras)


@pytest.mark.parametrize("family", FAMILIES)
def test_in_every_family_a_campaigns_posterior_is_the_fits(family):
    priors = [{"prior": ["normal", "student", "ridge"]}]
    data = of_family(family) | {"n": 60, "predictors": 2, "test_rows": 40}
    campaign = run(data, {"Intercept": 2, "*": 0.4}, priors, replicates=2, effective_size=1_000)
    for label in campaign.estimators.index:
        stored = campaign.dataset().sel(scenario=0, replicate=1, estimator=label)
        summary = campaign.fit(0, 1, label, draws=1_000).summary()[:3]
        error = np.hypot(summary["mcse"], summary["sd"] / np.sqrt(float(stored["ess"])))
        assert (abs(summary["estimate"] - stored["estimate"].values) < 4.5 * error).all()
        assert (abs(summary["upper"] - stored["upper"].values) < 4.5 * 4 * error).all()
        assert np.isfinite(stored["log_score"])


def test_a_model_of_the_groups_covers_where_one_without_them_does_not():
    groups = [{"name": "site", "levels": 15, "sd": 1}, {"name": "site", "slope": "x1", "sd": 0.7}]
    data = {"family": "gaussian", "sigma": 0.5, "n": 150, "predictors": 1, "group_effects": groups, "test_rows": 200}
    estimators = [{"prior": "normal", "groups": [True, False]}]
    campaign = run(data, {"*": 0.5}, estimators, replicates=40)
    table = campaign.table(measure="prediction_mse")
    assert table["groups"].tolist() == [True, False]
    assert abs(table["coverage"][0] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 80) and table["coverage"][1] < 0.7
    # Without the groups, the error is their whole variance, less the share that their mean takes.
    assert abs(table["prediction_mse"][1] - 1.49 * 14 / 15) < 4 * table["prediction_mse_mcse"][1]
    assert table["prediction_mse"][0] < 0.1
    assert list(campaign.fit(0, 0, table["estimator"][0], draws=50).summary().index[-2:]) == [
        "sd(1|site)",
        "sd(x1|site)",
    ]


def test_a_files_groups_get_effects_and_stay_in_the_folder(tmp_path):
    rows = pd.DataFrame({"x": np.arange(60) % 5, "shop": np.repeat(list("abcdef"), 10)})
    data = {
        "family": "poisson",
        "file": rows,
        "formula": "~ x + (1|shop)",
        "group_effects": {"name": "shop", "sd": [0, 2]},
    }
    estimators = [{"prior": "normal", "group_prior": ["half_normal", "exponential"]}]
    first = run(data, {"Intercept": 5, "x": 0}, estimators, tmp_path, replicates=2)
    samples = [pz.load(tmp_path).sample(scenario, 1) for scenario in range(2)]
    assert samples[1].equals(first.sample(1, 1)) and samples[0]["shop"].tolist() == rows["shop"].tolist()
    calm, wild = (np.log(one.groupby("shop")["y"].mean()).std() for one in samples)
    assert calm < 0.1 < wild and first.table("shop_sd")["group_prior"].nunique() == 2


BASE = {"n": 20, "predictors": 2}
SITE = {"name": "site", "levels": 4, "sd": 1}


@pytest.mark.parametrize(
    ("data", "coefficients", "message"),
    [
        (BASE | {"predictors": 2_001}, {"*": 1}, "'data.predictors'.*2000"),
        (BASE | {"events_per_variable": 5, "event_fraction": 0.5}, {"*": 1}, "'data.n' does not go with events_per"),
        ({"predictors": 2, "events_per_variable": 5}, {"*": 1}, "'data.event_fraction' is missing"),
        ({"predictors": 2_000, "events_per_variable": 50, "event_fraction": 0.01}, {"*": 1}, "limited to"),
        (BASE | {"event_fraction": 0.2}, {"Intercept": 0, "*": 1}, "solves for the intercept"),
        (BASE | {"event_fraction": 0.2, "intercept": False}, {"*": 1}, "solves for the intercept"),
        (BASE | {"auc": 0.8}, {"*": 0}, "they are all zero"),
        (BASE | {"auc": 75}, {}, "'data.auc'"),
        (BASE | {"auc": 0.8, "family": "poisson"}, {}, "'data.auc' does not go with the poisson"),
        ({"n": 9, "covariates": [{"groups": ["a", "b"]}], "auc": 0.9, "event_fraction": 0.1}, {}, "no multiple"),
        (BASE | {"auc": 0.55, "group_effects": [SITE]}, {}, "group effects give 0.7"),
        (BASE | {"correlation_structure": "ar1"}, {"*": 1}, "'data.correlation' is missing"),
        (BASE | {"predictors": 5, "correlation": -0.3}, {"*": 1}, "positive-definite"),
        (BASE, {"*": {"distribution": "sparse", "nonzero": 3}}, "only 2 slopes"),
        (BASE, {"x1": {"distribution": "sparse"}, "*": 0}, 'as "\\*"'),
        (BASE | {"family": "negbin"}, {"*": 1}, "'data.alpha' is missing"),
        (BASE | {"sigma": 1}, {"*": 1}, "'data.sigma' does not go with the binomial"),
        (BASE | {"family": "zip", "zero_share": 1}, {"*": 1}, "between 0 and 1"),
        (BASE | {"family": "betabinomial", "precision": 3}, {"*": 1}, "'data.trials' must be above 1"),
        (BASE | {"group_effects": [SITE]}, {"*": 1}, "add groups = false"),
        (BASE | {"group_effects": [{"name": "site", "sd": 1}]}, {"*": 1}, "levels' is missing"),
        (BASE | {"group_effects": [SITE | {"slope": "x7"}]}, {"*": 1}, "Unknown slope 'x7'"),
        ({"file": FILE, "formula": "~ t + (1|a)"}, {"*": 1}, r"no true sd for \(1\|a\)"),
        (BASE | {"folds": 5}, {"*": 1}, "give data.files"),
    ],
)
def test_a_design_that_cannot_be_made_is_refused_with_its_key(data, coefficients, message):
    with pytest.raises(pz.InputError, match=message):
        study_of(data, coefficients)


def test_a_generator_that_draws_its_own_truth_cannot_give_test_rows():
    def own(rng, scenario):
        return generator(rng, scenario | {"x1": rng.normal()})

    with pytest.raises(pz.InputError, match="gave other true coefficients"):
        run({"n": 20, "predictors": 1, "generator": own, "test_rows": 20}, {})
