"""Poisson and negative binomial counts, given that they are above zero: the count part of a hurdle.

    p(y) = f(y) / (1 - f(0)),  for y = 1, 2, ...

No fit names these. They carry their hurdle's name, so that messages speak of the family that the user chose.
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.models.families import truncated_kernels
from priorzoo.models.families.base import LARGEST_MEAN, Family
from priorzoo.models.families.negbin import NegativeBinomial
from priorzoo.models.families.poisson import Poisson
from priorzoo.models.families.truncated_kernels import LOWEST_ETA
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations, array_ops

_HIGHEST_ETA, _MOST_STEPS = 600.0, 100
_AS_INFINITE = 1e15
"""What stands in for an alpha whose estimate is infinite."""


class _Truncated(Family):
    kind = "count"
    truncated = True
    expected_information = False
    whole: ClassVar[Family]
    """The family before its zeros are cut off."""

    def minus_log_p0(self, ops: Operations, eta: Any, *extras: Any) -> Any:
        """Minus the log of the chance of a zero, before truncation."""
        raise NotImplementedError

    def _log_above_zero(self, ops: Operations, eta: Any, *extras: Any) -> Any:
        return ops.log1mexp(-self.minus_log_p0(ops, ops.clip(eta, LOWEST_ETA, _HIGHEST_ETA), *extras))

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any, *extras: Any) -> Any:
        # Below the lowest eta, each count after the first costs a factor of exp(eta), and nothing else changes.
        safe = ops.maximum(eta, LOWEST_ETA / 2)
        whole = self.whole.log_density(ops, link, y, safe, trials, *extras)
        return whole - self._log_above_zero(ops, safe, *extras) + (y - 1) * (eta - safe)

    def mean(self, link: Link, eta: Any, *extras: Any) -> Array:
        """With no exposure there are no events, and the mean is 0."""
        with np.errstate(over="ignore"):
            mean = np.exp(np.maximum(eta, LOWEST_ETA) - self._log_above_zero(array_ops(), eta, *extras))
        return np.where(np.isneginf(eta), 0.0, mean)

    def variance(self, mean: Array, trials: Any, *extras: Any) -> Array:
        whole = self._mean_before_truncation(mean, *extras)
        return np.maximum(mean * (self.whole.variance(whole, trials, *extras) / whole + (whole - mean)), 0.0)

    def _mean_before_truncation(self, mean: Array, *extras: Any) -> Array:
        """Solve mu = mean (1 - f(0)). That is convex in mu, so from above Newton's steps never pass the root."""
        mean = np.maximum(mean, 1 + 1e-12)
        mu = np.minimum(mean, 2 * (mean - 1))
        for _ in range(_MOST_STEPS):
            h = self.minus_log_p0(array_ops(), np.log(mu), *extras)
            slope = 1 - mean * np.exp(-h) * mu / self.whole.variance(mu, 1.0, *extras)
            step = np.clip((mu + mean * np.expm1(-h)) / np.maximum(slope, 1e-14), 0.0, 0.9 * mu)
            mu = mu - step
            if not (step > 1e-12 * np.maximum(mu, 1.0)).any():
                break
        return mu

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any, *extras: Any) -> Any:
        """Draw when the first event comes, given that one does, and then the events of the time that is left."""
        mean = np.broadcast_arrays(np.maximum(mean, 1e-200), *extras)[0]
        h = self.minus_log_p0(array_ops(), np.log(mean), *extras)
        first = -np.log1p(rng.random(mean.shape) * np.expm1(-h))
        return 1 + rng.poisson(np.clip(self.mean_after_first(rng, mean, first, *extras), 0.0, 1e3 * LARGEST_MEAN))

    def mean_after_first(self, rng: np.random.Generator, mean: Array, first: Array, *extras: Any) -> Array:
        """The Poisson mean of the later events, where the `first` came at this cumulative hazard."""
        raise NotImplementedError

    def simulate(self, rng: np.random.Generator, link: Link, eta: Array, trials: Any, *extras: Any) -> Array:
        return np.where(np.isneginf(eta), 0.0, super().simulate(rng, link, eta, trials, *extras))


class TruncatedPoisson(_Truncated):
    """Poisson counts above zero."""

    name = "hurdle_poisson"
    whole = Poisson()
    kernels: ClassVar = {"log": truncated_kernels.TRUNCATED_POISSON}

    def minus_log_p0(self, ops: Operations, eta: Any) -> Any:
        return ops.exp(eta)

    def mean_after_first(self, rng: np.random.Generator, mean: Array, first: Array) -> Array:
        return mean - first


class TruncatedNegativeBinomial(_Truncated):
    """Negative binomial counts above zero."""

    name = "hurdle_negbin"
    whole = NegativeBinomial()
    extends = TruncatedPoisson()
    kernels: ClassVar = {"log": truncated_kernels.TRUNCATED_NEGBIN}
    extras = (replace(NegativeBinomial.extras[0], moves_mean=True),)

    def minus_log_p0(self, ops: Operations, eta: Any, alpha: Any) -> Any:
        alpha = ops.minimum(alpha, _AS_INFINITE)
        return alpha * ops.softplus(eta - ops.log(alpha))

    def mean_after_first(self, rng: np.random.Generator, mean: Array, first: Array, alpha: Any) -> Array:
        spent = alpha * np.expm1(first / alpha)
        return rng.gamma(alpha + 1, size=mean.shape) * (mean - spent) / (alpha + spent)


def truncated_at_zero(whole: Family) -> Family:
    """The Poisson or the negative binomial, given that its count is above zero."""
    return next(one for one in (TruncatedPoisson(), TruncatedNegativeBinomial()) if one.whole == whole)
