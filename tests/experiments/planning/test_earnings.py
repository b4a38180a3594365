"""Test and roll."""

import json

import numpy as np
import pytest
from scipy import special

import priorzoo as pz


@pytest.mark.parametrize("audience", [2_000, 100_000, 10**8])
@pytest.mark.parametrize("goal", ["max", "min"])
def test_size_and_gain_are_feit_and_bermans(audience, goal):
    sd, sigma = 2.0, 0.1  # Their prior is on each arm's mean. The baseline is so high that the log ratio is linear.
    plan = pz.plan(1e5, sd=sd, audience=audience, goal=goal, prior=f"normal(scale={2**0.5 * sigma / 1e5})")
    ratio = (sd / sigma) ** 2
    size = np.sqrt(audience / 4 * ratio + (0.75 * ratio) ** 2) - 0.75 * ratio
    assert plan.size == pytest.approx(size, abs=1, rel=1e-3)
    gains = plan.earnings()["gain"]
    assert gains["best_test"] == pytest.approx(
        (audience - 2 * size) * sigma / np.sqrt(np.pi * (1 + ratio / size)), rel=1e-3
    )
    assert gains["perfect_knowledge"] == pytest.approx(audience * sigma / np.sqrt(np.pi), rel=1e-3)


@pytest.mark.parametrize(
    ("arms", "goal", "sd"), [(2, "max", None), (4, "max", None), (3, "min", None), (3, "max", 0.5)]
)
def test_simulated_audiences_gain_that_much_and_other_sizes_less(arms, goal, sd):
    audience, tests, rng, sign = 400_000, 60_000, np.random.default_rng(0), 1 if goal == "max" else -1
    prior = "mixture(normal(scale=0.002), normal(scale=0.1), weights=[0.4, 0.6])"
    plan = pz.plan(0.2, sd=sd, audience=audience, arms=arms, goal=goal, prior=prior)
    effects = np.c_[np.zeros(tests), rng.normal(0, rng.choice([0.002, 0.1], (tests, arms - 1), p=[0.4, 0.6]))]
    means = 0.2 * np.exp(effects) if sd else special.expit(special.logit(0.2) + effects)
    lifts = sign * (means - 0.2)

    def simulated(size):
        seen = rng.normal(means, sd / np.sqrt(size)) if sd else rng.binomial(size, means) + rng.random(means.shape)
        return (
            size * lifts.sum(axis=1) + (audience - arms * size) * lifts[np.arange(tests), (sign * seen).argmax(axis=1)]
        )

    best, expected = simulated(plan.size), plan.earnings()["gain"]
    for name, gains in (("best_test", best), ("perfect_knowledge", audience * lifts.max(axis=1))):
        assert abs(gains.mean() - expected[name]) < 4 * gains.std() / np.sqrt(tests)
    for size in (plan.size * 2 // 3, plan.size * 3 // 2):
        losses = best - simulated(size)
        assert losses.mean() > 4 * losses.std() / np.sqrt(tests)


def test_an_off_centre_prior_moves_the_choice():
    loc, scale, audience = 1.0, 2.0, 5_000
    table = pz.plan(1e6, sd=20, audience=audience, prior=f"normal(loc={loc / 1e6}, scale={scale / 1e6})").earnings()
    sizes = np.arange(1, 2_500)
    spread = scale**2 / np.sqrt(scale**2 + 800 / sizes)  # Of the posterior mean, before the test.
    chosen = loc * special.ndtr(loc / spread) + spread * np.exp(-((loc / spread) ** 2) / 2) / np.sqrt(2 * np.pi)
    gains = sizes * loc + (audience - 2 * sizes) * chosen
    assert table.loc["best_test"].tolist() == pytest.approx([sizes[gains.argmax()], gains.max()], rel=0.003)
    assert table.loc["no_test", "gain"] == pytest.approx(audience * loc, rel=1e-4)


def test_a_small_audience_and_a_hopeful_prior_need_no_test():
    plan = pz.plan(0.05, audience=500, plausible_lift=(-0.05, 0.3), per_day=100)
    assert (plan.size, plan.days, plan.power, plan.assurance) == (0, 0, 0, 0)
    assert plan.describe()[0].endswith("no test earns as much as sending everyone an offer.")
    assert (plan.curve()["gain"] < plan.earnings()["gain"]["no_test"]).all()


def test_the_usual_test_is_the_powered_one_and_is_drawn():
    usual, plan = (pz.plan(0.05, 0.2, plausible_lift=(-0.2, 0.3), audience=audience) for audience in (None, 10**6))
    assert plan.earnings()["size"]["powered_test"] == usual.size
    np.testing.assert_allclose(pz.plot(plan).axes[0].lines[0].get_xydata(), plan.curve()[["size", "gain"]])
    with pytest.raises(pz.InputError, match="need a plan with audience="):
        pz.plot(usual, "earnings")


def test_a_heavy_tail_on_an_amount_is_capped_and_says_so():
    plan = pz.plan(2.0, sd=15, audience=10**6, prior="cauchy(scale=0.05)")
    assert plan.earnings()["gain"].max() < 10**6 and "at most 10 times" in plan.describe()[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prior": None}, "default prior is far too wide.*plausible_lift=.*learn_prior"),
        ({"prior": "flat"}, "flat prior is far too wide"),
        ({"prior": "normal(loc=0.5, scale=0.1)", "goal": "min"}, "next to no chance.*goal="),
        ({"size": 100}, "size= or audience=, not both"),
        ({"audience": 2, "arms": 3}, "audience must be a whole number from 3"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(pz.InputError, match=message):
        pz.plan(**{"baseline": 0.05, "audience": 10_000, "prior": "normal(scale=0.1)"} | arguments)


def test_the_command(cli):
    command = ["plan", "--baseline", 0.05, "--audience", 100_000, "--plausible-lift", -0.2, 0.25]
    plan = pz.plan(0.05, audience=100_000, plausible_lift=(-0.2, 0.25))
    assert cli(*command).out.startswith(f"For an audience of 100,000, a test of {plan.size:,} rows an arm")
    found = json.loads(cli(*command, "--format", "json").out)
    assert (found["assurance"], found["earnings"][0]["size"]) == (plan.assurance, plan.size)
