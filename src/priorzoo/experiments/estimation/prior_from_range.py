"""A prior, from the range of lifts that would not surprise."""

import math
from collections.abc import Sequence
from numbers import Real

from priorzoo.errors import InputError
from priorzoo.inference.result import Z_95
from priorzoo.messages import option


def prior_for_lifts(lifts: Sequence[float], rate: float | None) -> tuple[float, float]:
    """The mean and sd of a normal log ratio with this central 95% range of relative lifts.

    Where the control has a `rate`, the ratio is of odds.
    """
    bounds = list(lifts)
    if not (len(bounds) == 2 and all(isinstance(bound, Real) for bound in bounds) and -1 < bounds[0] < bounds[1] < 1e6):
        raise InputError(
            f"{option('plausible_lift')} is two relative lifts, the lower first and above -100%, such as -0.1 and 0.3."
        )
    if rate is not None and rate * (1 + bounds[1]) >= 1:
        raise InputError(
            f"A lift of {bounds[1]:+.0%} would take the control's rate of {rate:.1%} past 100%. Lower the upper end of"
            f" {option('plausible_lift')}."
        )
    if rate is None:
        low, high = map(math.log1p, bounds)
    else:
        low, high = (math.log((1 + bound) * (1 - rate) / (1 - rate * (1 + bound))) for bound in bounds)
    return (low + high) / 2, (high - low) / (2 * Z_95)
