"""The compiled log-likelihoods of the count families, less the terms that no parameter touches.

Ordinary counts take the textbook form, which vectorises. Its terms grow as y log y and cancel, so a large
count takes the slower form of `counts.py`. Each row's form depends on its count alone, and so does its constant.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.vector import vexp, vlog

SHORT_SUPPORT = 20
"""A generalized Poisson with this many possible counts or more adds to 1 by itself, within 1e-13."""

_LARGE = 1e3  # A dispersion's curvature comes from differences, which magnify rounding a million times.
_LARGE_POISSON = 1e8
_LOG_FACTORIALS = np.array([math.lgamma(y + 1) for y in range(SHORT_SUPPORT)])


@leaf
def poisson_total(y: Array, w: Array, eta: Array) -> float:
    """For total counts `y` at exposures `w`."""
    total, large = 0.0, 0
    for i in range(len(y)):
        total += y[i] * eta[i] - w[i] * vexp(eta[i])
        large += y[i] > _LARGE_POISSON
    return _poisson_with_large(y, w, eta) if large else total


@leaf
def _poisson_with_large(y: Array, w: Array, eta: Array) -> float:
    total = 0.0
    for i in range(len(y)):
        total += _poisson_row(y[i], w[i], eta[i])
    return total


@inline
def _poisson_row(y: float, w: float, eta: float) -> float:
    if y > _LARGE_POISSON and w > 0:
        gap = eta - math.log(y / w)
        return y * (gap - math.expm1(min(gap, 600.0)))
    return y * eta - w * vexp(eta)


@inline
def _ordinary_rows(y: Array) -> int:
    """How many rows come before the large counts. The rows of a family with a dispersion are sorted by count."""
    count = len(y)
    while count and y[count - 1] > _LARGE:
        count -= 1
    return count


@inline
def _softplus(x: float) -> float:
    return (x if x > 0 else 0.0) + vlog(1 + vexp(-abs(x)))


@inline
def _stirling_error(x: float) -> float:
    if x < 30:
        return math.lgamma(x + 1) - (x + 0.5) * math.log(x) + x - math.log(2 * math.pi) / 2
    square = 1 / (x * x)
    return (1 / 12 - square * (1 / 360 - square / 1260)) / x


@leaf
def _log_rising(y: float, alpha: float) -> float:
    """log(Gamma(alpha + y) / Gamma(alpha) / alpha^y), which tends to zero as alpha grows."""
    if alpha < 1e3:
        return math.lgamma(alpha + y) - math.lgamma(alpha) - y * math.log(alpha)
    return (alpha + y - 0.5) * math.log1p(y / alpha) - y - y / (12 * alpha * (alpha + y))


@leaf
def negbin_total(y: Array, w: Array, eta: Array, u: float) -> float:
    """For `w` copies of each count, with alpha = exp(u)."""
    alpha, total, ordinary = vexp(u), 0.0, _ordinary_rows(y)
    for i in range(ordinary):
        odds = vexp(eta[i] - u)
        small = odds * (1 - odds * (1 / 2 - odds * (1 / 3 - odds / 4)))
        total += w[i] * (y[i] * eta[i] - (y[i] + alpha) * (small if odds < 1e-3 else _softplus(eta[i] - u)))
    last, rising = 0.0, 0.0
    for i in range(ordinary):  # The rows are sorted by y, so each distinct count costs one call.
        if y[i] != last:
            last, rising = y[i], _log_rising(y[i], alpha)
        total += w[i] * rising
    if ordinary < len(y):
        alpha_error = _stirling_error(alpha)
        for i in range(ordinary, len(y)):
            total += w[i] * (_large_negbin(y[i], eta[i], alpha) - alpha_error)
    return total


@inline
def _large_negbin(y: float, eta: float, alpha: float) -> float:
    share = min(y, alpha) / (y + alpha)
    gap = eta - vlog(y) if y < alpha else vlog(y) - eta
    held = min(gap, 500.0)
    half_deviance = (y + alpha) * (math.log1p(share * math.expm1(held)) + (gap - held) - share * gap)
    return _stirling_error(y + alpha) - vlog(1 + y / alpha) / 2 - half_deviance


@leaf
def genpoisson_total(y: Array, w: Array, eta: Array, u: float) -> float:
    """For `w` copies of each count, with phi = 1/2 + exp(u)."""
    phi, total, outside, ordinary = 0.5 + vexp(u), 0.0, 0.0, _ordinary_rows(y)
    log_phi = vlog(phi)
    for i in range(ordinary):
        shifted = vexp(eta[i]) + (phi - 1) * y[i]
        outside += 0.0 if shifted > 0 or y[i] < 2 else 1.0
        total += w[i] * _genpoisson_kernel(y[i], eta[i], shifted, phi, log_phi)
    for i in range(ordinary, len(y)):
        excess = math.expm1(min(eta[i] - vlog(y[i]), 600.0)) / phi
        if not excess > -1:
            return -math.inf
        total += w[i] * _large_genpoisson(y[i], eta[i], excess, log_phi)
    if outside > 0:
        return -math.inf
    if phi < 1:
        short = vlog(SHORT_SUPPORT * (1 - phi))
        for i in range(len(y)):
            if eta[i] < short:
                total -= w[i] * vlog(_short_sum(eta[i], phi, log_phi))
    return total


@inline
def _genpoisson_kernel(y: float, eta: float, shifted: float, phi: float, log_phi: float) -> float:
    shape = eta + (y - 1) * vlog(abs(shifted)) if y > 0 else 0.0
    return shape - y * log_phi - shifted / phi


@inline
def _large_genpoisson(y: float, eta: float, excess: float, log_phi: float) -> float:
    log_ratio = math.log1p(excess)
    return eta - log_phi - log_ratio + y * (log_ratio - excess)


@inline
def _short_term(y: int, eta: float, mu: float, phi: float, log_phi: float) -> float:
    """The probability of a small count, before normalising."""
    shifted = mu + (phi - 1) * y
    term = vexp(_genpoisson_kernel(float(y), eta, shifted, phi, log_phi) - _LOG_FACTORIALS[y])
    return term if shifted > 0 or y < 2 else 0.0


@leaf
def _short_sum(eta: float, phi: float, log_phi: float) -> float:
    mu, total = vexp(eta), 0.0
    for y in range(SHORT_SUPPORT):
        total += _short_term(y, eta, mu, phi, log_phi)
    return total


@inline
def _kernel_slopes(y: float, mu: float, phi: float) -> tuple[float, float]:
    if y < 2:
        return y - mu / phi, mu / phi
    share, residual = mu / (mu + (phi - 1) * y), (y - mu) / phi
    return 1 - share + share * residual, share * (mu / phi + (1 - share) * (1 - residual))


@leaf
def genpoisson_slopes(y: float, eta: float, phi: float) -> tuple[float, float]:
    """One count's score and observed information in `eta`."""
    mu = vexp(eta)
    slope, information = _kernel_slopes(y, mu, phi)
    if not mu < SHORT_SUPPORT * (1 - phi):
        return slope, information
    total = first = second = 0.0  # The sum of the probabilities, and its derivatives.
    for other in range(SHORT_SUPPORT):
        term = _short_term(other, eta, mu, phi, vlog(phi))
        if term > 0:
            own_slope, own_information = _kernel_slopes(float(other), mu, phi)
            total += term
            first += term * own_slope
            second += term * (own_slope**2 - own_information)
    return slope - first / total, information + second / total - (first / total) ** 2
