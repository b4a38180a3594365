"""The posterior predictive mean and density of rows, from some draws."""

from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, plain
from priorzoo.compiled.vector import vexp
from priorzoo.formulas.design import Design
from priorzoo.models.families import Family
from priorzoo.models.links import Link
from priorzoo.models.operations import array_ops
from priorzoo.models.predictor import Points, linear_predictor

_BLOCK_SIZE = 100_000
"""Rows times draws that are evaluated at once: few enough to stay in the processor's cache."""
_MAX_MEAN, _MIN_PROBABILITY = 1e100, 1e-305


class Prediction(NamedTuple):
    """A value for each row."""

    mean: Array
    """The mean response of one trial, or at the exposure of the row."""
    complement: Array
    """The chance of a failure, which keeps its digits where `mean` rounds to 1. NaN for other responses."""
    log_density: Array
    """The log predictive density of the row's response."""

    @property
    def log_odds(self) -> Array:
        """The log odds of a success."""
        return np.log(np.maximum(self.mean, _MIN_PROBABILITY)) - np.log(np.maximum(self.complement, _MIN_PROBABILITY))


def predict(family: Family, link: Link, rows: Design, values: Array, effects: Array | None = None) -> Prediction:
    """`values` has the coefficients and the extra parameters, a row a draw. With no `effects`, groups add nothing."""
    from scipy.special import logsumexp

    points, p, size = Points.of(rows), len(rows.terms), rows.size
    beta, extras = plain(values[:, :p]), [values[:, [j]] for j in range(p, values.shape[1])]
    # The mean chance of what happened is then the density. One draw takes the long way, which is exact in the tails.
    bernoulli = family.kind == "binary" and len(values) > 1 and (size == 1).all()
    predicted, step = Prediction(*np.full((3, len(size)), np.nan)), max(_BLOCK_SIZE // len(values), 1)
    with np.errstate(all="ignore"):
        for chunk in (slice(start, start + step) for start in range(0, len(size), step)):
            eta = linear_predictor(points.take(chunk), beta, effects)
            if family.kind == "binary":
                predicted.mean[chunk], predicted.complement[chunk] = _mean_probabilities(link, eta)
            else:
                predicted.mean[chunk] = np.minimum(family.mean(link, eta, *extras), _MAX_MEAN).mean(axis=0)
            if not bernoulli:
                densities = family.log_density(array_ops(), link, rows.y[chunk], eta, size[chunk], *extras)
                predicted.log_density[chunk] = logsumexp(densities, axis=0) - np.log(len(values))
    if bernoulli:
        chance_of_outcome = np.where(rows.y > 0, predicted.mean, predicted.complement)
        predicted.log_density[:] = np.log(np.maximum(chance_of_outcome, _MIN_PROBABILITY))
    return predicted


def _mean_probabilities(link: Link, eta: Array) -> tuple[Array, Array]:
    """The mean chances of a success and of a failure."""
    if link.name == "logit":
        return _mean_logistic_probabilities(plain(eta.T))
    assert link.log_probabilities is not None
    success, failure = (np.exp(side(array_ops(), eta)).mean(axis=0) for side in link.log_probabilities)
    return success, failure


@entry
def _mean_logistic_probabilities(eta: Array) -> tuple[Array, Array]:
    rows, draws = eta.shape
    successes, failures = np.zeros(rows), np.zeros(rows)
    for i in range(rows):
        success = failure = 0.0
        for k in range(draws):
            odds = vexp(eta[i, k])
            chance = 1 / (1 + odds)
            success += odds * chance
            failure += chance
        successes[i], failures[i] = success / draws, failure / draws
    return successes, failures
