"""Choosing the grid: one shared by all priors first, then finer ones for those whose error is too large."""

from collections.abc import Sequence

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.inference.modes.search import find_mode, find_modes
from priorzoo.inference.modes.two_sides import NEAR, heavy_tailed, higher_modes
from priorzoo.inference.quadrature.axes import axis
from priorzoo.inference.quadrature.refinement import Integrals, Job, integrate_all
from priorzoo.models.likelihood import Rows
from priorzoo.models.regression import Regression
from priorzoo.priors import Normal
from priorzoo.priors.table import FLAT, INVERSE_SCALE, KIND, LOC, tabulate

MOST_COEFFICIENTS = 3
TOLERANCE = 0.015
"""The largest accepted change, in posterior standard deviations, when every second node is left out.

The error of the full grid is at most about a quarter of that change.
"""
_SIZES = (41, 61, 101, 161, 321, 641)
_MOST_NODES, _MOST_WORK = 5e6, 2e9
_FAR = 10.0
"""A distance from a prior's centre, in its scales."""
_NORMAL = tabulate([Normal().part(1)])


def check(regression: Regression) -> None:
    """Refuse a model that the grid cannot hold."""
    family, coefficients = regression.family, len(regression.design.terms)
    if family.dispersion:
        raise InputError(f"Method 'quadrature' has no {family.name} family. Use --method slice.")
    if coefficients > MOST_COEFFICIENTS:
        raise InputError(
            f"Method 'quadrature' takes up to {MOST_COEFFICIENTS} coefficients, and the model has "
            f"{coefficients}. Use --method slice."
        )


def shared(
    samples: Sequence[Rows], tables: Array, matrices: Sequence[Array], stop: np.ndarray, level: float = 0.95
) -> list[Integrals]:
    """Integrate many proper priors on each sample. Those left above `TOLERANCE` are cheaper to sample."""
    sizes, pooled = _SIZES[: 3 if tables.shape[1] == 3 else 5], _pooled(tables)
    jobs = [
        Job(rows, _frame(rows, pooled), matrix, len(_affordable(rows, sizes)))
        for rows, matrix in zip(samples, matrices, strict=True)
    ]
    found = integrate_all(jobs, tables, sizes, TOLERANCE, level, stop)
    heavy = [k for k, table in enumerate(tables) if any(heavy_tailed(table, j) for j in range(len(table)))]
    if heavy:
        vague = pooled.copy()
        vague[:, INVERSE_SCALE] = np.minimum(pooled[:, INVERSE_SCALE], 0.1) / 1_000
        for job, grid in zip(jobs, found, strict=True):
            if _in_conflict(job.rows, vague, tables[heavy]):
                _reject_missed_modes(job, tables, heavy, grid)
    return found


def _in_conflict(rows: Rows, vague: Array, tables: Array) -> bool:
    """Whether the likelihood peaks so far from a prior that a grid around one could overlook the other."""
    peaks, covariances, _ = higher_modes(rows, vague[None], NEAR, False)
    distance = abs(peaks[0] - tables[:, :, LOC])
    in_scales = distance * tables[:, :, INVERSE_SCALE]
    return bool(((in_scales > _FAR) & (distance**2 > 4 * covariances[0].diagonal())).any())


def _reject_missed_modes(job: Job, tables: Array, heavy: list[int], grid: Integrals) -> None:
    """Leave to the slice sampler each posterior with several modes, or whose grid settled away from its one."""
    for k in heavy:
        modes = find_modes(job.rows, tables[k])
        means, sds = grid.summaries[k, :, :2].T
        if len(modes.shares) != 1 or (abs(job.matrix @ modes.centres[0] - means) > 3 * sds).any():
            grid.errors[k] = np.inf


def single(rows: Rows, table: Array, matrix: Array, goal: float = 1e-6, level: float = 0.95) -> Integrals:
    """Integrate one prior, refining until the error estimate is below `goal` or the grid is too large."""
    log_jacobian = 0.0
    if (table[:, KIND] == FLAT).all():
        # A flat prior factorises along any axes, so take those that make the posterior round.
        _, covariance, converged = find_mode(rows, table, False)
        if converged:
            root = np.linalg.cholesky(covariance)
            rows = rows._replace(xt=root.T @ rows.xt)
            matrix, log_jacobian = matrix @ root, np.log(root.diagonal()).sum()
    frame, sizes, modes = _frame(rows, table), _affordable(rows, _SIZES), find_modes(rows, table)
    if modes.divided.any():
        # Nodes are densest in the middle, so put that at each coefficient's narrowest mode.
        narrowest, columns = modes.sds.argmin(axis=0), np.arange(len(table))
        frame = np.c_[modes.centres[narrowest, columns], modes.sds[narrowest, columns]]
        sizes = [size for size in sizes if _resolves(frame, size, modes.centres, modes.sds)]
    job, never = Job(rows, frame, matrix, 1), np.zeros(1, dtype=np.uint8)
    result = Integrals(np.zeros((1, len(table), 4)), np.full(1, np.inf), np.zeros(1))
    for size in sizes:
        (result,) = integrate_all([job], table[None], [size], goal, level, never)
        if result.errors[0] <= goal:
            break
    return result._replace(log_totals=result.log_totals + log_jacobian)


def _resolves(frame: Array, size: int, centres: Array, sds: Array) -> bool:
    """Whether every mode has nodes on it. Halving the grid cannot show one that lies between or beyond them."""
    for j, (centre, sd) in enumerate(frame):
        nodes, widths = axis(size, centre, sd)
        if (np.interp(centres[:, j], nodes, widths, left=np.inf, right=np.inf) > 2 * sds[:, j]).any():
            return False
    return True


def _affordable(rows: Rows, sizes: tuple[int, ...]) -> list[int]:
    p, n = rows.xt.shape
    return [size for size in sizes if size**p <= min(_MOST_NODES, _MOST_WORK / n)]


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
