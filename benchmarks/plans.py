"""What `plan` promises, beside synthetic tests that `experiment` judges.

Run `python -m benchmarks.plans [TESTS]`. The environment variable ONLY, a pattern, picks the designs.
"""

import argparse
import os
import re
import warnings

import numpy as np
from scipy.special import expit, logit

import priorzoo as pz

BASELINE = 0.05
STUDENT = "student(df=3, scale=0.1)"
LEARNED = "learned(scales=[0.01, 0.1, 0.5], weights=[0.4, 0.4, 0.2])"


def judge(events, size, **options):
    arms = {str(arm): (int(count), size) for arm, count in enumerate(events)}
    return pz.experiment(arms=arms, control="0", seed=1, **options)


def rates_with_lift(lift, arms):
    return BASELINE * (1 + lift * (np.arange(arms) == 1))


def rates_from_student(rng, arms):
    return expit(logit(BASELINE) + np.r_[0, 0.1 * rng.standard_t(3, arms - 1)])


def power(rng, tests, prior):
    plan = pz.plan(BASELINE, 0.2, arms=4, prior=prior)
    events = rng.binomial(plan.size, rates_with_lift(0.2, 4), (tests, 4))
    yield "power, %", 100 * plan.power, [100 * (judge(one, plan.size, prior=prior).winner == "1") for one in events]


def assurance(rng, tests):
    plan, successes = pz.plan(BASELINE, 0.2, arms=4, prior=STUDENT), []
    for _ in range(tests):
        rates = rates_from_student(rng, 4)
        winner = judge(rng.binomial(plan.size, rates), plan.size, prior=STUDENT).winner
        successes.append(100 * (rates.argmax() > 0 and winner == str(rates.argmax())))
    yield "assurance, %", 100 * plan.assurance, successes


def earnings(rng, tests):
    """What is lost against perfect knowledge, since that varies far less than the gain does."""
    audience, losses = 200_000, []
    plan = pz.plan(BASELINE, audience=audience, arms=3, prior=STUDENT)
    for _ in range(tests):
        rates = rates_from_student(rng, 3)
        chosen = judge(rng.binomial(plan.size, rates), plan.size, prior=STUDENT).arms()["mean"].argmax()
        regrets = rates.max() - rates
        losses.append(plan.size * regrets.sum() + (audience - 3 * plan.size) * regrets[chosen])
    gains = plan.earnings()["gain"]
    yield "responses short of perfect knowledge", gains["perfect_knowledge"] - gains["best_test"], losses


def sequential(rng, tests, arms, truth, **options):
    days, daily, options = 7, 3_000, options | {"sequential": True}
    plan = pz.plan(BASELINE, 0.2, arms=arms, days=days, per_day=arms * daily, **options)
    rates, endings = rates_with_lift(0.2 if truth == "lift" else 0, arms), []
    for totals in rng.binomial(daily, rates, (tests, days, arms)).cumsum(axis=1):
        for day, events in enumerate(totals, 1):
            if (test := judge(events, day * daily, **options)).decision == "stop":
                break
        endings.append((test.status == "winner", test.status != "winner" and test.decision == "stop", day))
    winners, too_small, lengths = np.array(endings).T
    planned = plan.stopping().loc[truth]
    yield "winner, %", 100 * planned["winner"], 100 * winners
    yield "too small, %", 100 * planned["too_small"], 100 * too_small
    yield "days", planned["expected_days"], lengths


DESIGNS = {
    "4 arms, Student": lambda *run: [*power(*run, STUDENT), *assurance(*run)],
    "4 arms, learned": lambda *run: power(*run, LEARNED),
    "3 arms, Student, audience": earnings,
    "sequential, 2 arms, lift": lambda *run: sequential(*run, 2, "lift"),
    "sequential, 3 arms, lift": lambda *run: sequential(*run, 3, "lift", min_lift=0.05, prior="normal(scale=0.3)"),
    "sequential, 2 arms, no lift": lambda *run: sequential(*run, 2, "no_lift", min_lift=0.2),
}


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.plans", description=__doc__)
    parser.add_argument("tests", nargs="?", type=int, default=400)
    tests = parser.parse_args().tests
    warnings.simplefilter("ignore")
    print("| Design | Figure | Planned | Simulated | Standard error |\n|---|---|---:|---:|---:|")
    for seed, (name, design) in enumerate(DESIGNS.items()):
        if re.search(os.environ.get("ONLY", ""), name):
            for figure, planned, values in design(np.random.default_rng(seed), tests):
                error = np.std(values) / np.sqrt(tests)
                print(f"| {name} | {figure} | {planned:.3g} | {np.mean(values):.3g} | {error:.2g} |", flush=True)


if __name__ == "__main__":
    main()
