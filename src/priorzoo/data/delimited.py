"""Read CSV and its relatives, a block at a time, so that the whole text is never in memory."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from priorzoo.data.body import Body
from priorzoo.data.columns import Dialect
from priorzoo.data.decoding import Text, check_is_table
from priorzoo.data.header import SAMPLE_ROWS, column_names, find_header, has_units
from priorzoo.data.numerals import decimal_shown, marks_of
from priorzoo.data.table import Table
from priorzoo.errors import InputError, listing

BLOCK = 4_000_000
_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}
_DECLARED = re.compile(r'(?i)"?sep=(.)"?[,;\t]*\n')


@dataclass(frozen=True)
class Record:
    """A row, and the first and last line that it takes."""

    cells: list[str]
    first: int
    last: int


def read_delimited(
    file: BinaryIO, name: str, encoding: str | None, decimal: str | None, separator: str | None
) -> Table:
    """A table from delimited text. What is not given is found from the file."""
    text = Text(file, name, encoding)
    block = text.block(BLOCK).lstrip("\ufeff")
    check_is_table(block, name)
    line = 1
    if declared := _DECLARED.match(block):
        separator, block, line = separator or declared[1], block[declared.end() :], 2
    lines = list(itertools.islice(io.StringIO(block), 2 * SAMPLE_ROWS))
    separator = _checked(separator) if separator else _find_separator(lines)
    sample = list(itertools.islice(_records(lines, separator, line, name), SAMPLE_ROWS))
    at = find_header([record.cells for record in sample], name)
    header, below = sample[at], [record.cells for record in sample[at + 1 :] if any(record.cells)]

    cells = header.cells
    numbered = all(re.match(r'"\d+"', text) for text in lines[header.last - line + 1 :])
    if below and numbered and all(len(row) == len(cells) + 1 for row in below):
        cells = ["", *cells]  # R's write.table gives its row numbers no header cell.
    likely = decimal_shown(cell for row in below for cell in row[:60])
    body = Body(name, column_names(cells), "line", decimal or likely)
    body.note("above the column names", [r.first for r in sample[:at] if "".join(r.cells).strip()])
    if has_units([record.cells for record in sample[at + 1 :]]):
        header = sample[at + 1]
        body.note("units below the column names", [header.first])

    block, line = block[sum(map(len, lines[: header.last - line + 1])) :], header.last + 1
    short: list[int] = []
    while block := block or text.block(BLOCK):
        line = _add_fast(body, block, separator, line) or _add(body, block, text, separator, line, short)
        block = ""
    if short:
        body.notes.append(
            f"Too few cells on line {listing(short)}: the last columns were read as empty. "
            "If a cell in the middle was left out, the rest are in the wrong columns."
        )
    if text.guessed:
        body.notes.append("The file is not UTF-8, and was read as Windows-1252. --encoding names another.")
    return body.table(Dialect(decimal, likely, separator in ", \0", text.guessed))


def _checked(separator: str) -> str:
    separator = _NAMED.get(separator.lower(), separator)
    if len(separator) != 1 or not separator.isascii() or separator in '"\n\r':
        raise InputError(f"--separator must be one character or one of {listing(_NAMED)}, not '{separator}'.")
    return separator


def _find_separator(lines: Sequence[str]) -> str:
    """The separator that splits the most lines evenly, or NUL for a file of one column."""
    lines = [line for line in lines if line.strip()]
    if len(lines) > 1 and all(map(marks_of, lines[1:])) and not re.search("[,;\t| ]", lines[0].strip()):
        return "\0"

    def widths(separator: str) -> Counter[int]:
        # Each line stands alone here, so that a stray quote cannot hide the rest.
        rows = (next(_reader([line[:100_000]], separator)) for line in lines[:SAMPLE_ROWS])
        return Counter(len(row) for row in rows if len(row) > 1)

    found = {separator: counts for separator in "\t;|," if (counts := widths(separator))}
    # A tie goes to the earliest, since commas also occur inside numbers and names.
    best = max(found, key=lambda s: found[s].total() + max(found[s].values()), default=None)
    count = min(len(lines), SAMPLE_ROWS)
    words = widths(" ")
    spaced = words.total() == count > 0 and max(words.values(), default=0) >= count - 1
    spaced = spaced and any(map(marks_of, lines[-1].split()))
    if best and (found[best].total() == count or (found[best].total() >= count / 4 and not spaced)):
        return best
    return " " if spaced else "\0"


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _records(lines: Iterable[str], separator: str, line: int, name: str) -> Iterator[Record]:
    reader, start = _reader(lines, separator), line
    try:
        for cells in reader:
            last = start + reader.line_num - 1  # type: ignore[attr-defined]
            yield Record(cells, line, last)
            line = last + 1
    except csv.Error:
        raise _open_quote(name, line) from None


def _add_fast(body: Body, block: str, separator: str, line: int) -> int | None:
    """Add a block whose lines are each one whole row, and return the next line's number."""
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


def _add(body: Body, block: str, text: Text, separator: str, line: int, short: list[int]) -> int:
    """Add a block with ragged rows or cells of several lines, which may run on into the file."""
    width, end = len(body.names), line + block.count("\n") - block.endswith("\n")
    rows, places = [], []

    def lines() -> Iterator[str]:
        yield from itertools.chain(io.StringIO(block), text.lines())
        # The loop below stops with the block, so only a reader inside a quote asks for more.
        raise _open_quote(body.name, line)

    for record in _records(lines(), separator, line, body.name):
        cells, line = record.cells, record.last + 1
        if record.last > record.first and _swallows_rows(cells, separator, width):
            raise _open_quote(body.name, record.first)
        if cells and cells[0].startswith("# ") and len(cells) != width:
            cells = [separator.join(cells)]
        if len(cells) > width:
            if "".join(cells[width:]).strip():
                raise InputError(
                    f"{body.name} has {len(cells)} cells on line {record.first}, but {width} column names. "
                    f"Put quotes round any cell that holds {separator!r}, or check --separator."
                )
            del cells[width:]
        elif 1 < len(cells) < width and "".join(cells).strip() and any(body.names[len(cells) :]):
            short.append(record.first)
        rows.append(cells + [""] * (width - len(cells)))
        places.append(record.first)
        if record.last >= end:
            break
    body.add_rows(rows, places)
    return line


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


def _open_quote(name: str, line: int) -> InputError:
    return InputError(f'{name} has a quote (") on line {line} that is never closed. Close it, or remove it.')
