"""Factors, and which spellings count as one level."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from priorzoo.arrays import Array
from priorzoo.data.numerals import EXACT_INTEGERS
from priorzoo.errors import InputError, listing

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff\u00ad\x00\x1a"))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAIN = _FULL_WIDTH | str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2011\u2013\u2014", "''\"\"----")
_LATIN_ACCENT = re.compile("(?<=[a-z])[\u0300-\u036f]+")
_NUMBER = re.compile(r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_PLAIN_NUMBER = re.compile(
    r"""-?(?: (?:0|[1-9]\d{0,14}) (?:\.0*)?       # 7 and 7.0
            | (?!.{17}) (?:0|[1-9]\d*)? \.\d*[1-9] # 2.5
            | \d (?:\.\d+)? (?:e[-+]|E[-+]\d) \d+  # 1e+05, as programs write it
        )""",
    re.ASCII | re.VERBOSE,
)

YES = frozenset({"1", "true", "t", "yes", "y", "oui", "o", "vrai", "ja", "wahr", "si", "sim", "verdadero"})
NO = frozenset({"0", "false", "f", "no", "n", "non", "faux", "nein", "nee", "falsch", "nao", "falso"})
MISSING = frozenset(
    {"na", "n/a", "n.a.", "nan", "<na>", "null", "\\n", "n/d", "n.d.", "s/o", "s.o.", ".", "..", "?"}
    | {"#n/a", "#div/0!", "#value!", "#valeur!", "#ref!", "#num!", "#name?", "#null!", "#nv"}
)
"""Marks of a missing cell, folded. 'None' and 'unknown' are answers, so they are not here."""


@dataclass(frozen=True, eq=False)
class Factor:
    """A categorical column. `codes` holds each row's position in `levels`, or -1 where it is missing."""

    codes: NDArray[np.int32]
    levels: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: NDArray[np.int64]) -> Factor:
        return Factor(self.codes[rows], self.levels)

    def counts(self) -> NDArray[np.int64]:
        """The rows at each level."""
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def first_row(self, code: int) -> int:
        """The position of the first row at a level."""
        return int(np.argmax(self.codes == code))

    def recoded(self, names: Sequence[str | None], levels: Iterable[str]) -> Factor:
        """Rename each level, then code against `levels`. A name outside them becomes missing."""
        position: dict[str | None, int] = {level: code for code, level in enumerate(levels)}
        lookup = np.array([*(position.get(name, -1) for name in names), -1], dtype=np.int32)
        return Factor(lookup[self.codes], tuple(map(str, position)))

    @classmethod
    def from_labels(cls, codes: NDArray[np.int32], labels: Sequence[str]) -> Factor:
        """The factor of positions in `labels`. Equal labels become one level, and an empty one is missing."""
        return cls(codes, tuple(labels)).recoded(labels, dict.fromkeys(filter(None, labels)))

    def pruned(self) -> Factor:
        """Without the levels that no row has."""
        used = [level for level, count in zip(self.levels, self.counts(), strict=True) if count]
        return self if len(used) == len(self.levels) else self.recoded(self.levels, used)

    def map_levels(self, values: Sequence[float] | Array) -> Array:
        """Each row's number, given one number for each level. A missing row gets NaN."""
        return np.append(np.asarray(values, dtype=np.float64), np.nan)[self.codes]


Values = Array | Factor


def is_missing(values: Values) -> NDArray[np.bool_]:
    """Which rows are missing."""
    return values.codes < 0 if isinstance(values, Factor) else np.isnan(values)


def to_pandas(values: Values) -> Array | pd.Categorical:
    """A column as pandas holds it."""
    if isinstance(values, Factor):
        return pd.Categorical.from_codes(values.codes, categories=list(values.levels), validate=False)
    return values


def has_at_most(column: pd.Series, count: int) -> bool:
    """Whether a column has no more distinct values than this. The start of a long one usually shows that it has."""
    return bool(column.iloc[: 50 * count].nunique() <= count and column.nunique() <= count)


def tidy(text: str) -> str:
    """Text without stray spaces or invisible marks, and with its accents composed."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def column_key(name: str) -> str:
    """What the spellings of one column's name share: no case or stray spaces."""
    return tidy(name).casefold()


def code_label(code: object) -> str:
    """A category's or a labelled value's code, as a level."""
    return number_label(float(code)) if isinstance(code, float | np.floating) else str(code)


def fold(text: str) -> str:
    """What the spellings of one level share: no case, accents, stray spaces, curly quotes or full stop."""
    text = tidy(text).casefold()
    if not text.isascii():
        text = _LATIN_ACCENT.sub("", unicodedata.normalize("NFD", text.translate(_PLAIN)))
    return text[:-1] if text.endswith(".") and text[-3:-1].isalpha() else text


def number_label(value: float) -> str:
    """A number as a level: 3 and 3.0 are both '3'."""
    return repr(float(value) + 0.0).removesuffix(".0")


def factor_from_numbers(values: Array) -> Factor:
    """A level for each distinct number, in rising order."""
    codes, distinct = pd.factorize(values + 0.0, sort=True)
    return Factor(codes.astype(np.int32), tuple(map(number_label, distinct.tolist())))


def label_value(label: str) -> float | None:
    """The number that a label spells, if it is a bare one."""
    return float(label) if _NUMBER.fullmatch(label) else None


def has_own_spelling(label: str) -> bool:
    """Whether a label is a number whose value loses part of it, as with 2.10, 007, 1E2 or a long identifier."""
    if _PLAIN_NUMBER.fullmatch(label) or (value := label_value(label)) is None:
        return False
    return label != number_label(value)


def find_level(wanted: object, levels: Sequence[str]) -> int | None:
    """The position of the one level that `wanted` spells, if there is one."""
    if isinstance(wanted, int | float | np.number) and not isinstance(wanted, bool):
        equal = [level for level in levels if has_own_spelling(level) and label_value(level) == wanted]
        equal += [level for level in levels if level == code_label(wanted) and level not in equal]
        if len(equal) > 1:
            raise InputError(
                f"The number {wanted} could be any of the levels {listing(map(repr, sorted(equal)))}. "
                "Write the level in quotes."
            )
    return match_levels([str(wanted)], levels)[0]


def match_levels(wanted: Sequence[str], levels: Sequence[str]) -> list[int | None]:
    """`find_level` for many texts at once.

    7 finds the level 007, since spreadsheets and frames drop zeros, unless 007 is wanted too. 007 does not find 7.
    0.50 finds 0.5 among levels that are all plain numbers.
    """
    exact = {level: code for code, level in enumerate(levels)}
    if all(text in exact for text in wanted):
        return [exact[text] for text in wanted]
    folded = _unique_positions(map(fold, levels))
    by_value = _unique_positions(map(label_value, levels))
    spelt_values = {label_value(text) for text in wanted if has_own_spelling(text)}

    def match(text: str) -> int | None:
        key = fold(text)
        if (code := exact.get(text, folded.get(key))) is not None:
            return code
        value = label_value(key)
        if value is None or abs(value) >= EXACT_INTEGERS:
            return None
        if has_own_spelling(key):
            plain = number_label(value)
            is_padded = key.rstrip("0") == plain and plain not in wanted
            return exact.get(plain) if is_padded and not any(map(has_own_spelling, levels)) else None
        return exact.get(number_label(value), None if value in spelt_values else by_value.get(value))

    return list(map(match, wanted))


def _unique_positions(keys: Iterable[object]) -> dict[object, int | None]:
    """Each key's position, or None for a key that occurs twice."""
    positions: dict[object, int | None] = {}
    for position, key in enumerate(keys):
        positions[key] = None if key in positions else position
    return positions


def merge_spellings(name: str, cells: Factor) -> tuple[Factor, list[str]]:
    """Sorted levels, each under its commonest spelling, with notes on what was merged or left out."""
    keys = [fold(text) for text in cells.levels]
    spellings: dict[str, Counter[str]] = {}
    for key, text, count in zip(keys, cells.levels, cells.counts().tolist(), strict=True):
        if key and count:
            spellings.setdefault(key, Counter())[tidy(text)] += count

    notes = []
    marks = spellings.keys() & MISSING
    if "na" in marks and _are_codes(text for key in spellings.keys() - marks for text in spellings[key]):
        marks.remove("na")
        notes.append(f"Column '{name}': 'NA' was read as a level, since the others are codes like it.")
    if marks:
        notes.append(missing_note(name, [text for key in sorted(marks) for text in spellings.pop(key)]))

    chosen = {key: _commonest_spelling(seen) for key, seen in sorted(spellings.items())}
    merged = [f"'{text}' as '{level}'" for key, level in chosen.items() for text in spellings[key] if text != level]
    if merged:
        notes.append(f"Column '{name}': merged spellings, reading {listing(merged)}.")
    if chosen.keys() <= {"false", "true"}:
        chosen = {key: key.title() for key in chosen}
    return cells.recoded([chosen.get(key) for key in keys], chosen.values()), notes


def missing_note(name: str, marks: Iterable[str]) -> str:
    """The note that says which texts were taken for empty cells."""
    return f"Column '{name}': {listing(repr(mark) for mark in marks)} was read as missing."


def _commonest_spelling(seen: dict[str, int]) -> str:
    # Ties go by the text, not by the first row, so that sorting a file never renames a term.
    return max(seen, key=lambda text: (seen[text], not text.isascii(), text))


def _are_codes(texts: Iterable[str]) -> bool:
    """Whether these are like EU and APAC, among which NA is North America or Namibia."""
    others = list(texts)
    answers = all(fold(text) in YES | NO for text in others)
    return not answers and all(re.fullmatch("[A-Z]{2,5}", text) for text in others)
