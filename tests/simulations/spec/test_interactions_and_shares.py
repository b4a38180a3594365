"""Interactions and unequal arms in a campaign's samples."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from sklearn.metrics import roc_auc_score
from support import study_of

import priorzoo as pz

ARMS = {"groups": ["control", "treated"]}
DOSES = {"groups": ["none", "low", "high"]}


def test_an_interaction_is_the_product_that_a_formula_makes():
    coefficients = {"*": 0.3, "x1:x2": 0.5, "high:x1": -0.4, "treated:low": 0.6}
    spec = {
        "data": {"n": 6_000, "covariates": [ARMS, DOSES], "predictors": 2, "correlation": 0.5},
        "coefficients": coefficients,
        "estimators": [{"method": "mle"}],
    }
    campaign = pz.simulate(spec, replicates=1, progress=False)
    sample = campaign.sample(0, 0)
    formula = "y ~ treated + low + high + x1 + x2 + x1:x2 + high:x1 + treated:low"
    expected = pz.fit(formula, sample.filter(regex="^[^:]+$"), method="mle").summary()
    truth = [0.3] * 6 + [0.5, -0.4, 0.6]
    assert list(sample.attrs["truth"].values()) == truth
    assert (abs(expected["estimate"] - truth) < 4 * expected["sd"]).all()
    np.testing.assert_allclose(campaign.dataset()["estimate"][0, 0, 0], expected["estimate"], atol=1e-6)
    replayed = campaign.fit(0, 0, "mle").summary()
    assert list(replayed.index) == campaign.terms
    np.testing.assert_allclose(replayed["estimate"], expected["estimate"], atol=1e-6)


def test_an_interaction_is_swept_and_needs_its_predictors():
    made = study_of({"predictors": [1, 2], "events_per_variable": 5, "event_fraction": 0.5}, {"*": 1, "x1:x2": [0, 2]})
    assert [one.factors["n"] for one in made.scenarios] == [10, 10, 30, 30]
    assert made.scenario_terms[1] == ("Intercept", "x1") and made.sample(3, 0)[1][1:].tolist() == [1, 1, 2]


@pytest.mark.parametrize(("n", "counts"), [(90, [30, 60]), (100, [33, 67]), (2, [1, 1])])
def test_arms_have_their_shares(n, counts):
    design = study_of({"n": n, "covariates": [ARMS | {"shares": [1, 2]}]}, {"*": 0}).sample(0, 0)[0]
    assert np.bincount(design.x[:, 1].astype(int)).tolist() == counts


def test_shares_are_swept_and_crossed():
    covariates = [ARMS | {"shares": [[1, 1], [0.25, 0.75]]}, DOSES | {"shares": [3, 2, 1]}]
    made = study_of({"n": 48, "covariates": covariates, "test_rows": 240}, {"*": 0})
    assert [one.factors["treated_shares"] for one in made.scenarios] == ["1:1", "0.25:0.75"]
    design, truth = made.sample(1, 0)
    for rows, copies in ((design, 2), (made.test_rows(1, 0, truth)[0], 10)):
        cells = pd.crosstab(rows.x[:, 1], rows.x[:, 2] + 2 * rows.x[:, 3])
        np.testing.assert_array_equal(cells, copies * np.outer([1, 3], [3, 2, 1]))


def test_only_unequal_shares_make_another_campaign():
    shares = ({}, {"shares": [2, 2]}, {"shares": [1, 2]}, {"shares": [2, 4]}, {"shares": [2, 1]})
    found = [study_of({"n": 9, "covariates": [ARMS | one]}, {"*": 0}).fingerprint for one in shares]
    assert pd.factorize(np.array(found))[0].tolist() == [0, 0, 1, 1, 2]


def test_the_event_fraction_weighs_each_cell_by_its_share():
    data = {"n": 60, "covariates": [ARMS | {"shares": [1, 4]}, DOSES], "event_fraction": 0.3}
    truth = study_of(data, {"treated": 2, "low": 1, "high": -1, "treated:high": -3}).sample(0, 0)[1]
    cells = np.array([[0, 1, -1], [2, 3, -2]])
    expected = optimize.brentq(lambda a: [0.2, 0.8] @ special.expit(a + cells).mean(axis=1) - 0.3, -9, 9)
    assert truth[0] == pytest.approx(expected, abs=1e-8)


def test_the_targets_hold_with_interactions_shares_and_correlation():
    covariates = [{"name": "a", "distribution": "normal", "mean": 1}, ARMS | {"shares": [1, 3]}]
    data = {"n": 200_000, "covariates": covariates, "predictors": 2, "correlation": 0.5}
    coefficients = {"*": 0.3, "a:x1": 1, "treated:x1": -2}
    design, truth = study_of(data | {"event_fraction": 0.2, "auc": 0.75}, coefficients).sample(0, 0)
    assert abs(design.y.mean() - 0.2) < 4 * stats.sem(design.y)
    # The standard error of an AUC is at most sqrt(A (1 - A) / events).
    assert abs(roc_auc_score(design.y, design.x @ truth) - 0.75) < 4 * np.sqrt(0.1875 / 40_000)


BASE = {"n": 20, "predictors": 2, "covariates": [DOSES | {"name": "dose"}]}


@pytest.mark.parametrize(
    ("data", "coefficients", "message"),
    [
        (BASE, {"x1:x3": 1}, "'coefficients.x1:x3': Unknown term 'x3'"),
        (BASE, {"x1:x1": 1}, "'coefficients.x1:x1'.*twice"),
        (BASE, {"x1:x2": 1, "x2:x1": 1}, "'coefficients.x2:x1'.*same interaction as x1:x2"),
        (BASE, {"Intercept:x1": 1}, "Unknown term 'Intercept'"),
        (BASE, {"none:x1": 1}, "'coefficients.none:x1'.*each of low"),
        (BASE, {"dose:x1": 1}, "'coefficients.dose:x1'.*each of low"),
        (BASE, {"low:high": 1}, "'coefficients.low:high'.*always 0"),
        ({"file": {"a": [1, 2, 4], "b": [3, 1, 2]}, "formula": "~ a + b"}, {"a:b": 1}, "written in data.formula"),
        (BASE | {"covariates": [DOSES | {"shares": [1, 2]}]}, {}, r"\[1\].shares' must give 3 numbers"),
        (BASE | {"covariates": [ARMS | {"shares": [1, 0]}]}, {}, r"covariates\[1\].shares"),
        (BASE | {"covariates": [ARMS | {"shares": [1, 99]}]}, {}, r"\[1\]'.*leave control none of the 20 rows"),
        (BASE | {"covariates": [{"name": "a", "distribution": "normal", "shares": [1, 2]}]}, {}, "goes with groups"),
    ],
)
def test_a_mistake_is_refused_with_its_key(data, coefficients, message):
    with pytest.raises(pz.InputError, match=message):
        study_of(data, {"*": 0} | coefficients)
