"""Labels that look like numbers. Their text tells them apart, and their value puts them in order."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.data.levels import Factor, has_own_spelling, label_value, number_label
from priorzoo.errors import listing

_DECIMAL = re.compile(r"[-+]?(?:0|[1-9]\d{0,8})[.,](\d{1,6})")


def numeric_label_factor(name: str, written: Factor, numbers: Array) -> tuple[Factor, list[str]]:
    """Levels in rising order for cells that are all numbers, with notes on equal ones that were merged or not."""
    # In stacked files one text can be two numbers, as 1,234 can.
    value_codes, values = pd.factorize(numbers)
    pairs = np.where(value_codes < 0, np.nan, written.codes.astype(np.int64) * len(values) + value_codes)
    codes, distinct = pd.factorize(pairs)
    text_at, value_at = np.divmod(distinct.astype(np.int64), max(len(values), 1))
    texts, amounts = [written.levels[k] for k in text_at], values[value_at].tolist()
    names = list(map(_numeric_label, texts, amounts))
    if _share_a_format(texts):
        names = list(map(number_label, amounts))
    levels = [label for _, _, label in sorted(set(zip(amounts, map(len, names), names, strict=True)))]
    factor = Factor(codes.astype(np.int32), tuple(names)).recoded(names, levels)

    notes = []
    if len(levels) < len(names):
        spellings: dict[str, list[str]] = {}
        for label, text in sorted(zip(names, texts, strict=True)):
            spellings.setdefault(label, []).append(text)
        merged = [
            f"'{text}' as '{label}'" for label, own in spellings.items() if own[1:] for text in own if text != label
        ]
        notes.append(f"Column '{name}': merged spellings of equal numbers, reading {listing(merged)}.")
    if len(levels) > len(values) and (pair := first_equal_numbers(levels)):
        notes.append(
            f"Column '{name}': '{pair[0]}' and '{pair[1]}' are different labels, though equal as numbers. "
            "If they are one level, write them one way."
        )
    return factor, notes


def first_equal_numbers(labels: Sequence[str]) -> tuple[str, str] | None:
    """The first two labels that are the same number, as 2.1 and 2.10 are."""
    seen: dict[float, str] = {}
    for label in labels:
        value = label_value(label)
        if value is not None and seen.setdefault(value, label) != label:
            return seen[value], label
    return None


def are_fixed_width(labels: Sequence[str]) -> bool:
    """Whether several numbers all have as many digits, or as many decimals, so that their zeros are only a format."""
    if len(labels) < 2 or any(label_value(label) is None for label in labels):
        return False
    if all(map(str.isdecimal, labels)):
        return len(set(map(len, labels))) == 1
    decimals = [label.partition(".")[2] for label in labels]
    return all(map(str.isdecimal, decimals)) and len(set(map(len, decimals))) == 1


def _share_a_format(texts: Sequence[str]) -> bool:
    """Whether all have as many decimals, as 0.50 and 1.25 do. Their last zeros are then no part of a name."""
    parts = [_DECIMAL.fullmatch(text) for text in texts]
    return all(parts) and len({len(part[1]) for part in parts if part}) == 1


def _numeric_label(text: str, number: float) -> str:
    """A number's label: its own spelling where that says more than its value, as 2.10 does, and else the value."""
    bare = text.replace(",", ".").lstrip("'+")
    # The value differs where the mark was for thousands.
    if has_own_spelling(bare) and float(bare) == number:
        return bare
    return number_label(number)
