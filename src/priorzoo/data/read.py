"""Read a table from whatever the user has."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from priorzoo.data import frames, limits
from priorzoo.data.cells import is_polars
from priorzoo.data.table import Table
from priorzoo.errors import InputError, unknown

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNREADABLE = {
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"%PDF": "a PDF. Export the table as CSV or xlsx",
    b"\x89PNG": "an image. Export the table as CSV or xlsx",
    b"\xff\xd8\xff": "an image. Export the table as CSV or xlsx",
    b"ARROW1": "an Arrow file. Save it as Parquet or CSV",
    b"$FL2": "an SPSS file. Export it as CSV or xlsx",
    b"<stata_dta>": "a Stata file. Export it as CSV or xlsx",
}


def read_table(
    source: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
) -> Table:
    """A table from a path, a binary file, a pandas or polars frame, or a dictionary of columns.

    A file may be delimited text, a workbook or Parquet, whatever its name says. The options settle
    what the file leaves open: `sheet` is a name or a number from 1, and `decimal` is '.' or ','.
    """
    if isinstance(source, Table):
        return source
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , and not '{decimal}'.")
    if isinstance(source, pd.DataFrame):
        return frames.from_pandas(source, decimal)
    if isinstance(source, Mapping):
        return frames.from_mapping(source, decimal)
    if isinstance(source, np.ndarray) and source.dtype.names:
        return frames.from_mapping({name: source[name] for name in source.dtype.names}, decimal)
    if is_polars(source, "Frame"):
        return frames.from_polars(source, decimal)

    with _opened(source) as (file, name, start):
        if start.startswith(_WORKBOOKS):
            from priorzoo.data.workbook import read_workbook

            return read_workbook(file, name, sheet, decimal)
        if sheet is not None:
            raise InputError(f"{name} is not a workbook, so it has no sheets. Leave out --sheet.")
        if start.startswith(b"PAR1\x15"):
            return frames.from_parquet(file, name, decimal)
        for signature, what in _UNREADABLE.items():
            if start.startswith(signature):
                raise InputError(f"{name} is {what}.")
        from priorzoo.data.delimited import read_delimited

        return read_delimited(file, name, encoding, decimal, separator)


def sheet_names(source: Any) -> list[str]:
    """The sheets of a workbook, visible ones first. Any other source has none."""
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        return []
    if isinstance(source, pd.DataFrame):
        return []
    with _opened(source) as (file, name, start):
        if not start.startswith(_WORKBOOKS):
            return []
        from priorzoo.data.workbook import list_sheets

        return list_sheets(file, name)


@contextlib.contextmanager
def _opened(source: Any) -> Iterator[tuple[BinaryIO, str, bytes]]:
    """A seekable binary file at its start, its name for messages, and its first bytes."""
    with contextlib.ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            file, name = stack.enter_context(_open_path(source)), f"'{Path(source).name}'"
        elif hasattr(source, "read"):
            given = getattr(source, "name", None)
            file, name = source, f"'{Path(given).name}'" if isinstance(given, str) else "The file"
        else:
            raise InputError(
                f"Cannot read a table from a {type(source).__name__}. Pass a path, an open file, a pandas "
                "or polars frame, or a dictionary of columns."
            )
        seekable = getattr(file, "seekable", bool)()
        if seekable:
            file.seek(0)
            stack.callback(file.seek, 0)
        if not seekable or isinstance(file.read(0), str):
            content: str | bytes = file.read(limits.FILE_BYTES + 1) if not seekable else file.read()
            file = io.BytesIO(content.encode() if isinstance(content, str) else content)
        size = file.seek(0, os.SEEK_END)
        if size > limits.FILE_BYTES:
            raise InputError(
                f"{name} is larger than the limit of {limits.FILE_BYTES / 1e9:g} GB. Keep only the columns "
                "that the model uses, or count equal rows and pass --trials."
            )
        file.seek(0)
        start = file.read(16)
        file.seek(0)
        yield file, name, start


def _open_path(source: str | os.PathLike[str]) -> BinaryIO:
    if "://" in str(source):
        raise InputError(f"'{source}' is a web address. Download the file, and pass its path.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's own raises on Office's ~$ files)
    try:
        return path.open("rb")
    except FileNotFoundError:
        beside = sorted(p.name for p in path.parent.glob("*") if p.is_file())
        hint = str(unknown("file", path.name, beside)).partition(" Choose from")[0].partition("'. ")[2]
        raise InputError(f"There is no file '{source}'. {hint or 'Check the path.'}") from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if isinstance(error, IsADirectoryError) else getattr(error, "strerror", error)
        raise InputError(f"Cannot open '{str(source)[:200]}': {cause}. Pass the path of a readable file.") from None
