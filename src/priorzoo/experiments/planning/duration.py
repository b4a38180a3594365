"""Between the size of a test and the days that it takes."""

import math
from fractions import Fraction

from priorzoo.errors import InputError
from priorzoo.messages import option

MOST_ROWS, MOST_DAYS = 10**12, 36_500
_LEAST_PER_DAY = 0.01


def check_per_day(per_day: float | None) -> None:
    """Refuse traffic that is no number of contacts."""
    if per_day is not None and (isinstance(per_day, bool) or not _LEAST_PER_DAY <= per_day <= MOST_ROWS):
        raise InputError(
            f"{option('per_day')} is the contacts that arrive each day over all the arms, such as 2000. It must be from"
            f" {_LEAST_PER_DAY} to {MOST_ROWS:,}, not {per_day}."
        )


def size_for_days(days: int, per_day: float | None, arms: int) -> int:
    """The whole rows that each arm gets in that time."""
    if per_day is None:
        raise InputError(f"{option('days')} needs {option('per_day')}: the contacts that arrive each day, in all.")
    size = math.floor(days * _as_written(per_day) / arms)
    if size < 1:
        raise InputError(
            f"That is fewer contacts than the {arms} arms need for a row each. Raise {option('days')} or"
            f" {option('per_day')}."
        )
    if size > MOST_ROWS:
        raise InputError(f"That is over {MOST_ROWS:,} rows an arm. Lower {option('days')} or {option('per_day')}.")
    return size


def days_for_size(size: int, per_day: float, arms: int) -> int:
    """The whole days until every arm has that many rows."""
    return math.ceil(size * arms / _as_written(per_day))


def _as_written(number: float) -> Fraction:
    """The exact decimal. In floating point 42 / 1.4 is above 30, and would round up to a day too many."""
    return Fraction(str(float(number)))
