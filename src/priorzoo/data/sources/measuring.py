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
from priorzoo.data.sources.decoding import BLOCK, LONGEST_LINE, DecodedText, line_too_long_error
from priorzoo.data.sources.json_records import count_keys, is_array, is_json
from priorzoo.data.sources.sheet_sizes import unpacked_size
from priorzoo.data.table import check_size
from priorzoo.errors import InputError
from priorzoo.messages import option

_BLOCK_BYTES = 1 << 20
_HEAD_BYTES = 24 << 20
"""Room for a reader's first block and its longest line."""
_BYTES_PER_CHARACTER = 4
_SAMPLE_BYTES = 1 << 27
_MARGIN = 1.5
"""How far past the limit the cells must be projected from a sample, whose rows may be shorter than the rest."""


@dataclass
class SizeTally:
    """The bytes and rows of the files measured so far, and the most columns that one is known to have.

    `encoding` and `separator` are the user's options, with which all these files are read.
    """

    encoding: str | None = None
    separator: str | None = None
    size: int = 0
    rows: int = 0
    columns: int = 1


def measure_file(file: BinaryIO, name: str, tally: SizeTally) -> None:
    """Add a file to the tally, and refuse it if that passes a limit. Nothing of it is kept in memory or on disk."""
    size, before = file.seek(0, os.SEEK_END), tally.size
    start = signatures.read_start(file)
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
            _measure_stream(inner.stream, inner.name, tally, inner.expected_size, check_bytes)
    elif signatures.is_text(start):
        _measure_stream(file, name, tally, lambda _: size, check_bytes)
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


def _measure_stream(
    stream: IO[bytes],
    name: str,
    tally: SizeTally,
    expected_size: Callable[[int], int],
    check_bytes: Callable[[int], None],
) -> None:
    """Add a stream's bytes and rows to the tally, checking the limits after each block.

    An archive's header may understate the size, so it is counted. A large sample may settle it seconds sooner.
    """
    block = stream.read(_HEAD_BYTES)
    is_text = signatures.is_text(block[: signatures.START_BYTES])
    text = _TextShape(block, name, tally.encoding, tally.separator) if is_text else None
    size = rows = 0
    while block:
        size += len(block)
        expected = max(size, expected_size(size if size > _SAMPLE_BYTES else 0))
        check_bytes(expected)
        if text is not None:
            rows += text.count_rows(block)
            text.check_bytes(expected)
            # Finding the header is slow for a small file, where a bound on its columns will mostly do.
            if size >= _HEAD_BYTES or (tally.rows + rows) * text.max_columns > limits.TABLE_CELLS:
                tally.columns = max(tally.columns, text.columns)
            if text.header_error is not None and size > _SAMPLE_BYTES:
                raise text.header_error
            projected = int(rows * expected / size / _MARGIN) if size > _SAMPLE_BYTES else 0
            check_size(tally.rows + max(rows, projected) - 1, tally.columns)
        block = stream.read(_BLOCK_BYTES)
    tally.size += size
    tally.rows += max(rows - 1, 0)


class _TextShape:
    """What the `head` of delimited text or JSON says of the whole."""

    def __init__(self, head: bytes, name: str, encoding: str | None, separator: str | None) -> None:
        self._open = lambda: DecodedText(io.BytesIO(head), name, encoding)
        self._name, self._separator = name, separator
        self.header_error: InputError | None = None
        """Why `columns` found no header. The reader would say the same, but only once the file is unpacked."""
        text = self._open()
        start = text.block(1 << 16).lstrip("\ufeff")
        self._is_json = is_json(start)
        self._is_array = self._is_json and is_array(start)
        self._counter = RowCounter(head, text.encoding, quoted=not self._is_json)
        self._bytes_in_line = 0
        self.max_columns = 1 + max(map(len, start.split("\n")))

    def count_rows(self, block: bytes) -> int:
        """The lines of an array are not its rows."""
        if self._is_array:
            return 0
        self._bytes_in_line = 0 if b"\n" in block or b"\r" in block else self._bytes_in_line + len(block)
        if self._bytes_in_line > _BYTES_PER_CHARACTER * (BLOCK + LONGEST_LINE):
            raise line_too_long_error(self._name)
        return self._counter.count(block)

    def check_bytes(self, size: int) -> None:
        if self._is_array and size > limits.JSON_ARRAY_BYTES:
            raise InputError(
                f"{self._name} is a JSON array of more than the limit of {limits.JSON_ARRAY_BYTES / 1e9:g} GB. "
                "Write one object a line, or export the table as CSV."
            )

    @functools.cached_property
    def columns(self) -> int:
        from priorzoo.data.sources import delimited

        if self._is_array:
            return 1
        try:
            block = self._open().block(BLOCK).lstrip("\ufeff")
            if self._is_json:
                return count_keys(block, self._name)
            return delimited.count_columns(block, self._name, self._separator)
        except InputError as error:
            self.header_error = error
            return 1


class RowCounter:
    """Counts line ends in the blocks of a text that opens with `start`. If `quoted`, only those outside quotes."""

    def __init__(self, start: bytes, encoding: str, *, quoted: bool) -> None:
        self._unit = len("\n\n".encode(encoding)) - len("\n".encode(encoding))
        self._quoted = quoted
        self._in_quotes = False
        self._line_end = "\n" if b"\n" in start else "\r"

    def count(self, block: bytes) -> int:
        """The rows that end in the next block."""
        units = np.frombuffer(block, f"<u{self._unit}", len(block) // self._unit)
        line_ends = self._is_character(units, self._line_end)
        if not (self._quoted and (self._in_quotes or b'"' in block)) or not len(units):
            return int(np.count_nonzero(line_ends))
        # A place is inside quotes if an odd number precede it: a running XOR, within words of 64 and then across.
        inside = _pack_bits(self._is_character(units, '"'))
        for shift in (1, 2, 4, 8, 16, 32):
            inside ^= inside << np.uint64(shift)
        carried = np.bitwise_xor.accumulate(np.append(np.uint64(self._in_quotes), inside >> np.uint64(63)))
        self._in_quotes = bool(carried[-1])
        outside = np.where(carried[:-1], inside, ~inside)
        return int(np.bitwise_count(_pack_bits(line_ends) & outside).sum())

    def _is_character(self, units: np.ndarray, character: str) -> np.ndarray:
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


def _pack_bits(flags: np.ndarray) -> np.ndarray:
    """The flags as bits of 64-bit words."""
    packed = np.packbits(flags, bitorder="little")
    return np.append(packed, np.zeros(-len(packed) % 8, np.uint8)).view("<u8")
