"""Read delimited text."""

from __future__ import annotations

import csv
import io
from typing import BinaryIO

import pyarrow as pa

from priorzoo.data.columns import Dialect
from priorzoo.data.table import Table


def read_delimited(
    file: BinaryIO, name: str, encoding: str | None, decimal: str | None, separator: str | None
) -> Table:
    """A table from CSV or TSV."""
    raw = file.read()
    try:
        text = raw.decode(encoding or ("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeDecodeError:
        text = raw.decode("cp1252")
    rows = list(
        csv.reader(
            io.StringIO(text, newline=""),
            delimiter=separator or max(",;\t", key=text.partition("\n")[0].count),
        )
    )
    start = next(i for i, row in enumerate(rows) if all(row))
    columns = [pa.array(cells) for cells in zip(*rows[start + 1 :], strict=True)]
    return Table(
        rows[start], len(columns[0]), columns.__getitem__, lambda i: f"line {i + start + 2}", Dialect(decimal)
    )
