"""The potential scale reduction factor (Gelman and Rubin 1992; Brooks and Gelman 1998)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from priorzoo.errors import InputError


class GelmanRubin(NamedTuple):
    """The factor and its 97.5% upper bound. Both fall to 1 as the chains converge."""

    factor: float
    upper: float


def gelman_rubin(chains: ArrayLike) -> GelmanRubin:
    """The potential scale reduction factor. No draw is discarded.

    Parameters
    ----------
    chains : array
        The draws of one quantity, with axes (chain, draw).

    Returns
    -------
    factor, upper : float
        The factor and its 97.5% upper bound. Both fall to 1 as the chains converge.

    Examples
    --------
    >>> import priorzoo as pz
    >>> round(pz.gelman_rubin([[1, 2, 3, 2], [5, 6, 7, 6]]).factor, 1)
    6.1
    """
    from scipy.special import fdtri

    draws = np.asarray(chains, dtype=float)
    if draws.ndim != 2 or min(draws.shape) < 2:
        raise InputError("Gelman-Rubin compares chains: give at least two, as an array (chain, draw).")
    m, n = draws.shape
    means, variances = draws.mean(axis=1) - draws.mean(), draws.var(axis=1, ddof=1)
    within, between = variances.mean(), n * means.var(ddof=1)
    if not within > 0:
        return GelmanRubin(np.nan, np.nan)
    inflation = 1 + 1 / m
    pooled = (n - 1) / n * within + inflation * between / n
    var_within = variances.var(ddof=1) / m
    var_between = 2 * between**2 / (m - 1)
    covariance = n / m * np.cov(variances, means**2)[0, 1]
    var_pooled = (n - 1) ** 2 * var_within + inflation**2 * var_between + 2 * (n - 1) * inflation * covariance
    tiny = 1e-30 * within**2
    df = 2 * (n * pooled) ** 2 / max(var_pooled, tiny)
    correction = (df + 3) / (df + 1)
    ratio = inflation * between / (n * within)
    quantile = fdtri(m - 1, min(2 * within**2 / max(var_within, tiny), 1e12), 0.975)
    factor, upper = np.sqrt(correction * ((n - 1) / n + ratio * np.array([1, quantile])))
    return GelmanRubin(float(factor), float(upper))
