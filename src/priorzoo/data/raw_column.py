"""A column as its source gave it, and how one from pandas, polars, Arrow or NumPy becomes cells to clean."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from priorzoo.arrays import Array
from priorzoo.data.cleaning import Cells, Dialect
from priorzoo.data.levels import Factor, code_label, number_label, tidy
from priorzoo.data.numerals import EXACT_INTEGERS
from priorzoo.errors import InputError

_FRACTIONAL = (float, np.floating, Decimal)
_NESTED = (list, tuple, set, frozenset, dict, np.ndarray)


@dataclass(frozen=True)
class RawColumn:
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
    """A fast path to its values, which gives None unless its text is all bare numbers. It cannot give labels."""

    def cells_or_numbers(self) -> Cells:
        """The cells, as numbers where the fast path gives them."""
        numbers = None if self.numbers is None else self.numbers()
        return self.cells() if numbers is None else numbers

    @classmethod
    def of(cls, name: str, values: Any, decimal: str | None, *, declared: bool = False) -> RawColumn:
        """The column of a Series, an array or a list."""
        return cls(name, lambda: to_cells(name, values, decimal, declared=declared), lambda: to_series(values))


def is_polars(value: object, kind: str) -> bool:
    """Whether this is a polars 'Series' or 'Frame', without importing polars."""
    return any(cls.__module__.startswith("polars.") and cls.__name__.endswith(kind) for cls in type(value).__mro__)


def is_column(values: object) -> bool:
    """Whether these are values in an order, as a set's or a text's are not."""
    unordered = isinstance(values, set | frozenset | Mapping)
    return pd.api.types.is_list_like(values) and hasattr(values, "__len__") and not unordered


def cell_text(value: object, decimal: str | None = None) -> str:
    """A typed cell as text that reads back as the same value."""
    if isinstance(value, str):
        return value
    if type(value) is float and value.is_integer() and abs(value) < EXACT_INTEGERS:
        return str(int(value))  # The fast path for most of a sheet's cells.
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        return f"{value.to_integral_value():f}"  # Databases keep long identifiers as decimals.
    if isinstance(value, _FRACTIONAL):
        text = "" if value != value else number_label(float(value))
        # A fourth decimal shows that the first three are not thousands.
        text += "0" if text[-4:-3] == "." and "e" not in text else ""
        return text.replace(".", decimal or ".")
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, np.timedelta64):
        return cell_text(pd.Timedelta(value))
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def to_cells(name: str, values: Any, decimal: str | None, *, declared: bool = False) -> Cells:
    """A column as cells. `declared` says that the order of an Arrow dictionary is the user's own."""
    if getattr(values, "ndim", 1) > 1:
        raise InputError(f"Column '{name}' has {values.ndim} dimensions. Give it one value a row.")
    if _is_plain_numbers(values):
        numbers = np.array(values.values if isinstance(values, pd.Series) else values, dtype=np.float64)
        if values.dtype.kind == "f" or np.abs(numbers).max(initial=0) < EXACT_INTEGERS:
            return numbers
    try:
        if is_polars(values, "Series"):
            return _polars_cells(name, values, decimal)
        if isinstance(values, pa.Array | pa.ChunkedArray):
            return _arrow_cells(name, values, decimal, declared=declared)
        return _pandas_cells(name, _lossless_series(values), decimal)
    except InputError:
        raise
    except (pa.ArrowException, ArithmeticError, TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"Column '{name}' cannot be read as numbers or levels ({str(error)[:200]}). Convert it to numbers or text."
        ) from None


def to_series(values: Any) -> pd.Series:
    """A column in pandas, on a RangeIndex, in the type nearest to its own."""
    if isinstance(values, pd.Series):
        return values.reset_index(drop=True)
    if is_polars(values, "Series"):
        if _lacks_arrow_type(values):
            return pd.Series(values.to_list(), dtype=object)
        values = values.to_arrow()
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        return _lossless_series(values)
    if pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
        return pd.Series(pd.arrays.ArrowStringArray(values.cast(pa.large_string())))
    # NumPy has no integers with gaps, and floats would round long identifiers.
    if not (pa.types.is_integer(values.type) and values.null_count):
        try:
            return values.to_pandas().reset_index(drop=True)
        except (pa.ArrowException, ArithmeticError, ValueError):
            if pa.types.is_timestamp(values.type):
                values = values.cast(pa.timestamp(values.type.unit))  # An unknown time zone cannot be shown.
            elif pa.types.is_temporal(values.type):
                return to_series(values.cast(pa.large_string()))  # Nor can a year past 9999.
    return pd.Series(pd.arrays.ArrowExtensionArray(values))


def _is_plain_numbers(values: Any) -> bool:
    plain = isinstance(values, np.ndarray | pd.Series) and not isinstance(values, np.ma.MaskedArray)
    return plain and isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiu"


def _lossless_series(values: Any) -> pd.Series:
    """The values as a Series. It holds objects where a NumPy type would fail, or would round long integers."""
    if isinstance(values, pd.Series):
        return values
    if getattr(values, "ndim", 1) == 1:
        with contextlib.suppress(ArithmeticError, TypeError, ValueError, NotImplementedError):
            series = pd.Series(values if hasattr(values, "dtype") else list(values))
            may_be_rounded = isinstance(values, Sequence) and series.dtype.kind == "f"
            if not (may_be_rounded and series.abs().max() >= EXACT_INTEGERS):
                return series
    return pd.Series(list(values), dtype=object)


def _pandas_cells(name: str, series: pd.Series, decimal: str | None) -> Cells:
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return _arrow_cells(name, pa.array(series), decimal, declared=True)
    if isinstance(dtype, pd.SparseDtype):
        return _pandas_cells(name, series.sparse.to_dense(), decimal)
    if isinstance(dtype, pd.CategoricalDtype):
        names = [tidy(code_label(level)) for level in dtype.categories]
        return Factor.from_labels(series.array.codes.astype(np.int32), names).pruned()
    if isinstance(dtype, pd.StringDtype):
        texts = pa.array(series)
        return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    if dtype.kind == "c":
        raise InputError(f"Column '{name}' holds complex numbers. Take their real part or their modulus.")
    if dtype.kind in "fiu":
        numbers = series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        if dtype.kind == "f" or not (np.abs(numbers) >= EXACT_INTEGERS).any():
            return numbers
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:
        if any(isinstance(value, _NESTED) for value in series):
            raise _nested_column_error(name) from None
        codes, distinct = pd.factorize(series.astype(object).map(str))
    texts = pa.array([cell_text(value, decimal) for value in distinct], pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))


def _arrow_cells(name: str, array: pa.Array | pa.ChunkedArray, decimal: str | None, *, declared: bool) -> Cells:
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if pa.types.is_dictionary(array.type):
        if declared or array.type.ordered:
            return _pandas_cells(name, array.to_pandas(), decimal)
        array = array.dictionary_decode()
    if pa.types.is_string(array.type) or pa.types.is_large_string(array.type):
        return array
    # Python's times hold no nanoseconds.
    if pa.types.is_string_view(array.type) or array.type == pa.time64("ns"):
        return array.cast(pa.large_string())
    if pa.types.is_nested(array.type):
        raise _nested_column_error(name)
    return _pandas_cells(name, array.to_pandas(integer_object_nulls=True), decimal)


def _polars_cells(name: str, series: Any, decimal: str | None) -> Cells:
    """Only an Enum declares an order of levels."""
    if series.dtype.is_nested():
        raise _nested_column_error(name)
    if series.dtype.base_type().__name__ == "Enum":
        levels = pd.Categorical(series.to_list(), series.dtype.categories.to_list())
        return _pandas_cells(name, pd.Series(levels), decimal)
    if _lacks_arrow_type(series):
        return _pandas_cells(name, to_series(series), decimal)
    return _arrow_cells(name, series.to_arrow(), decimal, declared=False)


def _lacks_arrow_type(series: Any) -> bool:
    # Arrow has no 128-bit integers, alone or inside a list, and would get an Object's bare address.
    return "Int128" in str(series.dtype) or str(series.dtype) == "Object"


def _nested_column_error(name: str) -> InputError:
    return InputError(f"Column '{name}' holds lists or records. Give each of their parts a column of its own.")
