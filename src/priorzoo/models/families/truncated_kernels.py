"""The compiled likelihoods of counts that are truncated at zero, and of hurdles with one share of zeros.

    log p(y | y > 0) = log f(y) - log(1 - exp(-h)),  where h = -log f(0)

With mu = exp(eta), h is mu for the Poisson, and alpha log(1 + mu / alpha) for the negative binomial.
"""

import math
from collections.abc import Callable

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.vector import softplus, vexp
from priorzoo.models.families.base import Kernel
from priorzoo.models.families.negbin import negbin_row, negbin_score, negbin_total
from priorzoo.models.families.poisson import poisson_row, poisson_score
from priorzoo.models.rows import Rows, slice_rows

LOWEST_ETA = -600.0
"""Below this, the chance of a count above zero is exp(eta) to every digit, and soon after it would underflow."""


@inline
def _poisson_h(eta: float, u: Array) -> tuple[float, float]:
    """h, and its derivative in eta over the mean."""
    return vexp(eta), 1.0


@inline
def _negbin_h(eta: float, u: Array) -> tuple[float, float]:
    return vexp(u[0]) * softplus(eta - u[0]), 1 / (1 + vexp(eta - u[0]))


@inline
def _poisson_row(y: float, w: float, eta: float, u: Array) -> float:
    return w * poisson_row(y, 1.0, eta, u)


@inline
def _poisson_score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
    return poisson_score(w * y, w, trials, eta, u, expected)


@leaf
def _poisson_total(rows: Rows, eta: Array, u: Array) -> float:
    total = 0.0
    for i in range(len(rows.y)):
        total += _poisson_row(rows.y[i], rows.w[i], eta[i], u)
    return total


POISSON = Kernel(_poisson_total, _poisson_score, _poisson_row)
"""The Poisson's, for rows that keep a count each and are not added up."""
NEGBIN = Kernel(negbin_total, negbin_score, negbin_row)


def _truncate(name: str, counts: Kernel, h_at: Callable[[float, Array], tuple[float, float]]) -> Kernel:
    """The kernel of these `counts`, given that they are above zero."""
    count_total, count_score, count_row = counts.total, counts.score, counts.row
    assert count_row is not None

    @inline
    def log_above_zero(eta: float, u: Array) -> float:
        safe = max(eta, LOWEST_ETA)
        return math.log(-math.expm1(-h_at(safe, u)[0])) + (eta - safe)

    @inline
    def row(y: float, w: float, eta: float, u: Array) -> float:
        return count_row(y, w, eta, u) - w * log_above_zero(eta, u)

    def total(rows: Rows, eta: Array, u: Array) -> float:
        correction = 0.0
        for i in range(len(rows.y)):
            correction += rows.w[i] * log_above_zero(eta[i], u)
        return count_total(rows, eta, u) - correction

    @inline
    def score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
        safe = max(eta, LOWEST_ETA)
        h, share = h_at(safe, u)
        mean = vexp(safe)
        rise = mean * share
        pull = rise / math.expm1(h) if h < 700 else 0.0  # The derivative of `log_above_zero`.
        slope = count_score(y, 1.0, trials, safe, u, False)[0]
        # The observed information is linear in the count, so its mean is its value at the truncated mean.
        information = count_score(mean + pull / share if expected else y, 1.0, trials, safe, u, False)[1]
        information += pull * (share - rise - pull)
        return w * (slope - pull), w * (max(information, 0.0) if expected else information)

    total.__name__ = total.__qualname__ = f"truncated_{name}"
    return Kernel(leaf(total), score, row)


def _add_hurdle(name: str, positive: Kernel) -> Kernel:
    """The kernel of these `positive` counts and of zeros, whose log odds are the last of `u`."""
    positive_total, positive_score, positive_row = positive.total, positive.score, positive.row
    assert positive_row is not None

    @inline
    def row(y: float, w: float, eta: float, u: Array) -> float:
        return positive_row(y, w, eta, u) if y > 0 else 0.0

    def total(rows: Rows, eta: Array, u: Array) -> float:
        log_odds, zeros, of_shares = u[len(u) - 1], 0, 0.0
        at_zero, above_zero = -softplus(-log_odds), -softplus(log_odds)
        for i in range(len(rows.y)):  # The rows are sorted by count.
            zeros += rows.y[i] == 0
            of_shares += rows.w[i] * (above_zero if rows.y[i] > 0 else at_zero)
        return of_shares + positive_total(slice_rows(rows, zeros, len(rows.y)), eta[zeros:], u)

    @inline
    def score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
        return positive_score(y, w, trials, eta, u, expected) if y > 0 else (0.0, 0.0)

    total.__name__ = total.__qualname__ = f"hurdle_{name}"
    return Kernel(leaf(total), score, row)


TRUNCATED_POISSON = _truncate("poisson", POISSON, _poisson_h)
TRUNCATED_NEGBIN = _truncate("negbin", NEGBIN, _negbin_h)
HURDLE_POISSON = _add_hurdle("poisson", TRUNCATED_POISSON)
HURDLE_NEGBIN = _add_hurdle("negbin", TRUNCATED_NEGBIN)
