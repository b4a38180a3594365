"""Find what shares a file with its table: notes below it, or another table."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priorzoo.data.layout.header import SAMPLE_COLUMNS, SAMPLE_ROWS, is_word
from priorzoo.data.layout.text_column import TextColumn
from priorzoo.data.numerals import is_number

NOTE = re.compile(r"(?i)(?:(?:foot)?notes?|sources?|n\.?b\.?|remarques?|quelle|legend)\s*:|\*+ ?\w|# |©")
"""How a note begins, even with no blank row above it."""
_NOTES = re.compile(r"(?i)(?:(?:foot)?notes?|sources?|legend|key|comments?|remarks?):?")
_HEADING = re.compile(rf"{_NOTES.pattern}|summary|.*:|[^:]+: .*")
_YEAR = re.compile("(?:19|20)[0-9]{2}")
NOTE_ROWS = 30
_MAX_GAPS = 50
type Row = dict[int, str]


class Layout:
    """The shape of the rows below a header. `starts` are the positions of those that follow a gap."""

    def __init__(self, columns: Sequence[TextColumn], starts: Sequence[int]) -> None:
        self._columns, self._length = columns[:SAMPLE_COLUMNS], len(columns[0])
        # Where a file is double-spaced, a gap means nothing.
        double_spaced = len(starts) > max(3, self._length / 2)
        self._starts = [] if double_spaced else [start for start in starts if start > 0]
        self._first_rows = self._rows(0, min([*self._starts[:1], SAMPLE_ROWS]))
        self._numeric, self._textual = set(), set()
        for j in range(len(self._columns)):
            cells = [row[j] for row in self._first_rows if j in row]
            numbers, words = sum(map(is_number, cells)), sum(map(is_word, cells))
            if numbers > words:
                self._numeric.add(j)
            elif words and not numbers:
                self._textual.add(j)

    def second_table_start(self) -> int | None:
        """The position of a row of other column names, with their data below."""
        for start in self._starts[:_MAX_GAPS]:
            rows = self._rows(start, start + NOTE_ROWS)
            titled = len(rows[0]) == 1
            if titled and _NOTES.fullmatch(rows[0][min(rows[0])]):
                continue
            if titled:
                start, rows = start + 1, rows[1:]
            if len(rows) > 1 and self._are_names(start, rows[0]) and self._is_other_table(rows[0], rows[1:]):
                return start
        return self._header_without_gap()

    def notes(self) -> int | None:
        """The position from which the rows are notes, down to the last."""
        first = max(self._length - NOTE_ROWS, 1)
        rows = self._rows(first, self._length)
        found = None
        for position in reversed(range(first, self._length)):
            row = rows[position - first]
            if self._is_sentence(position, row):
                found = position
            elif self._looks_like_data(row):
                break
            elif (position in self._starts and self._is_not_data(position, row)) or self._opens_note(position, row):
                found = position
        return found

    def ambiguous_notes_start(self) -> int | None:
        """The position of a heading such as 'Notes', below which are rows that could pass for data."""
        for start in self._starts[-_MAX_GAPS:]:
            (row,) = self._rows(start, start + 1)
            if self._length - start <= NOTE_ROWS and self._is_heading(row) and self._has_new_words(start, row):
                return start
        return None

    def _rows(self, start: int, stop: int) -> list[Row]:
        cells = zip(*(column.between(start, stop) for column in self._columns), strict=True)
        return [{j: text for j, text in enumerate(row) if text is not None} for row in cells]

    def _is_heading(self, row: Row) -> bool:
        if not row or not _HEADING.fullmatch(row[min(row)]):
            return False
        # Labels such as 'Test: B' have a colon too, but then so do those above.
        return not any(":" in above.get(min(row), "") for above in self._first_rows if above != row)

    def _has_new_words(self, position: int, row: Row) -> bool:
        """Whether none of the row's words has come before in its column, as a level would have."""
        return not any(self._columns[j].holds(text, position) for j, text in row.items() if j in self._textual)

    def _are_names(self, position: int, row: Row) -> bool:
        texts = list(row.values())
        numbers = [text for text in texts if not is_word(text)]
        if len(texts) < 2 or len(set(texts)) < len(texts) or (numbers and not self._are_years(numbers)):
            return False
        return not _HEADING.fullmatch(texts[0]) and self._has_new_words(position, row)

    def _are_years(self, texts: Sequence[str]) -> bool:
        """Whether these are years in a run, as head a pivot table, below rows that hold none."""
        if len(texts) < 2 or not all(map(_YEAR.fullmatch, texts)):
            return False
        in_a_run = (np.diff([int(text) for text in texts]) == 1).all()
        return bool(in_a_run) and not any(_YEAR.fullmatch(text) for row in self._first_rows for text in row.values())

    def _is_sentence(self, position: int, row: Row) -> bool:
        """Whether a row after a gap is prose that its commas have split, below cells of one word each."""
        if self._numeric or position not in self._starts or not row or len(row[min(row)].split()) < 3:
            return False
        has_spaces = any(" " in text for above in self._first_rows for text in above.values())
        return not has_spaces and self._has_new_words(position, row)

    def _is_other_table(self, names: Row, rows: Sequence[Row]) -> bool:
        """Whether `names` and the `rows` below them differ in kind from the table above."""
        if any(is_number(rows[0].get(j, "")) for j in names.keys() & (self._numeric | self._textual)):
            return bool(names.keys() & self._numeric) or any(is_number(rows[0].get(j, "")) for j in self._textual)
        # With no numbers to go by, the sign is that columns of a few levels change them all at once.
        above = [{row.get(j) for row in self._first_rows} - {None} for j in sorted(self._textual)]
        if len(self._first_rows) < 6 or len(rows) < 3 or not above or max(map(len, above)) > len(self._first_rows) / 2:
            return False
        below = {text for row in rows for text in row.values()}
        return all(len(row) > 1 for row in rows[:3]) and not below & set().union(*above)

    def _header_without_gap(self) -> int | None:
        """The position of other column names with no gap above. They must head every one of several numeric columns."""
        if len(self._numeric) < 2:
            return None
        for offset, texts in self._columns[min(self._numeric)].text_batches():
            letters = pc.utf8_is_alpha(pc.utf8_slice_codeunits(texts, 0, 1)).fill_null(False)
            words = [text for text in texts.filter(letters).unique()[:_MAX_GAPS].to_pylist() if is_word(text)]
            if words:
                start = offset + pc.index(texts, pa.scalar(words[0])).as_py()
                row, *below = self._rows(start, start + 2)
                named = start > 1 and self._numeric <= row.keys() and self._are_names(start, row)
                return start if named and below and self._looks_like_data(below[0]) else None
        return None

    def _looks_like_data(self, row: Row) -> bool:
        """Whether a row has the shape of the table's observations."""
        if not self._numeric:
            return len(row) > max(1, len(self._first_rows[0]) / 2) and not self._is_heading(row)
        return all(is_number(row.get(j, "")) for j in self._numeric)

    def _is_not_data(self, position: int, row: Row) -> bool:
        """Whether a row after a gap is more than an observation with some cells missing."""
        if not row or not self._has_new_words(position, row):
            return False
        if self._is_heading(row):
            return True
        usual = all(not is_word(row.get(j, "")) for j in self._numeric)
        return not usual and not any(is_number(row.get(j, "")) for j in self._numeric)

    def _opens_note(self, position: int, row: Row) -> bool:
        """Whether a row begins as a note does, unlike the table's first rows."""
        like_above = any(NOTE.match(above.get(0, "")) for above in self._first_rows[: min(position, 5)])
        return bool(NOTE.match(row.get(0, ""))) and not like_above and self._has_new_words(position, row)


def gap_between_tables(names: Sequence[str], columns: Sequence[TextColumn]) -> int | None:
    """The position of an empty column between what seem two tables, of other lengths or the same names."""
    gap = next((j for j in range(2, len(names) - 2) if names[j - 1] and not names[j] and not columns[j].filled), None)
    if gap is None or sum(map(bool, names[gap:])) < 2:
        return None
    last = np.array([column[len(column) - 1] is not None for column in columns])
    uneven = last[:gap].any() != last[gap:].any()
    return gap if uneven or (set(names[:gap]) & set(names[gap:])) - {""} else None
