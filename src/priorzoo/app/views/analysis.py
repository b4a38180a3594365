"""Analysing a test: the verdict and the arms, with the rest a click away."""

from typing import Any

import pandas as pd
import streamlit as st

import priorzoo as pz
from priorzoo.analysis.fit import record_of
from priorzoo.app import charts, menus, widgets
from priorzoo.app.choices import Choices
from priorzoo.app.widgets import show_lines
from priorzoo.app.wording import CONTROLS, as_control
from priorzoo.experiments.experiment import findings_of, warnings_not_in_verdict
from priorzoo.experiments.findings import BLOCKED, CONTINUE, STOP, UNDECIDED, WINNER
from priorzoo.experiments.number_formats import format_number
from priorzoo.messages import Message
from priorzoo.reports import experiments
from priorzoo.reports.contents import contents
from priorzoo.reports.html import page
from priorzoo.reports.plots.experiment_plots import gains_title

_DECISIONS = {STOP: "Today's decision: stop", CONTINUE: "Today's decision: go on"}


def show(choices: Choices) -> None:
    """The whole view."""
    test = choices.experiment()
    show_verdict(choices, test)
    parts = {"Arms": _arms, "Over time": _over_time, "Segments": _segments}
    if not findings_of(test).has_periods:
        del parts["Over time"]
    if not experiments.roles_of(test).arms:
        parts = {"Gains": _gains}
    parts["Model and sampler"] = lambda test: _details(test, choices.fit())
    parts["Download"] = lambda test: show_downloads(choices, test, {})
    parts[widgets.tabs("analysis", parts)](test)


def show_verdict(choices: Choices, test: pz.Experiment) -> None:
    """Green only for a winner that nothing blocks. A question gets a button for each answer."""
    headline, *rest = Message(test.verdict()).marked.splitlines()
    if test.decision is not None:
        st.subheader(_DECISIONS[test.decision], anchor=False)
    box = {WINNER: st.success, UNDECIDED: st.info, BLOCKED: st.error}[test.status]
    box(f"**{widgets.as_lines([headline])}**\n\n{widgets.as_lines(rest)}")
    menus.show_answers(choices, test.warnings)
    widgets.show_alerts(warnings_not_in_verdict(test))


def naming_missing_bounds(test: pz.Experiment, readable: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The readable form of a table of lifts, with words where an offer's interval would be empty."""
    interval = experiments.interval_label(test)
    is_open = table["lift"].notna().to_numpy() & (readable[interval] == "").to_numpy()
    return readable.assign(**{interval: readable[interval].mask(is_open, charts.NO_BOUNDS)})


def _arms_table(test: pz.Experiment, table: pd.DataFrame) -> pd.DataFrame:
    return naming_missing_bounds(test, experiments.arms_table(test, table), table)


def _arms(test: pz.Experiment) -> None:
    table = test.arms()
    widgets.show_table(_arms_table(test, table).drop(columns="estimated"))
    if len(findings_of(test).metrics) > 1:
        widgets.show_table(experiments.metrics_table(test))
    charts.lifts(test)
    charts.arms(test, table)
    show_lines([experiments.arms_legend(test)], st.caption)


def _over_time(test: pz.Experiment) -> None:
    charts.over_time(test)
    looks = "The intervals hold at all looks together. One that fills the chart has no useful bounds yet."
    if findings_of(test).study.min_lift is None:
        looks = (
            "Stopping on the first day that the interval leaves zero gives many false winners. To stop early, turn on"
            f' "{CONTROLS["sequential"]}".'
        )
    show_lines([f"The line is the lift so far, with its interval, and a dot is one period's. {looks}"], st.caption)


def _segments(test: pz.Experiment) -> None:
    if not experiments.roles_of(test).segmenters:
        st.markdown(f"Choose **{CONTROLS['segments']}** on the left, to see whether the best offer differs by them.")
        return
    table = test.segments()
    charts.arms(test, table)
    widgets.show_table(_arms_table(test, table).drop(columns=list(experiments.SECONDARY_COLUMNS)))
    st.caption("Small segments are pulled towards everyone's result, so their lifts can differ from what was observed.")


def _gains(test: pz.Experiment) -> None:
    table, title = test.gains(), gains_title(test)
    charts.gains(table, title)
    widgets.show_table(experiments.gains_table(test, table, title))


def _details(test: pz.Experiment, fit: pz.Fit) -> None:
    st.caption(widgets.as_lines(test.describe()))
    st.markdown("A regression on the same rows, to inspect:")
    st.caption(widgets.as_lines(fit.describe()))
    summary = fit.summary()
    if not any(alert.code == "not_converged" for alert in fit.warnings):
        st.markdown(
            f"The sampler has converged: its chains agree (R-hat at most {summary['r_hat'].max():.3f}), and are worth"
            f" at least {summary['ess'].min():,.0f} independent draws."
        )
    show_lines((alert for alert in fit.warnings if alert.code in ("not_converged", "clustered_rows")), st.warning)
    widgets.show_table(summary.drop(columns=["mcse", "r_hat"]).map(format_number))
    if terms := widgets.choose_terms(list(summary.index)):
        st.markdown("Chains that have converged overlap, and do not drift.")
        widgets.show_plot(fit, "trace", terms=terms)
    if (kind := record_of(fit).regression.family.kind) == "binary":
        st.markdown("If the model suits the data, the line stays near the diagonal.")
        widgets.show_plot(fit, "calibration")
    elif kind == "count":
        st.markdown("If the model suits the data, the observed frequencies lie within the predicted bars.")
        widgets.show_plot(fit, "rootogram")


def show_downloads(choices: Choices, test: pz.Experiment, money: dict[str, Any]) -> None:
    """The report, the tables and the equivalent Python."""
    found, script = contents(test, **money).worded(as_control), choices.python(money)
    with st.container(horizontal=True):
        st.download_button("Report (HTML)", lambda: page(test, found), "report.html", "text/html", on_click="ignore")
        st.download_button("Tables (CSV, zipped)", widgets.as_zip(found.tables), "tables.zip", on_click="ignore")
        st.download_button("Equivalent Python", script, "analysis.py", on_click="ignore")
    st.code(script, "python", wrap_lines=True)
