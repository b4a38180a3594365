"""A race on synthetic losses ends where the full run would, and sooner."""

import numpy as np
import pytest

from priorzoo.simulations.advice.losses import Losses
from priorzoo.simulations.advice.racing import MARGIN, Field, looks, run_race

REPLICATES = 100


def synthetic(means, seed=0, noise=0.3):
    """Skewed losses with these (truth, estimator) means, which share each replicate's luck, and always cover."""
    rng, (truths, estimators) = np.random.default_rng(seed), np.shape(means)
    luck = rng.chisquare(3, (truths, REPLICATES, 1)) / 3
    loss = np.array(means)[:, None] * luck * rng.lognormal(0, noise, (truths, REPLICATES, estimators))
    return {"mse": loss, "coverage": np.ones_like(loss)}


def race(values):
    """The first estimator is a pacer, and no candidate."""
    truths, _, estimators = values["mse"].shape

    def extend(counts):
        fitted = np.arange(REPLICATES)[:, None] < counts[:, None]
        return Losses({name: np.where(fitted, one, np.nan) for name, one in values.items()}, counts, "mse")

    first = np.arange(estimators) == 0
    return run_race(Field(~first, first, truths, 0.9), REPLICATES, extend).counts


def test_only_the_safest_and_each_truths_best_go_on():
    counts = race(synthetic([[9, 1, 8, 2, 30], [9, 8, 1, 2, 30]], noise=0.1))
    assert counts.tolist() == [[100, 100, 10, 100, 10], [100, 10, 100, 100, 10]]


def test_priors_that_are_alike_end_the_race_at_once():
    counts = race(synthetic(np.ones((3, 6)), noise=0.002))
    assert (counts[:, 1:] == REPLICATES).all(axis=0).sum() == 1 and np.median(counts) == 10


@pytest.mark.parametrize(("measure", "value"), [("coverage", 0.0), ("mse", 50.0), ("mse", np.nan)])
def test_a_dropped_prior_comes_back_when_the_leader_falters(measure, value):
    values = synthetic([[9, 1, 3], [9, 1, 3]], noise=0.1)
    assert (race(values)[:, 2] == 10).all()
    values[measure][0, 70:, 1] = value
    assert (race(values)[:, 2] == REPLICATES).all()


def test_where_none_covers_the_one_that_covers_best_is_not_dropped_for_its_error():
    values = synthetic([[9, 1, 5]])
    values["coverage"][0, :, 1:] = np.random.default_rng(0).binomial(8, [0.6, 0.8], (REPLICATES, 2)) / 8
    assert race(values)[0, 2] == REPLICATES


def test_among_close_rivals_the_safest_of_the_full_run_is_seldom_dropped():
    missed, fits, races = 0, 0.0, 60
    for seed in range(races):
        values = synthetic(np.random.default_rng(seed).lognormal(0, 0.2, (4, 8)), seed, noise=0.6)
        means = values["mse"].mean(axis=1)
        worst = np.log(means / means.min(axis=1, keepdims=True)).max(axis=0)[1:]
        counts = race(values)[:, 1:]
        missed += worst[(counts == REPLICATES).all(axis=0)].min() > worst.min() + MARGIN
        fits += counts.mean() / REPLICATES / races
    assert missed < 0.05 * races + 2 * np.sqrt(0.05 * races) and fits < 0.8


@pytest.mark.parametrize(("replicates", "expected"), [(1, [1]), (12, [10, 12]), (1000, [100, 200, 350, 600, 1000])])
def test_more_replicates_put_every_look_later(replicates, expected):
    assert looks(replicates).tolist() == expected
