"""The posterior predictive density of rows that a refit did not see, with its Monte Carlo error.

    p(y_i | training) = mean over the draws of p(y_i | theta, u)

Where the training rows lack the row's group, its effect u is integrated over the groups' distribution.
"""

from typing import NamedTuple

import numpy as np

from priorzoo.analysis.cross_validation.folds import Fold
from priorzoo.analysis.draws.group_effects import GroupEffects
from priorzoo.analysis.draws.posterior import draws_of, row_blocks
from priorzoo.analysis.questions.leave_one_out import affordable_draws, distinct_observations
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.diagnostics.convergence import assessment
from priorzoo.formulas.design import UNKNOWN_LEVEL, Design
from priorzoo.models.operations import array_ops
from priorzoo.models.predictor import Points
from priorzoo.progress import stage

_FEWEST_EFFECTIVE = 5
"""A mean that rests on fewer draws is more often too low than too high, and its error cannot be estimated."""
_EVEN_SHARE, _MOST_EFFECTS = 0.5, 32
"""A new group gets more effects for each draw, up to the second, until this share of the draws is effective."""


class Densities(NamedTuple):
    """For each of a fold's rows, the log-density and whether it is unreliable. Then the error of their total."""

    logs: Array
    unreliable: np.ndarray
    mcse: float


def held_out_densities(fitted: Fitted, fold: Fold, training: Design) -> Densities:
    """Score a fold of the fitted rows, under draws that came from the `training` rows."""
    held = fitted.design.take(fold.rows)
    first, place = distinct_observations(held)
    rows, copies = fold.rows[first], np.bincount(place, fold.copies)
    kept, points = affordable_draws(fitted, len(rows)), _with_unseen_levels(fitted.design, training)
    rng, shape = np.random.default_rng([fitted.run.seed, 22]), fitted.draws[:, kept].shape[:2]
    logs, effective, influence = np.empty(len(rows)), np.empty(len(rows)), np.zeros(shape)
    for block in row_blocks(len(rows), influence.size):
        stage("Scoring")
        logs[block], ratios = _mean_and_ratios(_log_likelihood(fitted, kept, points, rows[block], rng))
        effective[block] = _effective_share(ratios) * influence.size
        influence += ratios @ copies[block]  # To first order, the total's error is that of this series' mean.
    is_plug_in = influence.size == 1
    unreliable = ~np.isfinite(logs) if is_plug_in else ~(effective >= _FEWEST_EFFECTIVE)
    if is_plug_in or not np.ptp(influence):
        return Densities(logs[place], unreliable[place], 0.0)
    return Densities(logs[place], unreliable[place], assessment.figures(influence[..., None])["mcse"][0])


def _with_unseen_levels(design: Design, training: Design) -> Points:
    """The fitted rows, with each level that the training rows lack marked as unknown."""
    points = Points.of(design)
    return points._replace(
        levels=np.where(np.isin(points.levels, Points.of(training).levels), points.levels, UNKNOWN_LEVEL)
    )


def _log_likelihood(fitted: Fitted, kept: slice, points: Points, rows: np.ndarray, rng: np.random.Generator) -> Array:
    """With axes (chain, draw, row), and averaged over fresh effects where a level is unknown."""
    effects, regression = GroupEffects(fitted, draws_of(fitted, kept)), fitted.regression

    def under_fresh_effects(rows: np.ndarray) -> Array:
        some = points.take(rows)
        eta = effects.with_new_groups(effects.linear_predictor(some, rng), some, rng)
        y, trials, extras = fitted.design.y[rows], fitted.design.size[rows], effects.extras_with_new_groups(some, rng)
        with np.errstate(all="ignore"):  # An infinite mean makes a response impossible.
            logs = regression.family.log_density(array_ops(), regression.link, y, eta, trials, *extras)
        return np.where(np.isnan(logs), -np.inf, logs)

    logs = under_fresh_effects(rows)
    uneven = np.flatnonzero((points.levels[rows] == UNKNOWN_LEVEL).any(axis=1))
    for count in range(1, _MOST_EFFECTS):
        uneven = uneven[_effective_share(_mean_and_ratios(logs[..., uneven])[1]) < _EVEN_SHARE]
        if not len(uneven):
            break
        total = np.logaddexp(logs[..., uneven] + np.log(count), under_fresh_effects(rows[uneven]))
        logs[..., uneven] = total - np.log(count + 1)
    return logs


def _mean_and_ratios(logs: Array) -> tuple[Array, Array]:
    """The log of each row's mean density, and each draw's density over that mean. An impossible row's are 0."""
    top = logs.max(axis=(0, 1))
    densities = np.exp(logs - np.where(np.isfinite(top), top, 0.0))
    mean = np.maximum(densities.mean(axis=(0, 1)), 1e-300)
    return top + np.log(mean), densities / mean


def _effective_share(ratios: Array) -> Array:
    """Kish's effective number of draws behind each row's mean, as a share of the draws."""
    return ratios.mean(axis=(0, 1)) ** 2 / np.maximum((ratios**2).mean(axis=(0, 1)), 1e-300)
