"""A column as its source gave it, before it is cleaned."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from priorzoo.arrays import Array
from priorzoo.data.cells import to_cells, to_series

if TYPE_CHECKING:
    from priorzoo.data.columns import Cells, Dialect


@dataclass(frozen=True)
class Column:
    """A column that costs nothing until it is asked for: as cells to clean, or as the user has it."""

    name: str
    cells: Callable[[], Cells]
    written: Callable[[], pd.Series]
    unnamed: bool = False
    """Whether the header was empty, and the name is the reader's."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading it, to be said if it is used."""
    dialect: Dialect | None = None
    """How its text was written, where that is not the table's way."""
    numbers: Callable[[], Array | None] | None = None
    """A short way to its values, which gives None unless its text is all bare numbers. It is no way to labels."""

    def quick_cells(self) -> Cells:
        """The cells, as numbers where that is the short way."""
        numbers = None if self.numbers is None else self.numbers()
        return self.cells() if numbers is None else numbers

    @classmethod
    def of(cls, name: str, values: Any, decimal: str | None, *, declared: bool = False) -> Column:
        """The column of a Series, an array or a list."""
        return cls(name, lambda: to_cells(name, values, decimal, declared=declared), lambda: to_series(values))
