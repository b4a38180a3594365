"""The mixture sequential probability ratio test (mSPRT) of a normal estimate, on bare arrays.

The Bayes factor of "the lift has the mixing distribution" against "the lift is d" is a martingale with mean 1 where d
is the truth. So the chance that it ever reaches a bar is at most 1 / bar (Ville's inequality). With d = 0 that is the
test, and the values of d whose factor is under the bar are a confidence sequence.

Estimates and their standard errors are on the mixing distribution's scale, and broadcast against each other.
"""

import numpy as np
from numpy.typing import ArrayLike

from priorzoo.arrays import Array
from priorzoo.experiments.sequential.mixing import Mixing

DEFAULT_MIN_LIFT = 0.01
"""The smallest relative lift that matters. It is a judgement, which errs towards going on."""
_FARTHEST_Z, _BISECTIONS = 64.0, 20


def evidence_bar(level: float, arms: int) -> float:
    """Return the Bayes factor that a winner needs against every other arm.

    A false winner has beaten a truly best arm, or is one and has beaten its equal. Either is an error in one of that
    arm's `arms - 1` comparisons, so those share the error probability.
    """
    return (arms - 1) / (1 - level)


def log_bayes_factor(mixing: Mixing, estimate: ArrayLike, error: ArrayLike) -> Array:
    """Return the log Bayes factor of the mixing distribution against no lift."""
    return mixing.log_mean_likelihood(estimate, error) + np.divide(estimate, error) ** 2 / 2


def critical_z(mixing: Mixing, estimate: ArrayLike, error: ArrayLike, bar: float) -> Array:
    """Return the confidence sequence's half width, in standard errors.

    It is centred on the estimate, and leaves out 0 just when the Bayes factor passes the bar.
    """
    return np.sqrt(2 * (np.log(bar) - mixing.log_mean_likelihood(estimate, error)))


def stopping_boundary(mixing: Mixing, error: ArrayLike, bar: float) -> tuple[Array, Array]:
    """Return the z-scores, below 0 and above, at which the Bayes factor reaches the bar. Out of reach is infinite."""
    errors = np.asarray(error, float)
    signs = np.array([-1.0, 1.0]).reshape(2, *[1] * errors.ndim)
    inside, outside = np.zeros((2, *errors.shape)), np.full((2, *errors.shape), _FARTHEST_Z)
    for _ in range(_BISECTIONS):  # The log factor is convex in z and at most 0 at 0, so each side has one crossing.
        middle = (inside + outside) / 2
        has_passed = log_bayes_factor(mixing, signs * middle * errors, errors) >= np.log(bar)
        inside, outside = np.where(has_passed, inside, middle), np.where(has_passed, middle, outside)
    lower, upper = signs * np.where(outside < _FARTHEST_Z, outside, np.inf)
    return lower, upper


def is_too_small(lower: ArrayLike, upper: ArrayLike, sign: int, min_lift: float) -> np.ndarray:
    """Whether bounds on a relative lift rule out a gain of `min_lift`. `sign` is -1 where less is better."""
    return np.less(upper, min_lift) if sign > 0 else np.greater(lower, -min_lift)
