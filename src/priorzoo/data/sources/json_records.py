"""Read JSON lines, or a JSON array of objects: a row for each object, and a column for each key."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from priorzoo.data.cleaning import Dialect
from priorzoo.data.raw_column import RawColumn, cell_text
from priorzoo.data.sources.decoding import BLOCK, DecodedText
from priorzoo.data.table import Table, check_size
from priorzoo.errors import InputError

_COMMENT = r"[ \t]*(?:```|#|//).*"
"""A comment, or the fence round text that was pasted from a chat or a page."""
_LEADING_COMMENTS = re.compile(rf"(?:{_COMMENT}\n|\s)*+")
_START = re.compile(r'(?:\{\s*["}]|\[\s*(?:\{|\[\s*["\d[]|\]\s*$))')
_BATCH_ROWS = 20_000
_REMEDY = (
    'Write one object a line, as in {"offer": "A", "bought": 1}: pandas does with '
    "to_json(orient='records', lines=True). Or export the table as CSV."
)
type Record = dict[str, Any]


def is_json(start: str) -> bool:
    """Whether text opens as JSON does, and not as a header such as [id],x."""
    return bool(_START.match(start, _preamble_length(start)))


def is_array(start: str) -> bool:
    """Whether JSON is one array, and not an object a line."""
    return start[_preamble_length(start)] == "["


def count_keys(block: str, name: str) -> int:
    """The different keys in a block of JSON lines, each of which gives a column or more."""
    lines = enumerate((line.strip() for line in block.split("\n")), 1)
    return len({key for number, line in lines if line.startswith("{") for key in _parse_json(name, line, number)})


def read_json(text: DecodedText, start: str, decimal: str | None, lines: int) -> Table:
    """The table of a text of so many `lines`, whose first block is `start`. A nested object gives user.age."""
    if is_array(start):
        skipped = _preamble_length(start)
        content = "\n" * start.count("\n", 0, skipped) + start[skipped:] + text.rest()
        array = _parse_json(text.name, content.rstrip().removesuffix("```"), 1)
        unit, numbered, length = "record", _array_records(text.name, array), len(array)
    else:
        unit, numbered, length = "line", _line_records(text, start), lines
    chunks: dict[str, list[pa.Array]] = {}
    row_numbers: list[int] = []
    try:
        for batch in itertools.batched(numbered, _BATCH_ROWS):
            records = [record for _, record in batch]
            found = set()
            for key, values in _flat_columns(records, "", length):
                if key in found:
                    raise InputError(f"{text.name} has '{key}' both as a key and inside an object. Rename one.")
                found.add(key)
                if key not in chunks:
                    chunks[key] = [pa.nulls(len(row_numbers))]
                    check_size(length, len(chunks))
                chunks[key].append(_to_arrow(values, decimal))
            for key in chunks.keys() - found:
                chunks[key].append(pa.nulls(len(batch)))
            row_numbers += [place for place, _ in batch]
    except RecursionError:
        raise _too_deep_error(text.name) from None
    if not chunks:
        raise InputError(f"{text.name} holds JSON with no data. {_REMEDY}")
    columns = [RawColumn.of(_encodable(key), _join_batches(parts, decimal), decimal) for key, parts in chunks.items()]
    rows = pa.array(row_numbers)
    dialect = Dialect(decimal, encoding_guessed=text.guessed)
    return Table(columns, len(rows), lambda i: f"{unit} {rows[i]}", dialect, text.notes())


def _too_deep_error(name: str) -> InputError:
    return InputError(f"{name} holds JSON that is nested too deeply to be a table. {_REMEDY}")


def _preamble_length(start: str) -> int:
    """The length of the blank lines and comments that open the text."""
    found = _LEADING_COMMENTS.match(start)
    return found.end() if found else 0


def _line_records(text: DecodedText, block: str) -> Iterator[tuple[int, Record]]:
    """Each object of JSON lines, with the number of its line."""
    number, count, record = 0, 0, {}
    while block:
        for line in block.removesuffix("\n").split("\n"):
            number += 1
            line = line.strip(" \t\ufeff\x1a")
            if line.startswith("{") or (line and not re.match(_COMMENT, line)):
                record = _parse_json(text.name, line, number)
                if not isinstance(record, dict):
                    raise InputError(f"{text.name} holds JSON, but line {number} is not an object. {_REMEDY}")
                count += 1
                yield number, record
        block = text.block(BLOCK)
    if count == 1 and any(isinstance(value, dict | list) for value in record.values()):
        raise InputError(f"{text.name} holds one JSON object, and not an object for each row. {_REMEDY}")


def _array_records(name: str, array: list[Any]) -> Iterator[tuple[int, Record]]:
    """Each object of a JSON array, with its number from 1."""
    for number, record in enumerate(array, 1):
        if not isinstance(record, dict):
            raise InputError(f"{name} holds a JSON array, but its element {number} is not an object. {_REMEDY}")
        yield number, record


def _parse_json(name: str, content: str, first_line: int) -> Any:
    try:
        return json.loads(content)
    except RecursionError:
        raise _too_deep_error(name) from None
    except ValueError as error:
        line = first_line + getattr(error, "lineno", 1) - 1
        cause = getattr(error, "msg", "a number is too long")
        raise InputError(f"{name} holds JSON that is not rows of a table: line {line} ({cause}). {_REMEDY}") from None


def _flat_columns(records: Sequence[Record], prefix: str, length: int) -> Iterator[tuple[str, list[Any]]]:
    """Each key's name and values, with nested objects flattened. `length` is the rows of the whole table."""
    keys = dict.fromkeys(itertools.chain.from_iterable(records))
    check_size(length, len(keys))
    for key in keys:
        values = [record.get(key) for record in records]
        kinds = set(map(type, values)) - {type(None)}
        if dict in kinds:
            inner = [value if isinstance(value, dict) else {} for value in values]
            yield from _flat_columns(inner, f"{prefix}{key}.", length)
            values = [None if isinstance(value, dict) else value for value in values]
        if kinds != {dict}:
            yield prefix + key, values


def _to_arrow(values: list[Any], decimal: str | None) -> pa.Array:
    """Values of one type keep it. A mixture becomes text, for the cleaner to judge."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        try:
            return pa.array(values)
        except (pa.ArrowInvalid, OverflowError, UnicodeError):
            pass
    texts = (json.dumps(value) if isinstance(value, list) else cell_text(value, decimal) for value in values)
    return pa.array([_encodable(text) or None for text in texts], pa.string())


def _join_batches(parts: Sequence[pa.Array], decimal: str | None) -> pa.ChunkedArray:
    """One column from its batches. Batches of different types all become text."""
    types = {part.type for part in parts} - {pa.null()}
    if len(types) > 1:
        parts = [pa.array([cell_text(v, decimal) or None for v in part.to_pylist()], pa.string()) for part in parts]
    kind = types.pop() if len(types) == 1 else pa.string()
    return pa.chunked_array([part.cast(kind) for part in parts])


def _encodable(text: str) -> str:
    """JSON can spell half an emoji, which UTF-8 cannot."""
    return text.encode(errors="replace").decode()
