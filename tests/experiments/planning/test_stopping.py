"""The length and power of a sequential test, against simulated ones whose Bayes factors are in closed form."""

import json

import numpy as np
import pytest
from scipy import special

import priorzoo as pz

TESTS = 4_000


def half_width(estimate, variance, loc, scale, bar):
    """That of the confidence sequence under a normal mixing prior."""
    total = variance + scale**2
    return np.sqrt(variance * (2 * np.log(bar) + np.log(total / variance) + (estimate - loc) ** 2 / total))


def run(rng, plan, means, sd, loc, scale, min_lift):
    """Return the arm that each test stopped for, whether it won, and the last day. `means` is (arm, test)."""
    sign, daily, bar = np.sign(plan.lift), int(plan.per_day // plan.arms), 20 * (plan.arms - 1)
    shape, rows = (plan.days, *means.shape), daily * np.arange(1, plan.days + 1)[:, None, None]
    if sd:
        seen = rng.normal(means, sd / np.sqrt(daily), shape).cumsum(axis=0) * daily / rows
        values, variances, least = np.log(seen), (sd / seen) ** 2 / rows, np.log1p(sign * min_lift)
    else:
        seen = rng.binomial(daily, means, shape).cumsum(axis=0) / rows
        values, variances = special.logit(seen), 1 / (rows * seen * (1 - seen))
        least = np.diff(special.logit(means[0, 0] * np.array([1, 1 + sign * min_lift])))
    beats, good_enough = np.ones(shape, bool), np.ones(shape, bool)
    for i, j in zip(*np.triu_indices(plan.arms, 1), strict=True):
        gap, prior = values[:, j] - values[:, i], (loc, scale) if i == 0 else (0, scale * np.sqrt(2))
        width = half_width(gap, variances[:, i] + variances[:, j], *prior, bar)
        beats[:, j] &= sign * gap > width
        beats[:, i] &= sign * gap < -width
        good_enough[:, i] &= sign * gap + width < sign * least
        good_enough[:, j] &= sign * gap > width if i == 0 else width - sign * gap < sign * least
    picked = np.where(beats | good_enough, sign * values, -np.inf)
    stops = (beats | good_enough).any(axis=1)
    day, test = np.where(stops.any(axis=0), stops.argmax(axis=0), plan.days - 1), np.arange(TESTS)
    chosen = np.where(stops[day, test], picked[day, :, test].argmax(axis=1), -1)
    return chosen, beats[day, :, test].any(axis=1), day + 1


def assert_mean(values, planned):
    assert abs(values.mean() - planned) <= 4 * values.std() / np.sqrt(TESTS) + 1 / TESTS


@pytest.mark.parametrize(
    ("arms", "lift", "sd", "loc", "min_lift"), [(2, 0.06, None, 0.0, 0.05), (3, -0.07, 0.4, -0.03, 0.06)]
)
def test_simulated_tests_end_as_planned(arms, lift, sd, loc, min_lift):
    scale, rng, prior = 0.08, np.random.default_rng(0), f"normal(loc={loc}, scale=0.08)"
    plan = pz.plan(
        0.3, lift, sd=sd, arms=arms, days=20, per_day=1_000 * arms, sequential=True, min_lift=min_lift, prior=prior
    )
    for (truth, planned), size in zip(plan.stopping().iterrows(), (lift, 0), strict=True):
        means = np.tile(0.3 * (1 + size * (np.arange(arms) == 1))[:, None], TESTS)
        chosen, has_won, days = run(rng, plan, means, sd, loc, scale, min_lift)
        assert_mean(has_won, planned["winner"])
        assert_mean((chosen >= 0) & ~has_won, planned["too_small"])
        assert_mean(days, planned["expected_days"])
        assert_mean(1_000 * days, planned["expected_size"])
        if truth == "lift":
            assert_mean(chosen == 1, plan.power)
    effects = np.vstack([np.zeros(TESTS), rng.normal(loc, scale, (arms - 1, TESTS))])
    means = 0.3 * np.exp(effects) if sd else special.expit(special.logit(0.3) + effects)
    chosen = run(rng, plan, means, sd, loc, scale, min_lift)[0]
    assert_mean((chosen > 0) & (chosen == (lift * effects).argmax(axis=0)), plan.assurance)


def test_the_most_rows_give_the_wanted_power_and_are_more_than_one_look_needs():
    plan = pz.plan(0.05, 0.2, per_day=1_000, sequential=True)
    assert plan.power == pytest.approx(0.8, abs=0.002) and plan.size > pz.plan(0.05, 0.2).size
    assert plan.describe()[0].startswith(f"With at most {plan.size:,} rows an arm") and plan.assurance is None


def test_frequent_looks_at_several_offers_still_reach_the_power():
    plan = pz.plan(0.05, 0.2, arms=3, days=200, per_day=1_000, sequential=True, min_lift=0.05)
    assert plan.stopping().loc["lift", "winner"] < 0.8 < 0.99 < plan.power


def test_a_far_last_day_does_not_delay_an_early_stop():
    near, far = (pz.plan(0.05, 0.5, days=days, per_day=1_000, sequential=True).stopping() for days in (40, 1_000))
    assert far.loc["lift", "expected_days"] == pytest.approx(near.loc["lift", "expected_days"], rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sequential": False, "min_lift": 0.05}, "Set sequential=True"),
        ({"min_lift": 0.3}, "stop for any lift under 30%"),
        ({"min_lift": -0.1}, "between 0 and 1"),
        ({"prior": "flat"}, "a flat one does not allow"),
        ({"min_lift": np.nan}, "between 0 and 1"),
        ({"baseline": 0.995, "relative_lift": 0.001}, "past 100%. Lower min_lift="),
        ({"audience": 10_000}, "sequential=True or audience=, not both"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(pz.InputError, match=message):
        pz.plan(**{"baseline": 0.05, "relative_lift": 0.2, "sequential": True} | arguments)


def test_a_test_that_is_read_once_has_no_stopping():
    with pytest.raises(pz.InputError, match="Plan with sequential=True"):
        pz.plan(0.05, 0.2, size=1_000).stopping()


def test_the_command(cli):
    command = ["plan", "--baseline", 0.05, "--relative-lift", 0.2, "--days", 7, "--per-day", 4_000, "--sequential"]
    found = json.loads(cli(*command, "--min-lift", 0.1, "--format", "json").out)
    expected = pz.plan(0.05, 0.2, days=7, per_day=4_000, sequential=True, min_lift=0.1).stopping()
    assert [row["expected_days"] for row in found["stopping"]] == expected["expected_days"].tolist()
    assert "a lift of 10% (--min-lift)" in found["notes"][0]
