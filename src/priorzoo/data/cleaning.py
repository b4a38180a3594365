"""Clean one column: decide whether it holds numbers or levels, and refuse what is neither."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priorzoo.arrays import Array
from priorzoo.data import limits, numerals
from priorzoo.data.levels import MISSING, Factor, Values, factor_from_numbers, merge_spellings, missing_note, tidy
from priorzoo.data.numerals import distinct_texts
from priorzoo.data.numeric_labels import numeric_label_factor
from priorzoo.data.quoting import quote
from priorzoo.errors import InputError
from priorzoo.messages import option

type Cells = Values | pa.Array
"""A column as read: numbers, a declared factor, or text that is yet to be understood."""

_MONTH = r"(?:jan|f[eé][bv]|mar|a[pv]r|ma[iy]|ju[inl]|a[uo]|sep|oct|nov|d[eé]c)[a-zéû]*\.?"
_YEAR_FIRST = r"-?\d{4,}-\d\d-\d\d|\d{4}[-/.]\d\d?[-/.]\d\d?"
_DAY = rf"{_YEAR_FIRST}|\d\d?[-/.]\d\d?[-/.](?:\d\d){{1,2}}|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}"
_DATE = rf"(?i)^(?:(?:{_DAY}|{_MONTH} \d\d?, \d{{4}})(?:[T ].*)?|\d\d?:\d\d:\d\d.*)$"
_CLOCK = r"\d+:\d\d:\d\d(?:[.,]\d+)?"
_DURATION = rf"^[-+]?(?:(?:\d+ days?,? \+?|\d+[.:d] ?)?{_CLOCK}|P(?:[\d.]+[YMWD])*T(?:[\d.]+[HMS])+)$"
_SPAN = r"\d+(?:\.\d+)? ?(?:days?|d|hours?|hrs?|h|minutes?|mins?|m|seconds?|secs?|s|ms)"
_MAYBE_DURATION = rf"^-?(?:\d+:[0-5]\d(?:\.\d+)?|{_SPAN}(?:,? ?{_SPAN})*|P\d+D)$"
"""A few of these, such as '7 days' and '30 days' or 9:00 and 17:00, may well be an experiment's arms."""
_MAX_ARMS = 10
_NOT_A_NUMBER = "(?i)^(?:{}|-+|\u2014|nd|missing)$".format("|".join(map(re.escape, sorted(MISSING))))
_PLAIN_INTEGER = "^(?:0|-?[1-9][0-9]{0,14})$"
_CODE = "^[^0-9.,]*(?:[0-9][ ']?){16}|[0-9][eE][0-9]|^0[0-9]"
"""A long identifier, or a code such as 12E3 or 007. One of these makes a column of labels text."""
_PADDED = r"^(-?[0-9]+[.,][0-9][0-9][1-9])0$"
"""How a typed number with three decimals is made text, to show that they are not thousands."""
_THOUSANDS_OR_DECIMALS = r"^[-+]?(?:[1-9][0-9]{0,2}[.,][0-9]{3}|[0-9]+)$"
# Text of another code page, shown as Windows-1252, has runs of accents, or symbols inside words.
_GARBLED = re.compile(
    "[\u00a1-\u00ff]{4}|[a-z][\u00a1-\u00bf]{2}|\ufffd|[a-z][\u017d\u0160\u0152\u0178]|\u00c3[\u00a0-\u00bf]"
    "|[A-Za-z][\u201a\u0192\u201e\u2020\u2021\u02c6\u2030\u2039\u00a3-\u00a6\u00b3\u00b9\u00bf][a-z]"
)


class DateOrDurationError(InputError):
    """A column of dates or durations was asked for as numbers or levels."""


@dataclass(frozen=True)
class Dialect:
    """What is known about how a table's text was written."""

    decimal: str | None = None
    """The decimal mark that the user named."""
    likely_decimal: str | None = None
    """The mark that the rest of the table shows, for a column that could have either."""
    point_is_default: bool = True
    """Whether 1.234 may be read as a decimal without proof, as it may where commas separate cells."""
    encoding_guessed: bool = False
    is_text_file: bool = False
    """Whether every cell is as the user wrote it. Elsewhere, some may be typed numbers that the reader made text."""
    parts: tuple[tuple[slice, Dialect], ...] = ()
    """In a column stacked from several tables, each one's rows and its own dialect."""


@dataclass
class Cleaner:
    """Cleans the column `name`, and gathers notes on what it did."""

    name: str
    dialect: Dialect
    row_label: Callable[[int], str]
    whole: bool = False
    """Whether the column's role is to count, so that a mark before three digits is likely for thousands."""
    notes: list[str] = field(default_factory=list)

    def values(self, cells: Cells) -> Values:
        """Numbers where the cells are numbers, and otherwise a factor."""
        if isinstance(cells, np.ndarray | Factor):
            return cells
        if (plain := self._plain_numbers(cells)) is not None:
            return plain
        codes, texts = distinct_texts(cells)
        if _is_mostly_words(texts[:1000]):
            check_spellings(self.name, len(texts), len(codes))
        numbers = self._numbers(codes, texts, strict=True)
        if numbers is not None:
            return numbers
        self._refuse_dates_and_durations(texts)
        return self._factor(codes, texts)

    def labels(self, cells: Cells) -> Factor:
        """A factor, whatever the cells are. Text that looks like numbers is still told apart as text."""
        if isinstance(cells, Factor):
            return cells
        if isinstance(cells, np.ndarray):
            return factor_from_numbers(cells)
        codes, texts = distinct_texts(cells)
        if len(texts) and numerals.matches(texts, _PLAIN_INTEGER).all():
            return factor_from_numbers(np.append(texts.cast("float64").to_numpy(), np.nan)[codes])
        numbers = None
        if not numerals.matches(texts, _CODE).any():
            with contextlib.suppress(InputError):
                numbers = self._numbers(codes, texts, strict=False)
        if numbers is None:
            return self._factor(codes, texts)
        if numerals.matches(texts, _PADDED).any():
            codes, texts = distinct_texts(self._unpadded(cells))
        factor, notes = numeric_label_factor(self.name, Factor(codes, tuple(texts.to_pylist())), numbers)
        self.notes += notes
        return factor

    def spellings(self, cells: Cells) -> Factor:
        """A level for each distinct cell, with nothing merged and only empty cells missing."""
        if isinstance(cells, np.ndarray | Factor):
            return self.labels(cells)
        codes, texts = distinct_texts(cells)
        return Factor.from_labels(codes, [tidy(text) for text in texts.to_pylist()])

    def _unpadded(self, cells: pa.Array) -> pa.Array:
        """The cells without the zeros that the reader itself may have added."""
        if self.dialect.parts:
            return pa.concat_arrays(
                [Cleaner._unpadded(part, cells[rows]) for rows, part in self._part_cleaners(len(cells))]
            )
        return cells if self.dialect.is_text_file else pc.replace_substring_regex(cells, _PADDED, r"\1")

    def _refuse_dates_and_durations(self, texts: pa.Array) -> None:
        """Refuse dates and durations, which as a factor would give each value a coefficient."""
        dates, durations = numerals.matches_with_digit(texts, _DATE), numerals.matches(texts, _DURATION)
        maybe_durations = numerals.matches(texts, _MAYBE_DURATION)
        half = np.count_nonzero(~numerals.matches(texts, f"{_NOT_A_NUMBER}|^$")) / 2
        if (dates & ~durations).sum() > half:
            what, times, unit, one = "dates or times", dates, "days since the start", "date"
        else:
            what, times, unit, one = "durations or times", dates | durations | maybe_durations, "minutes or days", "one"
        if times.sum() <= half:
            return
        found = f"Column '{self.name}' holds {what}, such as '{texts[int(times.argmax())]}'"
        if not (dates | durations).any() and len(texts) <= _MAX_ARMS:
            self.notes.append(f"{found}, and each was made a level. For a trend, add a column of numbers.")
            return
        remedy = f"Add a column of numbers ({unit}, say)"
        if not self.whole:
            remedy += f" or, for a predictor, write C({quote(self.name)}) to make each {one} a level"
        raise DateOrDurationError(f"{found}. {remedy}.")

    def _plain_numbers(self, cells: pa.Array) -> Array | None:
        """The fast path, for bare numbers whose first rows leave no doubt about the decimal mark."""
        if self.dialect.parts:
            found = [Cleaner._plain_numbers(cleaner, cells[rows]) for rows, cleaner in self._part_cleaners(len(cells))]
            plain = [numbers for numbers in found if numbers is not None]
            return np.concatenate(plain) if len(plain) == len(found) else None
        head = cells[:200].drop_null()
        for mark in self.dialect.decimal or ".,":
            if (numbers := numerals.plain_numbers(cells, mark)) is not None:
                has_no_mark = numerals.plain_numbers(cells, "," if mark == "." else ".") is not None
                if self.dialect.decimal or has_no_mark:
                    return numbers
                return None if numerals.matches(head, _THOUSANDS_OR_DECIMALS).all() else numbers
        return None

    def _numbers(self, codes: np.ndarray, texts: pa.Array, *, strict: bool) -> Array | None:
        """Each row's number, or None if a cell is a word. If `strict`, a word among many numbers is an error."""
        valid = {mark: numerals.matches_with_digit(texts, one) for mark, one in numerals.NUMBER_PATTERNS.items()}
        numeric = valid["."] | valid[","]
        marked = numerals.matches(texts, _NOT_A_NUMBER)
        words = ~(numeric | marked | numerals.matches(texts, "^$"))
        if words.any():
            rows = np.bincount(codes + 1, minlength=len(texts) + 1)[1:]
            mostly_numbers = rows[numeric].sum() >= rows[words].sum() or numeric.sum() > words.sum()
            if strict and mostly_numbers:
                as_factor = "" if self.whole else f". If the column is a factor, fit it as C({quote(self.name)})"
                raise InputError(
                    f"Column '{self.name}' holds numbers, but {self._example(codes, texts, words)}. Correct or "
                    f"empty that cell{as_factor}."
                )
            return None
        if numeric.any():
            self._check_units(codes, texts, numeric)
        numbers = self._parse_numbers(codes, texts, valid)
        if marked.any():
            self.notes.append(missing_note(self.name, texts.filter(marked).to_pylist()))
        return numbers

    def _parse_numbers(self, codes: np.ndarray, texts: pa.Array, valid: dict[str, np.ndarray]) -> Array:
        """Each row's number, under the decimal mark of the table that the row is from."""
        if self.dialect.parts:
            parsed = []
            for rows, cleaner in self._part_cleaners(len(codes)):
                used = np.bincount(codes[rows] + 1, minlength=len(texts) + 1)[1:] > 0
                own_codes = np.append(np.cumsum(used) - 1, -1)[codes[rows]]
                own_fits = {mark: fit[used] for mark, fit in valid.items()}
                parsed.append(Cleaner._parse_numbers(cleaner, own_codes, texts.filter(used), own_fits))
            return np.concatenate(parsed)
        numbers, numeric = np.full(len(texts) + 1, np.nan), valid["."] | valid[","]
        if numeric.any():
            numbers[:-1][numeric] = numerals.parse(texts.filter(numeric), self._decimal_mark(codes, texts, valid))
        return numbers[codes]

    def _part_cleaners(self, length: int) -> Iterator[tuple[slice, Cleaner]]:
        """The rows of each stacked table among the first `length`, and a cleaner that adds to these notes."""
        for rows, dialect in self.dialect.parts:
            if rows.start <= length:

                def row_label(position: int, start: int = rows.start) -> str:
                    return self.row_label(start + position)

                yield rows, Cleaner(self.name, dialect, row_label, self.whole, self.notes)

    def _decimal_mark(self, codes: np.ndarray, texts: pa.Array, valid: dict[str, np.ndarray]) -> str:
        """The column's decimal mark. `valid` says, for each mark, which texts are numbers under it."""
        only = {".": valid["."] & ~valid[","], ",": valid[","] & ~valid["."]}
        if given := self.dialect.decimal:
            if (others := only["," if given == "." else "."]).any():
                raise InputError(
                    f"Column '{self.name}': {self._example(codes, texts, others)}, which is not a number with "
                    f"'{given}' as its decimal mark. Correct the cell, or change {option('decimal')}."
                )
            return given
        if only["."].any() and only[","].any():
            raise InputError(
                f"Column '{self.name}' mixes decimal marks: {self._example(codes, texts, only['.'])} and "
                f"{self._example(codes, texts, only[','])}. Write them all one way."
            )
        if only[","].any():
            return ","
        ambiguous = valid["."] & numerals.matches(texts, "[0-9][.,]")
        if only["."].any() or not ambiguous.any() or numerals.matches(texts, "^[-(]?[$£]").any():
            return "."
        if likely := self.dialect.likely_decimal:
            return likely
        if self.dialect.point_is_default and not numerals.matches(texts, ",").any():
            return "."
        if self.whole and (mark := self._decimal_mark_of_counts(texts.filter(valid["."]))):
            if not self.dialect.point_is_default:
                first = self._example(codes, texts, ambiguous)
                self.notes.append(f"Column '{self.name}': {first}, which was read as thousands, since it is a count.")
            return mark
        raise InputError(
            f"Column '{self.name}': {self._example(codes, texts, ambiguous)}, which could have thousands or "
            f"three decimals. Name the decimal mark, a point or a comma, with {option('decimal')}."
        )

    def _decimal_mark_of_counts(self, texts: pa.Array) -> str | None:
        """The decimal mark under which doubtful counts are thousands, unless they could be 5 written as 5.000."""
        commas, points = (numerals.matches(texts, f"[0-9][{mark}]") for mark in ",.")
        if commas.any() and points.any():
            return None
        padded = numerals.matches(texts, "[.,]000").all()
        if padded and not self.dialect.point_is_default:
            return None
        return "." if commas.any() else ","

    def _check_units(self, codes: np.ndarray, texts: pa.Array, numeric: np.ndarray) -> None:
        """Refuse a mix of percentages and other numbers, or of currencies."""
        priced = numeric & numerals.matches(texts, numerals.CURRENCY)
        if (in_unit := numerals.matches(texts, "%")).any():
            others = numeric & ~in_unit & numerals.matches(texts, "[1-9]")
            if not others.any():
                self.notes.append(f"Column '{self.name}': percentages were read as fractions, so 12% is 0.12.")
        elif priced.any():
            sign = re.findall(numerals.CURRENCY, texts[int(priced.argmax())].as_py())[0]
            in_unit = priced & numerals.matches(texts, re.escape(sign).replace("\\ ", " "))
            others = priced & ~in_unit
        else:
            return
        if others.any():
            raise InputError(
                f"Column '{self.name}' mixes units: {self._example(codes, texts, in_unit)} and "
                f"{self._example(codes, texts, others)}. Write them all in one unit."
            )

    def _factor(self, codes: np.ndarray, texts: pa.Array) -> Factor:
        """The texts as a factor, with the spellings of each level merged."""
        factor, notes = merge_spellings(self.name, Factor(codes, tuple(texts.to_pylist())))
        self._check_encoding(factor)
        self.notes += notes
        return factor

    def _check_encoding(self, factor: Factor) -> None:
        """Refuse levels that look garbled, where the file's encoding was only guessed."""
        for rows, cleaner in self._part_cleaners(len(factor)):
            Cleaner._check_encoding(cleaner, Factor(factor.codes[rows], factor.levels))
        if not self.dialect.encoding_guessed:
            return
        for code in np.flatnonzero(factor.counts()).tolist():
            if _GARBLED.search(level := factor.levels[code]):
                raise InputError(
                    f"Column '{self.name}': {self.row_label(factor.first_row(code))} reads as '{level}', "
                    "so the file is neither UTF-8 nor Windows-1252. Save it as UTF-8, or name its "
                    f"encoding with {option('encoding')} (mac_roman, cp850, cp1250, cp1251, shift_jis...)."
                )

    def _example(self, codes: np.ndarray, texts: pa.Array, chosen: np.ndarray) -> str:
        """The first row with one of the `chosen` texts, for a message, as in "line 4 has 'n/a'"."""
        row = int(np.append(chosen, False)[codes].argmax())
        return f"{self.row_label(row)} has '{texts[int(codes[row])].as_py()[:60]}'"


def _is_mostly_words(texts: pa.Array, fewest: int = 100) -> bool:
    """Whether under `fewest` are numbers, dates or durations. The pattern takes milliseconds to compile."""
    return len(texts) < fewest or numerals.matches(texts, f"{_DATE}|{_DURATION}|{numerals.ANY_NUMBER}").sum() < fewest


def check_spellings(name: str, distinct: int, rows: int) -> None:
    """Refuse, before the slow work of merging them, more spellings than could come down to the limit."""
    if distinct > 10 * limits.LEVELS:
        raise too_many_levels_error(name, distinct, rows)


def too_many_levels_error(name: str, levels: int, rows: int) -> InputError:
    """The error for an identifier used as a factor."""
    limit = f" (the limit is {limits.LEVELS:,})" if levels > limits.LEVELS else ""
    return InputError(
        f"'{name}' has {levels:,} levels in {rows:,} rows{limit}, so it looks like an identifier. "
        f"Remove it from the formula, group its levels, or write (1|{quote(name)}) to give each a pooled effect."
    )
