"""Encode new rows as a fitted design encoded its own."""

from __future__ import annotations

from typing import Any

import numpy as np

from priorzoo.data import response
from priorzoo.data.design import Array, Design
from priorzoo.data.expressions import Expression, State
from priorzoo.data.formula import Formula, parse, split
from priorzoo.data.levels import NO, YES, Factor, Values, fold, gaps, match_levels
from priorzoo.data.matrix import assemble
from priorzoo.data.read import read_table
from priorzoo.data.table import Table
from priorzoo.data.transforms import Basis
from priorzoo.data.variables import RowLabel, compute, numbers, with_baseline
from priorzoo.errors import InputError, unknown


def predictors(design: Design) -> tuple[str, ...]:
    """The table's columns that the right-hand side uses."""
    return _formula(design).predictors


def encode(design: Design, new_data: Any) -> tuple[Array, Array | None, Array | None]:
    """The predictors of new rows, and their trials and exposure where those columns are present.

    Levels, centres, scales and knots are those of the fitted rows. The response is not needed.
    """
    formula = _formula(design)
    assert design.recipe is not None
    fitted, table = read_table(design.frame), read_table(new_data)
    if not len(table):
        raise InputError("The new data have no rows. Give one row for each prediction.")
    old = {name: fitted.cleaned(name)[0] for name in formula.predictors}
    new: dict[str, Values] = {}
    for name, known in old.items():
        if name not in table:
            raise InputError(f"The new data need every predictor. {unknown('column', name, table.columns)}")
        if isinstance(known, Factor):
            new[name] = _conform(name, _levels(table, name, known), known, table.row_label)
        else:
            new[name] = numbers(name, _as_numbers(_filled(table, name)), "it did in the fit", table.row_label)

    references = {fitted.find(name) or name: level for name, level in design.recipe.reference.items()}
    variables: dict[Expression, Values | Basis] = {}
    for variable in formula.variables:
        # Running the fitted rows through again teaches the transforms their state.
        state: State = {}
        before = compute(variable, old, state, fitted.row_label)
        after = compute(variable, new, state, table.row_label)
        if isinstance(before, Factor) and isinstance(after, Factor):
            column = variable.columns[0] if variable.tree is None else variable.label
            if (level := references.get(variable.label, references.get(column))) is not None:
                before = with_baseline(column, before, level)
            after = _conform(column, after, before, table.row_label)
        variables[variable] = after
    matrix = assemble(formula, variables, len(table), table.row_label)
    if matrix.terms != tuple(design.terms):
        raise InputError("The design's stored rows no longer give its terms. Fit the model again.")

    trials = exposure = None
    if (base := design.recipe.trials) is not None and base in table:
        trials = response.read_trials(base, _filled(table, base), table.row_label)
    if (base := design.recipe.exposure) is not None and base in table:
        exposure = response.read_exposure(base, _filled(table, base), table.row_label)
    return matrix.x, trials, exposure


def _formula(design: Design) -> Formula:
    recipe, frame = design.recipe, design.frame
    if recipe is None or frame is None:
        raise InputError("This design was made from arrays, so it has no columns. Fit a formula to a table.")
    left, tokens = split(recipe.formula)
    taken = {*left.columns, recipe.trials, recipe.exposure}
    return parse(recipe.formula, tuple(n for n in frame.columns if n not in taken) if "." in tokens else ())


def _levels(table: Table, name: str, known: Factor) -> Factor:
    """Known levels are matched as written, since cleaning alone would merge Aa with aa, or drop NA."""
    written = table.spellings(name)
    if not gaps(written).any() and None not in match_levels(written.levels, known.levels):
        return written
    cleaned = _filled(table, name, as_labels=True)
    assert isinstance(cleaned, Factor)
    return cleaned


def _filled(table: Table, name: str, *, as_labels: bool = False) -> Values:
    values, _ = table.cleaned(name, as_labels=as_labels)
    if (missing := gaps(values)).any():
        raise InputError(
            f"Column '{name}' of the new data has no value on {table.row_label(int(missing.argmax()))}. "
            "Fill it in, or remove that row."
        )
    return values


def _as_numbers(values: Values) -> Values:
    """A categorical of numbers, or booleans, given for a column that was numeric in the fit."""
    if not isinstance(values, Factor):
        return values
    try:
        return values.spread([float({"False": "0", "True": "1"}.get(v, v)) for v in values.levels])
    except ValueError:
        return values


def _conform(name: str, values: Factor, known: Factor, row_label: RowLabel) -> Factor:
    """Code the new rows against the fitted levels."""
    if values.levels == known.levels:
        return values
    codes = match_levels(values.levels, known.levels)
    for position in np.flatnonzero([code is None for code in codes]).tolist():
        level = values.levels[position]
        codes[position] = _same_answer(level, known.levels)
        if codes[position] is None:
            raise InputError(
                f"Column '{name}' has '{level}' on {row_label(values.first_row(position))}, which the fit "
                f"never saw. {unknown('level', level, known.levels)}"
            )
    return values.recoded([None if code is None else known.levels[code] for code in codes], known.levels)


def _same_answer(level: str, known: tuple[str, ...]) -> int | None:
    """Where the fitted levels are a yes and a no, the one that `level` means."""
    sides = [(fold(text) in YES, fold(text) in NO) for text in known]
    wanted = (fold(level) in YES, fold(level) in NO)
    return sides.index(wanted) if sorted(sides) == [(False, True), (True, False)] and wanted in sides else None
