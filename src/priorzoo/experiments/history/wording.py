"""What a history says, in plain words."""

from functools import partial

import numpy as np
import pandas as pd

from priorzoo.errors import counted
from priorzoo.experiments.history.past_tests import History
from priorzoo.experiments.history.scoring import DEFAULT, LEARNED
from priorzoo.experiments.number_formats import format_number, percentage

_ENDS = ("", "_lower", "_upper")
_FEW_TESTS = 20
_VISIBLE = 0.4
"""The log of the ratio between the largest and the smallest size at which the verdict mentions the rate."""
_CLEAR_GAP = 2
"""In standard errors."""


def write_lift(history: History, lift: float, *, signed: bool = True) -> str:
    """A relative lift as a percentage, or a difference in standard deviations."""
    if history.link == "identity":
        return f"{format_number(2 * lift, 2, signed=signed)} standard deviations"
    return percentage(round(lift, 5), 2, signed=signed)


def write_verdict(history: History, summary: pd.Series, scores: pd.DataFrame) -> list[str]:
    """The typical lift, how often a change helps, and what the prior is worth."""
    size, least, most = (write_lift(history, summary[f"typical_size{end}"], signed=False) for end in _ENDS)
    helps, seldom, often = (f"{summary[f'p_helps{end}']:.0%}" for end in _ENDS)
    lower, upper = (write_lift(history, summary[bound]) for bound in ("lower", "upper"))
    span = f"Nine lifts in ten lie between {lower} and {upper}."
    opening = f"In {counted(len(history.tests), 'past test')}, once chance is taken out,"
    if history.has_control:
        better = "raises" if history.sign > 0 else "lowers"
        lines = [
            f"{opening} a typical change moves the metric by about {size}, up or down (perhaps {least} to {most})."
            f" {span}",
            f"A change helps, in that it {better} the metric, about {helps} of the time (perhaps {seldom} to {often})."
            f" The median lift is {write_lift(history, summary['median'])}.",
        ]
    else:
        lines = [
            f"{opening} two arms typically differ by about {size} (perhaps {least} to {most}). {span}",
            "No arm is a control, so a change from one arm to another helps half the time.",
        ]
    if history.rates is not None and history.power is not None and np.ptp(np.log(history.size_factors)) > _VISIBLE:
        trend = "larger" if history.size_factors[history.baselines.argmin()] > 1 else "smaller"
        lines[0] += (
            f" That is at the median rate of {percentage(history.rates[1], 2)}: at lower ones lifts are {trend}."
        )
    if len(history.tests) < _FEW_TESTS:
        lines[1] += " So few tests leave these figures rough, and the prior is wider for that."
    return [*lines, _curse_line(history, scores), _error_line(scores)]


def _curse_line(history: History, scores: pd.DataFrame) -> str:
    own, default = scores.loc[LEARNED], scores.loc[DEFAULT]
    base = "the control" if history.has_control else "the first arm"
    write = partial(write_lift, history)
    return (
        f"On half of each test's data, the default prior claims a lift of {write(default['claimed'])} for the leading"
        f" arm over {base}, on average. The other half shows {write(default['held_out'])}. A prior learned from the"
        f" other tests claims {write(own['claimed'])}, where the other half shows {write(own['held_out'])}."
    )


def _error_line(scores: pd.DataFrame) -> str:
    own, default = max(scores["squared_error"][LEARNED], 0.0), scores["squared_error"][DEFAULT]
    margin = _CLEAR_GAP * scores["behind_se"][DEFAULT]
    if abs(default - own) <= max(margin, 0.05):
        return "On tests that it left out, its lifts are not clearly more accurate than the default's, nor less."
    if own > default:
        return "On tests that it left out, its lifts are less accurate than the default's. Keep the default."
    least, most = (min((default - own + side * margin) / default, 0.99) for side in (-1, 1))
    return (
        f"On tests that it left out, its lifts have {min(1 - own / default, 0.99):.0%} less squared error than the"
        f" default's (between {least:.0%} and {most:.0%})."
    )
