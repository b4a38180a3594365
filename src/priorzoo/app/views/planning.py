"""Planning a test. It needs no file."""

from typing import Any

import pandas as pd
import streamlit as st

import priorzoo as pz
from priorzoo.analysis.treatments.arms import MOST_TREATMENTS
from priorzoo.app import charts, widgets
from priorzoo.app.jobs import run_job
from priorzoo.app.menus import choose_looks
from priorzoo.app.prior_choice import choose_prior, show_in_force
from priorzoo.app.widgets import as_csv, show_lines
from priorzoo.app.wording import CONTROLS, GOALS, HELP
from priorzoo.experiments.number_formats import chance, format_number
from priorzoo.progress import stage

_ROWS, _LIFT, _EARNINGS = "How many rows do I need?", "What lift can my rows find?", "What size earns most?"
_RATE, _MEAN = "A rate", "An average amount"
_IN_ROWS, _IN_DAYS = "Rows", "Days"
_TRUTHS = {"lift": "with that lift", "no_lift": "with no lift"}
_ENDINGS = {
    "winner": "stops for a winner",
    "too_small": "stops, as any lift is too small",
    "undecided": "ends undecided",
}
_STRATEGIES = {
    "best_test": "the test that earns most",
    "powered_test": "the usual test",
    "no_test": "no test",
    "perfect_knowledge": "perfect knowledge",
}


def show() -> None:
    """The whole view."""
    top, (left, right) = st.container(), st.columns([1, 2], gap="large")
    with left:
        arguments = _arguments()
    with top:
        show_in_force("plan", arguments)
    with right, widgets.showing_errors():
        plan, (headline, *rest), curve = run_job("plan", arguments, lambda: _planned(arguments))
        st.success(f"**{widgets.as_lines([headline])}**")
        if plan.audience is not None:
            widgets.show_table(_earnings_table(plan))
            charts.earnings(plan, curve)
        else:
            _show_assurance(plan)
            if plan.sequential:
                widgets.show_table(_stopping_table(plan))
            charts.power_curve(plan, curve)
        show_lines(rest, st.caption)
        st.download_button("The curve (CSV)", as_csv(curve), "power.csv", on_click="ignore")


def _planned(arguments: dict[str, Any]) -> tuple[pz.Plan, list[str], pd.DataFrame]:
    """The plan, with the parts of it that are slow for a sequential test."""
    plan = pz.plan(**arguments)
    stage("Averaging over the prior")
    lines = plan.describe()
    stage("Trying other sizes")
    return plan, lines, plan.curve()


def _show_assurance(plan: pz.Plan) -> None:
    if plan.assurance is not None:
        st.markdown(
            f"**Chance of success: {chance(plan.assurance)}.** The lift may be smaller than you hope, or absent. This"
            " is how often the test finds a true winner, over all the lifts that your prior expects."
        )


def _stopping_table(plan: pz.Plan) -> pd.DataFrame:
    table = plan.stopping()
    columns = {label: table[name].map(chance) for name, label in _ENDINGS.items()}
    columns["average rows an arm"] = table["expected_size"].map("{:,.0f}".format)
    if "expected_days" in table:
        columns["average days"] = table["expected_days"].map("{:,.1f}".format)
    return pd.DataFrame(columns).rename(index=_TRUTHS).T.rename_axis("the test")


def _earnings_table(plan: pz.Plan) -> pd.DataFrame:
    table = plan.earnings()
    columns = {
        "rows an arm": table["size"].map("{:,}".format),
        "gain over sending everyone the control": table["gain"].map(format_number),
    }
    return pd.DataFrame(columns).rename(index=_STRATEGIES)


def _arguments() -> dict[str, Any]:
    question, found = st.radio("Question", [_ROWS, _LIFT, _EARNINGS], label_visibility="collapsed"), dict[str, Any]()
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
        if question == _EARNINGS:
            found["audience"] = st.number_input(CONTROLS["audience"], 2, 10**12, 100_000, 10_000, help=HELP["audience"])
        elif st.radio("The size is in", [_IN_ROWS, _IN_DAYS], horizontal=True) == _IN_ROWS:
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
    if question != _EARNINGS:
        found |= choose_looks("plan")
    return found | choose_prior("plan")
