"""Read a column of new rows as labels that a fit already knows."""

from __future__ import annotations

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.data.levels import Factor, has_own_spelling, label_value, match_levels, number_label
from priorzoo.data.numerals import EXACT_INTEGERS
from priorzoo.data.numeric_labels import are_fixed_width, first_equal_numbers
from priorzoo.data.table import Table
from priorzoo.errors import InputError, listing


def read_labels(table: Table, name: str, known: tuple[str, ...], notes: list[Alert]) -> Factor:
    """The column, with each label that the fit knows spelt as there. `notes` is told of those known only by value."""
    given = _as_written_or_cleaned(table, name, known)
    kind = table.written(name).dtype.kind
    if kind == "f":
        _check_numbers_name_one_level(name, given.levels, known)
    elif kind in "iu":  # An integer too long for a float is exact, so it is no other label than its own.
        short = tuple(label for label in given.levels if abs(float(label)) < EXACT_INTEGERS)
        _check_numbers_name_one_level(name, short, known)
    codes = match_levels(given.levels, known)
    if None in codes and are_fixed_width(given.levels) and not any(map(has_own_spelling, known)):
        # The fit had the numbers themselves, as from a frame, and this file pads them.
        codes = match_levels([number_label(float(label)) for label in given.levels], known)
    names = [label if code is None else known[code] for label, code in zip(given.levels, codes, strict=True)]
    respelt = [
        f"'{label}' as '{fitted}'"
        for label, fitted in zip(given.levels, names, strict=True)
        if label != fitted and (has_own_spelling(label) or has_own_spelling(fitted))
    ]
    if respelt:
        text = (
            f"Column '{name}' of the new data was matched with the fit's labels by value, reading"
            f" {listing(respelt)}. If those are different labels, leave their rows out."
        )
        notes.append(Alert("labels_matched", text))
    return given.recoded(names, dict.fromkeys(names))


def _as_written_or_cleaned(table: Table, name: str, known: tuple[str, ...]) -> Factor:
    """Known levels are matched as written, since cleaning alone would merge Aa with aa, or drop NA."""
    written = table.spellings(name)
    codes = match_levels(written.levels, known)
    if None not in codes:
        return written
    cleaned, _ = table.cleaned(name, as_labels=True)
    assert isinstance(cleaned, Factor)
    # Row by row, so that one stray cell does not change how the others are read.
    is_kept = [code is not None or has_own_spelling(level) for code, level in zip(codes, written.levels, strict=True)]
    as_written = written.map_levels(is_kept) == 1
    from_cleaned = np.where(cleaned.codes < 0, -1, cleaned.codes + len(written.levels))
    either = np.where(as_written, written.codes, from_cleaned).astype(np.int32)
    names = written.levels + cleaned.levels
    return Factor(either, names).recoded(names, dict.fromkeys(names)).pruned()


def _check_numbers_name_one_level(name: str, given: tuple[str, ...], known: tuple[str, ...]) -> None:
    """Refuse a typed number that could be two fitted labels. It has lost its spelling, so 2.1 may have been 2.10."""
    shared = {label_value(label) for label in known if has_own_spelling(label)} & set(map(label_value, given))
    if pair := first_equal_numbers([label for label in known if shared and label_value(label) in shared]):
        raise InputError(
            f"Column '{name}' of the new data holds the number {number_label(float(pair[0]))}, which could be the "
            f"fit's '{pair[0]}' or '{pair[1]}'. Give the column as text: pass the CSV file itself, say, or read it "
            "with dtype=str."
        )
