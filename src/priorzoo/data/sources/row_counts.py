"""Count a text's rows from its bytes, many times faster than they could be parsed."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

BLOCK_BYTES = 1 << 20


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
    block = file.read(BLOCK_BYTES)
    counter, lines = RowCounter(block, encoding, quoted=False), 0
    while block:
        lines += counter.count(block)
        block = file.read(BLOCK_BYTES)
    file.seek(position)
    return lines


def _words(flags: np.ndarray) -> np.ndarray:
    packed = np.packbits(flags, bitorder="little")
    return np.append(packed, np.zeros(-len(packed) % 8, np.uint8)).view("<u8")
