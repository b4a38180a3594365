import json

import numpy as np
import pandas as pd
import pytest

import priorzoo as pz

pytestmark = pytest.mark.filterwarnings("ignore::priorzoo.PriorzooWarning")
BOUNDS = ["lift_lower", "lift_upper"]


def look(data=None, *columns, **arguments):
    return pz.experiment(data, *columns, **{"sequential": True, "seed": 1, "draws": 500} | arguments)


def daily(days, rates, users=500):
    table = pd.DataFrame(
        {"day": np.repeat(np.arange(1, days + 1), 2), "arm": ["control", "new"] * days, "users": users}
    )
    return table.assign(orders=np.random.default_rng(0).binomial(users, np.tile(rates, days)))


def test_a_lead_that_wins_at_one_look_must_go_on():
    arms = {"control": (250, 5000), "new": (305, 5000)}
    once, test = look(arms=arms, sequential=False), look(arms=arms)
    assert (once.winner, once.decision) == ("new", None)
    assert (test.status, test.winner, test.decision) == ("undecided", None, "continue")
    assert test.verdict().startswith("Go on") and "more contacts" in test.verdict() and "cauchy" in test.verdict()
    assert test.arms().loc["new", "lift_lower"] < 0 < once.arms().loc["new", "lift_lower"]
    assert test.priors()["winner"].isna().all() and (test.priors()["lift_lower"] < 0).all()


@pytest.mark.parametrize("prior", [None, "normal(scale=0.3)"])
def test_a_stop_says_once_that_its_lift_is_overstated(prior):
    verdict = look(arms={"control": (200, 5000), "new": (290, 5000)}, prior=prior).verdict()
    assert verdict.startswith("Stop the test, and send new.") and verdict.count("overstated") == 1


def test_an_undecided_verdict_names_the_cost_of_looking_again():
    assert "sequential=True" in look(arms={"A": (250, 5000), "B": (260, 5000)}, sequential=False).verdict()


@pytest.mark.parametrize(("conversions", "winner"), [(826, None), (828, "new")])
def test_the_winner_comes_where_the_bayes_factor_passes_twenty(conversions, winner):
    lift = np.log(conversions / (14_000 - conversions) * 13_292 / 708)
    variance = 1 / 708 + 1 / 13_292 + 1 / conversions + 1 / (14_000 - conversions)
    factor = np.exp(lift**2 / 2 * (1 / variance - 1 / (variance + 0.09))) / np.sqrt(1 + 0.09 / variance)
    assert (factor > 20) == (winner is not None)
    assert (
        look(arms={"control": (708, 14_000), "new": (conversions, 14_000)}, prior="normal(scale=0.3)").winner == winner
    )


def test_it_stops_once_the_smallest_lift_that_matters_is_ruled_out():
    arms = {"control": (20_000, 500_000), "new": (20_050, 500_000)}
    test = look(arms=arms, min_lift=0.05)
    assert (test.status, test.decision) == ("undecided", "stop")
    assert "too small to matter. Keep control" in test.verdict() and "by 5% or more" in test.verdict()
    assert 0.01 < test.arms().loc["new", "relative_lift_upper"] < 0.05
    assert look(arms=arms).decision == "continue"


def test_a_winner_must_beat_every_arm_and_two_good_ones_end_the_test():
    arms = {"control": (16_000, 500_000), "B": (20_000, 500_000), "C": (20_050, 500_000)}
    test = look(arms=arms)
    assert test.decision == "continue" and "B, C are clearly better than control" in test.verdict()
    assert "Send C, which is clearly better" in look(arms=arms, min_lift=0.1).verdict()


def test_a_strong_prior_names_no_winner_against_the_data():
    arms, prior = {"control": (250, 5000), "new": (240, 5000)}, "normal(loc=0.3, scale=0.02)"
    assert look(arms=arms, prior=prior, sequential=False).winner == "new"
    assert look(arms=arms, prior=prior).winner is None


@pytest.mark.parametrize("days", [1, 2, 3, 10, 25])
@pytest.mark.parametrize("is_running", [False, True])
def test_the_lift_so_far_has_the_bounds_that_each_look_gave(days, is_running):
    table = daily(25, [0.05, 0.06])
    if is_running:
        table[["users", "orders"]] = table.groupby("arm")[["users", "orders"]].cumsum()
    whole, then = (look(rows, "orders", "arm", cumulative=is_running) for rows in (table, table[: 2 * days]))
    so_far = whole.over_time()[["so_far_lower", "so_far_upper"]].iloc[days - 1]
    assert so_far.tolist() == pytest.approx(then.arms().loc["new", BOUNDS].tolist())


def test_the_time_left_is_in_days_even_where_reports_are_weekly():
    table = pd.DataFrame({"day": [7, 7, 14, 14], "arm": ["control", "new"] * 2, "users": [3500, 3500, 7000, 7000]})
    table["orders"] = [175, 210, 350, 400]
    in_days, in_units = (look(rows, "orders", "arm", cumulative=len(rows) > 2).verdict() for rows in (table, table[2:]))
    days, contacts = (float(text.split("take about ")[1].split()[0].replace(",", "")) for text in (in_days, in_units))
    assert "more days" in in_days and days == pytest.approx(contacts / 1000, rel=0.1)


def test_two_days_of_revenue_give_no_bounds_and_still_plot():
    table = daily(2, [0.05, 0.2]).assign(revenue=[1210.5, 5030.2, 1333.1, 5100.9]).drop(columns="orders")
    test = look(table, "revenue", "arm")
    assert test.decision == "continue" and test.arms().loc["new", BOUNDS].tolist() == [-np.inf, np.inf]
    assert "too few units for an interval" in test.verdict()
    assert np.isfinite(pz.plot(test, "over_time").axes[0].get_ylim()).all()


def test_the_first_of_daily_totals_decides_nothing_unless_it_is_the_whole_test():
    table = daily(1, [0.05, 0.2])
    test = look(table, "orders", "arm")
    assert test.decision == "continue" and 'time="none"' in test.verdict()
    assert look(table, "orders", "arm", time="none").winner == "new"
    assert look(table, "orders", "arm", cumulative=True).winner == "new"
    assert look(table.assign(day=14), "orders", "arm").winner == "new"
    assert look(table.assign(day="2025-03-03"), "orders", "arm").winner is None


def test_a_guardrail_follows_the_same_rule():
    table = pd.DataFrame({"arm": ["control", "new"], "users": 5000, "orders": [200, 320], "returns": [100, 138]})
    arguments = {"trials": "users", "guardrails": {"returns": "min"}}
    assert look(table, "orders", "arm", **arguments, sequential=False).status == "blocked"
    assert look(table, "orders", "arm", **arguments).winner == "new"
    broken = look(table.assign(returns=[100, 200]), "orders", "arm", **arguments)
    assert (broken.status, broken.decision) == ("blocked", None)


def test_a_segment_has_wider_bounds_than_it_would_alone():
    shop = pz.example("shop")
    within = look(shop, "bought", "offer", segments=["customer"]).segments().loc["customer = new", BOUNDS].iloc[1:]
    alone = look(shop[shop["customer"] == "new"], "bought", "offer").arms()[BOUNDS].iloc[1:]
    ratios = np.diff(within) / np.diff(alone)
    assert ((ratios > 1.05) & (ratios < 1.3)).all()


def test_totals_are_compared_within_their_covariate():
    table = pd.DataFrame({"device": ["phone", "phone", "desk", "desk"], "arm": ["control", "new"] * 2})
    table = table.assign(users=[9000, 1000, 1000, 9000], orders=[180, 20, 100, 900])
    test = look(table, "orders", "arm", trials="users", covariates=["device"])
    lower, upper = test.arms().loc["new", BOUNDS]
    assert test.winner is None and lower == pytest.approx(-upper) and upper < 0.03


def test_a_borderline_split_does_not_block_a_test_that_is_read_daily():
    arms, split = {"A": (250, 5000), "B": (260, 5350)}, {"A": 1, "B": 1}
    assert look(arms=arms, split=split, sequential=False).status == "blocked"
    assert look(arms=arms, split=split).status == "undecided"
    assert look(arms=arms | {"B": (260, 5600)}, split=split).status == "blocked"


def test_another_reading_can_block_a_stop_for_too_small_a_lift():
    table = pd.DataFrame({"arm": ["control", "new"], "users": 500_000, "churned": [20_000, 20_500]})
    assert look(table, "churned", "arm", min_lift=0.02, goal="min").decision == "stop"
    assert look(table, "churned", "arm", min_lift=0.02).warnings[0].code == "ambiguous_goal"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prior": "flat"}, "no proper density.*or leave it out"),
        ({"min_lift": 5}, "between 0 and 1"),
        ({"min_lift": 0.05, "sequential": False}, "sequential=True"),
    ],
)
def test_what_a_sequential_test_cannot_take_is_refused(arguments, message):
    with pytest.raises(pz.InputError, match=message):
        look(arms={"A": (250, 5000), "B": (260, 5000)}, **arguments)


def test_the_command_prints_the_decision(cli):
    arms = "--arm", "A=20000/500000", "--arm", "B=20050/500000"
    printed = json.loads(cli("experiment", *arms, "--sequential", "--min-lift", "0.05", "--format", "json").out)
    assert (printed["status"], printed["decision"]) == ("undecided", "stop") and "--min-lift" in printed["verdict"]
