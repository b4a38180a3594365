"""A table whose columns are cleaned when they are first used."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.data import limits, numerals
from priorzoo.data.cleaning import Cells, Cleaner, Dialect
from priorzoo.data.levels import Factor, Values, column_key, has_own_spelling, to_pandas
from priorzoo.data.numeric_labels import first_equal_numbers
from priorzoo.data.raw_column import RawColumn, is_column, is_polars
from priorzoo.data.row_names import holds_row_names
from priorzoo.errors import InputError, unknown
from priorzoo.messages import option

_MAYBE_SPELT = r"^\W*0[0-9]|[.,][0-9]*[1-9]0+\W*$|[0-9][eE]|[0-9]{16}"
"""It spares most columns of numbers a second cleaning."""


class Table:
    """Named columns of equal length, from `read_table`. A fault in a column is raised when it is used."""

    def __init__(
        self,
        columns: Sequence[RawColumn],
        length: int,
        row_label: Callable[[int], str],
        dialect: Dialect,
        notes: Sequence[str] = (),
        index: pd.Index | None = None,
        stacked_by: str | None = None,
    ) -> None:
        check_size(length, len(columns))
        self._positions: dict[str, list[int]] = {}
        for position, column in enumerate(columns):
            self._positions.setdefault(column.name, []).append(position)
        self.columns = tuple(self._positions)
        self.notes = tuple(Alert("file", note) for note in notes)
        """What was assumed or left out in reading the file."""
        self.index = index
        """The row labels of a pandas frame, or of a dictionary of Series. Other sources have none."""
        self.stacked_by = stacked_by
        """In a stack of several tables, the added column that says which one a row is from."""
        self.raw_columns = columns
        """Every column as its source gave it, those that share a name included."""
        self.dialect = dialect
        """How the table's text was written."""
        self._length, self._row_label = length, row_label
        self._cleaned: dict[tuple[str, bool, bool], tuple[Values, list[Alert]]] = {}
        self._previews: dict[int, pd.DataFrame] = {}

    def __len__(self) -> int:
        return self._length

    def __contains__(self, name: str) -> bool:
        return self.find(name) is not None

    def __repr__(self) -> str:
        return f"<Table of {len(self):,} rows and {len(self.columns):,} columns>"

    def column(self, name: str) -> pd.Series:
        """A column as float64 with NaN, or as a categorical with its spellings merged."""
        return pd.Series(to_pandas(self.cleaned(name)[0]), name=name, copy=True)

    def labels(self, name: str) -> pd.Series:
        """A column of identifiers, such as clusters or strata, as a categorical."""
        return pd.Series(to_pandas(self.cleaned(name, as_labels=True)[0]), name=name, copy=True)

    def cells(self, name: str) -> Cells:
        """A column before any cleaning: numbers, a declared factor, or text."""
        return self._raw_column(self.resolve(name)).cells()

    def written(self, name: str) -> pd.Series:
        """A column as the user has it. A text file's cells are all text."""
        return self._raw_column(self.resolve(name)).written()

    def row_label(self, position: int) -> str:
        """How the user finds the row at this position: 'line 14' of a file, 'row 12' of a frame."""
        return self._row_label(int(position))

    @functools.cached_property
    def counters(self) -> tuple[str, ...]:
        """The columns that are only row numbers or row names, as R and pandas write them."""
        return tuple(
            column.name for position, column in enumerate(self.raw_columns) if holds_row_names(column, position)
        )

    def preview(self, n: int = 10) -> pd.DataFrame:
        """The first rows for display. A column that cannot be cleaned is shown as it was written."""
        if n not in self._previews:
            firsts = [self.raw_columns[positions[0]] for positions in self._positions.values()]
            self._previews[n] = pd.DataFrame({column.name: self._preview_column(column, n) for column in firsts})
        return self._previews[n].copy()

    def as_written(self) -> pd.DataFrame:
        """Every column as the user has it, on a RangeIndex. A text file's cells are all text."""
        written = {position: column.written() for position, column in enumerate(self.raw_columns)}
        frame = pd.DataFrame(written, index=pd.RangeIndex(len(self)), copy=False)
        frame.columns = pd.Index([column.name for column in self.raw_columns])
        return frame

    def with_column(self, name: str, values: Any) -> Table:
        """This table and one more column, under a new name. A pandas Series is aligned on the index."""
        if name in self._positions:
            raise InputError(f"The table already has a column '{name}'. Rename one of the two.")
        if not is_column(values) or getattr(values, "ndim", 1) != 1 or is_polars(values, "Frame"):
            raise InputError(
                f"'{name}' must be a column's name, or a Series, array or list with one value a row, "
                f"and not this {type(values).__name__}."
            )
        if isinstance(values, pd.Series):
            values = self._aligned(name, values)
        if len(values) != len(self):
            raise InputError(
                f"'{name}' has {len(values):,} values, but the table has {len(self):,} rows. Give it one value a row."
            )
        columns = [*self.raw_columns, RawColumn.of(name, values, self.dialect.decimal)]
        return Table(columns, len(self), self._row_label, self.dialect, self.notes, self.index, self.stacked_by)

    def with_values(self, name: str, values: Any) -> Table:
        """This table with these values, a row each and in its order, in place of any column of this name."""
        columns = [column for column in self.raw_columns if column.name != name]
        columns.append(RawColumn.of(name, values, self.dialect.decimal))
        table = Table(columns, len(self), self._row_label, self.dialect, self.notes, self.index, self.stacked_by)
        table._cleaned = {key: found for key, found in self._cleaned.items() if key[0] != name}
        return table

    def with_zeros(self, name: str) -> Table:
        """This table and one more column, of zeros."""
        return self.with_column(name, np.zeros(len(self)))

    def find(self, name: str) -> str | None:
        """The column that `name` means: itself, or the only one that differs just in case or spaces."""
        if isinstance(name, str) and name in self._positions:
            return name
        key = column_key(str(name))
        alike = [column for column in self.columns if column_key(column) == key]
        return alike[0] if len(alike) == 1 else None

    def resolve(self, name: str) -> str:
        """As `find`, but a misspelt name is an error."""
        found = self.find(name)
        if found is None:
            error = unknown("column", name, self.columns)
            if self.dialect.encoding_guessed and not "".join(self.columns).isascii():
                raise InputError(f"{error} If the accents look wrong, name the encoding with {option('encoding')}.")
            layout = [note.marked for note in self.notes if "layout" in note]
            raise InputError(" ".join([str(error), *layout]))
        return found

    def cleaned(self, name: str, *, as_labels: bool = False, whole: bool = False) -> tuple[Values, list[Alert]]:
        """A column's values, which must not be changed in place, and the notes on cleaning them.

        `whole` says that the column holds trials, counts or frequencies, which settles what 5,000 means.
        """
        name = self.resolve(name)
        key = name, as_labels, whole
        if key not in self._cleaned:
            column = self._raw_column(name)
            cleaner = Cleaner(name, column.dialect or self.dialect, self._row_label, whole)
            values = cleaner.labels(column.cells()) if as_labels else cleaner.values(column.cells_or_numbers())
            self._cleaned[key] = values, [Alert("file", note) for note in (*column.notes, *cleaner.notes)]
        return self._cleaned[key]

    def spellings(self, name: str) -> Factor:
        """A column's cells as they were written, to be matched against levels that are already known."""
        return Cleaner(name, self.dialect, self._row_label).spellings(self.cells(name))

    def own_spellings(self, name: str) -> list[str]:
        """A column's labels such as 2.10, 007 or 1E2, which reading it as numbers would respell."""
        cells = self.cells(name)
        if isinstance(cells, np.ndarray | Factor) or not numerals.matches(cells.unique(), _MAYBE_SPELT).any():
            return []
        labels = cast(Factor, self.cleaned(name, as_labels=True)[0])
        return list(filter(has_own_spelling, labels.levels))

    def merged_as_numbers(self, name: str) -> tuple[str, str] | None:
        """Two of a column's labels that reading it as numbers would make one, such as 2.1 and 2.10."""
        if not self.own_spellings(name):
            return None
        return first_equal_numbers(cast(Factor, self.cleaned(name, as_labels=True)[0]).levels)

    def count_distinct(self, name: str) -> int:
        """How many different cells a column has, before any cleaning."""
        cells = self.cells(name)
        if isinstance(cells, Factor):
            return len(cells.levels)
        return len(pd.unique(cells) if isinstance(cells, np.ndarray) else cells.unique())

    def _raw_column(self, name: str) -> RawColumn:
        """The raw column of this name. Two of one name are an error."""
        first, *others = self._positions[name]
        if others:
            raise InputError(f"Columns {first + 1} and {others[0] + 1} are both named '{name}'. Rename one.")
        return self.raw_columns[first]

    def _preview_column(self, column: RawColumn, n: int) -> Any:
        """A column's first `n` values, cleaned if they can be."""
        try:
            cells = column.cells_or_numbers()
            head = cells[np.arange(min(n, len(self)))] if isinstance(cells, Factor) else cells[:n]
            values = Cleaner(column.name, column.dialect or self.dialect, self.row_label).values(head)
        except InputError:
            return column.written().iloc[:n].astype(str).to_numpy(dtype=object)
        return to_pandas(values).copy()  # A view would keep the whole column in memory.

    def _aligned(self, name: str, values: pd.Series) -> pd.Series:
        """A Series in the order of the table's rows, matched by index."""
        by_position = f"pass '{name}' as .to_numpy() if it is in the order of the table's rows"
        if self.index is None:
            if not values.index.is_monotonic_increasing and values.index.dtype.kind in "iu":
                raise InputError(
                    f"The index of '{name}' is out of order, and the table has none to align it on. "
                    f"Pass the data as a pandas frame, or {by_position}."
                )
            return values
        if values.index.equals(self.index):
            return values
        if not (values.index.is_unique and self.index.is_unique):
            raise InputError(
                f"'{name}' cannot be aligned on the table's rows, since their indexes differ and repeat labels. "
                f"Make it a column of the frame, or {by_position}."
            )
        comparable = values.index.nlevels == self.index.nlevels
        found = values.index.get_indexer(self.index) if comparable else np.full(len(self), -1)
        if (found < 0).any():
            raise InputError(
                f"'{name}' has no value for {self.row_label(int(found.argmin()))} of the table, since their "
                f"indexes differ. Make it a column of the frame, or {by_position}."
            )
        return values.iloc[found]


def check_size(rows: int, columns: int) -> None:
    """Refuse a table past the limits."""
    if columns > limits.TABLE_COLUMNS:
        raise InputError(
            f"The table has {columns:,} columns, and the limit is {limits.TABLE_COLUMNS:,}. "
            "Keep only the columns that the model uses."
        )
    if rows * columns > limits.TABLE_CELLS:
        raise InputError(
            f"The table has more than {limits.TABLE_CELLS:,} cells, which is the limit. "
            f"Keep only the columns that the model uses, or count equal rows and pass {option('trials')}."
        )
