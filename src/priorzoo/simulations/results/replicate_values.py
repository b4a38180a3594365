"""What each sample adds to each measure: an array with a row a replicate and a column an estimator."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.simulations.running.chunks import NO_ESTIMATE, Chunk


class ChunkSlice(NamedTuple):
    """The part of a chunk that belongs to one group of a table."""

    group: tuple[object, ...]
    replicates: np.ndarray
    terms: np.ndarray
    counted: np.ndarray | None = None
    """Which of those terms count on each of those replicates, if not all."""


class ReplicateValues:
    """The values behind the measures, by name.

    Each is the mean over the slice's terms, and NaN where the estimator gave nothing to compute it from.
    """

    def __init__(self, chunk: Chunk, chunk_slice: ChunkSlice, alternative: str) -> None:
        self._chunk, self._slice, self._alternative = chunk, chunk_slice, alternative
        figures = chunk.figures[chunk_slice.replicates][:, :, chunk_slice.terms]
        self._estimate, self._sd, self._lower, self._upper = np.ascontiguousarray(np.moveaxis(figures, -1, 0))
        self._truth = chunk.truth[chunk_slice.replicates][:, None, chunk_slice.terms]
        self.bias: Array | float = np.nan
        """For `squared_deviation`: each estimator's and term's mean error over the scenario."""
        self.bessel: Array | float = np.nan
        """Bessel's correction n / (n - 1), for the n errors in that mean."""

    def __getitem__(self, name: str) -> Array:
        if name in SCORES:
            return self._chunk.scores[self._slice.replicates, :, SCORES.index(name)]
        return self._mean(getattr(self, f"_{name}"))

    def _mean(self, by_term: Array) -> Array:
        if (counted := self._slice.counted) is None:
            return by_term @ np.full(by_term.shape[-1], 1 / by_term.shape[-1])
        return np.where(counted[:, None], by_term, 0.0).sum(axis=-1) / counted.sum(axis=-1, keepdims=True)

    @property
    def errors(self) -> Array:
        """The errors by term, with NaN for those that do not count."""
        counted = self._slice.counted
        return self._error if counted is None else np.where(counted[:, None], self._error, np.nan)

    @property
    def incomplete(self) -> np.ndarray:
        """Where a fit that did not fail has no estimate of some term that counts."""
        omitted = np.isnan(self._estimate)
        if self._slice.counted is not None:
            omitted &= self._slice.counted[:, None]
        return omitted.any(axis=-1) & ~np.isin(self._chunk.status[self._slice.replicates], NO_ESTIMATE)

    def _with_interval(self, values: np.ndarray) -> Array:
        return values + self._nan_without_interval

    @cached_property
    def _nan_without_interval(self) -> Array:
        return np.where(np.isnan(self._lower) | np.isnan(self._upper), np.nan, 0.0)

    @cached_property
    def _error(self) -> Array:
        return self._estimate - self._truth

    @property
    def _squared_error(self) -> Array:
        return self._error**2

    @property
    def _squared_deviation(self) -> Array:
        return (self._error - self.bias) ** 2 * self.bessel

    @property
    def _model_variance(self) -> Array:
        """The squared sd or standard error. It is infinite where a median stands in, whose sd is stored as NaN."""
        sampled = np.isfinite(self._chunk.ess[self._slice.replicates, :, None]) & np.isfinite(self._estimate)
        return np.where(sampled & np.isnan(self._sd), np.inf, self._sd**2)

    @property
    def _covered(self) -> Array:
        return self._with_interval((self._lower <= self._truth) & (self._truth <= self._upper))

    @property
    def _width(self) -> Array:
        return self._upper - self._lower

    def _in_alternative(self, lower: Array, upper: Array) -> np.ndarray:
        """Whether the alternative hypothesis holds for every value between these bounds."""
        if self._alternative == "greater":
            return lower > 0
        if self._alternative == "less":
            return upper < 0
        return (lower > 0) | (upper < 0)

    @cached_property
    def _rejected(self) -> Array:
        return self._with_interval(self._in_alternative(self._lower, self._upper))

    @property
    def _wrong_call(self) -> Array:
        return np.abs(self._rejected - self._in_alternative(self._truth, self._truth))

    @cached_property
    def _selected(self) -> Array:
        """Whether a term is in the median probability model or, if it has no spike, its interval excludes 0."""
        if not self._chunk.inclusion.size:  # A chunk of format 3.
            return np.full(self._estimate.shape, np.nan)
        inclusion = self._chunk.inclusion[self._slice.replicates][:, :, self._slice.terms]
        return np.where(
            np.isnan(inclusion), self._with_interval((self._lower > 0) | (self._upper < 0)), inclusion > 0.5
        )

    @property
    def _wrong_selection(self) -> Array:
        return np.abs(self._selected - (self._truth != 0))

    @cached_property
    def _detected(self) -> Array:
        return self._rejected * (self._truth != 0)

    @property
    def _wrong_sign(self) -> Array:
        return self._detected * ((self._lower > 0) != (self._truth > 0))

    @property
    def _exaggeration(self) -> Array:
        return self._detected * np.abs(self._estimate / np.where(self._truth != 0, self._truth, 1.0))
