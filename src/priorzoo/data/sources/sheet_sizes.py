"""How far the cells of a zipped workbook's sheets reach, found without building the sheets.

calamine fills the rectangle round a sheet's cells, so one far-off cell in a tiny file could exhaust memory.
"""

from __future__ import annotations

import functools
import re
import zipfile
from collections.abc import Iterator
from typing import IO, BinaryIO
from xml.parsers import expat

from priorzoo.data import limits
from priorzoo.data.sources.signatures import ZIP
from priorzoo.errors import InputError

_BLOCK = 1 << 22
_QUICK_BYTES = 100_000
"""A sheet this small is searched in a few milliseconds."""
_MIN_CELL_BYTES = 15
"""The least that a cell takes in an xlsx sheet."""
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]{1,7})(\d{1,12})"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,7})(\d{1,12})"[^>]*(?<!/)><(?!/)')
_XLSB_ROW, _XLSB_VALUES = 0, range(2, 12)
"""The types of the records BrtRowHdr, and BrtCellRk to BrtFmlaError, in [MS-XLSB]."""

type Extent = tuple[int, int]
"""The last row and column with a value, from 1."""


def unpacked_size(file: BinaryIO, name: str) -> int:
    """A file's bytes, once unzipped if it is a zipped workbook, which is refused past the limit."""
    if not _is_zipped(file):
        return file.seek(0, 2)
    with zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limits.WORKBOOK_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {limits.WORKBOOK_BYTES / 1e9:g} GB. Save the sheet as CSV."
        )
    return size


def count_cells(file: BinaryIO, name: str, *, thorough: bool) -> int:
    """The cells in the rectangles of the sheets that were searched. A sheet past the limit is refused.

    Unless `thorough`, a large sheet is searched only if it is xlsx, and does not declare a size within the limit.
    """
    if not _is_zipped(file):
        return 0
    cells = 0
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            searched = thorough or member.file_size < _QUICK_BYTES
            for rows, columns in _sheet_extents(archive, member, searched=searched):
                check_extent(name, rows, columns)
                cells += rows * columns
    return cells


def check_extent(name: str, rows: int, columns: int) -> None:
    """Refuse a sheet whose last cell is past the limit."""
    if rows * columns > limits.SHEET_CELLS:
        raise InputError(
            f"{name} has a sheet that reaches {_column_letters(columns)}{rows}, past the limit of "
            f"{limits.SHEET_CELLS:,} cells. Clear any far-off stray cell, or save it as CSV."
        )


def _is_zipped(file: BinaryIO) -> bool:
    file.seek(0)
    return file.read(4) in ZIP


def _sheet_extents(archive: zipfile.ZipFile, member: zipfile.ZipInfo, *, searched: bool) -> list[Extent]:
    """The extent of each sheet in one member of the zip file. Only xlsx is looked at unless it is `searched`."""
    if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member.filename):
        with archive.open(member) as part:
            return [_xlsx_extent(part, member.file_size, searched=searched)]
    if searched and re.fullmatch(r"xl/worksheets/[^/]+\.bin", member.filename):
        with archive.open(member) as part:
            return [_xlsb_extent(part)]
    if searched and member.filename == "content.xml":
        with archive.open(member) as part:
            return _OdsSheets().extents(part)
    return []


def _xlsx_extent(part: IO[bytes], size: int, *, searched: bool) -> Extent:
    block = part.read(1 << 16)
    if declared := _DIMENSION.search(block):
        rows, columns = int(declared[2]), _column_number(declared[1])
        if rows * columns <= limits.SHEET_CELLS and not searched:
            return 0, 0
        # Formatting alone stretches the declared range, so the values decide, unless there is room for that many.
        if rows * columns > limits.SHEET_CELLS and size > _MIN_CELL_BYTES * limits.SHEET_CELLS:
            return rows, columns
    rows = columns = 0
    while block and rows * columns <= limits.SHEET_CELLS:
        if found := _FILLED_CELL.findall(block):
            letters, numbers = map(set, zip(*found, strict=True))
            rows, columns = max(rows, *map(int, numbers)), max(columns, *map(_column_number, letters))
        more = part.read(_BLOCK)
        block = more and block[-200:] + more
    return rows, columns


def _xlsb_extent(part: IO[bytes]) -> Extent:
    row = rows = columns = 0
    for kind, position in _xlsb_records(part):
        if kind == _XLSB_ROW:
            row = position + 1
        elif kind in _XLSB_VALUES:
            rows, columns = max(rows, row), max(columns, position + 1)
            if rows * columns > limits.SHEET_CELLS:
                break
    return rows, columns


def _xlsb_records(part: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Each record's type and first four bytes, which for a row or a cell are its position."""

    def varint(most_bytes: int) -> int:
        number = 0
        for shift in range(0, 7 * most_bytes, 7):
            byte = int.from_bytes(part.read(1))
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return number

    while True:
        kind, length = varint(2), varint(4)
        if not (kind or length):
            return
        yield kind, int.from_bytes(part.read(length)[:4], "little")


class _OdsSheets:
    """Follows the rows and cells of OpenDocument, where one element can stand for any number of them."""

    def __init__(self) -> None:
        self._found: list[Extent] = []
        self._row = self._column = 0

    def extents(self, part: IO[bytes]) -> list[Extent]:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        try:
            while block := part.read(1 << 16):
                parser.Parse(block)
                if any(rows * columns > limits.SHEET_CELLS for rows, columns in self._found):
                    break
        except (expat.ExpatError, LookupError, ValueError):
            pass  # Whether the file is readable is for calamine to say.
        return self._found

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._found.append((0, 0))
            self._row = 0
        elif tag == "table:table-row":
            self._row += int(attributes.get("table:number-rows-repeated", 1))
            self._column = 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._column += int(attributes.get("table:number-columns-repeated", 1))
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                self._found[-1] = self._row, max(self._found[-1][1], self._column)


def _column_number(letters: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


def _column_letters(column: int) -> str:
    """A column's name in a spreadsheet, such as AB for 28."""
    letters = ""
    while column:
        column, last = divmod(column - 1, 26)
        letters = chr(ord("A") + last) + letters
    return letters
