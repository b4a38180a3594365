"""Find the row of column names among a file's first rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from priorzoo.data.levels import MISSING, fold, tidy
from priorzoo.data.numerals import marks_of
from priorzoo.errors import InputError, listing

SAMPLE_ROWS = 200
_TITLE_ROWS = 50
_SAMPLE_COLUMNS = 60
_UNIT = re.compile(
    r"(?i)[(\[]\D*[)\]]|[%$€£-]|°.|[kcmµ]?[gmls][²³2]?|h|min|lbs?|units?|text|count|usd|cad|eur|years?|ans|days"
)


def find_header(rows: Sequence[Sequence[str]], name: str) -> int:
    """The position of the header. Above it may be titles, blank rows and lines such as 'Author, Ann'."""
    cells = [{j: text for j, cell in enumerate(row) if (text := tidy(cell))} for row in rows]
    cells = [dict(list(row.items())[:_SAMPLE_COLUMNS]) for row in cells]
    filled = [i for i, row in enumerate(cells) if row]
    if not filled:
        raise InputError(f"{name} is empty. Put the column names in its first row, and the data below.")
    body = [i for i in filled if len(cells[i]) > 1] or filled
    usage = Counter(j for i in body for j in cells[i])
    used = {j for j, count in usage.items() if count >= len(body) / 2}
    numbers = [{j for j, text in row.items() if marks_of(text)} for row in cells]
    numeric = {j for j in used if sum(j in numbers[i] for i in body) >= usage[j] / 2}
    wide = [i for i in body if len(used & cells[i].keys()) > len(used) / 2] or body

    def repeats(i: int) -> bool:
        """Whether a cell comes again in its column, as a level does and a name does not."""
        others = (cells[k] for k in wide if k > i and cells[k] != cells[i])
        return any(cells[i].get(j) == text for row in others for j, text in row.items() if j not in numeric)

    def is_data(i: int) -> bool:
        return bool(numbers[i] & numeric) and used <= cells[i].keys() | {0} and not is_remark(i)

    def is_remark(i: int) -> bool:
        first = next(iter(cells[i].values()))
        return first.startswith("#") or first.endswith(":")

    def set_apart(i: int) -> bool:
        return i > 0 and not cells[i - 1] and i + 1 < len(cells) and bool(cells[i + 1])

    header = wide[0]
    for i in wide[1:_TITLE_ROWS]:
        if numbers[i] or any(fold(text) in MISSING for text in cells[i].values()) or repeats(i):
            continue
        above = [k for k in wide if k < i]
        if cells[i] == cells[header] or (len(above) > 1 and sum(map(is_data, above)) > len(above) / 2):
            break
        fuller = len(cells[i].keys() & used - {0}) > len(cells[header].keys() & used - {0})
        whole = used - {0} <= cells[i].keys()
        # With no numeric column, a row of names looks like any other, and only a gap sets it apart.
        if (numeric and (fuller or (whole and (set_apart(i) or is_remark(header) or numbers[header])))) or (
            fuller and (set_apart(i) or len(cells[header]) <= 2)
        ):
            header = i

    if used == {0, 1} and header > 0 and cells[header - 1].keys() == {1} and numbers[header]:
        header -= 1  # One name, beside the empty cell above row numbers.

    texts = list(cells[header].values())
    counted = texts in ([str(k + first) for k in range(len(texts))] for first in (0, 1)) and len(texts) > 2
    all_numbers = len(numbers[header]) == len(texts)
    if (all_numbers and not counted) or (numbers[header] and numeric <= numbers[header] and repeats(header)):
        raise InputError(
            f"{name} has no column names: its first row ({listing(texts, 5)}) looks like data. "
            "Add a row of names above it."
        )
    return header


def has_units(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first of the rows below a header holds only units, such as (kg), above numbers."""
    if len(rows) < 2:
        return False
    first = {j: text for j, cell in enumerate(rows[0]) if (text := tidy(cell))}
    if not all(map(_UNIT.fullmatch, first.values())):
        return False
    below = [(text, tidy(row[j])) for row in rows[1:] for j, text in first.items() if j < len(row)]
    return all(text != cell for text, cell in below) and any(marks_of(cell) for _, cell in below)


def column_names(row: Sequence[str]) -> list[str]:
    """A name for each column. One without a name gets an empty string."""
    names = [tidy(cell) for cell in row]
    if names and names[0].startswith("# ") and not names[0].startswith(("# of", "# de")):
        names[0] = names[0][2:]
    return names
