"""The negative binomial family (NB2), with mean mu = exp(eta) and variance mu + mu^2 / alpha.

    p(y) = Gamma(y + alpha) / (Gamma(alpha) y!) (alpha / (alpha + mu))^alpha (mu / (alpha + mu))^y

Kernels take u[0] = log(alpha).
"""

import math
from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.vector import softplus, vexp, vlog
from priorzoo.models.families.base import Bound, Extra, Family, Kernel
from priorzoo.models.families.poisson import Poisson
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations
from priorzoo.models.rows import Rows
from priorzoo.models.stirling import compiled_stirling_error, poisson_saturated, small_count_rows, stirling_error

_POISSON_ALPHA = 1e8
"""From this alpha on, statsmodels is given the Poisson family, which is the limit."""
_AS_POISSON = Bound(30.0, "The counts are not overdispersed: alpha is infinite, which is the Poisson model.")


@leaf
def negbin_total(rows: Rows, eta: Array, u: Array) -> float:
    """The log-likelihood of all the rows, less a constant."""
    y, w, log_alpha = rows.y, rows.w, u[0]
    alpha, total, ordinary = vexp(log_alpha), 0.0, small_count_rows(y)
    for i in range(ordinary):
        total += w[i] * (y[i] * eta[i] - (y[i] + alpha) * softplus(eta[i] - log_alpha))
    last, rising = 0.0, 0.0
    for i in range(ordinary):  # The rows are sorted by y, so each distinct count costs one call.
        if y[i] != last:
            last, rising = y[i], _log_rising_factorial(y[i], alpha)
        total += w[i] * rising
    if ordinary < len(y):
        alpha_error = compiled_stirling_error(alpha)
        for i in range(ordinary, len(y)):
            total += w[i] * (_large_count_row(y[i], eta[i], alpha) - alpha_error)
    return total


@inline
def negbin_row(y: float, w: float, eta: float, u: Array) -> float:
    """One row's log-likelihood, less the terms without eta.

    It is written about the smaller of the mean and alpha, so that a large count's terms stay small.
    """
    log_ratio, alpha = eta - u[0], vexp(u[0])
    return w * ((-alpha * log_ratio if log_ratio > 0 else y * log_ratio) - (y + alpha) * softplus(-abs(log_ratio)))


@leaf
def _log_rising_factorial(y: float, alpha: float) -> float:
    """log(Gamma(alpha + y) / Gamma(alpha) / alpha^y), which tends to zero as alpha grows."""
    if alpha < 1e3:
        return math.lgamma(alpha + y) - math.lgamma(alpha) - y * math.log(alpha)
    return (alpha + y - 0.5) * math.log1p(y / alpha) - y - y / (12 * alpha * (alpha + y))


@inline
def _large_count_row(y: float, eta: float, alpha: float) -> float:
    """A large count's log-likelihood in the saddle-point form of `stirling.py`, without alpha's own Stirling error."""
    share = min(y, alpha) / (y + alpha)
    log_ratio = eta - vlog(y) if y < alpha else vlog(y) - eta
    capped = min(log_ratio, 500.0)
    half_deviance = (y + alpha) * (math.log1p(share * math.expm1(capped)) + (log_ratio - capped) - share * log_ratio)
    return compiled_stirling_error(y + alpha) - vlog(1 + y / alpha) / 2 - half_deviance


@inline
def negbin_score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
    """The score and information in eta of `w` copies of a count."""
    mean, alpha = vexp(eta), vexp(u[0])
    share = 1 / (1 + mean / alpha)
    slope, information = w * (y - mean) * share, w * mean * share
    if expected:
        return slope, information
    return slope, information * (share * (1 + y / alpha))


class NegativeBinomial(Family):
    """Counts with variance mean + mean^2 / alpha."""

    name = "negbin"
    other_names = ("negativebinomial", "negative_binomial")
    kind = "count"
    extends = Poisson()
    kernels: ClassVar = {"log": Kernel(negbin_total, negbin_score, negbin_row)}
    extras = (Extra("alpha", loc=1.5, scale=2.0, bound=_AS_POISSON),)

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any, alpha: Any) -> Any:
        count = ops.where(y > 0, y, 1.0)
        total = count + alpha
        peak = poisson_saturated(ops, count) - ops.log1p(count / alpha) / 2
        peak = peak + stirling_error(ops, total) - stirling_error(ops, alpha)
        # The deviance is symmetric in the count and alpha. Written about the smaller, nothing large cancels.
        share = ops.where(count < alpha, count, alpha) / total
        log_ratio = ops.where(count < alpha, 1.0, -1.0) * (eta - ops.log(count))
        capped = ops.minimum(log_ratio, 500.0)
        half_deviance = total * (ops.log1p(share * ops.expm1(capped)) + (log_ratio - capped) - share * log_ratio)
        return ops.where(y > 0, peak - half_deviance, -alpha * ops.softplus(eta - ops.log(alpha)))

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any, alpha: Any) -> Any:
        return rng.poisson(rng.gamma(alpha, mean / alpha))

    def variance(self, mean: Array, trials: Any, alpha: Any) -> Array:
        return mean + mean**2 / alpha

    def distribution(self, size: Any, mean: Any, trials: Any, alpha: Any) -> Any:
        import pymc as pm

        return pm.NegativeBinomial.dist(mean, alpha, size=size)

    def in_statsmodels(self, link: Any, alpha: float) -> Any:
        from statsmodels.genmod import families

        return families.NegativeBinomial(link, alpha=1 / alpha) if alpha < _POISSON_ALPHA else families.Poisson(link)
