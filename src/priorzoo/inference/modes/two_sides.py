"""The quick search for modes: one climb from the data's side, and one from the prior's centre.

The likelihoods are log-concave in the coefficients, so a second mode needs a coefficient out in a prior's heavy
tail, where the log-density is convex. This search says which coefficients that may be.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import FALSE, entry, leaf, stage
from priorzoo.compiled.linalg import copy
from priorzoo.inference.modes.newton import climb, covariance_at, first_guess
from priorzoo.inference.posterior import likelihood_derivatives, predict
from priorzoo.models.likelihood import Rows
from priorzoo.priors.table import FLAT, INVERSE_SCALE, KIND, LOC, prior_slopes

ROUGH, NEAR, EXACT = 0.1, 1e-3, 1e-13
"""Tolerances of a climb: its last step's square, in standard deviations."""


@entry
def in_tail(table: Array, j: int, value: float) -> bool:
    """Whether the log prior density of coefficient j is convex at `value`."""
    return prior_slopes(table, j, value)[1] < -1e-7 * table[j, INVERSE_SCALE] ** 2


@entry
def heavy_tailed(table: Array, j: int) -> bool:
    """Whether the prior of coefficient j has a convex tail."""
    return table[j, KIND] != FLAT and in_tail(table, j, table[j, LOC] + 30 / table[j, INVERSE_SCALE])


@stage
def _widen(rows: Rows, theta: Array, wide: Array) -> None:
    """Stretch each prior to ten units and ten standard errors, so that the data have their way."""
    eta = np.zeros(len(rows.y))
    predict(rows, theta, eta)
    information = likelihood_derivatives(rows, theta, eta, FALSE)[1]
    for j in range(len(rows.xt)):
        error = information[j, j] ** -0.5 if information[j, j] > 1e-24 else 1.0
        wide[j, INVERSE_SCALE] = min(wide[j, INVERSE_SCALE], 0.1, 0.1 / error)


@leaf
def _any_in_tail(table: Array, j: int, points: Array) -> bool:
    return in_tail(table, j, points[0, j]) or in_tail(table, j, points[1, j]) or in_tail(table, j, points[2, j])


@stage
def _mark_contested(rows: Rows, table: Array, wide: Array, points: Array, contested: np.ndarray) -> None:
    stretched = conflict = False
    for j in range(len(rows.xt)):
        stretched |= _any_in_tail(table, j, points)
    if not stretched:
        return
    covariance = covariance_at(rows, wide, points[2], FALSE)
    for j in range(len(rows.xt)):
        # Data that are firmer than the prior's peak outweigh the far smaller convexity of its tail.
        firm = covariance[j, j] * prior_slopes(table, j, table[j, LOC])[1] < 1
        split = abs(points[0, j] - points[1, j]) * table[j, INVERSE_SCALE] > 1
        contested[j] = heavy_tailed(table, j) and (split or not firm)
        conflict |= contested[j] and _any_in_tail(table, j, points)
    for j in range(len(rows.xt)):
        contested[j] &= conflict


@entry
def both_sides(rows: Rows, table: Array, tolerance: float) -> tuple[Array, Array, bool, np.ndarray, Array]:
    """Climb from both sides.

    Returns three points (the higher mode, the lower, and the mode under widened priors); the two modes'
    log-posteriors (minus infinity for a start that failed); whether the higher converged; which coefficients
    may have a further mode; and the widened priors.
    """
    d = len(table)
    points, values, contested = np.zeros((3, d)), np.zeros(2), np.zeros(d, np.bool_)
    copy(first_guess(rows, table), points[0])
    copy(points[0], points[1])
    heavy, wide = False, table.copy()
    for j in range(len(rows.xt)):
        if table[j, KIND] != FLAT:
            points[1, j] = table[j, LOC]
        heavy |= heavy_tailed(table, j)
    if heavy:
        _widen(rows, points[0], wide)
        climb(rows, wide, points[0], ROUGH)
    copy(points[0], points[2])
    values[0], converged = climb(rows, table, points[0], tolerance)
    values[1] = -math.inf
    if heavy or not converged:
        values[1], also_converged = climb(rows, table, points[1], tolerance)
        if values[1] > values[0] or (values[0] != values[0] and values[1] == values[1]):
            converged = also_converged
            values[0], values[1] = values[1], values[0]
            for j in range(d):
                points[0, j], points[1, j] = points[1, j], points[0, j]
    if heavy:
        _mark_contested(rows, table, wide, points, contested)
    return points, values, converged, contested, wide


@entry
def higher_modes(rows: Rows, tables: Array, tolerance: float, expected: bool) -> tuple[Array, Array, np.ndarray]:
    """Under each prior table: the higher mode, and its covariance (NaN where no start is finite).

    Then two flags a table: whether the climb converged, and whether there may be further modes.
    """
    count, d, _ = tables.shape
    modes, covariances, flags = np.zeros((count, d)), np.zeros((count, d, d)), np.zeros((count, 2), np.bool_)
    for k in range(count):
        points, values, flags[k, 0], contested, _ = both_sides(rows, tables[k], tolerance)
        copy(points[0], modes[k])
        covariance = covariance_at(rows, tables[k], modes[k], expected)
        for j in range(d):
            copy(covariance[j], covariances[k, j])
            flags[k, 1] |= contested[j]
        if not values[0] > -math.inf:
            covariances[k, 0, 0] = math.nan
    return modes, covariances, flags
