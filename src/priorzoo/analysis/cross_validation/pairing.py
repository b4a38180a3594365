"""Whether two fits saw the same responses, and which row of one is which row of the other.

Differences and stacking weights pair the models' scores row by row. A pairing is proposed by the rows' labels or
positions, and taken only if the response and every column that both fits hold agree under it.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.cross_validation.folds import columns_in_use
from priorzoo.analysis.record import Fitted
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.messages import option

_SAME_TABLE = "Fit both to one table."


class _Shared(NamedTuple):
    """What both fits know of each row, as codes that are equal where the values are."""

    ours: np.ndarray
    theirs: np.ndarray
    differences: list[str]
    """For each column of the codes, what to say if it differs."""
    is_nested: bool
    """Whether one model uses no other column, so that it scores rows with equal codes alike."""


def pair_rows(fits: dict[str, Fitted]) -> tuple[dict[str, np.ndarray], list[Alert]]:
    """Each fit's row for each row of the one that comes first in the result, and any doubts of that.

    That one uses the most columns. Through a smaller model, which cannot tell some rows apart, two larger ones could be
    paired wrongly.
    """
    widest = max(fits, key=lambda name: len(columns_in_use(fits[name].design)))
    orders, notes = {widest: np.arange(len(fits[widest].design.y))}, list[Alert]()
    others = [name for name in fits if name != widest]
    for name in others:
        orders[name], doubts = _pair(fits[widest], fits[name], f"'{widest}' and '{name}'")
        notes += doubts
    for one, other in combinations(others, 2):
        _pair(fits[one], fits[other], f"'{one}' and '{other}'", orders[other][np.argsort(orders[one])])
    return orders, notes


def _pair(
    first: Fitted, second: Fitted, both: str, settled: np.ndarray | None = None
) -> tuple[np.ndarray, list[Alert]]:
    """The second fit's row for each row of the first. An order that is `settled` already is only checked."""
    one, other = first.design, second.design

    def refusal(cause: str) -> InputError:
        return InputError(f"Models {both} cannot be compared. {cause}")

    if cause := _other_response(first, second) or _other_count(one, other):
        raise refusal(cause)
    shared = _shared_values(first, second)
    for order in _pairings(one, other, shared) if settled is None else [settled]:
        if np.array_equal(shared.ours, shared.theirs[order]):
            return order, _doubts(one, other, shared, both)
    raise refusal(_mismatch(one, other, shared))


def _other_response(first: Fitted, second: Fitted) -> str | None:
    """Why the two scores are not of the same thing, whatever the rows."""
    one, other = first.regression.family, second.regression.family
    if one.discrete != other.discrete:
        discrete, continuous = (one, other) if one.discrete else (other, one)
        return (
            f"The {discrete.name} family gives a response a probability, and the {continuous.name} family a density,"
            " which changes with its unit. Compare families of one kind."
        )
    successes = first.design.success, second.design.success
    is_one_column = first.design.response == second.design.response  # Two columns are judged by their values.
    if is_one_column and None not in successes and len(set(successes)) > 1:
        return f"A success is {successes[0]} in one and {successes[1]} in the other. Give both one {option('success')}."
    return None


def _other_count(one: Design, other: Design) -> str | None:
    if len(one.y) == len(other.y):
        return None
    cause = f"They were fitted to {len(one.y):,} and {len(other.y):,} rows."
    if _dropped_rows(one, other):
        return f"{cause} Drop the rows that either model cannot use, such as those with gaps, and fit both to the rest."
    return f"{cause} {_SAME_TABLE}"


def _dropped_rows(*designs: Design) -> bool:
    return any(note.code == "rows_dropped" for design in designs for note in design.notes)


def _shared_values(first: Fitted, second: Fitted) -> _Shared:
    one, other = first.design, second.design
    responses = f"Their responses hold different values. {_SAME_TABLE}"
    if one.response != other.response:
        cause = "A transformation changes the scale of its density"
        if first.regression.family.discrete:
            cause = "Their values differ"
        responses = (
            f"The response is '{one.response}' in one and '{other.response}' in the other. {cause}, so model the same"
            " response in both."
        )
    frequencies = f"Their rows stand for different numbers of rows. Give both one {option('frequency')}."
    trials = f"Their rows have different numbers of trials. Give both the same {option('trials')}."
    pairs = {responses: (one.y, other.y), frequencies: (one.copies, other.copies)}
    if first.regression.family.kind == second.regression.family.kind:  # A count model may take trials as its exposure.
        pairs[trials] = one.size, other.size
    ours, theirs = columns_in_use(one), columns_in_use(other)
    for name in filter(theirs.__contains__, ours):
        text = f"Their columns '{name}' hold different values. {_SAME_TABLE} Give a changed column a name of its own."
        pairs[text] = _comparable(ours[name], theirs[name])
    codes = np.column_stack([pd.factorize(np.concatenate(pair))[0] for pair in pairs.values()])
    is_nested = ours.keys() <= theirs.keys() or theirs.keys() <= ours.keys()
    return _Shared(codes[: len(one.y)], codes[len(one.y) :], list(pairs), is_nested)


def _comparable(one: pd.Series, other: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """One formula may read as labels the column that another reads as numbers."""
    if isinstance(one.dtype, pd.CategoricalDtype) != isinstance(other.dtype, pd.CategoricalDtype):
        with suppress(ValueError):
            return np.asarray(one, dtype=float), np.asarray(other, dtype=float)
    return np.asarray(one), np.asarray(other)


def _pairings(one: Design, other: Design, shared: _Shared) -> Iterator[np.ndarray]:
    """The orders of the second design's rows that would be right, if the shared values agree under them."""
    if one.index is None or other.index is None:
        if np.array_equal(one.row_numbers, other.row_numbers):
            yield np.arange(len(one.y))
    elif one.index.equals(other.index):
        yield np.arange(len(one.y))
    elif one.index.is_unique and other.index.is_unique and one.index.nlevels == other.index.nlevels:
        order = other.index.get_indexer(one.index)
        if (order >= 0).all():
            yield order
    if shared.is_nested or _count_distinct(shared.ours) == len(one.y):
        yield _order_by_values(shared)


def _count_distinct(codes: np.ndarray) -> int:
    return len(pd.DataFrame(codes).drop_duplicates())


def _order_by_values(shared: _Shared) -> np.ndarray:
    order = np.empty(len(shared.ours), dtype=int)
    order[np.lexsort(shared.ours.T)] = np.lexsort(shared.theirs.T)
    return order


def _mismatch(one: Design, other: Design, shared: _Shared) -> str:
    """Why no pairing holds."""
    if _dropped_rows(one, other) and not np.array_equal(one.row_numbers, other.row_numbers):
        return "They left out different rows. Drop the rows that either model cannot use, and fit both to the rest."
    differs = (np.sort(shared.ours, axis=0) != np.sort(shared.theirs, axis=0)).any(axis=0)
    if differs.any():
        return shared.differences[differs.argmax()]
    if np.array_equal(shared.ours, shared.theirs[_order_by_values(shared)]):
        return (
            "Their rows may be the same in another order, but neither an index nor the columns that both use tell"
            f" which is which. {_SAME_TABLE}"
        )
    return f"Their rows or their responses differ. {_SAME_TABLE}"


def _doubts(one: Design, other: Design, shared: _Shared, both: str) -> list[Alert]:
    """Two tables that are sorted by the shared columns agree on them, however their tied rows are ordered."""
    has_indexes = one.index is not None and other.index is not None
    is_numbered_afresh = any(design.row_index.equals(pd.RangeIndex(len(one.y))) for design in (one, other))
    if shared.is_nested or (has_indexes and not is_numbered_afresh):
        return []
    runs = 1 + np.count_nonzero(np.diff(shared.ours, axis=0).any(axis=1))
    if runs == len(one.y) or runs > _count_distinct(shared.ours):
        return []
    text = (
        f"The rows of {both} were paired by position. They are sorted by all that both models use, so another order"
        " among equal rows would not show. If the fits came from two tables, check that: diff_se and weight rest on it."
    )
    return [Alert("paired_by_position", text)]
