"""A product grid of up to three axes for the trapezoid rule (Trefethen and Weideman 2014), and the likelihood on it.

    L[i, j, k] = exp(sum over rows of log p(y | theta[i, j, k]) - the largest such sum)

A row does not depend on a coefficient whose predictor is zero there, so it is evaluated only along the other axes.
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import kernel, leaf, spliced
from priorzoo.compiled.linalg import copy
from priorzoo.compiled.vector import vexp
from priorzoo.inference.log_posterior import predict
from priorzoo.inference.sinh_axes import NEGLIGIBLE, Frame, axis
from priorzoo.models.likelihood import log_likelihood
from priorzoo.models.rows import Rows


class Grid(NamedTuple):
    """Always three axes, a row each. One of a single node stands for a coefficient that the model lacks."""

    nodes: Array
    widths: Array
    sizes: tuple[int, int, int]


class Workspace(NamedTuple):
    """Memory for the large arrays. Allocated for each sample, they would cost as much in page faults."""

    likelihood: Array
    scratch: Array
    products: Array

    @classmethod
    def of(cls, size: int, p: int, priors: int) -> "Workspace":
        """Enough for a grid of this size."""
        third = size if p == 3 else 1
        return cls(*np.empty((3, size ** min(p, 2) * max(third, priors))))


@kernel
def as_matrix(memory: Array, height: int, width: int) -> Array:
    """The start of some memory, as a matrix."""
    return memory[: height * width].reshape(height, width)


@kernel
def make_grid(frame: Frame, size: int) -> Grid:
    """The grid with `size` nodes along each axis of the frame."""
    p = len(frame)
    nodes, widths = np.zeros((3, size)), np.zeros((3, size))
    for j in range(p):
        values, weights = axis(size, frame[j].centre, frame[j].sd)
        copy(values, nodes[j])
        copy(weights, widths[j])
    return Grid(nodes, widths, (size, size if p > 1 else 1, size if p > 2 else 1))


@kernel
def rows_touching(rows: Rows, among: int, axes: int) -> Rows:
    """The rows whose non-zero predictors, among the bits of `among`, are exactly the bits of `axes`."""
    p, n = rows.xt.shape
    chosen, count = np.zeros(n, np.int64), 0
    for i in range(n):
        touched = 0
        for j in range(p):
            touched |= int(rows.xt[j, i] != 0) << j
        if touched & among == axes and rows.w[i] != 0:
            chosen[count] = i
            count += 1
    padded = (count + 3) // 4 * 4
    xt, offset, y, w = np.zeros((p, padded)), np.zeros(padded), np.zeros(padded), np.zeros(padded)
    singles = 0
    for k in range(count):
        i = chosen[k]
        offset[k], y[k], w[k] = rows.offset[i], rows.y[i], rows.w[i]
        singles += i < rows.singles
        for j in range(p):
            xt[j, k] = rows.xt[j, i]
    return Rows(rows.likelihood, rows.total, rows.scores, xt, offset, y, w, w, singles // 4 * 4, padded)


@spliced
def _add_rows(rows: Rows, axes: int, grid: Grid, work: Workspace, logs: Array) -> None:
    """Add the log-likelihood of rows that touch only these `axes`. It is evaluated along those alone."""
    nodes, sizes = grid.nodes, grid.sizes
    first = sizes[0] if axes & 1 else 1
    second = sizes[1] if axes & 2 else 1
    third = sizes[2] if axes & 4 else 1
    theta, eta, values = np.zeros(3), np.zeros(len(rows.y)), as_matrix(work.scratch, first * second, sizes[2])
    no_extras = theta[:0]
    for pair in range(first * second):
        theta[0], theta[1] = nodes[0, pair // second], nodes[1, pair % second]
        for k in range(third):
            theta[2] = nodes[2, k]
            predict(rows, theta, eta)
            values[pair, k] = log_likelihood(rows, eta, no_extras)
        for k in range(third, sizes[2]):
            values[pair, k] = values[pair, 0]
    for i in range(sizes[0]):
        for j in range(sizes[1]):
            into, source = i * sizes[1] + j, min(i, first - 1) * second + min(j, second - 1)
            for k in range(sizes[2]):
                logs[into, k] += values[source, k]


@kernel
def grid_likelihood(rows: Rows, grid: Grid, work: Workspace) -> tuple[Array, float]:
    """The likelihood over its largest value, with a row for each pair of the first two axes, and that value's log."""
    logs = as_matrix(work.likelihood, grid.sizes[0] * grid.sizes[1], grid.sizes[2])
    flat = work.likelihood[: logs.size]
    for i in range(len(flat)):
        flat[i] = 0.0
    for axes in range(1 << len(rows.xt)):
        some = rows_touching(rows, (1 << len(rows.xt)) - 1, axes)
        if len(some.y):
            _add_rows(some, axes, grid, work, logs)
    return logs, exp_from_peak(flat)


@leaf
def exp_from_peak(logs: Array) -> float:
    """Replace logs by their values over the largest. Returns that one's log."""
    peak = -math.inf
    for i in range(len(logs)):
        peak = logs[i] if logs[i] > peak else peak
    for i in range(len(logs)):
        logs[i] = vexp(logs[i] - peak) if logs[i] - peak > NEGLIGIBLE else 0.0
    return peak
