"""Whether the draws of a derived quantity have so long a tail that their mean and sd say little."""

from collections.abc import Container, Mapping

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.errors import listing
from priorzoo.formulas.parsing.quantities import Quantity

_NO_VARIANCE = 0.5
"""A tail with a higher Pareto k has no variance."""
_FAR_OUT = 10
"""In interquartile ranges. With no draw this far from the median, a high k is taken for chance."""
_FEWEST_DRAWS = 50


def has_long_tail(draws: Array) -> bool:
    """Judged by ArviZ's Pareto k. Equal draws count once, so that a spike at zero does not make the rest a tail."""
    distinct = np.unique(draws)
    if len(distinct) < _FEWEST_DRAWS:
        return False
    low, middle, high = np.quantile(distinct, [0.25, 0.5, 0.75])
    if np.abs(distinct - middle).max() < _FAR_OUT * (high - low):
        return False
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        k = array_stats.pareto_khat(((distinct - middle) / (high - low))[None], r_eff=1.0)
    return not k <= _NO_VARIANCE


def lacks_stable_mean(
    quantity: Quantity, values: Mapping[str, Array], without_mean: Container[str], without_variance: Container[str]
) -> bool:
    """A linear combination has the moments that its parameters have. Of any other quantity, the draws must tell."""
    if any(name in without_mean for name in quantity.names):
        return True
    if quantity.is_linear:
        return False
    if any(name in without_variance for name in quantity.names):
        return True
    divisors = [divisor.evaluate(values) for divisor in quantity.divisors]
    return any(one.min() < 0 < one.max() for one in divisors) or has_long_tail(quantity.evaluate(values))


def unstable_mean_warnings(labels: list[str], *, sampled: bool) -> list[Alert]:
    """The warning for the rows that have no sd, if there are any."""
    if not labels:
        return []
    estimate = ", and the estimate is the median" if sampled else ""
    text = (
        f"There is no stable mean for {listing(labels)}, as happens with a ratio whose divisor may be near zero, or"
        f" under a heavy tail. So there is no sd{estimate}: rely on the interval."
    )
    return [Alert("unstable_mean", text)]
