"""Choosing the grid: one shared by all priors first, then finer ones for those whose error is too large."""

from typing import NamedTuple

import numpy as np

from priorzoo.data.design import Array
from priorzoo.errors import InputError
from priorzoo.inference.mode import find_mode
from priorzoo.inference.tensor import integrate
from priorzoo.models.families import Family
from priorzoo.models.likelihood import Rows
from priorzoo.priors import Normal
from priorzoo.priors.table import FLAT, INVERSE_SCALE, KIND, LOC, tabulate

MOST_COEFFICIENTS = 3
TOLERANCE = 0.015
"""The largest accepted change, in posterior standard deviations, when every second node is left out.

The error of the full grid is at most about a quarter of that change.
"""
_SIZES = (41, 61, 101, 161, 321, 641)
_MOST_NODES, _MOST_WORK = 5e6, 2e9
_NORMAL = tabulate([Normal().part(1)])


class Integrals(NamedTuple):
    """A row a prior: summaries (mean, sd, lower, upper) of each term, error estimate and log integral."""

    summaries: Array
    errors: Array
    log_totals: Array


def check(family: Family, coefficients: int) -> None:
    """Refuse a model that the grid cannot hold."""
    if family.dispersion:
        raise InputError(f"Method 'quadrature' has no {family.name} family. Use --method slice.")
    if coefficients > MOST_COEFFICIENTS:
        raise InputError(
            f"Method 'quadrature' takes up to {MOST_COEFFICIENTS} coefficients, and the model has "
            f"{coefficients}. Use --method slice."
        )


def shared(rows: Rows, tables: Array, matrix: Array) -> Integrals:
    """Integrate many priors of one likelihood. Those left above `TOLERANCE` are cheaper to sample."""
    count, p, _ = tables.shape
    result = Integrals(np.zeros((count, p, 4)), np.full(count, np.inf), np.zeros(count))
    flat = tables[:, 0, KIND] == FLAT
    for k in np.flatnonzero(flat):
        for field, value in zip(result, single(rows, tables[k], matrix, TOLERANCE), strict=True):
            field[k] = value[0]
    pending = np.flatnonzero(~flat)
    for size in _affordable(rows, _SIZES[:3] if p == 3 else _SIZES[:5]):
        # A grid pays while it costs less than a chain, of some 5,000 evaluations, for each prior left.
        if not len(pending) or (size > _SIZES[1] and size**p > 100_000 * len(pending)):
            break
        if size == _SIZES[0] or not np.isfinite(result.errors[pending]).all() or not _is_diagonal(matrix):
            frame = _frame(rows, _pooled(tables[pending]))
        else:
            moments = result.summaries[pending] / matrix.diagonal()[:, None]
            spread = (moments[..., 3] - moments[..., 2]) / 4
            frame = np.c_[moments[..., 0].mean(axis=0), np.exp(np.log(spread).mean(axis=0))]
        for field, value in zip(result, integrate(rows, tables[pending], frame, matrix, size), strict=True):
            field[pending] = value
        pending = pending[~(result.errors[pending] <= TOLERANCE)]
    return result


def single(rows: Rows, table: Array, matrix: Array, goal: float = 1e-6) -> Integrals:
    """Integrate one prior, refining until the error estimate is below `goal` or the grid is too large."""
    log_jacobian = 0.0
    if (table[:, KIND] == FLAT).all():
        # A flat prior factorises along any axes, so take those that make the posterior round.
        _, covariance, converged = find_mode(rows, table, False)
        if converged:
            root = np.linalg.cholesky(covariance)
            rows = rows._replace(xt=root.T @ rows.xt)
            matrix, log_jacobian = matrix @ root, np.log(root.diagonal()).sum()
    frame = _frame(rows, table)
    result = Integrals(np.zeros((1, len(table), 4)), np.full(1, np.inf), np.zeros(1))
    for size in _affordable(rows, _SIZES):
        summaries, errors, log_totals = integrate(rows, table[None], frame, matrix, size)
        result = Integrals(summaries, errors, log_totals + log_jacobian)
        if errors[0] <= goal:
            break
    return result


def _affordable(rows: Rows, sizes: tuple[int, ...]) -> list[int]:
    p, n = rows.xt.shape
    return [size for size in sizes if size**p <= min(_MOST_NODES, _MOST_WORK / n)]


def _is_diagonal(matrix: Array) -> bool:
    return np.count_nonzero(matrix) == len(matrix)


def _pooled(tables: Array) -> Array:
    """A normal prior that spans all of these."""
    pooled = _NORMAL.repeat(tables.shape[1], axis=0)
    locs = tables[:, :, LOC]
    pooled[:, LOC] = centre = locs.sum(axis=0) / len(locs)
    pooled[:, INVERSE_SCALE] = (
        ((locs - centre) ** 2 + tables[:, :, INVERSE_SCALE] ** -2).sum(axis=0) / len(locs)
    ) ** -0.5
    return pooled


def _frame(rows: Rows, table: Array) -> Array:
    mode, covariance, _ = find_mode(rows, table, False)
    return np.array([mode, np.sqrt(covariance.diagonal())]).T.copy()
