"""The sidebar's list of the jobs that are not on show: those of another view or tab, or from before a reload."""

from typing import Any

import streamlit as st

from priorzoo.app import job_registry
from priorzoo.app.job_registry import Job
from priorzoo.reports.tables import page_text

_REFRESH_SECONDS = 1.0


def draw_bar(job: Job, place: Any) -> None:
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
            self._fill([job for job in job_registry.listed() if job is not on_show])
        for job, bar in self._bars.items():
            if job.result.done():
                bar.caption(_outcome(job))
            else:
                draw_bar(job, bar)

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
            st.markdown(f"**{page_text(job.listing.title)}**")
            if job.result.done():
                st.caption(_outcome(job))
                st.button("Dismiss", key=f"dismiss {job.id}", on_click=job_registry.collect, args=(job,))
                st.empty()  # Likewise, in place of its Cancel.
                return
            self._bars[job] = st.empty()
            st.caption(page_text(job.listing.where))
            # Outside the fragment, whose buttons would have to wait for a job on show to end.
            st.button("Cancel", key=f"cancel listed {job.id}", on_click=job.cancel, disabled=job.work.cancelled)


def _outcome(job: Job) -> str:
    """An error's text may quote the data, so it is only for a tab that has them."""
    if job.work.cancelled:
        return "It has stopped."
    if job.is_spoilt:
        return "It failed. Run it again to see why."
    return page_text(f"It has finished. {job.listing.where}")


@st.fragment(run_every=_REFRESH_SECONDS)
def _live_bar(job: Job) -> None:
    if job.result.done():
        st.rerun()
    draw_bar(job, st)
