"""A formula's group terms (random effects) on the fitted rows, and on new ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.data import limits
from priorzoo.data.levels import Factor, Values, factor_from_numbers
from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import INTERCEPT, GroupTerm
from priorzoo.formulas.parsing.formula import Formula
from priorzoo.formulas.rows import Rows
from priorzoo.formulas.terms.design_matrix import Variables, build_matrix


def as_factor(values: Values) -> Factor:
    """A column that names groups, though it may serve as a number elsewhere in the formula."""
    return values if isinstance(values, Factor) else factor_from_numbers(values)


def cross_factors(factors: Sequence[Factor], separator: str = ":") -> Factor:
    """A level for each combination that occurs. A row with a gap has none."""
    found, *others = factors
    for other in others:
        both = found.codes.astype(np.int64) * len(other.levels) + other.codes
        codes, pairs = pd.factorize(np.where((found.codes < 0) | (other.codes < 0), np.nan, both), sort=True)
        outer, inner = np.divmod(pairs.astype(np.int64), max(len(other.levels), 1))
        labels = (f"{found.levels[j]}{separator}{other.levels[k]}" for j, k in zip(outer, inner, strict=True))
        found = Factor(codes.astype(np.int32), tuple(labels))
    return found


def effect_columns(formula: Formula, variables: Variables, rows: Rows) -> list[tuple[int, str, Array]]:
    """For each group term: the position of its bar, the name of its effect, and what that effect multiplies."""
    found = []
    for position, bar in enumerate(formula.bars):
        matrix = build_matrix(bar.effects, variables, rows)
        found += [(position, name, column) for name, column in zip(matrix.terms, matrix.x.T, strict=True)]
    return found


def group_terms(formula: Formula, variables: Variables, rows: Rows) -> tuple[GroupTerm, ...]:
    """A term for each effect of each bar."""
    columns = {name: as_factor(rows.columns[name]).pruned() for name in formula.group_columns}
    factors = {bar.columns: cross_factors([columns[name] for name in bar.columns]) for bar in formula.bars}
    _check_factors(factors)
    effects, terms = effect_columns(formula, variables, rows), []
    for position, name, column in effects:
        bar, factor = formula.bars[position], factors[formula.bars[position].columns]
        correlated = not bar.independent and sum(other == position for other, _, _ in effects) > 1
        effect, slope = ("1", None) if name == INTERCEPT else (name, np.ascontiguousarray(column))
        bundle = position if correlated else None
        terms.append(GroupTerm(effect, bar.columns, factor.levels, factor.codes, slope, bundle))
    check_terms(terms)
    return tuple(terms)


def one_row_group_alerts(terms: Sequence[GroupTerm], rows: Rows) -> list[Alert]:
    """Warnings for grouping factors that have a level for each row."""
    factors = dict.fromkeys(term.factor for term in terms if len(term.levels) == rows.total)
    cause = "so the data cannot tell its effect from that row's own noise. The prior decides its sd"
    return [Alert("one_row_groups", f"Each level of '{f}' has one row, {cause}: remove the term.") for f in factors]


def _check_factors(factors: Mapping[tuple[str, ...], Factor]) -> None:
    """Refuse a grouping factor with one level, or with two levels of one name."""
    for columns, factor in factors.items():
        if len(factor.levels) < 2:
            raise InputError(
                f"'{':'.join(columns)}' has the single level '{factor.levels[0]}' in the rows used, so there are no"
                " groups to compare. Remove its term from the formula."
            )
        if len(set(factor.levels)) < len(factor.levels):
            raise InputError(
                f"Two groups of {listing(columns)} would have one name. Take the colons out of the labels."
            )


def check_terms(terms: Sequence[GroupTerm]) -> None:
    """Refuse a repeated group term, and more terms or effects than the limits."""
    seen = set()
    for term in terms:
        if (key := (term.prefix, term.effect, frozenset(term.columns))) in seen:
            raise InputError(
                f"The formula has the group term ({term.name}) twice. A term such as (x|g) has an intercept too: to"
                " leave that out, write (0 + x|g)."
            )
        seen.add(key)
    effects = sum(len(term.levels) for term in terms)
    if len(terms) > limits.GROUP_TERMS or effects > limits.GROUP_EFFECTS:
        raise InputError(
            f"The formula has {len(terms):,} group terms with {effects:,} effects, and the limits are"
            f" {limits.GROUP_TERMS} and {limits.GROUP_EFFECTS:,}. Use fewer slopes, or coarser groups."
        )
