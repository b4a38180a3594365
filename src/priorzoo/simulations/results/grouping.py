"""Which samples, terms and estimators make up each part of a campaign's table."""

import math
import operator
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.diagnostics.separation import KINDS
from priorzoo.errors import InputError, unknown
from priorzoo.formulas.design import INTERCEPT
from priorzoo.simulations.results.layout import Layout
from priorzoo.simulations.results.ranking import Condition, RankingRules, measure_and_rank
from priorzoo.simulations.results.replicate_values import ChunkSlice
from priorzoo.simulations.running.chunks import NO_ESTIMATE, NOT_RUN, Chunk, Span
from priorzoo.simulations.spec import measures
from priorzoo.simulations.spec.measures import COUNT_COLUMNS, FIRST_MEASURES, with_mcse

TRUTHS = ("zero", "nonzero", "intercept")
EXISTS = "exists"
_COMPARISON = re.compile(r"\s*([<>]=?)\s*(\S+)\s*")
_OPERATORS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
Key = tuple[tuple[str, Any], ...]
"""The level of each factor that a table is split by."""


def _as_list(wanted: Any) -> list[Any]:
    return [wanted] if np.ndim(wanted) == 0 else list(wanted)


def _matches(name: str, values: Iterable[Any], wanted: Any) -> np.ndarray:
    """Which values are wanted. A number typed as text is that number."""

    def comparable(value: Any) -> Any:
        try:
            return float(f"{float(value):.9g}") if math.isfinite(float(value)) else str(value)
        except (TypeError, ValueError):
            return str(value)

    values = list(values)
    known, choices = list(map(comparable, values)), {comparable(choice): choice for choice in _as_list(wanted)}
    if missing := [choice for key, choice in choices.items() if key not in known]:
        raise unknown(f"value of {name}:", missing[0], (value for value in values if pd.notna(value)))
    return np.array([value in choices for value in known])


def _parse_condition(measure: str, text: Any) -> Condition:
    if found := _COMPARISON.fullmatch(str(text)):
        with suppress(ValueError):
            compare, bound = _OPERATORS[found[1]], float(found[2])
            return Condition(measure, lambda values: compare(values, bound))
    raise InputError(f"A measure is filtered by a bound, as in {measure}>=0.9, and not by {text!r}.")


class Selection:
    """The parts that `by` splits a campaign into, of what `where` keeps."""

    def __init__(self, layout: Layout, by: Iterable[str], where: Mapping[str, Any]) -> None:
        self._layout, self.by = layout, list(dict.fromkeys(map(layout.factor, by)))
        frames = (
            layout.scenarios,
            pd.DataFrame({"separation": KINDS}),
            pd.DataFrame({"coefficient": layout.terms}),
            pd.DataFrame({"truth": TRUTHS}),
            layout.estimators.reset_index(),
        )
        known = [str(name) for frame in frames for name in frame]
        self._where: dict[str, Any] = {}
        self.conditions: list[Condition] = []
        self.must_exist: list[int] = []
        self._left_out: dict[Span, int] = {}
        for name, wanted in where.items():
            self._add_filter(name, wanted, known)
        for name in self.by:
            if name not in known:
                raise unknown("factor", name, known)
        if layout.folds and "truth" in (*self.by, *self._where):
            raise InputError("Real responses have no known truth to split by.")
        self._scenarios, self._kinds, terms, self._truths, rank_sets = map(self._partition, frames)
        self.rank_sets = [np.array(members) for members in rank_sets.values()]
        self._key_of = {scenario: key for key, members in self._scenarios.items() for scenario in members}
        self._term_keys = list(terms)
        self._part_of = np.full(len(layout.terms), -1)
        for part, members in enumerate(terms.values()):
            self._part_of[members] = part
        if "coefficient" not in (*self.by, *self._where):  # Each has units of its own, and may repeat a coefficient.
            self._part_of[len(layout.terms) - len(layout.estimands) :] = -1
        self.terms = {term for term, part in zip(layout.terms, self._part_of, strict=True) if part >= 0}
        """The coefficients and estimands that count."""
        self._is_intercept = np.array(layout.terms) == INTERCEPT

    def _add_filter(self, name: str, wanted: Any, known: list[str]) -> None:
        layout = self._layout
        bounded = name in measures.MEASURES and any(_COMPARISON.fullmatch(str(one)) for one in _as_list(wanted))
        if layout.factor(name) in known and not (bounded and name in layout.measures):
            self._where[layout.factor(name)] = wanted
        elif name == EXISTS:
            self.must_exist = np.flatnonzero(_matches("estimator", layout.estimators.index, wanted)).tolist()
        elif name in measures.MEASURES:
            measure = measures.require_measure(name, layout.measures)
            self.conditions += [_parse_condition(measure, one) for one in _as_list(wanted)]
        else:
            raise unknown("factor", name, [*known, EXISTS, *layout.measures])

    def _partition(self, frame: pd.DataFrame) -> dict[Key, list[int]]:
        kept = np.ones(len(frame), dtype=bool)
        for name in self._where.keys() & set(frame):
            kept &= _matches(name, frame[name], self._where[name])
        columns = {name: frame[name].to_numpy() for name in self.by if name in frame}
        parts: dict[Key, list[int]] = {}
        for position in np.flatnonzero(kept).tolist():
            levels = (None if pd.isna(values[position]) else values[position] for values in columns.values())
            key = tuple(zip(columns, levels, strict=True))
            parts.setdefault(key, []).append(position)
        return parts

    @property
    def keys(self) -> Iterator[tuple[Key, ...]]:
        """Every part, in the table's order."""
        return product(self._scenarios, self._kinds, self._term_keys, self._truths)

    @property
    def left_out(self) -> Counter[int]:
        """How many samples of each scenario `exists` has left out of the slices."""
        counts: Counter[int] = Counter()
        for span, count in self._left_out.items():
            counts[span.scenario] += count
        return counts

    def slices(self, chunk: Chunk) -> Iterator[ChunkSlice]:
        """What a chunk holds of each part."""
        if chunk.span.scenario not in self._key_of:
            return
        usable = ~np.isin(chunk.status[:, self.must_exist], [*NO_ESTIMATE, NOT_RUN]).any(axis=1)
        if self.must_exist:
            self._left_out[chunk.span] = int((~usable).sum())
        places = self._layout.term_positions[chunk.span.scenario]
        parts = self._part_of[places]
        for kind_key, kinds in self._kinds.items():
            replicates = np.flatnonzero(usable & np.isin(chunk.separation, kinds))
            if not len(replicates):
                continue
            for part in np.unique(parts[parts >= 0]):
                key = (self._key_of[chunk.span.scenario], kind_key, self._term_keys[part])
                yield from self._by_truth(chunk, ChunkSlice(key, replicates, np.flatnonzero(parts == part)))

    def _by_truth(self, chunk: Chunk, chunk_slice: ChunkSlice) -> Iterator[ChunkSlice]:
        for key, wanted in self._truths.items():
            group = (*chunk_slice.group, key)
            if len(wanted) == len(TRUTHS):
                yield chunk_slice._replace(group=group)
                continue
            truth = chunk.truth[chunk_slice.replicates][:, chunk_slice.terms]
            # A one-sided test's null hypothesis takes in the other side of 0.
            kinds = {"greater": truth > 0, "less": truth < 0}.get(self._layout.alternative, truth != 0).astype(int)
            places = self._layout.term_positions[chunk.span.scenario][chunk_slice.terms]
            kinds[:, self._is_intercept[places]] = TRUTHS.index("intercept")
            counted = np.isin(kinds, wanted)
            if (some := counted.any(axis=1)).any():
                yield ChunkSlice(group, chunk_slice.replicates[some], chunk_slice.terms, counted[some])


def build_table(
    layout: Layout, chunks: Callable[[], Iterable[Chunk]], selection: Selection, measure: str, repeats: float | None
) -> pd.DataFrame | None:
    """A row for each group and estimator, best first. None if there is no row."""
    rules = RankingRules(
        layout.measures, measure, selection.rank_sets, selection.conditions, layout.level, layout.alternative, repeats
    )
    measured, estimators = measure_and_rank(chunks, selection.slices, rules), layout.estimators.reset_index()
    rows: list[np.ndarray] = []
    columns: list[dict[str, np.ndarray]] = []
    for key in selection.keys:
        if (found := measured.get(key)) is None:
            continue
        for rank_set in selection.rank_sets:
            members = rank_set[found["kept"][rank_set]]
            rows.append(members[np.lexsort([found["loss"][members], found["rank"][members]])])
            levels = {name: np.full(len(members), level, object) for name, level in sum(key, ())}
            columns.append({name: values[rows[-1]] for name, values in found.items()} | levels)
    if not sum(map(len, rows)):
        return None
    joined = {name: np.concatenate([one[name] for one in columns]) for name in columns[0]}
    figures = pd.DataFrame(joined).infer_objects()
    whole = estimators.iloc[np.concatenate(rows)].reset_index(drop=True).assign(**dict(figures.items()))
    first = [name for name in FIRST_MEASURES if name in ("difference", *layout.measures)]
    later = [name for name in layout.measures if name not in first]
    counts = [*COUNT_COLUMNS, "incomplete"] if layout.may_omit else COUNT_COLUMNS
    order = [*selection.by, "rank", *estimators, *with_mcse(*first), "tied", *counts, *with_mcse(*later)]
    return whole[list(dict.fromkeys(order))].astype({"rank": "Int64"})
