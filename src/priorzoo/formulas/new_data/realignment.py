"""Figures for new rows, put back on the rows of the list that they came from."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.data.read import read_table
from priorzoo.errors import unknown
from priorzoo.formulas.design import Design
from priorzoo.formulas.new_data.encoding import NewRows, encode_rows

_INCOMPLETE = ("refuse", "blank")
Figures = tuple[pd.DataFrame, list[Alert]]
"""A row for each complete row, and warnings."""


def listed(
    design: Design, data: Any, keep: bool, incomplete: str, figures: Callable[[NewRows | None], Figures]
) -> pd.DataFrame:
    """The `figures` of the rows of `data`, or of the fitted rows, which it is told by None.

    `attrs["warnings"]` holds what the reader should know.
    """
    skip = skips_incomplete(incomplete)
    if data is None:
        table, notes = figures(None)
        table = table.set_axis(design.row_index)
        if keep:
            table = beside(design.frame, table)
    else:
        source = read_table(data)
        rows = encode_rows(design, source, skip_incomplete=skip)
        table, notes = figures(rows)
        table, notes = _on_every_row(table, rows), [*rows.notes, *notes]
        if keep:
            table = beside(source.as_written(), table)
    table.attrs["warnings"] = notes
    return table


def skips_incomplete(choice: str) -> bool:
    """Whether rows that cannot be predicted are to be left blank, and not refused."""
    if choice not in _INCOMPLETE:
        raise unknown("choice for incomplete rows:", choice, _INCOMPLETE)
    return choice == "blank"


def _on_every_row(figures: pd.DataFrame, rows: NewRows) -> pd.DataFrame:
    """The figures of the complete rows, with blanks for the others, under the list's own index."""
    values = np.full((len(rows.complete), figures.shape[1]), np.nan)
    values[rows.complete] = figures
    return pd.DataFrame(values, rows.index, figures.columns)


def beside(own: pd.DataFrame | None, figures: pd.DataFrame) -> pd.DataFrame:
    """The list's own columns, then the figures. A column of the list gives way where both have its name."""
    if own is None:
        return figures
    own = own.rename(columns=lambda name: f"{name} (input)" if name in figures else name)
    return pd.concat([own.reset_index(drop=True), figures.reset_index(drop=True)], axis=1).set_axis(figures.index)
