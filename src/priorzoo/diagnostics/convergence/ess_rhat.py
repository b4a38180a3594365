"""The effective sizes and R-hat of Vehtari et al. (2021), equal to ArviZ's.

They are here because importing ArviZ takes longer than all the rest of a small fit. Every array has the axes
(parameter, chain, draw).
"""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from priorzoo.arrays import Array

_MANY_DRAWS = 500_000
"""From this many on, SciPy's normal quantiles repay their import."""


def split_chains(series: Array) -> Array:
    """Each chain as two, so that a trend shows as a difference between chains. An odd middle draw is left out."""
    half = series.shape[-1] // 2
    return np.concatenate([series[..., :half], series[..., -half:]], axis=1)


def normal_scores(series: Array) -> Array:
    """Rank normalisation: the normal quantile of each draw's rank. Equal draws share their mean rank."""
    scores = np.empty(series.shape)
    table = _scores_of_half_ranks(series[0].size)
    for draws, out in zip(series, scores, strict=True):
        _, places, counts = np.unique(draws, return_inverse=True, return_counts=True)
        out[:] = table[2 * counts.cumsum() - counts - 1][places].reshape(out.shape)
    return scores


@lru_cache(1)
def _scores_of_half_ranks(count: int) -> Array:
    """Blom's scores for the ranks 1, 1.5, 2 and so on."""
    shares = (np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)
    if count < _MANY_DRAWS:
        return np.fromiter(map(NormalDist().inv_cdf, shares.tolist()), float)
    from scipy.special import ndtri

    return ndtri(shares)


def effective_sizes(series: Array) -> Array:
    """The effective sample size of each mean, by Geyer's initial monotone sequence. A constant counts in full."""
    _, chains, length = series.shape
    means, padded = series.mean(axis=2, keepdims=True), 2 ** math.ceil(math.log2(2 * length))
    power = (abs(np.fft.rfft(series - means, padded)) ** 2).mean(axis=1)
    covariances = np.fft.irfft(power)[:, :length] / length
    within, overall = covariances[:, :1] * length / (length - 1), covariances[:, :1] + means.var(axis=1, ddof=1)
    with np.errstate(invalid="ignore"):
        correlations = 1 - (within - covariances) / overall
    correlations[:, 0] = 1.0
    times = np.array([_autocorrelation_time(one) for one in correlations])
    count = chains * length
    return np.where(np.ptp(series, axis=(1, 2)) == 0, count, count / np.maximum(times, 1 / math.log10(count)))


def _autocorrelation_time(correlations: Array) -> float:
    count = max((len(correlations) - 1) // 2, 1)
    even = correlations[: 2 * count : 2]
    pairs = even + correlations[1 : 2 * count : 2]
    ended = np.flatnonzero(pairs <= 0)
    last = ended[0] if len(ended) else count - 1
    # The next even lag steadies the estimate for a chain whose draws alternate.
    beyond = even[last] if pairs[last] >= 0 else max(even[last], 0.0)
    return 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + beyond


def rank_normalised_r_hats(series: Array, scores: Array) -> Array:
    """The larger of the R-hat of the draws' `normal_scores`, and that of their distances from the median."""
    folded = normal_scores(abs(series - np.median(series, axis=(1, 2), keepdims=True)))
    return np.fmax(_classic_r_hats(scores), _classic_r_hats(folded))


def _classic_r_hats(series: Array) -> Array:
    between, within = series.mean(axis=2).var(axis=1, ddof=1), series.var(axis=2, ddof=1).mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(between / within + 1 - 1 / series.shape[2])
