"""Past tests: what they say of lifts, and the prior that they give the next."""

from dataclasses import dataclass

import streamlit as st

import priorzoo as pz
from priorzoo.app import menus, prior_choice, widgets
from priorzoo.app.choices import SEED, Choices, LoadedTable
from priorzoo.app.jobs import run_job
from priorzoo.app.widgets import show_lines
from priorzoo.app.wording import ANALYSE, CONTROLS, PLAN, VIEWS, as_control
from priorzoo.experiments.history.result import LearnedPrior
from priorzoo.files import PRIOR_FILE
from priorzoo.progress import stage
from priorzoo.reports.contents import Contents, contents
from priorzoo.reports.histories import SCORES_LEGEND
from priorzoo.reports.html import page
from priorzoo.reports.plots.canvas import png


@dataclass(frozen=True)
class Learning:
    """A learned prior, with its tables and plots, which are too slow to make at every click."""

    prior: LearnedPrior
    found: Contents
    pictures: dict[str, bytes]


def show(loaded: LoadedTable | None, choices: Choices | None) -> None:
    """The whole view."""
    if loaded is None:
        st.header("How large are your lifts, really?")
        st.markdown(
            "The arm that leads a test was partly lucky, so its lift is overstated. Your past tests can tell by how"
            " much. What they teach is called a **prior**, and it corrects the next test's verdict and plan.\n\n"
            "On the left, upload **every** past test of one metric, the flat and the losing ones too, or try the"
            " example. A row may be an arm's totals, a day, a customer, or a reported lift with its standard error."
        )
    elif choices is None:
        st.markdown(
            f"On the left, choose the columns that are still empty. For each arm's results, **{CONTROLS['test']}**"
            f" tells the tests apart, **{CONTROLS['response']}** says who bought or clicked, and"
            f" **{CONTROLS['treatment']}** names the arm."
        )
        st.dataframe(loaded.table.preview(), hide_index=True)
    else:
        _show_learning(choices, run_job("history", choices.key, lambda: _learn(choices)))


def _learn(choices: Choices) -> Learning:
    prior = pz.learn_prior(choices.loaded.table, **choices.arguments, seed=SEED)
    stage("Correcting the past lifts")
    found = contents(prior).worded(as_control)
    return Learning(prior, found, {kind: png(pz.plot(prior, kind)) for kind, _ in found.plots})


def _show_learning(choices: Choices, learning: Learning) -> None:
    prior, (headline, *rest) = learning.prior, learning.found.findings
    st.info(f"**{widgets.as_lines([headline])}**\n\n{widgets.as_lines(rest)}")
    show_lines(prior.describe()[:1], st.caption)
    widgets.show_alerts(prior.warnings)
    menus.show_answers(choices, prior.warnings)
    _offer_prior(choices, prior)
    parts = {"The prior": _density, "Corrected lifts": _lifts, "Scores": _scores, "Download": _downloads}
    parts[widgets.tabs("history", parts)](learning)


def _offer_prior(choices: Choices, prior: LearnedPrior) -> None:
    metric = choices.arguments.get("response") or choices.arguments.get("estimate")
    source = f"{metric}, in {choices.loaded.name}" if metric else choices.loaded.name

    def use_in(view: str) -> None:
        prior_choice.hold(prior, source)
        widgets.open_tab("job", VIEWS, view)

    with st.container(horizontal=True):
        st.button("Judge a new test with it", on_click=use_in, args=(ANALYSE,), type="primary")
        st.button("Plan a test with it", on_click=use_in, args=(PLAN,), type="primary")
        st.download_button(f"Save it as {PRIOR_FILE}", f"{prior}\n", PRIOR_FILE, "text/plain", on_click="ignore")
    if (held := prior_choice.held_prior()) and held.spec != str(prior):
        st.warning("The prior in force is not the one shown here. To use this one, click a button above.")


def _density(learning: Learning) -> None:
    st.image(learning.pictures["density"])
    st.caption(
        "The grey bars are the lifts that your tests showed, luck included. The blue line is the true lifts that lie"
        " behind them, and what the prior expects of the next test."
    )


def _lifts(learning: Learning) -> None:
    st.image(learning.pictures["corrected"])
    st.caption("A dot is one past offer. The less data its test had, the further the correction moves it.")
    widgets.show_table(learning.found.shown["lifts"])


def _scores(learning: Learning) -> None:
    widgets.show_table(learning.found.shown["scores"])
    show_lines([f"{SCORES_LEGEND} Less is better, and an honest claim is near what was held out."], st.caption)
    show_lines(learning.prior.describe()[1:], st.caption)


def _downloads(learning: Learning) -> None:
    prior, found = learning.prior, learning.found
    with st.container(horizontal=True):
        st.download_button("Report (HTML)", lambda: page(prior, found), "report.html", "text/html", on_click="ignore")
        st.download_button("Tables (CSV, zipped)", widgets.as_zip(found.tables), "tables.zip", on_click="ignore")
    st.caption(f'The text of {PRIOR_FILE} holds none of your tests. In a later visit, give it to "Use a saved prior".')
    st.code(str(prior), None, wrap_lines=True)
