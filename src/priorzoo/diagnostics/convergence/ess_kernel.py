"""A compiled effective sample size, quick enough to steer every chain of a campaign."""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, entry, leaf

_MAX_LAGS = 1_000


@leaf
def mean_of(x: Array) -> float:
    """The mean of a vector."""
    total = 0.0
    for i in range(len(x)):
        total += x[i]
    return total / len(x)


@leaf
def autocovariance(x: Array, mean: float, lag: int) -> float:
    """The autocovariance at one lag, with divisor len(x)."""
    total, later = 0.0, x[lag:]
    for i in range(len(later)):
        total += (x[i] - mean) * (later[i] - mean)
    return total / len(x)


@leaf
def effective_size(x: Array) -> float:
    """The effective size of one chain for its mean, by Geyer's (1992) initial monotone sequence."""
    mean = mean_of(x)
    variance = autocovariance(x, mean, 0)
    if not variance > 0:
        return 1.0
    autocorrelation_time, ceiling = -1.0, 2.0
    for lag in range(0, min(len(x) - 1, _MAX_LAGS), 2):
        pair = (autocovariance(x, mean, lag) + autocovariance(x, mean, lag + 1)) / variance
        if pair <= 0:
            return len(x) / max(autocorrelation_time, 0.5)
        ceiling = min(ceiling, pair)
        autocorrelation_time += 2 * ceiling
    # Still correlated at the last lag: suppose that it stays so.
    return len(x) / (autocorrelation_time + ceiling * max(len(x) - _MAX_LAGS, 0))


@leaf
def _mean_absolute_deviation(x: Array, centre: float) -> float:
    total = 0.0
    for i in range(len(x)):
        total += abs(x[i] - centre)
    return total / len(x)


@entry
def quick_ess_and_r_hat(draws: Array) -> tuple[float, float]:
    """The least effective size, and the largest split R-hat of the values or their distances from the mean.

    `draws` has axes (chain, parameter, draw).
    """
    chains, parameters, length = draws.shape
    half, min_ess, max_r_hat = length // 2, float(draws.size), 1.0
    means, distances = np.zeros(2 * chains), np.zeros(2 * chains)
    for j in range(parameters):
        size = within = 0.0
        for chain in range(chains):
            size += effective_size(draws[chain, j])
        for k in range(2 * chains):
            piece = draws[k // 2, j, k % 2 * half :][:half]
            means[k] = mean_of(piece)
            distances[k] = _mean_absolute_deviation(piece, means[k])
            within += autocovariance(piece, means[k], ZERO) / (2 * chains)
        between = autocovariance(means, mean_of(means), ZERO) / within
        folded = autocovariance(distances, mean_of(distances), ZERO) / (within - mean_of(distances) ** 2)
        r_hat = (1 + max(between, folded) * 2 * chains / (2 * chains - 1)) ** 0.5
        min_ess = min(min_ess, size)
        max_r_hat = max(max_r_hat, r_hat) if within > 0 else np.inf
    return min_ess, max_r_hat
