"""Products, Cholesky factors and solves that compile quickly, and report failure instead of raising."""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, kernel, leaf

TILE = 256
"""Rows handled together, so that a tile of the design stays in the processor's cache."""


@leaf
def copy(source: Array, out: Array) -> None:
    """out[:] = source for vectors. numba's slice assignment takes seconds to compile."""
    for i in range(len(source)):
        out[i] = source[i]


@leaf
def dot(a: Array, b: Array) -> float:
    """The inner product of two vectors."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inline
def _column(xt: Array, start: int, theta: Array, j: int) -> tuple[Array, float]:
    """Column j and its coefficient. Past the last column, that one comes again with no weight."""
    if j < len(xt):
        return xt[j, start:], theta[j]
    return xt[len(xt) - 1, start:], 0.0


@inline
def design_product(xt: Array, start: int, theta: Array, out: Array) -> None:
    """Write to `out` the product of the design's rows, from `start` on, with the coefficients in `theta`."""
    for j in range(0, len(xt), 4):  # Four columns a pass.
        a, ta = _column(xt, start, theta, j)
        b, tb = _column(xt, start, theta, j + 1)
        c, tc = _column(xt, start, theta, j + 2)
        d, td = _column(xt, start, theta, j + 3)
        if j == 0:
            for i in range(len(out)):
                out[i] = (ta * a[i] + tb * b[i]) + (tc * c[i] + td * d[i])
        else:
            for i in range(len(out)):
                out[i] = (out[i] + ta * a[i] + tb * b[i]) + (tc * c[i] + td * d[i])


@leaf
def weighted_gram(xt: Array, weight: Array, scratch: Array, out: Array) -> None:
    """Add X'WX to the leading block of `out`."""
    p, n = xt.shape
    for start in range(0, n, TILE):
        tile, weights = scratch[: min(TILE, n - start)], weight[start:]
        for j in range(p):
            column = xt[j, start:]
            for i in range(len(tile)):
                tile[i] = column[i] * weights[i]
            for k in range(j + 1):
                out[j, k] += dot(tile, xt[k, start:])
                out[k, j] = out[j, k]


@leaf
def cholesky(matrix: Array, out: Array) -> bool:
    """Write the lower factor of `matrix` to `out`. False where it is not positive definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j] - dot(out[i, :j], out[j, :j])
            if i > j:
                out[i, j], out[j, i] = rest / out[j, j], 0.0
            elif 1e-14 * abs(matrix[i, i]) < rest < math.inf:
                out[i, i] = math.sqrt(rest)
            else:
                return False
    return True


@leaf
def forward_solve(lower: Array, vector: Array) -> None:
    """Forward substitution: replace `vector` by lower^-1 vector."""
    for i in range(len(vector)):
        vector[i] = (vector[i] - dot(lower[i, :i], vector[:i])) / lower[i, i]


@leaf
def solve(lower: Array, vector: Array) -> None:
    """Replace `vector` by (lower lower')^-1 vector."""
    forward_solve(lower, vector)
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= lower[i, i]
        for j in range(i):
            vector[j] -= lower[i, j] * vector[i]


@kernel
def inverse(lower: Array) -> Array:
    """The inverse of the matrix whose Cholesky factor is `lower`."""
    out = np.zeros(lower.shape)
    for i in range(len(lower)):
        out[i, i] = 1.0
        solve(lower, out[i])
    return out
