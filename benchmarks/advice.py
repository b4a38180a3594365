"""Whether racing costs advice any quality, and how much time it saves.

`python -m benchmarks.advice` simulates each problem once with long chains and once with short ones, and then replays
advice on replicates drawn from those. `python -m benchmarks.advice --against OTHER/src` times two checkouts instead.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import priorzoo as pz
from priorzoo.reports.tables import render
from priorzoo.simulations.advice.choice import Contest, PriorChoice
from priorzoo.simulations.advice.losses import Losses
from priorzoo.simulations.advice.racing import run_race
from priorzoo.simulations.results.campaign import chunks_of
from priorzoo.simulations.runner import run_study

REPLICATES = 100
HERE = Path(__file__).parent.parent


class Problem(NamedTuple):
    """What `advise` is given, and the replicates of its long run."""

    formula: str
    data: object
    options: dict
    length: int


def _synthetic(predictors, y):
    return pd.DataFrame(np.random.default_rng(predictors).normal(size=(len(y), predictors))).add_prefix("x").assign(y=y)


def _arms(events, size):
    return {"arm": ["a", "b"], "y": events, "n": [size, size]}


PROBLEMS = {
    "insurance": Problem("quoted ~ incentive + years", pz.example("insurance")[:200], {}, 120),
    "few_events": Problem("y ~ .", _synthetic(2, np.arange(150) < 6), {}, 80),
    "many_predictors": Problem("y ~ .", _synthetic(15, np.arange(100) % 3 == 0), {}, 50),
    "poisson": Problem("y ~ .", _synthetic(3, np.arange(50) % 3), {"family": "poisson"}, 80),
    "two_arms": Problem("y ~ arm", _arms([5, 7], 40), {"trials": "n"}, 200),
    "large_totals": Problem("y ~ arm", _arms([500, 560], 10_000), {"trials": "n"}, 200),
}


class Run(NamedTuple):
    """A long run's losses, with and without the correction for its chains' noise."""

    corrected: Losses
    raw: Losses


def _long_run(study, folder, shift):
    """A chain's random numbers follow its estimator's place, so runs with another `shift` have independent chains."""
    study = replace(study, estimators=study.estimators[shift:] + study.estimators[:shift])
    chunks, found = list(chunks_of(run_study(study, folder, workers=None, progress=False))), []
    for some in (chunks, [replace(chunk, ess=chunk.ess * np.nan) for chunk in chunks]):
        losses = Losses.of(some, slice(1, None), study.spec.level, "mse")
        found.append(replace(losses, values={name: np.roll(one, shift, axis=2) for name, one in losses.values.items()}))
    return Run(*found)


def _centred(short, long):
    """The short chains' losses, with each estimator's average bias and all their scatter, but not their luck.

    Replays would repeat that luck, as if it were a bias under one truth. Fresh chains would not.
    """
    ratios = np.nanmean(long.loss, axis=1) / np.nanmean(short.loss, axis=1)
    gaps = long.coverage.value - short.coverage.value
    scale, shift = ratios / np.nanmean(ratios, axis=0), gaps - np.nanmean(gaps, axis=0)
    values = {"mse": short.loss * scale[:, None], "coverage": short.values["coverage"] + shift[:, None]}
    return replace(short, values=values)


def _taken(losses, truths, replicates):
    """Those of these truths, each with its own row of `replicates`."""
    values = {name: values[truths[:, None], replicates] for name, values in losses.values.items()}
    return Losses(values, np.full_like(losses.counts[truths], replicates.shape[1]), losses.measure)


def _raced(losses, contest):
    def extend(counts):
        fitted = np.arange(REPLICATES)[:, None] < counts[:, None]
        values = {name: np.where(fitted, values, np.nan) for name, values in losses.values.items()}
        return Losses(values, counts, losses.measure)

    return run_race(contest.field, REPLICATES, extend)


def _replays(contest, truths, long, short, count):
    """A row of regrets, and one of shares. The long chains' run is the population, so its advice is the right one."""
    contest, rng = contest._replace(truths=contest.truths.iloc[truths]), np.random.default_rng(1)
    length, labels = long.raw.loss.shape[1], contest.labels.tolist()
    population = _taken(long.corrected, truths, np.tile(np.arange(length), (len(truths), 1)))
    centred, replays = _centred(short.corrected, long.corrected), []

    def advice(losses):
        return labels.index(PriorChoice(contest, losses).recommended)

    best, worst_ratio = advice(population), np.exp(population.regrets.value.max(axis=0))
    for _ in range(count):
        drawn = rng.integers(length, size=(len(truths), REPLICATES))
        full, every_fit = _taken(long.raw, truths, drawn), _taken(centred, truths, drawn)
        raced = _raced(every_fit, contest)
        finished = raced.complete.all(axis=0)
        replays.append(
            {
                "full": advice(full),
                "raced": advice(raced),
                "long chains": advice(_raced(_taken(long.corrected, truths, drawn), contest)),
                "not centred": advice(_raced(_taken(short.corrected, truths, drawn), contest)),
                "best dropped": not finished[best],
                "own winner dropped": not finished[advice(every_fit)],
                "same on indifference": PriorChoice(contest, full).indifferent
                == PriorChoice(contest, raced).indifferent,
                "fits": raced.counts.mean() / REPLICATES,
            }
        )
    replays = pd.DataFrame(replays)
    regret = 100 * np.maximum(worst_ratio / worst_ratio[best] - 1, 0)
    shortfall = 100 * np.maximum(contest.least_coverage - population.coverage.value.min(axis=0), 0)
    regrets = {"best": labels[best].split("(")[0], "full": f"{regret[replays['full']].mean():.1f}"}
    for way in ("raced", "long chains", "not centred"):
        excess = pd.Series(regret[replays[way]] - regret[replays["full"]])
        regrets[way] = f"{excess.mean():+.1f} ± {excess.sem():.1f}"
    regrets["shortfall"] = " / ".join(f"{shortfall[replays[way]].mean():.2f}" for way in ("full", "raced"))
    shares = {"best missed": " / ".join(f"{(replays[way] != best).mean():.0%}" for way in ("full", "raced"))}
    return regrets, shares | {name: f"{share:.0%}" for name, share in replays.loc[:, "best dropped":].mean().items()}


def _chain_bias(contest, long, short):
    """In per cent, the short chains' figures less the long ones', over the priors within 3 times the best."""
    near, found = contest.priors & (long.regrets.value.max(axis=0) < np.log(3)), {}
    for name, losses in (("raw", short.raw), ("corrected", short.corrected)):
        excess = 100 * np.mean(losses.loss.mean(axis=1) / long.loss.mean(axis=1) - 1, axis=0)
        coverage = 100 * np.mean(losses.coverage.value - long.coverage.value, axis=0)
        found |= {f"MSE, {name}": excess[near].mean(), f"coverage, {name}": coverage[near].mean()}
    found["MSE, the most flattered prior"] = excess[contest.priors].min()
    return {name: f"{value:+.1f}" for name, value in found.items()}


def quality(names, folder, longer, count):
    regrets, shares, biases = {}, {}, {}
    for name in names:
        formula, data, options, length = PROBLEMS[name]
        runs = []
        for title, race in (("long", False), ("short", True)):
            advice = pz.advise(formula, data, replicates=1, seed=2024, race=race, progress=False, **options)
            study = advice.campaign._study.with_replicates(longer * length)
            runs.append(_long_run(study, Path(folder, f"{name}-{title}"), shift=int(not race)))
        contest, (long, short) = Contest.of(study, advice.effects, "mse"), runs
        patterns = {name: np.arange(len(contest.truths))}
        if name == "many_predictors":
            patterns |= {f"{name}, {one}": at for one, at in contest.truths.groupby("pattern").indices.items()}
        for title, truths in patterns.items():
            regrets[title], shares[title] = _replays(contest, truths, long, short, count)
        biases[name] = {"effective size": study.spec.effective_size} | _chain_bias(contest, long.corrected, short)
    for table in (regrets, shares, biases):
        print(render(pd.DataFrame.from_dict(table, "index").rename_axis("problem"), "markdown"))


# It asks nothing of the other checkout but the public interface. The first call loads the kernels.
_TIMED = """
import sys, time, priorzoo as pz
rows = pz.example("insurance")[:200]
for replicates in (2, 100):
    start = time.process_time()
    advice = pz.advise(sys.argv[1], rows, replicates=replicates, seed=int(sys.argv[2]), workers=1, progress=False)
    advice.verdict()
print(time.process_time() - start, advice.recommended)
"""


def speed(other, formula, seeds):
    for seed in range(1, seeds + 1):
        found = []
        for source in (HERE / "src", other):
            command, settings = [sys.executable, "-c", _TIMED, formula, str(seed)], {"PYTHONPATH": str(source)}
            printed = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=True)
            seconds, prior = printed.stdout.strip().split(" ", 1)
            found.append((float(seconds), prior))
        (ours, our_prior), (theirs, their_prior) = found
        print(f"Seed {seed}: {theirs / ours:.1f} times as fast. {ours:.1f} s for {our_prior}, and", end=" ")
        print(f"{theirs:.1f} s for {their_prior}", flush=True)


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.advice", description=__doc__)
    parser.add_argument("problems", nargs="*", choices=list(PROBLEMS), help="all of them by default")
    parser.add_argument("--folder", help="keeps the long runs, so that another call can replay or extend them")
    parser.add_argument("--longer", type=int, default=1, help="multiplies the long runs' replicates")
    parser.add_argument("--replays", type=int, default=200)
    parser.add_argument("--against", type=Path, help="the src folder of another checkout")
    parser.add_argument("--formula", default=PROBLEMS["insurance"].formula, help="the one that is timed")
    parser.add_argument("--seeds", type=int, default=3, help="how many are timed")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.against:
        speed(arguments.against.absolute(), arguments.formula, arguments.seeds)
        return
    with tempfile.TemporaryDirectory() as scratch:
        quality(arguments.problems or PROBLEMS, arguments.folder or scratch, arguments.longer, arguments.replays)


if __name__ == "__main__":
    main()
