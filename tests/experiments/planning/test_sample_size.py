"""The size of a test."""

import json

import numpy as np
import pytest
from scipy import special, stats
from statsmodels.stats.power import NormalIndPower
from support import reference

import priorzoo as pz


@pytest.mark.parametrize("prior", [None, "flat", "normal(variance=100)"])
@pytest.mark.parametrize("case", ["0.05 to 0.06", "0.2 to 0.3"])
def test_under_a_weak_prior_the_size_is_rs(case, prior):
    baseline, wanted = map(float, case.split(" to "))
    size = reference("r_values")["sample_size"][case]
    assert pz.plan(baseline, lift=wanted - baseline, prior=prior).size == pytest.approx(size, rel=0.05)
    assert pz.plan(baseline, size=round(size), prior=prior).lift == pytest.approx(wanted - baseline, rel=0.05)


def test_the_size_for_a_mean_is_that_of_statsmodels():
    plan = pz.plan(2.0, 0.25, sd=15, power=0.9, level=0.99, prior="flat")
    assert plan.size == pytest.approx(NormalIndPower().solve_power(0.5 / 15, alpha=0.01, power=0.9), rel=0.005)


@pytest.mark.parametrize(("arms", "lift", "scale"), [(2, 0.2, 0.08), (2, -0.2, 10), (4, 0.3, 10), (3, 0.3, 0.15)])
def test_simulated_tests_of_that_size_have_that_power(arms, lift, scale):
    plan, rng, tests = pz.plan(0.1, lift, arms=arms, prior=f"normal(scale={scale})"), np.random.default_rng(0), 1_500
    rates, contrasts, wins = 0.1 * (1 + lift * (np.arange(arms) == 1)), np.eye(arms)[1:] - np.eye(arms)[0], 0
    for seen in rng.binomial(plan.size, rates, (tests, arms)):
        # At these sizes, the posterior of the log odds is normal.
        information = seen * (1 - seen / plan.size)
        covariance = np.linalg.inv(np.diag(information) + contrasts.T @ contrasts / scale**2)
        draws = rng.multivariate_normal(covariance @ (information * special.logit(seen / plan.size)), covariance, 2_000)
        wins += ((np.sign(lift) * draws).argmax(axis=1) == 1).mean() >= 0.975
    assert abs(wins / tests - 0.8) < 4 * np.sqrt(0.16 / tests)


def test_a_hopeful_prior_needs_fewer_rows_and_a_sceptical_one_more():
    hopeful, open_minded, doubtful = (
        pz.plan(0.05, 0.2, plausible_lift=lifts).size for lifts in ((-0.05, 0.4), None, (-0.1, 0.1))
    )
    assert hopeful < open_minded < doubtful


def test_the_curve_is_the_normal_one_and_is_drawn():
    plan = pz.plan(0.3, 0.05, prior="flat")
    curve = plan.curve()
    np.testing.assert_allclose(
        curve["power"], stats.norm.cdf(2.8016 * np.sqrt(curve["size"] / plan.size) - 1.96), atol=1e-3
    )
    np.testing.assert_allclose(pz.plot(plan).axes[0].lines[0].get_xydata(), curve)
    assert pz.plan(0.3, size=plan.size, goal="min").lift == pytest.approx(-0.015, rel=0.03)


@pytest.mark.parametrize(
    ("size", "arms", "per_day", "days", "sentences"),
    [
        (7_000, 2, 1_000, 14, "14 days at 1,000 contacts a day."),
        (7_001, 2, 1_000, 15, "15 days at 1,000 contacts a day. Weekdays differ, so run it for whole weeks: 21 days."),
        (7_000, 3, 1_000, 21, "21 days at 1,000 contacts a day."),
        (100, 2, 5_000, 1, "1 day at 5,000 contacts a day. Weekdays differ, so run it for whole weeks: 7 days."),
        (21, 2, 1.4, 30, "30 days at 1.4 contacts a day. Weekdays differ, so run it for whole weeks: 35 days."),
    ],
)
def test_the_days_are_rounded_up_and_whole_weeks_are_advised(size, arms, per_day, days, sentences):
    timed, untimed = (pz.plan(0.05, 0.2, size=size, arms=arms, per_day=given) for given in (per_day, None))
    assert (timed.days, untimed.days) == (days, None)
    first, *rest = untimed.describe()
    assert timed.describe() == [f"{first} That takes {sentences}", *rest]


@pytest.mark.parametrize(("arms", "per_day", "size"), [(2, 2_000, 14_000), (3, 2_000, 9_333), (3, 1, 4)])
def test_days_are_another_way_to_give_the_size(arms, per_day, size):
    plan = pz.plan(0.05, days=14, per_day=per_day, arms=arms, sd=0.01)
    assert (plan.size, plan.days) == (size, 14)
    assert plan.lift == pz.plan(0.05, size=size, arms=arms, sd=0.01).lift


def test_the_curve_and_its_plot_show_the_days():
    plan = pz.plan(0.05, 0.2, size=5_000, arms=3, per_day=1_000)
    assert plan.curve()["days"].tolist()[:4] == [2, 3, 5, 6]  # For 1,500, 3,000, 4,500 and 6,000 contacts.
    figure = pz.plot(plan)
    figure.draw_without_rendering()
    rows = figure.axes[0]
    (days,) = rows.child_axes
    assert days.transData.transform((15, 0))[0] == pytest.approx(rows.transData.transform((5_000, 0))[0])
    assert rows.lines[1].get_label() == "5,000 rows an arm, in 15 days"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"baseline": 5}, "such as 0.05 for 5%"),
        ({"relative_lift": 20}, "20% is written 0.2"),
        ({"goal": "min"}, "makes the offer worse"),
        ({"relative_lift": -0.2, "goal": "max"}, "makes the offer worse"),
        ({"relative_lift": 0}, "must change it"),
        ({"relative_lift": None}, "Give the lift worth finding"),
        ({"lift": 0.01}, "not both"),
        ({"power": 80}, "such as 0.8"),
        ({"arms": 1}, "from 2 to 50"),
        ({"plausible_lift": (0.1, 0.3)}, "prior alone"),
        ({"plausible_lift": (0, 0.3)}, "prior alone"),
        ({"prior": "normal(loc=-0.5, scale=1e-9)"}, "too narrow"),
        ({"prior": "genkin_normal"}, "depends on data"),
        ({"relative_lift": None, "size": 2}, "no lift would be found"),
        ({"days": 14}, "days= needs per_day="),
        ({"days": 14, "per_day": 100, "size": 700}, "size= or days=, not both"),
        ({"days": 0, "per_day": 100}, "days must be a whole number from 1"),
        ({"days": 1.5, "per_day": 100}, "days must be a whole number"),
        ({"days": 1, "per_day": 2, "arms": 3}, "fewer contacts than the 3 arms need"),
        ({"days": 30, "per_day": 1e12}, "Lower days="),
        ({"relative_lift": None, "days": 2, "per_day": 2}, "Raise days="),
        ({"relative_lift": None, "per_day": 100}, "Give the lift worth finding"),
        *(({"per_day": bad}, "contacts that arrive each day") for bad in (0, -5, np.nan, np.inf, True)),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(pz.InputError, match=message):
        pz.plan(**{"baseline": 0.05, "relative_lift": 0.2} | arguments)


def test_the_command(cli):
    command, size = ["plan", "--baseline", 0.05, "--relative-lift", 0.2, "--arms", 3], pz.plan(0.05, 0.2, arms=3).size
    assert cli(*command).out.startswith(f"With {size:,} rows an arm")
    assert json.loads(cli(*command, "--format", "json").out)["size"] == size


def test_the_command_in_days(cli):
    command = ["plan", "--baseline", 0.05, "--days", 14, "--per-day", 2_000]
    assert ["14,000", "14", "80%"] in [line.split() for line in cli(*command).out.splitlines()]
    found = json.loads(cli(*command, "--format", "json").out)
    assert (found["size"], found["days"], found["curve"][-1]["days"]) == (14_000, 14, 42)
    assert json.loads(cli(*command[:3], "--size", 5_000, "--format", "json").out)["days"] is None
    assert "--days needs --per-day" in cli(*command[:5]).err


def test_the_command_refuses_a_format_before_it_plans(cli):
    assert "jsno" in cli("plan", "--baseline", 0.05, "--format", "jsno").err
