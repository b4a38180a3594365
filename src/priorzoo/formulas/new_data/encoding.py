"""Encode new rows as a fitted design encoded its own."""

from __future__ import annotations

import difflib
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.data.levels import NO, YES, Factor, Values, fold, is_missing, match_levels
from priorzoo.data.read import read_table
from priorzoo.data.table import Table
from priorzoo.errors import InputError, message_of, unknown
from priorzoo.formulas.design import UNKNOWN_LEVEL, Design, GroupTerm, Recipe
from priorzoo.formulas.introspection import formula_of, trials_columns, whole_formula_of, zero_formula_of
from priorzoo.formulas.new_data.labels import read_labels
from priorzoo.formulas.parsing.expressions import Expression, State
from priorzoo.formulas.parsing.formula import Formula
from priorzoo.formulas.responses import denominators
from priorzoo.formulas.rows import Mask, RowError, Rows
from priorzoo.formulas.terms import group_terms
from priorzoo.formulas.terms.design_matrix import Variables, build_matrix
from priorzoo.formulas.terms.variables import evaluate_variable, require_numbers, total_offset, with_baseline
from priorzoo.formulas.zero_part import joined_matrix
from priorzoo.messages import option

Levels = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class NewRows:
    """New rows as numbers. The arrays hold the complete rows only."""

    x: Array
    trials: Array | None
    exposure: Array | None
    offset: Array
    """The log of the exposure plus the formula's offsets: minus infinity where there is no exposure."""
    codes: np.ndarray
    """Each row's position among the levels of each group term, or `UNKNOWN_LEVEL`."""
    slopes: Array
    """What each group term's effect multiplies."""
    complete: Mask
    """Which of all the input's rows the arrays hold."""
    index: pd.Index
    """The labels of all the input's rows: the frame's own, or else the row numbers from 1."""
    notes: tuple[Alert, ...]
    """Warnings: what was assumed, and which rows were left out."""


@dataclass(frozen=True)
class _Encoding:
    """The levels, centres, scales and knots that the fitted rows settle for all later ones."""

    formula: Formula
    recipe: Recipe
    column_levels: dict[str, Levels]
    variable_levels: dict[Expression, Levels]
    states: dict[Expression, State]


_ENCODINGS: WeakKeyDictionary[Design, _Encoding] = WeakKeyDictionary()


def baseline(design: Design, column: str) -> str | None:
    """The level of a column that its coefficients compare with: none for a slope, or under a coding such as Sum."""
    for variable, levels in _fitted_encoding(design).variable_levels.items():
        if variable.column == column:
            return variable.contrast.baseline(variable.label, levels)
    return None


def encode_terms(design: Design, data: Any) -> NewRows:
    """The design's columns and groups on new rows, which need only the predictors.

    Levels, centres, scales and knots are those of the fitted rows.
    """
    encoding, table = _fitted_encoding(design), _read_new_table(data)
    notes: list[Alert] = []
    rows, faults = _read_columns(encoding, table, encoding.formula.predictors, notes)
    if faults:
        raise faults[0]
    x, slopes = _matrices(design, encoding, rows)
    codes, complete = _group_codes(design, table, notes), np.ones(len(x), dtype=bool)
    offset, index = np.zeros(len(x)), pd.RangeIndex(len(x))
    return NewRows(x, None, None, offset, codes, slopes, complete, index, tuple(dict.fromkeys(notes)))


def encode_rows(design: Design, data: Any, *, skip_incomplete: bool = False) -> NewRows:
    """All that a prediction needs of new rows. The response is not needed, and trials and exposure may be absent.

    With `skip_incomplete`, a row is left out if it has a gap, a level that the fit never saw, or a value
    outside a transform's domain. Otherwise such a row is an error.
    """
    encoding, table = _fitted_encoding(design), _read_new_table(data)
    formula, recipe = encoding.formula, encoding.recipe
    notes: list[Alert] = []

    def leave_out(fault: RowError) -> Mask:
        if not skip_incomplete:
            raise InputError(
                f"{message_of(fault).marked} To leave such rows blank, pass {option('incomplete', 'blank')}."
            ) from None
        text = f"Left {fault.faulty.sum():,} of {len(table):,} rows blank. {fault.cause}"
        notes.append(Alert("incomplete_rows", text))
        return fault.faulty

    needed = [*formula.predictors, *formula.offset_columns]
    sizes = trials_columns(design)
    has_trials = _has_trials(formula, sizes, table)
    if has_trials:
        needed += sizes
    exposure_column = recipe.exposure
    if exposure_column is not None and exposure_column in table:
        needed.append(exposure_column)
    elif exposure_column is not None:
        notes.append(_missing_exposure_alert(exposure_column, needed, table))
        exposure_column = None

    rows, faults = _read_columns(encoding, table, tuple(dict.fromkeys(needed)), notes, whole=sizes)
    dropped = np.zeros(len(table), dtype=bool)
    for fault in faults:
        dropped |= leave_out(fault)
    rows = rows.without(dropped)
    # Each fault takes at least one row away, so the loop ends.
    while True:
        try:
            trials = denominators.read_trials(formula.response, recipe, rows) if has_trials else None
            exposure = None if exposure_column is None else denominators.read_exposure(exposure_column, rows)
            offsets = {term: encoding.states[term] for term in formula.offsets}
            offset = total_offset(offsets, rows, allow_no_exposure=recipe.kind == "count")
            x, slopes = _matrices(design, encoding, rows)
            break
        except RowError as fault:
            rows = rows.without(leave_out(fault))
    if exposure is not None:
        with np.errstate(divide="ignore"):
            offset += np.log(exposure)
    complete = np.zeros(len(table), dtype=bool)
    complete[rows.positions] = True
    index = pd.RangeIndex(1, len(table) + 1, name="row") if table.index is None else table.index
    codes = _group_codes(design, table, notes)[complete]
    return NewRows(x, trials, exposure, offset, codes, slopes, complete, index, tuple(dict.fromkeys(notes)))


def _fitted_encoding(design: Design) -> _Encoding:
    """Run the fitted rows through the formula again, once for each design."""
    if design in _ENCODINGS:
        return _ENCODINGS[design]
    formula, recipe = whole_formula_of(design), design.recipe
    assert recipe is not None
    fitted = read_table(design.frame)
    columns = {name: fitted.cleaned(name)[0] for name in (*formula.predictors, *formula.offset_columns)}
    copies = None if recipe.frequency is None else fitted.column(recipe.frequency).to_numpy()
    rows = Rows(columns, np.arange(len(fitted)), fitted.row_label, copies)
    states: dict[Expression, State] = {variable: {} for variable in (*formula.variables, *formula.offsets)}
    references = {fitted.find(name) or name: level for name, level in recipe.reference.items()}
    variable_levels = {}
    for variable, state in states.items():
        if isinstance(values := evaluate_variable(variable, rows, state), Factor):
            values = variable.contrast.arrange(variable.label, values)
            level = references.get(variable.label, references.get(variable.source_name))
            if level is not None and variable.contrast.is_default:
                values = with_baseline(variable.source_name, values, level)
            variable_levels[variable] = values.levels
    column_levels = {name: values.levels for name, values in columns.items() if isinstance(values, Factor)}
    _ENCODINGS[design] = _Encoding(formula, recipe, column_levels, variable_levels, states)
    return _ENCODINGS[design]


def _read_new_table(data: Any) -> Table:
    table = read_table(data)
    if not len(table):
        raise InputError("The new data have no rows. Give one row for each prediction.")
    return table


def _has_trials(formula: Formula, sizes: tuple[str, ...], table: Table) -> bool:
    """Whether new rows give their trials. Successes and failures are outcomes, so they may well be unknown."""
    if not all(name in table for name in sizes):
        return False
    missing = [is_missing(table.cleaned(name, whole=True)[0]) for name in sizes]
    if formula.response.failures is not None:
        return not any(column.any() for column in missing)
    return not any(column.all() for column in missing)


def _missing_exposure_alert(name: str, needed: list[str], table: Table) -> Alert:
    """The warning for new rows with no column of exposure, which names a likely one."""
    used = set(map(table.find, needed))
    spare = {column.casefold(): column for column in table.columns if column not in used}
    nearest = difflib.get_close_matches(name.casefold(), spare, n=1, cutoff=0.5)
    remedy = f"If '{spare[nearest[0]]}' holds it, rename that column." if nearest else "Add the column to change that."
    text = f"The new data have no column '{name}', so an exposure of 1 was assumed for every row. {remedy}"
    return Alert("assumed_exposure", text)


def _read_columns(
    encoding: _Encoding, table: Table, names: tuple[str, ...], notes: list[Alert], whole: tuple[str, ...] = ()
) -> tuple[Rows, list[RowError]]:
    """These columns with factors coded as in the fit, and the gaps and unknown levels in them."""
    columns: dict[str, Values] = {}
    rows = Rows(columns, np.arange(len(table)), table.row_label)
    faults = []
    for name in names:
        if name not in table:
            role = "predictor" if name in encoding.formula.predictors else "column of an offset"
            raise InputError(f"The new data need every {role}. {unknown('column', name, table.columns)}")
        values: Values
        if (known := encoding.column_levels.get(name)) is None:
            values = _as_numbers(table.cleaned(name, whole=name in whole)[0])
            values = columns[name] = require_numbers(name, values, "it did in the fit", rows)
            unseen = None
        else:
            values = read_labels(table, name, known, notes)
            columns[name], unseen = _recode_as_fitted(name, values, known, rows)
        if (missing := is_missing(values)).any():
            cause = f"Column '{name}' of the new data has no value on {rows.label(int(missing.argmax()))}."
            faults.append(RowError(cause, "Fill it in, or remove that row.", missing))
        if unseen is not None:
            faults.append(unseen)
    return rows, faults


def _group_codes(design: Design, table: Table, notes: list[Alert]) -> np.ndarray:
    """Each row's level of each group term. Without a term's columns, every row's is unknown."""
    codes = np.full((len(table), len(design.groups)), UNKNOWN_LEVEL)
    for k, term in enumerate(design.groups):
        if not (term.columns and all(name in table for name in term.columns)):
            continue
        if term.by_argument:
            columns = [read_labels(table, name, _labels_in(term, at), notes) for at, name in enumerate(term.columns)]
            given = group_terms.cross_factors(columns, "/")
            known = match_levels(given.levels, term.levels)
            codes[:, k] = np.array([*(UNKNOWN_LEVEL if code is None else code for code in known), UNKNOWN_LEVEL])[
                given.codes
            ]
        else:
            columns = [_fitted_group_labels(design, table, name, notes) for name in term.columns]
            given = group_terms.cross_factors(columns)
            codes[:, k] = given.recoded(given.levels, term.levels).codes
    return codes


def _labels_in(term: GroupTerm, position: int) -> Levels:
    """The fitted labels of one column of a term whose levels are written stratum/group."""
    parts = (level.split("/", len(term.columns) - 1) for level in term.levels)
    return tuple(dict.fromkeys(labels[position] for labels in parts if position < len(labels)))


def _fitted_group_labels(design: Design, table: Table, name: str, notes: list[Alert]) -> Factor:
    """A column that names groups, spelt as in the fit, with gaps where the fit never saw the label."""
    assert design.frame is not None
    column = design.frame[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        known = tuple(column.cat.categories)
        given = read_labels(table, name, known, notes)
    else:
        known = group_terms.as_factor(column.to_numpy()).levels
        given = group_terms.as_factor(_as_numbers(table.cleaned(name)[0]))
    return given.recoded(given.levels, known)


def _matrices(design: Design, encoding: _Encoding, rows: Rows) -> tuple[Array, Array]:
    """The predictors, and the group terms' slopes."""
    slopes = np.ones((len(rows), len(design.groups)))
    if not len(rows):
        return np.empty((0, len(design.terms))), slopes
    variables: Variables = {}
    for variable in encoding.formula.variables:
        values = evaluate_variable(variable, rows, encoding.states[variable])
        if isinstance(values, Factor):
            values, unseen = _recode_as_fitted(variable.source_name, values, encoding.variable_levels[variable], rows)
            if unseen is not None:
                raise unseen
        variables[variable] = values
    matrix = build_matrix(formula_of(design), variables, rows)
    if zero := zero_formula_of(design):
        matrix = joined_matrix(matrix, build_matrix(zero, variables, rows))
    if matrix.terms != tuple(design.terms):
        raise InputError("The design's stored rows no longer give its terms. Fit the model again.")
    for k, (_, _, column) in enumerate(group_terms.effect_columns(encoding.formula, variables, rows)):
        slopes[:, k] = column
    return matrix.x, slopes


def _as_numbers(values: Values) -> Values:
    """A categorical of numbers, or booleans, given for a column that was numeric in the fit."""
    if not isinstance(values, Factor):
        return values
    try:
        return values.map_levels([float({"False": "0", "True": "1"}.get(v, v)) for v in values.levels])
    except ValueError:
        return values


def _recode_as_fitted(name: str, values: Factor, known: Levels, rows: Rows) -> tuple[Factor, RowError | None]:
    """The new rows coded against the fitted levels, and the fault of those that have another."""
    if values.levels == known:
        return values, None
    fitted = set(known)
    names = [level if level in fitted else _matching_yes_or_no(level, known) for level in values.levels]
    coded = values.recoded(names, known)
    unseen = is_missing(coded) & ~is_missing(values)
    if not unseen.any():
        return coded, None
    row = int(unseen.argmax())
    level = values.levels[values.codes[row]]
    cause = f"Column '{name}' has '{level}' on {rows.label(row)}, which the fit never saw."
    return coded, RowError(cause, str(unknown("level", level, known)), unseen)


def _matching_yes_or_no(level: str, known: tuple[str, ...]) -> str | None:
    """Where the fitted levels are a yes and a no, the one that `level` means."""
    if len(known) != 2:
        return None
    sides = [(fold(text) in YES, fold(text) in NO) for text in known]
    wanted = (fold(level) in YES, fold(level) in NO)
    are_yes_and_no = sorted(sides) == [(False, True), (True, False)]
    return known[sides.index(wanted)] if are_yes_and_no and wanted in sides else None
