"""Numbers as people write them: decimal commas, thousands separators, currency, percent, brackets."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priorzoo.arrays import Array

# These patterns run in Python's re and in Arrow's RE2, so they keep to the syntax that both have.
CURRENCY = r"(?:(?:US|CA|C|AU|A|NZ|HK|R)?\$(?: ?(?:US|CA))?|[€£¥₹₩₽₺₪]|USD|CAD|EUR|GBP|CHF|AUD|JPY|kr\.?|zł)"
_GROUPING_SPACE = "[ '\u2019]"
_EXPONENT = "(?:[eE][-+]?[0-9]+)?"


def _digits_pattern(decimal: str, group: str) -> str:
    """The pattern of an unsigned number, with its digits grouped in thousands, in lakhs, or not at all."""
    grouped = f"[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{3}})+|(?:{_GROUPING_SPACE}[0-9]{{3}})+)"
    lakhs = f"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    return f"(?:(?:{grouped}|{lakhs}|[0-9]+)(?:{decimal}[0-9]*)?|{decimal}[0-9]+){_EXPONENT}"


def _cell_pattern(digits: str) -> str:
    """The pattern of a whole cell: `digits`, with any sign, accounting brackets, currency or percent sign."""
    before, after = f"(?:{CURRENCY} ?)?", f"(?: ?(?:{CURRENCY}|%))?"
    signed = f"[-+]? ?{before}{digits}{after}|{before}[-+]{digits}{after}|{before}{digits}-{after}"
    return f"^'?(?:{signed}|{before}\\( ?{before}{digits}{after} ?\\){after})$"


NUMBER_PATTERNS = {".": _cell_pattern(_digits_pattern(r"\.", ",")), ",": _cell_pattern(_digits_pattern(",", r"\."))}
"""By decimal mark, the pattern of a whole cell that holds a number."""
ANY_NUMBER = "|".join(NUMBER_PATTERNS.values())
EXACT_INTEGERS = 2**53
"""A float64 holds every whole number up to this one."""
_COMPILED = {mark: re.compile(pattern) for mark, pattern in NUMBER_PATTERNS.items()}
_SPACES = "[\\s\u00a0\u2007\u2009\u202f]+"
_MINUS = "[\u2212\u2013]"
_INVISIBLE = "[\u200b\u200e\u200f\u202a\u202c\u2060\ufeff]"


def decimal_marks(text: str) -> set[str]:
    """The decimal marks under which one cell is a number: none, one or both."""
    text = re.sub(_MINUS, "-", " ".join(text.split()))
    return {mark for mark, pattern in _COMPILED.items() if pattern.match(text)}


def is_number(text: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(decimal_marks(text))


def evident_decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark, if cells prove one and only one. 1,5 is a proof, and 1,500 is not."""
    proofs = (decimal_marks(text) for text in texts if "." in text or "," in text)
    shown = {mark for marks in proofs if len(marks) == 1 for mark in marks}
    return shown.pop() if len(shown) == 1 else None


def normalise(texts: pa.Array) -> pa.Array:
    """Cells with plain spaces and minus signs, trimmed, and out of Excel's ="..." wrapper."""
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        for pattern, plain in ((_INVISIBLE, ""), (_SPACES, " "), (_MINUS, "-")):
            texts = pc.replace_substring_regex(texts, pattern, plain)
        if matches(texts, "[\uff10-\uff19]").any():
            texts = pc.utf8_normalize(texts, "NFKC")
    if pc.any(pc.starts_with(texts, "=")).as_py():
        texts = pc.replace_substring_regex(texts, '^="(.*)"$', r"\1")
    return pc.utf8_trim_whitespace(texts)


def distinct_texts(cells: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Each row's code, or -1, and the distinct texts, normalised. Work on them is then done once a value."""
    encoded = cells.dictionary_encode()
    return encoded.indices.fill_null(-1).to_numpy(), normalise(encoded.dictionary)


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Which cells hold the pattern."""
    return pc.match_substring_regex(texts, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def matches_with_digit(texts: pa.Array, pattern: str) -> np.ndarray:
    """`matches`, for a pattern that needs a digit. Arrow compiles it at each call, which mere words are spared."""
    has_digit = matches(texts, "[0-9]")
    return matches(texts, pattern) if has_digit.any() else has_digit


def plain_numbers(texts: pa.Array, decimal: str = ".") -> Array | None:
    """The cells as numbers, if each is null or bare digits with a sign, a decimal mark and an exponent."""
    try:
        # A failing cast still visits every cell, so a few go first.
        for part in (texts[:20], texts):
            if decimal == ",":
                part = pc.replace_substring(pc.replace_substring(part, ".", "!"), ",", ".")
            numbers = pc.cast(part, pa.float64())
    except pa.ArrowInvalid:
        return None
    return numbers.to_numpy(zero_copy_only=False)


def parse(texts: pa.Array, decimal: str) -> Array:
    """Normalised cells that all match `WRITTEN_WITH[decimal]`, as numbers. 12% is 0.12."""
    # The currency goes first, or the point of 'kr.' would pass for a decimal mark.
    bare = pc.replace_substring_regex(texts, CURRENCY, "")
    bare = pc.replace_substring_regex(bare, f"^[^0-9.,]+|-[^0-9]*$|[^0-9eE+{decimal}-]", "")
    bare = pc.replace_substring(bare, ",", ".")
    numbers = np.abs(pc.cast(bare, pa.float64()).to_numpy(zero_copy_only=False))
    numbers = np.where(matches(texts, r"\(|(?:^|[^eE])-"), -numbers, numbers)
    return np.where(matches(texts, "%"), numbers / 100, numbers)
