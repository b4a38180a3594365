"""How large a test must be, or what one of a given size can find."""

from collections.abc import Iterable
from typing import Any

from priorzoo.arguments import checked, whole_number
from priorzoo.errors import InputError, percent
from priorzoo.experiments.deciding import checked_min_lift
from priorzoo.experiments.estimation.arm_posterior import usual_threshold
from priorzoo.experiments.planning.duration import MOST_DAYS, MOST_ROWS, check_per_day, size_for_days
from priorzoo.experiments.planning.earnings import EarningsModel
from priorzoo.experiments.planning.power import PowerModel
from priorzoo.experiments.planning.result import Plan, Rollout
from priorzoo.experiments.planning.search import LEAST_RELATIVE_LIFT, lift_for_power, size_for_power
from priorzoo.experiments.planning.setting import Setting, checked_setting
from priorzoo.experiments.planning.stopping import SequentialModel
from priorzoo.experiments.planning.wording import STATE_A_BELIEF
from priorzoo.messages import option
from priorzoo.priors.fixed.learned import Learned
from priorzoo.priors.parse import parse

_ROUNDING = 1e-6
"""A value that lies on a limit, as a plausible range from 0 does, must not cross it by a numerical error."""
_LEAST_HOPE = 1e-4
"""Under this prior chance of a better offer, nothing is worth testing, and the goal is likely the wrong way round."""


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
    sequential: bool = False,
    min_lift: float | None = None,
    audience: int | None = None,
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
        The range of relative lifts that would not surprise you, as the prior. With it or `prior`, the plan gives the
        chance of success under that prior.
    prior : Prior or str, optional
        Of an offer's log odds ratio, or with `sd` its log ratio of means. The default is that of `fit`.
    level : float
        As in `experiment`.
    sequential : bool
        Whether the test is read as it runs, by `experiment(sequential=True)`, and stops at its first decided verdict.
        The size is then the most that it takes. It is read daily with `per_day`, and otherwise at 28 even steps.
    min_lift : float, optional
        With `sequential`: the smallest relative lift that matters, as in `experiment`. The default is 0.01.
    audience : int, optional
        All the contacts, in the test and after it. The size is then the one that earns most, if the rest get the arm
        that looks best (test and roll). It needs no lift, but it needs `plausible_lift` or `prior`.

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
    >>> round(pz.plan(baseline=0.05, relative_lift=0.2, plausible_lift=(-0.2, 0.3)).assurance, 2)
    0.21
    """
    if goal not in (None, "max", "min"):
        raise InputError(f"{option('goal')} is max or min, not {goal!r}.")
    if lift is not None and relative_lift is not None:
        raise InputError(f"Give {option('relative_lift')} or {option('lift')}, not both.")
    lift = lift if relative_lift is None else relative_lift * baseline
    if goal is None and lift is None and prior is not None and isinstance(learned := parse(prior), Learned):
        goal = learned.goal
    sign = -1 if goal == "min" or (lift or 0) < 0 else 1
    setting = checked_setting(baseline, sd, arms, sign, plausible_lift, prior, level)
    if not (1 - level) < power < 0.9999:
        raise InputError(f"{option('power')} is a chance such as 0.8, above {1 - level:g} and below 1, not {power:g}.")
    check_per_day(per_day)
    sizing = [name for name, value in {"size": size, "days": days, "audience": audience}.items() if value is not None]
    if len(sizing) > 1:
        raise InputError(f"Give {option(sizing[0])} or {option(sizing[1])}, not both: each sets the size of the test.")
    if days is not None:
        days = whole_number("days", days, 1, MOST_DAYS)
        size = size_for_days(days, per_day, setting.arms)
    if lift is not None:
        _check_lift(setting, lift, goal)
    elif not sizing:
        raise InputError(
            f"Give the lift worth finding, with {option('relative_lift')}, or the {option('size')} you have, or"
            f" {option('days')} and {option('per_day')}, or the {option('audience')}."
        )
    if setting.chance_of_better >= usual_threshold(level) - _ROUNDING:
        raise InputError("The prior alone would name the offer a winner, with no rows. Widen it to allow for no lift.")
    if sequential and audience is not None:
        raise InputError(
            f"Give {option('sequential', True)} or {option('audience')}, not both: the size that earns most is that of"
            " a test which is read once."
        )
    model = _model(setting, lift, sequential, min_lift, per_day)
    if audience is not None:
        return _plan_for_audience(model, audience, lift, power, per_day)
    if size is None:
        assert lift is not None
        size = size_for_power(model, lift, power)
        if size is None:
            remedy = f"Raise it, lower {option('min_lift')}," if sequential else "Raise it,"
            raise InputError(f"No test of any size would find that lift under this prior. {remedy} or widen the prior.")
    size = whole_number("size", size, 1, MOST_ROWS)
    lift = lift or lift_for_power(model, size, power)
    if lift is None:
        raise InputError(f"With {size:,} rows an arm, no lift would be found that often. Raise {option(sizing[0])}.")
    return Plan(model, size, lift, per_day, days)


def _model(
    setting: Setting, lift: float | None, sequential: bool, min_lift: float | None, per_day: float | None
) -> PowerModel:
    least = checked_min_lift(sequential, min_lift)
    if least is None:
        return PowerModel(setting)
    if setting.prior.flat:
        raise InputError(
            "A sequential test averages over the prior on the lift, which a flat one does not allow. Give one such as"
            f" {option('prior', 'normal(scale=0.1)')}, or leave it out."
        )
    if setting.sign * least * setting.baseline >= setting.room:
        raise InputError(f"A lift of {percent(least)} would take the rate past 100%. Lower {option('min_lift')}.")
    if lift is not None and abs(lift) < (least - _ROUNDING) * setting.baseline:
        raise InputError(
            f"The test would stop for any lift under {percent(least)}, as too small to matter. Plan for a larger lift,"
            f" or lower {option('min_lift')}."
        )
    return SequentialModel(setting, least, per_day)


def _check_lift(setting: Setting, lift: float, goal: str | None) -> None:
    baseline = setting.baseline
    if not (-baseline < lift < setting.room and abs(lift) > LEAST_RELATIVE_LIFT * baseline):
        raise InputError(
            f"A lift of {lift / baseline:+.0%} takes the baseline to {baseline + lift:g}. It must change it, and leave"
            f" it {'above 0' if setting.sd else 'between 0 and 1'}. A relative lift of 20% is written 0.2."
        )
    if goal and (lift < 0) != (goal == "min"):
        raise InputError(f"With {option('goal', goal)}, that lift makes the offer worse. A fall is negative.")


def _plan_for_audience(
    model: PowerModel, audience: int, lift: float | None, power: float, per_day: float | None
) -> Plan:
    """The size that earns most. Without a lift, the usual test is powered for the prior's typical one."""
    setting = model.setting
    audience = whole_number("audience", audience, setting.arms, MOST_ROWS)
    if not setting.has_belief:
        which = "flat" if setting.prior.flat else "default"
        raise InputError(
            f"The size that earns most depends on the lifts to expect, and the {which} prior is far too wide to say."
            f" {STATE_A_BELIEF}"
        )
    if setting.chance_of_better < _LEAST_HOPE:
        raise InputError(
            f"The prior gives an offer next to no chance of being better. Widen it, or check {option('goal')}."
        )
    earnings, wanted = EarningsModel(setting, audience), lift or setting.typical_lift
    powered_size = min(size_for_power(model, wanted, power) or MOST_ROWS, earnings.most_size)
    rollout = Rollout(earnings, powered_size, power, is_typical_lift=lift is None)
    return Plan(model, earnings.best_size(), wanted, per_day, None, rollout)
