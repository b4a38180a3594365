"""The unit of work and of storage: every estimate for a run of one scenario's replicates."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array

FIGURES = ("estimate", "sd", "lower", "upper")


class Status(IntEnum):
    """How an estimate came about. Where several apply, the gravest is kept."""

    DONE = 0
    FALLBACK = 1
    """Quadrature was not accurate enough, so the slice sampler was used."""
    SHORT = 2
    """The chain ended below the wanted effective size, for a mean or for an interval's end."""
    MEDIAN = 3
    """A coefficient has no posterior mean, and its median stands in."""
    NONEXISTENT = 4
    """Separation or collinearity, with no proper prior."""
    FAILED = 5
    DIVERGED = 6
    """NUTS had divergent draws."""
    MISSED_MODE = 7
    """The posterior has several modes, and the chain may not have given each its due."""


NO_ESTIMATE = [Status.NONEXISTENT, Status.FAILED]


class Span(NamedTuple):
    """Replicates `start` to `stop` - 1 of a scenario."""

    scenario: int
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class Chunk:
    """Every array's first axis is the replicate."""

    span: Span
    truth: Array
    """(replicate, term)."""
    separation: np.ndarray
    figures: Array
    """(replicate, estimator, term, FIGURES), NaN where there is no estimate."""
    status: np.ndarray
    """(replicate, estimator)."""
    ess: Array
    """(replicate, estimator): the least over terms, NaN without a chain."""
    errors: dict[int, str]
    """The first error of each estimator that failed."""

    ARRAYS = ("truth", "separation", "figures", "status", "ess")

    @classmethod
    def empty(cls, span: Span, estimators: int, terms: int) -> "Chunk":
        """One with no estimate yet."""
        shape = (span.stop - span.start, estimators)
        truth, separation = np.empty((shape[0], terms)), np.zeros(shape[0], np.int8)
        figures = np.full((*shape, terms, len(FIGURES)), np.nan)
        return cls(span, truth, separation, figures, np.zeros(shape, np.int8), np.full(shape, np.nan), {})

    @property
    def flags(self) -> np.ndarray:
        """(replicate, estimator, Status): which apply. A median shows in its lack of an sd, whatever the status."""
        flags = self.status[..., None] == np.arange(len(Status))
        no_sd = (np.isfinite(self.figures[..., 0]) & np.isnan(self.figures[..., 1])).any(axis=2)
        flags[..., Status.MEDIAN] |= no_sd & np.isfinite(self.ess)
        return flags

    def before(self, stop: int) -> "Chunk":
        """Without the replicates from `stop` on."""
        span = self.span._replace(stop=min(stop, self.span.stop))
        arrays = {name: getattr(self, name)[: span.stop - span.start] for name in self.ARRAYS}
        return Chunk(span, errors=self.errors, **arrays)
