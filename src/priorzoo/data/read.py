"""Read a table from whatever the user has."""

from __future__ import annotations

import contextlib
import io
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.data import limits
from priorzoo.data.raw_column import is_column, is_polars
from priorzoo.data.sources import archives, frames, signatures
from priorzoo.data.sources.decoding import BLOCK, DecodedText
from priorzoo.data.sources.json_records import is_json, read_json
from priorzoo.data.sources.measuring import SizeTally, count_lines, measure_file
from priorzoo.data.sources.signatures import read_start
from priorzoo.data.stacking.columns import Part, naming_table
from priorzoo.data.stacking.source_names import SourceName, name_sources
from priorzoo.data.stacking.tables import stack
from priorzoo.data.table import Table
from priorzoo.errors import InputError, unknown
from priorzoo.files import expand_home
from priorzoo.messages import option

_EVERY_SHEET = "*"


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
    source : path, open file, frame or dict, or a list of them
        The tables of a list are stacked, with a new column `source` that holds each file's name.
    sheet : str or int, optional
        A workbook's sheet, by its name or its number from 1. "*" stacks every sheet that holds a table.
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
    >>> pz.read_table([{"sales": [3, 4]}, {"Sales": [5]}]).column("source").tolist()
    ['1', '1', '2']
    """
    _check_options(sheet, encoding, decimal, separator)
    if isinstance(source, list | tuple):
        return _read_stack(source, sheet, encoding, decimal, separator)
    if sheet == _EVERY_SHEET and _is_file(source):
        return _read_stack([source], sheet, encoding, decimal, separator)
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

    with _opened(source) as (given, given_name):
        tally = SizeTally(encoding, separator)
        measure_file(given, given_name, tally)
        with _unpacked(given, given_name, tally) as (file, name, notes):
            table = _read_file(file, name, sheet, encoding, decimal, separator)
    table.notes = (*(Alert("file", note) for note in notes), *table.notes)
    return table


def sheet_names(source: Any) -> list[str]:
    """The sheets of a workbook, visible ones first. Any other source has none."""
    if not _is_file(source):
        return []
    with _opened(source) as (file, name):
        start = read_start(file)
        if archives.is_archive(file, start):
            with archives.member(file, name) as table:
                start = table.stream.read(signatures.START_BYTES)
        if not start.startswith(signatures.WORKBOOKS):
            return []
        from priorzoo.data.sources.workbook import list_sheets

        tally = SizeTally()
        measure_file(file, name, tally)
        with _unpacked(file, name, tally) as (book, name, _):
            return list_sheets(book, name)


def _check_options(sheet: Any, encoding: Any, decimal: Any, separator: Any) -> None:
    if isinstance(sheet, bool) or not isinstance(sheet, str | int | np.integer | None):
        raise InputError(f"{option('sheet')} must be one sheet's name, or its number from 1, and not {sheet!r:.60}.")
    for name, value, example in (("encoding", encoding, "cp1252"), ("separator", separator, ";")):
        if not isinstance(value, str | None):
            raise InputError(f"{option(name)} must be text, such as '{example}', and not {value!r:.60}.")
    if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal')} must be . or , and not {decimal!r:.60}.")


def _is_file(source: Any) -> bool:
    is_open_file = callable(getattr(source, "read", None)) and not isinstance(source, type)
    return is_open_file or isinstance(source, str | os.PathLike)


def _check_sources(sources: Sequence[Any]) -> None:
    if not sources:
        raise InputError("The list of tables is empty. Put a path, an open file or a frame in it.")
    for number, source in enumerate(sources, 1):
        is_frame = isinstance(source, Table | pd.DataFrame) or is_polars(source, "Frame")
        is_records = isinstance(source, np.ndarray) and source.dtype.names
        # A dictionary of single values is one row of a table, and would make a stack of one table a row.
        has_columns = isinstance(source, Mapping) and any(map(is_column, source.values()))
        if not (is_frame or is_records or has_columns or _is_file(source)):
            raise InputError(
                f"Cannot read a table from item {number} of the list, which is {source!r:.60}. A list holds paths, "
                "open files or frames to stack. If it holds the rows of one table, pass pd.DataFrame(rows)."
            )


def _read_stack(
    sources: Sequence[Any], sheet: str | int | None, encoding: str | None, decimal: str | None, separator: str | None
) -> Table:
    """The tables of all the sources, one below another. `sheet` is for those that are workbooks."""
    _check_sources(sources)
    names = name_sources(sources)

    # The files are measured together before any is parsed. A pipe can be read only once, so it waits for its turn.
    tally = SizeTally(encoding, separator)
    for source, source_name in zip(sources, names, strict=True):
        if _is_file(source) and not _is_pipe(source):
            with _opened(source, source_name.title) as (file, name), naming_table(source_name.title):
                measure_file(file, name, tally)

    def parts() -> Iterator[Part]:
        workbooks = 0
        for source, source_name in zip(sources, names, strict=True):
            if not _is_file(source):
                with naming_table(source_name.title):
                    table = read_table(source, decimal=decimal)
                yield Part(source_name.level, source_name.title, table)
                continue
            with contextlib.ExitStack() as opened:
                file, name = opened.enter_context(_opened(source, source_name.title))
                if _is_pipe(source):
                    measure_file(file, name, tally)
                file, name, notes = opened.enter_context(_unpacked(file, name, tally))
                is_workbook = read_start(file).startswith(signatures.WORKBOOKS)
                workbooks += is_workbook
                with naming_table(source_name.title):
                    if is_workbook and sheet == _EVERY_SHEET:
                        found, sheet_notes = _sheet_parts(file, source_name, decimal, is_only=len(sources) == 1)
                    else:
                        table = _read_file(file, name, sheet if is_workbook else None, encoding, decimal, separator)
                        found, sheet_notes = [Part(source_name.level, source_name.title, table)], []
            found[0].notes += [f"{source_name.title}: {note}" for note in notes] + sheet_notes
            yield from found
        if sheet is not None and not workbooks:
            raise _not_a_workbook_error(names[0].title)

    return stack(parts(), decimal)


def _sheet_parts(
    file: BinaryIO, book: SourceName, decimal: str | None, *, is_only: bool
) -> tuple[list[Part], list[str]]:
    """The sheets to stack, and notes on the others. Among other files, a sheet's level names its workbook too."""
    from priorzoo.data.sources.workbook import read_data_sheets

    tables, notes = read_data_sheets(file, book.title, decimal)
    prefix = "" if is_only else f"{book.level}: "
    return [Part(prefix + title, f"sheet '{title}' of {book.title}", table) for title, table in tables.items()], notes


def _not_a_workbook_error(name: str) -> InputError:
    return InputError(
        f"{name[0].upper()}{name[1:]} is not a workbook, so it has no sheets. Leave out {option('sheet')}."
    )


def _read_file(
    file: BinaryIO, name: str, sheet: str | int | None, encoding: str | None, decimal: str | None, separator: str | None
) -> Table:
    """The table of an unpacked file, whose format is told by its first bytes."""
    start = read_start(file)
    if start.startswith(signatures.WORKBOOKS):
        from priorzoo.data.sources.workbook import read_workbook

        return read_workbook(file, name, sheet, decimal)
    if sheet is not None:
        raise _not_a_workbook_error(name)
    if start.startswith(signatures.PARQUET):
        from priorzoo.data.sources.parquet import read_parquet

        return read_parquet(file, name, decimal)
    for program, signature in signatures.LABELLED.items():
        if re.match(signature, start):
            from priorzoo.data.sources.labelled import read_labelled

            return read_labelled(file, name, program, encoding, decimal)
    for signature, what in signatures.UNREADABLE.items():
        if re.match(signature, start):
            raise InputError(f"{name} is {what}.")
    from priorzoo.data.sources.delimited import read_delimited

    text = DecodedText(file, name, encoding)
    block = text.block(BLOCK).lstrip("\ufeff")
    if is_json(block):
        return read_json(text, block, decimal, count_lines(file, text.encoding))
    return read_delimited(text, block, decimal, separator)


@contextlib.contextmanager
def _opened(source: Any, title: str | None = None) -> Iterator[tuple[BinaryIO, str]]:
    """A seekable binary file, and its name for messages."""
    with contextlib.ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            path = os.fsdecode(source)
            file, name = stack.enter_context(_open_path(path)), f"'{Path(path).name}'"
        elif _is_file(source):
            given = getattr(source, "name", None)
            file, name = source, f"'{Path(given).name}'" if isinstance(given, str) and given else "The file"
        else:
            raise InputError(
                f"Cannot read a table from a {type(source).__name__}. Pass a path, an open file, a pandas "
                "or polars frame, or a dictionary of columns."
            )
        name = title or name
        try:
            file = _seekable(file, stack)
            file.seek(0, os.SEEK_END)
        except (EOFError, OSError, TypeError, ValueError) as error:
            raise InputError(f"{name} cannot be read ({error}). Pass its path, or open it with mode 'rb'.") from None
        yield file, name


@contextlib.contextmanager
def _unpacked(file: BinaryIO, name: str, tally: SizeTally) -> Iterator[tuple[BinaryIO, str, list[str]]]:
    """The table's own file, from one that is in the `tally`, with its name and notes on the unpacking."""
    if not archives.is_archive(file, read_start(file)):
        yield file, name, []
        return
    with archives.unpacked(file, name) as (inner, inner_name, notes):
        start = read_start(inner)
        if archives.is_archive(inner, start):
            raise InputError(f"{inner_name} is another archive. Unpack it, and pass the table.")
        if start.startswith(signatures.PARQUET):  # Its sizes are at its end, out of a stream's reach.
            tally.size -= inner.seek(0, os.SEEK_END)
            measure_file(inner, inner_name, tally)
        yield inner, inner_name, notes


def _is_pipe(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return not os.path.isfile(expand_home(os.fsdecode(source)))  # noqa: PTH113 (Path's own raises on odd names)
    try:
        return not (hasattr(source, "seekable") and source.seekable())
    except ValueError:  # It is closed, which opening it will say.
        return False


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


def _open_path(source: str) -> BinaryIO:
    if "://" in str(source):
        raise InputError(f"'{source}' is a web address. Download the file, and pass its path.")
    path = expand_home(source)
    try:
        return path.open("rb")
    except FileNotFoundError:
        siblings = sorted(p.name for p in path.parent.glob("*") if p.is_file())
        hint = str(unknown("file", path.name, siblings)).partition(" Choose from")[0].partition("'. ")[2]
        raise InputError(f"There is no file '{source}'. {hint or 'Check the path.'}") from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if isinstance(error, IsADirectoryError) else getattr(error, "strerror", error)
        raise InputError(f"Cannot open '{str(source)[:200]}': {cause}. Pass the path of a readable file.") from None
