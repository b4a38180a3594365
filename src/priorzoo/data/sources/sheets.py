"""Tell a workbook's sheets of data, which are to be stacked, from its notes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from priorzoo.data.stacking.tables import column_key, linked_groups
from priorzoo.data.table import Table
from priorzoo.errors import InputError, listing
from priorzoo.messages import option

_CLEAR_LEAD = 2
"""How many times more cells the data must have than a rival that shares no column with it."""


class Unread(NamedTuple):
    """A sheet that could not be read as a table, and its first rows."""

    error: InputError
    rows: list[list[str]]


def choose_sheets(sheets: Mapping[str, Table | Unread], name: str) -> tuple[dict[str, Table], list[str]]:
    """The sheets that belong together, and notes on those left out."""
    tables = {title: sheet for title, sheet in sheets.items() if isinstance(sheet, Table)}
    unread = {title: sheet for title, sheet in sheets.items() if isinstance(sheet, Unread)}
    if not tables:
        raise max(unread.values(), key=lambda sheet: len(sheet.rows)).error
    kept = _main_group(tables, name)
    notes = []
    for title in sheets:
        if title in unread:
            # To leave out a faulty sheet of data would lose an arm of the experiment.
            if _looks_like_data(unread[title].rows, list(kept.values())):
                raise unread[title].error
            notes.append(f"Left out sheet '{title}' of {name}, which holds no table.")
        elif title not in kept:
            notes.append(f"Left out sheet '{title}' of {name}, which shares no column with {listing(map(repr, kept))}.")
    return kept, notes


def _main_group(tables: Mapping[str, Table], name: str) -> dict[str, Table]:
    """The sheets that share columns or, if several sets or none do, the one that is much the largest."""
    titles = list(tables)
    groups = [{titles[at]: tables[titles[at]] for at in group} for group in linked_groups(list(tables.values()))]
    shared = [group for group in groups if len(group) > 1]
    wide = [group for group in groups if any(len(table.columns) > 1 for table in group.values())]
    largest, *rivals = sorted(shared or wide or groups, key=_cells, reverse=True)
    if rivals and _cells(largest) < _CLEAR_LEAD * _cells(rivals[0]):
        raise InputError(
            f"{name} has sheets that share no column ('{next(iter(largest))}' and '{next(iter(rivals[0]))}'), so they "
            f"cannot be stacked. Give the columns the same names on both, or name one sheet with {option('sheet')}."
        )
    return largest


def _cells(group: Mapping[str, Table]) -> int:
    return sum(len(table) * len(table.columns) for table in group.values())


def _looks_like_data(rows: Sequence[Sequence[str]], kept: Sequence[Table]) -> bool:
    """Whether a sheet has rows below the others' column names, or rows as wide as theirs."""
    keys = {column_key(name) for table in kept for name in table.columns}
    width = min(len(table.columns) for table in kept)
    has_names = any(len(keys.intersection(map(column_key, row))) >= min(2, width) for row in rows[:-1])
    return has_names or sum(sum(map(bool, row)) >= width for row in rows) > 1
