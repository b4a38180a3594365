"""Compiled log-likelihoods of collapsed rows, less the terms that no parameter touches."""

import math
from typing import NamedTuple

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.models.count_likelihood import genpoisson_total, negbin_total, poisson_total

LOGIT, PROBIT, CLOGLOG, POISSON, NEGBIN, GENPOISSON, GAUSSIAN, GAMMA = range(8)


class Rows(NamedTuple):
    """Distinct rows of a design.

    Binomial and Poisson rows hold total successes or counts in `y`, and total trials or exposure in `w`.
    The other families keep one `y` a row, and `w` counts its copies.
    """

    family: int
    xt: Array
    """The scaled predictors, transposed, so that a column is contiguous."""
    offset: Array
    y: Array
    w: Array
    singles: int
    """How many leading logit rows have w = 1."""
    observed: int
    """Rows from here on are the conjugate prior's, and Poisson whatever the family."""


@leaf
def _logit_singles(y: Array, eta: Array) -> float:
    # Each factor is at most 2, so a product of 512 cannot overflow, and one log serves them all.
    total, product = 0.0, 1.0
    for i in range(len(y)):
        total += y[i] * eta[i] - (eta[i] if eta[i] > 0 else 0.0)
        product *= 1 + vexp(-abs(eta[i]))
    return total - vlog(product)


@leaf
def _logit(y: Array, w: Array, eta: Array) -> float:
    total = 0.0
    for i in range(len(y)):
        total += _logit_row(y[i], w[i], eta[i])
    return total


@inline
def _logit_row(y: float, w: float, eta: float) -> float:
    return (y - w if eta > 0 else y) * eta - w * vlog(1 + vexp(-abs(eta)))


@leaf
def log_ndtr(z: float) -> float:
    """The log of the normal distribution function."""
    if z > -30:
        return vlog(math.erfc(-z * math.sqrt(0.5)) / 2)
    q = 1 / (z * z)
    return -z * z / 2 - math.log(-z * math.sqrt(2 * math.pi) / (1 - q * (1 - 3 * q * (1 - 5 * q))))


@leaf
def _probit(y: Array, w: Array, eta: Array) -> float:
    total = 0.0
    for i in range(len(y)):
        if y[i] > 0:
            total += y[i] * log_ndtr(eta[i])
        if w[i] > y[i]:
            total += (w[i] - y[i]) * log_ndtr(-eta[i])
    return total


@leaf
def _cloglog(y: Array, w: Array, eta: Array) -> float:
    total = 0.0
    for i in range(len(y)):
        rate = vexp(eta[i])
        rare = eta[i] - rate * (0.5 - rate / 24)
        total += y[i] * (rare if rate < 1e-3 else vlog(1 - vexp(-rate))) - (w[i] - y[i]) * rate
    return total


@leaf
def _gaussian(y: Array, w: Array, eta: Array, u: float) -> float:
    precision, total = vexp(-2 * u), 0.0
    for i in range(len(y)):
        total -= w[i] * ((y[i] - eta[i]) ** 2 * precision / 2 + u)
    return total


@leaf
def _gamma(y: Array, w: Array, eta: Array, u: float) -> float:
    shape, total = vexp(u), 0.0
    constant = shape * u - math.lgamma(shape)
    for i in range(len(y)):
        total += w[i] * (constant + shape * (vlog(y[i]) - eta[i] - y[i] * vexp(-eta[i])))
    return total


@inline
def log_likelihood(rows: Rows, eta: Array, u: float) -> float:
    """The total at linear predictor `eta`. Families with a dispersion read its log from `u`."""
    family, y, w = rows.family, rows.y, rows.w
    if family == LOGIT:
        ones, total = rows.singles, 0.0
        if ones == 0:
            return _logit(y, w, eta)
        for start in range(0, ones, 512):
            total += _logit_singles(y[start : min(start + 512, ones)], eta[start:])
        return total + _logit(y[ones:], w[ones:], eta[ones:])
    if family == POISSON:
        return poisson_total(y, w, eta)
    return _other_families(rows, eta, u)


@leaf
def _other_families(rows: Rows, eta: Array, u: float) -> float:
    family, n, w = rows.family, rows.observed, rows.w
    y, total = rows.y[:n], poisson_total(rows.y[n:], w[n:], eta[n:])
    if family == PROBIT:
        return total + _probit(y, w, eta)
    if family == CLOGLOG:
        return total + _cloglog(y, w, eta)
    if family == NEGBIN:
        return total + negbin_total(y, w, eta, u)
    if family == GENPOISSON:
        return total + genpoisson_total(y, w, eta, u)
    return total + (_gaussian(y, w, eta, u) if family == GAUSSIAN else _gamma(y, w, eta, u))
