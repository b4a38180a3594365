"""Tell of a column that is read as numbers, though two of its labels are then one value."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.data import limits
from priorzoo.data.levels import Values
from priorzoo.data.quoting import quote
from priorzoo.data.table import Table
from priorzoo.errors import InputError


def note_merged_labels(table: Table, name: str, values: Values) -> list[Alert]:
    """A note for a predictor that was read as `values`. One with too many for a factor is a measurement."""
    if not isinstance(values, np.ndarray):
        return []
    head = values[: 5 * limits.LEVELS]
    if len(np.unique(head)) > min(limits.LEVELS, max(len(head) // 2, 10)):
        return []
    if (pair := table.merged_as_numbers(name)) is None:
        return []
    remedy = f"If they are different labels, write C({quote(name)}) in the formula."
    return [Alert("merged_labels", f"{_note_prefix(name)} '{pair[0]}' and '{pair[1]}' are one value. {remedy}")]


def has_merged_labels(name: str, notes: Iterable[str]) -> bool:
    """Whether a design's notes, which a saved fit keeps, say that of a column."""
    return any(note.startswith(_note_prefix(name)) for note in notes)


def refuse_merged_labels(table: Table, name: str) -> None:
    """For a column that serves both as numbers and as labels, which a design holds only as numbers."""
    if (pair := table.merged_as_numbers(name)) is not None:
        raise InputError(
            f"The formula uses column '{name}' both as numbers and as labels, but its labels '{pair[0]}' and "
            f"'{pair[1]}' are one number. Copy the column under another name for one of the uses or, if they are "
            "one level, write them one way."
        )


def _note_prefix(name: str) -> str:
    return f"Column '{name}' was read as numbers, so"
