"""Ordinary exports, read with the defaults, whose plain reading names the wrong winner. All are synthetic."""

import re

import numpy as np
import pandas as pd
import pytest

import priorzoo as pz


def experiment(*arguments, **options):
    return pz.experiment(*arguments, seed=1, **options)


@pytest.fixture
def days():
    """The new arm has three times the visitors, and a fifth less from each."""
    visitors = np.tile([1_000, 3_000], 14)
    orders = np.random.default_rng(0).binomial(visitors, np.tile([0.05, 0.04], 14))
    return pd.DataFrame({"arm": ["control", "new"] * 14, "visitors": visitors, "revenue": 49.9 * orders})


def test_daily_revenue_is_divided_by_its_visitors(days):
    test, sums = experiment(days, "revenue", "arm"), days.groupby("arm").sum()
    np.testing.assert_allclose(test.arms()["observed"], sums["revenue"] / sums["visitors"])
    assert test.winner == "control" and "a total over 'visitors'" in " ".join(test.warnings)


def test_a_size_with_an_unknown_name_is_asked_about(days):
    days = days.rename(columns={"visitors": "footfall"})
    test = experiment(days, "revenue", "arm")
    assert test.status == "blocked" and 'exposure="footfall"' in test.warnings[0]
    assert experiment(days, "revenue", "arm", exposure="footfall").winner == "control"


def ramped(effect):
    """Halfway, the new arm's share goes from a fifth to four fifths, and everyone's rate triples."""
    rng = np.random.default_rng(0)
    day = rng.integers(1, 15, 40_000)
    new = rng.random(len(day)) < np.where(day > 7, 0.8, 0.2)
    bought = rng.random(len(day)) < np.where(day > 7, 0.12, 0.04) * np.where(new, effect, 1)
    return pd.DataFrame({"day": day, "arm": np.where(new, "new", "control"), "bought": bought})


@pytest.mark.parametrize("written", ["{}", "2025-03-{:02}", "2025-03-{:02} 10:30"])
def test_a_split_that_changed_and_turns_the_answer_round_is_blocked_until_it_is_allowed_for(written):
    data = ramped(0.7)
    data = data if written == "{}" else data.assign(sent_on=data.pop("day").map(written.format))
    name = "day" if "day" in data else "sent_on"
    blocked = experiment(data, "bought", "arm")
    assert blocked.winner is None and blocked.warnings[0].code == "confounded_split"
    assert re.search(rf"change with '{name}'.*pooled, new wins.*within each '{name}', control wins", blocked.verdict())
    test = experiment(data, "bought", "arm", covariates=[name])
    assert test.winner == "control" and test.arms().loc["new", "relative_lift"] == pytest.approx(-0.3, abs=4 * 0.03)


def test_a_split_that_changed_is_warned_of_and_a_steady_one_is_not():
    data = ramped(1.5)
    assert "shares change with 'day'" in " ".join(experiment(data, "bought", "arm").warnings)
    assert not experiment(data.assign(day=data["day"].to_numpy()[::-1]), "bought", "arm").warnings


def test_days_that_swing_together_are_paired():
    rng = np.random.default_rng(0)
    rates = 0.04 * np.outer(rng.lognormal(0, 0.4, 20), [1, 1.1]).ravel()
    dates = np.repeat([f"2025-03-{day:02}" for day in range(1, 21)], 2)
    data = {"date": dates, "arm": ["control", "B"] * 20, "sent": [10_000] * 40, "clicks": rng.binomial(10_000, rates)}
    assert experiment(data, "clicks", "arm").winner == "B"
    assert experiment(data, "clicks", "arm", time="none").winner is None
    assert experiment(data, "clicks", "arm", covariates=["date"]).winner == "B"


@pytest.mark.parametrize(("name", "yes", "no"), [("revenue", 49.5, 0.0), ("bought", "Y", "N"), ("bought", 1.0, 0.0)])
def test_blanks_for_those_who_did_nothing_give_the_answer_of_zeros(name, yes, no):
    rng, arm = np.random.default_rng(0), np.resize(["control", "new"], 2_000)
    did = rng.random(2_000) < np.where(arm == "new", 0.05, 0.12)
    answers = pd.Series([yes] * 2_000) if name == "bought" else pd.Series(yes * rng.lognormal(0, 0.5, 2_000))
    blank, full = (experiment({"arm": arm, name: answers.where(did, fill)}, name, "arm") for fill in (None, no))
    pd.testing.assert_frame_equal(blank.arms(), full.arms())
    assert blank.winner == "control" and "is blank on" in blank.warnings[0]


def test_blank_ratings_are_left_out_with_a_question():
    ratings = np.random.default_rng(0).choice([1, 2, 3, 4, 5, np.nan], 300)
    test = experiment({"arm": ["control", "new"] * 150, "stars": ratings}, "stars", "arm")
    assert test.arms()["n"].sum() == np.isfinite(ratings).sum() and "If a blank means 0" in " ".join(test.warnings)


def test_totals_of_0_and_1_keep_their_trials():
    arms = experiment({"arm": ["control", "B"], "sent": [400, 400], "clicks": [0, 1]}, "clicks", "arm").arms()
    assert arms["observed"].tolist() == [0, 1 / 400]


def test_segments_that_cancel_out_lead_the_verdict():
    data = {"arm": ["status quo", "call"] * 2, "age": ["old", "old", "young", "young"], "sent": [4_000] * 4}
    test = experiment(data | {"clicks": [200, 400, 400, 200]}, "clicks", "arm", segments=["age"])
    assert test.winner is None and test.arms().index[0] == "status quo"
    assert test.verdict().startswith("The best arm depends on the segment. Choose call where age = old; status quo")


def test_one_blank_day_keeps_the_visitors(days):
    days.loc[3, "revenue"] = np.nan
    assert experiment(days, "revenue", "arm").winner == "control"


def test_only_a_time_is_taken_for_one():
    data = ramped(0.7).rename(columns={"bought": "bought first week"})
    assert "change with 'day'" in experiment(data, "bought first week", "arm").verdict()
    data = data.rename(columns={"day": "orders_last_month"})
    assert (
        "orders_last_month"
        in experiment(data, "bought first week", "arm", covariates=["orders_last_month"]).fit.summary().index
    )


def test_blanks_beside_two_coded_answers_are_left_out():
    answers = np.random.default_rng(0).choice([1, 2, np.nan], 300)
    test = experiment({"arm": ["control", "new"] * 150, "said": answers}, "said", "arm", success=1)
    assert test.arms()["n"].sum() == np.isfinite(answers).sum()


def test_a_relative_lift_from_a_few_events_is_left_out_of_the_verdict():
    few, many = (
        experiment({"arm": ["control", "B"], "sent": [4_000] * 2, "clicks": clicks}, "clicks", "arm").verdict()
        for clicks in ([2, 11], [200, 300])
    )
    assert ", or +" in many and ", or +" not in few
