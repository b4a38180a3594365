"""Dealing a fit's rows, or whole groups of them, into folds."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from priorzoo.arguments import whole_number
from priorzoo.arrays import Array
from priorzoo.data import Table, read_table
from priorzoo.data.levels import find_level, to_pandas
from priorzoo.errors import InputError, counted
from priorzoo.formulas.design import Design
from priorzoo.messages import option

DEFAULT_FOLDS, MOST_FOLDS = 10, 10_000
_MOST_HYPERGEOMETRIC = 10**9
"""NumPy's limit on the items in an urn."""


class Fold(NamedTuple):
    """The rows that one refit leaves out, and how many copies of each."""

    rows: np.ndarray
    copies: Array


class Folds(NamedTuple):
    """Folds that hold each copy of each row once, and the seed that dealt them and that the refits take."""

    each: list[Fold]
    seed: int
    by: str | None = None
    groups: np.ndarray | None = None
    """Each row's group, from 0, where groups are left out whole."""

    def describe(self) -> str:
        """The scheme, in words."""
        scheme = f"{len(self.each):,}-fold cross-validation"
        if self.groups is not None:
            scheme += f" of the {counted(int(self.groups.max()) + 1, 'group')} in '{self.by}'"
        return f"{scheme}, seed {self.seed}"


def deal_folds(designs: list[Design], folds: int, by: str | None, data: Any, seed: int) -> Folds:
    """Random folds of nearly equal size, but no more than there are rows or groups.

    The designs have the same rows in the same order, and the column `by` is in one of them or else in `data`.
    """
    folds, seed = whole_number("folds", folds, 2, MOST_FOLDS), whole_number("seed", seed, 0, 2**63 - 1)
    rng, copies = np.random.default_rng([seed, 20]), designs[0].copies
    if by is None:
        if data is not None:
            raise InputError(f"{option('data')} holds the column of groups to leave out. Name it with {option('by')}.")
        if copies.sum() < 2:
            raise InputError("One row cannot be cross-validated: a refit needs another to learn from.")
        return Folds(_deal_copies(copies, min(folds, int(copies.sum())), rng), seed)
    groups = pd.factorize(_group_labels(designs, by, data), sort=True)[0]
    if (count := groups.max() + 1) < 2:
        raise InputError(f"'{by}' has a single value in the fitted rows, so leaving it out leaves nothing to fit.")
    fold_of_row = (rng.permutation(count) % folds)[groups]
    held = [np.flatnonzero(fold_of_row == fold) for fold in range(min(folds, count))]
    return Folds([Fold(rows, copies[rows]) for rows in held], seed, by, groups)


def _deal_copies(copies: Array, folds: int, rng: np.random.Generator) -> list[Fold]:
    """Deal counted rows as if they were written out.

    An even share of each row for every fold would flatter the model: its refits would all see the same proportions.
    """
    left, dealt = copies.astype(np.int64), []
    for remaining in range(folds, 0, -1):
        total = int(left.sum())
        if total < _MOST_HYPERGEOMETRIC:
            held = rng.multivariate_hypergeometric(left, total // remaining)
        else:
            held = rng.binomial(left, 1 / remaining)
        left -= held
        rows = np.flatnonzero(held)
        dealt.append(Fold(rows, held[rows].astype(float)))
    return dealt


def _group_labels(designs: list[Design], by: str, data: Any) -> Any:
    """Each fitted row's value of the column."""
    for design in designs:
        columns = columns_in_use(design)
        if (position := find_level(by, list(columns))) is not None:
            return list(columns.values())[position]
    if data is None:
        raise InputError(
            f"A fit keeps only the columns that its formula uses, and '{by}' is not among them. Give the table that"
            f" was fitted as {option('data')} too."
        )
    table, design = read_table(data), designs[0]
    _require_fitted_table(design, table)
    labels = table.labels(by).iloc[design.row_numbers - 1]
    if labels.isna().any():
        raise InputError(
            f"Column '{by}' has no value on {table.row_label(labels.isna().idxmax())}, so that row is in no group."
            " Fill it in, or fit without that row."
        )
    return labels


def columns_in_use(design: Design) -> dict[str, pd.Series]:
    """The table's columns that a design holds, with that of the argument `group`."""
    columns = {} if design.frame is None else {str(name): column for name, column in design.frame.items()}
    for term in design.groups:
        if term.by_argument and term.columns:
            columns.setdefault(term.columns[-1], pd.Series(pd.Categorical.from_codes(term.codes, term.levels)))
    return columns


def _require_fitted_table(design: Design, table: Table) -> None:
    """Rows are found by their positions, so refuse a table that does not have the fitted values there."""
    assert design.frame is not None
    rows, shared = design.row_numbers - 1, [str(name) for name in design.frame if name in table]
    if rows[-1] >= len(table):
        cause = f"it has {counted(len(table), 'row')}, and the fit reached row {rows[-1] + 1:,}"
    elif design.frame.columns[0] not in shared:
        cause = f"it has no column '{design.frame.columns[0]}'"
    elif changed := [name for name in shared if not _holds_values(table, name, rows, design.frame[name])]:
        cause = f"its column '{changed[0]}' differs"
    else:
        return
    raise InputError(f"{option('data')} must be the table that was fitted, with its rows in that order, but {cause}.")


def _holds_values(table: Table, name: str, rows: np.ndarray, fitted: pd.Series) -> bool:
    """Whether these rows of a column give the fitted values, under any of the ways in which a formula reads one."""
    for reading in ({}, {"whole": True}, {"as_labels": True}):
        with suppress(InputError):
            found = np.asarray(to_pandas(table.cleaned(name, **reading)[0]))[rows]
            if np.array_equal(found, np.asarray(fitted)):
                return True
    return False
