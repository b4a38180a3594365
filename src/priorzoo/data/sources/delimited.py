"""Read CSV and its relatives, a block at a time, so that the whole text is never in memory."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from priorzoo.data.cleaning import Dialect
from priorzoo.data.layout import totals
from priorzoo.data.layout.data_rows import TableBuilder
from priorzoo.data.layout.header import SAMPLE_ROWS, Header, column_names, find_header, is_word
from priorzoo.data.layout.neighbours import NOTE
from priorzoo.data.numerals import evident_decimal_mark, is_number
from priorzoo.data.sources.decoding import BLOCK, DecodedText, check_is_table
from priorzoo.data.table import Table, check_size
from priorzoo.errors import InputError, listing
from priorzoo.messages import option

_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}
_SEPARATOR_LINE = re.compile(r'(?i)"?sep=(.)"?[,;\t]*\n')


class Record(NamedTuple):
    """A row, and the first and last line that it takes."""

    cells: list[str]
    first: int
    last: int


class _FileHead(NamedTuple):
    """A file's first rows."""

    separator: str
    sample: list[Record]
    quoted: list[bool]
    """Whether each of the sample's rows opens with a quote."""
    header: Header
    below: str
    """The first block from below the header."""


def _read_head(block: str, name: str, separator: str | None) -> _FileHead:
    """Find the separator and the header from a text's first block."""
    check_is_table(block, name)
    line = 1
    if declared := _SEPARATOR_LINE.match(block):
        separator, block, line = separator or declared[1], block[declared.end() :], 2
    lines = list(itertools.islice(io.StringIO(block), 2 * SAMPLE_ROWS))
    separator = _checked_separator(separator) if separator else _find_separator(lines)
    sample = list(itertools.islice(_read_records(lines, separator, line, name), SAMPLE_ROWS))
    rows = [record.cells for record in sample]
    check_size(0, max(map(len, rows), default=0))
    quoted = [lines[record.first - line].startswith('"') for record in sample]
    header = _find_csv_header(rows, quoted, separator, name)
    taken = sum(map(len, lines[: sample[header.last].last - line + 1]))
    return _FileHead(separator, sample, quoted, header, block[taken:])


def count_columns(block: str, name: str, separator: str | None) -> int:
    """The columns of the text whose first block is `block`."""
    return len(_read_head(block, name, separator).header.names)


def read_delimited(text: DecodedText, block: str, decimal: str | None, separator: str | None) -> Table:
    """The table of the text whose first block is `block`. What is not given is found from the file."""
    name = text.name
    separator, sample, quoted, header, block = _read_head(block, name, separator)
    rows = [record.cells for record in sample]
    likely = evident_decimal_mark(cell for row in rows[header.last + 1 :] for cell in row[:60])
    body = TableBuilder(name, header.names, "line", decimal or likely)
    body.skip_header(header, rows, [record.first for record in sample])
    has_row_names = len(header.names) > len(rows[header.first])
    if has_row_names and not header.extra and not all(quoted[header.first :]):
        body.notes.append(
            "Each row has one cell more than the header, so the first was read as the row's name, as R writes it. "
            "If it is the last column that has no name, give it one."
        )
    line = sample[header.last].last + 1
    while not body.has_too_many_errors and (block := block or text.block(BLOCK)):
        next_line = _add_regular_block(body, block, separator, line)
        line = _add_ragged_block(body, block, text, separator, line) if next_line is None else next_line
        block = ""
    body.notes += text.notes()
    return body.table(Dialect(decimal, likely, separator in ", \0", text.guessed, is_text_file=True))


def _find_csv_header(rows: Sequence[Sequence[str]], quoted: Sequence[bool], separator: str, name: str) -> Header:
    """The header, allowing for the row names of R's write.table, which have no header cell."""

    def with_row_names(at: int) -> Header | None:
        below = [i for i in range(at + 1, len(rows)) if any(rows[i])]
        # Unquoted, a cell too many between commas is more likely a decimal comma.
        trusted = separator != "," or all(quoted[i] for i in below)
        if trusted and _have_row_names(rows[at], [rows[i] for i in below]):
            return Header(["", *column_names(rows[at])], at, at)
        return None

    top = next((i for i, row in enumerate(rows) if any(row)), None)
    if top is not None and all(map(is_word, rows[top])) and (header := with_row_names(top)):
        return header
    header = find_header(rows, name)
    return with_row_names(header.first) or header


def _have_row_names(names: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether each row has one cell more than `names`, and those first cells could be row names."""
    if not rows or any(len(row) != len(names) + 1 for row in rows) or not any(row[-1].strip() for row in rows):
        return False
    labels = [row[0] for row in rows]
    if len(set(labels)) < len(labels) or not all(labels):
        return False
    if all(map(is_number, labels)):
        # R numbers the copies of a resampled row 7.1, 7.2 and so on.
        return labels[0].isdecimal() and sum(map(str.isdecimal, labels)) > len(labels) / 2
    # Otherwise `names` may be a title, and the first of `rows` the header.
    first, *others = rows
    return not all(map(is_word, first[1:])) or any(row[j] == first[j] for row in others for j in range(1, len(first)))


def _checked_separator(separator: str) -> str:
    separator = _SEPARATORS.get(separator.lower(), separator)
    if len(separator) != 1 or not separator.isascii() or separator in '"\n\r':
        raise InputError(
            f"{option('separator')} must be one character or one of {listing(_SEPARATORS)}, not '{separator}'."
        )
    return separator


def _find_separator(lines: Sequence[str]) -> str:
    """The separator that splits the most lines evenly, or NUL for a file of one column."""
    lines = [line for line in lines if line.strip()]
    if len(lines) > 1 and all(map(is_number, lines[1:])) and not re.search("[,;\t| ]", lines[0].strip()):
        return "\0"

    def widths(separator: str) -> Counter[int]:
        # Each line stands alone here, so that a stray quote cannot hide the rest.
        rows = (next(_csv_reader([line[:100_000]], separator)) for line in lines[:SAMPLE_ROWS])
        return Counter(len(row) for row in rows if len(row) > 1)

    found = {separator: counts for separator in "\t;|," if (counts := widths(separator))}
    # A tie goes to the earliest, since commas also occur inside numbers and names.
    best = max(found, key=lambda s: found[s].total() + max(found[s].values()), default=None)
    count = min(len(lines), SAMPLE_ROWS)
    words = widths(" ")
    is_spaced = words.total() == count > 0 and max(words.values(), default=0) >= count - 1
    is_spaced = is_spaced and (any(map(is_number, lines[-1].split())) or '" "' in lines[-1])
    if best and (found[best].total() == count or (found[best].total() >= count / 4 and not is_spaced)):
        return best
    return " " if is_spaced else "\0"


def _csv_reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _read_records(lines: Iterable[str], separator: str, line: int, name: str) -> Iterator[Record]:
    reader, start = _csv_reader(lines, separator), line
    try:
        for cells in reader:
            last = start + reader.line_num - 1  # type: ignore[attr-defined]
            yield Record(cells, line, last)
            line = last + 1
    except csv.Error:
        raise _open_quote_error(name, line) from None


def _add_regular_block(body: TableBuilder, block: str, separator: str, line: int) -> int | None:
    """Add a block with Arrow's parser, and return the next line's number. None if its lines are not whole rows."""
    if separator in " \0" or ('"' in block and (block.count('"') % 2 or ' "' in block)):
        return None
    names = [str(position) for position in range(len(body.names))]
    data = block.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != block.count("\n") + (not block.endswith("\n")):
        return None
    body.add([column.combine_chunks() for column in table.columns], line + np.arange(len(table)))
    return line + len(table)


def _add_ragged_block(body: TableBuilder, block: str, text: DecodedText, separator: str, line: int) -> int:
    """Add a block with Python's parser, and return the next line's number.

    It may have ragged rows, or cells of several lines, which may run on past the block.
    """
    width, end = len(body.names), line + block.count("\n") - block.endswith("\n")
    rows, places = [], []

    def lines() -> Iterator[str]:
        yield from itertools.chain(io.StringIO(block), text.lines())
        # The loop below stops with the block, so only a reader inside a quote asks for more.
        raise _open_quote_error(body.name, line)

    for record in _read_records(lines(), separator, line, body.name):
        cells, line = record.cells, record.last + 1
        if record.last > record.first and _swallows_rows(cells, separator, width):
            raise _open_quote_error(body.name, record.first)
        if cells and len(cells) != width and _is_note(cells):
            cells = [separator.join(cells)]
        surplus = "".join(cells[width:]).strip()
        if surplus and totals.is_total_label(surplus) and not all(cells[:width]):
            body.total_rows.append(record.first)  # Google Analytics labels its total after the last column.
            cells = []
        elif surplus:
            body.row_errors[record.first] = _too_many_cells_error(body.name, record, width, separator)
        elif 1 < len(cells) < width and "".join(cells).strip() and any(body.names[len(cells) :]):
            body.short_rows.append(record.first)
        rows.append(cells[:width] + [""] * (width - len(cells)))
        places.append(record.first)
        if record.last >= end or body.has_too_many_errors:
            break
    body.add_rows(rows, places)
    return line


def _is_note(cells: Sequence[str]) -> bool:
    """Whether a line of the wrong width is a comment, or a sentence that its commas have split."""
    return cells[0].startswith("# ") or (bool(NOTE.match(cells[0])) and ":" in cells[0])


def _too_many_cells_error(name: str, record: Record, width: int, separator: str) -> InputError:
    return InputError(
        f"{name} has {len(record.cells)} cells on line {record.first}, but {width} column names. Put quotes round "
        f"any cell that holds {separator!r}, or check {option('separator')}. If the line is a note below the table,"
        " delete it."
    )


def _swallows_rows(cells: Sequence[str], separator: str, width: int) -> bool:
    """Whether a quoted cell holds what look like whole rows, as between two stray quotes."""
    for cell in cells:
        first, *others = cell.split("\n")
        if others and len(cells) < width and separator in cell:
            return True
        # In prose, a space follows a comma.
        whole = [row.count(separator) == width - 1 > 0 and f"{separator} " not in row for row in others]
        if whole and all(whole[:-1] or whole) and (separator in first or len(whole) > 1):
            return True
    return False


def _open_quote_error(name: str, line: int) -> InputError:
    return InputError(f'{name} has a quote (") on line {line} that is never closed. Close it, or remove it.')
