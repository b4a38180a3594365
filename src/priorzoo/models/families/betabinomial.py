"""The beta-binomial family: each row's rate is drawn from a Beta(a, b).

    p(y) = C(n, y) B(y + a, n - y + b) / B(a, b),  where a = precision mu, b = precision (1 - mu), mu = logistic(eta)

The density is a product of ratios of gamma functions. They are paired so that nothing large cancels: by a and b where
the precision exceeds the trials, and by the counts otherwise.
"""

import math
from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.vector import vexp
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.models.families.base import Bound, Extra, Family, Kernel
from priorzoo.models.families.binomial import Binomial
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations
from priorzoo.models.rows import Rows

_STIRLING_FROM = 1e3
"""From here on, Stirling's series with one correction is exact to rounding."""
_DIGAMMA_SERIES_FROM = 12
"""From here on, the asymptotic series of the digamma and trigamma functions are used."""
_MAX_ABS_LOG = 300.0
"""The largest size of log odds or log precision, beyond which a or b would round to zero."""
_AS_BINOMIAL = Bound(30.0, "The totals are not overdispersed: the precision is infinite, which is the binomial model.")


@leaf
def _log_ratio(base: float, step: float, top: float) -> float:
    """log(Gamma(top) / Gamma(base)), where top = base + step. Both are given, since either may be lost in the sum."""
    if min(base, top) < _STIRLING_FROM:
        return math.lgamma(top) - math.lgamma(base)
    return (top - 0.5) * math.log1p(step / base) + step * (math.log(base) - 1 - 1 / (12 * base * top))


@inline
def _beta_shapes(eta: float, log_precision: float) -> tuple[float, float]:
    odds = vexp(min(max(eta, -_MAX_ABS_LOG), _MAX_ABS_LOG))
    b = vexp(min(max(log_precision, -_MAX_ABS_LOG), _MAX_ABS_LOG)) / (1 + odds)
    return odds * b, b


@leaf
def _total(rows: Rows, eta: Array, u: Array) -> float:
    total = 0.0
    for i in range(len(rows.y)):
        y, n = rows.y[i], rows.trials[i]
        a, b = _beta_shapes(eta[i], u[0])
        if n > a + b:
            above = _log_ratio(y + 1, a - 1, y + a) + _log_ratio(n - y + 1, b - 1, n - y + b)
            row = above - _log_ratio(n + 1, a + b - 1, n + a + b) + math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        else:
            log_comb = math.lgamma(n + 1) - math.lgamma(y + 1) - math.lgamma(n - y + 1)
            row = log_comb + _log_ratio(a, y, y + a) + _log_ratio(b, n - y, n - y + b) - _log_ratio(a + b, n, n + a + b)
        total += rows.w[i] * row
    return total


@leaf
def _rising_factorial_derivatives(a: float, count: float) -> tuple[float, float]:
    """The sums of a / (a + k), and of its square, over k below `count`.

    They are a times a difference of digammas, and a^2 times a difference of trigammas.
    """
    first = second = 0.0
    low = a
    while low < _DIGAMMA_SERIES_FROM:  # Each turn raises it by 1.
        near, far = a / low, a / (low + count)
        first += near - far
        second += near * near - far * far
        low += 1
    s, t = 1 / low, 1 / (low + count)
    gap = count * s * t
    digammas = math.log1p(count * s) + gap / 2 + gap * (s + t) / 12 - (s**4 - t**4) / 120 + (s**6 - t**6) / 252
    trigammas = gap + gap * (s + t) / 2 + (s**3 - t**3) / 6 - (s**5 - t**5) / 30 + (s**7 - t**7) / 42
    return first + a * digammas, second + a * a * trigammas


@leaf
def _score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
    a, b = _beta_shapes(eta, u[0])
    p, q = a / (a + b), b / (a + b)
    a_sum, a_squares = _rising_factorial_derivatives(a, y)
    b_sum, b_squares = _rising_factorial_derivatives(b, trials - y)
    slope = q * a_sum - p * b_sum
    if expected:  # The exact one is a sum over every outcome. This is the quasi-likelihood's, which is near it.
        return w * slope, w * trials * p * q / (1 + (trials - 1) / (a + b + 1))
    return w * slope, w * (p * q * (a_sum + b_sum) - q * q * (a_sum - a_squares) - p * p * (b_sum - b_squares))


class BetaBinomial(Family):
    """Successes out of trials whose rate varies from row to row."""

    name = "betabinomial"
    other_names = ("beta_binomial",)
    kind = "binary"
    extends = Binomial()
    expected_information = False
    kernels: ClassVar = {"logit": Kernel(_total, _score)}
    extras = (Extra("precision", loc=5.0, scale=3.0, bound=_AS_BINOMIAL),)

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any, precision: Any) -> Any:
        def log_ratio(base: Any, step: Any, top: Any) -> Any:
            large = ops.minimum(base, top) >= _STIRLING_FROM
            # Each branch is given only values that suit it, or the other would put NaN in the gradient.
            small = ops.gammaln(ops.where(large, 1.0, top)) - ops.gammaln(ops.where(large, 1.0, base))
            base, step, top = ops.where(large, base, 1.0), ops.where(large, step, 0.0), ops.where(large, top, 1.0)
            return small + (top - 0.5) * ops.log1p(step / base) + step * (ops.log(base) - 1 - 1 / (12 * base * top))

        eta, n = ops.clip(eta, -_MAX_ABS_LOG, _MAX_ABS_LOG), trials
        a, b = precision * ops.exp(-ops.softplus(-eta)), precision * ops.exp(-ops.softplus(eta))
        by_counts = log_ratio(y + 1, a - 1, y + a) + log_ratio(n - y + 1, b - 1, n - y + b)
        by_counts = by_counts - log_ratio(n + 1, precision - 1, n + precision)
        by_counts = by_counts + ops.gammaln(precision) - ops.gammaln(a) - ops.gammaln(b)
        by_shapes = log_ratio(a, y, y + a) + log_ratio(b, n - y, n - y + b) - log_ratio(precision, n, n + precision)
        by_shapes = by_shapes + ops.gammaln(n + 1) - ops.gammaln(y + 1) - ops.gammaln(n - y + 1)
        return ops.where(n > precision, by_counts, by_shapes)

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any, precision: Any) -> Any:
        a, b = (np.maximum(share * precision, 1e-300) for share in (mean, 1 - mean))
        return rng.binomial(np.asarray(trials, dtype=np.int64), rng.beta(a, b))

    def variance(self, mean: Array, trials: Any, precision: Any) -> Array:
        return trials * mean * (1 - mean) * (1 + (trials - 1) / (precision + 1))

    def distribution(self, size: Any, mean: Any, trials: Any, precision: Any) -> Any:
        import pymc as pm

        a, b = (pm.math.maximum(share * precision, 1e-300) for share in (mean, 1 - mean))
        return pm.BetaBinomial.dist(n=trials.astype("int64"), alpha=a, beta=b, size=size)

    def check(self, design: Design) -> None:
        if design.size.max() <= 1:
            raise InputError(
                "The betabinomial family is for totals, and no row has more than one trial. Name the trials with "
                f"{option('trials')}, or use {option('family', 'binomial')}."
            )
