"""An experiment's warnings. Each has a stable code, and a severity that says how far the verdict can be trusted."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from priorzoo.messages import Message, Wording

NOTE, CAUTION, BLOCKING = SEVERITIES = ("note", "caution", "blocking")
CODES = {
    "ambiguous_goal": BLOCKING,
    "ambiguous_denominator": BLOCKING,
    "ambiguous_average": BLOCKING,
    "ambiguous_unit": BLOCKING,
    "ambiguous_per": BLOCKING,
    "ambiguous_running_totals": BLOCKING,
    "ambiguous_blanks": BLOCKING,
    "ambiguous_guardrail": BLOCKING,
    "confounded_split": BLOCKING,
    "not_concurrent": BLOCKING,
    "sample_ratio_mismatch": BLOCKING,
    "guardrail_breach": BLOCKING,
    "formula_misfit": BLOCKING,
    "other_arm_breach": CAUTION,
    "uneven_split": CAUTION,
    "changing_split": CAUTION,
    "covariate_imbalance": CAUTION,
    "units_in_several_arms": CAUTION,
    "few_large_units": CAUTION,
    "changing_lift": CAUTION,
    "prior_conflict": CAUTION,
    "regression": CAUTION,
    "assumed": NOTE,
    "other_reading": NOTE,
    "rows_left_out": NOTE,
    "covariate_left_out": NOTE,
    "file": NOTE,
}


class Answer(NamedTuple):
    """One way to settle a question: in words, and as arguments of `experiment`."""

    label: str
    arguments: dict[str, Any]


class Alert(Message):
    """A warning's text, with its `code` and `severity`. One that asks a question has its `answers`."""

    code: str
    severity: str
    answers: tuple[Answer, ...]

    def __new__(cls, code: str, text: str, answers: Iterable[Answer] = ()) -> Self:
        alert = super().__new__(cls, text)
        alert.code, alert.severity, alert.answers = code, CODES[code], tuple(answers)
        return alert

    def __reduce__(self) -> tuple[Any, ...]:
        return Alert, (self.code, self.marked, self.answers)


def reworded(text: str, wording: Wording) -> str:
    """A warning for one kind of reader. An alert stays one."""
    worded = Message(text).worded(wording)
    return Alert(text.code, worded, text.answers) if isinstance(text, Alert) else worded


def labelled(text: str) -> str:
    """As it is printed."""
    return f"{'Note' if isinstance(text, Alert) and text.severity == NOTE else 'Warning'}: {text}"


def gravest_first(alerts: Iterable[Alert]) -> list[Alert]:
    """Each once, and otherwise in their order."""
    return sorted(dict.fromkeys(alerts), key=lambda alert: -SEVERITIES.index(alert.severity))
