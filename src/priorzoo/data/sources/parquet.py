"""Read a Parquet file, once its footer and its dictionaries show that it fits in the limits."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from priorzoo.data import limits
from priorzoo.data.cleaning import Dialect
from priorzoo.data.raw_column import RawColumn
from priorzoo.data.table import Table, check_size
from priorzoo.errors import InputError

_BATCH_ROWS = 1 << 18
_BATCH_BYTES = 1 << 28
_DELTA_ENCODING = "DELTA_BYTE_ARRAY"
_REPEATING_ENCODINGS = {_DELTA_ENCODING, "PLAIN_DICTIONARY", "RLE_DICTIONARY"}


class _Chunk(NamedTuple):
    """One row group's part of a column of text whose encoding can repeat a value at no cost."""

    group: int
    column: int
    metadata: pq.ColumnChunkMetaData


def read_parquet(file: BinaryIO, name: str, decimal: str | None) -> Table:
    """The table of a file that has been measured, with rows counted from 1."""
    with _refusing_damage(name):
        table = pq.ParquetFile(file).read()
    declared = b"pandas" in (table.schema.metadata or {})
    columns = [
        RawColumn.of(title, values, decimal, declared=declared)
        for title, values in zip(table.column_names, table.columns, strict=True)
        if not title.startswith("__index_level_")
    ]
    return Table(columns, table.num_rows, lambda i: f"row {i + 1}", Dialect(decimal))


def parquet_size(file: BinaryIO, name: str) -> tuple[int, int, int]:
    """The rows, the columns, and the bytes with each repeat of a text written out, counted until past the limit."""
    with _refusing_damage(name):
        parquet = pq.ParquetFile(file)
        footer, width = parquet.metadata, len(parquet.schema_arrow)
        groups = [footer.row_group(k) for k in range(footer.num_row_groups)]
        rows = max(footer.num_rows, sum(group.num_rows for group in groups))
        check_size(rows, max(width, footer.num_columns))
        size, values, repeating = sum(group.total_byte_size for group in groups), 0, []
        for position in range(footer.num_columns):
            column = parquet.schema.column(position)
            if not (column.physical_type.endswith("BYTE_ARRAY") or column.max_repetition_level):
                values += rows
                continue
            for k, group in enumerate(groups):
                metadata = group.column(position)
                values += metadata.num_values
                if column.physical_type == "FIXED_LEN_BYTE_ARRAY":
                    size += metadata.num_values * column.length
                elif column.physical_type == "BYTE_ARRAY" and _REPEATING_ENCODINGS & set(metadata.encodings):
                    repeating.append(_Chunk(k, position, metadata))
        check_size(values, 1)  # Each item of a list is a cell.
        if size <= limits.FILE_BYTES:
            size += _text_bytes(file, footer, repeating, limits.FILE_BYTES - size)
    return rows, width, size


def _text_bytes(file: BinaryIO, footer: pq.FileMetaData, chunks: list[_Chunk], room: int) -> int:
    """The bytes of these chunks' text. A chunk that is bound to take little of the `room` is left out."""
    negligible = room // (10 * max(len(chunks), 1))
    # No text is longer than its chunk.
    chunks = [c for c in chunks if c.metadata.num_values * c.metadata.total_uncompressed_size > negligible]
    prefixed = {chunk.column for chunk in chunks if _DELTA_ENCODING in chunk.metadata.encodings}
    in_dictionary = sorted({chunk.column for chunk in chunks} - prefixed)
    encoded = pq.ParquetFile(file, metadata=footer, read_dictionary=in_dictionary)

    def texts(chunk: _Chunk, rows: int) -> Iterator[pa.Array]:
        for batch in encoded.reader.iter_batches(rows, [chunk.group], [chunk.column], use_threads=False):
            yield _innermost(batch.column(0))

    def longest(chunk: _Chunk) -> int:
        """The first row brings the whole dictionary with it."""
        first = None if chunk.column in prefixed else next(texts(chunk, 1), None)
        if not isinstance(first, pa.DictionaryArray) or not len(first.dictionary):
            return chunk.metadata.total_uncompressed_size
        return pc.max(pc.binary_length(first.dictionary)).as_py()

    size = 0
    for chunk in chunks:
        max_length = longest(chunk)
        if max_length * chunk.metadata.num_values <= negligible:
            continue
        rows = min(_BATCH_ROWS, max(_BATCH_BYTES // max_length, 1)) if chunk.column in prefixed else _BATCH_ROWS
        for batch in texts(chunk, rows):
            size += _decoded_bytes(batch)
            if size > room:
                return size
    return size


def _innermost(array: pa.Array) -> pa.Array:
    """The one column that was read, from inside any lists and records."""
    if isinstance(array, pa.ExtensionArray):
        return _innermost(array.storage)
    if pa.types.is_struct(array.type):
        return _innermost(array.field(0))
    return _innermost(array.values) if pa.types.is_nested(array.type) else array


def _decoded_bytes(texts: pa.Array) -> int:
    """The bytes of these texts once their dictionary is decoded."""
    if not isinstance(texts, pa.DictionaryArray):
        return texts.nbytes
    return pc.sum(pc.binary_length(texts.dictionary).take(texts.indices)).as_py() or 0


@contextlib.contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    """Turn Arrow's errors into one that says that the file is damaged."""
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Export it again.") from None
