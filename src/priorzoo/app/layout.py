"""The page: menus on the left, one view on the right."""

import warnings

import matplotlib as mpl
import streamlit as st

from priorzoo.app import sidebar, views
from priorzoo.app.widgets import explained
from priorzoo.errors import PriorzooWarning

_VIEWS = {
    "Results": views.results,
    "Diagnostics": views.diagnostics,
    "Compare priors": views.comparison,
    "Advice": views.advice,
    "Download": views.downloads,
}
_CAMPAIGN = "Simulation campaign"


def main() -> None:
    """Draw the page once. Streamlit calls this again after every change."""
    mpl.use("agg")
    warnings.simplefilter("ignore", PriorzooWarning)  # The views show them.
    st.set_page_config("priorzoo", layout="wide")
    for name in ("cost", "value"):  # Streamlit forgets an input when a view without it is shown.
        st.session_state[name] = st.session_state.get(name)
    st.title("Which offer works?")
    view = st.radio("View", [*_VIEWS, _CAMPAIGN], horizontal=True, label_visibility="collapsed")
    with explained():
        if view == _CAMPAIGN:
            views.campaign()
    with explained():
        with st.sidebar:
            loaded = sidebar.data()
            choices = loaded and sidebar.choices(*loaded)
        if view == _CAMPAIGN:
            return
        if loaded is None:
            st.markdown(
                "Upload a campaign export on the left, or try the example. A row is a customer, or a group of them."
            )
        elif choices is None:
            st.markdown("Choose the **response** on the left: the column that says who bought, replied or visited.")
            st.dataframe(loaded[0].preview(), hide_index=True)
        else:
            _VIEWS[view](views.Work(loaded[0], choices))
