"""Tables from pandas and polars frames, and dictionaries of columns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from priorzoo.data.cleaning import Dialect
from priorzoo.data.raw_column import RawColumn, is_column
from priorzoo.data.table import Table, check_size
from priorzoo.errors import InputError


def from_pandas(frame: pd.DataFrame, decimal: str | None) -> Table:
    """A table whose messages name rows by the frame's index."""
    check_size(*frame.shape)
    columns = [RawColumn.of(str(name), series, decimal) for name, series in frame.items()]
    return _indexed_table(columns, frame.index, decimal)


def from_mapping(given: Mapping[Any, Any], decimal: str | None) -> Table:
    """A table from sequences of equal length. Series are aligned, and a single value stands for every row."""
    aligned = _align_series({name: values for name, values in given.items() if isinstance(values, pd.Series | Mapping)})
    named_values = {**given, **aligned}
    lengths = {}
    for name, values in named_values.items():
        if is_column(values):
            lengths[name] = len(values)
        elif pd.api.types.is_list_like(values):
            raise InputError(f"Column '{name}' is a {type(values).__name__}. Give it as a list, with one value a row.")
    length = max(lengths.values(), default=1 if named_values else 0)
    for name, count in lengths.items():
        if count != length:
            raise InputError(
                f"Column '{name}' has {count:,} values, but another has {length:,}. Give every column one value a row."
            )
    columns = [
        RawColumn.of(str(name), values if name in lengths else [values] * length, decimal)
        for name, values in named_values.items()
    ]
    if aligned:
        return _indexed_table(columns, next(iter(aligned.values())).index, decimal)
    return Table(columns, length, "row {}".format, Dialect(decimal))


def from_polars(frame: Any, decimal: str | None) -> Table:
    """A table from a polars frame, eager or lazy."""
    if hasattr(frame, "collect"):
        frame = frame.collect()
    columns = [RawColumn.of(series.name, series, decimal) for series in frame.get_columns()]
    return Table(columns, frame.height, "row {}".format, Dialect(decimal))


def _align_series(labelled: Mapping[Any, Any]) -> dict[Any, pd.Series]:
    """Columns that label their rows, on the one index that `pd.DataFrame` gives them."""
    series = [values if isinstance(values, pd.Series) else pd.Series(dict(values)) for values in labelled.values()]
    if not all(other.index.equals(series[0].index) for other in series[1:]):
        try:
            frame = pd.DataFrame(dict(enumerate(labelled.values())))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The columns have different indexes, which cannot be aligned ({error}). Give them one index "
                "with no label twice, or pass each as .to_numpy() to pair the rows by position."
            ) from None
        series = [values for _, values in frame.items()]
    return dict(zip(labelled, series, strict=True))


def _indexed_table(columns: list[RawColumn], index: pd.Index, decimal: str | None) -> Table:
    """A table whose messages name rows by their labels in `index`."""

    def row_label(position: int) -> str:
        label = f"row {index[position : position + 1].tolist()[0]}"  # A list holds Python's own values.
        return label if index.is_unique else f"{label} (position {position})"

    return Table(columns, len(index), row_label, Dialect(decimal), index=index)
