"""A warning: its text, with a stable code and a severity."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from priorzoo.alerts.registry import CHECKS, NOTE, SEVERITIES
from priorzoo.messages import Message, Wording, option


class Answer(NamedTuple):
    """One way to settle a question: in words, and as arguments of `experiment`."""

    label: str
    arguments: dict[str, Any]

    def as_options(self) -> str:
        """Write the arguments as options in a message."""
        return " and ".join(option(name, value) for name, value in self.arguments.items())


class Alert(Message):
    """A warning's text, with its `code` and `severity`. One that asks a question has its `answers`."""

    code: str
    severity: str
    answers: tuple[Answer, ...]

    def __new__(cls, code: str, text: str, answers: Iterable[Answer] = ()) -> Self:
        alert = super().__new__(cls, text)
        alert.code, alert.severity, alert.answers = code, CHECKS[code].severity, tuple(answers)
        return alert

    def __reduce__(self) -> tuple[Any, ...]:
        return Alert, (self.code, self.marked, self.answers)

    def with_text(self, text: str) -> "Alert":
        """The same warning in other words."""
        return Alert(self.code, text, self.answers)

    def as_record(self) -> dict[str, str]:
        """Return the warning as JSON output holds it."""
        return {"code": self.code, "severity": self.severity, "message": str(self)}


def reworded(alerts: Iterable[Alert], wording: Wording) -> list[Alert]:
    """Word each warning for one kind of reader, such as the command line's. Its code stays."""
    return [alert.with_text(alert.worded(wording)) for alert in alerts]


def labelled(alert: Alert) -> Message:
    """Format a warning for printing, with the code by which it can be looked up or silenced."""
    label = "Note" if alert.severity == NOTE else "Warning"
    return Message(f"{label}: {alert.marked} [{alert.code}]")


def gravest_first(alerts: Iterable[Alert]) -> list[Alert]:
    """Sort warnings by falling severity, and drop duplicates. Ties keep their order."""
    return sorted(dict.fromkeys(alerts), key=lambda alert: -SEVERITIES.index(alert.severity))
