"""Find the total and subtotal rows of a file, which would otherwise count as huge observations."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from priorzoo.arrays import Array
from priorzoo.data import numerals
from priorzoo.data.layout.text_column import TextColumn

_TOTAL = r"(?:grand |sub[- ]?|sous[- ])?(?:totals?|totaux|totale|sum|somme|summe|gesamt)(?: g[eé]n[eé]ral)?"
_SUMMARY = rf"(?i)^(?:{_TOTAL}|average|mean|moyenne|overall|all|ensemble) ?:?$"
_TOTAL_LABEL = rf"{_SUMMARY}|^{_TOTAL}\b.{{0,40}}$|^.{{0,40}} (?:sub)?total:?$"
_MAX_SUBTOTALS = 5_000
_SCOPED = rf"(?i)^{_TOTAL} ?: ?\S"
"""'Total: Account', as advertising reports write it. It may cover campaigns that the file does not list."""


def is_total_label(text: str) -> bool:
    """Whether a cell names a total."""
    return bool(re.fullmatch(f"(?i){_TOTAL} ?:?", text.strip()))


def find_total_rows(columns: Sequence[TextColumn], decimal: str) -> list[int]:
    """The positions of summary rows.

    A row is one when it is called a total and its numbers add up, or when it closes the table under a
    name that no other row has. A level that happens to be called 'Total' does neither.
    """
    length = len(columns[0])
    scoped = _scoped_total_rows(columns, length)
    groups = _total_labels(columns)
    named = sorted({row for rows in groups.values() for row in rows})
    last = [column[length - 1] for column in columns]
    unlabelled = any(
        cell is None and _is_text(column[0]) and _is_text(column[max(length - 2, 0)])
        for cell, column in zip(last, columns, strict=True)
    )
    has_bare_total = unlabelled and not any(map(_is_text, last))
    if length < 3 or not (named or has_bare_total):
        return sorted(scoped)

    candidates = np.array(sorted({*named, length - 1}) if has_bare_total else named)
    matching, compared = np.zeros(len(candidates)), np.zeros(len(candidates))
    for column in columns:
        numbers = _column_numbers(column, decimal)
        compared += ~np.isnan(numbers[candidates]) & (numbers[candidates] != 0)
        matching += _adds_up(numbers, candidates)
    adds_up = set(candidates[(matching > 0) & (matching >= compared / 2)].tolist())

    found = scoped | {row for rows in groups.values() if adds_up.issuperset(rows) for row in rows}
    single_labels = {rows[0]: key for key, rows in groups.items() if len(rows) == 1}
    row = length - 1
    while row in found or (row in single_labels and _is_closing_summary(columns, row, *single_labels[row])):
        found.add(row)
        row -= 1
    if has_bare_total and length > 3 and matching[-1] == len(last) - last.count(None):
        found.add(length - 1)
    return sorted(found)


def _scoped_total_rows(columns: Sequence[TextColumn], length: int) -> set[int]:
    """The rows that open or close the table under names such as 'Total: Account'."""
    for column in columns:
        edges = column.between(0, 1) + column.between(length - 1, length)
        if any(re.match(_SCOPED, text or "") for text in edges):
            others = np.flatnonzero(~numerals.matches(column.text(), _SCOPED))
            if len(others):
                return {*range(others[0]), *range(others[-1] + 1, length)}
    return set()


def _total_labels(columns: Sequence[TextColumn]) -> dict[tuple[int, str], list[int]]:
    """The rows of each text that may name a total, by its column and the text."""
    groups: dict[tuple[int, str], list[int]] = {}
    for position, column in enumerate(columns):
        for start, chunk in column.text_batches():
            if numerals.matches(chunk.unique(), _TOTAL_LABEL).any():
                rows = np.flatnonzero(numerals.matches(chunk, _TOTAL_LABEL))
                for row, text in zip(rows.tolist(), chunk.take(rows).to_pylist(), strict=True):
                    groups.setdefault((position, text.lower()), []).append(start + row)
    # A frequent word with rows side by side is a level, and would break the runs between true subtotals.
    return {key: rows for key, rows in groups.items() if len(rows) <= _MAX_SUBTOTALS and 1 not in np.diff(rows)}


def _is_closing_summary(columns: Sequence[TextColumn], row: int, position: int, text: str) -> bool:
    """Whether a row near the end is a summary by its name and shape, though its numbers are not sums."""
    cells = [None if (cell := column[row]) == "--" else cell for column in columns]
    leads = all(cell is None for cell in cells[:position])
    if re.fullmatch(f"{_TOTAL} ?:?", text):
        return leads or None in cells
    first = [column[0] for column in columns]
    has_gap = any(cell is None and usual is not None for cell, usual in zip(cells, first, strict=True))
    return leads and (has_gap or not _is_text(first[position]))


def _adds_up(numbers: Array, rows: np.ndarray) -> np.ndarray:
    """Whether each of `rows` holds the sum of the run above it, or of all the other rows."""
    others = np.where(np.isfinite(numbers), numbers, 0.0)
    others[rows] = 0.0
    running, terms = np.cumsum(others), np.cumsum(others != 0)
    run, run_terms = np.diff(running[rows], prepend=0.0), np.diff(rows, prepend=-1) - 1
    claimed = numbers[rows]
    # Displayed cells are rounded, so a sum of decimals may be a little off.
    tolerance = 0.0 if (others == np.floor(others)).all() else 1e-3
    of_run = np.isclose(claimed, run, rtol=tolerance, atol=0) & (run_terms > 1)
    of_all = np.isclose(claimed, running[-1], rtol=tolerance, atol=0) & (terms[-1] > 1)
    return (of_run | of_all) & (claimed != 0)


def _column_numbers(column: TextColumn, decimal: str) -> Array:
    """A column's numbers, with NaN for whatever is not one."""
    parts = []
    for chunk in column.batches():
        numbers = numerals.plain_numbers(chunk, decimal)
        if numbers is None:
            codes, texts = numerals.distinct_texts(chunk)
            values = np.full(len(texts) + 1, np.nan)
            # The table's own mark goes last, to settle the cells that are numbers under both.
            for mark in ",." if decimal == "." else ".,":
                fits = numerals.matches(texts, numerals.NUMBER_PATTERNS[mark])
                values[:-1][fits] = numerals.parse(texts.filter(fits), mark)
            numbers = values[codes]
        parts.append(numbers)
    return np.concatenate(parts)


def _is_text(cell: str | None) -> bool:
    """Whether a cell is filled with something other than a number."""
    return cell is not None and not numerals.is_number(cell)
