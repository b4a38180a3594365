"""From a file's bytes to its lines of text."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import BinaryIO

from priorzoo.errors import InputError
from priorzoo.messages import option

# UTF-32's byte order marks go first, since one of them starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
LONGEST_LINE = 16_000_000
BLOCK = 4_000_000
"""The characters that a reader takes at a time."""


class DecodedText:
    """A file as text with plain line ends, read a block of whole lines at a time."""

    def __init__(self, file: BinaryIO, name: str, encoding: str | None) -> None:
        start = file.read(1 << 18)
        file.seek(0)
        marked = next((codec for mark, codec in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)
        self.name = name
        self.encoding = marked or (_checked_encoding(encoding) if encoding else _detect_encoding(start))
        self._lenient = self.encoding == "utf-8-sig" or not (marked or encoding or "16" in self.encoding)
        self.guessed = self._lenient and self.encoding == "cp1252"
        """Whether some bytes were taken for Windows-1252 without the file or the user saying so."""
        errors = "surrogateescape" if self._lenient else "strict"
        self._stream = io.TextIOWrapper(io.BufferedReader(_BorrowedFile(file), 1 << 20), self.encoding, errors)

    def block(self, size: int) -> str:
        """About `size` characters, up to the end of a line. Empty at the end of the file."""
        text = self._read(self._stream.read, size)
        rest = self._read(self._stream.readline, LONGEST_LINE)
        # A JSON array is often one line, and its reader goes on to take the rest.
        if len(rest) == LONGEST_LINE and not re.match(r"\ufeff?\[\s*\{", text):
            raise line_too_long_error(self.name)
        return text + rest

    def rest(self) -> str:
        """All that is left."""
        return self._read(self._stream.read, -1)

    def notes(self) -> list[str]:
        """What was assumed in decoding the text so far."""
        if not self.guessed:
            return []
        return [f"The file is not UTF-8, and was read as Windows-1252. Name another with {option('encoding')}."]

    def lines(self) -> Iterator[str]:
        """The lines that follow, read only as they are asked for."""
        while line := self.block(0):
            yield line

    def _read(self, read: Callable[[int], str], size: int) -> str:
        try:
            return self._decode_stray_bytes(read(size))
        except UnicodeError:
            raise InputError(
                f"{self.name} is not valid {self.encoding} text. Name its encoding with {option('encoding')}, "
                "or save it again as UTF-8."
            ) from None

    def _decode_stray_bytes(self, text: str) -> str:
        """Read stray bytes as Windows-1252, so that one pasted cell does not spoil a UTF-8 file."""
        if not text.isascii():
            for stray in set(_UNDECODED.findall(text)):
                self.guessed = True
                text = text.replace(stray, bytes([ord(stray) - 0xDC00]).decode("cp1252", "replace"))
        return text


def line_too_long_error(name: str) -> InputError:
    """The error for text that is not broken into rows."""
    return InputError(f"{name} has a line of over {LONGEST_LINE:,} characters. Put each row on a line.")


def check_is_table(sample: str, name: str) -> None:
    """Refuse text that is empty, binary or markup."""
    start = sample.lstrip("\ufeff \t\n")
    if not start:
        raise InputError(f"{name} is empty. Put the column names on its first line, and the rows below.")
    if len(_CONTROL.findall(start[:2000].rstrip("\x00"))) > len(start[:2000]) / 50:
        raise InputError(f"{name} is not text, a workbook, Parquet, Stata or SPSS. Export the table as CSV or xlsx.")
    if re.match(r"(?i)<(\?xml|!doctype|html|table)|\{\\rtf", start):
        raise InputError(f"{name} holds markup, not a table. Export the table as CSV or xlsx.")


def _checked_encoding(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown {option('encoding')} '{encoding}'. Common ones are utf-8, cp1252, mac_roman, cp850 and utf-16."
        ) from None
    return encoding


def _detect_encoding(start: bytes) -> str:
    """The likeliest encoding of a file with no byte order mark."""
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 10 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    text = start.decode("utf-8", "surrogateescape")
    stray = len(_UNDECODED.findall(text[:-3]))
    accents = len(text) - len(text.encode("ascii", "ignore")) - stray
    return "cp1252" if stray > accents else "utf-8"


class _BorrowedFile(io.RawIOBase):
    """The caller's file, which a TextIOWrapper would otherwise close when it is collected."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
