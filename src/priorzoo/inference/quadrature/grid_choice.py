"""Choosing the grid: one shared by all priors first, then finer ones for those whose error is too large.

Each axis of the trapezoid rule (Trefethen and Weideman 2014) is centred on a mode, in units of the sd that the
curvature there gives. For a shared grid it is the mode under one normal prior that spans all the sample's priors:

    mean = the average location;  variance = the average of (location - mean)^2 + scale^2

Halving a grid cannot reveal a mode that has no node on it, so multimodal posteriors are looked for separately.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.modes.search import find_mode, find_modes
from priorzoo.inference.modes.two_starts import NEAR, heavy_tailed, higher_modes
from priorzoo.inference.quadrature import mixture_grid
from priorzoo.inference.quadrature.refinement import Integrals, Job, integrate_all
from priorzoo.inference.sinh_axes import Frame, axis, frame_of
from priorzoo.models.rows import Rows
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


def integrate_samples(samples: Sequence[Posteriors], stop: np.ndarray, level: float = 0.95) -> list[Integrals]:
    """Integrate each sample's priors on one grid. Those left above `TOLERANCE` are cheaper to sample."""
    if has_mixture(samples[0].tables):  # Such a prior comes alone.
        found = [
            mixture_grid.integrate(rows, tables[0], matrix, TOLERANCE, level, _MAX_SAMPLE_WORK)
            for rows, tables, matrix in takewhile(lambda _: not stop[0], samples)
        ]
        return found + [Integrals.empty(*one.tables.shape) for one in samples[len(found) :]]
    sizes = _SIZES[:3] if samples[0].tables.shape[1] == MAX_COEFFICIENTS else _SIZES[:5]
    jobs, priors, sample_priors = [], _Priors(samples[0].tables), []
    for sample in samples:
        if sample.tables is not priors.tables:
            priors = _Priors(sample.tables)
        rows, matrix, _ = _whiten_if_flat(sample.rows, priors.pooled, sample.matrix)
        frame, rounds = _frame_at_mode(rows, priors.pooled), len(_affordable_sizes(rows, sizes))
        jobs.append(Job(rows, sample.tables, frame, matrix, rounds))
        sample_priors.append(priors)
    found = integrate_all(jobs, sizes, TOLERANCE, level, stop)
    for job, priors, grid in zip(jobs, sample_priors, found, strict=True):
        if priors.heavy and priors.in_conflict(job.rows):
            _reject_missed_modes(job, priors.heavy, grid)
    return found


class _Priors:
    """What the framing needs to know of some priors. Most samples have the same ones as the last."""

    def __init__(self, tables: Table) -> None:
        self.tables = tables
        self.heavy = [k for k, table in enumerate(tables) if any(heavy_tailed(table, j) for j in range(len(table)))]
        self._locs, self._inverse_scales = tables["loc"][self.heavy], tables["inverse_scale"][self.heavy]
        self.pooled = tables[0]
        """A prior that spans them all."""
        if len(tables) > 1:
            locs, self.pooled = tables["loc"], _NORMAL.repeat(tables.shape[1])
            self.pooled["loc"] = centre = locs.mean(axis=0)
            self.pooled["inverse_scale"] = ((locs - centre) ** 2 + tables["inverse_scale"] ** -2).mean(axis=0) ** -0.5

    @cached_property
    def _vague(self) -> Table:
        vague = _NORMAL.repeat(self.tables.shape[1])
        vague["loc"], vague["inverse_scale"] = self.pooled["loc"], np.minimum(self.pooled["inverse_scale"], 0.1) / 1_000
        return vague[None]

    def in_conflict(self, rows: Rows) -> bool:
        """Whether the likelihood peaks so far from a heavy tail that a grid around one could overlook the other."""
        peak = higher_modes(rows, self._vague, NEAR, False)
        distance = abs(peak.centres[0] - self._locs)
        far = distance * self._inverse_scales > _CONFLICT_DISTANCE
        return bool((far & (distance**2 > 4 * peak.covariances[0].diagonal())).any())


def _reject_missed_modes(job: Job, heavy: list[int], grid: Integrals) -> None:
    """Leave to the slice sampler each posterior with several modes, or whose grid settled away from its one."""
    for k in heavy:
        modes, summaries = find_modes(job.rows, job.tables[k]), grid.summaries[k]
        distances = abs(modes.centres @ job.matrix.T - summaries["estimate"])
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
    frame, sizes, modes = _frame_at_mode(rows, table), _affordable_sizes(rows, _SIZES), find_modes(rows, table)
    if modes.multimodal.any():
        # Nodes are densest in the middle, so put that at each coefficient's narrowest mode.
        narrowest, columns = modes.sds.argmin(axis=0), np.arange(len(table))
        frame = frame_of(modes.centres[narrowest, columns], modes.sds[narrowest, columns])
        sizes = [size for size in sizes if _resolves_modes(frame, size, modes.centres, modes.sds)]
    job, never = Job(rows, table[None], frame, matrix, 1), np.zeros(1, dtype=np.uint8)
    result = Integrals.empty(1, len(table))
    for size in sizes:
        (result,) = integrate_all([job], [size], goal, level, never)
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


def _affordable_sizes(rows: Rows, sizes: tuple[int, ...]) -> list[int]:
    """The sizes whose grids fit the limits on memory and work."""
    p, n = rows.xt.shape
    return [size for size in sizes if size**p <= min(_MAX_NODES, _MAX_WORK / n)]


def _frame_at_mode(rows: Rows, table: Table) -> Frame:
    mode, covariance, _ = find_mode(rows, table, False)
    return frame_of(mode, np.sqrt(covariance.diagonal()))
