"""Cholesky factors and solves that report failure instead of raising, and compile quickly."""

import math

import numpy as np
from numpy.typing import NDArray

from priorzoo.compiled.decorator import kernel, leaf

Array = NDArray[np.float64]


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
def forward(lower: Array, vector: Array) -> None:
    """Replace `vector` by lower^-1 vector."""
    for i in range(len(vector)):
        vector[i] = (vector[i] - dot(lower[i, :i], vector[:i])) / lower[i, i]


@leaf
def solve(lower: Array, vector: Array) -> None:
    """Replace `vector` by (lower lower')^-1 vector."""
    forward(lower, vector)
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= lower[i, i]
        for j in range(i):
            vector[j] -= lower[i, j] * vector[i]


@kernel
def inverse(lower: Array) -> Array:
    """(lower lower')^-1."""
    out = np.zeros(lower.shape)
    for i in range(len(lower)):
        out[i, i] = 1.0
        solve(lower, out[i])
    return out
