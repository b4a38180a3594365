"""A file's column, kept as the text that was written, in no more room than its numbers would take."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from priorzoo.arrays import Array
from priorzoo.data import numerals

_MIN_COMPRESSED_ROWS = 500
_CODEC = pa.Codec("zstd", compression_level=1)
_MAX_COMPRESSED_LENGTH = 255


class _CompressedCells:
    """Compressed cells that hold only the characters of bare numbers. An empty cell has length 0."""

    def __init__(self, characters: bytes, lengths: NDArray[np.uint8]) -> None:
        self._size, self._rows = len(characters), len(lengths)
        self._bytes = _CODEC.compress(characters, asbytes=True), _CODEC.compress(lengths.tobytes(), asbytes=True)

    def __len__(self) -> int:
        return self._rows

    def decompress(self) -> pa.Array:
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
        self._chunks: list[pa.Array | _CompressedCells] = []
        self.filled = 0
        """How many cells are not empty."""

    def __len__(self) -> int:
        return sum(map(len, self._chunks))

    def __getitem__(self, row: int) -> str | None:
        return self.between(row, row + 1)[0]

    def between(self, start: int, stop: int) -> list[str | None]:
        """The cells from one position up to another."""
        cells = []
        for chunk in self._chunks:
            if start < len(chunk) and stop > 0:
                cells += _decompress(chunk)[max(start, 0) : stop].to_pylist()
            start, stop = start - len(chunk), stop - len(chunk)
        return cells

    def holds(self, word: str, stop: int) -> bool:
        """Whether a word is among the cells before `stop`."""
        batches = (texts[: stop - start] for start, texts in self.text_batches() if start < stop)
        return any(pc.index(texts, word).as_py() >= 0 for texts in batches)

    def append(self, texts: pa.Array) -> None:
        """Add cells at the end."""
        self.filled += len(texts) - texts.null_count
        self._chunks.append(_compress(texts))

    def remove(self, rows: NDArray[np.int64]) -> None:
        """Leave out the cells at these positions."""
        start = 0
        for position, chunk in enumerate(self._chunks):
            inside = rows[(rows >= start) & (rows < start + len(chunk))] - start
            start += len(chunk)
            if len(inside):
                keep = np.ones(len(chunk), dtype=bool)
                keep[inside] = False
                texts = _decompress(chunk)
                self.filled -= len(inside) - texts.take(inside).null_count
                self._chunks[position] = _compress(texts.filter(keep))

    def batches(self) -> Iterator[pa.Array]:
        """The cells, a batch at a time."""
        return map(_decompress, self._chunks)

    def text_batches(self) -> Iterator[tuple[int, pa.Array]]:
        """The batches that may hold words, each with the position of its first cell."""
        start = 0
        for chunk in self._chunks:
            if not isinstance(chunk, _CompressedCells):
                yield start, chunk
            start += len(chunk)

    def text(self) -> pa.Array:
        """All the cells."""
        return pa.concat_arrays(list(self.batches()))

    def numbers(self, decimal: str | None) -> Array | None:
        """The fast path to a long column of bare numbers."""
        if not any(isinstance(chunk, _CompressedCells) for chunk in self._chunks):
            return None
        parts = []
        for texts in self.batches():
            if decimal is None and pc.any(pc.match_substring(texts, ".")).as_py():
                return None  # The point may mark thousands, which is for the cleaner to judge.
            numbers = numerals.plain_numbers(texts, decimal or ".")
            if numbers is None:
                return None
            parts.append(numbers)
        return np.concatenate(parts)


def _compress(texts: pa.Array) -> pa.Array | _CompressedCells:
    """The cells compressed, if they are many and hold only the characters of numbers."""
    if len(texts) < _MIN_COMPRESSED_ROWS:
        return texts
    _, offsets, data = texts.fill_null("").buffers() if texts.null_count else texts.buffers()
    start = 0 if texts.null_count else texts.offset
    bounds = np.frombuffer(offsets, np.int32)[start : start + len(texts) + 1]
    characters, lengths = data[bounds[0] : bounds[-1]].to_pybytes(), np.diff(bounds)
    if lengths.max() > _MAX_COMPRESSED_LENGTH or characters.translate(None, b"0123456789.,+-eE"):
        return texts
    return _CompressedCells(characters, lengths.astype(np.uint8))


def _decompress(chunk: pa.Array | _CompressedCells) -> pa.Array:
    return chunk.decompress() if isinstance(chunk, _CompressedCells) else chunk
