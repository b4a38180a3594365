"""Losses are free of their chains' noise, and are compared on the same replicates."""

import numpy as np
import pytest
from scipy import stats

from priorzoo.simulations.advice.losses import Losses, slope_losses
from priorzoo.simulations.advice.tables import ranking
from priorzoo.simulations.running.chunks import Chunk, Span


@pytest.mark.parametrize(("level", "draws"), [(0.95, 100), (0.8, 45)])
def test_a_short_chain_scores_as_the_exact_posterior_does(level, draws):
    # The posterior is the standard normal, and the truth is drawn from it.
    rng, count = np.random.default_rng(0), 60_000
    chunk, rank = Chunk.empty(Span(0, 0, count), 1, 1), int((1 - level) / 2 * draws)
    chain = np.sort(rng.standard_normal((count, draws), np.float32), axis=1)
    chunk.figures[:, 0, 0] = np.c_[chain.mean(axis=1), chain.std(axis=1), chain[:, rank], chain[:, -1 - rank]]
    chunk.truth[:, 0] = truth = rng.permutation(stats.norm.ppf((np.arange(count) + 0.5) / count))
    exact = {"mse": truth**2, "coverage": abs(truth) < stats.norm.ppf((1 + level) / 2)}
    raw = slope_losses(chunk, slice(None), level)
    chunk.ess[:] = draws
    for name, corrected in slope_losses(chunk, slice(None), level).items():
        before, after = (values[:, 0] - exact[name] for values in (raw[name], corrected))
        assert abs(after.mean()) < 4 * stats.sem(after) < abs(before.mean())


def test_a_dropped_estimator_is_compared_on_its_own_replicates():
    # The early replicates were easy, so its own mean is the lower one.
    rng = np.random.default_rng(0)
    loss = np.where(np.arange(40) < 10, 1.0, 9.0)[:, None] * rng.lognormal([0, 1], 0.2, (2, 40, 2))
    loss[0, 10:, 1] = loss[1, 12:, 1] = np.nan
    losses = Losses({"mse": loss}, np.array([[40, 10], [40, 12]]), "mse")
    table = ranking(losses, np.arange(2), ["mse"])
    own, gaps = [loss[0, :10, 1], loss[1, :12, 1]], [np.diff(loss[0, :10]), np.diff(loss[1, :12])]
    assert table["rank"].tolist() == [1, 2] and table["mse"][1] < table["mse"][0]
    assert table["samples"].tolist() == [80, 22] and table["dropped"].tolist() == [False, True]
    for name, parts in (("mse", own), ("difference", gaps)):
        assert table[name][1] == pytest.approx(np.mean([part.mean() for part in parts]))
        assert table[f"{name}_mcse"][1] == pytest.approx(np.hypot(*(stats.sem(part, None) for part in parts)) / 2)
    assert np.exp(losses.regrets.value[0, 1]) == pytest.approx(own[0].sum() / loss[0, :10, 0].sum())


def test_a_far_larger_loss_is_no_tie_though_its_differences_are_skewed():
    loss = np.c_[np.ones(10), [2.0] * 8 + [40, 90]][None]
    assert stats.ttest_rel(*loss[0].T).pvalue > 0.05
    assert not ranking(Losses({"mse": loss}, np.full((1, 2), 10), "mse"), np.arange(1), ["mse"])["tied"][1]
