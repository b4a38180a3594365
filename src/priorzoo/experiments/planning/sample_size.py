"""How large a test must be, or what one of a given size can find."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.analysis.summaries import as_html
from priorzoo.analysis.treatments.arms import MOST_TREATMENTS
from priorzoo.arguments import checked, checked_level, whole_number
from priorzoo.errors import InputError, counted, percent
from priorzoo.experiments.number_formats import MetricFormat, percentage
from priorzoo.experiments.planning.power import PowerModel
from priorzoo.experiments.planning.prior_from_range import prior_for_lifts
from priorzoo.messages import option
from priorzoo.priors import Normal
from priorzoo.priors.parse import parse
from priorzoo.priors.registry import DEFAULT_PRIOR

_MOST_ROWS, _MOST_DAYS = 10**12, 36_500
_LEAST_PER_DAY = 0.01
_WEEK = 7


class Plan:
    """What `priorzoo.plan` returns.

    Attributes
    ----------
    size : int
        Rows an arm.
    lift, relative_lift : float
        The lift that the test can find: as a difference, and as a share of the baseline.
    power : float
        The chance that an offer with that lift is named the winner.
    days : int or None
        How long the test takes, rounded up to whole days. None without `per_day`.
    per_day : float or None
        The contacts that arrive each day, over all the arms.
    arms : int
        With the control.

    Examples
    --------
    >>> import priorzoo as pz
    >>> round(pz.plan(0.05, size=8200).relative_lift, 2)
    0.2
    """

    def __init__(self, model: PowerModel, size: int, lift: float, per_day: float | None, days: int | None) -> None:
        self._model, self.size, self.lift = model, size, lift
        self.relative_lift, self.power = lift / model.baseline, model.power(lift, size)
        self.arms, self.per_day, self.days = model.arms, per_day, days
        if days is None and per_day is not None:
            self.days = _days_for_size(size, per_day, model.arms)

    def describe(self) -> list[str]:
        """The answer, and what it assumes.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import priorzoo as pz
        >>> pz.plan(0.05, 0.2, size=5000).describe()[0]
        'With 5,000 rows an arm (10,000 in all), a lift of +20% is found 59% of the time.'
        >>> pz.plan(0.05, 0.2, size=7000, per_day=1000).describe()[0].partition("time. ")[2]
        'That takes 14 days at 1,000 contacts a day.'
        """
        model, scale = self._model, MetricFormat("mean", self._model.sd is None)
        others = "" if model.arms == 2 else f" The other offers of the {model.arms} arms equal the control."
        return [
            f"With {self.size:,} rows an arm ({self.size * model.arms:,} in all), a lift of"
            f" {percentage(self.relative_lift, 2, signed=True)} is found {self.power:.0%} of the time."
            f"{self._duration()}",
            f"That lift takes the control's {scale.mean(model.baseline)} to"
            f" {scale.mean(model.baseline + self.lift)}. Found means that the offer reaches a"
            f" {percent((1 + model.level) / 2)} chance of being best.{others}",
            "Each row is an independent contact, and the test is read once, at its end.",
            f"The prior is {model.prior.label}.",
        ]

    def _duration(self) -> str:
        """The sentences about days that follow the answer, if there are any."""
        if self.days is None:
            return ""
        contacts = "1 contact" if self.per_day == 1 else f"{self.per_day:,.2f}".rstrip("0").rstrip(".") + " contacts"
        text = f" That takes {counted(self.days, 'day')} at {contacts} a day."
        if self.days % _WEEK:
            text += f" Weekdays differ, so run it for whole weeks: {_WEEK * math.ceil(self.days / _WEEK):,} days."
        return text

    def curve(self) -> pd.DataFrame:
        """The power for this lift, at sizes up to three times this one.

        Returns
        -------
        DataFrame
            `size` and `power`, and with `per_day` the whole `days` that each size takes.

        Examples
        --------
        >>> import priorzoo as pz
        >>> pz.plan(0.05, 0.2).curve()["power"].is_monotonic_increasing
        True
        """
        sizes = np.unique(np.ceil(self.size * np.arange(1, 31) / 10).astype(np.int64))
        table = pd.DataFrame({"size": sizes, "power": [self._model.power(self.lift, size) for size in sizes]})
        if self.per_day is not None:
            table["days"] = [_days_for_size(size, self.per_day, self.arms) for size in sizes.tolist()]
        return table

    def __repr__(self) -> str:
        return "\n".join(self.describe())

    def _repr_html_(self) -> str:
        return as_html(self.describe(), self.curve().iloc[4::5].set_index("size"), [])


@checked
def plan(
    baseline: float,
    relative_lift: float | None = None,
    *,
    lift: float | None = None,
    size: int | None = None,
    days: int | None = None,
    per_day: float | None = None,
    power: float = 0.8,
    arms: int = 2,
    sd: float | None = None,
    goal: str | None = None,
    plausible_lift: Iterable[float] | None = None,
    prior: Any = None,
    level: float = 0.95,
) -> Plan:
    """The rows an arm for a lift worth finding, or the smallest lift that a size can find, or with both the power.

    Parameters
    ----------
    baseline : float
        The control's rate, such as 0.05, or with `sd` its mean.
    relative_lift, lift : float, optional
        As a share of the baseline, such as 0.2, or as a difference from it. A fall is negative.
    size : int, optional
        Rows an arm.
    days : int, optional
        How long the test runs. With `per_day`, it stands in for `size`: the arms share those days' contacts equally.
    per_day : float, optional
        The contacts that arrive each day, over all the arms. The plan then says how many days the test takes.
    power : float
        The wanted chance that the better offer is named the winner.
    arms : int
        With the control. One offer has the lift, and the others equal the control.
    sd : float, optional
        For amounts or counts: the standard deviation of one row, zeros included.
    goal : {"max", "min"}, optional
        Whether the lift to be found is a rise or a fall. The default is the lift's own sign, or else a rise.
    plausible_lift : two numbers, optional
        The range of relative lifts that would not surprise you, as the prior.
    prior : Prior or str, optional
        Of an offer's log odds ratio, or with `sd` its log ratio of means. The default is that of `fit`.
    level : float
        As in `experiment`.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import priorzoo as pz
    >>> round(pz.plan(baseline=0.05, relative_lift=0.2, power=0.8).size, -2)
    8200
    >>> pz.plan(baseline=0.05, relative_lift=0.2, per_day=2000).days
    9
    >>> pz.plan(baseline=0.05, days=14, per_day=2000).size
    14000
    """
    model = _power_model(baseline, sd, arms, plausible_lift, prior, level)
    if not (1 - level) < power < 0.9999:
        raise InputError(f"{option('power')} is a chance such as 0.8, above {1 - level:g} and below 1, not {power:g}.")
    if goal not in (None, "max", "min"):
        raise InputError(f"{option('goal')} is max or min, not {goal!r}.")
    if lift is not None and relative_lift is not None:
        raise InputError(f"Give {option('relative_lift')} or {option('lift')}, not both.")
    if per_day is not None and (isinstance(per_day, bool) or not _LEAST_PER_DAY <= per_day <= _MOST_ROWS):
        raise InputError(
            f"{option('per_day')} is the contacts that arrive each day over all the arms, such as 2000. It must be from"
            f" {_LEAST_PER_DAY} to {_MOST_ROWS:,}, not {per_day}."
        )
    if days is not None:
        if size is not None:
            raise InputError(f"Give {option('size')} or {option('days')}, not both: each sets the size of the test.")
        days = whole_number("days", days, 1, _MOST_DAYS)
        size = _size_for_days(days, per_day, model.arms)
    lift = lift if relative_lift is None else relative_lift * baseline
    room = math.inf if sd is not None else 1 - baseline
    if lift is None and size is None:
        raise InputError(
            f"Give the lift worth finding, with {option('relative_lift')}, or the {option('size')} you have, or"
            f" {option('days')} and {option('per_day')}."
        )
    if lift is not None and not (-baseline < lift < room and abs(lift) > 1e-6 * baseline):
        raise InputError(
            f"A lift of {lift / baseline:+.0%} takes the baseline to {baseline + lift:g}. It must change it, and leave"
            f" it {'above 0' if sd else 'between 0 and 1'}. A relative lift of 20% is written 0.2."
        )
    if lift and goal and (lift < 0) != (goal == "min"):
        raise InputError(f"With {option('goal', goal)}, that lift makes the offer worse. A fall is negative.")
    side = -1 if goal == "min" or (lift or 0) < 0 else 1
    if model.prior_wrong_sign(side) <= (1 - level) / 2:
        raise InputError("The prior alone would name the offer a winner, with no rows. Widen it to allow for no lift.")
    if size is None:
        assert lift is not None
        wanted = lift
        rows = _smallest_sufficient(lambda rows: model.power(wanted, rows) >= power, 1, _MOST_ROWS)
        if rows is None:
            raise InputError("No test of any size would find that lift under this prior. Raise it, or widen the prior.")
        return Plan(model, math.ceil(rows), lift, per_day, days)
    size = whole_number("size", size, 1, _MOST_ROWS)
    if lift is None:
        most = 0.999999 * (min(room, 1e6 * baseline) if side > 0 else baseline)
        found = _smallest_sufficient(lambda gap: model.power(side * gap, size) >= power, 1e-6 * baseline, most)
        if found is None:
            given = option("size" if days is None else "days")
            raise InputError(f"With {size:,} rows an arm, no lift would be found that often. Raise {given}.")
        lift = side * found
    return Plan(model, size, lift, per_day, days)


def _size_for_days(days: int, per_day: float | None, arms: int) -> int:
    """The whole rows that each arm gets in that time."""
    if per_day is None:
        raise InputError(f"{option('days')} needs {option('per_day')}: the contacts that arrive each day, in all.")
    size = math.floor(days * _as_written(per_day) / arms)
    if size < 1:
        raise InputError(
            f"That is fewer contacts than the {arms} arms need for a row each. Raise {option('days')} or"
            f" {option('per_day')}."
        )
    if size > _MOST_ROWS:
        raise InputError(f"That is over {_MOST_ROWS:,} rows an arm. Lower {option('days')} or {option('per_day')}.")
    return size


def _days_for_size(size: int, per_day: float, arms: int) -> int:
    """The whole days until every arm has that many rows."""
    return math.ceil(size * arms / _as_written(per_day))


def _as_written(number: float) -> Fraction:
    """The exact decimal. In floating point 42 / 1.4 is above 30, and would round up to a day too many."""
    return Fraction(str(float(number)))


def _power_model(
    baseline: float, sd: float | None, arms: int, lifts: Iterable[float] | None, prior: Any, level: float
) -> PowerModel:
    """Validate the arguments that do not depend on the lift or the size, and choose the prior."""
    if sd is not None and not 0 < sd < math.inf:
        raise InputError(f"{option('sd')} must be above 0, not {sd:g}.")
    if not 0 < baseline < (1 if sd is None else math.inf):
        raise InputError(
            f"{option('baseline')} is a rate between 0 and 1, such as 0.05 for 5%, not {baseline:g}. For a mean above"
            f" 0, give {option('sd')} too."
        )
    chosen = DEFAULT_PRIOR if prior is None else parse(prior)
    if lifts is not None:
        if prior is not None:
            raise InputError(f"Give {option('plausible_lift')} or {option('prior')}, not both.")
        loc, scale = prior_for_lifts(list(lifts), baseline if sd is None else None)
        chosen = Normal(loc=loc, scale=scale)
    try:
        if not chosen.flat:
            chosen.marginal(np.ones(1))
    except InputError:
        raise InputError(
            f"The prior {chosen.label} depends on data that a plan does not have. Use {option('prior', 'student')}, or"
            f" {option('plausible_lift')}."
        ) from None
    return PowerModel(baseline, sd, whole_number("arms", arms, 2, MOST_TREATMENTS), chosen, checked_level(level))


def _smallest_sufficient(enough: Callable[[float], bool], low: float, most: float) -> float | None:
    """The least value that is enough, by quadrupling and then by bisection. None if `most` is not."""
    high = low
    while not enough(high):
        if high >= most:
            return None
        low, high = high, min(4 * high, most)
    for _ in range(20):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
