"""The server's jobs. They are kept here, since a reload gives a tab a new session and loses what the old one held."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

from priorzoo.progress import Work, stage

MOST_UNCOLLECTED = 5
"""How many ended jobs wait for a tab to ask for them. Each holds its data in memory."""


@dataclass(frozen=True)
class JobLabel:
    """What any tab may see of a job, so it says nothing of the data."""

    title: str
    where: str
    """How to get its result."""


@dataclass(eq=False)
class Job:
    """Slow work on a thread of its own. Jobs of the same `name` and `key` give the same result."""

    name: str
    key: object
    label: JobLabel
    tab: object
    """The last to ask for it, which alone cancels it by asking for something else."""
    work: Work = field(default_factory=Work)
    result: Future[Any] = field(default_factory=Future)
    id: str = field(default_factory=lambda: uuid4().hex)

    @property
    def needs_restart(self) -> bool:
        """Whether it was cancelled, or has failed."""
        return self.work.cancelled or (self.result.done() and self.result.exception() is not None)

    def cancel(self) -> None:
        """Have it stop, unless it has ended."""
        if not self.result.done():
            self.work.cancel()


_jobs: list[Job] = []
_lock = threading.Lock()


def find_or_start(name: str, key: object, label: JobLabel, tab: object, task: Callable[[], Any]) -> Job:
    """The job that is doing this work already, or else a new one. The key must cover all of the task's data."""
    with _lock:
        same = [job for job in _jobs if (job.name, job.key) == (name, key)]
        for job in same:
            if not job.needs_restart:
                job.tab = tab
                return job
            if job.result.done():
                _jobs.remove(job)
        stopping = [job.result for job in _jobs if job.name == name and job.work.cancelled]
        job = Job(name, key, label, tab)
        threading.Thread(target=_run, args=(job, task, stopping), daemon=True).start()
        _jobs.append(job)
        return job


def _run(job: Job, task: Callable[[], Any], stopping: list[Future[Any]]) -> None:
    def in_turn() -> Any:
        wait(stopping)  # They may still hold a campaign's folder.
        stage("Preparing")
        return task()

    try:
        job.result.set_result(job.work.run(in_turn))
    except BaseException as error:  # Even a SystemExit, which would end the thread and leave the job pending.
        job.result.set_exception(error)
    with _lock:
        ended = [one for one in _jobs if one.result.done() and not one.work.cancelled]
        waiting = ended[-MOST_UNCOLLECTED:]
        _jobs[:] = [one for one in _jobs if one in waiting or not one.result.done()]


def list_jobs() -> list[Job]:
    """Those that are running, and those that have ended unseen."""
    with _lock:
        return list(_jobs)


def collect(job: Job) -> None:
    """Take a job off the list, if it has ended."""
    with _lock:
        if job.result.done() and job in _jobs:
            _jobs.remove(job)


def cancel_all() -> None:
    """For when the server stops, since Python would wait for the samplers' threads."""
    for job in list_jobs():
        job.cancel()
