"""Put the estimates for new rows back on the rows of the input that they came from."""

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
RowEstimates = tuple[pd.DataFrame, list[Alert]]
"""A row for each complete row, and warnings."""


def estimates_by_row(
    design: Design, data: Any, keep: bool, incomplete: str, estimates: Callable[[NewRows | None], RowEstimates]
) -> pd.DataFrame:
    """A table with the `estimates` of each row of `data` or, if that is None, of each fitted row.

    `estimates` is given the encoded rows, or None for the fitted ones. With `keep`, the input's own columns come first.
    `attrs["warnings"]` holds what the reader should know.
    """
    skip = skips_incomplete(incomplete)
    if data is None:
        table, notes = estimates(None)
        table = table.set_axis(design.row_index)
        if keep:
            table = with_input_columns(design.frame, table)
    else:
        source = read_table(data)
        rows = encode_rows(design, source, skip_incomplete=skip)
        table, notes = estimates(rows)
        table, notes = _with_blank_rows(table, rows), [*rows.notes, *notes]
        if keep:
            table = with_input_columns(source.as_written(), table)
    table.attrs["warnings"] = notes
    return table


def skips_incomplete(choice: str) -> bool:
    """Whether rows that cannot be predicted are to be left blank, and not refused."""
    if choice not in _INCOMPLETE:
        raise unknown("choice for incomplete rows:", choice, _INCOMPLETE)
    return choice == "blank"


def _with_blank_rows(estimates: pd.DataFrame, rows: NewRows) -> pd.DataFrame:
    """The estimates of the complete rows, with blanks for the others, under the input's own index."""
    values = np.full((len(rows.complete), estimates.shape[1]), np.nan)
    values[rows.complete] = estimates
    return pd.DataFrame(values, rows.index, estimates.columns)


def with_input_columns(own: pd.DataFrame | None, estimates: pd.DataFrame) -> pd.DataFrame:
    """The input's own columns, then the estimates. An input column is renamed where both have its name."""
    if own is None:
        return estimates
    own = own.rename(columns=lambda name: f"{name} (input)" if name in estimates else name)
    return pd.concat([own.reset_index(drop=True), estimates.reset_index(drop=True)], axis=1).set_axis(estimates.index)
