"""Slow work as a view sees it: a bar, a button that cancels it, and then its result."""

from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager

import streamlit as st

from priorzoo.app import job_registry
from priorzoo.app.job_list import JobList, draw_bar
from priorzoo.app.job_registry import Job, Listing
from priorzoo.errors import InputError
from priorzoo.progress import stage

_QUIET, _INTERVAL = 0.7, 0.25
"""Seconds before the bar appears, and between two drawings of it."""
_TITLES = {
    "experiment": "Judging a test",
    "fit": "Fitting a test's regression",
    "regression": "Fitting for whom to contact",
    "held out": "Trying the targeting on held-out rows",
    "list": "Scoring a customer list",
    "comparison": "Comparing priors",
    "advice": "Simulating for advice on a prior",
    "dry run": "Timing a simulation study",
}
_BY_THE_SAME_CHOICES = "To see it, make the same choices again, with the same file if there was one."


class UnfinishedError(Exception):
    """Ends the part of the page that needs a job which was cancelled, or has failed."""


@contextmanager
def others_listed() -> Iterator[None]:
    """Around one drawing of the page: list in the sidebar each job that it does not show."""
    others = st.session_state["job list"] = JobList()
    yield
    others.keep_fresh()


def computed[T](name: str, key: object, task: Callable[[], T], listing: Listing | None = None) -> T:
    """The result of the task, which runs again only when `key` changes. A new key cancels the old one's work.

    Any tab that gives the same key may get the result, so the key must cover the content of the data.
    """
    job: Job | None = st.session_state.get(_slot(name))
    if job is None or job.key != key:
        tab = st.session_state.setdefault("tab", object())
        if job is not None and job.tab is tab:
            job.cancel()
            job_registry.collect(job)
        listing = listing or Listing(_TITLES[name], _BY_THE_SAME_CHOICES)
        job = st.session_state[_slot(name)] = job_registry.find_or_start(name, key, listing, tab, task)
    if not job.work.cancelled and not wait([job.result], _QUIET).done:
        _watch(job)
    job_registry.collect(job)
    if job.work.cancelled:
        st.info("Cancelled.")
    elif isinstance(error := job.result.exception(), InputError | None):
        return job.result.result()
    else:
        st.exception(error)
    st.button("Start again", key=f"again {name}", on_click=forget_if_spoilt, args=(name,))
    raise UnfinishedError


def forget_if_spoilt(name: str) -> None:
    """Have the next call of `computed` begin again, if the last job was cancelled or has failed."""
    job: Job | None = st.session_state.get(_slot(name))
    if job is not None and job.is_spoilt:
        job_registry.collect(job)
        del st.session_state[_slot(name)]


def _slot(name: str) -> str:
    return f"job named {name}"


def _watch(job: Job) -> None:
    """A click, on the button or anywhere else, ends this loop and runs the page again. The job goes on meanwhile."""
    holder, others = st.empty(), st.session_state["job list"]
    with holder.container():
        bar = st.empty()
        st.button("Cancel", key=f"cancel {job.name}", on_click=job.cancel)
    while not wait([job.result], _INTERVAL).done:
        draw_bar(job, bar)
        others.refresh(on_show=job)
    holder.empty()


def samples_done(done: int, wanted: int) -> None:
    """A campaign's progress, as that of the job which runs it."""
    stage("Simulating", wanted, lambda: done)
