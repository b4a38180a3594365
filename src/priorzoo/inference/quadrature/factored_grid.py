"""The marginals of three coefficients at the cost of two, where no row has both of two predictors.

Two groups and a covariate are such a case. Given the third coefficient, the hub, the likelihood factors:

    L[h, i, j] = height[h] A[h, i] B[h, j]

The sums over i and over j of `product_grid.py` are then taken apart. This is conditional independence, and the rule is
still the trapezoid's (Trefethen and Weideman 2014).
"""

from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, kernel, leaf
from priorzoo.compiled.linalg import design_product
from priorzoo.inference.quadrature.grid_likelihood import Grid, exp_from_peak, rows_touching
from priorzoo.models.likelihood import log_likelihood
from priorzoo.models.rows import Rows

NO_HUB = -1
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


@kernel
def factored_likelihood(rows: Rows, hub: int, grid: Grid) -> Factors:
    """The likelihood on the grid. Rows with neither predictor go to the first side."""
    size, second = grid.sizes[0], 1 << _axis_of(hub, 1)
    sides, heights, no_extras = np.zeros((2, size, size)), np.zeros(size), np.zeros(0)
    for side in range(2):
        some, axis = rows_touching(rows, second, side * second), _axis_of(hub, side)
        eta, nodes = np.zeros(len(some.y)), grid.nodes[axis]
        for h in range(size):
            hub_column, at = some.xt[hub], grid.nodes[hub, h]
            heights[h] += _fill_side(some, hub_column, at, some.xt[axis], nodes, eta, no_extras, sides[side, h])
    return Factors(hub, sides, heights, exp_from_peak(heights))


@leaf
def _fill_side(
    rows: Rows, hub_column: Array, at: float, column: Array, nodes: Array, eta: Array, u: Array, out: Array
) -> float:
    """Write one side's likelihood, over its largest value, where the hub is `at`. Returns that value's log."""
    for k in range(len(nodes)):
        for i in range(len(eta)):
            eta[i] = rows.offset[i] + hub_column[i] * at + column[i] * nodes[k]
        out[k] = log_likelihood(rows, eta, u)
    return exp_from_peak(out)


@kernel
def factored_marginals(factors: Factors, weights: Array, step: int) -> Array:
    """Each prior's unnormalised marginal masses on every `step`th node. Like `weights`: (axis, node, prior)."""
    hub, (_, size, count) = factors.hub, weights.shape
    out, sums, line = np.zeros(weights.shape), np.zeros((2, size, count)), np.zeros(size)
    for side in range(2):
        for h in range(size):
            for i in range(size):
                line[i] = factors.sides[side, step * h, step * i]
            design_product(weights[_axis_of(hub, side)], ZERO, line, sums[side, h])
    for h in range(size):
        for k in range(count):
            weight = factors.heights[step * h] * weights[hub, h, k]
            first, second = weight * sums[0, h, k], weight * sums[1, h, k]
            out[hub, h, k] = first * sums[1, h, k]
            # From here on, a side's sums hold all that multiplies it.
            sums[0, h, k] = second if second > _NEGLIGIBLE_MASS else 0.0
            sums[1, h, k] = first if first > _NEGLIGIBLE_MASS else 0.0
    for side in range(2):
        axis = _axis_of(hub, side)
        for i in range(size):
            for h in range(size):
                line[h] = factors.sides[side, step * h, step * i]
            design_product(sums[side], ZERO, line, out[axis, i])
            for k in range(count):
                out[axis, i, k] *= weights[axis, i, k]
    return out
