"""The marginals of three coefficients at the cost of two, where no row has both of two predictors.

Two groups and a covariate are such a case. Given the third coefficient, the hub, the likelihood factors:

    L[h, i, j] = height[h] A[h, i] B[h, j]

The sums over i and over j of `product_grid.py` are then taken apart. This is conditional independence, and the rule is
still the trapezoid's (Trefethen and Weideman 2014).
"""

from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import kernel, leaf
from priorzoo.compiled.pointers import call
from priorzoo.inference.quadrature.grid_likelihood import Grid, exp_from_peak, rows_touching
from priorzoo.models import passes
from priorzoo.models.likelihood import KERNELS, log_likelihood
from priorzoo.models.rows import Rows

NO_HUB = -1
_FEW_ROWS = 24
"""Up to this many rows, vectors run along the nodes. With more, they run along the rows, whose total has shortcuts."""
_NEGLIGIBLE_MASS = 1e-150
"""Smaller masses count as zero, which keeps products clear of the slow subnormal numbers."""


class Factors(NamedTuple):
    """The likelihood is exp(peak) heights[h] sides[0, h, i] sides[1, h, j], where h is the hub's node."""

    hub: int
    sides: Array
    heights: Array
    peak: float


@leaf
def _axis_of(hub: int, side: int) -> int:
    return (hub + 1 + side) % 3


@leaf
def find_hub(rows: Rows, matrix: Array) -> int:
    """The hub's axis, or `NO_HUB`. A coefficient that `matrix` mixes from several needs the whole grid."""
    if len(rows.xt) != 3:
        return NO_HUB
    for j in range(3):
        if matrix[j, _axis_of(j, 0)] != 0 or matrix[j, _axis_of(j, 1)] != 0:
            return NO_HUB
    for hub in range(3):
        one, other, shared = rows.xt[_axis_of(hub, 0)], rows.xt[_axis_of(hub, 1)], 0
        for i in range(len(one)):
            shared += one[i] != 0 and other[i] != 0
        if shared == 0:
            return hub
    return NO_HUB


def one_row_address(likelihood: int) -> int:
    """That of `passes.one_row` for the likelihood with this code, or 0 if it has no function of one row."""
    return passes.address(passes.one_row, KERNELS[likelihood]) if KERNELS[likelihood].row else 0


@kernel
def factored_likelihood(rows: Rows, one_row: int, hub: int, grid: Grid) -> Factors:
    """The likelihood on the grid. Rows with neither predictor go to the first side."""
    size, second = grid.sizes[0], 1 << _axis_of(hub, 1)
    sides, heights = np.zeros((2, size, size)), np.zeros(size)
    for side in range(2):
        some, axis = rows_touching(rows, second, side * second), _axis_of(hub, side)
        if one_row and len(some.y) <= _FEW_ROWS:
            _sum_row_by_row(some, one_row, hub, axis, grid.nodes, sides[side])
        else:
            _sum_node_by_node(some, hub, axis, grid.nodes, sides[side])
        for h in range(size):
            heights[h] += exp_from_peak(sides[side, h])
    return Factors(hub, sides, heights, exp_from_peak(heights))


@kernel
def _sum_node_by_node(rows: Rows, hub: int, axis: int, nodes: Array, out: Array) -> None:
    """Write the log-likelihood at each node of the hub and of one other axis."""
    eta, no_extras, hub_column, column = np.zeros(len(rows.y)), np.zeros(0), rows.xt[hub], rows.xt[axis]
    for h in range(len(out)):
        for k in range(len(out)):
            at, along = nodes[hub, h], nodes[axis, k]
            for i in range(len(eta)):
                eta[i] = rows.offset[i] + hub_column[i] * at + column[i] * along
            out[h, k] = log_likelihood(rows, eta, no_extras)


@kernel
def _sum_row_by_row(rows: Rows, one_row: int, hub: int, axis: int, nodes: Array, out: Array) -> None:
    """Add the same to zeros. On a few rows, a call for each node would cost more than its arithmetic."""
    size, eta, no_extras, along = len(out), np.zeros(out.shape), np.zeros(0), nodes[axis]
    for i in range(len(rows.y)):
        if rows.w[i] == 0:
            continue
        for h in range(size):
            start, slope, line = rows.offset[i] + rows.xt[hub, i] * nodes[hub, h], rows.xt[axis, i], eta[h]
            for k in range(size):
                line[k] = start + slope * along[k]
        call(one_row, (rows, eta.reshape(out.size), no_extras, i, out.reshape(out.size)))


@kernel
def every_second_node(factors: Factors) -> Factors:
    """The likelihood on the grid of half the size."""
    size = len(factors.heights) // 2 + 1
    sides, heights = np.zeros((2, size, size)), np.zeros(size)
    for h in range(size):
        heights[h] = factors.heights[2 * h]
        for i in range(size):
            sides[0, h, i], sides[1, h, i] = factors.sides[0, 2 * h, 2 * i], factors.sides[1, 2 * h, 2 * i]
    return Factors(factors.hub, sides, heights, factors.peak)


@kernel
def factored_marginals(factors: Factors, weights: Array) -> Array:
    """Each prior's unnormalised marginal masses. Like `weights`, they have axes (axis, node, prior)."""
    hub, (_, size, count) = factors.hub, weights.shape
    out, sums = np.zeros(weights.shape), np.zeros((2, size, count))
    for side in range(2):
        np.dot(factors.sides[side], weights[_axis_of(hub, side)], sums[side])
    for h in range(size):
        height, of_hub, one, other, masses = factors.heights[h], weights[hub, h], sums[0, h], sums[1, h], out[hub, h]
        for k in range(count):
            first, second = height * of_hub[k] * one[k], height * of_hub[k] * other[k]
            masses[k] = first * other[k]
            # From here on, a side's sums hold all that multiplies it.
            one[k] = second if second > _NEGLIGIBLE_MASS else 0.0
            other[k] = first if first > _NEGLIGIBLE_MASS else 0.0
    for side in range(2):
        axis = _axis_of(hub, side)
        np.dot(factors.sides[side].T, sums[side], out[axis])
        masses, of_axis = out[axis].reshape(size * count), weights[axis].reshape(size * count)
        for i in range(len(masses)):
            masses[i] *= of_axis[i]
    return out
