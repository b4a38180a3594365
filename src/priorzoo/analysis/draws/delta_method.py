"""A point method's means for a hurdle, or for zeros with a formula, by the delta method on their logs.

    log m(theta) = log m(estimate) + gradient . (theta - estimate)

Such a mean bends in several parameters that the data fix only together. Draws from their normal approximation leave
the likelihood's curved ridge, and would give means that the data rule out.
"""

import numpy as np

from priorzoo.analysis.draws.posterior import Draws, mean_at, point_estimate
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.models.predictor import Points

_STEP = 1e-4
"""That of the central difference, as a share of the way to a draw."""


def needs_delta_method(fitted: Fitted) -> bool:
    """Whether the draws are a normal approximation's, and the mean is no function of one linear predictor."""
    return fitted.result.draws is None and (fitted.regression.family.truncated or bool(fitted.design.zero_terms))


def linearised_means(fitted: Fitted, draws: Draws, points: Points) -> Array:
    """The mean of each row under each draw."""
    regression, estimate = fitted.regression, point_estimate(fitted)

    def means_towards_draws(share: float) -> Array:
        extras = []
        for extra, start, end in zip(regression.extras, estimate.extras, draws.extras, strict=True):
            is_drawn_as_it_is = extra.range.share
            extras.append(start + share * (end - start) if is_drawn_as_it_is else start * (end / start) ** share)
        near = draws._replace(beta=estimate.beta + share * (draws.beta - estimate.beta), extras=tuple(extras))
        return np.maximum(mean_at(regression, near.linear_predictor(points), near.at(points)), 1e-300)

    change = np.log(means_towards_draws(_STEP) / means_towards_draws(-_STEP)) / (2 * _STEP)
    at_estimate = mean_at(regression, estimate.linear_predictor(points), estimate.at(points))
    return np.minimum(at_estimate * np.exp(np.minimum(change, 200.0)), 1e100)
