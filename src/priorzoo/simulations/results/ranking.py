"""Each group's performance measures, and its estimators' ranks and paired differences, a chunk at a time.

A first pass finds the measures that are plain means, and each coefficient's bias. A second finds the squared deviations
around that bias, for the empirical standard error. Differences from the best are taken in the second too, unless it
takes those deviations to say which is best.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.inference.outcome import Status
from priorzoo.inference.result import critical_value
from priorzoo.simulations.results.monte_carlo_error import BiasByScenario, RatioOfMeans
from priorzoo.simulations.results.replicate_values import ChunkSlice, ReplicateValues
from priorzoo.simulations.running.chunks import NO_ESTIMATE, NOT_RUN, Chunk
from priorzoo.simulations.spec.measures import MEASURES, RANKING_ONLY, Measure

Columns = dict[str, np.ndarray]
_STATUS_COLUMNS = {
    "fallbacks": Status.FALLBACK,
    "short_chains": Status.SHORT,
    "medians": Status.MEDIAN,
    "divergences": Status.DIVERGED,
    "missed_modes": Status.MISSED_MODE,
}


class Condition(NamedTuple):
    """What an estimator's measure must meet for it to stay in a table."""

    measure: str
    holds: Callable[[Array], np.ndarray]


@dataclass(frozen=True)
class RankingRules:
    """What to measure, and how to rank."""

    names: list[str]
    measure: str
    rank_sets: list[np.ndarray]
    """Estimators are ranked within each of these sets."""
    conditions: list[Condition]
    level: float
    alternative: str
    repeats: float | None
    """In cross-validation, how often each row is held out. Repeats bring no new data, so they shrink no error."""

    @property
    def ranking_measure(self) -> str:
        """The measure that orders the estimators."""
        return MEASURES[self.measure].ranked_by or self.measure

    @property
    def needed_measures(self) -> dict[str, Measure]:
        """Every measure that is needed."""
        found = {name: (MEASURES | RANKING_ONLY)[name] for name in (*self.names, self.ranking_measure)}
        if "coverage" in found:
            found["coverage"] = found["coverage"]._replace(target=self.level)
        return found


class _Estimate(NamedTuple):
    """A measure for each estimator, with what its linearisation needs."""

    value: Array
    error: Array
    ratio: Array
    denominator: Array


class _GroupMeasures:
    """One part of a table, as the passes fill it."""

    def __init__(self, rules: RankingRules) -> None:
        self._rules, self._measures = rules, rules.needed_measures
        self._sums = {name: RatioOfMeans() for name in self._measures}
        self._biases, self._differences, self._sums_with_best = BiasByScenario(), RatioOfMeans(), RatioOfMeans()
        self._statuses: np.ndarray | int = 0
        self._incomplete: np.ndarray | int = 0
        self._not_run: np.ndarray | int = 0
        self._samples = 0
        self._scenarios: set[int] = set()

    def first_pass(self, chunk: Chunk, chunk_slice: ChunkSlice) -> None:
        values = ReplicateValues(chunk, chunk_slice, self._rules.alternative)
        self._add(chunk.span.scenario, values, deviations=False)
        self._biases.add(chunk.span.scenario, values.errors)
        self._statuses += chunk.flags[chunk_slice.replicates].sum(axis=0)
        self._incomplete += values.incomplete.sum(axis=0)
        self._not_run += (chunk.status[chunk_slice.replicates] == NOT_RUN).sum(axis=0)
        self._samples += len(chunk_slice.replicates)
        self._scenarios.add(chunk.span.scenario)

    def later_pass(self, chunk: Chunk, chunk_slice: ChunkSlice, *, deviations: bool, differences: bool) -> None:
        values, scenario = ReplicateValues(chunk, chunk_slice, self._rules.alternative), chunk.span.scenario
        values.bias, values.bessel = self._biases.bias_and_bessel(scenario)
        if deviations:
            self._add(scenario, values, deviations=True)
        if differences:
            influence = self._influence(values)
            self._differences.add(scenario, influence - influence[:, self._best])
            if self._measures[self._rules.ranking_measure].target is not None:
                self._sums_with_best.add(scenario, influence + influence[:, self._best])

    def _add(self, scenario: int, values: ReplicateValues, *, deviations: bool) -> None:
        for name, measure in self._measures.items():
            if measure.needs_bias == deviations:
                denominator = values[measure.denominator] if measure.denominator else None
                self._sums[name].add(scenario, values[measure.numerator], denominator)

    def _estimate(self, name: str) -> _Estimate:
        ratio, error, denominator = self._sums[name].result()
        error = error * np.sqrt(self._rules.repeats or 1)
        if self._measures[name].root:
            return _Estimate(np.sqrt(ratio), error / (2 * np.sqrt(ratio)), ratio, denominator)
        return _Estimate(ratio, error, ratio, denominator)

    def find_best(self) -> None:
        """Find the best of each set. One that failed or was dropped was scored on other samples, and is not ranked."""
        rules = self._rules
        self._ranking_estimate = self._estimate(rules.ranking_measure)
        value, target = self._ranking_estimate.value, self._measures[rules.ranking_measure].target
        self._loss = value if target is None else np.abs(value - target)
        self._side = np.ones(len(value)) if target is None else np.where(value < target, -1.0, 1.0)
        self._kept = np.ones(len(value), bool)
        for name, holds in rules.conditions:
            self._kept &= holds(self._estimate(name).value)
        self._failures = np.asarray(self._statuses)[:, NO_ESTIMATE].sum(axis=1)
        self._ranked = self._kept & (self._failures + self._not_run == 0) & ~np.isnan(self._loss)
        if rules.measure not in SCORES:
            self._ranked &= self._incomplete == 0
        self._best = np.arange(len(value))
        for rank_set in rules.rank_sets:
            if len(ranked := rank_set[self._ranked[rank_set]]):
                self._best[rank_set] = ranked[np.argmin(self._loss[ranked])]

    def _influence(self, values: ReplicateValues) -> Array:
        """What each sample adds to each estimator's loss, to first order."""
        measure, estimate = self._measures[self._rules.ranking_measure], self._ranking_estimate
        denominator = values[measure.denominator] if measure.denominator else 1.0
        influence = self._side * (values[measure.numerator] - estimate.ratio * denominator) / estimate.denominator
        return influence / (2 * estimate.value) if measure.root else influence

    def columns(self) -> Columns:
        """A value for each estimator. `loss` orders them, and `kept` marks those that meet the conditions."""
        found: Columns = {}
        for name in self._rules.names:
            found[name], found[f"{name}_mcse"] = self._estimate(name)[:2]
        statuses, ranked, best = np.asarray(self._statuses), self._ranked, self._best
        found |= {name: statuses[:, status] for name, status in _STATUS_COLUMNS.items()}
        difference = self._loss - self._loss[best]
        error = self._mcse_of_differences()
        tied = ranked & ((difference <= self._critical_value() * error) | (best == np.arange(len(best))))
        rank = np.full(len(best), np.nan)
        for rank_set in self._rules.rank_sets:
            members = rank_set[ranked[rank_set]]
            rank[members[np.lexsort([self._loss[members], ~tied[members]])]] = 1 + np.arange(len(members))
        return found | {
            "samples": self._samples - np.asarray(self._not_run),
            "failures": self._failures,
            "incomplete": np.asarray(self._incomplete),
            "rank": np.where(tied, 1, rank),
            "tied": tied,
            "difference": np.where(ranked, difference, np.nan),
            "difference_mcse": np.where(ranked, error, np.nan),
            "loss": self._loss,
            "kept": self._kept,
        }

    def _mcse_of_differences(self) -> Array:
        """The paired error. It takes it as known which side of the target each estimator is on.

        Two distances differ only if their difference and their sum both differ from 0. Where the sum may be 0, either
        estimator may be the nearer, and the sum's error is the one that counts.
        """
        inflation, others = np.sqrt(self._rules.repeats or 1), self._best != np.arange(len(self._best))
        error = self._differences.result()[1] * inflation
        if not self._sums_with_best.strata:
            return error
        of_sum = self._sums_with_best.result()[1] * inflation
        unsure = others & (self._loss + self._loss[self._best] <= self._critical_value() * of_sum)
        return np.where(unsure, np.maximum(error, of_sum), error)

    def _critical_value(self) -> float:
        """The standard errors within which a difference is a tie: a two-sided 5% test, not adjusted for multiplicity.

        Folds are too few for the normal quantile, so cross-validation takes Student's t.
        """
        if not (repeats := self._rules.repeats):
            return critical_value()
        return critical_value(df=max(self._samples / repeats - len(self._scenarios), 1))


def measure_and_rank(
    chunks: Callable[[], Iterable[Chunk]], slices: Callable[[Chunk], Iterable[ChunkSlice]], rules: RankingRules
) -> Mapping[Hashable, Columns]:
    """Each group's columns."""
    groups: dict[Hashable, _GroupMeasures] = defaultdict(lambda: _GroupMeasures(rules))

    def parts() -> Iterator[tuple[_GroupMeasures, Chunk, ChunkSlice]]:
        return ((groups[chunk_slice.group], chunk, chunk_slice) for chunk in chunks() for chunk_slice in slices(chunk))

    deciding = (rules.ranking_measure, *(condition.measure for condition in rules.conditions))
    bias_comes_first = any(rules.needed_measures[name].needs_bias for name in deciding)
    with np.errstate(all="ignore"):
        for group, chunk, chunk_slice in parts():
            group.first_pass(chunk, chunk_slice)
        if bias_comes_first:
            for group, chunk, chunk_slice in parts():
                group.later_pass(chunk, chunk_slice, deviations=True, differences=False)
        for group in groups.values():
            group.find_best()
        for group, chunk, chunk_slice in parts():
            group.later_pass(chunk, chunk_slice, deviations=not bias_comes_first, differences=True)
        return {key: group.columns() for key, group in groups.items()}
