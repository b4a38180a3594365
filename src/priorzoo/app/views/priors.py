"""Comparing priors: on the verdict, on the coefficients, and by simulation on these rows."""

from typing import Any

import streamlit as st

import priorzoo as pz
from priorzoo.analysis.fit import record_of
from priorzoo.app import charts, widgets
from priorzoo.app.choices import SEED, Choices
from priorzoo.app.jobs import allow_restart, report_samples, run_job
from priorzoo.app.views import analysis
from priorzoo.app.widgets import show_lines
from priorzoo.app.wording import CONTROLS
from priorzoo.experiments.findings import BLOCKED
from priorzoo.experiments.number_formats import format_number
from priorzoo.formulas.introspection import formula_without_groups
from priorzoo.reports import experiments, rankings
from priorzoo.simulations.advice import EFFECTS


def show(choices: Choices) -> None:
    """The whole view."""
    test = choices.experiment()
    parts = {"The verdict": _verdicts} if experiments.roles_of(test).arms else {}
    parts |= {"The coefficients": _coefficients, "Which prior suits these rows?": _advice}
    parts[widgets.tabs("priors", parts)](choices, test)


def _verdicts(choices: Choices, test: pz.Experiment) -> None:
    if test.status == BLOCKED:
        analysis.show_verdict(choices, test)
        return
    if test.decision is None:
        show_lines(test.verdict().splitlines()[-1:], st.info)
    else:
        st.info("This is today's result under each prior. Keep to the one you began with: trying several is peeking.")
    charts.priors(test)
    widgets.show_table(analysis.naming_missing_bounds(test, experiments.priors_table(test), test.priors()))


def _fit_arguments(fit: pz.Fit) -> dict[str, Any]:
    """The arguments that fit it again, without the groups."""
    regression = record_of(fit).regression
    design, recipe = regression.design, regression.design.recipe
    assert recipe is not None
    options = {name: getattr(recipe, name) for name in ("trials", "exposure", "frequency", "success", "reference")}
    return {
        "formula": formula_without_groups(design),
        "data": design.frame,
        "family": regression.family.name,
        **options,
    }


def _coefficients(choices: Choices, test: pz.Experiment) -> None:
    model = _fit_arguments(choices.fit())
    compared = run_job("comparison", choices.key, lambda: pz.compare(**model, draws=1_000, seed=SEED))
    show_lines([compared.verdict()], st.info)
    show_lines(compared.warnings, st.warning)
    if terms := widgets.choose_terms(list(compared.summary().index.unique("term"))):
        widgets.show_plot(compared, terms=terms)
    widgets.show_table(compared.coefficients().map(format_number))
    show_lines([f"The zoo's usual priors, on {model['formula']}."], st.caption)


def _advice(choices: Choices, test: pz.Experiment) -> None:
    model, family = _fit_arguments(choices.fit()), record_of(choices.fit()).regression.family
    model["family"] = (family.extends or family).name
    st.markdown("Responses are simulated on your own rows, and each prior is scored on how well it recovers the truth.")
    sizes, hint = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0), "As log odds or rate ratios: 0.7 is a doubling."
    effects = st.multiselect(CONTROLS["effects"], sizes, EFFECTS.get(family.kind, EFFECTS["count"]), help=hint)
    replicates = st.select_slider("Simulations for each", (5, 20, 50, 100, 200, 500), 20)
    key = choices.key, effects, replicates
    if st.button("Ask for advice", type="primary"):
        allow_restart("advice")
        st.session_state["asked"] = key
    if st.session_state.get("asked") == key:
        given = run_job(
            "advice", key, lambda: pz.advise(**model, effects=effects, replicates=replicates, progress=report_samples)
        )
        show_lines(given.verdict()[:1], st.success)
        show_lines(given.verdict()[1:])
        widgets.show_plot(given)
        widgets.show_table(rankings.advice_table(given.table()))
        show_lines([*given.describe(), *given.warnings], st.caption)
