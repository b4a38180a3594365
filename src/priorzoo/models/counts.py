"""The count distributions, for arrays and tensors alike.

Each log-density is its value where the mean equals the count, less half the deviance (Loader 2000). The
textbook forms subtract terms as large as y log y, which leaves no digits once counts reach billions.
"""

import math
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.models.count_likelihood import SHORT_SUPPORT
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations, on_arrays

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def _stirling_error(ops: Operations, x: Any) -> Any:
    """log x! less Stirling's formula."""
    small, inverse = ops.minimum(x, 30.0), 1 / ops.maximum(x, 30.0)
    exact = ops.gammaln(small + 1) - (small + 0.5) * ops.log(small) + small - _LOG_ROOT_TWO_PI
    square = inverse * inverse
    return ops.where(x < 30, exact, inverse * (1 / 12 - square * (1 / 360 - square / 1260)))


def _poisson_peak(ops: Operations, y: Any) -> Any:
    """The log-probability of a positive count whose mean it equals."""
    return -_stirling_error(ops, y) - ops.log(y) / 2 - _LOG_ROOT_TWO_PI


def poisson(ops: Operations, _link: Link, y: Any, eta: Any, _trials: Any, _: Any) -> Any:
    """The Poisson log-density."""
    count = ops.where(y > 0, y, 1.0)
    gap = eta - ops.log(count)
    return y * gap - count * ops.expm1(gap) + ops.where(y > 0, _poisson_peak(ops, count), -1.0)


def negbin(ops: Operations, _link: Link, y: Any, eta: Any, _trials: Any, alpha: Any) -> Any:
    """The negative binomial log-density, with variance mean + mean^2 / alpha."""
    count = ops.where(y > 0, y, 1.0)
    total = count + alpha
    peak = _poisson_peak(ops, count) - ops.log1p(count / alpha) / 2
    peak = peak + _stirling_error(ops, total) - _stirling_error(ops, alpha)
    # The deviance is symmetric in the count and alpha. Written about the smaller, nothing large cancels.
    share = ops.where(count < alpha, count, alpha) / total
    gap = ops.where(count < alpha, 1.0, -1.0) * (eta - ops.log(count))
    held = ops.minimum(gap, 500.0)
    half_deviance = total * (ops.log1p(share * ops.expm1(held)) + (gap - held) - share * gap)
    return ops.where(y > 0, peak - half_deviance, -alpha * ops.softplus(eta - ops.log(alpha)))


def genpoisson(ops: Operations, _link: Link, y: Any, eta: Any, _trials: Any, phi: Any) -> Any:
    """The generalized Poisson log-density of Consul and Famoye, normalised.

    With w = exp(eta) + (phi - 1) y, a count is possible where w > 0. So is a count of 1 whatever w, since its
    formula stays positive: to cut it off would put a jump in the likelihood of every zero.
    """
    short = _is_short(ops, eta, phi)
    total = ops.series(_short_term, SHORT_SUPPORT, short, eta, phi)
    return _genpoisson_kernel(ops, y, eta, phi) - ops.log(ops.where(short, total, 1.0))


def _genpoisson_kernel(ops: Operations, y: Any, eta: Any, phi: Any) -> Any:
    mu = ops.exp(ops.minimum(eta, 600.0))
    w = mu + (phi - 1) * y
    general = (y > 1) & (w > 0)
    count = ops.maximum(y, 1.0)
    excess = ops.where(general, (mu - y) / (phi * count), 0.0)
    log_ratio = ops.log1p(ops.maximum(excess, 1e-16 - 1))  # Of w / phi to the count.
    above_one = eta - ops.log(phi * count) - log_ratio + count * (log_ratio - excess) + _poisson_peak(ops, count)
    return ops.where(y > 1, ops.where(general, above_one, -np.inf), y * (eta - ops.log(phi)) - w / phi)


def _is_short(ops: Operations, eta: Any, phi: Any) -> Any:
    return ops.exp(ops.minimum(eta, 10.0)) < SHORT_SUPPORT * (1 - phi)


def _short_term(ops: Operations, y: Any, eta: Any, phi: Any) -> Any:
    """The probability of a small count, before normalising."""
    eta = ops.clip(eta, -700.0, 10.0)
    w = ops.exp(eta) + (phi - 1) * y
    log = eta + (y - 1) * ops.log(ops.where(w > 0, w, 1.0)) - y * ops.log(phi) - w / phi - ops.gammaln(y + 1)
    possible = (w > 0) | (y < 2)
    return ops.where(possible, ops.exp(ops.where(possible, log, 0.0)), 0.0)


def _short_moments(eta: Array, phi: Array) -> tuple[Array, Array]:
    total, first, second = np.zeros((3, len(eta)))
    for y in range(SHORT_SUPPORT):
        term = _short_term(on_arrays(), y, eta, phi)
        total += term
        first += y * term
        second += y * y * term
    mean = first / total
    return mean, second / total - mean**2


def genpoisson_mean(eta: Any, phi: Any) -> Array:
    """exp(eta), except where the support is short."""
    eta, phi = np.broadcast_arrays(eta, phi)
    mean, short = np.array(np.exp(eta)), _is_short(on_arrays(), eta, phi)
    mean[short] = _short_moments(eta[short], phi[short])[0]
    return mean


def genpoisson_variance(mean: Any, phi: Any) -> Array:
    """phi^2 times the true mean, except where the support is short."""
    mean, phi = np.broadcast_arrays(mean, phi)
    variance, short = np.array(phi**2 * mean), (mean > 0) & (mean < SHORT_SUPPORT * (1 - phi))
    target, phi = mean[short], phi[short]
    # The mean rises with eta, and its log is within 2 of it, so bisection finds the eta behind each mean.
    eta = np.log(target)
    for halving in range(28):
        eta += np.sign(target - _short_moments(eta, phi)[0]) / 2**halving
    variance[short] = _short_moments(eta, phi)[1]
    return variance


def draw_genpoisson(rng: np.random.Generator, mean: Array, _trials: Any, phi: Any) -> Array:
    """A generalized Poisson count for each `mean`, which is exp(eta)."""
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
    # Below 1 there is no such process: take the largest log-density plus Gumbel noise, near the mean.
    under = phi < 1
    mean, phi = np.maximum(mean[under], 1e-300), phi[under]
    chosen = np.round(rng.normal(mean, phi * np.sqrt(mean)))  # Kept only for means too large to list.
    small = mean < 1e4
    mean, phi = mean[small], phi[small]
    best, pick = np.full(len(mean), -np.inf), np.zeros(len(mean))
    reach = int(7 * math.sqrt(mean.max(initial=0))) + 8
    for step in range(-reach, reach + 1):
        y = np.round(mean) + step
        score = _genpoisson_kernel(on_arrays(), np.maximum(y, 0), np.log(mean), phi)
        score = np.where(y >= 0, score, -np.inf) + rng.gumbel(size=len(mean))
        best, pick = np.maximum(best, score), np.where(score > best, y, pick)
    chosen[small] = pick
    out[under] = chosen
    return out
