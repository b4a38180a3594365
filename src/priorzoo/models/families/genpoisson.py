"""The generalized Poisson family of Consul and Famoye, normalised.

    p(y) ∝ mu w^(y - 1) phi^-y exp(-w / phi) / y!,  where mu = exp(eta) and w = mu + (phi - 1) y

A count is possible where w > 0. So is a count of 1 whatever w, since its formula stays positive: to cut it off would
put a jump in the likelihood of every zero. With phi < 1 the support is finite, and where it is short the probabilities
are divided by their sum. Kernels take u[0] = log(phi - 1/2).
"""

import math
from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.messages import option
from priorzoo.models.families.base import Bound, Extra, Family, Kernel
from priorzoo.models.families.poisson import Poisson
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations, array_ops
from priorzoo.models.rows import Rows
from priorzoo.models.stirling import poisson_saturated, small_count_rows
from priorzoo.priors.scalar import Range

SHORT_SUPPORT = 20
"""With this many possible counts or more, the probabilities add to 1 by themselves, within 1e-13."""
_LOG_FACTORIALS = np.array([math.lgamma(y + 1) for y in range(SHORT_SUPPORT)])
_LOWEST_PHI = Bound(-30.0, "phi is on its lower bound of 1/2, and the coefficients are refitted there.")


@leaf
def _total(rows: Rows, eta: Array, u: Array) -> float:
    y, w = rows.y, rows.w
    phi, total, impossible, ordinary = 0.5 + vexp(u[0]), 0.0, 0.0, small_count_rows(y)
    log_phi = vlog(phi)
    for i in range(ordinary):
        shifted = vexp(eta[i]) + (phi - 1) * y[i]
        # Impossible counts are tallied, since leaving the loop would stop it from vectorising.
        impossible += 0.0 if shifted > 0 or y[i] < 2 else 1.0
        total += w[i] * _textbook_row(y[i], eta[i], shifted, phi, log_phi)
    for i in range(ordinary, len(y)):
        excess = math.expm1(min(eta[i] - vlog(y[i]), 600.0)) / phi
        if not excess > -1:
            return -math.inf
        total += w[i] * _large_count_row(y[i], eta[i], excess, log_phi)
    if impossible > 0:
        return -math.inf
    if phi < 1:
        short = vlog(SHORT_SUPPORT * (1 - phi))
        for i in range(len(y)):
            if eta[i] < short:
                total -= w[i] * vlog(_normalising_constant(eta[i], phi, log_phi))
    return total


@inline
def _textbook_row(y: float, eta: float, shifted: float, phi: float, log_phi: float) -> float:
    shape = eta + (y - 1) * vlog(abs(shifted)) if y > 0 else 0.0
    return shape - y * log_phi - shifted / phi


@inline
def _large_count_row(y: float, eta: float, excess: float, log_phi: float) -> float:
    log_ratio = math.log1p(excess)
    return eta - log_phi - log_ratio + y * (log_ratio - excess)


@inline
def _unnormalised_row(y: int, eta: float, mu: float, phi: float, log_phi: float) -> float:
    """The probability of a small count, before normalising."""
    shifted = mu + (phi - 1) * y
    term = vexp(_textbook_row(float(y), eta, shifted, phi, log_phi) - _LOG_FACTORIALS[y])
    return term if shifted > 0 or y < 2 else 0.0


@leaf
def _normalising_constant(eta: float, phi: float, log_phi: float) -> float:
    mu, total = vexp(eta), 0.0
    for y in range(SHORT_SUPPORT):
        total += _unnormalised_row(y, eta, mu, phi, log_phi)
    return total


@inline
def _unnormalised_score(y: float, mu: float, phi: float) -> tuple[float, float]:
    if y < 2:
        return y - mu / phi, mu / phi
    share, residual = mu / (mu + (phi - 1) * y), (y - mu) / phi
    return 1 - share + share * residual, share * (mu / phi + (1 - share) * (1 - residual))


@leaf
def _normalised_score(y: float, eta: float, phi: float) -> tuple[float, float]:
    """One count's score and observed information in `eta`."""
    mu = vexp(eta)
    slope, information = _unnormalised_score(y, mu, phi)
    if not mu < SHORT_SUPPORT * (1 - phi):
        return slope, information
    total = first = second = 0.0  # The sum of the probabilities, and its derivatives.
    for other in range(SHORT_SUPPORT):
        term = _unnormalised_row(other, eta, mu, phi, vlog(phi))
        if term > 0:
            own_slope, own_information = _unnormalised_score(float(other), mu, phi)
            total += term
            first += term * own_slope
            second += term * (own_slope**2 - own_information)
    return slope - first / total, information + second / total - (first / total) ** 2


@leaf
def _score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
    slope, information = _normalised_score(y, eta, 0.5 + vexp(u[0]))
    return w * slope, w * information


def _unnormalised_log_density(ops: Operations, y: Any, eta: Any, phi: Any) -> Any:
    mu = ops.exp(ops.minimum(eta, 600.0))
    w = mu + (phi - 1) * y
    general = (y > 1) & (w > 0)
    count = ops.maximum(y, 1.0)
    excess = ops.where(general, (mu - y) / (phi * count), 0.0)
    log_ratio = ops.log1p(ops.maximum(excess, 1e-16 - 1))  # Of w / phi to the count.
    above_one = eta - ops.log(phi * count) - log_ratio + count * (log_ratio - excess) + poisson_saturated(ops, count)
    return ops.where(y > 1, ops.where(general, above_one, -np.inf), y * (eta - ops.log(phi)) - w / phi)


def _has_short_support(ops: Operations, eta: Any, phi: Any) -> Any:
    return ops.exp(ops.minimum(eta, 10.0)) < SHORT_SUPPORT * (1 - phi)


def _unnormalised_probability(ops: Operations, y: Any, eta: Any, phi: Any) -> Any:
    """The probability of a small count, before normalising."""
    eta = ops.clip(eta, -700.0, 10.0)
    w = ops.exp(eta) + (phi - 1) * y
    log = eta + (y - 1) * ops.log(ops.where(w > 0, w, 1.0)) - y * ops.log(phi) - w / phi - ops.gammaln(y + 1)
    possible = (w > 0) | (y < 2)
    return ops.where(possible, ops.exp(ops.where(possible, log, 0.0)), 0.0)


def _short_support_moments(eta: Array, phi: Array) -> tuple[Array, Array]:
    """The mean and variance, by summing over a short support."""
    total, first, second = np.zeros((3, len(eta)))
    for y in range(SHORT_SUPPORT):
        term = _unnormalised_probability(array_ops(), y, eta, phi)
        total += term
        first += y * term
        second += y * y * term
    mean = first / total
    return mean, second / total - mean**2


class GeneralizedPoisson(Family):
    """Counts with variance phi^2 times the mean, which may be below the Poisson's."""

    name = "genpoisson"
    kind = "count"
    extends = Poisson()
    expected_information = False
    moving_support = True
    kernels: ClassVar = {"log": Kernel(_total, _score)}
    # A search starts above phi = 1, where every count is possible.
    extras = (Extra("phi", loc=math.log(0.5), scale=1.5, range=Range(floor=0.5), start=0.0, bound=_LOWEST_PHI),)

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any, phi: Any) -> Any:
        short = _has_short_support(ops, eta, phi)
        total = ops.series(_unnormalised_probability, SHORT_SUPPORT, short, eta, phi)
        return _unnormalised_log_density(ops, y, eta, phi) - ops.log(ops.where(short, total, 1.0))

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any, phi: Any) -> Any:
        mean, phi = np.broadcast_arrays(mean, phi)
        out = np.zeros(mean.shape)
        # With phi >= 1, the count is the total progeny of a Poisson branching process.
        alive = np.flatnonzero(phi >= 1)
        generation = rng.poisson(mean.flat[alive] / phi.flat[alive])
        for _ in range(100_000):
            if not len(alive):
                break
            out.flat[alive] += generation
            alive, generation = alive[generation > 0], generation[generation > 0]
            generation = rng.poisson(generation * (1 - 1 / phi.flat[alive]))
        # Below 1 there is no such process, so the Gumbel-max trick chooses among the counts near the mean.
        under = phi < 1
        mean, phi = np.maximum(mean[under], 1e-300), phi[under]
        chosen = np.round(rng.normal(mean, phi * np.sqrt(mean)))  # Kept only for means too large to list.
        small = mean < 1e4
        mean, phi = mean[small], phi[small]
        best, pick = np.full(len(mean), -np.inf), np.zeros(len(mean))
        reach = int(7 * math.sqrt(mean.max(initial=0))) + 8
        for step in range(-reach, reach + 1):
            y = np.round(mean) + step
            score = _unnormalised_log_density(array_ops(), np.maximum(y, 0), np.log(mean), phi)
            score = np.where(y >= 0, score, -np.inf) + rng.gumbel(size=len(mean))
            best, pick = np.maximum(best, score), np.where(score > best, y, pick)
        chosen[small] = pick
        out[under] = chosen
        return out

    def mean(self, link: Link, eta: Any, phi: Any) -> Array:
        """The mean is exp(eta), except where the support is short."""
        eta, phi = np.broadcast_arrays(eta, phi)
        mean, short = np.array(super().mean(link, eta)), _has_short_support(array_ops(), eta, phi)
        mean[short] = _short_support_moments(eta[short], phi[short])[0]
        return mean

    def variance(self, mean: Array, trials: Any, phi: Any) -> Array:
        """The variance is phi^2 times the true mean, except where the support is short."""
        mean, phi = np.broadcast_arrays(mean, phi)
        variance, short = np.array(phi**2 * mean), (mean > 0) & (mean < SHORT_SUPPORT * (1 - phi))
        target, phi = mean[short], phi[short]
        # The mean rises with eta, and its log is within 2 of it, so bisection finds the eta behind each mean.
        eta = np.log(target)
        for halving in range(28):
            eta += np.sign(target - _short_support_moments(eta, phi)[0]) / 2**halving
        variance[short] = _short_support_moments(eta, phi)[1]
        return variance

    def caveats(self, eta: Array, phi: Any) -> list[str]:
        moved = np.abs(self.mean(self.link(None), eta, phi) - np.exp(eta)) > 0.01 * np.exp(eta)
        if not moved.any():
            return []
        return [
            f"With phi below 1, the generalized Poisson allows only a few counts on {moved.sum():,} of the rows. Their "
            "probabilities are normalised, so predictions hold, but exp(coefficient) is not a ratio of means there. "
            f"For such ratios use {option('family', 'poisson')}, whose intervals err on the wide side."
        ]

    def flat_to_bound(self, rows: Rows) -> bool:
        return bool(rows.y.max() <= 1)  # Zeros and ones fit a range of small phi equally well.
