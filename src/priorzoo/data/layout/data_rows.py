"""Gather the rows below a header into columns, leaving out those that are not observations."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from priorzoo.data import numerals
from priorzoo.data.cleaning import Dialect
from priorzoo.data.layout import neighbours, totals
from priorzoo.data.layout.header import Header, has_table
from priorzoo.data.layout.text_column import TextColumn
from priorzoo.data.levels import tidy
from priorzoo.data.raw_column import RawColumn, to_series
from priorzoo.data.table import Table, check_size
from priorzoo.errors import InputError, listing


class TableBuilder:
    """Takes a file's rows a batch at a time.

    `unit` is what the file calls one: a line or a row. A row's place is its number in the file, as messages give it.
    """

    def __init__(self, name: str, names: Sequence[str], unit: str, decimal: str | None) -> None:
        check_size(0, len(names))
        self.name, self.names, self.unit, self.decimal = name, names, unit, decimal
        self.notes: list[str] = []
        self.total_rows: list[int] = []
        """The numbers of the total rows that were left out."""
        self.short_rows: list[int] = []
        """The numbers of the rows that were padded to the header's width."""
        self.row_errors: dict[int, InputError] = {}
        """Errors by row number, to be raised unless the row turns out to lie outside the table."""
        self._columns = [TextColumn() for _ in names]
        self._places: list[NDArray[np.int64]] = []
        self._header_repeats: list[int] = []
        self._remark_rows: list[int] = []
        self._footnote_rows: list[int] = []
        self._is_wide = False
        self._block_starts: list[NDArray[np.int64]] = []
        self._in_gap = False

    def skip_header(self, header: Header, rows: Sequence[Sequence[str]], places: Sequence[int]) -> None:
        """Say what was left out above the column names and just below them. `rows` are the file's first."""
        filled = [i for i in range(header.last + 1) if "".join(rows[i]).strip()]
        above = "above the column names"
        if has_table(rows[: header.first]):
            above += ", where the layout suggests another table. To read that one, give it a file of its own"
        self.note(above, [places[i] for i in filled if i < header.first])
        self.note(header.extra, [places[i] for i in filled if i > header.first])

    @property
    def has_too_many_errors(self) -> bool:
        """Whether there are more faulty rows than notes could explain, so that reading on is useless."""
        return len(self.row_errors) > neighbours.NOTE_ROWS

    def add_rows(self, rows: Sequence[Sequence[str]], places: Sequence[int]) -> None:
        """Add rows of the header's width."""
        if rows:
            self.add([pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)], np.array(places))

    def add(self, columns: Sequence[pa.Array], places: NDArray[np.int64]) -> None:
        """Add a batch of text columns, whose rows have the numbers `places` in the file."""
        check_size(sum(map(len, self._places)) + len(places), len(columns))
        columns = [_blank_to_null(column) for column in columns]
        filled = sum(column.is_valid().to_numpy(zero_copy_only=False).astype(np.int32) for column in columns)
        keep = np.asarray(filled > 0)
        is_gap = ~keep
        for row in self._repeated_headers(columns):
            keep[row] = False
            self._header_repeats.append(int(places[row]))
        self._is_wide |= bool(np.any(filled > 1))
        if self._is_wide:
            for row in _remark_rows(columns, np.asarray(filled)):
                keep[row], is_gap[row] = False, True
                self._remark_rows.append(int(places[row]))
        self._block_starts.append(places[~is_gap & np.append(self._in_gap, is_gap[:-1])])
        self._in_gap = bool(is_gap[-1])
        self._places.append(places[keep])
        for gathered, column in zip(self._columns, columns, strict=True):
            gathered.append(column if keep.all() else column.filter(keep))

    def table(self, dialect: Dialect, typed: Collection[int] = ()) -> Table:
        """The table of all the rows added. The columns at `typed` were not text in the file."""
        places = np.concatenate([np.empty(0, dtype=np.int64), *self._places])
        if not len(places):
            if self.row_errors:
                raise next(iter(self.row_errors.values()))
            raise InputError(f"{self.name} has column names but no data. Put one observation a row below them.")
        starts = np.concatenate(self._block_starts)
        places = self._without_notes(places, starts)
        for place, error in self.row_errors.items():
            if self.has_too_many_errors or place not in self._footnote_rows:
                raise error
        places = self._remove(self._totals_labelled_in_margin(), places, self.total_rows)
        if len(places):
            places = self._remove(totals.find_total_rows(self._columns, self.decimal or "."), places, self.total_rows)
        if not len(places):
            raise InputError(f"{self.name} has totals but no data. Put one observation a row below the column names.")
        self.note("a repeat of the column names", self._header_repeats)
        self.note("a remark and no data", self._remark_rows)
        self.note("totals or averages of other rows", sorted(self.total_rows))
        self._note_shape(places, starts)

        columns = []
        for position, (name, texts) in enumerate(zip(self.names, self._columns, strict=True)):
            if name or texts.filled:
                numbers = functools.partial(texts.numbers, self.decimal)
                written = functools.partial(_written_series, texts, self.decimal if position in typed else None)
                title = name or f"column {position + 1}"
                columns.append(RawColumn(title, texts.text, written, unnamed=not name, numbers=numbers))
        if len(places) > 100_000:
            pa.default_memory_pool().release_unused()
        unit = self.unit  # The table must not keep this builder alive.
        return Table(columns, len(places), lambda position: f"{unit} {places[position]}", dialect, self.notes)

    def note(self, what: str, places: Sequence[int]) -> None:
        """Say that the rows at `places` were left out."""
        if places:
            plural = "s" if len(places) > 1 else ""
            self.notes.append(f"Skipped {self.unit}{plural} {listing(places)}: {what}.")

    def _without_notes(self, places: NDArray[np.int64], starts: NDArray[np.int64]) -> NDArray[np.int64]:
        """Refuse a second table, and leave out the notes below the first."""
        layout = neighbours.Layout(self._columns, np.flatnonzero(np.isin(places, starts)).tolist())
        if (row := layout.second_table_start()) is not None:
            raise InputError(
                f"{self.name} has a layout of several tables: other column names start on {self.unit} {places[row]}. "
                "Keep one table, with nothing below it, and give each of the others a file or sheet of its own."
            )
        first = layout.notes()
        row = layout.ambiguous_notes_start()
        if row is not None and (first is None or row < first):
            raise InputError(
                f"{self.name} has notes or a summary below its table, from {self.unit} {places[row]}, in a layout "
                "that could pass for data. Delete them or, if they are data, the blank row above them."
            )
        if first is None:
            return places
        places = self._remove(range(first, len(places)), places, self._footnote_rows)
        self.note("by their layout, notes below the table", self._footnote_rows)
        return places

    def _totals_labelled_in_margin(self) -> list[int]:
        """Rows whose label, such as 'Grand total', is all that a column past the last name holds."""
        rows = []
        for name, column in zip(reversed(self.names), reversed(self._columns), strict=True):
            if name:
                break
            if column.filled == 1:
                texts = column.text()
                row = int(_to_mask(texts.is_valid()).argmax())
                if totals.is_total_label(texts[row].as_py()):
                    rows.append(row)
        return sorted(set(rows))

    def _remove(self, rows: Sequence[int], places: NDArray[np.int64], record: list[int]) -> NDArray[np.int64]:
        """Take rows out of every column, add their numbers to `record`, and return the numbers left."""
        if not rows:
            return places
        positions = np.array(rows)
        for column in self._columns:
            column.remove(positions)
        record += places[positions].tolist()
        return np.delete(places, positions)

    def _note_shape(self, places: NDArray[np.int64], starts: NDArray[np.int64]) -> None:
        """Add notes on short rows, and on tables below or beside one another that were read as one."""
        if short := places[np.isin(places, self.short_rows)].tolist():
            self.notes.append(
                f"Too few cells on line {listing(short)}: the last columns were read as empty. "
                "If a cell in the middle was left out, the rest are in the wrong columns."
            )
        if len(stacked := np.intersect1d(starts, self._header_repeats)):
            self.notes.append(
                f"The layout is of several tables with the same columns (the second starts on {self.unit} "
                f"{stacked[0]}), which were read as one. If they differ in kind, add a column that says how."
            )
        if (gap := neighbours.gap_between_tables(self.names, self._columns)) is not None:
            self.notes.append(
                f"The layout suggests several tables side by side, parted by the empty column {gap + 1}. They were "
                "read as one, row by row. If their rows do not belong together, give each a file or sheet of its own."
            )

    def _repeated_headers(self, columns: Sequence[pa.Array]) -> list[int]:
        """The positions in a batch of the rows that repeat the column names."""
        named = [(name, column) for name, column in zip(self.names, columns, strict=True) if name]
        if not named:
            return []
        name, column = named[-1]
        rows = np.flatnonzero(_to_mask(pc.match_substring(column, name.split()[0], ignore_case=True)))
        for name, column in named:
            if not len(rows):
                break
            rows = rows[[tidy(text or "").lower() == name.lower() for text in column.take(rows).to_pylist()]]
        return rows.tolist()


def _written_series(column: TextColumn, decimal: str | None) -> pd.Series:
    """A column's text or, given the decimal mark that typed cells were written with, their numbers."""
    texts = column.text()
    numbers = numerals.plain_numbers(texts, decimal) if decimal else None
    if numbers is None:
        return to_series(texts)
    whole = np.isnan(numbers) | ((numbers == np.floor(numbers)) & (np.abs(numbers) < numerals.EXACT_INTEGERS))
    return pd.Series(numbers, dtype="Int64" if whole.all() else np.float64)


def _to_mask(flags: pa.Array) -> NDArray[np.bool_]:
    """Arrow's flags as NumPy's, with nulls false."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def _blank_to_null(column: pa.Array) -> pa.Array:
    trimmed = pc.utf8_trim(column, " \t\n\u00a0\ufeff\x1a\x00")
    blank = pc.equal(pc.binary_length(trimmed), 0)
    return pc.if_else(blank, None, trimmed) if pc.any(blank).as_py() else trimmed


def _remark_rows(columns: Sequence[pa.Array], filled: NDArray[np.int32]) -> list[int]:
    """Rows such as 'Source: survey', whose only cell is the first, and is neither a number nor a level."""
    if not (filled == 1).any():
        return []
    first = next(column for column in columns if column.null_count < len(column))
    rows = np.flatnonzero((filled == 1) & _to_mask(first.is_valid()))
    texts = first.take(rows)
    levels = _to_mask(pc.is_in(texts, first.filter(filled > 1)))
    numeric = numerals.matches(texts, numerals.ANY_NUMBER)
    wordy = numerals.matches(texts, r"^#|:|\S\s+\S|^[-=_*`]{3}")
    return rows[wordy & ~levels & ~numeric].tolist()
