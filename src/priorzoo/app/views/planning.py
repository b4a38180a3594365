"""Planning a test. It needs no file."""

from typing import Any

import streamlit as st

import priorzoo as pz
from priorzoo.analysis.treatments.arms import MOST_TREATMENTS
from priorzoo.app import charts
from priorzoo.app.menus import choose_prior
from priorzoo.app.widgets import as_csv, show_lines
from priorzoo.app.wording import CONTROLS, GOALS
from priorzoo.reports.tables import page_text

_ROWS, _LIFT = "How many rows do I need?", "What lift can my rows find?"
_RATE, _MEAN = "A rate", "An average amount"
_IN_ROWS, _IN_DAYS = "Rows", "Days"


def show() -> None:
    """The whole view."""
    left, right = st.columns([1, 2], gap="large")
    with left:
        arguments = _arguments()
    with right:
        plan = pz.plan(**arguments)
        headline, *rest = plan.describe()
        st.success(f"**{page_text(headline)}**")
        charts.power_curve(plan)
        show_lines(rest, st.caption)
        st.download_button("The curve (CSV)", as_csv(plan.curve()), "power.csv", on_click="ignore")


def _arguments() -> dict[str, Any]:
    question, found = st.radio("Question", [_ROWS, _LIFT], label_visibility="collapsed"), dict[str, Any]()
    if st.radio("The response is", [_RATE, _MEAN], horizontal=True) == _RATE:
        found["baseline"] = st.number_input(f"{CONTROLS['baseline']} rate, in %", 0.0001, 99.9999, 5.0, 0.5, "%g") / 100
    else:
        found["baseline"] = st.number_input(f"{CONTROLS['baseline']} average", 1e-6, None, 2.0, 0.5, "%g")
        hint = "Of one customer's amount, zeros included."
        found["sd"] = st.number_input(CONTROLS["sd"], 1e-6, None, 15.0, 1.0, "%g", help=hint)
    if question == _ROWS:
        hint = "Relative to the baseline: 20 takes 5% to 6%. A fall is negative."
        lift = st.number_input(f"{CONTROLS['relative_lift']}, in %", -99.0, None, 20.0, 5.0, "%g", help=hint)
        found["relative_lift"] = lift / 100
    else:
        if st.radio("The size is in", [_IN_ROWS, _IN_DAYS], horizontal=True) == _IN_ROWS:
            found["size"] = st.number_input(CONTROLS["size"], 1, 10**12, 5_000, 1_000)
        else:
            found["days"] = st.number_input(CONTROLS["days"], 1, None, 14, 7)
        found["goal"] = st.radio("The lift makes it", GOALS, format_func=GOALS.__getitem__, horizontal=True)
    hint = "Over all the arms. With it, the plan says how many days the test takes."
    needed = "Needed for a size in days" if "days" in found else "Optional"
    found["per_day"] = st.number_input(
        CONTROLS["per_day"], 0.01, None, None, 100.0, "%g", key="plan per day", help=hint, placeholder=needed
    )
    found["power"] = st.number_input(f"{CONTROLS['power']}, in %", 10, 99, 80, 5) / 100
    found["arms"] = st.number_input("Arms, with the control", 2, MOST_TREATMENTS, 2)
    return found | choose_prior("plan")
