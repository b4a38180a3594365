"""Measure a file before it is parsed, so that one past the limits is refused at little cost."""

from __future__ import annotations

import functools
import io
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, BinaryIO

import numpy as np

from priorzoo.data import limits
from priorzoo.data.sources import archives, signatures
from priorzoo.data.sources.decoding import BLOCK, LONGEST_LINE, Text, line_too_long
from priorzoo.data.sources.sheet_sizes import unpacked_size
from priorzoo.data.table import check_size
from priorzoo.errors import InputError
from priorzoo.messages import option

_BLOCK_BYTES = 1 << 20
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
        block = stream.read(_BLOCK_BYTES)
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


class RowCounter:
    """Counts line ends in the blocks of a text that opens with `start`. If `quoted`, only those outside quotes."""

    def __init__(self, start: bytes, encoding: str, *, quoted: bool) -> None:
        self._unit = len("\n\n".encode(encoding)) - len("\n".encode(encoding))
        self._quoted = quoted
        self._in_quotes = False
        self._end = "\n" if b"\n" in start else "\r"

    def count(self, block: bytes) -> int:
        """The rows that end in the next block."""
        units = np.frombuffer(block, f"<u{self._unit}", len(block) // self._unit)
        ends = self._where(units, self._end)
        if not (self._quoted and (self._in_quotes or b'"' in block)) or not len(units):
            return int(np.count_nonzero(ends))
        # A place is inside quotes if an odd number precede it: a running XOR, within words of 64 and then across.
        inside = _words(self._where(units, '"'))
        for shift in (1, 2, 4, 8, 16, 32):
            inside ^= inside << np.uint64(shift)
        carried = np.bitwise_xor.accumulate(np.append(np.uint64(self._in_quotes), inside >> np.uint64(63)))
        self._in_quotes = bool(carried[-1])
        outside = np.where(carried[:-1], inside, ~inside)
        return int(np.bitwise_count(_words(ends) & outside).sum())

    def _where(self, units: np.ndarray, character: str) -> np.ndarray:
        found = units == ord(character)
        if self._unit > 1:
            found |= units == ord(character) << 8 * (self._unit - 1)  # In the other byte order.
        return found


def count_lines(file: BinaryIO, encoding: str) -> int:
    """The line ends of a whole file, which is left where it was."""
    position = file.tell()
    file.seek(0)
    block = file.read(_BLOCK_BYTES)
    counter, lines = RowCounter(block, encoding, quoted=False), 0
    while block:
        lines += counter.count(block)
        block = file.read(_BLOCK_BYTES)
    file.seek(position)
    return lines


def _words(flags: np.ndarray) -> np.ndarray:
    packed = np.packbits(flags, bitorder="little")
    return np.append(packed, np.zeros(-len(packed) % 8, np.uint8)).view("<u8")
