"""The least size, or the least lift, that has a wanted power."""

import math
from collections.abc import Callable
from functools import cache

from priorzoo.experiments.planning.duration import MOST_ROWS
from priorzoo.experiments.planning.power import PowerModel

LEAST_RELATIVE_LIFT = 1e-6
_TOLERANCE = 1e-7
_USUAL_Z = 2.8
"""The expected z-score that has a power of 80% under a flat prior. A search starts there."""


def size_for_power(model: PowerModel, lift: float, power: float) -> int | None:
    """Return the rows an arm that find this lift so often. None if no test does."""
    guess = (_USUAL_Z / float(model.setting.z_score(lift))) ** 2
    rows = _smallest_sufficient(lambda rows: model.power(lift, rows) - power, guess, 1, MOST_ROWS)
    return None if rows is None else math.ceil(rows)


def lift_for_power(model: PowerModel, size: int, power: float) -> float | None:
    """Return the minimum detectable lift. None if no lift is found so often."""
    baseline, sign = model.setting.baseline, model.setting.sign
    room = min(model.setting.room, baseline / LEAST_RELATIVE_LIFT) if sign > 0 else baseline
    least, most = LEAST_RELATIVE_LIFT * baseline, 0.999999 * room
    guess = _USUAL_Z * least / abs(float(model.setting.z_score(sign * least))) / math.sqrt(size)
    gap = _smallest_sufficient(lambda gap: model.power(sign * gap, size) - power, guess, least, most)
    return None if gap is None else sign * gap


def _smallest_sufficient(surplus: Callable[[float], float], guess: float, least: float, most: float) -> float | None:
    """The least value whose surplus is not below 0, by doubling and then by Brent's method. None past `most`."""
    from scipy.optimize import brentq

    surplus = cache(surplus)
    low = high = min(max(guess, least), most)
    while surplus(low) >= 0 and low > least:
        low, high = max(low / 2, least), low
    while surplus(high) < 0:
        if high >= most:
            return None
        low, high = high, min(2 * high, most)
    if surplus(low) >= 0:
        return low
    root = brentq(surplus, low, high, xtol=_TOLERANCE * low)
    return min(float(root) * (1 + 2 * _TOLERANCE), high)
