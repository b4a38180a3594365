"""Options that name a column, or give its values."""

from typing import Any

import numpy as np

from priorzoo.data import Table

Column = Any
"""A column's name, or a value for each row, as in `weights=frame.n`."""


def named_columns(table: Table, **options: Column) -> tuple[Table, dict[str, str | None]]:
    """The table with a column for each option that gives values, and each option's column by name."""
    names: dict[str, str | None] = {}
    for role, given in options.items():
        if given is None or isinstance(given, str):
            names[role] = given
            continue
        own = getattr(given, "name", None)
        name = own if isinstance(own, str) and own and own not in table else role
        while name in table:
            name += "_"
        wider = table.with_column(name, given)
        # Under its own name, the column stays out of a formula's dot, and is found again in new rows.
        if isinstance(own, str) and own in table and _have_same_labels(wider, own, name):
            names[role] = own
        else:
            table, names[role] = wider, name
    return table, names


def _have_same_labels(table: Table, first: str, second: str) -> bool:
    """Whether two columns hold the same labels on every row."""
    one, other = table.labels(first), table.labels(second)
    return one.cat.categories.equals(other.cat.categories) and np.array_equal(one.cat.codes, other.cat.codes)
