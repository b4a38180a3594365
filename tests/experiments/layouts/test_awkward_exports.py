"""Synthetic exports that invite a wrong verdict. The expected intervals are those of ratios of totals."""

import pickle
import re

import pandas as pd
import pytest
from support import EXPORTS

import priorzoo as pz

WIDE = {arm: (f"{arm}_conversions", f"{arm}_visitors") for arm in ("control", "test")}


def experiment(file, *arguments, **options):
    return pz.experiment(EXPORTS / f"{file}.csv", *arguments, **{"seed": 1} | options)


def codes(test):
    return [warning.code for warning in test.warnings]


def printed(text):
    """A figure, to within half its last digit."""
    return float(text), 0.5 * 10.0 ** -len(text.partition(".")[2])


RATIOS = [
    ("store_weeks", "sales", "promotion", {}, "-3109 -7027 810", None, "40 stores"),
    ("repeated_users", "clicked", "arm", {}, "-0.047 -0.116 0.022", None, "300 users"),
    ("pending_days", "enrollments", "variant", {}, "-0.029 -0.037 -0.021", "control", "18 days, paired"),
    ("revenue_per_order", "revenue", "arm", {"exposure": "orders"}, "-7.0 -8.3 -5.7", "control", "800 contacts"),
    ("uneven_days", "orders", "variant", {}, "-0.0038 -0.0079 0.0004", None, "28 days, paired"),
    ("skewed_covariate", "spend", "arm", {"covariates": ["pre_spend"]}, "3.5 0.5 6.6", "new", "1,000 contacts"),
    ("unequal_variance", "profit", "arm", {"split": {"control": 9, "new": 1}}, "2.6 -1.6 6.8", None, "1,000 contacts"),
    ("few_days_revenue", "revenue", "campaign", {}, "0.43 0.31 0.55", "Spring offer", "4 days, paired"),
    ("two_prices", "revenue", "arm", {}, "0.08 -0.42 0.58", None, "1,000 contacts"),
    ("users_without_orders", "revenue", "arm", {"exposure": "orders"}, "-2.3 -6.7 2.1", None, "600 contacts"),
    ("funnel_denominator", "orders", "variant", {"trials": "sent"}, "0.0056 0.0046 0.0066", "new", "28 days, paired"),
]


@pytest.mark.parametrize(("file", "response", "treatment", "options", "lift", "winner", "units"), RATIOS)
def test_the_lift_is_that_of_the_units(file, response, treatment, options, lift, winner, units):
    flat, usual = (experiment(file, response, treatment, prior=prior, **options) for prior in ("flat", None))
    figures = ["lift", "lift_lower", "lift_upper"]
    ours, width = flat.arms().iloc[1][figures], flat.arms().iloc[1][figures[1:]].diff().iloc[1]
    for found, (expected, rounding) in zip(ours, map(printed, lift.split()), strict=True):
        assert abs(found - expected) <= rounding + 0.002 * width
    assert (abs(usual.arms().iloc[1][figures] - ours) < 0.025 * width).all()
    assert usual.winner == winner and usual.status == ("winner" if winner else "undecided")
    assert f"the units are {units}." in usual.verdict().splitlines()[0]


@pytest.mark.parametrize(("file", "response", "treatment", "options"), [one[:4] for one in RATIOS])
def test_everything_else_can_be_asked_of_them(file, response, treatment, options):
    test = pickle.loads(pickle.dumps(experiment(file, response, treatment, draws=200, **options)))
    assert test.metrics().loc[response, "lift"].equals(test.arms()["lift"])
    assert test.fit.summary().index[1].startswith(treatment) and len(test.priors()) == 8
    if file != "few_days_revenue":
        assert test.policies().loc["no one", "profit"] == 0


def test_an_event_log_also_gives_the_users_who_clicked():
    test = experiment("event_log", "action", "group", success="click")
    rows = pd.read_csv(EXPORTS / "event_log.csv")
    assert test.arms()["observed"].tolist() == (rows["action"] == "click").groupby(rows["group"]).mean().tolist()
    assert "counted once, the click rate is 33.2% with new, against 28.5% with control" in test.verdict()
    by_user = experiment("event_log", "action", "group", success="click", per="unit")
    assert by_user.winner == "new" and by_user.arms()["units"].sum() == 2_400
    assert by_user.arms().iloc[1][["lift", "lift_lower", "lift_upper"]].tolist() == pytest.approx(
        [0.047, 0.011, 0.084], abs=0.0005 + 4 * 2.7 * 0.019 / 8_000**0.5
    )


def test_users_in_both_arms_are_warned_of():
    (warning,) = experiment("users_in_both_arms", "converted", "group").warnings
    assert warning.startswith("200 of 1,500 users are in both arms") and warning.severity == "caution"


def test_running_totals_are_their_last_rows():
    test = experiment("cumulative_totals", "conversions", "variation")
    assert test.status == "undecided" and test.arms()[["total", "n"]].values.tolist() == [[663, 14_056], [689, 14_126]]
    assert test.over_time()["so_far"].iloc[-1] == pytest.approx(689 / 14_126 - 663 / 14_056)


def test_each_of_asoss_tests_is_its_last_rows(shared_data):
    for _, rows in pd.read_csv(shared_data("asos.csv")).groupby("test"):
        test = pz.experiment(rows, "converted", "arm", seed=1, draws=200)
        last = rows.sort_values("day").groupby("arm").last().loc[test.arms().index]
        if rows["day"].nunique() > 2:
            assert test.status != "blocked" and test.arms()["total"].tolist() == last["converted"].tolist()
        else:
            assert test.winner is None and "If they are running totals" in " ".join(test.warnings)
        assert "covariates" not in " ".join(test.warnings)


def test_the_totals_are_shown():
    assert experiment("uneven_days", "orders", "variant").arms()["total"].tolist() == [2_124, 1_919]
    means = experiment("skewed_covariate", "spend", "arm", covariates=["pre_spend"]).arms()["mean"]
    assert means.round(1).tolist() == [39.3, 42.9]


def test_two_denominators_that_disagree_block_the_verdict_until_one_is_named():
    test = experiment("funnel_denominator", "orders", "variant")
    question, answers = test.warnings[0], test.warnings[0].answers
    assert (test.status, test.winner, question.code) == ("blocked", None, "ambiguous_denominator")
    assert "other priors" not in test.verdict() and "Send" not in test.verdict()
    assert [experiment("funnel_denominator", "orders", "variant", **one.arguments).winner for one in answers] == [
        "new",
        "control",
    ]


@pytest.mark.parametrize(("name", "base"), [("revenue_per_visitor", "visitors"), ("CPC", "clicks"), ("AOV", "orders")])
def test_a_ratio_is_not_divided_again(name, base):
    data = pd.read_csv(EXPORTS / "revenue_per_visitor.csv").set_axis(["date", "variant", base, name], axis=1)
    test = pz.experiment(data, name, "variant", goal="max")
    assert test.winner == "control" and test.arms()["observed"].round(2).tolist() == [2.40, 2.01]


def test_an_average_of_no_telling_name_is_asked_about():
    data = pd.read_csv(EXPORTS / "revenue_per_visitor.csv").rename(columns={"revenue_per_visitor": "yield"})
    assert codes(pz.experiment(data, "yield", "variant"))[0] == "ambiguous_average"
    assert pz.experiment(data, "yield", "variant", kind="averages").winner == "control"


def test_a_harm_has_no_winner_until_the_goal_is_given():
    test = experiment("guardrail", "unsubscribed", "email")
    assert test.status == "blocked" and codes(test)[0] == "ambiguous_goal"
    winners = [experiment("guardrail", "unsubscribed", "email", goal=goal).winner for goal in ("min", "max")]
    assert winners == ["control", "urgent"]


def test_an_offer_that_breaks_a_guardrail_is_not_sent():
    test = experiment("guardrail", "bought", "email", guardrails={"unsubscribed": "min"})
    assert (test.status, test.winner) == ("blocked", None) and test.verdict().startswith("Do not send urgent.")
    table = test.metrics().xs("urgent", level="treatment")
    assert table["breach"].tolist() == [False, True] and table["observed"].tolist() == [371 / 7_000, 133 / 7_000]
    chosen = test.target({"sent": [100]}, value=10)
    assert chosen["send"].tolist() == ["control"] and "breaks a guardrail" in chosen.attrs["warnings"][0]
    assert experiment("guardrail", "bought", "email", guardrails={"unsubscribed": "max"}).winner == "urgent"


def test_a_lift_that_has_gone_is_told_of():
    test = experiment("fading_effect", "orders", "variant")
    assert re.search(
        r"has gone: \+1\.09 percentage points in the first 14 days, and -0\.06 in the last", test.verdict()
    )
    days = pd.read_csv(EXPORTS / "fading_effect.csv").pivot(index="date", columns="variant")
    for name, sums in (("lift", days), ("so_far", days.cumsum())):
        rates = sums["orders"] / sums["visitors"]
        assert test.over_time()[name].tolist() == pytest.approx((rates["new"] - rates["control"]).tolist())


@pytest.mark.parametrize("options", [{"arms": WIDE}, {"response": "conversions"}])
def test_a_column_for_each_arm(options):
    test = experiment("wide", **options)
    assert test.arms()[["total", "n"]].values.tolist() == [[685, 13_959], [873, 14_236]] and test.winner == "test"


def test_a_rate_beside_its_base_is_a_total():
    assert experiment("rates_only", "Open rate", "Variant").arms()["total"].tolist() == [1_070, 1_205]


@pytest.mark.parametrize("kind", ["binary", None])
def test_a_time_is_a_yes_and_a_blank_a_no(kind):
    test = experiment("timestamp_or_blank", "clicked_at", "group", kind=kind)
    assert test.arms()["observed"].round(3).tolist() == [0.369, 0.311]
