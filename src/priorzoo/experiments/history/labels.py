"""The tests' and the arms' names. An archive may have more of either than a factor has levels."""

from contextlib import suppress

import numpy as np

from priorzoo.data import Table
from priorzoo.data.levels import Factor, tidy
from priorzoo.data.raw_column import cell_text
from priorzoo.errors import InputError
from priorzoo.experiments.layouts.export import Export


def labels_of(table: Table, name: str) -> Factor:
    """A column as labels. Where they are few, their spellings are merged."""
    with suppress(InputError):
        if isinstance(labels := table.cleaned(name, as_labels=True)[0], Factor):
            return labels
    codes, written = Export(table, None, ()).identifiers(name), table.written(name)
    values, first, positions = np.unique(codes, return_index=True, return_inverse=True)
    texts = [
        tidy(cell_text(cell)) if value >= 0 else "" for value, cell in zip(values, written.iloc[first], strict=True)
    ]
    return Factor.from_labels(positions.astype(np.int32), texts)


def rows_by_label(labels: Factor, kept: np.ndarray) -> dict[str, np.ndarray]:
    """The positions of each label's `kept` rows, with the labels in the order in which the table first has them."""
    rows = np.flatnonzero(kept & (labels.codes >= 0))
    rows = rows[np.argsort(labels.codes[rows], kind="stable")]
    groups = np.split(rows, np.flatnonzero(np.diff(labels.codes[rows])) + 1) if len(rows) else []
    return {labels.levels[labels.codes[own[0]]]: own for own in sorted(groups, key=lambda own: own[0])}
