"""Setting up, running and browsing a simulation campaign, which the page calls a simulation study."""

import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import streamlit as st

import priorzoo as pz
from priorzoo.app import charts, widgets
from priorzoo.app.job_registry import JobLabel
from priorzoo.app.jobs import allow_restart, report_samples, run_job
from priorzoo.app.widgets import as_csv, show_lines
from priorzoo.app.wording import CONTROLS, as_control
from priorzoo.errors import InputError
from priorzoo.files import expand_home
from priorzoo.messages import option
from priorzoo.priors.registry import PRIORS
from priorzoo.reports import rankings
from priorzoo.reports.contents import contents
from priorzoo.reports.html import page
from priorzoo.simulations.results.campaign import layout_of, open_campaign
from priorzoo.simulations.running.store import MANIFEST
from priorzoo.simulations.spec.measures import MEASURES
from priorzoo.simulations.spec.schema import keys as specs

_OWN_DESIGN = "A design of my own"
_RUNS = Path("runs")


def show() -> None:
    """The whole view."""
    st.markdown("A simulation study fits many made-up samples with a known truth, to see which prior comes closest.")
    parts = {"Set up and run": _set_up, "Browse": _browse}
    parts[widgets.tabs("campaign", parts)]()


def _set_up() -> None:
    left, right = st.columns(2, gap="large")
    with left:
        start = st.selectbox("Start from", [_OWN_DESIGN, *specs.BUILT_IN])
        text = _spec_from_menus() if start == _OWN_DESIGN else specs.BUILT_IN[start].read_text(encoding="utf-8")
    with right:
        text = st.text_area("The spec, which you can edit", text, 370, key=f"spec {text}")
        typed = _typed_folder()
    with st.container(horizontal=True):
        for action, caption, kind in (("campaign", "Run", "primary"), ("dry run", "Estimate the time", "secondary")):
            if st.button(caption, type=kind):  # type: ignore[arg-type]
                allow_restart(action)
                st.session_state["campaign action"] = action, text, typed
    action, *asked_of = st.session_state.get("campaign action", (None,))
    if asked_of != [text, typed]:
        return
    spec = specs.from_text(text)
    folder = str(expand_home(typed or _default_folder(spec)))
    if action == "dry run":
        show_lines(run_job("dry run", asked_of, lambda: pz.simulate(spec, folder, dry_run=True)).attrs["about"])
        return
    st.session_state["campaign last folder"] = folder
    label = JobLabel("Running a simulation study", f"To see it, go to Simulation study, and browse {folder}")
    campaign = run_job("campaign", asked_of, lambda: _simulate(spec, folder), label)
    show_lines([f"{rankings.ranking_in_words(campaign.table())} See Browse for the rest."], st.success)
    show_lines([f"The results are in {Path(folder).absolute()}"], right.caption)


def _simulate(spec: dict[str, Any], folder: str) -> pz.Campaign:
    try:
        return pz.simulate(spec, folder, progress=report_samples)
    except OSError as error:
        raise InputError(
            f"The results cannot be kept in {folder} ({error.strerror or error}). Choose another {option('out')}."
        ) from None


def _typed_folder() -> str:
    """The user's own folder, or nothing. Streamlit would forget it during a visit to Browse."""
    hint = "The results go here. The same spec resumes them, and more samples add to them."
    usual = f"Optional: each spec gets its own under {_RUNS}/"
    earlier = st.session_state.get("campaign typed folder", "")
    typed = st.text_input(CONTROLS["out"], earlier, key="campaign folder", help=hint, placeholder=usual)
    st.session_state["campaign typed folder"] = typed
    return str(typed).strip()


def _default_folder(spec: dict[str, Any]) -> Path:
    """One for each spec. The number of replicates is left out, so that raising it extends the same run."""
    design = {key: value for key, value in spec.items() if key != "replicates"}
    digest = hashlib.sha256(json.dumps(design, default=str).encode()).hexdigest()
    return _RUNS / f"simulation-{digest[:8]}"


def _known_folders() -> list[str]:
    """The folder of this tab's last run, and then those under runs/, the latest first."""
    manifests = sorted(_RUNS.glob(f"*/{MANIFEST}"), key=lambda file: file.stat().st_mtime, reverse=True)
    folders = [file.parent for file in manifests]
    last = st.session_state.get("campaign last folder")
    if last and os.path.isfile(Path(last, MANIFEST)):  # noqa: PTH113  Path.is_file raises on a name that is too long.
        folders.insert(0, Path(last))
    return list(dict.fromkeys(map(str, folders)))


def _spec_from_menus() -> str:
    """The spec of a logistic design, from a few menus."""
    predictors = st.multiselect("Predictors", (1, 2, 4, 8, 12, 25, 50), (4,))
    rows = st.multiselect("Rows in a sample", (20, 50, 100, 200, 500, 1_000, 5_000), (50, 200))
    fractions = st.multiselect("Share of rows with an event", (0.5, 0.25, 0.1, 0.05, 0.01), (0.25,), "{:.0%}".format)
    names = [name for name, prior in PRIORS.items() if not prior.for_counts]
    priors = st.multiselect("Priors", names, ("normal", "student", "laplace", "cauchy"))
    replicates = st.number_input("Samples of each", 2, 1_000_000, 100, 100)
    data = {"predictors": predictors, "n": rows, "event_fraction": fractions, "auc": 0.75, "test_rows": 1_000}
    lines = ['name = "simulation"', f"replicates = {replicates}", "effective_size = 400", "", "[data]"]
    lines += [f"{name} = {json.dumps(value)}" for name, value in data.items()]
    lines += ["", "[[estimators]]", f"prior = {json.dumps(priors)}", "", "[[estimators]]", 'method = "mle"', ""]
    return "\n".join(lines)


def _browse() -> None:
    hint = f"One of those under {_RUNS}/, or type any other. It may be one that is still running."
    folder = st.selectbox(
        CONTROLS["out"], _known_folders(), help=hint, placeholder="Type a folder", accept_new_options=True
    )
    if not folder:
        st.markdown(f"There is no study under {_RUNS}/ yet. Run one, or type the folder of one above.")
        return
    found = open_campaign(folder.strip())
    layout, (first, second, third) = layout_of(found), st.columns(3)
    usual = layout.measures.index(found.measure)
    measure = first.selectbox(CONTROLS["measure"], layout.measures, usual, lambda name: MEASURES[name].words)
    splits = [*layout.swept_factors, "separation"] + ([] if layout.folds else ["truth", "coefficient"])
    by = second.selectbox(CONTROLS["by"], splits, None)
    existing = third.selectbox(CONTROLS["where"], found.estimators.index, None)
    where: dict[str, Any] = {"exists": existing} if existing else {}
    table = found.table(by, where, measure=measure)
    if not by:
        show_lines([rankings.ranking_in_words(table)], st.info)
    charts.ranking(table)
    widgets.show_alerts(table.attrs["warnings"])
    widgets.show_table(rankings.ranking_table(table))
    show_lines([*found.describe(), rankings.ranking_legend(measure)], st.caption)

    def report() -> str:
        parts = contents(found, measure=measure, where=where).worded(as_control)
        return page(found, replace(parts, title="Simulation study"))

    with st.container(horizontal=True):
        st.download_button("Report (HTML)", report, "report.html", "text/html", on_click="ignore")
        st.download_button("Table (CSV)", as_csv(table), "ranking.csv", on_click="ignore")
