"""Menus that give each column one role, and that a verdict's question can set."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import streamlit as st

from priorzoo.alerts import Alert
from priorzoo.app.choices import Choices, LoadedTable
from priorzoo.app.widgets import cached_in_tab
from priorzoo.app.wording import CHOICES, CONTROLS, HELP
from priorzoo.experiments.deciding import DEFAULT_MIN_LIFT
from priorzoo.reports.tables import page_text

SUGGESTED = "Found from the file"
ANSWERED_GUARDRAILS = "guardrails, as answered"
"""No menu holds how a guardrail is to be read, so answers are kept under this role."""


def menu_key(role: str, identity: object, response: str | None) -> str:
    """A menu's key in the session. What was said of one response is forgotten for the next."""
    return f"{role} {identity} {response}"


class Menus:
    """A menu of columns offers those that the earlier ones left."""

    def __init__(self, loaded: LoadedTable, preset: Mapping[str, Any], place: str = "test") -> None:
        self.table, self._identity, self._preset, self._place = loaded.table, loaded.identity, preset, place
        self.taken: list[str] = []
        self.arguments: dict[str, Any] = {}

    def key(self, role: str, *depends_on: object) -> str:
        """What keeps a menu's choice when the others change."""
        is_of_the_file = role in ("response", "treatment", "control", "segments", "covariates", "wide", "arm")
        response = None if is_of_the_file else self.arguments.get("response")
        return menu_key(role, self._identity, response) + "".join(f" {part}" for part in depends_on)

    def set(self, role: str, value: Any, default: Any = None) -> Any:
        """Make it an argument, unless it is empty or the default."""
        if (value or value is False) and value != default:
            self.arguments[role] = value
        return value

    @property
    def free(self) -> list[str]:
        """The columns that have no role yet."""
        return [name for name in self.table.columns if name not in self.taken]

    def _selectbox(self, role: str, offered: list[Any], **options: Any) -> Any:
        return st.selectbox(CONTROLS[role], offered, None, key=self.key(role), help=HELP.get(role), **options)

    def column(self, role: str, placeholder: str | None = None) -> str | None:
        """One column, which no later menu offers."""
        names, usual = self.free, self._preset.get(role)
        if usual in names:  # Given as the menu's default, it could not be cleared.
            st.session_state.setdefault(self.key(role), usual)
        chosen = self._selectbox(role, names, placeholder=placeholder)
        if chosen:
            self.taken.append(chosen)
        return self.set(role, chosen)

    def columns(self, role: str, suggested: tuple[str, ...] | None = None) -> list[str]:
        """A menu of several columns."""
        usual = [name for name in self._preset.get(role, suggested or ()) if name in self.free]
        key = self.key(role) if suggested is None else self.key(role, suggested)
        return st.multiselect(CONTROLS[role], self.free, usual or None, key=key, help=HELP[role])

    def choice(self, role: str, *, or_a_column: bool = False) -> Any:
        """One of a few words, or nothing, which leaves it to be suggested."""
        words = CHOICES[role]
        columns = [name for name in self.free if name not in words] if or_a_column else []
        options = {"format_func": lambda one: words.get(one, one), "placeholder": SUGGESTED}
        chosen = self._selectbox(role, [*words, *columns], **options)
        return self.set(role, chosen)

    def cached_in_tab[T](self, name: str, make: Callable[[], T]) -> T:
        """Something found from the table and the roles so far."""
        return cached_in_tab(f"{self._place} {name}", (self._identity, tuple(self.taken)), make)


def show_answers(choices: Choices, alerts: Iterable[Alert]) -> None:
    """For each warning that asks a question, a row of buttons that set the menus."""
    for position, alert in enumerate(alert for alert in alerts if alert.answers):
        with st.container(horizontal=True):
            for label, arguments in (answer for answer in alert.answers if answer.arguments):
                given = choices.loaded.identity, choices.arguments.get("response"), arguments
                text = page_text(label[0].upper() + label[1:])
                st.button(text, f"answer {position} {label}", on_click=_apply_answer, args=given)


def _apply_answer(identity: object, response: str | None, arguments: Mapping[str, Any]) -> None:
    """Set the menus to these arguments."""
    for name, value in arguments.items():
        role = ANSWERED_GUARDRAILS if name == "guardrails" else name
        st.session_state[menu_key(role, identity, None if role == "covariates" else response)] = value


def choose_looks(place: str) -> dict[str, Any]:
    """The arguments of a test that is read every day. One that is read once has none."""
    if not st.toggle(CONTROLS["sequential"], key=f"{place} sequential", help=HELP["sequential"]):
        return {}
    label, usual = f"{CONTROLS['min_lift']}, in %", 100 * DEFAULT_MIN_LIFT
    least = st.number_input(label, 0.01, 99.0, usual, 1.0, "%g", key=f"{place} min lift", help=HELP["min_lift"])
    return {"sequential": True, "min_lift": round(least / 100, 10)}
