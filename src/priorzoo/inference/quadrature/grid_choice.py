"""Choosing the grid: one shared by all priors first, then finer ones for those whose error is too large.

Each axis of the trapezoid rule (Trefethen and Weideman 2014) is centred on a mode, in units of the sd that the
curvature there gives. For a shared grid it is the mode under one normal prior that spans all the sample's priors:

    mean = the average location;  variance = the average of (location - mean)^2 + scale^2

Halving a grid cannot reveal a mode that has no node on it, so multimodal posteriors are looked for separately.
"""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry
from priorzoo.inference.modes.search import find_mode, find_modes
from priorzoo.inference.modes.stacked import single_modes
from priorzoo.inference.modes.two_starts import NEAR, heavy_tailed
from priorzoo.inference.quadrature import mixture_grid
from priorzoo.inference.quadrature.refinement import Integrals, Jobs, integrate_all
from priorzoo.inference.sinh_axes import Frame, axis, frame_of
from priorzoo.models.rows import Rows
from priorzoo.models.stacks import RowStack
from priorzoo.priors import Normal
from priorzoo.priors.table import FLAT, Table, has_mixture, tabulate

MAX_COEFFICIENTS = 3
TOLERANCE = 0.015
"""The largest accepted change, in posterior standard deviations, when every second node is left out.

The error of the full grid is at most about a quarter of that change. The value is a judgement: it is below the Monte
Carlo error of the chain that would stand in, which is 1 / sqrt(1,900) = 0.023 at a campaign's default.
"""
_SIZES = (41, 61, 101, 161, 321, 641)
_MAX_NODES, _MAX_WORK = 5e6, 2e9
_MAX_SAMPLE_WORK = 3e7
"""Nodes times rows, from which a chain is cheaper than a campaign's grid for one mixture. It is a judgement."""
_CONFLICT_DISTANCE = 10.0
"""The distance from a prior's centre, in its scales, at which the data conflict with it.

A judgement: a smaller one sends more samples through the search for modes.
"""
_NORMAL = tabulate([Normal().block([0])])


class Posteriors(NamedTuple):
    """A sample, a table for each of its priors, and the map from the engines' vector to the user's units."""

    rows: Rows
    tables: Table
    matrix: Array


def integrate_samples(samples: Sequence[Posteriors], stop: np.ndarray, level: float) -> list[Integrals]:
    """`integrate_stack` for samples that each have priors of their own, which may be mixtures or flat."""
    if has_mixture(samples[0].tables):  # Such a prior comes alone.
        found = [
            mixture_grid.integrate(rows, tables[0], matrix, TOLERANCE, level, _MAX_SAMPLE_WORK)
            for rows, tables, matrix in takewhile(lambda _: not stop[0], samples)
        ]
        return found + [Integrals.empty(*one.tables.shape) for one in samples[len(found) :]]
    # So does a flat one.
    rows, matrices, _ = zip(*(_whiten_if_flat(one.rows, one.tables[0], one.matrix) for one in samples), strict=True)
    tables = np.empty((len(samples), *samples[0].tables.shape), samples[0].tables.dtype)
    for k, one in enumerate(samples):  # np.array would slowly compare each one's fields.
        tables[k] = one.tables
    together = integrate_stack(RowStack.of(rows), tables, np.array(matrices), stop, level)
    return [together.sample(k) for k in range(len(samples))]


def integrate_stack(rows: RowStack, tables: Table, matrices: Array, stop: np.ndarray, level: float) -> Integrals:
    """Integrate each sample's priors on one grid. Those left above `TOLERANCE` are cheaper to sample.

    `tables` has axes (sample, prior, term), and the first has length 1 where the samples share their priors.
    """
    p, pooled = tables.shape[2], _pooled(tables)
    sizes = _SIZES[:3] if p == MAX_COEFFICIENTS else _SIZES[:5]
    modes = single_modes(rows, pooled, np.ones(len(matrices), bool), stop)
    frames = frame_of(modes.centres, modes.sds)
    for k in takewhile(lambda _: not stop[0], np.flatnonzero(np.isnan(modes.centres[:, 0])).tolist()):
        frames[k] = _frame_at_mode(rows.sample(k), pooled[k % len(pooled)])
    rounds = _count_affordable(sizes, p, np.diff(rows.bounds))
    found = integrate_all(Jobs(rows, tables, frames, matrices, rounds), sizes, TOLERANCE, level, stop)
    # Whether a tail is heavy depends on the kind of prior, which all samples share.
    heavy = np.flatnonzero(_has_heavy_tail(tables[0])).tolist()
    if heavy:
        conflicts = np.flatnonzero(_in_conflict(rows, tables[:, heavy], pooled, stop)).tolist()
        for k in takewhile(lambda _: not stop[0], conflicts):
            posteriors = Posteriors(rows.sample(k), tables[k % len(tables)], matrices[k])
            _reject_missed_modes(posteriors, heavy, found.sample(k))
    return found


@entry
def _has_heavy_tail(tables: Table) -> np.ndarray:
    found = np.zeros(len(tables), np.bool_)
    for k in range(len(tables)):
        for j in range(tables.shape[1]):
            found[k] |= heavy_tailed(tables[k], j)
    return found


def _pooled(tables: Table) -> Table:
    """For each sample, a prior that spans all of its priors."""
    if tables.shape[1] == 1:
        return tables[:, 0].copy()
    locs, pooled = tables["loc"], _normals(len(tables), tables.shape[2])
    pooled["loc"] = centre = locs.mean(axis=1)
    pooled["inverse_scale"] = ((locs - centre[:, None]) ** 2 + tables["inverse_scale"] ** -2).mean(axis=1) ** -0.5
    return pooled


def _normals(samples: int, terms: int) -> Table:
    return _NORMAL.repeat(samples * terms).reshape(samples, terms)


def _in_conflict(rows: RowStack, heavy: Table, pooled: Table, stop: np.ndarray) -> np.ndarray:
    """Whether each likelihood peaks so far from a heavy tail that a grid around one could overlook the other."""
    vague = _normals(*pooled.shape)
    vague["loc"], vague["inverse_scale"] = pooled["loc"], np.minimum(pooled["inverse_scale"], 0.1) / 1_000
    peaks = single_modes(rows, vague, np.ones(len(rows.singles), bool), stop, NEAR)
    distance = abs(peaks.centres[:, None] - heavy["loc"])
    # A peak that was not found counts as far.
    near = (distance * heavy["inverse_scale"] <= _CONFLICT_DISTANCE) | (distance <= 2 * peaks.sds[:, None])
    return ~near.all(axis=(1, 2))


def _reject_missed_modes(sample: Posteriors, heavy: list[int], grid: Integrals) -> None:
    """Leave to the slice sampler each posterior with several modes, or whose grid settled away from its one."""
    for k in heavy:
        modes, summaries = find_modes(sample.rows, sample.tables[k]), grid.summaries[k]
        distances = abs(modes.centres @ sample.matrix.T - summaries["estimate"])
        if len(modes.shares) != 1 or (distances > 3 * summaries["sd"]).any():
            grid.errors[k] = np.inf


def _whiten_if_flat(rows: Rows, table: Table, matrix: Array) -> tuple[Rows, Array, float]:
    """A flat prior factorises along any axes, so take those that make the posterior spherical.

    Returns the rows and the matrix on those axes, and the log of the change in volume.
    """
    if (table["kind"] == FLAT).all():
        _, covariance, converged = find_mode(rows, table, False)
        if converged:
            root = np.linalg.cholesky(covariance)
            return rows._replace(xt=root.T @ rows.xt), matrix @ root, np.log(root.diagonal()).sum()
    return rows, matrix, 0.0


def integrate_one_prior(rows: Rows, table: Table, matrix: Array, goal: float = 1e-6, level: float = 0.95) -> Integrals:
    """Integrate one prior as closely as can be afforded, until the error estimate is below `goal`."""
    if has_mixture(table):
        return mixture_grid.integrate(rows, table, matrix, goal, level, _MAX_WORK)
    rows, matrix, log_jacobian = _whiten_if_flat(rows, table, matrix)
    stack, frame, modes = RowStack.of([rows]), _frame_at_mode(rows, table), find_modes(rows, table)
    sizes = list(_SIZES[: _count_affordable(_SIZES, len(table), np.diff(stack.bounds))[0]])
    if modes.multimodal.any():
        # Nodes are densest in the middle, so put that at each coefficient's narrowest mode.
        narrowest, columns = modes.sds.argmin(axis=0), np.arange(len(table))
        frame = frame_of(modes.centres[narrowest, columns], modes.sds[narrowest, columns])
        sizes = [size for size in sizes if _resolves_modes(frame, size, modes.centres, modes.sds)]
    job = Jobs(stack, table[None, None], frame[None], np.array([matrix]), np.ones(1, np.int64))
    result, never = Integrals.empty(1, len(table)), np.zeros(1, dtype=np.uint8)
    for size in sizes:
        result = integrate_all(job, [size], goal, level, never).sample(0)
        if result.errors[0] <= goal:
            break
    return result._replace(log_totals=result.log_totals + log_jacobian)


def _resolves_modes(frame: Frame, size: int, centres: Array, sds: Array) -> bool:
    """Whether every mode has nodes on it. Halving the grid cannot show one that lies between or beyond them."""
    for j, (centre, sd) in enumerate(frame):
        nodes, widths = axis(size, centre, sd)
        if (np.interp(centres[:, j], nodes, widths, left=np.inf, right=np.inf) > 2 * sds[:, j]).any():
            return False
    return True


def _count_affordable(sizes: tuple[int, ...], p: int, rows: np.ndarray) -> np.ndarray:
    """For each number of rows, how many of the sizes give grids within the limits on memory and work."""
    return (np.array(sizes) ** p <= np.minimum(_MAX_NODES, _MAX_WORK / rows)[:, None]).sum(axis=1, dtype=np.int64)


def _frame_at_mode(rows: Rows, table: Table) -> Frame:
    mode, covariance, _ = find_mode(rows, table, False)
    return frame_of(mode, np.sqrt(covariance.diagonal()))
