"""Read Stata and SPSS files, whose value labels say what their codes mean."""

from __future__ import annotations

import dataclasses
import re
import struct
from collections import Counter
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from priorzoo.data import limits
from priorzoo.data.cleaning import Dialect
from priorzoo.data.levels import MISSING, code_label, fold, tidy
from priorzoo.data.raw_column import RawColumn
from priorzoo.data.sources.reader_process import ReaderMemoryError, ReaderProcess, UnreadableError
from priorzoo.data.table import Table, check_size
from priorzoo.errors import InputError, listing
from priorzoo.messages import option

_DEFLATE_RATIO = 1032
"""The most that zlib can compress."""
_NO_ANSWER = re.compile(
    r"missing.*|refus.*|(?:don'?t|do not|does not) know.*|dk|unknown|no (?:answer|response|data)|inapplicable|iap"
    r"|not (?:applicable|answered|asked|available|stated|known|ascertained)|prefer not.*|skipped|ne sait pas|nsp"
    r"|keine angabe|weiss nicht"
)


def read_labelled(file: BinaryIO, name: str, program: str, encoding: str | None, decimal: str | None) -> Table:
    """The table of a file from `program`, 'Stata' or 'SPSS', with the values that it declares missing empty."""
    try:
        frame, labels = _read_frame(file.read(), name, program, encoding)
    except ReaderMemoryError as error:
        raise InputError(
            f"{name} {error}. It may repeat a long text on many rows: drop that column, or export the table as CSV."
        ) from None
    except UnreadableError as error:
        raise InputError(
            f"{name} cannot be read as {program} data ({error}). Save it again, export it as CSV or, if the "
            f"fault is in its text, name the encoding with {option('encoding')}."
        ) from None
    columns = []
    for title, values in frame.items():
        values, notes = _with_labels(title, values, labels.get(title, {}))
        columns.append(dataclasses.replace(RawColumn.of(title, values, decimal), notes=tuple(notes)))
    return Table(columns, len(frame), lambda i: f"row {i + 1}", Dialect(decimal))


def _read_frame(content: bytes, name: str, program: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    """The frame, and each column's value labels.

    The library allocates the declared rows before it reads one, so the file must first have room for them.
    """
    size = _zsav_size(content) if content.startswith(b"$FL3") else len(content)
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {limits.FILE_BYTES / 1e9:g} GB. Keep only the columns that "
            "the model uses."
        )
    with ReaderProcess(size) as reader:
        reader.call("Labelled", content, program, encoding)
        rows, widths = reader.call("declared")
        # SPSS can pack any eight bytes into one.
        row_bytes = sum(max(width // 8, 1) if program == "SPSS" else _stata_bytes(width) for width in widths)
        if rows * row_bytes > size:
            raise InputError(
                f"{name} declares {rows:,} rows, but has room for {size // row_bytes:,} at most, so it is cut short "
                "or corrupted. Save it again, or download it again."
            )
        check_size(rows, len(widths))
        reader.allow_cells(rows * len(widths))
        # Where no rows are declared, one more than the limit shows that it is passed.
        return reader.call("table", limits.TABLE_CELLS // max(len(widths), 1) + 1)


def _stata_bytes(width: int) -> int:
    """The library counts a text's closing zero, which the file leaves out."""
    return max(width - 1, 1)


def _zsav_size(content: bytes) -> int:
    """The bytes of a zsav file once inflated, from the index of blocks that ends it: 24 bytes for each."""
    order = "<" if content[64:65] in (b"\2", b"\3") else ">"
    size, end = 0, len(content)
    for blocks, start in enumerate(range(len(content) - 24, 0, -24)):
        _, offset, inflated, deflated = struct.unpack_from(f"{order}qqII", content, start)
        if offset == 0 and deflated == blocks:  # The index's own header, which ends with the count of its blocks.
            return size + end
        if not 0 < offset < end or inflated > _DEFLATE_RATIO * deflated or offset + deflated > end:
            break
        size, end = size + inflated, offset
    raise UnreadableError("its index of blocks is missing")


def _with_labels(name: str, values: pd.Series, labels: Mapping[Any, str]) -> tuple[pd.Series, list[str]]:
    """A factor in the order of the codes where most have a label, and otherwise the numbers themselves."""
    if not labels:
        return values, []
    codes = sorted(code for code in values.dropna().unique() if code != "" or code in labels)
    texts = {code: tidy(str(labels.get(code, ""))) for code in codes}
    named = {code: text for code, text in texts.items() if text and text != code_label(code)}
    if not named:
        return values, []
    if len(named) == len(codes):
        return _labelled_factor(values, codes, named), []

    # Among measurements, a code such as 99 for 'Refused' is no measurement, though nobody declared it missing.
    folded = {code: fold(text) for code, text in named.items()}
    non_answers = {code: named[code] for code, key in folded.items() if key in MISSING or _NO_ANSWER.fullmatch(key)}
    meant = {code: text for code, text in named.items() if code not in non_answers}
    if isinstance(codes[0], str) or len(meant) > (len(codes) - len(non_answers)) / 2:
        bare = listing(code_label(code) for code in codes if code not in named)
        note = f"Column '{name}': codes with no label ({bare}) are levels too."
        return _labelled_factor(values, codes, named), [note]
    notes = []
    if non_answers:
        values = values.mask(values.isin(list(non_answers)))
        notes.append(f"Column '{name}': {_list_labels(non_answers)} was read as missing.")
    if meant:
        notes.append(
            f"Column '{name}' was read as numbers, since only some of its values have a label: {_list_labels(meant)}. "
            "If one of those stands for no answer, declare it missing in the file."
        )
    return values, notes


def _labelled_factor(values: pd.Series, codes: list[Any], labels: Mapping[Any, str]) -> pd.Series:
    names = [labels.get(code, code_label(code)) for code in codes]
    uses = Counter(names)
    levels = [name if uses[name] == 1 else f"{name} ({code_label(c)})" for name, c in zip(names, codes, strict=True)]
    positions = pd.Index(codes).get_indexer(values)
    distinct = pd.Index(levels).unique()
    return pd.Series(pd.Categorical.from_codes(np.append(distinct.get_indexer(levels), -1)[positions], distinct))


def _list_labels(labels: Mapping[Any, str]) -> str:
    return listing(f"{code_label(code)} ('{text}')" for code, text in labels.items())
