"""Read the sheets of an Excel or OpenDocument workbook."""

from __future__ import annotations

import contextlib
import datetime
import functools
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from priorzoo.data import limits
from priorzoo.data.cells import cell_text
from priorzoo.data.columns import Dialect
from priorzoo.data.layout.data_rows import Body
from priorzoo.data.layout.header import SAMPLE_ROWS, find_header
from priorzoo.data.levels import find_level
from priorzoo.data.numerals import decimal_shown
from priorzoo.data.sources.sheets import Unread
from priorzoo.data.table import Table, check_size
from priorzoo.errors import InputError, listing, unknown
from priorzoo.messages import option

_BATCH_ROWS = 20_000
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')
_FORMATTED_NUMBER = re.compile(
    rb'(<(?:\w+:)?c\b[^>]*?) s="\d+"([^>]*(?<!/)>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?'
    rb"<(?:\w+:)?v>(-?\d+\.?\d*(?:[eE][-+]?\d+)?)<)"
)


def list_sheets(file: BinaryIO, name: str) -> list[str]:
    """The names of the worksheets, visible ones first."""
    with _opened(file, name) as book:
        return [*_sheets(book, visible=True), *_sheets(book, visible=False)]


def read_workbook(file: BinaryIO, name: str, sheet: str | int | None, decimal: str | None) -> Table:
    """The table on the named sheet, or on the only sheet that has one."""
    with _opened(file, name) as book:
        chosen, notes = _choose(book, name, sheet)
        top, rows = _sheet_rows(book, file, name, chosen)
    return _table(chosen, top, rows, decimal, notes)


def read_sheets(file: BinaryIO, name: str, decimal: str | None) -> dict[str, Table | Unread]:
    """Every visible sheet that is not empty, by its name."""
    sheets: dict[str, Table | Unread] = {}
    cells = 0
    with _opened(file, name) as book:
        for title in _sheets(book, visible=True):
            top, rows = _sheet_rows(book, file, name, title)
            if not rows:
                continue
            cells += len(rows) * len(rows[0])
            check_size(cells, 1)
            try:
                sheets[title] = _table(title, top, rows, decimal, [])
            except InputError as error:
                sheets[title] = Unread(error, [[cell_text(value) for value in row] for row in rows[:SAMPLE_ROWS]])
    if not sheets:
        raise _empty(name)
    return sheets


def _sheet_rows(book: CalamineWorkbook, file: BinaryIO, name: str, title: str) -> tuple[int, list[list[Any]]]:
    """How many empty rows a sheet starts with, and the cells below them."""
    page = book.get_sheet_by_name(title)
    top, left = page.start or (0, 0)
    rows = _rows(page)
    if rows is None:
        rows = _rows_without_huge_times(file, name, title)
    for (first, column), (last, end) in page.merged_cell_ranges or ():
        # A label merged down several rows belongs to each of them. A number may be their total.
        if column == end and 0 <= first - top < len(rows) and 0 <= column - left < len(rows[0]):
            label = rows[first - top][column - left]
            if not isinstance(label, str):
                continue
            for row in rows[first - top : last - top + 1]:
                row[column - left] = label
    return top, rows


def _table(title: str, top: int, rows: list[list[Any]], decimal: str | None, notes: list[str]) -> Table:
    def texts(part: list[list[Any]]) -> list[list[str]]:
        return [[cell_text(value, decimal) for value in row] for row in part]

    name = f"Sheet '{title}'"
    sample = texts(rows[:SAMPLE_ROWS])
    header = find_header(sample, name)
    body = Body(name, header.names, "row", decimal or ".")
    body.notes += notes
    body.skip_header(header, sample, range(top + 1, top + 1 + len(sample)))
    at = header.last
    for start in range(at + 1, len(rows), _BATCH_ROWS):
        batch = texts(rows[start : start + _BATCH_ROWS])
        body.add_rows(batch, range(top + 1 + start, top + 1 + start + len(batch)))
    shown = decimal_shown(cell for row in rows[at + 1 : SAMPLE_ROWS] for cell in row if isinstance(cell, str))
    below = rows[at + 1 :]
    typed = [j for j in range(len(body.names)) if not any(isinstance(row[j], str) and row[j] for row in below)]
    return body.table(Dialect(decimal, shown), set(typed))


def _rows(page: CalamineSheet) -> list[list[Any]] | None:
    """A sheet's cells, or None if one is a duration or date past what Python can hold."""
    try:
        return page.to_python()
    except BaseException as error:
        # A panic in the reader's Rust is no Exception, and has no class to import.
        if isinstance(error, OverflowError) or type(error).__name__ == "PanicException":
            return None
        raise


def _rows_without_huge_times(file: BinaryIO, name: str, sheet: str) -> list[list[Any]]:
    """Read a copy in which huge numbers have no format, so that one cell does not block every column."""

    def unformatted(cell: re.Match[bytes]) -> bytes:
        return cell[1] + cell[2] if abs(float(cell[3])) >= datetime.timedelta.max.days else cell[0]

    rows = None
    if zipfile.is_zipfile(file):
        copy = io.BytesIO()
        with zipfile.ZipFile(file) as archive, zipfile.ZipFile(copy, "w") as plain:
            for member in archive.namelist():
                plain.writestr(member, _FORMATTED_NUMBER.sub(unformatted, archive.read(member)))
        copy.seek(0)
        with CalamineWorkbook.from_filelike(copy) as book:
            rows = _rows(book.get_sheet_by_name(sheet))
    if rows is None:
        raise InputError(
            f"{name} has a cell on sheet '{sheet}' that is formatted as a time, but is too large to be one. "
            "Format it as a number, or save the sheet as CSV."
        )
    return rows


def _sheets(book: CalamineWorkbook, *, visible: bool) -> list[str]:
    return [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and (sheet.visible == SheetVisibleEnum.Visible) == visible
    ]


def _choose(book: CalamineWorkbook, name: str, sheet: str | int | None) -> tuple[str, list[str]]:
    visible = _sheets(book, visible=True)
    if sheet is not None:
        names = visible + _sheets(book, visible=False)
        position = None if not isinstance(sheet, str) else find_level(sheet, names)
        if position is None and str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            position = int(sheet) - 1
        if position is None:
            raise unknown("sheet", sheet, names)
        return names[position], []
    if len(visible) == 1:
        return visible[0], []
    shapes = {title: ((page := book.get_sheet_by_name(title)).height, page.width) for title in visible}
    filled = [title for title, shape in shapes.items() if min(shape) > 0]
    tables = [title for title, shape in shapes.items() if min(shape) > 1] or filled
    if not tables:
        raise _empty(name)
    if len(tables) > 1:
        raise InputError(
            f"{name} has data on several sheets ({listing(tables, 20)}). Name one with {option('sheet')}, "
            f"or stack them all with {option('sheet', '*')}."
        )
    notes = [f"Read sheet '{tables[0]}', the only one that holds a table."] if len(filled) > 1 else []
    return tables[0], notes


def _empty(name: str) -> InputError:
    return InputError(f"{name} is empty. Put the column names in a sheet's first row, and the data below.")


@contextlib.contextmanager
def _opened(file: BinaryIO, name: str) -> Iterator[CalamineWorkbook]:
    try:
        if file.read(2) == b"PK":
            _check_archive(file, name)
        file.seek(0)
        with CalamineWorkbook.from_filelike(file) as book:
            yield book
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). If it has a password, save a copy without one. "
            "Otherwise export the table as CSV."
        ) from None


def _check_archive(file: BinaryIO, name: str) -> None:
    """The reader fills the rectangle round a sheet's cells, so one far-off cell could exhaust memory."""
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{name} unpacks to more than the limit of {limits.WORKBOOK_BYTES / 1e9:g} GB. Save the sheet as CSV."
            )
        for member in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                continue
            with archive.open(member) as part:
                block = part.read(1 << 16)
                declared = _DIMENSION.search(block)
                if declared and _area(declared[1], int(declared[2])) <= limits.SHEET_CELLS:
                    continue
                # Formatting alone stretches the declared range, so the cells with a value decide.
                letters, row = b"A", 0
                while block:
                    for column, number in _FILLED_CELL.findall(block):
                        letters, row = max(letters, column, key=lambda c: (len(c), c)), max(row, int(number))
                    more = part.read(1 << 22)
                    block = more and block[-200:] + more
            if _area(letters, row) > limits.SHEET_CELLS:
                raise InputError(
                    f"{name} has a sheet that reaches {letters.decode()}{row}, past the limit of "
                    f"{limits.SHEET_CELLS:,} cells. Clear any far-off stray cell, or save it as CSV."
                )


def _area(letters: bytes, row: int) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - 64, letters, 0) * row
