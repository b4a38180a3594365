"""What the data say of the arms' means, in the two forms that a confidence sequence is built from.

Each form turns a pair of arms into a normal estimate with the same likelihood ratio against no lift, and takes the
mixture test's critical value from that. Its own interval at that critical value is then the confidence sequence.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.link_scale import mean_slopes
from priorzoo.experiments.sequential.boundary import critical_z
from priorzoo.experiments.sequential.mixing import Mixing

_EDGE = 1e-9
_LARGEST_T, _LONGEST_LOG_MARGIN = 1e6, 3.0


class Link(NamedTuple):
    """The scale that the prior on a lift is on: "logit", "log" or "identity"."""

    name: str
    unit: float = 1.0
    """Under the identity, the difference that counts as 1."""

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the most that a mean can be."""
        return -math.inf if self.name == "identity" else 0.0, 1.0 if self.name == "logit" else math.inf

    def slope(self, mean: float) -> float:
        """Return the change in the mean for a change of 1 on the link's scale."""
        if self.name == "identity":
            return self.unit
        return max(float(mean_slopes(self.name, np.asarray(mean))), 1e-100)

    def moved(self, mean: float, step: float) -> float:
        """Return the mean that lies this far away on the link's scale."""
        if self.name == "identity":
            return mean + step * self.unit
        if not 0 < mean < self.limits[1] or abs(step) > 100:
            return self.limits[int(step > 0)]
        scaled = mean * math.exp(step)
        return scaled / (1 - mean + scaled) if self.name == "logit" else scaled


class Margins(NamedTuple):
    """How far one arm's mean may lie below its estimate, and a rival's above its own: their squares and product."""

    own: float
    shared: float
    rival: float


@dataclass(frozen=True, eq=False)
class EstimatedMeans:
    """Means whose covariance was estimated from the units' scatter."""

    link: Link
    means: Array
    covariance: Array
    df: float
    sizes: Array | None
    """Each arm's denominator. None where the arms share their units."""

    def grown(self, factor: float, future: Array) -> "EstimatedMeans":
        """The estimate from this many times the data, if the new data have the `future` means."""
        means = future + (self.means - future) / factor
        return replace(self, means=means, covariance=self.covariance / factor, df=(self.df + 1) * factor - 1)

    def critical_value(self, arm: int, rival: int, mixing: Mixing, bar: float) -> float:
        """Return the half width of the pair's confidence sequence, as a normal score.

        The t-test's e-process is close to the normal one with an error that is inflated by t / z. That factor depends
        on the lift under test, so the bound is a fixed point.
        """
        from scipy.optimize import brentq

        own, shared, others = self._covariance(arm, rival)
        slope = self.link.slope((self.means[arm] + self.means[rival]) / 2)
        estimate, error = (self.means[arm] - self.means[rival]) / slope, math.sqrt(own - 2 * shared + others) / slope

        def needed(z: float) -> float:
            return float(critical_z(mixing, estimate, error * min(t_for_z(z, self.df), _LARGEST_T) / z, bar))

        least = math.sqrt(2 * math.log(bar))
        most = needed(least)
        if needed(most) > most - 1e-3:
            return most
        return float(brentq(lambda z: z - needed(z), least, most, xtol=1e-3))

    def margins(self, arm: int, rival: int, z: float) -> Margins | None:
        """Return the pair's margins at this normal score. None if the units are too few for any.

        A leading rival's variance grows with its mean, so its margin is taken on the log scale. That moves only the
        bound which is far from 0.
        """
        if (t := t_for_z(z, self.df)) >= _LARGEST_T:
            return None
        own, shared, others = (t**2 * part for part in self._covariance(arm, rival))
        mean = float(self.means[rival])
        if self.link.name == "log" and self.sizes is not None and mean > max(self.means[arm], 0):
            others = max(others, (mean * math.expm1(min(math.sqrt(others) / mean, _LONGEST_LOG_MARGIN))) ** 2)
        return Margins(own, shared, others)

    def mean_bounds(self, arm: int, bar: float) -> tuple[float, float]:
        """Return one arm's confidence sequence. On the link's scale, it leans towards a skewed metric's long tail."""
        error = math.sqrt(self.covariance[arm, arm]) / self.link.slope(self.means[arm])
        step = error * t_for_z(_critical_z_of_mean(error, bar), self.df)
        return self.link.moved(self.means[arm], -step), self.link.moved(self.means[arm], step)

    def _covariance(self, arm: int, rival: int) -> tuple[float, float, float]:
        """The pair's variances and covariance, raised to the pooled variance where that is more.

        A small arm that has missed a skewed metric's long tail has both a low mean and a low variance.
        """
        own, shared, others = (float(self.covariance[i, j]) for i, j in ((arm, arm), (arm, rival), (rival, rival)))
        variance = max(own - 2 * shared + others, 1e-14 * (own + others))
        if self.sizes is None:
            return own, (own + others - variance) / 2, others
        ratio = self.sizes[arm] / self.sizes[rival]
        factor = max((own * ratio + others / ratio) / variance, 1.0)
        return own * factor, shared * factor, others * factor


@dataclass(frozen=True, eq=False)
class CountedMeans:
    """Binomial or Poisson totals. Where events come in clumps, both arrays are divided by the dispersion."""

    link: Link
    totals: Array
    sizes: Array

    @property
    def means(self) -> Array:
        """Each arm's total over its size."""
        return self.totals / self.sizes

    def grown(self, factor: float, future: Array) -> "CountedMeans":
        """The counts from this many times the data, if the new data have the `future` means."""
        added = (factor - 1) * self.sizes * future.clip(*self.link.limits)
        return replace(self, totals=self.totals + added, sizes=self.sizes * factor)

    def critical_value(self, arm: int, rival: int, mixing: Mixing, bar: float) -> float:
        """Return the half width of the pair's confidence sequence, from the signed root of its deviance."""
        pair = [arm, rival]
        pooled = self.totals[pair].sum() / self.sizes[pair].sum()
        deviance = max(self._deviance(arm, pooled) + self._deviance(rival, pooled), 0.0)
        z = math.copysign(math.sqrt(deviance), self.means[arm] - self.means[rival])
        error = min(math.sqrt((1 / self.sizes[pair]).sum() / self.link.slope(pooled)), 1 / _EDGE)
        return float(critical_z(mixing, z * error, error, bar))

    def margins(self, arm: int, rival: int, z: float) -> Margins:
        """Return the margins of each arm's likelihood interval, which allows for an arm with no event."""
        below, above = self.means[arm] - self._limit(arm, -z), self._limit(rival, z) - self.means[rival]
        return Margins(below**2, 0.0, above**2)

    def mean_bounds(self, arm: int, bar: float) -> tuple[float, float]:
        """Return one arm's confidence sequence."""
        information = self.sizes[arm] * self.link.slope(self.means[arm])
        z = _critical_z_of_mean(1 / math.sqrt(information), bar)
        return self._limit(arm, -z), self._limit(arm, z)

    def _deviance(self, arm: int, mean: float) -> float:
        total, size = float(self.totals[arm]), float(self.sizes[arm])
        failures = _poisson_deviance(size - total, size * (1 - mean)) if self.link.name == "logit" else 0.0
        return _poisson_deviance(total, size * mean) + failures

    def _limit(self, arm: int, z: float) -> float:
        """The mean at which the signed root of the arm's deviance is z."""
        from scipy.optimize import brentq

        least = _EDGE / float(self.sizes[arm])
        start = min(max(float(self.means[arm]), least), self.link.limits[1] - max(least, 1e-15))

        def excess(step: float) -> float:
            return self._deviance(arm, self.link.moved(start, step)) - z**2

        farthest = math.copysign(60, z)
        if excess(farthest) <= 0:
            return self.link.limits[int(z > 0)]
        return self.link.moved(start, brentq(excess, 0, farthest, xtol=1e-9))


Estimate = EstimatedMeans | CountedMeans


def z_for_t(t: Array, df: Array) -> Array:
    """Return the normal score that a t statistic counts as: z^2 = (df - 1) log(1 + t^2 / df).

    Equal tail areas would put about df - 1/2 first, and the t-test's e-process df + 1. That process needs a prior in
    units of the unknown sd. With the estimated sd in its place both name too many winners, and df - 1 does not.
    """
    return np.sign(t) * np.sqrt((df - 1) * np.log1p(t**2 / df))


def t_for_z(z: float, df: float) -> float:
    """Invert `z_for_t`, for a z above 0. With one degree of freedom, no t is enough."""
    if z**2 >= 100 * (df - 1):
        return math.inf
    return math.sqrt(df * math.expm1(z**2 / (df - 1)))


def _poisson_deviance(observed: float, expected: float) -> float:
    surprise = observed * math.log(observed / max(expected, 1e-200)) if observed > 0 else 0.0
    return 2 * (surprise - observed + expected)


def _critical_z_of_mean(error: float, bar: float) -> float:
    """The boundary of a standard normal mixture around the true mean, on the link's scale."""
    variance = min(error**2, 1.0)
    return math.sqrt((1 + variance) * (2 * math.log(bar) + math.log1p(1 / variance)))
