"""The binomial family, under the logit, probit, cloglog and loglog links.

    p(y) = C(n, y) mu^y (1 - mu)^(n - y),  where mu is the inverse link of eta

Kernels take `y` successes in `w` trials. The loglog link is the cloglog with successes and failures swapped.
"""

import math
from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, inline_sum, leaf
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.models.families.base import Family, Kernel
from priorzoo.models.families.poisson import exp_remainder
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations
from priorzoo.models.rows import Rows

_PRODUCT_ROWS = 512
"""Each factor of a product over rows of one trial is at most 2, so this many cannot overflow."""


@inline
def _logit_total(rows: Rows, eta: Array, u: Array) -> float:
    y, w, singles, total = rows.y, rows.w, rows.singles, 0.0
    if singles == 0:
        return _logit_binomial_total(y, w, eta)
    for start in range(0, singles, _PRODUCT_ROWS):
        total += _logit_bernoulli_total(y[start : min(start + _PRODUCT_ROWS, singles)], eta[start:])
    return total + _logit_binomial_total(y[singles:], w[singles:], eta[singles:])


@inline_sum
def _logit_bernoulli_total(y: Array, eta: Array) -> float:
    """The log-likelihood of rows of one trial. Their factors are multiplied, so that one log serves them all."""
    total, product = 0.0, 1.0
    for i in range(len(y)):
        total += y[i] * eta[i] - (eta[i] if eta[i] > 0 else 0.0)
        product *= 1 + vexp(-abs(eta[i]))
    return total - vlog(product)


@inline_sum
def _logit_binomial_total(y: Array, w: Array, eta: Array) -> float:
    total = 0.0
    for i in range(len(y)):
        total += _logit_row(y[i], w[i], eta[i], eta)
    return total


@inline
def _logit_row(y: float, w: float, eta: float, u: Array) -> float:
    return (y - w if eta > 0 else y) * eta - w * vlog(1 + vexp(-abs(eta)))


@inline
def _logit_score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
    odds = vexp(-abs(eta))
    likelier = 1 / (1 + odds)
    success = likelier if eta > 0 else odds * likelier
    failure = odds * likelier if eta > 0 else likelier
    return y * failure - (w - y) * success, w * success * failure


def _logit_remainder(y: Array, w: Array, eta: Array, reach: Array) -> Array:
    """A trial's third derivative is -p (1 - p) (1 - 2p). Its size is below exp(-|eta|), and at most 108^-1/2."""
    return w * np.minimum(exp_remainder(-abs(eta), reach), reach * reach * reach / (6 * math.sqrt(108)))


@leaf
def _log_ndtr(z: float) -> float:
    """The log of the normal distribution function, by an asymptotic series far in the lower tail."""
    if z > -30:
        return vlog(math.erfc(-z * math.sqrt(0.5)) / 2)
    q = 1 / (z * z)
    return -z * z / 2 - math.log(-z * math.sqrt(2 * math.pi) / (1 - q * (1 - 3 * q * (1 - 5 * q))))


@leaf
def _probit_total(rows: Rows, eta: Array, u: Array) -> float:
    y, w = rows.y, rows.w
    total = 0.0
    for i in range(len(y)):
        if y[i] > 0:
            total += y[i] * _log_ndtr(eta[i])
        if w[i] > y[i]:
            total += (w[i] - y[i]) * _log_ndtr(-eta[i])
    return total


@leaf
def _probit_score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
    log_density = -(eta * eta + math.log(2 * math.pi)) / 2
    mills_success, mills_failure = vexp(log_density - _log_ndtr(eta)), vexp(log_density - _log_ndtr(-eta))
    slope = y * mills_success - (w - y) * mills_failure
    if expected:
        return slope, w * mills_success * mills_failure
    return slope, y * mills_success * (mills_success + eta) + (w - y) * mills_failure * (mills_failure - eta)


def _probit_remainder(y: Array, w: Array, eta: Array, reach: Array) -> Array:
    """The third derivative of log Phi peaks at 0.2957, near 1, and falls to zero in both tails."""
    return 0.3 / 6 * w * reach * reach * reach


@leaf
def _cloglog_total(rows: Rows, eta: Array, u: Array) -> float:
    y, w = rows.y, rows.w
    total = 0.0
    for i in range(len(y)):
        rate = vexp(eta[i])
        log_chance_if_rare = eta[i] - rate * (0.5 - rate / 24)
        total += y[i] * (log_chance_if_rare if rate < 1e-3 else vlog(1 - vexp(-rate))) - (w[i] - y[i]) * rate
    return total


@leaf
def _cloglog_score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
    rate = vexp(eta)
    success_score = rate / math.expm1(rate)
    slope = y * success_score - (w - y) * rate
    if expected:
        return slope, w * success_score * rate
    return slope, y * success_score * (success_score + rate - 1) + (w - y) * rate


def _cloglog_remainder(y: Array, w: Array, eta: Array, reach: Array) -> Array:
    """A failure's third derivative is -x, where x = exp(eta). A success's is x h' + x^2 h'', for h = x / expm1(x).

    Those two terms differ in sign. The first is at most 1 in size, since h is convex and falls from 1 to 0. With
    a = x / 2, the second is at most 2 a^3 / sinh(a)^2, and so at most sqrt(3), since sinh(a)^2 >= a^2 + a^4 / 3.
    """
    return (w - y) * exp_remainder(np.where(w > y, eta, -np.inf), reach) + math.sqrt(3) / 6 * y * reach * reach * reach


class Binomial(Family):
    """Successes out of independent trials."""

    name = "binomial"
    other_names = ("bernoulli",)
    kind = "binary"
    adds_up = True
    kernels: ClassVar = {
        "logit": Kernel(
            _logit_total, _logit_score, _logit_row, hot=True, singles_first=True, remainder=_logit_remainder
        ),
        "probit": Kernel(_probit_total, _probit_score, remainder=_probit_remainder),
        "cloglog": Kernel(_cloglog_total, _cloglog_score, remainder=_cloglog_remainder),
        "loglog": Kernel(_cloglog_total, _cloglog_score, mirrored=True, remainder=_cloglog_remainder),
    }

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any) -> Any:
        assert link.log_probabilities is not None
        log_success, log_failure = link.log_probabilities
        log_choose = ops.gammaln(trials + 1) - ops.gammaln(y + 1) - ops.gammaln(trials - y + 1)
        return log_choose + y * log_success(ops, eta) + (trials - y) * log_failure(ops, eta)

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any) -> Any:
        return rng.binomial(np.asarray(trials, dtype=np.int64), mean)

    def variance(self, mean: Array, trials: Any) -> Array:
        return trials * (mean * (1 - mean))

    def cdf(self, y: Array, mean: Array, trials: Any) -> Array:
        from scipy.special import betainc

        return np.where(y < trials, betainc(trials - y, y + 1, 1 - mean), 1.0)

    def distribution(self, size: Any, mean: Any, trials: Any) -> Any:
        import pymc as pm

        return pm.Binomial.dist(trials.astype("int64"), mean, size=size)

    def in_statsmodels(self, link: Any) -> Any:
        from statsmodels.genmod import families

        return families.Binomial(link)
