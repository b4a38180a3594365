"""The Poisson family.

    p(y) = mu^y exp(-mu) / y!,  where mu = exp(eta)

Kernels take the total count `y` of equal rows, and their total exposure `w`.
"""

import math
from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, inline_sum, leaf
from priorzoo.compiled.vector import vexp
from priorzoo.models.families.base import Family, Kernel
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations
from priorzoo.models.rows import Rows
from priorzoo.models.stirling import poisson_saturated

_LARGE_COUNT = 1e8
"""Above this, a row is computed as a deviance, since y eta - mu would lose too many digits."""


@inline
def _total(rows: Rows, eta: Array, u: Array) -> float:
    return poisson_total(rows.y, rows.w, eta)


@inline_sum
def poisson_total(y: Array, w: Array, eta: Array) -> float:
    """The log-likelihood of total counts `y` at exposures `w`, less a constant."""
    total, large = 0.0, 0
    for i in range(len(y)):
        total += y[i] * eta[i] - w[i] * vexp(eta[i])
        large += y[i] > _LARGE_COUNT
    return _total_with_large_counts(y, w, eta) if large else total


@leaf
def _total_with_large_counts(y: Array, w: Array, eta: Array) -> float:
    total = 0.0
    for i in range(len(y)):
        total += poisson_row(y[i], w[i], eta[i], eta)
    return total


@inline
def poisson_row(y: float, w: float, eta: float, u: Array) -> float:
    """The log-likelihood of a total count `y` at exposure `w`, less a constant."""
    if y > _LARGE_COUNT and w > 0:
        log_ratio = eta - math.log(y / w)
        return y * (log_ratio - math.expm1(min(log_ratio, 600.0)))
    return y * eta - w * vexp(eta)


@inline
def poisson_score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
    """The score and information in eta of a total count `y` at exposure `w`."""
    mean = vexp(eta)
    return y - w * mean, w * mean


def exp_remainder(log_size: Array, reach: Array) -> Array:
    """A bound on the quadratic's remainder, where the third derivative at a distance t is at most exp(log_size + t).

    The remainder is reach^3 / 6 times a mean of that derivative, under the weights 3 (1 - s)^2 on s = t / reach. Since
    exp is convex and the mean of s is 1/4, the mean of exp(t) is at most (3 + exp(reach)) / 4.
    """
    return reach * reach * reach / 24 * (3 * np.exp(log_size) + np.exp(log_size + reach))


def _remainder(y: Array, w: Array, eta: Array, reach: Array) -> Array:
    """The third derivative is -w exp(eta)."""
    return w * exp_remainder(eta, reach)


class Poisson(Family):
    """Counts whose variance is their mean."""

    name = "poisson"
    kind = "count"
    adds_up = True
    kernels: ClassVar = {"log": Kernel(_total, poisson_score, poisson_row, hot=True, remainder=_remainder)}

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any) -> Any:
        count = ops.where(y > 0, y, 1.0)
        log_ratio = eta - ops.log(count)
        return y * log_ratio - count * ops.expm1(log_ratio) + ops.where(y > 0, poisson_saturated(ops, count), -1.0)

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any) -> Any:
        return rng.poisson(mean)

    def variance(self, mean: Array, trials: Any) -> Array:
        return mean

    def cdf(self, y: Array, mean: Array, trials: Any) -> Array:
        from scipy.special import pdtr

        return pdtr(y, mean)

    def distribution(self, size: Any, mean: Any, trials: Any) -> Any:
        import pymc as pm

        return pm.Poisson.dist(mean, size=size)

    def in_statsmodels(self, link: Any) -> Any:
        from statsmodels.genmod import families

        return families.Poisson(link)
