"""The saddle-point form of a count's log-density, which keeps its digits at any size of count.

Textbook forms subtract terms as large as y log y, which leaves no digits once counts reach billions. So each
density is written as its value where the mean equals the count, less half the deviance (Loader 2000). Kernels
keep the textbook form, which vectorises, for ordinary counts.
"""

import math
from typing import Any

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline
from priorzoo.models.operations import Operations

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_LARGE_COUNT = 1e3
"""It is low because an extra parameter's curvature comes from differences, which magnify rounding a million times."""


def stirling_error(ops: Operations, x: Any) -> Any:
    """The error of Stirling's formula for log x!, for arrays and tensors."""
    small, inverse = ops.minimum(x, 30.0), 1 / ops.maximum(x, 30.0)
    exact = ops.gammaln(small + 1) - (small + 0.5) * ops.log(small) + small - _LOG_ROOT_TWO_PI
    square = inverse * inverse
    return ops.where(x < 30, exact, inverse * (1 / 12 - square * (1 / 360 - square / 1260)))


def poisson_saturated(ops: Operations, y: Any) -> Any:
    """The Poisson log-probability of a positive count, at a mean that equals it."""
    return -stirling_error(ops, y) - ops.log(y) / 2 - _LOG_ROOT_TWO_PI


@inline
def compiled_stirling_error(x: float) -> float:
    """`stirling_error`, for kernels."""
    if x < 30:
        return math.lgamma(x + 1) - (x + 0.5) * math.log(x) + x - _LOG_ROOT_TWO_PI
    square = 1 / (x * x)
    return (1 / 12 - square * (1 / 360 - square / 1260)) / x


@inline
def small_count_rows(y: Array) -> int:
    """How many rows come before the large counts. The rows are sorted by count."""
    count = len(y)
    while count and y[count - 1] > _LARGE_COUNT:
        count -= 1
    return count
