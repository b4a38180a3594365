"""The mixing distribution of a sequential test: a prior on the lift, tabulated for integration.

Its log density is linear between knots, which are close where it bends. A likelihood brings knots of its own, so an
integral is accurate whether the prior is far narrower than the standard error or far wider.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.priors.fixed.cauchy import Cauchy

Density = Callable[[Array], Array]

DEFAULT_MIXING_PRIOR = Cauchy(loc=0, scale=0.1)
"""Half of its lifts are within about 10%, and its tails allow for a breakthrough. It is a judgement, which lies between
the lifts of headlines and those of a mature shop. A poor choice costs time, and never validity.
"""
_LOG_TOLERANCE, _MOST_BISECTIONS = 0.002, 40
_LEAST_DENSITY = 1e-300
_COARSE, _FINE = np.geomspace(1e-10, 1e8, 37), np.geomspace(1e-4, 1e2, 20_000)
_LIKELIHOOD_KNOTS = np.linspace(-6, 6, 81)
"""In standard errors from the estimate."""
_BATCH = 256


@dataclass(frozen=True, eq=False)
class Mixing:
    """A distribution of the lift on the link's scale: a log odds ratio, a log ratio or a difference."""

    knots: Array
    log_density: Array

    @classmethod
    def from_density(cls, density: Density) -> "Mixing":
        """Tabulate a proper density, such as a prior's `marginal`."""
        knots, logs = _refined(density, np.r_[-_COARSE, 0, _COARSE])
        if _log_integral(knots, logs) < np.log(0.99):  # A narrow peak away from 0 lies between those knots.
            scanned = np.r_[-_FINE[::-1], _FINE]
            values = np.concatenate([density(part) for part in np.array_split(scanned, 100)])
            is_peak = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
            knots, logs = _refined(density, np.r_[knots, scanned[1:-1][is_peak]])
        log_mass = float(_log_integral(knots, logs))
        if not log_mass > np.log(0.01):
            raise InputError("The prior on the lift is too narrow or too wide to integrate. Give it a plausible scale.")
        return cls(knots, logs - max(log_mass, 0.0))

    @cached_property
    def is_one_sided(self) -> bool:
        """Whether three quarters of it lie on one side of 0."""
        above = self.knots >= 0
        return not 0.25 < np.exp(_log_integral(self.knots[above], self.log_density[above])) < 0.75

    @property
    def between_offers(self) -> "Mixing":
        """The distribution of the difference of two such lifts."""
        return difference_of(self, self)

    def minus(self, other: "Mixing") -> "Mixing":
        """Return the distribution of this lift less another, independent one."""

        def density(differences: Array) -> Array:
            shifts = differences[:, None]
            points = self._with_knots(other.knots + shifts)
            return np.exp(_log_integral(points, self.log_at(points) + other.log_at(points - shifts)))

        return Mixing.from_density(density)

    def log_mean_likelihood(self, estimate: ArrayLike, error: ArrayLike) -> Array:
        """Return the log mean over the lifts of exp(-z^2 / 2), with z = (estimate - lift) / error. It is at most 0."""
        estimates, errors = np.broadcast_arrays(np.asarray(estimate, float), np.asarray(error, float))
        centres, scales, found = estimates.reshape(-1, 1), errors.reshape(-1, 1), np.empty(estimates.size)
        for start in range(0, estimates.size, _BATCH):
            batch = slice(start, start + _BATCH)
            points = self._with_knots(centres[batch] + scales[batch] * _LIKELIHOOD_KNOTS)
            z = (points - centres[batch]) / scales[batch]
            found[batch] = _log_integral(points, self.log_at(points) - z**2 / 2)
        return np.minimum(found, 0.0).reshape(estimates.shape)

    def log_at(self, lifts: Array) -> Array:
        """Return the log density at these lifts."""
        return np.interp(lifts, self.knots, self.log_density, *np.log([_LEAST_DENSITY] * 2))

    def _with_knots(self, points: Array) -> Array:
        """Merge the knots into each row of points."""
        return np.sort(np.hstack([np.tile(self.knots, (len(points), 1)), points]), axis=1)


@lru_cache(maxsize=32)
def difference_of(first: Mixing, second: Mixing) -> Mixing:
    """Return `first.minus(second)`, which is computed once for all the pairs of offers that share their priors."""
    return first.minus(second)


def _refined(density: Density, knots: Array) -> tuple[Array, Array]:
    """Bisect until the log density is linear between knots, and return both. Cells of little mass stay coarser."""

    def log_density(values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.log(np.fmin(np.fmax(density(values), _LEAST_DENSITY), 1 / _LEAST_DENSITY))

    knots = np.unique(knots)
    logs, cells = log_density(knots), np.arange(len(knots) - 1)
    for _ in range(_MOST_BISECTIONS):
        middles = (knots[cells] + knots[cells + 1]) / 2
        found, left, right = log_density(middles), logs[cells], logs[cells + 1]
        log_mass = np.maximum(np.maximum(left, right), found) + np.log(knots[cells + 1] - knots[cells] + _LEAST_DENSITY)
        is_bent = np.abs(found - (left + right) / 2) > _LOG_TOLERANCE * np.maximum(-log_mass - 5, 1)
        if not is_bent.any():
            break
        places = cells[is_bent] + 1
        knots, logs = np.insert(knots, places, middles[is_bent]), np.insert(logs, places, found[is_bent])
        added = places + np.arange(len(places))
        cells = np.sort(np.r_[added - 1, added])
    return knots, logs


def _log_integral(points: Array, logs: Array) -> Array:
    """Return the log integral, along the last axis, of a function whose log is linear between the points."""
    peak = logs.max(axis=-1, keepdims=True)
    higher = np.maximum(logs[..., 1:], logs[..., :-1]) - peak
    drops = np.maximum(np.abs(np.diff(logs)), 1e-12)
    areas = np.diff(points) * np.exp(higher) * -np.expm1(-drops) / drops
    return peak[..., 0] + np.log(areas.sum(axis=-1))
