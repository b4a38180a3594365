"""Put several tables one below another, with a column that says which one each row is from."""

from __future__ import annotations

import bisect
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from priorzoo.data.cleaning import Dialect
from priorzoo.data.levels import Factor, column_key, fold, tidy, to_pandas
from priorzoo.data.raw_column import RawColumn
from priorzoo.data.stacking.columns import Part, stacked_column
from priorzoo.data.table import Table, check_size
from priorzoo.errors import InputError, listing


def stack(found: Iterable[Part], decimal: str | None) -> Table:
    """One table of all the parts' rows. No more parts are asked for once the stack is past the limits."""
    parts, rows, keys = [], 0, set()
    for part in found:
        parts.append(part)
        rows += len(part.table)
        keys |= set(map(column_key, part.table.columns))
        check_size(rows, len(keys) + 1)
    _check_shared_columns(parts)

    matched = _matched_columns([part.table for part in parts])
    columns = [stacked_column(parts, sources) for sources in matched]
    notes = []
    for position, part in enumerate(parts):
        notes += part.notes
        notes += [f"In {part.title}: {note.marked}" for note in part.table.notes]
        lacking = [f"'{c.name}'" for c, sources in zip(columns, matched, strict=True) if sources[position] is None]
        if not len(part.table):
            notes.append(f"There are no rows in {part.title}.")
        elif lacking:
            notes.append(f"There is no column {listing(lacking)} in {part.title}, so its rows are blank there.")

    name = _source_column_name(keys)
    if name != "source":
        notes.append(f"The tables already have a column 'source', so the one that tells them apart is '{name}'.")
    columns.append(_source_column(name, parts))
    dialect = Dialect(decimal, encoding_guessed=any(part.table.dialect.encoding_guessed for part in parts))
    return Table(columns, rows, _row_labeller(parts), dialect, notes, stacked_by=name)


def linked_groups(tables: Sequence[Table]) -> list[list[int]]:
    """The tables' positions, in groups that have no named column in common."""
    keys = [{column_key(column.name) for column in table.raw_columns if not column.unnamed} for table in tables]
    groups: list[list[int]] = []
    for position, own in enumerate(keys):
        linked = [group for group in groups if any(own & keys[other] for other in group)]
        groups = [group for group in groups if group not in linked]
        groups.append(sorted([position, *itertools.chain(*linked)]))
    return sorted(groups)


def _check_shared_columns(parts: Sequence[Part]) -> None:
    groups = linked_groups([part.table for part in parts])
    if len(groups) > 1:
        one, other = parts[groups[0][0]], parts[groups[1][0]]
        raise InputError(
            f"Cannot stack {one.title} ({listing(one.table.columns)}) and {other.title} "
            f"({listing(other.table.columns)}), since they share no column. Give the columns the same names in "
            "both, or leave one table out."
        )


def _matched_columns(tables: Sequence[Table]) -> list[list[RawColumn | None]]:
    """For each column of the stack, in order of first appearance, the one that each table gives it."""
    # Where one table has both x and X, case is all that tells them apart.
    exact = {key for table in tables for key, uses in Counter(map(column_key, table.columns)).items() if uses > 1}
    matched: dict[tuple[str, int], list[RawColumn | None]] = defaultdict(lambda: [None] * len(tables))
    for position, table in enumerate(tables):
        # A name that a table has twice stays twice, to be refused only if it is used.
        copies: Counter[str] = Counter()
        for column in table.raw_columns:
            key = column.name if column_key(column.name) in exact else column_key(column.name)
            copies[key] += 1
            matched[key, copies[key]][position] = column
    return list(matched.values())


def _source_column_name(keys: set[str]) -> str:
    """A name for the column of sources that no table already uses."""
    names = itertools.chain(["source", "source file"], (f"source file {number}" for number in itertools.count(2)))
    return next(name for name in names if name not in keys)


def _source_column(name: str, parts: Sequence[Part]) -> RawColumn:
    """A declared factor, so that its levels keep their order and a name such as 2024 or NA stays a level."""
    levels = [tidy(part.level) for part in parts]
    while len(uses := Counter(map(fold, levels))) < len(levels):
        levels = [level if uses[fold(level)] == 1 else f"{level} ({n})" for n, level in enumerate(levels, 1)]
    codes = np.repeat(np.arange(len(parts), dtype=np.int32), [len(part.table) for part in parts])
    return RawColumn.of(name, to_pandas(Factor(codes, tuple(levels))), None)


def _row_labeller(parts: Sequence[Part]) -> Callable[[int], str]:
    starts = list(itertools.accumulate((len(part.table) for part in parts[:-1]), initial=0))

    def row_label(position: int) -> str:
        at = bisect.bisect_right(starts, position) - 1
        return f"{parts[at].table.row_label(position - starts[at])} of {parts[at].title}"

    return row_label
