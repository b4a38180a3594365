"""Many samples' grids, refined in one call to a kernel, so that a campaign's thread needs no GIL between them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, leaf
from priorzoo.compiled.linalg import copy
from priorzoo.inference.quadrature.product_grid import integrate, workspace
from priorzoo.models.likelihood import Rows

_NODES_A_CHAIN = 100_000
"""A third or later grid pays while it has fewer nodes than this for each prior left. Otherwise chains do."""


class Job(NamedTuple):
    """A sample, its first frame, the map to its user's units, and how many of the sizes it can afford."""

    rows: Rows
    frame: Array
    matrix: Array
    rounds: int


class Integrals(NamedTuple):
    """A row a prior: summaries (mean, sd, lower, upper) of each term, error estimate and log integral."""

    summaries: Array
    errors: Array
    log_totals: Array


def integrate_all(
    jobs: Sequence[Job], tables: Array, sizes: Sequence[int], goal: float, level: float, stop: np.ndarray
) -> list[Integrals]:
    """Integrate every prior on the first size, and on each later one those whose error is still above `goal`.

    The jobs share a family. One that gets no grid, or that `stop` cuts off, has infinite errors.
    """
    samples, frames, matrices, rounds = zip(*jobs, strict=True)
    # Laid end to end, because numba compiles its lists anew in every process.
    values = np.concatenate([part for rows in samples for part in (rows.xt.ravel(), rows.offset, rows.y, rows.w)])
    counts = np.array([(len(rows.y), rows.singles, rows.observed, most) for rows, _, _, most in jobs])
    shape, p = (len(jobs), len(tables)), tables.shape[1]
    out = np.zeros((*shape, p, 4)), np.full(shape, np.inf), np.zeros(shape)
    room = workspace(sizes[max(*rounds, 1) - 1], p, len(tables))
    packed = samples[0].family, values, counts, np.array(frames), np.array(matrices)
    _refine_each(packed, tables, np.array(sizes), goal, (1 - level) / 2, room, out, stop)
    return [Integrals(*one) for one in zip(*out, strict=True)]


@leaf
def _recentre(frame: Array, frames: Array, errors: Array, goal: float) -> None:
    """Move the frame to the average of the posteriors that need another grid."""
    for j in range(len(frame)):
        centre = log_spread = count = 0.0
        for k in range(len(errors)):
            if goal < errors[k] < math.inf and frames[k, j, 1] > 0:
                centre, log_spread, count = centre + frames[k, j, 0], log_spread + math.log(frames[k, j, 1]), count + 1
        if count:
            frame[j, 0], frame[j, 1] = centre / count, math.exp(log_spread / count)


@entry
def _refine_each(
    packed: tuple[int, Array, np.ndarray, Array, Array],
    tables: Array,
    sizes: np.ndarray,
    goal: float,
    tail: float,
    room: Array,
    out: tuple[Array, Array, Array],
    stop: np.ndarray,
) -> None:
    (family, values, counts, frames, matrices), (summaries, errors, log_totals) = packed, out
    p, start = tables.shape[1], 0
    pending, chosen = np.zeros(len(tables), np.int64), np.zeros(tables.shape)
    for job in range(len(counts)):
        block = values[start : start + (p + 3) * counts[job, 0]].reshape(p + 3, counts[job, 0])
        rows = Rows(family, block[:p], block[p], block[p + 1], block[p + 2], counts[job, 1], counts[job, 2])
        start += block.size
        for turn in range(counts[job, 3]):
            left = 0
            for k in range(len(tables)):
                if not errors[job, k] <= goal:
                    for j in range(p):
                        copy(tables[k, j], chosen[left, j])
                    pending[left], left = k, left + 1
            if stop[0] or left == 0 or (turn > 1 and sizes[turn] ** p > _NODES_A_CHAIN * left):
                break
            found = integrate(rows, chosen[:left], frames[job], matrices[job], tail, sizes[turn], room)
            for i in range(left):
                for j in range(p):
                    copy(found[0][i, j], summaries[job, pending[i], j])
                errors[job, pending[i]], log_totals[job, pending[i]] = found[1][i], found[2][i]
            _recentre(frames[job], found[3], found[1], goal)
