"""Each group's measures, and its estimators' ranks and paired differences, a chunk at a time.

A first pass finds the measures that are plain means, and each coefficient's bias. A second finds the spread around
that. Differences from the best are taken in the second too, unless it takes the spread to say which is best.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.outcome import Status
from priorzoo.inference.result import critical_value
from priorzoo.simulations.results.measure_values import Piece, Values
from priorzoo.simulations.results.monte_carlo_error import Cells, Ratios
from priorzoo.simulations.running.chunks import NO_ESTIMATE, Chunk
from priorzoo.simulations.spec.measures import JUDGES, MEASURES, Measure

Columns = dict[str, np.ndarray]
_COUNTED = {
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
class Rules:
    """What to measure, and how to rank."""

    names: list[str]
    measure: str
    leagues: list[np.ndarray]
    """Estimators are ranked within each."""
    conditions: list[Condition]
    level: float
    repeats: float | None
    """In cross-validation, how often each row is held out. Repeats bring no new data, so they shrink no error."""

    @property
    def judge(self) -> str:
        """The measure that orders the estimators."""
        return MEASURES[self.measure].judged_by or self.measure

    @property
    def computed(self) -> dict[str, Measure]:
        """Every measure that is needed."""
        found = {name: (MEASURES | JUDGES)[name] for name in (*self.names, self.judge)}
        if "coverage" in found:
            found["coverage"] = found["coverage"]._replace(ideal=self.level)
        return found


class _Estimate(NamedTuple):
    """A measure for each estimator, with what its linearisation needs."""

    value: Array
    error: Array
    ratio: Array
    below: Array


class _Group:
    """One part of a table, as the passes fill it."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._measures = rules, rules.computed
        self._sums = {name: Ratios() for name in self._measures}
        self._cells, self._differences, self._totals = Cells(), Ratios(), Ratios()
        self._statuses: np.ndarray | int = 0
        self._samples = 0
        self._scenarios: set[int] = set()

    def first(self, chunk: Chunk, piece: Piece) -> None:
        values = Values(chunk, piece)
        self._add(chunk.span.scenario, values, spread=False)
        self._cells.add(chunk.span.scenario, values.errors)
        self._statuses += chunk.flags[piece.replicates].sum(axis=0)
        self._samples += len(piece.replicates)
        self._scenarios.add(chunk.span.scenario)

    def later(self, chunk: Chunk, piece: Piece, *, spread: bool, differences: bool) -> None:
        values, scenario = Values(chunk, piece), chunk.span.scenario
        values.bias, values.inflation = self._cells.of(scenario)
        if spread:
            self._add(scenario, values, spread=True)
        if differences:
            influence = self._influence(values)
            self._differences.add(scenario, influence - influence[:, self._best])
            if self._measures[self._rules.judge].ideal is not None:
                self._totals.add(scenario, influence + influence[:, self._best])

    def _add(self, scenario: int, values: Values, *, spread: bool) -> None:
        for name, measure in self._measures.items():
            if measure.needs_spread == spread:
                self._sums[name].add(scenario, values[measure.value], values[measure.over] if measure.over else None)

    def _estimate(self, name: str) -> _Estimate:
        ratio, error, below = self._sums[name].result()
        error = error * np.sqrt(self._rules.repeats or 1)
        if self._measures[name].root:
            return _Estimate(np.sqrt(ratio), error / (2 * np.sqrt(ratio)), ratio, below)
        return _Estimate(ratio, error, ratio, below)

    def choose(self) -> None:
        """Find each league's best. An estimator that failed was scored on other samples, and so is not ranked."""
        rules = self._rules
        self._judged = self._estimate(rules.judge)
        value, ideal = self._judged.value, self._measures[rules.judge].ideal
        self._loss = value if ideal is None else np.abs(value - ideal)
        self._side = np.ones(len(value)) if ideal is None else np.where(value < ideal, -1.0, 1.0)
        self._kept = np.ones(len(value), bool)
        for name, holds in rules.conditions:
            self._kept &= holds(self._estimate(name).value)
        self._failures = np.asarray(self._statuses)[:, NO_ESTIMATE].sum(axis=1)
        self._ranked = self._kept & (self._failures == 0) & ~np.isnan(self._loss)
        self._best = np.arange(len(value))
        for league in rules.leagues:
            if len(ranked := league[self._ranked[league]]):
                self._best[league] = ranked[np.argmin(self._loss[ranked])]

    def _influence(self, values: Values) -> Array:
        """What each sample adds to each estimator's loss, to first order."""
        measure, judged = self._measures[self._rules.judge], self._judged
        below = values[measure.over] if measure.over else 1.0
        influence = self._side * (values[measure.value] - judged.ratio * below) / judged.below
        return influence / (2 * judged.value) if measure.root else influence

    def columns(self) -> Columns:
        """A value for each estimator. `loss` orders them, and `kept` marks those that meet the conditions."""
        found: Columns = {}
        for name in self._rules.names:
            found[name], found[f"{name}_mcse"] = self._estimate(name)[:2]
        statuses, ranked, best = np.asarray(self._statuses), self._ranked, self._best
        found |= {name: statuses[:, status] for name, status in _COUNTED.items()}
        difference = self._loss - self._loss[best]
        error = self._error_of_differences()
        tied = ranked & ((difference <= self._critical() * error) | (best == np.arange(len(best))))
        rank = np.full(len(best), np.nan)
        for league in self._rules.leagues:
            members = league[ranked[league]]
            rank[members[np.lexsort([self._loss[members], ~tied[members]])]] = 1 + np.arange(len(members))
        return found | {
            "samples": np.full(len(best), self._samples),
            "failures": self._failures,
            "rank": np.where(tied, 1, rank),
            "tied": tied,
            "difference": np.where(ranked, difference, np.nan),
            "difference_mcse": np.where(ranked, error, np.nan),
            "loss": self._loss,
            "kept": self._kept,
        }

    def _error_of_differences(self) -> Array:
        """The paired error. It takes it as known which side of the ideal each estimator is on.

        Two distances differ only if their difference and their sum both differ from 0. Where the sum may be 0, either
        estimator may be the nearer, and the sum's error is the one that counts.
        """
        widening, others = np.sqrt(self._rules.repeats or 1), self._best != np.arange(len(self._best))
        error = self._differences.result()[1] * widening
        if not self._totals.strata:
            return error
        of_sum = self._totals.result()[1] * widening
        unsure = others & (self._loss + self._loss[self._best] <= self._critical() * of_sum)
        return np.where(unsure, np.maximum(error, of_sum), error)

    def _critical(self) -> float:
        """Folds are too few for the normal quantile."""
        if not (repeats := self._rules.repeats):
            return critical_value()
        return critical_value(df=max(self._samples / repeats - len(self._scenarios), 1))


def rank(
    chunks: Callable[[], Iterable[Chunk]], pieces: Callable[[Chunk], Iterable[Piece]], rules: Rules
) -> Mapping[Hashable, Columns]:
    """Each group's columns."""
    groups: dict[Hashable, _Group] = defaultdict(lambda: _Group(rules))

    def parts() -> Iterator[tuple[_Group, Chunk, Piece]]:
        return ((groups[piece.group], chunk, piece) for chunk in chunks() for piece in pieces(chunk))

    deciding = (rules.judge, *(condition.measure for condition in rules.conditions))
    spread_decides = any(rules.computed[name].needs_spread for name in deciding)
    with np.errstate(all="ignore"):
        for group, chunk, piece in parts():
            group.first(chunk, piece)
        if spread_decides:
            for group, chunk, piece in parts():
                group.later(chunk, piece, spread=True, differences=False)
        for group in groups.values():
            group.choose()
        for group, chunk, piece in parts():
            group.later(chunk, piece, spread=not spread_decides, differences=True)
        return {key: group.columns() for key, group in groups.items()}
