"""Measure a file before it is parsed, so that one past the limits is refused at little cost."""

from __future__ import annotations

import functools
import io
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, BinaryIO

from priorzoo.data import limits
from priorzoo.data.sources import archives, signatures
from priorzoo.data.sources.decoding import BLOCK, LONGEST_LINE, Text, line_too_long
from priorzoo.data.sources.row_counts import BLOCK_BYTES, RowCounter
from priorzoo.data.sources.sheet_sizes import unpacked_size
from priorzoo.data.table import check_size
from priorzoo.errors import InputError
from priorzoo.messages import option

_HEAD_BYTES = 24 << 20
"""Room for a reader's first block and its longest line."""
_BYTES_A_CHARACTER = 4
_FAIR_SAMPLE = 1 << 27
_MARGIN = 1.5
"""How far past the limit the cells must be projected from a sample, whose rows may be shorter than the rest."""


@dataclass
class Tally:
    """The bytes and rows of the files measured so far, and the most columns that one is known to have."""

    size: int = 0
    rows: int = 0
    columns: int = 1


def measure(file: BinaryIO, name: str, tally: Tally, encoding: str | None, separator: str | None) -> None:
    """Add a file to the tally, and refuse it if that passes a limit. Nothing of it is kept in memory or on disk."""
    size, before = file.seek(0, os.SEEK_END), tally.size
    file.seek(0)
    start = file.read(signatures.START_BYTES)
    file.seek(0)
    is_packed = archives.is_archive(file, start)

    def check_bytes(own: int, *, unpacked: bool = True) -> None:
        if before + own > limits.FILE_BYTES:
            subject = f"The stack of files, up to {name}," if before else name
            raise InputError(
                f"{subject} {'unpacks to more' if unpacked else 'is larger'} than the limit of "
                f"{limits.FILE_BYTES / 1e9:g} GB. Keep only the columns that the model uses, or count equal rows "
                f"and pass {option('trials')}."
            )

    check_bytes(size, unpacked=False)
    if is_packed:
        with archives.member(file, name) as inner:
            check_bytes(inner.expected_size(0))
            _scan(inner.stream, inner.name, tally, encoding, separator, inner.expected_size, check_bytes)
    elif signatures.is_text(start):
        _scan(file, name, tally, encoding, separator, lambda _: size, check_bytes)
    elif start.startswith(signatures.PARQUET):
        from priorzoo.data.sources.parquet import parquet_size

        rows, columns, size = parquet_size(file, name)
        check_bytes(size)
        tally.size, tally.rows, tally.columns = before + size, tally.rows + rows, max(tally.columns, columns)
        check_size(tally.rows, tally.columns)
    else:
        size = unpacked_size(file, name)
        check_bytes(size)
        tally.size += size
    file.seek(0)


def _scan(
    stream: IO[bytes],
    name: str,
    tally: Tally,
    encoding: str | None,
    separator: str | None,
    expected_size: Callable[[int], int],
    check_bytes: Callable[[int], None],
) -> None:
    """A header may understate the size, so it is counted. A fair sample may settle it seconds sooner."""
    block = stream.read(_HEAD_BYTES)
    text = _TextShape(block, name, encoding, separator) if signatures.is_text(block[: signatures.START_BYTES]) else None
    size = rows = 0
    while block:
        size += len(block)
        expected = max(size, expected_size(size if size > _FAIR_SAMPLE else 0))
        check_bytes(expected)
        if text is not None:
            rows += text.count_rows(block)
            text.check_bytes(expected)
            # Finding the header is slow for a small file, where a bound on its columns will mostly do.
            if size >= _HEAD_BYTES or (tally.rows + rows) * text.most_columns > limits.TABLE_CELLS:
                tally.columns = max(tally.columns, text.columns)
            if text.fault is not None and size > _FAIR_SAMPLE:
                raise text.fault
            projected = int(rows * expected / size / _MARGIN) if size > _FAIR_SAMPLE else 0
            check_size(tally.rows + max(rows, projected) - 1, tally.columns)
        block = stream.read(BLOCK_BYTES)
    tally.size += size
    tally.rows += max(rows - 1, 0)


class _TextShape:
    """What the `head` of delimited text or JSON says of the whole."""

    def __init__(self, head: bytes, name: str, encoding: str | None, separator: str | None) -> None:
        from priorzoo.data.sources.json_records import is_array, is_json

        self._open = lambda: Text(io.BytesIO(head), name, encoding)
        self._name, self._separator = name, separator
        self.fault: InputError | None = None
        """Why `columns` found no header. The reader would say the same, but only once the file is unpacked."""
        text = self._open()
        start = text.block(1 << 16).lstrip("\ufeff")
        self._is_json = is_json(start)
        self._is_array = self._is_json and is_array(start)
        self._counter = RowCounter(head, text.encoding, quoted=not self._is_json)
        self._unbroken = 0
        self.most_columns = 1 + max(map(len, start.split("\n")))

    def count_rows(self, block: bytes) -> int:
        """The lines of an array are not its rows."""
        if self._is_array:
            return 0
        self._unbroken = 0 if b"\n" in block or b"\r" in block else self._unbroken + len(block)
        if self._unbroken > _BYTES_A_CHARACTER * (BLOCK + LONGEST_LINE):
            raise line_too_long(self._name)
        return self._counter.count(block)

    def check_bytes(self, size: int) -> None:
        if self._is_array and size > limits.JSON_ARRAY_BYTES:
            raise InputError(
                f"{self._name} is a JSON array of more than the limit of {limits.JSON_ARRAY_BYTES / 1e9:g} GB. "
                "Write one object a line, or export the table as CSV."
            )

    @functools.cached_property
    def columns(self) -> int:
        from priorzoo.data.sources import delimited, json_records

        if self._is_array:
            return 1
        try:
            block = self._open().block(BLOCK).lstrip("\ufeff")
            if self._is_json:
                return json_records.count_keys(block, self._name)
            return delimited.count_columns(block, self._name, self._separator)
        except InputError as error:
            self.fault = error
            return 1
