"""Read a table from whatever the user has."""

from __future__ import annotations

import contextlib
import io
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from priorzoo.data import limits
from priorzoo.data.cells import is_polars
from priorzoo.data.sources import archives, frames
from priorzoo.data.sources.decoding import BLOCK, Text
from priorzoo.data.sources.labelled import read_labelled
from priorzoo.data.table import Table
from priorzoo.errors import InputError, unknown
from priorzoo.messages import Message, option

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LABELLED = {"Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "SPSS": rb"\$FL[23]"}
_UNREADABLE = {
    rb"BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed, but not as gzip or zip. Unpack it",
    rb"(?s:.{257})ustar[\x00 ]": "a tar archive. Unpack it, and pass the table",
    rb"%PDF": "a PDF. Export the table as CSV or xlsx",
    rb"\x89PNG|\xff\xd8\xff": "an image. Export the table as CSV or xlsx",
    rb"ARROW1": "an Arrow file. Save it as Parquet or CSV",
    rb"RDX\d\n|X\n\x00\x00\x00": "one of R's own files. Save the table with write.csv",
    rb"(?s:.{40})ASCII SPSS PORT FILE": "an SPSS portable file. Save it as .sav",
}
_START_BYTES = 512


def read_table(
    source: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
) -> Table:
    """A table from a path, a binary file, a pandas or polars frame, or a dictionary of columns.

    A file may be delimited text, JSON lines, a workbook, Parquet, Stata or SPSS, as it is or in a gzip or
    zip file, whatever its name says.

    Parameters
    ----------
    source : path, open file, frame or dict
    sheet : str or int, optional
        A workbook's sheet, by its name or its number from 1.
    encoding, separator : str, optional
        Such as "cp1252" and ";". Found from the file by default.
    decimal : {".", ","}, optional
        Settles numbers such as 1,234.

    Returns
    -------
    Table
        To pass as the data of `fit`. Its `notes` say what was assumed or left out.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.read_table({"price": ["1,5", "2"]}, decimal=",").column("price").tolist()
    [1.5, 2.0]
    """
    _check_options(sheet, encoding, decimal, separator)
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        return frames.from_pandas(source, decimal)
    if isinstance(source, Mapping):
        return frames.from_mapping(source, decimal)
    if isinstance(source, np.ndarray) and source.dtype.names:
        return frames.from_mapping({name: source[name] for name in source.dtype.names}, decimal)
    if is_polars(source, "Frame"):
        return frames.from_polars(source, decimal)

    with _opened(source) as (file, name, notes):
        table = _read_file(file, name, sheet, encoding, decimal, separator)
    table.notes = (*map(Message, notes), *table.notes)
    return table


def sheet_names(source: Any) -> list[str]:
    """The sheets of a workbook, visible ones first. Any other source has none."""
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        return []
    if isinstance(source, pd.DataFrame):
        return []
    with _opened(source) as (file, name, _):
        if not _start(file).startswith(_WORKBOOKS):
            return []
        from priorzoo.data.sources.workbook import list_sheets

        return list_sheets(file, name)


def _check_options(sheet: Any, encoding: Any, decimal: Any, separator: Any) -> None:
    if isinstance(sheet, bool) or not isinstance(sheet, str | int | np.integer | None):
        raise InputError(f"{option('sheet')} must be one sheet's name, or its number from 1, and not {sheet!r:.60}.")
    for name, value, example in (("encoding", encoding, "cp1252"), ("separator", separator, ";")):
        if not isinstance(value, str | None):
            raise InputError(f"{option(name)} must be text, such as '{example}', and not {value!r:.60}.")
    if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal')} must be . or , and not {decimal!r:.60}.")


def _read_file(
    file: BinaryIO, name: str, sheet: str | int | None, encoding: str | None, decimal: str | None, separator: str | None
) -> Table:
    start = _start(file)
    if start.startswith(_WORKBOOKS):
        from priorzoo.data.sources.workbook import read_workbook

        return read_workbook(file, name, sheet, decimal)
    if sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheets. Leave out {option('sheet')}.")
    if start.startswith(b"PAR1\x15"):
        return frames.from_parquet(file, name, decimal)
    for program, signature in _LABELLED.items():
        if re.match(signature, start):
            return read_labelled(file, name, program, encoding, decimal)
    for signature, what in _UNREADABLE.items():
        if re.match(signature, start):
            raise InputError(f"{name} is {what}.")
    from priorzoo.data.sources.delimited import read_delimited
    from priorzoo.data.sources.json_records import is_json, read_json

    text = Text(file, name, encoding)
    block = text.block(BLOCK).lstrip("\ufeff")
    return read_json(text, block, decimal) if is_json(block) else read_delimited(text, block, decimal, separator)


@contextlib.contextmanager
def _opened(source: Any) -> Iterator[tuple[BinaryIO, str, list[str]]]:
    """A seekable binary file, unpacked and at its start, its name for messages, and notes on the unpacking."""
    with contextlib.ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            path = os.fsdecode(source)
            file, name = stack.enter_context(_open_path(path)), f"'{Path(path).name}'"
        elif callable(getattr(source, "read", None)) and not isinstance(source, type):
            given = getattr(source, "name", None)
            file, name = source, f"'{Path(given).name}'" if isinstance(given, str) and given else "The file"
        else:
            raise InputError(
                f"Cannot read a table from a {type(source).__name__}. Pass a path, an open file, a pandas "
                "or polars frame, or a dictionary of columns."
            )
        try:
            file = _seekable(file, stack)
            size = file.seek(0, os.SEEK_END)
        except (EOFError, OSError, TypeError, ValueError) as error:
            raise InputError(f"{name} cannot be read ({error}). Pass its path, or open it with mode 'rb'.") from None
        if size > limits.FILE_BYTES:
            raise InputError(
                f"{name} is larger than the limit of {limits.FILE_BYTES / 1e9:g} GB. Keep only the columns "
                f"that the model uses, or count equal rows and pass {option('trials')}."
            )
        notes: list[str] = []
        if archives.is_archive(file, _start(file)):
            file, name, notes = stack.enter_context(archives.unpacked(file, name))
            if archives.is_archive(file, _start(file)):
                raise InputError(f"{name} is another archive. Unpack it, and pass the table.")
        yield file, name, notes


def _seekable(file: Any, stack: contextlib.ExitStack) -> BinaryIO:
    """The file itself, to be rewound afterwards, or a copy of a pipe or of text."""
    seekable = hasattr(file, "seekable") and file.seekable()
    if seekable:
        file.seek(0)
        stack.callback(file.seek, 0)
        if not isinstance(file.read(0), str):
            return file
    content: str | bytes = file.read() if seekable else file.read(limits.FILE_BYTES + 1)
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def _start(file: BinaryIO) -> bytes:
    file.seek(0)
    start = file.read(_START_BYTES)
    file.seek(0)
    return start


def _open_path(source: str) -> BinaryIO:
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
