"""The page: the file and its columns on the left, and one view on the right."""

import gc
import warnings
from functools import cache
from typing import Any

import matplotlib as mpl
import streamlit as st

from priorzoo.app import jobs, sidebar, widgets
from priorzoo.app.choices import Choices, LoadedTable
from priorzoo.app.views import analysis, campaigns, planning, priors, targeting
from priorzoo.app.widgets import showing_errors
from priorzoo.errors import PriorzooWarning

_VIEWS = ("Analyse a test", "Whom to contact", "Plan a test", "Compare priors", "Simulation study")
_WITH_FILE = {_VIEWS[0]: analysis.show, _VIEWS[1]: targeting.show, _VIEWS[3]: priors.show}
_WITHOUT_FILE = {_VIEWS[2]: planning.show, _VIEWS[4]: campaigns.show}
# Streamlit's own margins would push the arms below the first screen.
_STYLE = """<style>
[data-testid="stMainBlockContainer"] { padding: 2.6rem 2.2rem 3rem; }
[data-testid="stHeader"] { height: 2.2rem; min-height: 2.2rem; }
[data-testid="stSidebarHeader"] { height: 2rem; margin: 0; }
[data-testid="stSidebar"] [data-testid="stVerticalBlock"] { gap: 0.55rem; }
</style>"""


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
        _menus_and_view(menus, widgets.tabs("job", _VIEWS))


@cache
def _freeze_libraries() -> None:
    """Streamlit collects garbage after each drawing, and would walk all that is imported. No data are loaded yet."""
    gc.freeze()


def _menus_and_view(menus: Any, view: str) -> None:
    main, loaded, choices = st.container(), None, None
    # The menus are drawn for every view, so that they keep their choices, but their faults show only where they matter.
    with showing_errors(main if view in _WITH_FILE else menus):
        with menus:
            loaded = sidebar.choose_table()
            choices = None if loaded is None else sidebar.choose_model(loaded)
        if view in _WITH_FILE:
            with main:
                _with_file(view, loaded, choices)
    if view in _WITHOUT_FILE:
        with main, showing_errors():
            _WITHOUT_FILE[view]()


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
