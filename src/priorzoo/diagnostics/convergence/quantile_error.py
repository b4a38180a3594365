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
def _order_statistic(x: Array, sign: float, rank: int, guess: float, scratch: Array) -> float:
    """The value of this rank from below (`sign` 1) or above (-1), selected among those beyond `guess` if it can be."""
    count = 0
    for bound in (sign * guess, math.inf):
        count = 0
        for i in range(len(x)):
            scratch[count] = sign * x[i]
            count += sign * x[i] < bound
        if count > rank:
            break
    return sign * quickselect(scratch[: max(count, rank + 1)], rank)


@leaf
def quantile_and_ess(x: Array, sign: float, tail: float, guess: float, scratch: Array) -> tuple[float, float]:
    """The lower (`sign` 1) or upper (-1) `tail` quantile, and the effective size of being beyond it."""
    quantile = _order_statistic(x, sign, int(tail * len(x)), guess, scratch)
    for i in range(len(x)):
        scratch[i] = 1.0 if sign * x[i] <= sign * quantile else 0.0
    return quantile, effective_size(scratch)


@entry
def bounds_ess_mcse(x: Array, tail: float) -> tuple[Array, Array, Array]:
    """The two bounds of the interval that leaves `tail` on each side, their effective sizes and their MCSEs.

    `x` holds one parameter's chains, concatenated.
    """
    bounds, sizes, errors, scratch = np.zeros(2), np.zeros(2), np.zeros(2), np.zeros(len(x))
    mean = mean_of(x)
    sd = math.sqrt(autocovariance(x, mean, ZERO))
    for side in range(2):
        sign = 1.0 - 2 * side
        guess = mean - sign * sd
        bounds[side], sizes[side] = quantile_and_ess(x, sign, tail, guess, scratch)
        # Half the way between the quantiles one standard error of probability to either side.
        probability_se = math.sqrt(tail * (1 - tail) / sizes[side])
        outer = _order_statistic(x, sign, int(max(tail - probability_se, 0.0) * len(x)), guess, scratch)
        inner = _order_statistic(x, sign, min(int((tail + probability_se) * len(x)), len(x) - 1), guess, scratch)
        errors[side] = abs(inner - outer) / 2
    return bounds, sizes, errors
