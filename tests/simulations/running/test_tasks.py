"""The grouping of chunks into a cluster's tasks, played through on a clock of the test's own."""

import heapq
from collections import deque

import numpy as np
import pytest

from priorzoo.simulations import runner
from priorzoo.simulations.running import tasks
from priorzoo.simulations.running.chunks import PackedChunk
from priorzoo.simulations.spec.schema import keys as specs
from priorzoo.simulations.spec.study import Study


def play(study, threads, size=1_000):
    """Each task's seconds and spans, and the time at which the last one ends. Scenarios' speeds differ tenfold."""
    paces = np.random.default_rng(0).uniform(0.01, 0.1, len(study.scenarios))
    sizer = tasks.TaskSizer(study, runner._missing_spans(study, []), runner._missing_counts(study, []))
    queued, running, submitted, now, content = deque(), [], [], 0.0, bytes(size)
    while sizer or queued or running:
        while sizer and len(queued) + len(running) < tasks.TASKS_A_THREAD * threads:
            queued.append(sizer.next_task(threads))
        while queued and len(running) < threads:
            spans = queued.popleft()
            seconds = [paces[span.scenario] * span.samples for span in spans]
            submitted.append((sum(seconds), spans))
            heapq.heappush(running, (now + sum(seconds), spans, seconds))
        now, spans, seconds = heapq.heappop(running)
        sizer.record(tasks.TaskResult([PackedChunk(span, content) for span in spans], seconds))
    return submitted, now


def cohort(replicates):
    return Study.of(specs.read("cohort", {"replicates": replicates}))


@pytest.mark.parametrize(("threads", "replicates"), [(1, 500), (2, 3_000), (1_000, 300_000)])
def test_tasks_hold_every_chunk_once_grow_long_and_keep_the_workers_busy(threads, replicates):
    study = cohort(replicates)
    submitted, end = play(study, threads)
    assert [span for _, spans in submitted for span in spans] == list(runner._missing_spans(study, []))
    seconds = np.array([took for took, _ in submitted])
    assert np.average(seconds, weights=seconds) > 0.7 * tasks.LONGEST_SECONDS
    assert np.quantile(seconds, 0.9) <= tasks.LONGEST_SECONDS
    assert seconds.sum() / (threads * end) > 0.98


def test_a_short_run_is_spread_over_all_the_workers():
    submitted, _ = play(cohort(1_000), 1_000)
    assert {len(spans) for _, spans in submitted} == {1}


def test_large_results_make_for_short_tasks():
    submitted, _ = play(cohort(3_000), 2, size=10_000_000)
    assert max(len(spans) for _, spans in submitted) == 3
