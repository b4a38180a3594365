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
from priorzoo.models.stacks import RowStack, sample_rows
from priorzoo.priors.table import Table

_NODES_A_CHAIN = 100_000
"""A third or later grid is tried while it has fewer nodes than this for each prior left.

It is a judgement of how many nodes cost as much as a chain.
"""


class Jobs(NamedTuple):
    """Samples, each with its priors, its first frame and the map to its user's units."""

    rows: RowStack
    tables: Table
    """With axes (sample, prior, term). The first has length 1 where the samples share their priors."""
    frames: Frame
    matrices: Array
    rounds: np.ndarray
    """How many of the sizes each can afford."""


class Integrals(NamedTuple):
    """For each prior: each term's `SUMMARY`, the error estimate, and the log integral. Samples come first."""

    summaries: np.ndarray
    errors: Array
    log_totals: Array

    @classmethod
    def empty(cls, *shape: int) -> "Integrals":
        """With no grid yet, so that every error is infinite. The last axis of `shape` is the term."""
        return cls(np.zeros(shape, SUMMARY), np.full(shape[:-1], np.inf), np.zeros(shape[:-1]))

    @property
    def figures(self) -> Array:
        """The summaries, with one more axis for the figure."""
        return as_floats(self.summaries)

    def sample(self, k: int) -> "Integrals":
        """Those of one sample of several."""
        return Integrals(*(part[k] for part in self))


def integrate_all(jobs: Jobs, sizes: Sequence[int], goal: float, level: float, stop: np.ndarray) -> Integrals:
    """Integrate every prior on the first size, and on each later one those whose error is still above `goal`.

    A sample that gets no grid, or that `stop` cuts off, has infinite errors.
    """
    _, priors, p = jobs.tables.shape
    out, work = (
        Integrals.empty(len(jobs.rounds), priors, p),
        Workspace.of(sizes[max(jobs.rounds.max(), 1) - 1], p, priors),
    )
    jobs, one_row = jobs._replace(frames=jobs.frames.copy()), one_row_address(jobs.rows.joined.likelihood)
    _refine_each(jobs, one_row, np.array(sizes), goal, (1 - level) / 2, work, out, stop)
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
    jobs: Jobs,
    one_row: int,
    sizes: np.ndarray,
    goal: float,
    tail: float,
    work: Workspace,
    out: Integrals,
    stop: np.ndarray,
) -> None:
    _, priors, p = jobs.tables.shape
    positions, chosen = np.zeros(priors, np.int64), jobs.tables[0].copy()
    for job in range(len(jobs.rounds)):
        rows, tables, frame = sample_rows(jobs.rows, job), jobs.tables[job % len(jobs.tables)], jobs.frames[job]
        for attempt in range(jobs.rounds[job]):
            left = _select_inaccurate(tables, out.errors[job], goal, positions, chosen)
            too_costly = attempt > 1 and sizes[attempt] ** p > _NODES_A_CHAIN * left
            if stop[0] or left == 0 or too_costly:
                break
            found = integrate(rows, one_row, chosen[:left], frame, jobs.matrices[job], tail, sizes[attempt], work)
            for i in range(left):
                k = positions[i]
                for j in range(p):
                    out.summaries[job, k, j] = found.summaries[i, j]
                out.errors[job, k], out.log_totals[job, k] = found.errors[i], found.log_totals[i]
            _recentre(frame, found.fitted_frames, found.errors, goal)
