"""A file's column, kept as the text that was written, in no more room than its numbers would take."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from priorzoo.data import numerals
from priorzoo.data.design import Array

_PACKED_ROWS = 500
_CODEC = pa.Codec("zstd", compression_level=1)
_LONGEST_PACKED = 255


class _Packed:
    """Compressed cells that hold only the characters of bare numbers. An empty cell has length 0."""

    def __init__(self, characters: bytes, lengths: NDArray[np.uint8]) -> None:
        self._size, self._rows = len(characters), len(lengths)
        self._bytes = _CODEC.compress(characters, asbytes=True), _CODEC.compress(lengths.tobytes(), asbytes=True)

    def __len__(self) -> int:
        return self._rows

    def unpacked(self) -> pa.Array:
        characters, lengths = self._bytes
        widths = np.frombuffer(_CODEC.decompress(lengths, self._rows), np.uint8)
        offsets = np.zeros(self._rows + 1, np.int32)
        np.cumsum(widths, dtype=np.int32, out=offsets[1:])
        filled = np.packbits(widths > 0, bitorder="little")
        buffers = [pa.py_buffer(filled), pa.py_buffer(offsets), _CODEC.decompress(characters, self._size)]
        return pa.Array.from_buffers(pa.string(), self._rows, buffers)


class TextColumn:
    """Text with nulls for empty cells, gathered a batch at a time."""

    def __init__(self) -> None:
        self._chunks: list[pa.Array | _Packed] = []
        self.is_empty = True

    def __len__(self) -> int:
        return sum(map(len, self._chunks))

    def __getitem__(self, row: int) -> str | None:
        for chunk in self._chunks:
            if row < len(chunk):
                return _unpacked(chunk)[row].as_py()
            row -= len(chunk)
        return None

    def append(self, texts: pa.Array) -> None:
        """Add cells at the end."""
        self.is_empty &= texts.null_count == len(texts)
        self._chunks.append(_packed(texts))

    def remove(self, rows: NDArray[np.int64]) -> None:
        """Leave out the cells at these positions."""
        start = 0
        for position, chunk in enumerate(self._chunks):
            inside = rows[(rows >= start) & (rows < start + len(chunk))] - start
            start += len(chunk)
            if len(inside):
                keep = np.ones(len(chunk), dtype=bool)
                keep[inside] = False
                self._chunks[position] = _packed(_unpacked(chunk).filter(keep))

    def batches(self) -> Iterator[pa.Array]:
        """The cells, a batch at a time."""
        return map(_unpacked, self._chunks)

    def worded(self) -> Iterator[tuple[int, pa.Array]]:
        """The batches that may hold words, each with the position of its first cell."""
        start = 0
        for chunk in self._chunks:
            if not isinstance(chunk, _Packed):
                yield start, chunk
            start += len(chunk)

    def text(self) -> pa.Array:
        """All the cells."""
        return pa.concat_arrays(list(self.batches()))

    def cells(self, decimal: str | None) -> Array | pa.Array:
        """The short way to a long column of bare numbers, and otherwise the text."""
        if not any(isinstance(chunk, _Packed) for chunk in self._chunks):
            return self.text()
        parts = []
        for texts in self.batches():
            numbers = _sure_numbers(texts, decimal)
            if numbers is None:
                return self.text()
            parts.append(numbers)
        return np.concatenate(parts)


def _packed(texts: pa.Array) -> pa.Array | _Packed:
    if len(texts) < _PACKED_ROWS:
        return texts
    _, offsets, data = texts.fill_null("").buffers() if texts.null_count else texts.buffers()
    start = 0 if texts.null_count else texts.offset
    ends = np.frombuffer(offsets, np.int32)[start : start + len(texts) + 1]
    characters, lengths = data[ends[0] : ends[-1]].to_pybytes(), np.diff(ends)
    if lengths.max() > _LONGEST_PACKED or characters.translate(None, b"0123456789.,+-eE"):
        return texts
    return _Packed(characters, lengths.astype(np.uint8))


def _unpacked(chunk: pa.Array | _Packed) -> pa.Array:
    return chunk.unpacked() if isinstance(chunk, _Packed) else chunk


def _sure_numbers(texts: pa.Array, decimal: str | None) -> Array | None:
    """Codes such as 007, long identifiers, and points that may mark thousands are left to the cleaner."""
    numbers = numerals.plain_numbers(texts, decimal or ".")
    if numbers is None or (np.abs(numbers) >= 1e15).any():
        return None
    if decimal is None and pc.any(pc.match_substring(texts, ".")).as_py():
        return None
    padded = texts.filter(pc.and_(pc.starts_with(texts, "0"), pa.array(numbers >= 1)))
    return None if len(padded) else numbers
