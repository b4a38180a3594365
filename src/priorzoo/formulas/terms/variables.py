"""From a table's columns to the values of a formula's variables."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from priorzoo.arrays import Array
from priorzoo.data.levels import Factor, Values, factor_from_numbers, find_level
from priorzoo.errors import InputError, unknown
from priorzoo.formulas.parsing.expressions import Expression, State
from priorzoo.formulas.rows import Rows
from priorzoo.formulas.transforms.registry import Basis


def evaluate_variable(variable: Expression, rows: Rows, state: State) -> Values | Basis:
    """A variable's value on each row, all finite."""
    values = variable.evaluate(rows, state)
    if isinstance(values, Factor):
        return values
    for column in values.values() if isinstance(values, dict) else [values]:
        variable.require_finite(np.isfinite(column), rows)
    return factor_from_numbers(values) if variable.as_factor and not isinstance(values, dict) else values


def total_offset(states: Mapping[Expression, State], rows: Rows, *, allow_no_exposure: bool) -> Array:
    """The sum of these offsets. The log of no exposure is minus infinity, where that is allowed."""
    total = np.zeros(len(rows))
    for offset, state in states.items():
        with np.errstate(all="ignore"):
            total += require_numbers(offset.columns[0], offset.evaluate(rows, state), "an offset", rows)
        usable = total < np.inf if allow_no_exposure else np.isfinite(total)
        offset.require_finite(usable, rows)
    return total


def with_baseline(name: str, factor: Factor, level: str) -> Factor:
    """The factor with `level` first."""
    code = find_level(level, factor.levels)
    if code is None:
        raise unknown(f"reference level of '{name}':", level, factor.levels)
    return factor.recoded(factor.levels, dict.fromkeys([factor.levels[code], *factor.levels]))


def require_numbers(name: str, values: Values | Basis, role: str, rows: Rows) -> Array:
    """The values of a column that must hold numbers to serve as `role`."""
    if isinstance(values, dict):
        raise InputError(f"'{name}' has several columns, so it cannot serve as {role}. Give one column.")
    if not isinstance(values, Factor):
        return values
    if (values.codes < 0).all():
        return np.full(len(values), np.nan)
    row = int((values.codes >= 0).argmax())
    raise InputError(
        f"Column '{name}' must hold numbers to serve as {role}, but {rows.label(row)} has "
        f"'{values.levels[values.codes[row]]}'. Correct the column, or choose another."
    )
