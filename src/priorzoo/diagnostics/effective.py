"""A compiled effective sample size, quick enough to steer every chain of a campaign."""

from priorzoo.compiled.decorator import entry, leaf
from priorzoo.data.design import Array

_MOST_LAGS = 1_000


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
    time, ceiling = -1.0, 2.0
    for lag in range(0, min(len(x) - 1, _MOST_LAGS), 2):
        pair = (autocovariance(x, mean, lag) + autocovariance(x, mean, lag + 1)) / variance
        if pair <= 0:
            return len(x) / max(time, 0.5)
        ceiling = min(ceiling, pair)
        time += 2 * ceiling
    # Still correlated at the last lag: suppose that it stays so.
    return len(x) / (time + ceiling * max(len(x) - _MOST_LAGS, 0))


@entry
def screen(draws: Array) -> tuple[float, float]:
    """The least effective size, and the largest split R-hat of values and of squares, over parameters.

    `draws` has axes (chain, parameter, draw).
    """
    chains, parameters, length = draws.shape
    half, least, worst = length // 2, float(draws.size), 1.0
    for j in range(parameters):
        size = sum_means = sum_squared_means = within = sum_squared_within = 0.0
        for chain in range(chains):
            size += effective_size(draws[chain, j])
            for start in (0, half):
                piece = draws[chain, j, start : start + half]
                mean = mean_of(piece)
                variance = autocovariance(piece, mean, 0)
                sum_means += mean - draws[0, j, 0]
                sum_squared_means += (mean - draws[0, j, 0]) ** 2
                within += variance
                sum_squared_within += variance**2
        pieces = 2 * chains
        between = (sum_squared_means - sum_means**2 / pieces) / (pieces - 1) / (within / pieces)
        # Squared deviations have a variance of at least 2 sigma^4, short of light tails.
        spread = (sum_squared_within - within**2 / pieces) / (pieces - 1) / (2 * (within / pieces) ** 2)
        least, worst = min(least, size), max(worst, (1 + max(between, spread)) ** 0.5)
    return least, worst
