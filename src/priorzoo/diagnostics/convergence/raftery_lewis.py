"""The run length needed to estimate a quantile (Raftery and Lewis 1992)."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from priorzoo.errors import InputError
from priorzoo.messages import option

_BURN_IN_TOLERANCE = 0.001
"""How near the stationary distribution burn-in must come. It is the default of R's coda."""


class RafteryLewis(NamedTuple):
    """`total` draws are needed, where independent ones would need `minimum`. Dependence over 5 is poor."""

    burn_in: int
    total: int
    minimum: int
    dependence: float


def raftery_lewis(chain: ArrayLike, q: float = 0.025, r: float = 0.005, s: float = 0.95) -> RafteryLewis:
    """How long one chain must run to place its `q` quantile within +/- `r`, with probability `s`.

    Parameters
    ----------
    chain : array
        The draws of one quantity.
    q, r, s : float
        The quantile, its accuracy, and the probability of reaching that.

    Returns
    -------
    burn_in, total, minimum : int
        `total` draws are needed, where independent ones would need `minimum`.
    dependence : float
        Their ratio. Over 5 is poor.

    Examples
    --------
    >>> import priorzoo as pz
    >>> import numpy as np
    >>> pz.raftery_lewis(np.random.default_rng(1).normal(size=5_000)).minimum
    3746
    """
    draws = np.asarray(chain, dtype=float)
    if draws.ndim != 1 or not all(0 < value < 1 for value in (q, r, s)):
        raise InputError("Raftery-Lewis takes one chain, and q, r and s between 0 and 1.")
    bounds_ess_mcse = (NormalDist().inv_cdf((1 + s) / 2) / r) ** 2
    minimum = math.ceil(q * (1 - q) * bounds_ess_mcse)
    if len(draws) < minimum:
        raise InputError(
            f"Raftery-Lewis needs {minimum:,} draws a chain, and there are {len(draws):,}. Raise {option('draws')}."
        )
    below = (draws <= np.quantile(draws, q)).astype(int)
    thin = next((k for k in range(1, len(draws) // 3) if _first_order_suffices(below[::k])), 1)
    pairs = _transition_counts(below[::thin], 2)
    if not (pairs[0, 1] and pairs[1, 0]):
        raise InputError(
            f"The chain does not cross its {q} quantile both ways, so it is stuck. Raise {option('draws')}."
        )
    a, b = pairs[0, 1] / pairs[0].sum(), pairs[1, 0] / pairs[1].sum()
    decay = min(max(abs(1 - a - b), 1e-300), 1 - 1e-9)
    burn_in = math.ceil(math.log(_BURN_IN_TOLERANCE * (a + b) / max(a, b)) / math.log(decay)) * thin
    total = burn_in + math.ceil(a * b * (2 - a - b) / (a + b) ** 3 * bounds_ess_mcse) * thin
    return RafteryLewis(burn_in, total, minimum, total / minimum)


def _transition_counts(states: np.ndarray, length: int) -> np.ndarray:
    codes = np.lib.stride_tricks.sliding_window_view(states, length) @ (2 ** np.arange(length)[::-1])
    return np.bincount(codes, minlength=2**length).reshape((2,) * length)


def _first_order_suffices(states: np.ndarray) -> bool:
    """Whether BIC prefers a first-order Markov chain to a second-order one."""
    counts = _transition_counts(states, 3)
    expected = counts.sum(2, keepdims=True) * counts.sum(0, keepdims=True)
    expected = expected / np.maximum(counts.sum((0, 2), keepdims=True), 1)
    seen = counts > 0
    deviance = 2 * np.sum(counts[seen] * np.log(counts[seen] / expected[seen]))
    return bool(deviance < 2 * math.log(len(states) - 2))
