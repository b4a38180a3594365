"""Whom to contact. The held-out rows and the list are scored once, so that a new cost or value refits nothing."""

from typing import Any

import streamlit as st

import priorzoo as pz
from priorzoo.alerts import BLOCKING
from priorzoo.app import charts, uploads, widgets
from priorzoo.app.choices import Choices
from priorzoo.app.jobs import run_job
from priorzoo.app.views.analysis import show_downloads, show_verdict
from priorzoo.app.widgets import as_csv, show_lines, showing_errors
from priorzoo.app.wording import CONTROLS, INCOMPLETE
from priorzoo.experiments.experiment import findings_of
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS
from priorzoo.experiments.layouts.roles import Roles
from priorzoo.experiments.number_formats import format_number, percentage
from priorzoo.experiments.regressions import targeting
from priorzoo.experiments.regressions.economics import Economics
from priorzoo.reports import experiments
from priorzoo.reports.plots.experiment_plots import gains_title
from priorzoo.reports.tables import page_text

KEPT_PREFIX = "money "
"""How the keys of its inputs begin. They outlast a visit to another view."""
_PREVIEW = 20


def show(choices: Choices) -> None:
    """The whole view."""
    test = choices.experiment()
    if any(alert.answers and alert.severity == BLOCKING for alert in test.warnings):
        show_verdict(choices, test)
        return
    money = _cost_and_value_inputs(experiments.roles_of(test))
    widgets.show_alerts(test.warnings)
    headline, evidence = st.container(), st.container()
    st.subheader("Your list")
    with showing_errors():
        economics = findings_of(test).economics(money["cost"], money["value"], money.get("budget"))
        chosen = _customer_list(choices, test, economics)
        if "budget" in money:
            money["contacts"] = sum(chosen.attrs["contacts"].values())
    with evidence, showing_errors():
        run_job("held out", choices.key, lambda: findings_of(test).held_out)
        policies = test.policies(**money)
        headline.info(page_text(" ".join(experiments.targeting_in_words(test, policies))))
        widgets.show_table(experiments.policies_table(test, policies))
        charts.gains(test.gains(money["cost"], money["value"]), gains_title(test, money["cost"], money["value"]))
        st.caption(
            "Held-out rows are ones that the choices were not learned from. In the chart each row gets its own best"
            " offer, so its end can differ from any one offer for everyone."
        )
        if st.toggle("Download the report"):
            show_downloads(choices, test, money)


def _cost_and_value_inputs(roles: Roles) -> dict[str, Any]:
    def amount(label: str, name: str, hint: str, **options: Any) -> Any:
        return st.number_input(label, 0.0, key=f"{KEPT_PREFIX}{name}", help=hint, format="%g", width=185, **options)

    one = f"one {'more' if roles.sign > 0 else 'fewer'} {page_text(roles.response)}"
    hint = "Your margin on each unit: 0.3 for 30%." if roles.kind == AMOUNTS else "In the same money as the costs."
    with st.container(horizontal=True):
        value = amount(f"{CONTROLS['value']} of {one}", f"value {roles.response}", hint, value=None)
        offers = roles.arms[1:] or ("a contact",)
        costs = {
            one: amount(f"{CONTROLS['cost']} of {page_text(one)}", f"cost {one}", "For each row that gets it.")
            for one in offers
        }
        budget = amount(f"{CONTROLS['budget']} (optional)", "budget", "For the whole list.", value=None)
    if value is None:
        st.caption(f"With no value, costs are left out, and a profit is a gain in {page_text(roles.response)}.")
        return {"cost": 0, "value": 1}
    money = {"cost": costs if roles.arms else costs["a contact"], "value": value}
    return money if budget is None else money | {"budget": budget}


def _customer_list(choices: Choices, test: pz.Experiment, economics: Economics) -> Any:
    hint = f"It needs the segments and covariates, and no treatment or response. {uploads.FORMATS}"
    upload = st.file_uploader("Your customer list. Without one, the campaign file's rows stand in.", help=hint)
    loaded = choices.loaded if upload is None else uploads.read([upload], "list")
    incomplete = st.radio(CONTROLS["incomplete"], INCOMPLETE, 1, format_func=INCOMPLETE.__getitem__, horizontal=True)
    working_fit = run_job("regression", choices.key, lambda: findings_of(test).working_fit)
    key = choices.key, loaded.identity, incomplete
    scored = run_job("list", key, lambda: targeting.score(working_fit, loaded.table, str(incomplete)))
    chosen = targeting.assign(working_fit.roles, scored, economics)
    show_lines([experiments.list_in_words(chosen)])
    widgets.show_alerts(chosen.attrs["warnings"])
    rows, label = chosen.reset_index(drop=True), "The list, with what to send (CSV)"
    st.download_button(label, lambda: as_csv(rows), "targets.csv", "text/csv", on_click="ignore", type="primary")
    best = rows.dropna(subset="send").nlargest(_PREVIEW, "expected_profit")
    best["expected_profit"] = best["expected_profit"].map(format_number)
    if "score" in best:
        best["score"] = best["score"].map(percentage if working_fit.roles.scale.is_rate else format_number)
    st.caption(f"The {len(best)} most profitable rows:")
    own = len(scored.source.columns)
    choices_first = best.iloc[:, [*range(own, best.shape[1]), *range(own)]]
    st.dataframe(choices_first.loc[:, ~choices_first.columns.duplicated()], hide_index=True)
    return chosen
