"""Gather the rows below a header into columns, leaving out those that are not observations."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from priorzoo.data import numerals, totals
from priorzoo.data.cells import to_series
from priorzoo.data.columns import Dialect
from priorzoo.data.levels import tidy
from priorzoo.data.table import Column, Table, check_size
from priorzoo.data.text_column import TextColumn
from priorzoo.errors import InputError, listing


class Body:
    """Takes a file's rows a batch at a time. `unit` is what the file calls one: a line or a row."""

    def __init__(self, name: str, names: Sequence[str], unit: str, decimal: str | None) -> None:
        check_size(0, len(names))
        self.name, self.names, self.unit, self.decimal = name, names, unit, decimal
        self.notes: list[str] = []
        self._columns = [TextColumn() for _ in names]
        self._places: list[NDArray[np.int64]] = []
        self._repeats: list[int] = []
        self._remarks: list[int] = []
        self._is_wide = False

    def add_rows(self, rows: Sequence[Sequence[str]], places: Sequence[int]) -> None:
        """Add rows of the header's width."""
        if rows:
            self.add([pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)], np.array(places))

    def add(self, columns: Sequence[pa.Array], places: NDArray[np.int64]) -> None:
        """Add a batch of text columns, whose rows are at `places` in the file."""
        check_size(sum(map(len, self._places)) + len(places), len(columns))
        columns = [_blank_to_null(column) for column in columns]
        filled = sum(column.is_valid().to_numpy(zero_copy_only=False).astype(np.int32) for column in columns)
        keep = np.asarray(filled > 0)
        for row in self._repeated_headers(columns):
            keep[row] = False
            self._repeats.append(int(places[row]))
        self._is_wide |= bool(np.any(filled > 1))
        if self._is_wide:
            for row in _remarks(columns, np.asarray(filled)):
                keep[row] = False
                self._remarks.append(int(places[row]))
        self._places.append(places[keep])
        for gathered, column in zip(self._columns, columns, strict=True):
            gathered.append(column if keep.all() else column.filter(keep))

    def table(self, dialect: Dialect, typed: Collection[int] = ()) -> Table:
        """The table of all the rows added. The columns at `typed` were not text in the file."""
        places = np.concatenate([np.empty(0, dtype=np.int64), *self._places])
        if not len(places):
            raise InputError(f"{self.name} has column names but no data. Put one observation a row below them.")
        summaries = np.array(totals.find(self._columns, self.decimal or "."), dtype=np.int64)
        self.note("a repeat of the column names", self._repeats)
        self.note("a remark and no data", self._remarks)
        self.note("totals or averages of other rows", places[summaries].tolist())
        places = np.delete(places, summaries)

        columns = []
        for position, (name, texts) in enumerate(zip(self.names, self._columns, strict=True)):
            if name or not texts.is_empty:
                texts.remove(summaries)
                cells = functools.partial(texts.cells, self.decimal)
                written = functools.partial(_written, texts, self.decimal if position in typed else None)
                columns.append(Column(name or f"column {position + 1}", cells, written, unnamed=not name))
        if len(places) > 100_000:
            pa.default_memory_pool().release_unused()
        return Table(columns, len(places), _labeller(self.unit, places), dialect, self.notes)

    def note(self, what: str, places: Sequence[int]) -> None:
        """Say that the rows at `places` were left out."""
        if places:
            plural = "s" * (len(places) > 1)
            self.notes.append(f"Skipped {self.unit}{plural} {listing(places)}: {what}.")

    def _repeated_headers(self, columns: Sequence[pa.Array]) -> list[int]:
        named = [(name, column) for name, column in zip(self.names, columns, strict=True) if name]
        name, column = named[-1]
        rows = np.flatnonzero(_true(pc.match_substring(column, name.split()[0], ignore_case=True)))
        for name, column in named:
            if not len(rows):
                break
            rows = rows[[tidy(text or "").lower() == name.lower() for text in column.take(rows).to_pylist()]]
        return rows.tolist()


def _written(column: TextColumn, decimal: str | None) -> pd.Series:
    """A column's text or, given the decimal mark that typed cells were written with, their numbers."""
    texts = column.text()
    numbers = numerals.plain_numbers(texts, decimal) if decimal else None
    if numbers is None:
        return to_series(texts)
    whole = np.isnan(numbers) | ((numbers == np.floor(numbers)) & (np.abs(numbers) < 2**53))
    return pd.Series(numbers, dtype="Int64" if whole.all() else np.float64)


def _labeller(unit: str, places: NDArray[np.int64]) -> Callable[[int], str]:
    return lambda position: f"{unit} {places[position]}"


def _true(flags: pa.Array) -> NDArray[np.bool_]:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def _blank_to_null(column: pa.Array) -> pa.Array:
    trimmed = pc.utf8_trim(column, " \t\n\u00a0\ufeff\x1a\x00")
    blank = pc.equal(pc.binary_length(trimmed), 0)
    return pc.if_else(blank, None, trimmed) if pc.any(blank).as_py() else trimmed


def _remarks(columns: Sequence[pa.Array], filled: NDArray[np.int32]) -> list[int]:
    """Rows such as 'Source: survey', whose only cell is the first, and is neither a number nor a level."""
    if not (filled == 1).any():
        return []
    first = next(column for column in columns if column.null_count < len(column))
    rows = np.flatnonzero((filled == 1) & _true(first.is_valid()))
    texts = first.take(rows)
    levels = _true(pc.is_in(texts, first.filter(filled > 1)))
    numeric = functools.reduce(np.logical_or, (numerals.matches(texts, p) for p in numerals.WRITTEN_WITH.values()))
    wordy = numerals.matches(texts, r"^#|:|\S\s+\S|^[-=_*`]{3}")
    return rows[wordy & ~levels & ~numeric].tolist()
