"""Find the row of column names among a file's first rows.

The rules are heuristics, and their counts and shares are judgements. Looser ones would skip more titles, and take more
rows of data for headings.
"""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from priorzoo.data.levels import MISSING, fold, tidy
from priorzoo.data.numerals import is_number
from priorzoo.errors import InputError, listing

SAMPLE_ROWS = 200
_TITLE_ROWS = 50
SAMPLE_COLUMNS = 60
_UNIT = re.compile(
    r"(?i)[(\[]\D*[)\]]|[%$€£-]|°.|[kcmµ]?[gmls][²³2]?|h|min|lbs?|units?|text|count|usd|cad|eur|years?|ans|days"
)
_NO_VALUE = re.compile(r"-*|\u2014|nd|missing")
_DIGITS = re.compile(r"[\d\W]+|\d{4}-\d\d-\d\dT.*")
_IMPORT_ID = re.compile(r"""\{['"]ImportId['"]\s*:""")
_SURVEY_SUBHEADINGS = frozenset({"Response", "Open-Ended Response"})


def is_word(text: str) -> bool:
    """Whether a cell could be a name: it is no number, no date in digits, and no mark of a missing value."""
    key = fold(text)
    return not (key in MISSING or _NO_VALUE.fullmatch(key) or _DIGITS.fullmatch(text) or is_number(text))


@dataclass(frozen=True)
class Header:
    """The column names, with an empty string for a column that has none, and the rows that they take."""

    names: list[str]
    first: int
    last: int
    extra: str = ""
    """What the rows after the first hold."""


def find_header(rows: Sequence[Sequence[str]], name: str) -> Header:
    """The header among a file's first rows, with any rows of questions or units that belong to it."""
    if survey := _survey_header(rows):
        return survey
    at = _find_header_row(rows, name)
    names = column_names(rows[at])
    if _has_units(rows[at + 1 :]):
        return Header(names, at, at + 1, "units below the column names")
    if _has_descriptions(names, rows[at + 1 :]):
        return Header(names, at, at + 1, "a second row of headings below the column names")
    return Header(names, at, at)


def has_table(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the rows above a header hold a row of names over two rows with numbers."""
    cells = [[text for cell in row if (text := tidy(cell))] for row in rows]
    for names, *below in zip(cells, cells[1:], cells[2:], strict=False):
        named = len(names) > 1 and all(map(is_word, names)) and not names[0].endswith(":")
        if named and all(len(row) == len(names) and any(map(is_number, row)) for row in below):
            return True
    return False


def _survey_header(rows: Sequence[Sequence[str]]) -> Header | None:
    """Qualtrics puts questions and import ids below its names, and SurveyMonkey the kinds or choices of answer."""
    filled = [i for i, row in enumerate(rows) if "".join(row).strip()]
    for order, i in enumerate(filled[1:_TITLE_ROWS], 1):
        row, above = [tidy(cell) for cell in rows[i]], filled[order - 1]
        if any(map(_IMPORT_ID.match, row)):
            first = filled[max(order - 2, 0)]
            return Header(column_names(rows[first]), first, i, "a survey's extra header rows")
        names = column_names(rows[above])
        if not all(map(is_word, filter(None, names))):
            return None
        marked = [j for j, text in enumerate(row) if text in _SURVEY_SUBHEADINGS and j < len(names) and names[j]]
        no_respondent = fold(names[0]).replace(" ", "") in ("respondentid", "respondent_id") and not row[0]
        if marked or (no_respondent and not all(names)):
            # In a trial's data, 'Response' is an outcome, and comes again.
            recurs = any(tidy(later[j]) == row[j] for later in rows[i + 1 :] for j in marked if j < len(later))
            if recurs or (row[0] and "Open-Ended Response" not in row and any(map(is_number, row))):
                return None
            if not row[0] or "Open-Ended Response" in row or len(marked) > 1:
                return Header(_with_choices(names, row), above, i, "a survey's extra header row")
    return None


def _with_choices(names: Sequence[str], choices: Sequence[str]) -> list[str]:
    """A question with several columns is named above the first only. The others take their choice too."""
    question, full = "", []
    for name, choice in itertools.zip_longest(names, choices, fillvalue=""):
        question = name or question
        full.append(f"{question} - {choice}" if choice and not name else name)
    return full


def _has_descriptions(names: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first row has only words, which come nowhere below, and which stand over numbers."""
    if len(rows) < 3:
        return False
    first = {j: text for j, cell in enumerate(rows[0][: len(names)]) if (text := tidy(cell))}
    if len(first) < max(2, sum(map(bool, names))) or not all(map(is_word, first.values())):
        return False
    if [fold(text) for text in first.values()] == [fold(name) for name in names if name]:
        return False  # A plain repeat is skipped wherever it comes.
    below = {j: [tidy(row[j]) for row in rows[1:] if j < len(row)] for j in list(first)[:SAMPLE_COLUMNS]}
    if any(first[j] in cells for j, cells in below.items()):
        return False
    over_numbers = {first[j] for j, cells in below.items() if any(cells) and not any(map(is_word, cells))}
    echoes = any(fold(text).replace(" ", "") == fold(names[j]).replace(" ", "") for j, text in first.items())
    asks = any(text.endswith("?") for text in first.values())
    # Each heading over numbers is a sign, as are an echo of a name and a question. Any two will do.
    return len(over_numbers) + echoes + asks >= 2


def _find_header_row(rows: Sequence[Sequence[str]], name: str) -> int:
    """The position of the header. Above it may be titles, blank rows and lines such as 'Author, Ann'."""
    cells = [{j: text for j, cell in enumerate(row) if (text := tidy(cell))} for row in rows]
    cells = [dict(list(row.items())[:SAMPLE_COLUMNS]) for row in cells]
    filled = [i for i, row in enumerate(cells) if row]
    if not filled:
        raise InputError(f"{name} is empty. Put the column names in its first row, and the data below.")
    body = [i for i in filled if len(cells[i]) > 1] or filled
    usage = Counter(j for i in body for j in cells[i])
    used = {j for j, count in usage.items() if count >= len(body) / 2}
    numbers = [{j for j, text in row.items() if is_number(text)} for row in cells]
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

    def follows_gap(i: int) -> bool:
        """Whether a row has a blank row above it, and a filled one below."""
        return i > 0 and not cells[i - 1] and i + 1 < len(cells) and bool(cells[i + 1])

    header = wide[0]
    for i in wide[1:_TITLE_ROWS]:
        if numbers[i] or any(fold(text) in MISSING for text in cells[i].values()) or repeats(i):
            continue
        above = [k for k in wide if k < i]
        if cells[i] == cells[header] or (len(above) > 1 and sum(map(is_data, above)) > len(above) / 2):
            break
        fuller = len(cells[i].keys() & used - {0}) > len(cells[header].keys() & used - {0})
        is_complete = used - {0} <= cells[i].keys()
        if numeric:
            follows_preamble = follows_gap(i) or is_remark(header) or bool(numbers[header])
            is_better = fuller or (is_complete and follows_preamble)
        else:
            # With no numeric column, a row of names looks like any other, and only a gap sets it apart.
            is_better = fuller and (follows_gap(i) or len(cells[header]) <= 2)
        if is_better:
            header = i

    if used == {0, 1} and header > 0 and cells[header - 1].keys() == {1} and numbers[header]:
        header -= 1  # One name, beside the empty cell above row numbers.

    texts = list(cells[header].values())
    numbers_the_columns = texts in ([str(k + first) for k in range(len(texts))] for first in (0, 1)) and len(texts) > 2
    all_numbers = len(numbers[header]) == len(texts)
    like_the_rest = numbers[header] and numeric <= numbers[header] and repeats(header)
    if (all_numbers and not numbers_the_columns) or like_the_rest:
        raise InputError(
            f"{name} has no column names: its first row ({listing(texts, 5)}) looks like data. "
            "Add a row of names above it."
        )
    return header


def _has_units(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first of the rows below a header holds only units, such as (kg), above numbers."""
    if len(rows) < 2:
        return False
    first = {j: text for j, cell in enumerate(rows[0]) if (text := tidy(cell))}
    if not all(map(_UNIT.fullmatch, first.values())):
        return False
    below = [(text, tidy(row[j])) for row in rows[1:] for j, text in first.items() if j < len(row)]
    return all(text != cell for text, cell in below) and any(is_number(cell) for _, cell in below)


def column_names(row: Sequence[str]) -> list[str]:
    """A name for each column. One without a name gets an empty string."""
    names = [tidy(cell) for cell in row]
    if names and names[0].startswith("# ") and not names[0].startswith(("# of", "# de")):
        names[0] = names[0][2:]
    return names
