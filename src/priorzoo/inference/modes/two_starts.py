"""The quick search for modes: Newton's method (`newton.py`) from the data's side, and from the prior's centre.

The likelihoods are log-concave in the coefficients, so a second mode needs a coefficient out in a prior's heavy tail,
where the log prior is convex. For a Student-t that is where

    |theta - loc| > sqrt(df) scale

This search marks the coefficients that may have a further mode as contested. Most posteriors have none, and need
nothing from `search.py`. It is a heuristic, and follows no paper.
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import FALSE, entry, leaf, spliced
from priorzoo.compiled.linalg import copy
from priorzoo.inference.log_posterior import likelihood_derivatives, predict
from priorzoo.inference.modes.newton import covariance_at, first_guess, newton_maximise
from priorzoo.models.rows import Rows
from priorzoo.priors.table import FLAT, Table, prior_slopes

ROUGH, NEAR, EXACT = 0.1, 1e-3, 1e-13
"""Tolerances of Newton's method: its last step's square, in standard deviations."""


class TwoModes(NamedTuple):
    """The modes that the two starts led to."""

    higher: Array
    lower: Array
    height: float
    """The log-posterior at the higher, or minus infinity if its start failed."""
    lower_height: float
    converged: bool
    """Whether the search for the higher one converged."""
    free: Array
    """The mode under `wide`."""
    wide: Table
    """The priors, widened until the likelihood dominates."""
    contested: np.ndarray
    """Which coefficients may have a further mode."""


class HigherModes(NamedTuple):
    """Each array's first axis is the prior."""

    centres: Array
    covariances: Array
    """NaN where no start is finite."""
    converged: np.ndarray
    contested: np.ndarray
    """Whether there may be further modes."""


@entry
def in_tail(table: Table, j: int, value: float) -> bool:
    """Whether the log prior density of coefficient j is convex at `value`."""
    # Further out than a thousand scales, a convex tail's curvature would fall below the margin for rounding.
    loc, reach = table[j].loc, 1e3 / max(table[j].inverse_scale, 1e-300)
    nearer = min(max(value, loc - reach), loc + reach)
    return prior_slopes(table, j, nearer)[1] < -1e-7 * table[j].inverse_scale ** 2


@entry
def heavy_tailed(table: Table, j: int) -> bool:
    """Whether the prior of coefficient j has a convex tail."""
    return table[j].kind != FLAT and in_tail(table, j, table[j].loc + 30 / table[j].inverse_scale)


@spliced
def _widen(rows: Rows, theta: Array, wide: Table) -> None:
    """Stretch each prior to ten units and ten standard errors, so that the likelihood dominates."""
    eta = np.zeros(len(rows.y))
    predict(rows, theta, eta)
    information = likelihood_derivatives(rows, theta, eta, FALSE)[1]
    for j in range(len(rows.xt)):
        error = information[j, j] ** -0.5 if information[j, j] > 1e-24 else 1.0
        wide[j].inverse_scale = min(wide[j].inverse_scale, 0.1, 0.1 / error)


@leaf
def _any_in_tail(table: Table, j: int, sides: TwoModes) -> bool:
    return in_tail(table, j, sides.higher[j]) or in_tail(table, j, sides.lower[j]) or in_tail(table, j, sides.free[j])


@spliced
def _mark_contested(rows: Rows, table: Table, sides: TwoModes) -> None:
    stretched = conflict = False
    for j in range(len(rows.xt)):
        stretched |= _any_in_tail(table, j, sides)
    if not stretched:
        return
    covariance = covariance_at(rows, sides.wide, sides.free, FALSE)
    for j in range(len(rows.xt)):
        # Data that are firmer than the prior's peak outweigh the far smaller convexity of its tail.
        _, peak_curvature = prior_slopes(table, j, table[j].loc)
        firm = covariance[j, j] * peak_curvature < 1
        split = abs(sides.higher[j] - sides.lower[j]) * table[j].inverse_scale > 1
        sides.contested[j] = heavy_tailed(table, j) and (split or not firm)
        conflict |= sides.contested[j] and _any_in_tail(table, j, sides)
    for j in range(len(rows.xt)):
        sides.contested[j] &= conflict


@entry
def modes_from_both_starts(rows: Rows, table: Table, tolerance: float) -> TwoModes:
    """Maximise from the data's side, and from the prior's centre where that could give another mode."""
    higher = first_guess(rows, table)
    lower, wide, heavy = higher.copy(), table.copy(), False
    for j in range(len(rows.xt)):
        if table[j].kind != FLAT:
            lower[j] = table[j].loc
        heavy |= heavy_tailed(table, j)
    if heavy:
        _widen(rows, higher, wide)
        newton_maximise(rows, wide, higher, ROUGH)
    free = higher.copy()
    height, converged = newton_maximise(rows, table, higher, tolerance)
    other_height = -math.inf
    if heavy or not converged:
        other_height, other_converged = newton_maximise(rows, table, lower, tolerance)
        only_other_is_finite = math.isnan(height) and not math.isnan(other_height)
        if other_height > height or only_other_is_finite:
            higher, lower = lower, higher
            height, other_height = other_height, height
            converged = other_converged
    sides = TwoModes(higher, lower, height, other_height, converged, free, wide, np.zeros(len(table), np.bool_))
    if heavy:
        _mark_contested(rows, table, sides)
    return sides


@entry
def higher_modes(rows: Rows, tables: Table, tolerance: float, expected: bool) -> HigherModes:
    """The higher mode under each prior table."""
    count, d = tables.shape
    flags = np.zeros(count, np.bool_)
    out = HigherModes(np.zeros((count, d)), np.zeros((count, d, d)), flags, flags.copy())
    for k in range(count):
        sides = modes_from_both_starts(rows, tables[k], tolerance)
        copy(sides.higher, out.centres[k])
        out.converged[k] = sides.converged
        covariance = covariance_at(rows, tables[k], sides.higher, expected)
        for j in range(d):
            copy(covariance[j], out.covariances[k, j])
            out.contested[k] |= sides.contested[j]
        if not sides.height > -math.inf:
            out.covariances[k, 0, 0] = math.nan
    return out
