"""A test's table, with what the readings ask of its columns worked out once."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import wraps
from typing import Any, cast

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.data import Table, limits
from priorzoo.data.levels import MISSING, Factor
from priorzoo.errors import InputError
from priorzoo.experiments.layouts.columns.periods import Periods, holds_dates, periods_of

_MOST_COLUMNS = 200
"""Only so many are searched for a role, so that a wide table stays quick."""
_NO_IDENTIFIER = [*MISSING, "", "none", "unknown", "(not set)"]


def _cached[F: Callable[..., Any]](method: F) -> F:
    """Cache a method's results on its own `Export`, so that they are freed with it."""

    @wraps(method)
    def call(self: "Export", *arguments: Any) -> Any:
        key = method.__name__, arguments
        if key not in self.memory:
            self.memory[key] = method(self, *arguments)
        return self.memory[key]

    return cast(F, call)


class Export:
    """A test's table, with cached facts about its columns.

    `arm` is each row's position among the `arms`, or -1. With no treatment, it is 0.
    """

    def __init__(self, table: Table, treatment: str | None, arms: tuple[str, ...]) -> None:
        self.table, self.treatment, self.arms = table, treatment, arms
        self.memory: dict[Any, Any] = {}
        self.arm = np.zeros(len(table), np.int64)
        if treatment:
            labels = cast(Factor, table.cleaned(treatment, as_labels=True)[0])
            self.arm = labels.recoded(labels.levels, arms).codes.astype(np.int64)

    @property
    def arm_count(self) -> int:
        """With no treatment, the rows are all of one arm."""
        return max(len(self.arms), 1)

    def others(self, taken: Iterable[str | None]) -> list[str]:
        """The columns that could still be given a role."""
        left_out = {*taken, self.treatment, *self.table.counters}
        return [name for name in self.table.columns[:_MOST_COLUMNS] if name not in left_out and self._is_usable(name)]

    @_cached
    def _is_usable(self, name: str) -> bool:
        try:
            return self.holds_dates(name) or self.table.cells(name) is not None
        except InputError:
            return False

    @_cached
    def holds_dates(self, name: str) -> bool:
        """Whether the column holds dates."""
        return holds_dates(self.table, name)

    def periods(self, name: str, *, with_clock: bool = False) -> Periods:
        """A column as periods."""
        return self._periods(name, with_clock)

    @_cached
    def _periods(self, name: str, with_clock: bool) -> Periods:
        return periods_of(self.table, name, with_clock=with_clock)

    @_cached
    def has_clocks(self, name: str) -> bool:
        """Whether a column of dates has several times on one day."""
        return self.holds_dates(name) and self.table.written(name).nunique() > len(self.periods(name).labels)

    def cleaned(self, name: str) -> tuple[Array | Factor, list[Alert]]:
        """A column's values, and the notes on them. One that reads 5,000 holds counts."""
        try:
            return self.table.cleaned(name)
        except InputError:
            return self.table.cleaned(name, whole=True)

    @_cached
    def numbers(self, name: str) -> Array | None:
        """A column's values, if it holds numbers and nothing else."""
        if self.holds_dates(name) or self._starts_with_words(name):
            return None
        try:
            values = self.cleaned(name)[0]
        except InputError:
            return None
        return None if isinstance(values, Factor) else values

    def _starts_with_words(self, name: str) -> bool:
        """Whether the first cells are plainly text, which spares a long column its cleaning."""
        written = self.table.written(name)
        if written.dtype.kind in "fiu":
            return False
        head = written.iloc[:200].dropna().astype(str)
        return bool(head.str.contains(r"[^\W\d]").mean() > 0.9 and head.nunique() > 10)

    @_cached
    def identifiers(self, name: str) -> np.ndarray:
        """A code for each different cell, or -1 for a blank. Among many, aB and Ab are two, as hashes are."""
        if self.holds_dates(name):
            return self.periods(name).codes
        cells = self.table.cells(name)
        if isinstance(cells, Factor):
            return cells.codes
        if isinstance(cells, np.ndarray):
            return pd.factorize(cells)[0]
        import pyarrow as pa
        import pyarrow.compute as pc

        encoded = pc.utf8_trim_whitespace(cells).dictionary_encode()
        # pandas writes the identifier 7 as 7.0 in a file where one is missing.
        if len(encoded.dictionary) <= limits.LEVELS or pc.any(pc.ends_with(encoded.dictionary, ".0")).as_py():
            with suppress(InputError):
                return cast(Factor, self.table.cleaned(name, as_labels=True)[0]).codes
        codes = encoded.indices.fill_null(-1).to_numpy()
        is_blank = pc.is_in(pc.utf8_lower(encoded.dictionary), pa.array(_NO_IDENTIFIER)).to_numpy(zero_copy_only=False)
        return np.where(np.append(is_blank, True)[codes], -1, codes)

    def combined(self, columns: Iterable[str], first: np.ndarray | None = None) -> np.ndarray:
        """A code for each combination of these columns' cells, and of any `first` codes."""
        codes = np.zeros(len(self.table), np.int64) if first is None else first
        for name in columns:
            own = self.identifiers(name).astype(np.int64) + 1
            codes = pd.factorize(codes * (own.max() + 1) + own)[0]
        return codes

    def has_one_row_each(self, codes: np.ndarray, kept: np.ndarray) -> bool:
        """Whether no arm has two of the `kept` rows with one of these codes."""
        cells = (codes[kept].astype(np.int64) + 1) * self.arm_count + self.arm[kept]
        return bool(np.bincount(cells).max(initial=0) == 1)

    def labels(self, taken: Iterable[str | None]) -> list[str]:
        """The other columns of text whose values occur in several arms, as regions do."""
        texts = [name for name in self.others(taken) if self.numbers(name) is None and not self.holds_dates(name)]
        return list(filter(self.crosses_arms, texts))

    def crosses_arms(self, name: str) -> bool:
        """Whether a column has several values, of which at least one occurs in more than one arm."""
        return bool(1 < len(pd.unique(self.identifiers(name))) < self.combined([name], self.arm + 1).max() + 1)
