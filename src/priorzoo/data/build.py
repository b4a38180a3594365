"""Build a design from a recipe and a table."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from priorzoo.data import limits, response
from priorzoo.data.columns import check_spellings, too_many_levels
from priorzoo.data.design import Design, Recipe
from priorzoo.data.expressions import Expression
from priorzoo.data.formula import Formula, parse, split
from priorzoo.data.levels import NO, YES, Factor, Values, fold, gaps, to_pandas
from priorzoo.data.matrix import assemble
from priorzoo.data.numerals import marks_of
from priorzoo.data.read import read_table
from priorzoo.data.table import Table
from priorzoo.data.transforms import Basis
from priorzoo.data.variables import compute, label_columns, with_baseline
from priorzoo.errors import InputError, listing, unknown

_IDENTIFIER = re.compile(r"(?i:(?:^|[\W_])(?:id|identifier|identifiant)$|^id[\W_])|[a-z]I[dD]$")
_FEW_LEVELS = 10


def build_design(recipe: Recipe, data: Any) -> Design:
    """The design that `recipe` gives on `data`, which is anything that `read_table` takes.

    Where the formula has a dot or removes a column, the design's recipe has the terms written out, so
    that `build_design(design.recipe, design.frame)` always gives the same design.
    """
    response.check_options(recipe)
    table = read_table(data)
    formula, recipe = _resolve(recipe, table)
    notes = list(table.notes)
    columns = _gather(formula, recipe, table, notes)
    rows = _complete_rows(columns, recipe, table, notes)
    if len(rows) < len(table):
        kept = {name: values[rows] for name, values in columns.items()}
        columns = {name: v.pruned() if isinstance(v, Factor) else v for name, v in kept.items()}

    def row_label(position: int) -> str:
        return table.row_label(int(rows[position]))

    trials = exposure = None
    if recipe.trials is not None:
        trials = response.read_trials(recipe.trials, columns[recipe.trials], row_label)
    if recipe.exposure is not None:
        exposure = response.read_exposure(recipe.exposure, columns[recipe.exposure], row_label)
    name = formula.response.label
    outcome = compute(formula.response, columns, {}, row_label)
    if isinstance(outcome, dict):
        raise InputError(f"The response '{name}' has several columns. Put one column before the ~.")
    y, success = response.read_response(name, outcome, recipe, trials, row_label)
    if success and isinstance(outcome, Factor):
        notes += _synonyms(name, outcome)

    variables = {variable: compute(variable, columns, {}, row_label) for variable in formula.variables}
    for variable, values in variables.items():
        _check_levels(variable, values, aggregated=recipe.trials is not None or recipe.exposure is not None)
    _set_baselines(recipe.reference, table, variables, columns)
    matrix = assemble(formula, variables, len(rows), row_label)
    return Design(
        x=matrix.x,
        y=y,
        terms=matrix.terms,
        trials=trials,
        exposure=exposure,
        response=name,
        success=success,
        blocks=matrix.blocks,
        rows=rows,
        index=None if table.index is None else table.index[rows],
        frame=pd.DataFrame({name: to_pandas(values) for name, values in columns.items()}, copy=False),
        recipe=recipe,
        notes=tuple(notes),
    )


def _resolve(recipe: Recipe, table: Table) -> tuple[Formula, Recipe]:
    """Parse the formula against the table's names."""
    if not isinstance(recipe.formula, str):
        raise InputError("The formula must be text, as in 'bought ~ offer + age', and comes before the data.")
    left, tokens = split(recipe.formula)
    outcome = {table.resolve(name) for name in left.columns}
    bases = {table.resolve(name) for name in (recipe.trials, recipe.exposure) if name is not None}
    written = {name: table.resolve(name) for t in tokens if isinstance(t, Expression) for name in t.columns}
    others: tuple[str, ...] = ()
    if "." in tokens:
        spelling = {found: name for name, found in written.items()}
        others = tuple(spelling.get(name, name) for name in table.columns if name not in outcome | bases)
    formula = parse(recipe.formula, others)
    if left.tree is None and outcome & (bases | {written.get(name) for name in formula.predictors}):
        raise InputError(f"Column '{left.label}' is the response, so it cannot have a second role. Remove one.")
    if others or not written.keys() <= set(formula.predictors):
        recipe = dataclasses.replace(recipe, formula=str(formula))
    return formula, recipe


def _gather(formula: Formula, recipe: Recipe, table: Table, notes: list[str]) -> dict[str, Values]:
    bases = [name for name in (recipe.trials, recipe.exposure) if name is not None]
    labels = label_columns(formula) - {*bases, *formula.response.columns}
    for name in sorted(labels):
        check_spellings(name, table.count_distinct(name), len(table))
    columns = {}
    for name in dict.fromkeys([*formula.response.columns, *formula.predictors, *bases]):
        try:
            columns[name], said = table.cleaned(name, as_labels=name in labels)
        except InputError:
            if not _is_outcome(name, formula, recipe, table):
                raise
            columns[name], said = table.cleaned(name, as_labels=True)
        notes += said
    return columns


def _is_outcome(name: str, formula: Formula, recipe: Recipe, table: Table) -> bool:
    """Whether a column of numbers and words is a binary response all the same, as 1, 0 and 'yes' are."""
    left = formula.response
    if recipe.kind != "binary" or recipe.trials is not None or left.tree is not None or name != left.columns[0]:
        return False
    if table.count_distinct(name) > limits.LEVELS:
        return False
    factor, _ = table.cleaned(name, as_labels=True)
    assert isinstance(factor, Factor)
    worded = recipe.success is not None and not marks_of(str(recipe.success))
    return left.as_factor or worded or set(map(fold, factor.levels)) <= YES | NO


def _synonyms(name: str, outcome: Factor) -> list[str]:
    sides = [[level for level in outcome.levels if fold(level) in side] for side in (YES, NO)]
    if sum(map(len, sides)) < len(outcome.levels):
        return []
    return [f"Column '{name}': merged spellings {listing(map(repr, side))}." for side in sides if side[1:]]


def _complete_rows(columns: Mapping[str, Values], recipe: Recipe, table: Table, notes: list[str]) -> NDArray[np.int64]:
    if not len(table):
        raise InputError("The table has no rows. Put one observation a row below the column names.")
    dropped = np.zeros(len(table), dtype=bool)
    counts = []
    for name, values in columns.items():
        missing = gaps(values)
        if count := np.count_nonzero(missing):
            if count == len(table):
                raise InputError(f"Column '{name}' is empty. Fill it in, or leave it out of the model.")
            dropped |= missing
            counts.append(f"{count:,} in '{name}'")
    if counts:
        notes.append(
            f"Dropped {dropped.sum():,} of {len(table):,} rows for missing values ({listing(counts)}). "
            f"The first is {table.row_label(int(dropped.argmax()))}."
        )
    if recipe.trials is not None:
        trials, successes = columns[recipe.trials], next(iter(columns.values()))
        if isinstance(trials, np.ndarray) and isinstance(successes, np.ndarray):
            idle = (trials == 0) & (successes == 0) & ~dropped
            if idle.any():
                dropped |= idle
                notes.append(f"Dropped {idle.sum():,} of {len(table):,} rows for 0 trials in '{recipe.trials}'.")
    if dropped.all():
        raise InputError(f"No row is left. {notes[-1]} Fill the gaps, or leave those columns out.")
    return np.flatnonzero(~dropped)


def _check_levels(variable: Expression, values: Values | Basis, *, aggregated: bool) -> None:
    """Refuse a factor that cannot be estimated, and identifiers. Aggregated rows may each have a level."""
    name = variable.label
    if isinstance(values, Factor):
        count = len(values.levels)
        if count == 1:
            raise InputError(
                f"'{name}' has the single level '{values.levels[0]}' in the rows used, so there is nothing "
                "to compare. Remove it from the formula."
            )
        if count > limits.LEVELS or (count > max(_FEW_LEVELS, 0.9 * len(values)) and not aggregated):
            raise too_many_levels(name, count, len(values))
    elif variable.tree is None and isinstance(values, np.ndarray) and _IDENTIFIER.search(name):
        count = len(np.unique(values))
        if count > max(_FEW_LEVELS, 0.9 * len(values)) and (values == np.floor(values)).all():
            raise InputError(
                f"'{name}' has {count:,} levels in {len(values):,} rows, so it looks like an identifier. "
                f"Remove it from the formula, or write I({variable.text}) if it is a quantity."
            )


def _set_baselines(
    reference: Mapping[str, str], table: Table, variables: dict[Expression, Values | Basis], columns: dict[str, Values]
) -> None:
    """Put each reference level first, in the variables and in the columns that they come from."""
    for name, level in reference.items():
        found = table.find(name)
        named = [v for v in variables if v.label == name or (v.tree is None and table.find(v.columns[0]) == found)]
        factors = {v: values for v in named if isinstance(values := variables[v], Factor)}
        if named and not factors:
            raise InputError(
                f"--reference names '{name}', which holds numbers. Write C({named[0].text}) in the formula "
                "to make it a factor."
            )
        if not factors:
            known = [v.label if v.tree else v.columns[0] for v in variables if isinstance(variables[v], Factor)]
            raise unknown("factor of the formula in --reference:", name, known)
        for variable, factor in factors.items():
            variables[variable] = factor = with_baseline(name, factor, level)
            if variable.tree is None and isinstance(columns[variable.columns[0]], Factor):
                columns[variable.columns[0]] = factor
