"""Read the sheets of an Excel or OpenDocument workbook."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, BinaryIO, NamedTuple

from priorzoo.data import limits
from priorzoo.data.cleaning import Dialect
from priorzoo.data.layout.data_rows import TableBuilder
from priorzoo.data.layout.header import SAMPLE_ROWS, find_header
from priorzoo.data.levels import column_key, find_level
from priorzoo.data.numerals import evident_decimal_mark
from priorzoo.data.raw_column import cell_text
from priorzoo.data.sources import sheet_sizes
from priorzoo.data.sources.reader_process import ReaderMemoryError, ReaderProcess, UnreadableError
from priorzoo.data.stacking.tables import linked_groups
from priorzoo.data.table import Table, check_size
from priorzoo.errors import InputError, listing, unknown
from priorzoo.messages import option

_BATCH_ROWS = 20_000
_FORMATTED_NUMBER = re.compile(
    rb'(<(?:\w+:)?c\b[^>]*?) s="\d+"([^>]*(?<!/)>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?'
    rb"<(?:\w+:)?v>(-?\d+\.?\d*(?:[eE][-+]?\d+)?)<)"
)
_MIN_SIZE_RATIO = 2
"""How many times more cells the data must have than a rival that shares no column with it. A judgement."""


class _UnreadSheet(NamedTuple):
    """A sheet that could not be read as a table, and its first rows."""

    error: InputError
    rows: list[list[str]]


def list_sheets(file: BinaryIO, name: str) -> list[str]:
    """The names of the worksheets, visible ones first."""
    return _with_book(file, name, _all_sheets)


def read_workbook(file: BinaryIO, name: str, sheet: str | int | None, decimal: str | None) -> Table:
    """The table on the named sheet, or on the only sheet that has one."""

    def read(book: ReaderProcess) -> Table:
        chosen, notes = _choose_sheet(book, name, sheet)
        return _sheet_table(chosen, *_sheet_rows(book, file, name, chosen), decimal, notes)

    return _with_book(file, name, read)


def read_data_sheets(file: BinaryIO, name: str, decimal: str | None) -> tuple[dict[str, Table], list[str]]:
    """The visible sheets that are to be stacked, by their names, and notes on those left out."""

    def read(book: ReaderProcess) -> dict[str, Table | _UnreadSheet]:
        sheets: dict[str, Table | _UnreadSheet] = {}
        cells = 0
        for title in _visible_sheets(book):
            top, rows = _sheet_rows(book, file, name, title)
            if not rows:
                continue
            cells += len(rows) * len(rows[0])
            check_size(cells, 1)
            try:
                sheets[title] = _sheet_table(title, top, rows, decimal, [])
            except InputError as error:
                sheets[title] = _UnreadSheet(error, [[cell_text(value) for value in row] for row in rows[:SAMPLE_ROWS]])
        if not sheets:
            raise _empty_workbook_error(name)
        return sheets

    return _select_data_sheets(_with_book(file, name, read, stacked=True), name)


def _select_data_sheets(sheets: Mapping[str, Table | _UnreadSheet], name: str) -> tuple[dict[str, Table], list[str]]:
    """The sheets that belong together, and notes on those left out."""
    tables = {title: sheet for title, sheet in sheets.items() if isinstance(sheet, Table)}
    unread = {title: sheet for title, sheet in sheets.items() if isinstance(sheet, _UnreadSheet)}
    if not tables:
        raise max(unread.values(), key=lambda sheet: len(sheet.rows)).error
    kept = _main_sheet_group(tables, name)
    notes = []
    for title in sheets:
        if title in unread:
            # To leave out a faulty sheet of data would lose an arm of the experiment.
            if _looks_like_data(unread[title].rows, list(kept.values())):
                raise unread[title].error
            notes.append(f"Left out sheet '{title}' of {name}, which holds no table.")
        elif title not in kept:
            notes.append(f"Left out sheet '{title}' of {name}, which shares no column with {listing(map(repr, kept))}.")
    return kept, notes


def _main_sheet_group(tables: Mapping[str, Table], name: str) -> dict[str, Table]:
    """The sheets that share columns or, if several sets or none do, the one that is much the largest."""
    titles = list(tables)
    groups = [{titles[at]: tables[titles[at]] for at in group} for group in linked_groups(list(tables.values()))]
    shared = [group for group in groups if len(group) > 1]
    wide = [group for group in groups if any(len(table.columns) > 1 for table in group.values())]
    largest, *rivals = sorted(shared or wide or groups, key=_count_cells, reverse=True)
    if rivals and _count_cells(largest) < _MIN_SIZE_RATIO * _count_cells(rivals[0]):
        raise InputError(
            f"{name} has sheets that share no column ('{next(iter(largest))}' and '{next(iter(rivals[0]))}'), so they "
            f"cannot be stacked. Give the columns the same names on both, or name one sheet with {option('sheet')}."
        )
    return largest


def _count_cells(group: Mapping[str, Table]) -> int:
    return sum(len(table) * len(table.columns) for table in group.values())


def _looks_like_data(rows: Sequence[Sequence[str]], kept: Sequence[Table]) -> bool:
    """Whether a sheet has rows below the others' column names, or rows as wide as theirs."""
    keys = {column_key(name) for table in kept for name in table.columns}
    width = min(len(table.columns) for table in kept)
    has_names = any(len(keys.intersection(map(column_key, row))) >= min(2, width) for row in rows[:-1])
    return has_names or sum(sum(map(bool, row)) >= width for row in rows) > 1


def _sheet_rows(book: ReaderProcess, file: BinaryIO, name: str, title: str) -> tuple[int, list[list[Any]]]:
    """How many empty rows a sheet starts with, and the cells below them."""
    top, left, height, width = book.call("extent", title)
    if height * width > limits.SHEET_CELLS:
        sheet_sizes.check_extent(name, top + height, left + width)
    check_size(height, width)
    merged, rows = book.call("merged", title), book.call("rows", title)
    if rows is None:
        rows = _rows_without_huge_times(file, name, title)
    for (first, column), (last, end) in merged:
        # A label merged down several rows belongs to each of them. A number may be their total.
        if column == end and 0 <= first - top < len(rows) and 0 <= column - left < len(rows[0]):
            label = rows[first - top][column - left]
            if not isinstance(label, str):
                continue
            for row in rows[first - top : last - top + 1]:
                row[column - left] = label
    return top, rows


def _sheet_table(title: str, top: int, rows: list[list[Any]], decimal: str | None, notes: list[str]) -> Table:
    """The table among a sheet's `rows`, which have `top` empty rows above them."""

    def texts(part: list[list[Any]]) -> list[list[str]]:
        return [[cell_text(value, decimal) for value in row] for row in part]

    name = f"Sheet '{title}'"
    sample = texts(rows[:SAMPLE_ROWS])
    header = find_header(sample, name)
    body = TableBuilder(name, header.names, "row", decimal or ".")
    body.notes += notes
    body.skip_header(header, sample, range(top + 1, top + 1 + len(sample)))
    first = header.last + 1
    for start in range(first, len(rows), _BATCH_ROWS):
        batch = texts(rows[start : start + _BATCH_ROWS])
        body.add_rows(batch, range(top + 1 + start, top + 1 + start + len(batch)))
    shown = evident_decimal_mark(cell for row in rows[first:SAMPLE_ROWS] for cell in row if isinstance(cell, str))
    below = rows[first:]
    typed = [j for j in range(len(body.names)) if not any(isinstance(row[j], str) and row[j] for row in below)]
    return body.table(Dialect(decimal, shown), set(typed))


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
        rows = _with_book(copy, name, lambda book: book.call("rows", sheet))
    if rows is None:
        raise InputError(
            f"{name} has a cell on sheet '{sheet}' that is formatted as a time, but is too large to be one. "
            "Format it as a number, or save the sheet as CSV."
        )
    return rows


def _visible_sheets(book: ReaderProcess) -> list[str]:
    return [title for title, is_visible in book.call("sheets").items() if is_visible]


def _all_sheets(book: ReaderProcess) -> list[str]:
    return list(dict.fromkeys([*_visible_sheets(book), *book.call("sheets")]))


def _choose_sheet(book: ReaderProcess, name: str, sheet: str | int | None) -> tuple[str, list[str]]:
    """The one sheet to read, and a note if others were passed over."""
    if sheet is not None:
        names = _all_sheets(book)
        position = find_level(sheet, names) if isinstance(sheet, str) else None
        if position is None and str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            position = int(sheet) - 1
        if position is None:
            raise unknown("sheet", sheet, names)
        return names[position], []
    visible = _visible_sheets(book)
    if len(visible) == 1:
        return visible[0], []
    shapes = {title: book.call("extent", title)[2:] for title in visible}
    filled = [title for title, shape in shapes.items() if min(shape) > 0]
    tables = [title for title, shape in shapes.items() if min(shape) > 1] or filled
    if not tables:
        raise _empty_workbook_error(name)
    if len(tables) > 1:
        raise InputError(
            f"{name} has data on several sheets ({listing(tables, 20)}). Name one with {option('sheet')}, "
            f"or stack them all with {option('sheet', '*')}."
        )
    notes = [f"Read sheet '{tables[0]}', the only one that holds a table."] if len(filled) > 1 else []
    return tables[0], notes


def _empty_workbook_error(name: str) -> InputError:
    return InputError(f"{name} is empty. Put the column names in a sheet's first row, and the data below.")


def _with_book[T](file: BinaryIO, name: str, read: Callable[[ReaderProcess], T], *, stacked: bool = False) -> T:
    """What `read` gives of the open workbook. Large sheets are searched for their size only if memory runs out."""
    try:
        size = sheet_sizes.unpacked_size(file, name)

        def attempt(cells: int) -> T:
            if stacked:
                check_size(cells, 1)
            with ReaderProcess(size) as book:
                book.allow_cells(min(cells, limits.SHEET_CELLS))
                file.seek(0)
                book.call("Workbook", file.read())
                return read(book)

        known = sheet_sizes.count_cells(file, name, thorough=False)
        try:
            return attempt(known)
        except UnreadableError as error:
            # An allocation that fails outright ends the reader as corruption does.
            cells = sheet_sizes.count_cells(file, name, thorough=True)
            if cells <= known or not isinstance(error, ReaderMemoryError):
                raise
        return attempt(cells)
    except ReaderMemoryError as error:
        raise InputError(
            f"{name} {error}. Clear any far-off stray cell, or long text that many cells repeat, or save the sheet "
            "as CSV."
        ) from None
    except (UnreadableError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). If it has a password, save a copy without one. "
            "Otherwise export the table as CSV."
        ) from None
