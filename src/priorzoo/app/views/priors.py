"""Comparing priors: on the verdict, on the coefficients, and by simulation on these rows."""

from typing import Any

import streamlit as st

import priorzoo as pz
from priorzoo.analysis.fit import record_of
from priorzoo.app import charts, widgets
from priorzoo.app.choices import SEED, Choices
from priorzoo.app.jobs import computed, forget_if_spoilt, samples_done
from priorzoo.app.views import analysis
from priorzoo.app.widgets import say
from priorzoo.app.wording import CONTROLS
from priorzoo.experiments.findings import BLOCKED
from priorzoo.experiments.number_formats import plain
from priorzoo.formulas.introspection import without_groups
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
        analysis.verdict(choices, test)
        return
    say(test.verdict().splitlines()[-1:], st.info)
    charts.priors(test)
    widgets.table(experiments.priors(test))


def _model(fit: pz.Fit) -> dict[str, Any]:
    """The arguments that fit it again, without the groups."""
    regression = record_of(fit).regression
    design, recipe = regression.design, regression.design.recipe
    assert recipe is not None
    options = {name: getattr(recipe, name) for name in ("trials", "exposure", "frequency", "success", "reference")}
    return {"formula": without_groups(design), "data": design.frame, "family": regression.family.name, **options}


def _coefficients(choices: Choices, test: pz.Experiment) -> None:
    model = _model(choices.fit())
    compared = computed("comparison", choices.key, lambda: pz.compare(**model, draws=1_000, seed=SEED))
    say([compared.verdict()], st.info)
    say(compared.warnings, st.warning)
    if terms := widgets.choose_terms(list(compared.summary().index.unique("term"))):
        widgets.figure(compared, terms=terms)
    widgets.table(compared.coefficients().map(plain))
    say([f"The zoo's usual priors, on {model['formula']}."], st.caption)


def _advice(choices: Choices, test: pz.Experiment) -> None:
    model, family = _model(choices.fit()), record_of(choices.fit()).regression.family
    model["family"] = (family.extends or family).name
    st.markdown("Responses are simulated on your own rows, and each prior is scored on how well it recovers the truth.")
    sizes, hint = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0), "As log odds or rate ratios: 0.7 is a doubling."
    effects = st.multiselect(CONTROLS["effects"], sizes, EFFECTS.get(family.kind, EFFECTS["count"]), help=hint)
    replicates = st.select_slider("Simulations for each", (5, 20, 50, 100, 200, 500), 20)
    key = choices.key, effects, replicates
    if st.button("Ask for advice", type="primary"):
        forget_if_spoilt("advice")
        st.session_state["asked"] = key
    if st.session_state.get("asked") == key:
        given = computed(
            "advice", key, lambda: pz.advise(**model, effects=effects, replicates=replicates, progress=samples_done)
        )
        say(given.verdict()[:1], st.success)
        say(given.verdict()[1:])
        widgets.figure(given)
        widgets.table(rankings.of_advice(given.table()))
        say([*given.describe(), *given.warnings], st.caption)
