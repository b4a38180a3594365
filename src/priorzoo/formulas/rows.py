"""Some of a table's rows, and the faults that concern only some of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from priorzoo.arrays import Array
from priorzoo.data.levels import Factor, Values, number_label
from priorzoo.errors import InputError

Mask = NDArray[np.bool_]


class RowError(InputError):
    """A fault of the rows marked in `faulty`, so that a prediction can go on without them."""

    def __init__(self, cause: str, remedy: str, faulty: Mask) -> None:
        super().__init__(f"{cause} {remedy}")
        self.cause = cause
        self.remedy = remedy
        self.faulty = faulty

    def __reduce__(self) -> tuple[object, ...]:
        return RowError, (self.cause, self.remedy, self.faulty)


@dataclass(frozen=True)
class Rows:
    """Cleaned columns on the rows of a table that are still in use."""

    columns: Mapping[str, Values]
    positions: NDArray[np.int64]
    """Each row's position in the table."""
    table_label: Callable[[int], str]
    copies: Array | None = None
    """How many equal rows each stands for, where there is a frequency."""

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def total(self) -> int:
        """The number of rows once they are written out."""
        return len(self) if self.copies is None else int(self.copies.sum())

    def label(self, row: int) -> str:
        """How the user finds a row."""
        return self.table_label(int(self.positions[row]))

    def cell(self, name: str, row: int) -> str:
        """One cell, for a message."""
        values = self.columns[name]
        return values.levels[values.codes[row]] if isinstance(values, Factor) else number_label(values[row])

    def without(self, dropped: Mask) -> Rows:
        """The other rows. Factors keep all their levels."""
        if not dropped.any():
            return self
        kept = np.flatnonzero(~dropped)
        columns = {name: values[kept] for name, values in self.columns.items()}
        return Rows(columns, self.positions[kept], self.table_label, None if self.copies is None else self.copies[kept])

    def pruned(self) -> Rows:
        """Without the levels that no row has."""
        return replace(self, columns={n: v.pruned() if isinstance(v, Factor) else v for n, v in self.columns.items()})
