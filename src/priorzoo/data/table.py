"""A table whose columns are cleaned when they are first used."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from priorzoo.data import limits
from priorzoo.data.columns import Cleaner, Dialect
from priorzoo.data.levels import Factor, Values, tidy, to_pandas
from priorzoo.errors import InputError, unknown

if TYPE_CHECKING:
    from priorzoo.data.columns import Cells


class Table:
    """Named columns of equal length, from `read_table`. A fault in a column is raised when it is used."""

    def __init__(
        self,
        names: Sequence[str],
        length: int,
        cells: Callable[[int], Cells],
        row_label: Callable[[int], str],
        dialect: Dialect,
        notes: Sequence[str] = (),
        index: pd.Index | None = None,
    ) -> None:
        check_size(length, len(names))
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            self._positions.setdefault(name, []).append(position)
        self.columns = tuple(self._positions)
        self.notes = tuple(notes)
        """What was assumed or left out in reading the file."""
        self.index = index
        """The row labels of a pandas frame. Other sources have none."""
        self._length, self._cells, self._row_label, self._dialect = length, cells, row_label, dialect
        self._cleaned: dict[tuple[str, bool], tuple[Values, list[str]]] = {}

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

    def row_label(self, position: int) -> str:
        """How the user finds the row at this position: 'line 14' of a file, 'row 12' of a frame."""
        return self._row_label(int(position))

    def preview(self, n: int = 10) -> pd.DataFrame:
        """The first rows for display. A column that cannot be cleaned is shown as it was written."""
        shown = {}
        for name, (position, *_) in self._positions.items():
            cells = self._cells(position)
            head = cells[np.arange(min(n, len(self)))] if isinstance(cells, Factor) else cells[:n]
            try:
                shown[name] = to_pandas(Cleaner(name, self._dialect, self.row_label).values(head))
            except InputError:
                shown[name] = np.asarray(head, dtype=object)
        return pd.DataFrame(shown)

    def with_zeros(self, name: str) -> Table:
        """This table and one more column, of zeros."""
        names = [""] * sum(map(len, self._positions.values()))
        for column, positions in self._positions.items():
            for position in positions:
                names[position] = column

        def cells(position: int) -> Cells:
            return self._cells(position) if position < len(names) else np.zeros(len(self))

        return Table([*names, name], len(self), cells, self._row_label, self._dialect, self.notes, self.index)

    def find(self, name: str) -> str | None:
        """The column that `name` means: itself, or the only one that differs just in case or spaces."""
        if name in self._positions:
            return name
        key = tidy(str(name)).casefold()
        alike = [column for column in self.columns if tidy(column).casefold() == key]
        return alike[0] if len(alike) == 1 else None

    def resolve(self, name: str) -> str:
        """As `find`, but a misspelt name is an error."""
        found = self.find(name)
        if found is None:
            error = unknown("column", name, self.columns)
            if self._dialect.encoding_guessed and not "".join(self.columns).isascii():
                raise InputError(f"{error} If the accents look wrong, name the encoding with --encoding.")
            raise error
        return found

    def cleaned(self, name: str, *, as_labels: bool = False) -> tuple[Values, list[str]]:
        """A column's values, which must not be changed in place, and the notes on cleaning them."""
        name = self.resolve(name)
        if (name, as_labels) not in self._cleaned:
            cleaner, cells = Cleaner(name, self._dialect, self._row_label), self._raw(name)
            values = cleaner.labels(cells) if as_labels else cleaner.values(cells)
            self._cleaned[name, as_labels] = values, cleaner.notes
        return self._cleaned[name, as_labels]

    def spellings(self, name: str) -> Factor:
        """A column's cells as they were written, to be matched against levels that are already known."""
        return Cleaner(name, self._dialect, self._row_label).spellings(self._raw(self.resolve(name)))

    def count_distinct(self, name: str) -> int:
        """How many different cells a column has, before any cleaning."""
        cells = self._raw(self.resolve(name))
        if isinstance(cells, Factor):
            return len(cells.levels)
        return len(pd.unique(cells) if isinstance(cells, np.ndarray) else cells.unique())

    def _raw(self, name: str) -> Cells:
        first, *others = self._positions[name]
        if others:
            raise InputError(f"Columns {first + 1} and {others[0] + 1} are both named '{name}'. Rename one.")
        return self._cells(first)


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
            "Keep only the columns that the model uses, or count equal rows and pass --trials."
        )
