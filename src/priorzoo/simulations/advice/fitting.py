"""The campaign behind advice, which grows as a race asks for some estimators under some truths.

A race's chains are short. But a separated sample leaves the posterior with one of the prior's tails, and if that has no
variance a short chain's mean falls short of it, and so flatters the prior. Such fits are made again with long chains.
The first round is spared that: it is a tenth of a finisher's replicates, and flattery drops no one.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from priorzoo.compiled.threads import Pool, first_done
from priorzoo.diagnostics.identification import terms_lacking_prior_moment
from priorzoo.inference.registry import METHODS
from priorzoo.progress import CancelledError
from priorzoo.simulations.running.blas import single_threaded_blas
from priorzoo.simulations.running.chunks import NOT_RUN, Chunk, Span
from priorzoo.simulations.running.evaluator import Evaluator
from priorzoo.simulations.spec.study import Study

SHORT_CHAIN, LONG_CHAIN = 100, 400
"""Effective sizes. Below the first, a chain's warm-up takes most of its time."""
_MOST_SAMPLES = 5
"""In one task. A late round has few fits, which the threads should still share."""


class _Task(NamedTuple):
    """Some estimators on a span, and the chunk that is to hold their fits."""

    span: Span
    members: tuple[int, ...]
    effective_size: int
    chunk: Chunk


class GrowingCampaign:
    """A chunk for each truth and round, in which a fit that was never asked for has the status `NOT_RUN`."""

    def __init__(self, study: Study, rounds: list[int], threads: int, advance: Callable[[int], None]) -> None:
        """`rounds` holds the counts of replicates that can be asked for, and `advance` takes samples' worth of work."""
        self._study, self._bounds, self._threads, self._advance = study, [0, *rounds], threads, advance
        self._counts = np.zeros((len(study.scenarios), len(study.estimators)), int)
        self._chunks: dict[Span, Chunk] = {}
        self._evaluators: dict[tuple[tuple[int, ...], int], Evaluator] = {}
        self._long_tailed = _without_variance(study) if study.spec.effective_size < LONG_CHAIN else set()
        self._unreported = study.replicates * len(study.scenarios)

    @property
    def chunks(self) -> list[Chunk]:
        """In order."""
        return [self._chunks[span] for span in sorted(self._chunks)]

    def extend(self, counts: np.ndarray) -> None:
        """Fit each estimator, under each truth, to the first so many replicates."""
        tasks = list(self._tasks(counts))
        # The share done is reckoned as if all that are running now were to run to the end.
        fits_left = int((self._study.replicates - self._counts)[counts > self._counts].sum())
        with single_threaded_blas(), Pool(self._threads, self._stop) as pool:
            for task in self._completed(pool, tasks):
                fits = task.span.samples * len(task.members)
                self._report((self._unreported - 1) * fits // fits_left)
                fits_left -= fits
            for _ in self._completed(pool, [refit for task in tasks for refit in self._refits(task)]):
                self._report(0)
        self._counts = counts

    def finish(self) -> None:
        """Report that nothing is left to do."""
        self._report(self._unreported)

    def _report(self, samples: int) -> None:
        self._unreported -= samples
        self._advance(samples)

    def _completed(self, pool: Pool, tasks: list[_Task]) -> Iterator[_Task]:
        """Each task in turn, once its fits are kept."""
        futures = deque(pool.submit(_compute, self._evaluator(task), task.span) for task in tasks)
        for task in tasks:
            _keep(first_done([futures.popleft()]).pop().result(), task)
            yield task

    def _tasks(self, counts: np.ndarray) -> Iterator[_Task]:
        """They depend on the counts alone, and so do the chains' random numbers, whatever the threads."""
        for truth, (done, wanted) in enumerate(zip(self._counts, counts, strict=True)):
            size = min(self._study.chunk_size(truth), _MOST_SAMPLES)
            for start, stop in pairwise(self._bounds):
                for members in self._teams(np.flatnonzero((done <= start) & (stop <= wanted)).tolist()):
                    chunk = self._chunk(Span(truth, start, stop))
                    for first in range(start, stop, size):
                        span = Span(truth, first, min(first + size, stop))
                        yield _Task(span, members, self._study.spec.effective_size, chunk)

    def _refits(self, task: _Task) -> Iterator[_Task]:
        """Those of a task's fits that need long chains."""
        members, first = tuple(k for k in task.members if k in self._long_tailed), task.chunk.span.start
        if members and first:
            for replicate in range(task.span.start, task.span.stop):
                if task.chunk.separation[replicate - first]:
                    yield _Task(Span(task.span.scenario, replicate, replicate + 1), members, LONG_CHAIN, task.chunk)

    def _teams(self, members: list[int]) -> list[tuple[int, ...]]:
        """Those that share an evaluator. One that runs in PyMC keeps its own, and so its compiled model."""
        apart = [k for k in members if METHODS[self._study.estimators[k].method].through_pymc]
        together = tuple(k for k in members if k not in apart)
        return [team for team in (together, *((k,) for k in apart)) if team]

    def _chunk(self, span: Span) -> Chunk:
        if span not in self._chunks:
            self._chunks[span] = Chunk.of(self._study, span)
            self._chunks[span].status[:] = NOT_RUN
        return self._chunks[span]

    def _evaluator(self, task: _Task) -> Evaluator:
        if (key := (task.members, task.effective_size)) not in self._evaluators:
            spec = self._study.spec.model_copy(update={"effective_size": task.effective_size})
            estimators = [self._study.estimators[k] for k in task.members]
            self._evaluators[key] = Evaluator(replace(self._study, spec=spec, estimators=estimators))
        return self._evaluators[key]

    def _stop(self) -> None:
        for evaluator in self._evaluators.values():
            evaluator.stop.fill(1)


def _without_variance(study: Study) -> set[int]:
    """The estimators that sample under a prior with no variance for some slope."""
    design = study.placeholder_sample(0)
    return {
        k
        for k, one in enumerate(study.estimators)
        if METHODS[one.method].posterior_mean
        and terms_lacking_prior_moment(study.regression(0, design, one), 2)[int(design.has_intercept) :].any()
    }


def _compute(evaluator: Evaluator, span: Span) -> Chunk:
    chunk = evaluator.begin(span)()
    if evaluator.stop[0]:  # The work was cancelled, and this chunk may be incomplete.
        raise CancelledError
    return chunk


def _keep(part: Chunk, task: _Task) -> None:
    """Copy a task's fits to their places in its chunk."""
    chunk, members = task.chunk, list(task.members)
    rows = slice(part.span.start - chunk.span.start, part.span.stop - chunk.span.start)
    chunk.truth[rows], chunk.separation[rows] = part.truth, part.separation
    for name in ("figures", "status", "ess", "scores", "inclusion"):
        if (values := getattr(part, name)).size:
            getattr(chunk, name)[rows, members] = values
    for k, error in part.errors.items():
        chunk.errors.setdefault(members[k], error)
