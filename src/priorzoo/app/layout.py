"""The page: the file and its columns on the left, and one view on the right."""

import gc
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import matplotlib as mpl
import streamlit as st

from priorzoo.app import history_sidebar, jobs, sidebar, widgets
from priorzoo.app.choices import Choices, LoadedTable
from priorzoo.app.prior_choice import held_prior, show_in_force
from priorzoo.app.views import analysis, campaigns, history, planning, priors, targeting
from priorzoo.app.widgets import showing_errors
from priorzoo.app.wording import ANALYSE, COMPARE, PAST_TESTS, PLAN, SIMULATE, TARGET, VIEWS
from priorzoo.errors import PriorzooWarning

_WITH_FILE = {ANALYSE: analysis.show, TARGET: targeting.show, COMPARE: priors.show}
_WITHOUT_FILE = {PLAN: planning.show, SIMULATE: campaigns.show}
# Streamlit's own margins would push the arms below the first screen.
_STYLE = """<style>
[data-testid="stMainBlockContainer"] { padding: 2.6rem 2.2rem 3rem; }
[data-testid="stHeader"] { height: 2.2rem; min-height: 2.2rem; }
[data-testid="stSidebarHeader"] { height: 2rem; margin: 0; }
[data-testid="stSidebar"] [data-testid="stVerticalBlock"] { gap: 0.55rem; }
</style>"""
_HIDING = ".st-key-{0}, div:has(> .st-key-{0}) {{ display: none; }}"


def main() -> None:
    """Draw the page once. Streamlit calls this again after every change."""
    _freeze_libraries()
    mpl.use("agg")
    warnings.simplefilter("ignore", PriorzooWarning)  # The views show them.
    st.set_page_config("priorzoo", layout="wide")
    st.html(_STYLE)
    for name in list(st.session_state):  # Streamlit forgets an input when a view without it is shown.
        if str(name).startswith(targeting.KEPT_PREFIX):
            st.session_state[name] = st.session_state[name]
    menus = st.sidebar.container()  # Above the list of jobs, whose coming and going would move them.
    with jobs.list_other_jobs():
        _menus_and_view(menus, widgets.tabs("job", VIEWS))


@cache
def _freeze_libraries() -> None:
    """Streamlit collects garbage after each drawing, and would walk all that is imported. No data are loaded yet."""
    gc.freeze()


def _menus_and_view(place: Any, view: str) -> None:
    """Menus are drawn for every view, so that they keep their files and choices. A view hides those that it ignores."""
    is_hidden = {"test-menus": view not in _WITH_FILE, "history-menus": view != PAST_TESTS}
    st.html(f"<style>{' '.join(_HIDING.format(key) for key in is_hidden if is_hidden[key])}</style>")
    test_menus, history_menus = place.container(key="test-menus"), place.container(key="history-menus")
    top, main = st.container(), st.container()
    if view in _WITHOUT_FILE:
        place.caption("This task needs no file.")
    loaded, choices, is_sound = _draw_menus(
        test_menus, main if view in _WITH_FILE else test_menus, sidebar.choose_table, sidebar.choose_model
    )
    if view == PAST_TESTS or st.session_state.get("has seen past tests"):
        st.session_state["has seen past tests"] = True
        faults = main if view == PAST_TESTS else history_menus
        of_history = _draw_menus(history_menus, faults, history_sidebar.choose_table, history_sidebar.choose_columns)
        if view == PAST_TESTS:
            loaded, choices, is_sound = of_history
    with top:
        if view in _WITH_FILE and choices is not None:
            show_in_force("test", choices.arguments)
        elif view == PAST_TESTS or (view in _WITH_FILE and held_prior()):
            show_in_force("test")
    with main, showing_errors():
        if view in _WITHOUT_FILE:
            _WITHOUT_FILE[view]()
        elif is_sound and view == PAST_TESTS:
            history.show(loaded, choices)
        elif is_sound:
            _with_file(view, loaded, choices)


def _draw_menus(
    place: Any,
    faults: Any,
    choose_table: Callable[[], LoadedTable | None],
    choose_columns: Callable[[LoadedTable], Choices | None],
) -> tuple[LoadedTable | None, Choices | None, bool]:
    """The table and the choices so far, and whether they came with no fault. One is shown in `faults`."""
    with showing_errors(faults), place:
        loaded = choose_table()
        return loaded, None if loaded is None else choose_columns(loaded), True
    return None, None, False


def _with_file(view: str, loaded: LoadedTable | None, choices: Choices | None) -> None:
    if loaded is None:
        st.header("Which offer works, and for whom?")
        st.markdown(
            "Upload a campaign export on the left, type your numbers, or try the example. A row may be a customer, a"
            " session, an event, a store and week, or a day's totals."
        )
    elif choices is None:
        st.markdown(
            "On the left, choose the **response**, which says who bought, replied or visited, and then the"
            " **treatment**, which says what each row was sent."
        )
        st.dataframe(loaded.table.preview(), hide_index=True)
    else:
        _WITH_FILE[view](choices)
