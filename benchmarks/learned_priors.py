"""Priors on two archives of real tests. Each arm is split in two: a prior corrects one half, and the other judges it.

python -m benchmarks.learned_priors [sizes] [zoo] [warnings] [speed]
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import priorzoo as pz
from priorzoo.priors.registry import PRIORS
from priorzoo.reports.tables import render

SCORED, IN_ZOO, ASOS_SPLITS, HISTORIES = 1_000, 300, 4, 5
ZOO = [name for name, prior in PRIORS.items() if not prior.for_counts and not prior.flat]
"""The flat prior has no posterior where an arm has no event. The raw figures stand in for it."""


def upworthy():
    return pd.read_csv(Path(os.environ["PRIORZOO_DATA"]) / "upworthy.csv").drop(columns="date")


def asos():
    """Each arm's last running totals, with the control first."""
    rows = pd.read_csv(Path(os.environ["PRIORZOO_DATA"]) / "asos.csv").sort_values(["test", "arm", "day"])
    return rows.groupby(["test", "arm"]).tail(1).drop(columns="day").reset_index(drop=True)


def split_in_halves(totals, rng):
    """Deal each arm's trials into two halves. The columns are the test, the arm, the trials and the successes."""
    _, _, trials, yes = totals
    half = totals[trials] // 2
    drawn = rng.hypergeometric(totals[yes], totals[trials] - totals[yes], half)
    rest = {trials: totals[trials] - half, yes: totals[yes] - drawn}
    return totals.assign(**{trials: half, yes: drawn}), totals.assign(**rest)


def held_out_lifts(totals):
    """Each offer's raw lift over its test's first arm, and that lift's binomial variance."""
    test, _, trials, yes = (totals[name] for name in totals)
    rate = yes / trials
    variance = rate * (1 - rate) / (trials - 1)
    lifts = {"test": test, "lift": rate - rate.groupby(test).transform("first")}
    return pd.DataFrame(lifts).assign(variance=variance + variance.groupby(test).transform("first"))[test.duplicated()]


def claimed_lifts(totals, prior):
    """The lifts that `experiment` gives. `prior` may be a function of the test's name."""
    test, arm, trials, yes = totals
    found = []
    for name, rows in totals.groupby(test, sort=False):
        own = prior(name) if callable(prior) else prior
        options = {"control": rows[arm].iloc[0], "trials": trials, "prior": own, "draws": 500, "seed": 1}
        lifts = pz.experiment(rows.drop(columns=test), yes, arm, **options).arms()["lift"]
        found.append(pd.Series(lifts[rows[arm].iloc[1:]].to_numpy(), rows.index[1:]))
    return pd.concat(found)


def squared_errors(claimed, held_out, in_noise=False):
    """Each test's sum of squared errors, less the held-out half's own variance."""
    errors = (claimed - held_out["lift"]) ** 2 - held_out["variance"]
    return (errors / held_out["variance"] if in_noise else errors).groupby(held_out["test"]).sum()


def slope_and_error(claimed, held_out):
    """The slope of held-out on claimed lifts with its error by test, the squared error, and the leader's lift."""
    centred = claimed - claimed.mean()
    slope = centred @ held_out["lift"] / (centred @ centred)
    scores = (centred * (held_out["lift"] - held_out["lift"].mean() - slope * centred)).groupby(held_out["test"]).sum()
    best = claimed.groupby(held_out["test"]).idxmax()
    is_ahead = claimed[best] > 0
    return {
        "slope": slope,
        "slope_se": np.sqrt(scores @ scores) / (centred @ centred),
        "squared_error": squared_errors(claimed, held_out).sum(),
        "claimed": 100 * (claimed[best] * is_ahead).mean(),
        "held_out": 100 * (held_out["lift"][best] * is_ahead).mean(),
    }


def _learn(totals, control=None):
    test, arm, trials, yes = totals
    return pz.learn_prior(totals, test, yes, arm, control, trials=trials, seed=1)


def _upworthy_halves(rng):
    """The halves of the tests to score, and the whole of the other tests."""
    totals = upworthy()
    is_scored = totals["test"].isin(rng.permutation(totals["test"].unique().tolist())[:SCORED])
    return *split_in_halves(totals[is_scored], rng), totals[~is_scored]


def _some_tests(totals, count, rng):
    return totals[totals["test"].isin(rng.permutation(totals["test"].unique().tolist())[:count])]


def sizes():
    rng = np.random.default_rng(1)
    seen, held_out, others = _upworthy_halves(rng)
    truth = held_out_lifts(held_out)
    claims = {"raw": held_out_lifts(seen)["lift"], "default": claimed_lifts(seen, None)}
    for k, count in enumerate([20, *[50] * HISTORIES, others["test"].nunique()]):
        claims[f"{k}: learned from {count}"] = claimed_lifts(seen, _learn(_some_tests(others, count, rng)))
    table = pd.DataFrame({name: slope_and_error(claimed, truth) for name, claimed in claims.items()}).T
    errors = table.pop("squared_error")
    yield "Upworthy", table.assign(over_raw=errors / errors["raw"], over_default=errors / errors["default"])


def _ranking(claims, truth, in_noise):
    errors = pd.DataFrame({name: squared_errors(claimed, truth, in_noise) for name, claimed in claims.items()})
    errors = errors.groupby(lambda name: name.partition("/")[0]).sum()  # A test's splits are not independent.
    errors /= errors["raw"].mean()
    table = pd.DataFrame({"squared_error": errors.mean(), "behind_se": errors.sub(errors["learned"], axis=0).sem()})
    figures = pd.DataFrame({name: slope_and_error(claimed, truth) for name, claimed in claims.items()}).T
    return table.join(figures.drop(columns="squared_error")).sort_values("squared_error")


def zoo():
    rng = np.random.default_rng(1)
    seen, held_out, others = _upworthy_halves(rng)
    seen, learned = _some_tests(seen, IN_ZOO, rng), _learn(_some_tests(others, 50, rng))
    claims = {name: claimed_lifts(seen, name) for name in ZOO}
    claims |= {"learned": claimed_lifts(seen, learned), "raw": held_out_lifts(seen)["lift"]}
    yield "Upworthy", _ranking(claims, held_out_lifts(held_out.loc[seen.index]), in_noise=False)

    totals = asos()
    folds = {name: k % 10 for k, name in enumerate(totals["test"].unique())}
    without = {k: _learn(totals[totals["test"].map(folds) != k], "control") for k in range(10)}
    repeated = pd.concat([totals.assign(test=totals["test"] + f"/{k}") for k in range(ASOS_SPLITS)], ignore_index=True)
    seen, held_out = split_in_halves(repeated, rng)
    claims = {name: claimed_lifts(seen, name) for name in ZOO}
    claims["learned"] = claimed_lifts(seen, lambda name: without[folds[name.partition("/")[0]]])
    yield "ASOS", _ranking(claims | {"raw": held_out_lifts(seen)["lift"]}, held_out_lifts(held_out), in_noise=True)


def _flags(result, code):
    return any(warning.code == code for warning in result.warnings)


def warnings_():
    rng, totals, found = np.random.default_rng(1), upworthy(), {}
    rate = totals["clicks"] / totals["impressions"]
    arms = (
        totals.assign(rate=rate, variance=rate * (1 - rate) / totals["impressions"]).sort_values("rate").groupby("test")
    )
    best, worst = arms.last(), arms.first()
    z = (best["rate"] - worst["rate"]) / np.sqrt(best["variance"] + worst["variance"])
    for name, kept in (("all tests", z.index), ("those whose best arm beats the worst by z > 2.5", z.index[z > 2.5])):
        histories = (_some_tests(totals[totals["test"].isin(kept)], 50, rng) for _ in range(40))
        found[f"only_winners, 50 Upworthy tests of {name}"] = np.mean(
            [_flags(_learn(one), "only_winners") for one in histories]
        )
    learned = _learn(_some_tests(totals, 50, rng))
    new = (rows.drop(columns="test") for _, rows in _some_tests(totals, 300, rng).groupby("test"))
    tests = (pz.experiment(rows, "clicks", "headline", trials="impressions", prior=learned) for rows in new)
    found["history_conflict, Upworthy tests"] = np.mean([_flags(test, "history_conflict") for test in tests])
    yield "Warnings", pd.Series(found, name="share").to_frame()


def speed():
    totals, rng = upworthy(), np.random.default_rng(1)
    totals = _some_tests(pd.concat([totals, totals.assign(test=totals["test"] + "b")]), 2_000, rng)
    days = [totals.assign(day=day, clicks=rng.poisson(totals["clicks"])) for day in range(1, 8)]
    found = {}
    for name, table in (("one total an arm", totals), ("seven daily rows an arm", pd.concat(days))):
        start = time.process_time()
        pz.learn_prior(table, "test", "clicks", "headline", trials="impressions")
        found[name] = time.process_time() - start
    yield "2,000 tests", pd.Series(found, name="CPU seconds").to_frame()


def main():
    parts = {"sizes": sizes, "zoo": zoo, "warnings": warnings_, "speed": speed}
    parser = argparse.ArgumentParser("python -m benchmarks.learned_priors", description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(parts), help="all of them by default")
    warnings.simplefilter("ignore")
    for part in parser.parse_args().parts or parts:
        for title, table in parts[part]():
            print(f"{title}\n\n{render(table.rename_axis('case'), 'markdown')}", flush=True)


if __name__ == "__main__":
    main()
