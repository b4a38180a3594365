"""Join one column of several tables, when it is first used."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from priorzoo.arrays import Array
from priorzoo.data import numerals
from priorzoo.data.cleaning import Cells, Dialect
from priorzoo.data.levels import Factor
from priorzoo.data.numerals import EXACT_INTEGERS
from priorzoo.data.raw_column import RawColumn, to_series
from priorzoo.data.table import Table
from priorzoo.errors import InputError, message_of

_DAY = r"\d{4}-\d\d-\d\d"


@dataclass
class Part:
    """One table of a stack."""

    level: str
    """Its name in the column `source`."""
    title: str
    """Its name in messages."""
    table: Table
    notes: list[str] = field(default_factory=list)
    """What was left out in finding it."""


@contextlib.contextmanager
def naming_table(title: str) -> Iterator[None]:
    """Make an error say which table it is about."""
    try:
        yield
    except InputError as error:
        message = message_of(error).marked
        if message.startswith(title):
            raise InputError(message[0].upper() + message[1:]) from None
        raise InputError(f"In {title}: {message}") from None


def stacked_column(parts: Sequence[Part], columns: Sequence[RawColumn | None]) -> RawColumn:
    """The column made of one from each part, and blank in a part that has none.

    It is cleaned as one, so that spellings merge and mixed units are refused across files. Only the decimal
    mark and the encoding are settled part by part, which is what its dialect's `parts` are for.
    """
    present = [(part, column) for part, column in zip(parts, columns, strict=True) if column is not None]
    bounds = itertools.accumulate((len(part.table) for part in parts), initial=0)
    rows = [slice(start, stop) for start, stop in itertools.pairwise(bounds)]
    dialects = [(column and column.dialect) or part.table.dialect for part, column in zip(parts, columns, strict=True)]
    return RawColumn(
        present[0][1].name,
        functools.partial(_stacked_cells, parts, columns, dialects),
        functools.partial(_stacked_series, parts, columns),
        unnamed=all(column.unnamed for _, column in present),
        notes=tuple(f"In {part.title}: {note}" for part, column in present for note in column.notes),
        dialect=Dialect(parts=tuple(zip(rows, dialects, strict=True))),
        numbers=functools.partial(_stacked_numbers, parts, columns),
    )


def _stacked_numbers(parts: Sequence[Part], columns: Sequence[RawColumn | None]) -> Array | None:
    """The fast path to the values, where each part that has the column has one."""
    pieces = []
    for part, column in zip(parts, columns, strict=True):
        if column is None:
            pieces.append(np.full(len(part.table), np.nan))
        elif column.numbers is not None and (numbers := column.numbers()) is not None:
            pieces.append(numbers)
        else:
            return None
    return np.concatenate(pieces)


def _stacked_cells(parts: Sequence[Part], columns: Sequence[RawColumn | None], dialects: Sequence[Dialect]) -> Cells:
    """Numbers if every part has numbers, a factor if every part declares one, and otherwise text."""
    pieces: list[Cells] = []
    for part, column in zip(parts, columns, strict=True):
        with naming_table(part.title):
            pieces.append(np.full(len(part.table), np.nan) if column is None else column.cells())
    numbers = [piece for piece in pieces if isinstance(piece, np.ndarray)]
    if len(numbers) == len(pieces):
        return np.concatenate(numbers)
    if all(isinstance(piece, Factor) or _is_blank(piece) for piece in pieces):
        return _joined_factors(pieces)
    texts = [_cells_as_text(piece, dialect) for piece, dialect in zip(pieces, dialects, strict=True)]
    joined = pa.concat_arrays(texts)
    if any(numerals.matches(piece[:100], f"^{_DAY}$").any() for piece in texts):
        # A frame gives a day as its midnight, which must not be another level than a file's bare day.
        return pc.replace_substring_regex(joined, f"^({_DAY}) 00:00:00$", r"\1")
    return joined


def _is_blank(cells: Cells) -> bool:
    return isinstance(cells, np.ndarray) and bool(np.isnan(cells).all())


def _joined_factors(pieces: Sequence[Cells]) -> Factor:
    levels = tuple(dict.fromkeys(level for piece in pieces if isinstance(piece, Factor) for level in piece.levels))
    codes = [
        piece.recoded(piece.levels, levels).codes if isinstance(piece, Factor) else np.full(len(piece), -1, np.int32)
        for piece in pieces
    ]
    return Factor(np.concatenate(codes), levels)


def _cells_as_text(cells: Cells, dialect: Dialect) -> pa.Array:
    """Cells as text that reads back as the same values under `dialect`."""
    if isinstance(cells, Factor):
        return pa.array(cells.levels, pa.large_string()).take(pa.array(cells.codes, mask=cells.codes < 0))
    if not isinstance(cells, np.ndarray):
        return cells.cast(pa.large_string())
    if dialect.parts:
        return pa.concat_arrays([_cells_as_text(cells[rows], own) for rows, own in dialect.parts])
    # A fourth decimal shows that the first three are not thousands.
    texts = pc.replace_substring_regex(_number_texts(cells), r"(\.\d{3})(e|$)", r"\10\2")
    return pc.replace_substring(texts, ".", dialect.decimal or ".")


def _number_texts(numbers: Array) -> pa.Array:
    """Whole numbers go through integers, since Arrow would give a long identifier an exponent."""
    whole = (numbers == np.floor(numbers)) & (np.abs(numbers) < EXACT_INTEGERS)
    integers = pa.array(np.where(whole, numbers, 0).astype(np.int64)).cast(pa.large_string())
    others = pa.array(numbers, mask=whole | np.isnan(numbers)).cast(pa.large_string())
    return pc.if_else(pa.array(whole), integers, others)


def _stacked_series(parts: Sequence[Part], columns: Sequence[RawColumn | None]) -> pd.Series:
    """The column in the type that the parts share, and otherwise as text."""
    given = {position: column.written() for position, column in enumerate(columns) if column is not None}
    filled = {position: series for position, series in given.items() if series.notna().any()} or given
    dtypes = {series.dtype for series in filled.values()}
    kinds = {dtype.kind for dtype in dtypes}
    are_numbers = kinds <= set("if") and not any(map(_would_round, filled.values()))
    if not (len(dtypes) == 1 or are_numbers or kinds in ({"M"}, {"m"}, {"i"})):
        filled = {position: _series_as_text(series) for position, series in filled.items()}

    has_gaps = len(filled) < len(parts)
    if has_gaps and kinds <= set("iub"):
        # NumPy has no integers with gaps, and floats would round long identifiers.
        filled = {position: series.convert_dtypes() for position, series in filled.items()}
    empty = next(iter(filled.values())).iloc[:0]
    pieces = [
        filled[position] if position in filled else empty.reindex(pd.RangeIndex(len(part.table)))
        for position, part in enumerate(parts)
    ]
    return pd.concat(pieces, ignore_index=True)


def _would_round(series: pd.Series) -> bool:
    return series.dtype.kind == "i" and bool((series.abs() >= EXACT_INTEGERS).any())


def _series_as_text(series: pd.Series) -> pd.Series:
    if series.dtype.kind == "f":
        return to_series(_number_texts(series.to_numpy(dtype=np.float64, na_value=np.nan)))
    return series.astype("string[pyarrow]")
