"""Linear algebra on a small vector or matrix for each level of a bundle.

The arrays are flat, with the levels last, so that every inner loop runs over levels and is vectorised. With `size`
terms, a vector has the rows 0 to size - 1, and entry (k, m) of a matrix is row k * size + m.
"""

import math
from typing import Any

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import leaf, spliced


@spliced
def row(values: Array, k: int, count: int) -> Array:
    """Row k of rows of `count` values. It is spliced, since a kernel without reference counts can return no view."""
    return values[k * count : (k + 1) * count]


@leaf
def fill(value: float, out: Array) -> None:
    """out[:] = value."""
    for i in range(len(out)):
        out[i] = value


@leaf
def add_multiple(factor: float, values: Array, out: Array) -> None:
    """out += factor values."""
    for i in range(len(out)):
        out[i] += factor * values[i]


@leaf
def add_products(factor: float, a: Array, b: Array, out: Array) -> None:
    """out += factor a b."""
    for i in range(len(out)):
        out[i] += factor * a[i] * b[i]


@leaf
def add_by_level(levels: Any, factor: float, a: Array, b: Array, out: Array) -> None:
    """Add each row's factor a b to the entry of its level."""
    for i in range(len(levels)):
        out[levels[i]] += factor * a[i] * b[i]


@leaf
def _divide(divisors: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] /= divisors[i]


@leaf
def add_inner_products(factor: float, a: Array, b: Array, out: Array) -> None:
    """Add `factor` times the inner product of each level's two vectors to `out`."""
    for start in range(0, len(a), len(out)):
        add_products(factor, a[start:], b[start:], out)


@leaf
def factorise(size: int, count: int, matrix: Array) -> None:
    """Replace each lower triangle by its Cholesky factor. One that is not positive definite gets NaN."""
    for k in range(size):
        for m in range(k + 1):
            entry = row(matrix, k * size + m, count)
            for j in range(m):
                add_products(-1.0, row(matrix, k * size + j, count), row(matrix, m * size + j, count), entry)
            if m < k:
                _divide(row(matrix, m * size + m, count), entry)
            else:
                for i in range(len(entry)):
                    entry[i] = math.sqrt(entry[i])


@leaf
def solve_lower(size: int, count: int, lower: Array, vector: Array) -> None:
    """Replace each vector by lower^-1 vector."""
    for k in range(size):
        for m in range(k):
            add_products(-1.0, row(lower, k * size + m, count), row(vector, m, count), row(vector, k, count))
        _divide(row(lower, k * size + k, count), row(vector, k, count))


@leaf
def solve_upper(size: int, count: int, lower: Array, vector: Array) -> None:
    """Replace each vector by lower'^-1 vector."""
    for k in range(size - 1, -1, -1):
        for m in range(k + 1, size):
            add_products(-1.0, row(lower, m * size + k, count), row(vector, m, count), row(vector, k, count))
        _divide(row(lower, k * size + k, count), row(vector, k, count))


@leaf
def add_upper_product(size: int, count: int, lower: Array, vector: Array, out: Array) -> None:
    """out += lower' vector."""
    for k in range(size):
        for m in range(k, size):
            add_products(1.0, row(lower, m * size + k, count), row(vector, m, count), row(out, k, count))


@leaf
def multiply(size: int, count: int, matrix: Array, vector: Array, out: Array) -> None:
    """out = matrix vector, for one `matrix` that all levels share."""
    fill(0.0, out)
    for k in range(size):
        for m in range(size):
            if matrix[k * size + m] != 0:
                add_multiple(matrix[k * size + m], row(vector, m, count), row(out, k, count))
