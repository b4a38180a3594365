"""Slow work as the page shows it: a progress bar, a button that cancels it, and then its result.

The sidebar lists the jobs that are not on show: those of another view or tab, or from before a reload.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from typing import Any

import streamlit as st

from priorzoo.app import job_registry
from priorzoo.app.job_registry import Job, JobLabel
from priorzoo.errors import InputError
from priorzoo.progress import stage
from priorzoo.reports.tables import page_text

_BAR_DELAY, _INTERVAL = 0.7, 0.25
"""Seconds before the bar appears, and between two drawings of it."""
_TITLES = {
    "experiment": "Judging a test",
    "fit": "Fitting a test's regression",
    "regression": "Fitting for whom to contact",
    "held out": "Trying the targeting on held-out rows",
    "list": "Scoring a customer list",
    "plan": "Planning a test",
    "history": "Learning from past tests",
    "comparison": "Comparing priors",
    "advice": "Simulating for advice on a prior",
    "dry run": "Timing a simulation study",
}
_BY_THE_SAME_CHOICES = "To see it, make the same choices again, with the same file if there was one."
_REFRESH_SECONDS = 1.0


class UnfinishedError(Exception):
    """Ends the part of the page that needs a job which was cancelled, or has failed."""


@contextmanager
def list_other_jobs() -> Iterator[None]:
    """Around one drawing of the page: list in the sidebar each job that it does not show."""
    others = st.session_state["job list"] = JobList()
    yield
    others.keep_fresh()


def run_job[T](name: str, key: object, task: Callable[[], T], label: JobLabel | None = None) -> T:
    """The result of the task, which runs again only when `key` changes. A new key cancels the old one's work.

    Any tab that gives the same key may get the result, so the key must cover the content of the data.
    """
    job: Job | None = st.session_state.get(_state_key(name))
    if job is None or job.key != key:
        tab = st.session_state.setdefault("tab", object())
        if job is not None and job.tab is tab:
            job.cancel()
            job_registry.collect(job)
        label = label or JobLabel(_TITLES[name], _BY_THE_SAME_CHOICES)
        job = st.session_state[_state_key(name)] = job_registry.find_or_start(name, key, label, tab, task)
    if not job.work.cancelled and not wait([job.result], _BAR_DELAY).done:
        _show_progress(job)
    job_registry.collect(job)
    if job.work.cancelled:
        st.info("Cancelled.")
    elif isinstance(error := job.result.exception(), InputError | None):
        return job.result.result()
    else:
        st.exception(error)
    st.button("Start again", key=f"again {name}", on_click=allow_restart, args=(name,))
    raise UnfinishedError


def allow_restart(name: str) -> None:
    """Have the next call of `run_job` begin again, if the last job was cancelled or has failed."""
    job: Job | None = st.session_state.get(_state_key(name))
    if job is not None and job.needs_restart:
        job_registry.collect(job)
        del st.session_state[_state_key(name)]


def _state_key(name: str) -> str:
    return f"job named {name}"


def _show_progress(job: Job) -> None:
    """A click, on the button or anywhere else, ends this loop and runs the page again. The job goes on meanwhile."""
    holder, others = st.empty(), st.session_state["job list"]
    with holder.container():
        bar = st.empty()
        st.button("Cancel", key=f"cancel {job.name}", on_click=job.cancel)
    while not wait([job.result], _INTERVAL).done:
        _draw_bar(job, bar)
        others.refresh(on_show=job)
    holder.empty()


def report_samples(done: int, wanted: int) -> None:
    """A campaign's progress, as that of the job which runs it."""
    stage("Simulating", wanted, lambda: done)


def _draw_bar(job: Job, place: Any) -> None:
    """How far a job has come."""
    label, share = ("Stopping", None) if job.work.cancelled else job.work.status()
    place.progress(share or 0.0, page_text(label if share is None else f"{label}: {share:.0%}"))


class JobList:
    """It is filled as late as can be, since only then is it known which job is on show."""

    def __init__(self) -> None:
        self._place, self._is_filled = st.sidebar.container(), False
        self._bars: dict[Job, Any] = {}

    def refresh(self, on_show: Job | None = None) -> None:
        """Fill it, or redraw its bars."""
        if not self._is_filled:
            self._fill([job for job in job_registry.list_jobs() if job is not on_show])
        for job, bar in self._bars.items():
            if job.result.done():
                bar.caption(_outcome(job))
            else:
                _draw_bar(job, bar)

    def keep_fresh(self) -> None:
        """Have the bars go on once the page is drawn."""
        self.refresh()
        for job, bar in self._bars.items():
            with bar.container():
                _live_bar(job)

    def _fill(self, jobs: list[Job]) -> None:
        for job in jobs:
            self._add(job)
        # Streamlit leaves the last drawing's rows until this one ends, which a job on show can put off for hours.
        for _ in range(len(jobs), st.session_state.get("jobs listed", 0)):
            self._place.empty()
        st.session_state["jobs listed"], self._is_filled = len(jobs), True

    def _add(self, job: Job) -> None:
        with self._place.container(border=True):
            st.markdown(f"**{page_text(job.label.title)}**")
            if job.result.done():
                st.caption(_outcome(job))
                st.button("Dismiss", key=f"dismiss {job.id}", on_click=job_registry.collect, args=(job,))
                st.empty()  # Likewise, in place of its Cancel.
                return
            self._bars[job] = st.empty()
            st.caption(page_text(job.label.where))
            # Outside the fragment, whose buttons would have to wait for a job on show to end.
            st.button("Cancel", key=f"cancel listed {job.id}", on_click=job.cancel, disabled=job.work.cancelled)


def _outcome(job: Job) -> str:
    """An error's text may quote the data, so it is only for a tab that has them."""
    if job.work.cancelled:
        return "It has stopped."
    if job.needs_restart:
        return "It failed. Run it again to see why."
    return page_text(f"It has finished. {job.label.where}")


@st.fragment(run_every=_REFRESH_SECONDS)
def _live_bar(job: Job) -> None:
    if job.result.done():
        st.rerun()
    _draw_bar(job, st)
