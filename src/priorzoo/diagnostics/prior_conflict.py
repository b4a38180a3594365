"""Prior-data conflict of one parameter: how far out in the prior predictive the data lie (Box 1980).

Where the prior and the likelihood are both normal, the three functions here give the same answer. They differ in what
they need: the posterior, the likelihood's curve, or draws from the prior.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array

NORMAL_SCORES = np.linspace(-7, 7, 57)
"""The normal scores at which a prior's quantiles are taken. Further out, their probabilities round to 1."""
PROBABILITIES = np.array([NormalDist().cdf(score) for score in NORMAL_SCORES])
GROSS_Z = 3.9
"""The normal score of a two-sided p-value of 1 in 10,000.

It is a judgement: even a vague prior seldom leaves the truth so far out.
"""
MIN_PULL = 1.0
"""The least bias, in standard errors, that is worth a warning. A bias of 1 takes a 95% interval's coverage to 83%."""
_MAX_VARIANCE_RATIO = 0.5
"""A judgement: where the posterior keeps more of the prior's variance, Monte Carlo error swamps the difference."""
_GRID_OFFSETS = np.geomspace(0.05, 25, 10)


class Conflict(NamedTuple):
    """The data against one parameter's prior."""

    z: float
    """The data's normal score under the prior predictive. It is positive where they call for larger values."""
    pull: float
    """How many of the data's standard errors the fit lies from their own estimate."""
    estimate: float
    """Roughly, the estimate from the data alone."""

    def matters(self, chance: float, *, stated: bool) -> bool:
        """Whether it is beyond this one-sided `chance` and moves the fit, or is gross in a prior that was `stated`."""
        if abs(self.z) < critical_z(chance):
            return False
        return self.pull > MIN_PULL or (stated and abs(self.z) > GROSS_Z)


def critical_z(chance: float) -> float:
    """The normal score that is passed with this chance."""
    return -NormalDist().inv_cdf(chance)


def conflict_from_posterior(quantiles: Array, posterior: Array) -> Conflict | None:
    """The conflict, from the prior's quantiles at `NORMAL_SCORES`, and the posterior's at the scores -1, 0 and 1.

    In normal scores the prior is a standard normal, which can be divided out of the posterior. That fails, and gives
    None, where the posterior is nearly the prior or lies beyond the quantiles.
    """
    low, centre, high = np.interp(posterior, quantiles, NORMAL_SCORES)
    variance = ((high - low) / 2) ** 2
    if not (NORMAL_SCORES[0] < low and high < NORMAL_SCORES[-1] and variance < _MAX_VARIANCE_RATIO):
        return None
    z = centre / math.sqrt(1 - variance)
    return Conflict(
        z, abs(z) * math.sqrt(variance), float(np.interp(centre / (1 - variance), NORMAL_SCORES, quantiles))
    )


def conflict_from_likelihood(quantiles: Array, fitted: float, log_likelihood: Callable[[Array], Array]) -> Conflict:
    """The conflict, from the least sum of the deviance and the prior's squared normal score, on a log scale."""

    def curve(values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(log_likelihood(values), nan=-np.inf, neginf=-np.inf)

    coarse = fitted + np.r_[-_GRID_OFFSETS[::-1], 0, _GRID_OFFSETS]
    heights = curve(coarse)
    peak = int(heights.argmax())
    fine = np.r_[coarse[peak], np.linspace(coarse[max(peak - 1, 0)], coarse[min(peak + 1, len(coarse) - 1)], 12)]
    near_peak = curve(fine)
    estimate = float(fine[near_peak.argmax()])
    values = np.r_[coarse, fine, quantiles[::2]]
    heights = np.r_[heights, near_peak, curve(quantiles[::2])]
    deviances = 2 * (heights.max() - heights)
    scores = np.interp(values, quantiles, NORMAL_SCORES)
    z = math.copysign(math.sqrt((deviances + scores**2).min()), estimate - quantiles[len(NORMAL_SCORES) // 2])
    return Conflict(z, math.sqrt(deviances[len(_GRID_OFFSETS)]), estimate)


def conflict_from_prior_draws(draws: Array, fitted: float, estimate: float, error: float) -> Conflict:
    """The conflict, from draws of the prior and the data's own `estimate` with its standard `error`."""
    from scipy.special import ndtr, ndtri

    chance_of_lower = ndtr((estimate - draws) / error).mean()
    return Conflict(float(ndtri(chance_of_lower)), abs(estimate - fitted) / error, estimate)
