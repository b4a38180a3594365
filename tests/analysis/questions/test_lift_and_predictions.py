import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import INPUTS, reference

import priorzoo as pz

INSURANCE = pz.example("insurance")
FORMULA = "quoted ~ incentive + zone + product + years"


@pytest.fixture(scope="module")
def fit():
    return pz.fit(FORMULA, INSURANCE, seed=1)


@pytest.mark.parametrize("case", ["hillstrom_visit", "hillstrom_conversion"])
def test_average_lift_matches_r(shared_data, case):
    expected = reference("marketing")[case]
    table = pz.read_table(shared_data("hillstrom.csv"))
    classical, bayesian = (
        pz.fit(expected["formula"], table, method=method, seed=1).lift("segment", "No E-Mail")
        for method in ("mle", "slice")
    )
    for level, values in expected["average_predicted_probability"].items():
        assert classical.loc[level, "mean"] == pytest.approx(values["estimate"], rel=1e-5)
        # The posterior differs from the MLE by the prior's pull, which is small beside the standard error.
        assert bayesian.loc[level, "mean"] == pytest.approx(values["estimate"], abs=0.15 * values["se"])
        if level != "No E-Mail":
            assert classical.loc[level, "lift"] == pytest.approx(values["difference_from_no_email"], rel=1e-5)
            assert bayesian.loc[level, "lift"] == pytest.approx(
                values["difference_from_no_email"], abs=0.15 * values["difference_se"]
            )
            assert [classical.loc[level, "lift_sd"], bayesian.loc[level, "lift_sd"]] == pytest.approx(
                [values["difference_se"]] * 2, rel=0.04
            )


def test_lift_matches_the_beta_posteriors_of_a_flat_prior():
    counts = {"offer": ["none", "a", "b"], "sent": [400, 380, 300], "replied": [22, 31, 27]}
    table = pz.fit("replied ~ offer", counts, trials="sent", prior="flat", draws=20_000, seed=1).lift(
        "offer", "none", cost={"a": 0.5, "b": 2}, value=40
    )
    rates = stats.beta.rvs([22, 31, 27], [378, 349, 273], size=(1_000_000, 3), random_state=0)
    gain, effective = rates[:, 1] - rates[:, 0], 30_000
    row = table.loc["a"]
    assert row["lift"] == pytest.approx(31 / 380 - 22 / 400, abs=4 * gain.std() / np.sqrt(effective))
    chances = [(gain > 0).mean(), (rates.argmax(axis=1) == 1).mean(), (40 * gain > 0.5).mean()]
    assert row[["p_beats_control", "p_best", "p_profitable"]].tolist() == pytest.approx(
        chances, abs=4 * 0.5 / np.sqrt(effective)
    )
    assert row["relative_lift"] == pytest.approx(np.median(gain / rates[:, 0]), abs=4 * 0.5 / np.sqrt(effective))
    assert row["profit"] == pytest.approx(40 * row["lift"] - 0.5) and row["cost_per_conversion"] == pytest.approx(
        0.5 / row["lift"]
    )
    assert row["cost_per_conversion_upper"] == np.inf and table["p_best"].sum() == pytest.approx(1)
    assert list(table.index) == ["none", "a", "b"]


def test_segments_average_the_predictions_of_their_own_rows(fit):
    table = fit.lift("incentive", "none", by="zone")
    offer = table.index[1][1]
    for zone, rows in INSURANCE.groupby("zone", observed=True):
        means = [fit.predict(rows.assign(incentive=level))["estimate"].mean() for level in (offer, "none")]
        assert table.loc[(zone, offer), "lift"] == pytest.approx(means[0] - means[1], abs=1e-9)


def test_a_numeric_treatment_and_quarters_of_a_number():
    rng = np.random.default_rng(0)
    data = {
        "mailed": rng.integers(2, size=400),
        "age": rng.uniform(18, 80, 400).round(1),
        "y": rng.integers(2, size=400),
    }
    table = pz.fit("y ~ mailed * age", data, method="mle").lift("mailed", by="age")
    assert len(table) == 10 and list(table.loc["(all)"].index) == ["0", "1"]


def test_predictions_ratios_and_the_grid(fit):
    beta = fit.idata["posterior"]["beta"].stack(sample=("chain", "draw"))
    grid = fit.predict_grid({"years": 1})
    baseline = special.expit(beta.sel(term="Intercept") + beta.sel(term="years"))
    assert len(grid) == 4 * 3 * 2 and grid.index.names == ["incentive", "zone", "product", "years"]
    assert grid.iloc[0][["estimate", "lower", "upper"]].tolist() == pytest.approx(
        [float(baseline.mean()), *np.quantile(baseline, [0.025, 0.975])]
    )
    assert fit.ratios().loc["years", "odds_ratio"] == pytest.approx(float(np.exp(beta.sel(term="years").mean())))


def test_a_count_prediction_scales_with_exposure_and_bounds_a_new_count():
    fit = pz.fit("claims ~ 1", INPUTS / "zero_group.csv", family="poisson", exposure="months", prior="flat", seed=1)
    found = fit.predict({"months": [1, 100]})
    assert found["estimate"].iloc[1] == pytest.approx(100 * found["estimate"].iloc[0])
    assert found.iloc[1][["prediction_lower", "prediction_upper"]].tolist() == pytest.approx(
        stats.nbinom.ppf([0.025, 0.975], 11, 52 / 152), abs=1
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.predict(INSURANCE[:1].assign(zone="moon")), "zone.*moon|moon.*zone"),
        (lambda fit: fit.lift("incentiv"), "Did you mean 'incentive'"),
        (lambda fit: fit.lift("incentive", "nome"), "Did you mean 'none'"),
        (lambda fit: fit.lift("incentive", cost=-1), "from 0 up"),
        (lambda fit: fit.lift("incentive", cost={"none": 0}), "No cost is given"),
        (lambda fit: fit.predict_grid({"year": 1}), "Did you mean 'years'"),
    ],
)
def test_a_bad_question_is_named(fit, ask, message):
    with pytest.raises(pz.InputError, match=message):
        ask(fit)


def test_influence_predicts_the_refit_without_the_row():
    fish = pz.example("fish")
    fit = pz.fit("species ~ log(area)", fish, family="poisson", method="mle")
    top = fit.influence(3).iloc[0]
    refit = pz.fit("species ~ log(area)", fish.drop(index=top.name), family="poisson", method="mle")
    moved = (refit.summary()["estimate"] - fit.summary()["estimate"]) / fit.summary()["sd"]
    assert top["by_sd"] == pytest.approx(moved[top["moves_most"]], rel=0.1)
    pd.testing.assert_series_equal(
        fit.influence(70)["cook"].sort_index(),
        pz.glm("species ~ log(area)", fish, family="poisson").residuals()["cook"],
        rtol=1e-4,
    )


def test_a_prediction_with_no_mean_is_given_by_its_median():
    fit = pz.fit("y ~ x", {"x": [0] * 4 + [1] * 4, "y": [0, 0, 0, 0, 2, 3, 1, 4]}, family="poisson", seed=1)
    table = fit.predict({"x": [1, 2]})
    beta = fit.idata["posterior"]["beta"].values.reshape(-1, 2)
    expected = [np.exp(beta @ [1, 1]).mean(), np.median(np.exp(beta @ [1, 2]))]
    assert table["estimate"].tolist() == pytest.approx(expected) and table["sd"].isna().tolist() == [False, True]
    assert [alert.code for alert in table.attrs["warnings"]] == ["unstable_mean"]
