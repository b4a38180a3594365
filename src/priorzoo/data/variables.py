"""From a table's columns to the values of a formula's variables."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from priorzoo.data.design import Array
from priorzoo.data.expressions import Expression, State
from priorzoo.data.formula import Formula
from priorzoo.data.levels import Factor, Values, find_level, from_numbers, number_label
from priorzoo.data.transforms import Basis
from priorzoo.errors import InputError, listing, unknown

RowLabel = Callable[[int], str]


def label_columns(formula: Formula) -> set[str]:
    """The columns that appear only as C(column), whose cells are therefore labels and not numbers."""
    wrapped = {v.columns[0] for v in formula.variables if v.as_factor and v.tree is None}
    computed = {name for v in formula.variables if v.tree is not None or not v.as_factor for name in v.columns}
    return wrapped - computed


def compute(variable: Expression, data: Mapping[str, Values], state: State, row_label: RowLabel) -> Values | Basis:
    """A variable's value on each row, all finite."""
    values = variable.evaluate(data, state)
    if isinstance(values, Factor):
        return values
    for column in values.values() if isinstance(values, dict) else [values]:
        if not np.isfinite(column).all():
            row = int(np.isfinite(column).argmin())
            if variable.tree is None:
                raise InputError(
                    f"Column '{variable.label}' is infinite on {row_label(row)}. Correct or empty that cell."
                )
            cells = listing(f"{name} is {cell(data[name], row)}" for name in variable.columns)
            hint = " For a column with zeros, use log1p()." if "log" in variable.label else ""
            raise InputError(
                f"'{variable.label}' is not a finite number on {row_label(row)}, where {cells}. "
                f"Correct that row, or change the term.{hint}"
            )
    return from_numbers(values) if variable.as_factor and not isinstance(values, dict) else values


def cell(values: Values, row: int) -> str:
    """One cell, for a message."""
    return values.levels[values.codes[row]] if isinstance(values, Factor) else number_label(values[row])


def with_baseline(name: str, factor: Factor, level: str) -> Factor:
    """The factor with `level` first."""
    code = find_level(level, factor.levels)
    if code is None:
        raise unknown(f"reference level of '{name}':", level, factor.levels)
    return factor.recoded(factor.levels, dict.fromkeys([factor.levels[code], *factor.levels]))


def numbers(name: str, values: Values, role: str, row_label: RowLabel) -> Array:
    """The values of a column that must hold numbers to serve as `role`."""
    if isinstance(values, Factor):
        row = int((values.codes >= 0).argmax())
        raise InputError(
            f"Column '{name}' must hold numbers to serve as {role}, but {row_label(row)} has "
            f"'{cell(values, row)}'. Correct the column, or choose another."
        )
    return values
