"""The bounds of an interval from draws, with their tail ESS and Monte Carlo errors (Vehtari et al. 2021)."""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, entry, leaf
from priorzoo.diagnostics.convergence.ess_kernel import autocovariance, effective_size, mean_of


@leaf
def quickselect(x: Array, rank: int) -> float:
    """The value of this rank, by Hoare's selection. It reorders `x`."""
    low, high = 0, len(x) - 1
    while low < high:
        pivot, i, j = x[rank], low, high
        while i <= j:
            while x[i] < pivot:
                i += 1
            while pivot < x[j]:
                j -= 1
            if i <= j:
                x[i], x[j] = x[j], x[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return x[rank]


@leaf
def _gather_beyond(x: Array, sign: float, rank: int, guess: float, out: Array) -> int:
    """Write and count `sign` times the values below (1) or above (-1) `guess`, or all if too few reach `rank`."""
    count = 0
    for bound in (sign * guess, math.inf):
        count = 0
        for i in range(len(x)):
            out[count] = sign * x[i]
            count += sign * x[i] < bound
        if count > rank:
            break
    return max(count, rank + 1)


@leaf
def _tail_ess(x: Array, sign: float, quantile: float, scratch: Array) -> float:
    for i in range(len(x)):
        scratch[i] = 1.0 if sign * x[i] <= sign * quantile else 0.0
    return effective_size(scratch)


@leaf
def quantile_and_ess(x: Array, sign: float, tail: float, guess: float, scratch: Array) -> tuple[float, float]:
    """The lower (`sign` 1) or upper (-1) `tail` quantile, and the effective size of being beyond it."""
    rank = int(tail * len(x))
    quantile = sign * quickselect(scratch[: _gather_beyond(x, sign, rank, guess, scratch)], rank)
    return quantile, _tail_ess(x, sign, quantile, scratch)


@entry
def bounds_ess_mcse(x: Array, tail: float) -> tuple[Array, Array, Array]:
    """The two bounds of the interval that leaves `tail` on each side, their effective sizes and their MCSEs.

    `x` holds one parameter's chains, concatenated.
    """
    bounds, sizes, errors = np.zeros(2), np.zeros(2), np.zeros(2)
    beyond, scratch, mean, rank = np.empty(len(x)), np.empty(len(x)), mean_of(x), int(tail * len(x))
    # A normal has over twice a usual tail beyond this distance.
    reach = (math.sqrt(-2 * math.log(tail)) - 1.2) * math.sqrt(autocovariance(x, mean, ZERO))
    for side in range(2):
        sign = 1.0 - 2 * side
        count = _gather_beyond(x, sign, rank, mean - sign * reach, beyond)
        bounds[side] = sign * quickselect(beyond[:count], rank)
        sizes[side] = _tail_ess(x, sign, bounds[side], scratch)
        # Half the way between the quantiles one standard error of probability to either side.
        probability_se = math.sqrt(tail * (1 - tail) / sizes[side])
        outer = quickselect(beyond[: rank + 1], int(max(tail - probability_se, 0.0) * len(x)))
        inner_rank = min(int((tail + probability_se) * len(x)), len(x) - 1)
        if inner_rank >= count:
            count = _gather_beyond(x, sign, inner_rank, mean, beyond)
        errors[side] = (quickselect(beyond[:count], inner_rank) - outer) / 2
    return bounds, sizes, errors
