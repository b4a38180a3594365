"""The menus for a history of past tests: its file, and its columns' roles."""

from dataclasses import replace

import streamlit as st

from priorzoo.app import sidebar, uploads
from priorzoo.app.choices import Choices, LoadedTable
from priorzoo.app.history_columns import possible_controls, suggest_columns
from priorzoo.app.menus import SUGGESTED, Menus
from priorzoo.app.widgets import cached_in_tab
from priorzoo.app.wording import CONTROLS
from priorzoo.data import example, read_table
from priorzoo.experiments.layouts.roles import likely_control

_OUTCOMES, _ESTIMATES = "Each arm's results", "Lifts and their standard errors"
_NO_CONTROL = "No control: the arms are rivals"


def choose_table() -> LoadedTable | None:
    """None until there is a table."""
    hint = f"{uploads.FORMATS} Several files, or a workbook's sheets, may be a test each."
    if files := st.file_uploader("Your past tests", help=hint, accept_multiple_files=True):
        loaded = uploads.read(files, "history")
        # The menus' keys hold the identity, and the same file may be the new test's too.
        return replace(loaded, identity=("history", loaded.identity))
    if st.toggle("Use the synthetic history"):
        table = cached_in_tab("example history", None, lambda: read_table(example("history")))
        return LoadedTable(table, "pz.example('history')", "example history", "the synthetic history")
    return None


def choose_columns(loaded: LoadedTable) -> Choices | None:
    """None until the columns that must be named are."""
    suggested = cached_in_tab("history columns", loaded.identity, lambda: suggest_columns(loaded.table))
    menus, has_errors = Menus(loaded, suggested, "history"), "standard_error" in suggested
    holds = st.radio("The table holds", [_OUTCOMES, _ESTIMATES], int(has_errors), key=menus.key("holds"))
    is_complete = _outcome_menus(menus) if holds == _OUTCOMES else _estimate_menus(menus)
    return Choices(loaded, menus.arguments) if is_complete else None


def _estimate_menus(menus: Menus) -> bool:
    estimate, error = menus.column("estimate"), menus.column("standard_error")
    menus.choice("measure")
    menus.column("test", "Each row is a test")
    menus.column("treatment", "Optional")
    sidebar.goal_menu(menus, None)
    return bool(estimate and error)


def _outcome_menus(menus: Menus) -> bool:
    if st.toggle(CONTROLS["arms"], key=menus.key("wide")):
        menus.column("test", "Each row is a test")
        if (arms := sidebar.columns_of_arms(menus)) is None:
            return False
        _control_menu(menus, arms)
        sidebar.goal_menu(menus, str(next(iter(menus.arguments["arms"].values()))))
    else:
        test, response, treatment = menus.column("test"), menus.column("response"), menus.column("treatment")
        if test is None or response is None or treatment is None:
            return False
        _control_menu(menus, menus.cached_in_tab("controls", lambda: possible_controls(menus.table, test, treatment)))
        sidebar.success_menu(menus, response)
        menus.column("trials", SUGGESTED)
        sidebar.goal_menu(menus, str(menus.arguments.get("success", response)))
    with st.expander("What a row is"):
        sidebar.layout_menus(menus, with_trials=False)
        sidebar.cap_menu(menus)
    return True


def _control_menu(menus: Menus, arms: list[str]) -> None:
    likely, hint = likely_control(arms), "The arm that stood for no change, under one name in every test."
    offered, key = [_NO_CONTROL, *arms], menus.key("control", arms)
    chosen = st.selectbox(CONTROLS["control"], offered, 0 if likely is None else likely + 1, key=key, help=hint)
    menus.set("control", chosen, _NO_CONTROL)
