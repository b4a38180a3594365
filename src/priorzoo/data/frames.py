"""Tables from pandas and polars frames, dictionaries of columns and Parquet files."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import pandas as pd

from priorzoo.data.columns import Dialect
from priorzoo.data.levels import Factor, number_label, tidy
from priorzoo.data.table import Table, check_size
from priorzoo.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

    from priorzoo.data.columns import Cells

_EXACT_INTEGERS = 2**53


def from_pandas(frame: pd.DataFrame, decimal: str | None) -> Table:
    """A table whose messages name rows by the frame's index."""
    names = frame.columns.tolist()
    unique = frame.columns.is_unique

    def cells(position: int) -> Cells:
        return _cells(frame[names[position]] if unique else frame.iloc[:, position], decimal)

    def row_label(position: int) -> str:
        label = f"row {frame.index[position]}"
        return label if frame.index.is_unique else f"{label} (position {position})"

    return Table([str(name) for name in names], len(frame), cells, row_label, Dialect(decimal), index=frame.index)


def from_mapping(columns: Mapping[Any, Any], decimal: str | None) -> Table:
    """A table from sequences of equal length. A single value stands for every row."""
    lengths = {name: len(values) for name, values in columns.items() if pd.api.types.is_list_like(values)}
    length = max(lengths.values(), default=1 if columns else 0)
    for name, count in lengths.items():
        if count != length:
            raise InputError(
                f"Column '{name}' has {count:,} values, but another has {length:,}. Give every column one value a row."
            )
    held = list(columns.items())

    def cells(position: int) -> Cells:
        name, values = held[position]
        if getattr(values, "ndim", 1) > 1:
            raise InputError(f"Column '{name}' has {values.ndim} dimensions. Give it one value a row.")
        if isinstance(values, np.ma.MaskedArray) or not isinstance(values, np.ndarray | pd.Series):
            values = pd.Series(values if name in lengths else [values] * length)
        return _cells(values, decimal)

    return Table([str(name) for name in columns], length, cells, "row {}".format, Dialect(decimal))


def from_polars(frame: Any, decimal: str | None) -> Table:
    """A table from a polars frame. Only an Enum declares an order of levels."""
    if hasattr(frame, "collect"):
        frame = frame.collect()

    def cells(position: int) -> Cells:
        series = frame.to_series(position)
        if series.dtype.base_type().__name__ == "Enum":
            levels = series.dtype.categories.to_list()
            return _cells(pd.Series(pd.Categorical(series.to_list(), levels)), decimal)
        return _arrow_cells(series.to_arrow(), decimal, declared=False)

    return Table(frame.columns, frame.height, cells, "row {}".format, Dialect(decimal))


def from_parquet(file: BinaryIO, name: str, decimal: str | None) -> Table:
    """A table from a Parquet file, with rows counted from 1."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        parquet = pq.ParquetFile(file)
        check_size(parquet.metadata.num_rows, len(parquet.schema_arrow))
        table = parquet.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Export it again.") from None
    table = table.select([i for i, n in enumerate(table.column_names) if not n.startswith("__index_level_")])
    declared = table.schema.pandas_metadata is not None

    def cells(position: int) -> Cells:
        return _arrow_cells(table.column(position).combine_chunks(), decimal, declared=declared)

    return Table(table.column_names, table.num_rows, cells, lambda i: f"row {i + 1}", Dialect(decimal))


def cell_text(value: object, decimal: str | None = None) -> str:
    """A typed cell as text that reads back as the same value."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating | Decimal):
        text = "" if value != value else number_label(float(value))
        # A fourth decimal shows that the first three are not thousands.
        text += "0" if text[-4:-3] == "." and "e" not in text else ""
        return text.replace(".", decimal or ".")
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def _cells(series: pd.Series | np.ndarray, decimal: str | None) -> Cells:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
        numbers = np.array(series if isinstance(series, np.ndarray) else series.to_numpy(), dtype=np.float64)
        if dtype.kind == "f" or np.abs(numbers).max(initial=0) < _EXACT_INTEGERS:
            return numbers
    import pyarrow as pa

    series = pd.Series(series, copy=False)
    if isinstance(dtype, pd.CategoricalDtype):
        names = [tidy(_level(level)) for level in dtype.categories]
        declared = Factor(series.array.codes.astype(np.int32), tuple(names))
        return declared.recoded(names, dict.fromkeys(filter(None, names))).pruned()
    if isinstance(dtype, pd.StringDtype):
        texts = pa.array(series)
        return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    if dtype.kind in "fiu":
        numbers = series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        if dtype.kind == "f" or not (np.abs(numbers) >= _EXACT_INTEGERS).any():
            return numbers
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, pa.ArrowException):
        codes, distinct = pd.factorize(series.astype(object).map(str))
    texts = pa.array([cell_text(value, decimal) for value in distinct], pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))


def _level(value: object) -> str:
    return number_label(float(value)) if isinstance(value, float | np.floating) else str(value)


def _arrow_cells(array: pa.Array, decimal: str | None, *, declared: bool) -> Cells:
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        if declared or array.type.ordered:
            return _cells(array.to_pandas(), decimal)
        array = array.dictionary_decode()
    if pa.types.is_string(array.type) or pa.types.is_large_string(array.type):
        return array
    return _cells(array.to_pandas(integer_object_nulls=True), decimal)
