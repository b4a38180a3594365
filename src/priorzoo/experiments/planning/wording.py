"""A plan in sentences."""

import math

import numpy as np
import pandas as pd

from priorzoo.errors import counted, percent
from priorzoo.experiments.estimation.arm_posterior import usual_threshold
from priorzoo.experiments.number_formats import MetricFormat, chance, format_number, percentage
from priorzoo.experiments.planning.earnings import MOST_RATIO, EarningsModel
from priorzoo.experiments.planning.power import PowerModel
from priorzoo.experiments.planning.setting import Setting
from priorzoo.experiments.planning.stopping import EVEN_LOOKS, SequentialModel
from priorzoo.messages import option

STATE_A_BELIEF = (
    f"Say what you expect with {option('plausible_lift')}, or learn a prior from past tests with"
    f" {option('learn_prior')}."
)
_WEEK = 7
_WIDE_EFFECT = 0.35
"""A prior is called wide if half of its effects are further than this from 0: about -30% or +40%. It is a judgement."""
_NOTABLE_CAP = 1e-5
"""Even if every capped ratio were 100, a smaller chance of one would move a gain by 0.1% of the baseline."""


def rows(size: int, arms: int) -> str:
    """A size, as in "500 rows an arm (1,000 in all)"."""
    return f"{counted(size, 'row')} an arm ({size * arms:,} in all)"


def relative(setting: Setting, lift: float) -> str:
    """A lift, as in "+20%"."""
    return percentage(lift / setting.baseline, 2, signed=True)


def how_often(probability: float) -> str:
    """A chance, as in "80% of the time". It never rounds to never or always."""
    share = "under 1%" if probability < 0.005 else "over 99%" if probability >= 0.995 else f"{probability:.0%}"
    return f"{share} of the time"


def duration(days: int | None, per_day: float | None, hedge: str = "") -> str:
    """The sentences about days that follow the answer, if there are any."""
    if not days:
        return ""
    contacts = "1 contact" if per_day == 1 else f"{per_day:,.2f}".rstrip("0").rstrip(".") + " contacts"
    text = f" That takes {hedge}{counted(days, 'day')} at {contacts} a day."
    if days % _WEEK:
        advice = "allow" if hedge else "run it"
        text += f" Weekdays differ, so {advice} for whole weeks: {_WEEK * math.ceil(days / _WEEK):,} days."
    return text


def meaning_of_lift(model: PowerModel, lift: float) -> str:
    """What the lift does, and what it takes to find it."""
    setting, scale = model.setting, MetricFormat("mean", model.setting.sd is None)
    found = f"reaches a {percent(usual_threshold(setting.level))} chance of being best"
    if isinstance(model, SequentialModel):
        found = f"reaches a Bayes factor of {model.bar:,.0f} against the control"
        if setting.arms > 2:
            found += f", and that no other can be {percent(model.min_lift)} better"
    others = "" if setting.arms == 2 else f" The other offers of the {setting.arms} arms equal the control."
    return (
        f"That lift takes the control's {scale.mean(setting.baseline)} to {scale.mean(setting.baseline + lift)}. Found"
        f" means that the offer {found}.{others}"
    )


def expected_length(model: SequentialModel, table: pd.DataFrame, read_once: int | None) -> str:
    """How soon a sequential test stops, beside the size of one that is read once."""
    lengths = [f"{counted(round(size), 'row')} an arm" for size in table["expected_size"]]
    if "expected_days" in table:
        lengths = [f"{text} ({days:,.1f} days)" for text, days in zip(lengths, table["expected_days"], strict=True)]
    too_small, undecided = table["too_small"]["no_lift"], table["undecided"]["no_lift"]
    text = (
        f"On average it stops after {lengths[0]} with that lift, and after {lengths[1]} with no lift. With none, it"
        f" rules out a lift of {percent(model.min_lift)} ({option('min_lift')}) {how_often(too_small)}, and ends"
        f" undecided {how_often(undecided)}."
    )
    if read_once is not None:
        text += f" A test that is read once needs {counted(read_once, 'row')} an arm for the same power."
    return text


def looks(model: SequentialModel) -> str:
    """When a sequential test is read, and by what prior."""
    when = f"{EVEN_LOOKS} times, at even steps" if model.per_day is None else "every day"
    text = f"Each row is an independent contact, and the test is read {when}."
    if model.setting.given_prior is None:
        text += f" The Bayes factor is that of {model.mixing_prior.label} against no lift."
    return text


def belief(setting: Setting) -> str:
    """What the prior expects, on which every average over it rests."""
    lowest, low, high, highest = setting.effects.quantile(np.array([0.025, 0.25, 0.75, 0.975]))
    first, second = (relative(setting, lift) for lift in setting.lift_of(np.array([lowest, highest])))
    text = (
        f"The prior puts 95% of lifts between {first} and {second}, and gives an offer a chance of"
        f" {chance(setting.chance_of_better)} of being better than the control."
    )
    if (high - low) / 2 > _WIDE_EFFECT:
        text += f" Few tests have lifts so large, and unless yours do, these figures are too hopeful. {STATE_A_BELIEF}"
    return text


def assurance(setting: Setting, value: float | None) -> str:
    """The chance of success, or why there is none."""
    if value is None:
        return f"That prior is too wide to be a belief about lifts, so no chance of success is given. {STATE_A_BELIEF}"
    return (
        f"Over all the lifts that the prior expects, the chance of success (assurance) is {chance(value)}: that an"
        f" offer is found, and truly is the best. {belief(setting)}"
    )


def earnings(model: EarningsModel, table: pd.DataFrame, powered: str, takes: str) -> list[str]:
    """The size that earns most, beside the other ways to treat the audience. `powered` names the usual test."""
    setting, (best, usual, untested, perfect) = model.setting, map(format_number, table["gain"])
    size, usual_size = table["size"].iloc[:2]
    if setting.sd is None:
        gained = f"{best} {'more' if setting.sign > 0 else 'fewer'} responses"
    else:
        gained = f"a total that is {best} {'higher' if setting.sign > 0 else 'lower'}"
    if size:
        answer = f"a test of {rows(size, setting.arms)} earns most.{takes}"
        answer += " Then send the rest the arm that looks best under this prior, even if it is not named the winner."
    else:
        answer = f"no test earns as much as sending everyone {'an offer' if model.prefers_offer else 'the control'}."
    needs = "the whole audience or more" if usual_size == model.most_size else f"{counted(usual_size, 'row')} an arm"
    lines = [
        f"For an audience of {model.audience:,}, {answer}",
        f"Expect {gained} than if everyone got the control. {powered} takes {needs}, and gains {usual}. With no test"
        f" the gain is {untested}, and with perfect knowledge {perfect}.",
    ]
    if model.chance_of_cap > _NOTABLE_CAP:
        lines[-1] += f" An offer's mean counts as at most {MOST_RATIO} times the control's."
    return lines
