"""The dealing of chunks into a cluster's tasks, played through on a clock of the test's own."""

import heapq
from collections import deque

import numpy as np
import pytest

from priorzoo.simulations import runner
from priorzoo.simulations.running import tasks
from priorzoo.simulations.running.chunks import Packed
from priorzoo.simulations.spec.schema import keys as specs
from priorzoo.simulations.spec.study import Study


def play(study, threads, size=1_000):
    """Each task's seconds and spans, and the time at which the last one ends. Scenarios' speeds differ tenfold."""
    paces = np.random.default_rng(0).uniform(0.01, 0.1, len(study.scenarios))
    dealer = tasks.Dealer(study, runner._missing(study, []), runner._counts_missing(study, []))
    queued, running, dealt, now, content = deque(), [], [], 0.0, bytes(size)
    while dealer or queued or running:
        while dealer and len(queued) + len(running) < tasks.TASKS_A_THREAD * threads:
            queued.append(dealer.deal(threads))
        while queued and len(running) < threads:
            spans = queued.popleft()
            seconds = [paces[span.scenario] * span.samples for span in spans]
            dealt.append((sum(seconds), spans))
            heapq.heappush(running, (now + sum(seconds), spans, seconds))
        now, spans, seconds = heapq.heappop(running)
        dealer.learn(tasks.Done([Packed(span, content) for span in spans], seconds))
    return dealt, now


def cohort(replicates):
    return Study.of(specs.read("cohort", {"replicates": replicates}))


@pytest.mark.parametrize(("threads", "replicates"), [(1, 500), (2, 3_000), (1_000, 300_000)])
def test_tasks_hold_every_chunk_once_grow_long_and_keep_the_workers_busy(threads, replicates):
    study = cohort(replicates)
    dealt, end = play(study, threads)
    assert [span for _, spans in dealt for span in spans] == list(runner._missing(study, []))
    seconds = np.array([took for took, _ in dealt])
    assert np.average(seconds, weights=seconds) > 0.7 * tasks.LONGEST_SECONDS
    assert np.quantile(seconds, 0.9) <= tasks.LONGEST_SECONDS
    assert seconds.sum() / (threads * end) > 0.98


def test_a_short_run_is_spread_over_all_the_workers():
    dealt, _ = play(cohort(1_000), 1_000)
    assert {len(spans) for _, spans in dealt} == {1}


def test_large_results_make_for_short_tasks():
    dealt, _ = play(cohort(3_000), 2, size=10_000_000)
    assert max(len(spans) for _, spans in dealt) == 3
