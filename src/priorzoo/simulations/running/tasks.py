"""How many chunks go into one task of a cluster.

A task costs the driver some milliseconds whatever it holds, so long ones let it feed many workers. Short ones lose
less to an interruption, and let all the workers finish together.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from priorzoo.simulations.running.chunks import PackedChunk, Span
from priorzoo.simulations.spec.study import Study

LONGEST_SECONDS = 30.0
MOST_BYTES = 32e6
"""The limit on a task's results, which the driver holds at once."""
TASKS_A_THREAD = 2
"""How many tasks are in flight for each thread, so that a thread has its next one at hand."""
_MOST_GROWTH = 4
"""A task holds at most this many times the chunks that have been timed."""


class TaskResult(NamedTuple):
    """What a task gives back."""

    chunks: Sequence[PackedChunk]
    seconds: Sequence[float]


class TaskSizer:
    """Groups the spans into tasks, by the time that those before them took. It changes no span."""

    def __init__(self, study: Study, spans: Iterator[Span], missing: Sequence[int]) -> None:
        """`missing` counts each scenario's replicates among the spans."""
        self._spans, self._next = spans, next(spans, None)
        self._work = [study.relative_cost(scenario) for scenario in range(len(missing))]
        self._left = sum(work * count for work, count in zip(self._work, missing, strict=True))
        self._timed_chunks, self._timed_work, self._seconds = 0, 0.0, 0.0
        self._most_bytes = 0.0
        """The most bytes of any replicate so far. It stands in for a scenario that has no chunk yet."""
        self._latest: dict[int, tuple[float, float]] = {}
        """The seconds and bytes of a replicate, in each scenario's latest chunk."""

    def __bool__(self) -> bool:
        """Whether any spans are left."""
        return self._next is not None

    def record(self, done: TaskResult) -> None:
        """Take in a task's times."""
        for (span, content), seconds in zip(*done, strict=True):
            self._latest[span.scenario] = seconds / span.samples, len(content) / span.samples
            self._most_bytes = max(self._most_bytes, len(content) / span.samples)
            self._timed_chunks += 1
            self._timed_work += self._work[span.scenario] * span.samples
            self._seconds += seconds

    def next_task(self, threads: int) -> list[Span]:
        """The next task: one chunk at first, then up to `LONGEST_SECONDS`, and less again as the work runs out."""
        pace = self._seconds / self._timed_work if self._timed_work else 0.0
        seconds = min(LONGEST_SECONDS, self._left * pace / (2 * TASKS_A_THREAD * threads))
        task, room = list[Span](), MOST_BYTES
        while (span := self._next) is not None:
            work = self._work[span.scenario]
            each_takes, each_holds = self._latest.get(span.scenario, (work * pace, self._most_bytes))
            seconds -= each_takes * span.samples
            room -= each_holds * span.samples
            if task and (seconds < 0 or room < 0 or len(task) >= _MOST_GROWTH * self._timed_chunks):
                break
            task.append(span)
            self._left -= work * span.samples
            self._next = next(self._spans, None)
        return task
