"""Each row's prediction and intervals from four moments of its linear predictor, where that is nearly normal.

The inverse link is monotone, so a bound of the mean is the inverse link of the predictor's quantile. With skewness g,
excess kurtosis k and normal score z, that lies this many sds from the predictor's mean (Cornish-Fisher):

    z + g (z^2 - 1) / 6 + k (z^3 - 3 z) / 24 - g^2 (2 z^3 - 5 z) / 36

The mean and sd come from five Gauss-Hermite nodes, whose weights are bent to give the four moments exactly.
"""

from statistics import NormalDist

import numpy as np

from priorzoo.analysis.expansions.predictor_moments import PredictorMoments, cached_blocks, coefficient_draws
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.diagnostics.convergence.quantile_error import bounds_ess_mcse
from priorzoo.models.families.base import LARGEST_MEAN, Family
from priorzoo.models.predictor import Points

MOST_COLUMNS = 56
"""A row's kurtosis costs the fourth power of the columns. Past this many, that is more than a few hundred draws do."""
_MOST_SKEWNESS, _MOST_KURTOSIS = 0.25, 0.35
"""Within these, the terms left out move a 95% bound of a log-gamma or a Student-t by under 0.007 sds. That is a
third of its Monte Carlo error in 16,000 independent draws.
"""
_MOST_SD, _MOST_BEND = 0.3, 2.5
"""The predictor's sd, and how many times further the mean moves to one side than to the other over 2.9 of those."""
_NEGLIGIBLE_SHARE, _MOST_SHARE = 1e-3, 0.1
"""The variance of a new count's mean, over the count's own. Below the first, the mean is taken as known. Up to the
second, two nodes give the count's distribution function within about 0.0003.
"""
_PROBES, _MOST_ERRORS = 64, 4.0
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_NODES, _WEIGHTS = _NODES[:, None], _WEIGHTS[:, None] / _WEIGHTS.sum()


def expanded_predictions(fitted: Fitted, points: Points, trials: Array | None) -> tuple[Array, np.ndarray]:
    """Each row's mean, sd and bounds, then with `trials` a new count's bounds, and whether it can be relied on."""
    regression, probabilities = fitted.regression, fitted.bound_probabilities
    beta = coefficient_draws(fitted)
    moments = PredictorMoments(beta)
    centre, sd = moments.mean_and_sd(points.x)
    skewness, kurtosis = np.full((2, len(sd)), np.inf)
    narrow = slice(None) if (sd <= _MOST_SD).all() else sd <= _MOST_SD
    skewness[narrow], kurtosis[narrow] = moments.skewness_and_kurtosis(points.x[narrow])
    reliable = (np.abs(skewness) <= _MOST_SKEWNESS) & (np.abs(kurtosis) <= _MOST_KURTOSIS)
    skewness[~reliable] = kurtosis[~reliable] = 0.0
    quantiles = centre + sd * np.array([cornish_fisher(one, skewness, kurtosis) for one in probabilities])
    out = np.zeros((len(sd), 4 if trials is None else 6))
    if not _probes_agree(points.x, beta, quantiles, _probe_rows(reliable, sd, skewness, kurtosis), probabilities[0]):
        return out, np.zeros(len(sd), dtype=bool)
    for rows in cached_blocks(len(sd), len(_NODES) + 2):
        eta = np.vstack([centre[rows] + sd[rows] * _NODES, quantiles[:, rows]]) + points.offset[rows]
        means = np.minimum(regression.family.mean(regression.link, eta), 1e100)
        out[rows, 0], variance = _mean_and_variance(means[:-2], skewness[rows], kurtosis[rows])
        out[rows, 1], out[rows, 2:4] = np.sqrt(variance * len(beta) / (len(beta) - 1)), means[-2:].T
        below, above = means[2] - means[0], means[4] - means[2]
        reliable[rows] &= np.maximum(below, above) < _MOST_BEND * np.minimum(below, above)
    if trials is not None:
        reliable &= (trials * out[:, 1]) ** 2 < _MOST_SHARE * regression.family.variance(out[:, 0], trials)
        reliable &= trials * out[:, 0] < LARGEST_MEAN
        for column, probability in enumerate(probabilities, 4):
            mean, mean_sd = out[reliable, :2].T
            out[reliable, column] = _count_quantiles(regression.family, probability, mean, mean_sd, trials[reliable])
    return out, reliable


def cornish_fisher(probability: float, skewness: Array, kurtosis: Array) -> Array:
    """The quantile of a variable with the mean 0, the sd 1 and these moments."""
    z = NormalDist().inv_cdf(probability)
    return z + skewness * (z**2 - 1) / 6 + kurtosis * (z**3 - 3 * z) / 24 - skewness**2 * (2 * z**3 - 5 * z) / 36


def _mean_and_variance(values: Array, skewness: Array, kurtosis: Array) -> tuple[Array, Array]:
    """Those of a function of the predictor, from its values at the nodes."""
    third, fourth = (_NODES**3 - 3 * _NODES) / 6, (_NODES**4 - 6 * _NODES**2 + 3) / 24
    weights = _WEIGHTS * (1 + skewness * third + kurtosis * fourth)
    mean = (weights * values).sum(axis=0)
    return mean, (weights * (values - mean) ** 2).sum(axis=0)


def _probe_rows(reliable: np.ndarray, *figures: Array) -> np.ndarray:
    """Reliable rows from all over the list, and those with the least and the greatest of each figure."""
    rows = np.flatnonzero(reliable)
    if not len(rows):
        return rows
    extremes = [find(values[rows]) for values in figures for find in (np.argmin, np.argmax)]
    return rows[np.r_[extremes, 0 : len(rows) : len(rows) // _PROBES + 1]]


def _probes_agree(x: Array, beta: Array, quantiles: Array, probes: np.ndarray, tail: float) -> bool:
    """Whether the draws' quantiles are the expansion's, within their errors. Four moments can hide several modes."""
    for row, eta in zip(probes, x[probes] @ beta.T, strict=True):
        bounds, _, errors = bounds_ess_mcse(eta, tail)
        if not (np.abs(bounds - quantiles[:, row]) <= _MOST_ERRORS * errors).all():
            return False
    return True


def _count_quantiles(family: Family, probability: float, mean: Array, mean_sd: Array, trials: Array) -> Array:
    """The least count that a new one stays within with this probability. It is found by steps from a normal's."""
    variance, mean_variance = family.variance(mean, trials), (trials * mean_sd) ** 2
    spread = np.where(mean_variance > _NEGLIGIBLE_SHARE * variance, mean_sd, 0.0)

    def reaches(counts: Array, rows: np.ndarray) -> np.ndarray:
        below = family.cdf(counts, mean[rows] + spread[rows], trials[rows])
        wide = spread[rows] > 0
        below[wide] = (below[wide] + family.cdf(counts[wide], (mean - spread)[rows[wide]], trials[rows[wide]])) / 2
        return ~(below < probability)

    guess = trials * mean + NormalDist().inv_cdf(probability) * np.sqrt(variance + mean_variance)
    counts, rows = np.maximum(guess.round(), 0.0), np.arange(len(mean))
    is_enough = reaches(counts, rows)
    rising, falling = rows[~is_enough], rows[is_enough]
    while len(rising):
        counts[rising] += 1
        rising = rising[~reaches(counts[rising], rising)]
    while len(falling := falling[counts[falling] > 0]):
        falling = falling[reaches(counts[falling] - 1, falling)]
        counts[falling] -= 1
    return counts
