"""Refining many samples' grids in one call to a kernel, so that a campaign's thread needs no GIL between them.

The trapezoid rule converges geometrically in the number of nodes (Trefethen and Weideman 2014). So the priors whose
error estimate is above the goal get a finer grid, which is moved to their posteriors:

    centre = the average of their means;  sd = the geometric mean of their 95% intervals' widths / 4
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, leaf, spliced
from priorzoo.inference.outcome import SUMMARY, as_floats
from priorzoo.inference.quadrature.factored_grid import one_row_address
from priorzoo.inference.quadrature.grid_likelihood import Workspace
from priorzoo.inference.quadrature.product_grid import integrate
from priorzoo.inference.sinh_axes import Frame
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

_NODES_A_CHAIN = 100_000
"""A third or later grid is tried while it has fewer nodes than this for each prior left.

It is a judgement of how many nodes cost as much as a chain.
"""
_COUNTS = np.dtype([(name, np.int64) for name in ("rows", "singles", "rounds")])


class Job(NamedTuple):
    """A sample, its priors, its first frame, the map to its user's units, and how many of the sizes it can afford."""

    rows: Rows
    tables: Table
    frame: Frame
    matrix: Array
    rounds: int


class Integrals(NamedTuple):
    """For each prior: each term's `SUMMARY`, the error estimate, and the log integral."""

    summaries: np.ndarray
    errors: Array
    log_totals: Array

    @classmethod
    def empty(cls, *shape: int) -> "Integrals":
        """With no grid yet, so that every error is infinite. The last axis of `shape` is the term."""
        return cls(np.zeros(shape, SUMMARY), np.full(shape[:-1], np.inf), np.zeros(shape[:-1]))

    @property
    def figures(self) -> Array:
        """The summaries, with axes (prior, term, figure)."""
        return as_floats(self.summaries)


class _Jobs(NamedTuple):
    """Jobs laid end to end, because numba compiles its lists anew in every process."""

    likelihood: tuple[int, int, int]
    """The first three fields of every job's rows."""
    one_row: int
    values: Array
    """Each job's `xt`, `offset`, `y` and `w`."""
    counts: np.ndarray
    tables: Table
    frames: Frame
    matrices: Array


def integrate_all(
    jobs: Sequence[Job], sizes: Sequence[int], goal: float, level: float, stop: np.ndarray
) -> list[Integrals]:
    """Integrate every prior on the first size, and on each later one those whose error is still above `goal`.

    The jobs share a family and a number of priors. One that gets no grid, or that `stop` cuts off, has infinite errors.
    """
    samples, tables, frames, matrices, rounds = zip(*jobs, strict=True)
    values = np.concatenate([part for rows in samples for part in (rows.xt.ravel(), rows.offset, rows.y, rows.w)])
    counts = np.array([(len(job.rows.y), job.rows.singles, job.rounds) for job in jobs], _COUNTS)
    one_row = one_row_address(samples[0].likelihood)
    packed = _Jobs(samples[0][:3], one_row, values, counts, _stacked(tables), _stacked(frames), np.array(matrices))
    out, (priors, p) = Integrals.empty(*packed.tables.shape), tables[0].shape
    work = Workspace.of(sizes[max(*rounds, 1) - 1], p, priors)
    _refine_each(packed, np.array(sizes), goal, (1 - level) / 2, work, out, stop)
    return [Integrals(*one) for one in zip(*out, strict=True)]


def _stacked(records: Sequence[np.ndarray]) -> np.ndarray:
    """As np.array would, without its slow comparison of each one's fields."""
    out = np.empty((len(records), *records[0].shape), records[0].dtype)
    for k, one in enumerate(records):
        out[k] = one
    return out


@leaf
def _recentre(frame: Frame, fitted_frames: Frame, errors: Array, goal: float) -> None:
    """Move the frame to the average of the posteriors that need another grid."""
    for j in range(len(frame)):
        centre = log_sd = count = 0.0
        for k in range(len(errors)):
            if goal < errors[k] < math.inf and fitted_frames[k, j].sd > 0:
                centre += fitted_frames[k, j].centre
                log_sd += math.log(fitted_frames[k, j].sd)
                count += 1
        if count:
            frame[j].centre, frame[j].sd = centre / count, math.exp(log_sd / count)


@spliced
def _select_inaccurate(tables: Table, errors: Array, goal: float, positions: np.ndarray, chosen: Table) -> int:
    """Write the priors whose error is above `goal`, and their positions. Returns how many they are."""
    count = 0
    for k in range(len(tables)):
        if not errors[k] <= goal:
            for j in range(tables.shape[1]):
                chosen[count, j] = tables[k, j]
            positions[count] = k
            count += 1
    return count


@entry
def _refine_each(
    jobs: _Jobs, sizes: np.ndarray, goal: float, tail: float, work: Workspace, out: Integrals, stop: np.ndarray
) -> None:
    _, priors, p = jobs.tables.shape
    positions, chosen, start = np.zeros(priors, np.int64), jobs.tables[0].copy(), 0
    for job in range(len(jobs.counts)):
        n, frame = jobs.counts[job].rows, jobs.frames[job]
        block = jobs.values[start : start + (p + 3) * n].reshape(p + 3, n)
        start += block.size
        offset, y, w = block[p], block[p + 1], block[p + 2]
        code, total, scores = jobs.likelihood
        rows = Rows(code, total, scores, block[:p], offset, y, w, w, jobs.counts[job].singles, n)
        for attempt in range(jobs.counts[job].rounds):
            left = _select_inaccurate(jobs.tables[job], out.errors[job], goal, positions, chosen)
            too_costly = attempt > 1 and sizes[attempt] ** p > _NODES_A_CHAIN * left
            if stop[0] or left == 0 or too_costly:
                break
            found = integrate(rows, jobs.one_row, chosen[:left], frame, jobs.matrices[job], tail, sizes[attempt], work)
            for i in range(left):
                k = positions[i]
                for j in range(p):
                    out.summaries[job, k, j] = found.summaries[i, j]
                out.errors[job, k], out.log_totals[job, k] = found.errors[i], found.log_totals[i]
            _recentre(frame, found.fitted_frames, found.errors, goal)
