"""Power and assurance under mixtures, against simulated tests whose posterior is in closed form."""

import itertools
import json

import numpy as np
import pytest
from scipy import special

import priorzoo as pz

LOCS, SCALES, WEIGHTS = np.array([0, 0.004, 0]), np.array([1e-5, 0.002, 0.1]), [0.5, 0.3, 0.2]
PARTS = ", ".join(f"normal(loc={loc}, scale={scale})" for loc, scale in zip(LOCS, SCALES, strict=True))
MIXTURE = f"mixture({PARTS}, weights={WEIGHTS})"


def both_positive(h, k, rho):
    """The bivariate normal distribution function, by Owen's T."""
    root = np.sqrt(1 - rho**2)
    owens = special.owens_t(h, (k - rho * h) / (h * root)) + special.owens_t(k, (h - rho * k) / (k * root))
    return (special.ndtr(h) + special.ndtr(k)) / 2 - owens - (h * k < 0) / 2


def chance_that_the_first_offer_is_best(leads, error, sign, correlation=None):
    """With a `correlation`, the offers share one component, as under a learned prior."""
    offers, weights, chances = leads.shape[1], [], []
    noise = error**2 * (np.eye(offers) + 1)
    for parts in map(list, itertools.product(range(3), repeat=offers)):
        if correlation is not None and len(set(parts)) > 1:
            continue
        prior, gaps = np.diag(SCALES[parts] ** 2), leads - LOCS[parts]
        prior += (correlation or 0) * prior[0, 0] * (1 - np.eye(offers))
        inverse = np.linalg.inv(prior + noise)
        fit = np.linalg.slogdet(inverse)[1] - ((gaps @ inverse) * gaps).sum(axis=1)
        weights.append(np.log(WEIGHTS)[parts if correlation is None else parts[0]].sum() + fit / 2)
        contrasts = sign * np.array([[1, 0], [1, -1]])[:offers, :offers]
        covariance = contrasts @ prior @ inverse @ noise @ contrasts.T
        sds = np.sqrt(np.diag(covariance))
        z = (LOCS[parts] + gaps @ inverse @ prior) @ contrasts.T / sds
        chances.append(special.ndtr(z[:, 0]) if offers == 1 else both_positive(*z.T, covariance[0, 1] / sds.prod()))
    return (special.softmax(weights, axis=0) * chances).sum(axis=0)


@pytest.mark.parametrize(("arms", "sign"), [(2, 1), (2, -1), (3, 1), (3, -1)])
def test_power_and_assurance_are_those_of_simulated_tests(arms, sign):
    plan, rng, tests = (
        pz.plan(1.0, sign * 0.005, sd=0.1, size=10_000, arms=arms, prior=MIXTURE),
        np.random.default_rng(0),
        20_000,
    )
    parts = rng.choice(3, (tests, arms - 1), p=WEIGHTS)
    from_prior = sign * -np.sort(-sign * rng.normal(LOCS[parts], SCALES[parts]), axis=1)
    with_lift = np.tile(np.log1p(plan.lift) * (np.arange(arms - 1) == 0), (tests, 1))
    for effects, planned in ((with_lift, plan.power), (from_prior, plan.assurance)):
        means = rng.normal(np.exp(np.c_[np.zeros(tests), effects]), 0.001)
        wins = chance_that_the_first_offer_is_best(np.log(means[:, 1:] / means[:, :1]), 0.001, sign) >= 0.975
        successes = wins & (sign * effects[:, 0] > 0)
        assert abs(successes.mean() - planned) < 4 * successes.std() / np.sqrt(tests)


@pytest.mark.parametrize(("sign", "correlation"), [(1, 0.5), (-1, 0.5), (1, 0.0)])
def test_under_a_learned_prior_the_power_is_that_of_its_joint_posterior(sign, correlation):
    prior = f"learned(scales={SCALES.tolist()}, weights={WEIGHTS}, locs={LOCS.tolist()}, correlation={correlation})"
    plan, tests = pz.plan(1.0, sign * 0.005, sd=0.1, size=10_000, arms=3, prior=prior), 20_000
    means = np.random.default_rng(0).normal([1, 1 + plan.lift, 1], 0.001, (tests, 3))
    wins = chance_that_the_first_offer_is_best(np.log(means[:, 1:] / means[:, :1]), 0.001, sign, correlation) >= 0.975
    assert abs(wins.mean() - plan.power) < 4 * wins.std() / np.sqrt(tests)


def test_a_prior_learned_from_ratios_of_means_is_stretched_for_odds(cli, tmp_path):
    (tmp_path / "prior.txt").write_text("learned(scales=[0.1], weights=[1], link='log')")
    found = cli("plan", "--baseline", 0.5, "--relative-lift", 0.1, "--prior-from", tmp_path, "--format", "json")
    assert json.loads(found.out)["assurance"] == pytest.approx(pz.plan(0.5, 0.1, prior="normal(scale=0.2)").assurance)


def test_a_vast_test_succeeds_whenever_some_offer_is_better():
    for arms in (2, 5):
        plan = pz.plan(0.05, 0.2, size=10**12, arms=arms, prior="normal(scale=0.2)")
        assert plan.assurance == pytest.approx(1 - 0.5 ** (arms - 1), abs=0.003)


@pytest.mark.parametrize("prior", [None, "flat", "student"])
def test_a_prior_that_is_no_belief_gives_no_chance_of_success(prior):
    plan = pz.plan(0.05, 0.2, prior=prior)
    assert plan.assurance is None
    assert "plausible_lift=" in plan.describe()[-1] and "pz.learn_prior" in plan.describe()[-1]


def test_the_chance_of_success_says_what_it_rests_on():
    stated, wide = (pz.plan(0.05, 0.2, **prior) for prior in ({"plausible_lift": (-0.2, 0.3)}, {"prior": "normal"}))
    assert f"is {stated.assurance:.0%}" in stated.describe()[-1] and "between -20% and +30%" in stated.describe()[-1]
    assert "too hopeful" in wide.describe()[-1] and "too hopeful" not in stated.describe()[-1]
