"""Build a design from a recipe and a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.data import limits
from priorzoo.data.cleaning import check_spellings
from priorzoo.data.levels import NO, YES, Factor, Values, fold, is_missing
from priorzoo.data.numerals import is_number
from priorzoo.data.read import read_table
from priorzoo.data.table import Table
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas import checks, zero_part
from priorzoo.formulas.design import Design, Recipe
from priorzoo.formulas.parsing.expressions import Expression
from priorzoo.formulas.parsing.formula import Formula, parse, parse_group_terms, split
from priorzoo.formulas.responses import denominators
from priorzoo.formulas.responses.family_hints import ResponseAdvisor
from priorzoo.formulas.responses.validation import read_response
from priorzoo.formulas.rows import Mask, Rows
from priorzoo.formulas.terms import identifiers
from priorzoo.formulas.terms.design_matrix import Variables, build_matrix
from priorzoo.formulas.terms.group_terms import group_terms, one_row_group_alerts
from priorzoo.formulas.terms.merged_labels import note_merged_labels, refuse_merged_labels
from priorzoo.formulas.terms.variables import evaluate_variable, total_offset, with_baseline
from priorzoo.messages import option


def build_design(recipe: Recipe, data: Any, *, wide: bool = False) -> Design:
    """The design that `recipe` gives on `data`, which is anything that `read_table` takes.

    Where the formula has a dot or removes a column, the design's recipe has the terms written out, so
    that `build_design(design.recipe, design.frame)` always gives the same design. A `wide` one may have as
    many columns as a shrinkage prior takes.
    """
    recipe = checks.validated_recipe(recipe)
    typed = recipe.formula
    checks.check_options_suit_response(recipe, split(typed)[0])
    table = read_table(data)
    notes: list[Alert] = list(table.notes)
    count, recipe = _resolve_formula(recipe, table, notes)
    zero, typed_zero = None, None
    if recipe.zero is not None:
        typed_zero = zero_part.zero_recipe(recipe)
        zero, resolved = _resolve_formula(typed_zero, table, notes)
        zero_part.refuse_offsets(zero)
        recipe = replace(recipe, zero=zero_part.one_sided(resolved.formula))
    formula = zero_part.joined_formula(count, zero)
    rows = _complete_rows(_read_columns(formula, recipe, table, notes), table, notes)
    rows = _informative_rows(formula, recipe, rows, len(table), notes)
    if len(rows) < len(table):
        rows = rows.pruned()

    trials = denominators.read_trials(formula.response, recipe, rows)
    exposure = offset = None
    if recipe.exposure is not None:
        exposure = denominators.read_exposure(recipe.exposure, rows)
        rule = "a row with events must have an exposure above 0"
        denominators.require(exposure > 0, recipe.exposure, exposure, rows, rule, "Correct that row, or remove it.")
    if formula.offsets:
        offset = total_offset({term: {} for term in formula.offsets}, rows, allow_no_exposure=False)
    name = formula.response.outcome.label
    outcome = evaluate_variable(formula.response.outcome, rows, {})
    y, success = read_response(outcome, trials, ResponseAdvisor(formula, recipe, table, rows))
    if success and isinstance(outcome, Factor):
        notes += _synonym_notes(name, outcome)

    aggregated = trials is not None or exposure is not None or offset is not None
    variables: Variables = {}
    for variable in formula.variables:
        values = evaluate_variable(variable, rows, {})
        notes += identifiers.check_predictor(variable, values, rows.total, aggregated=aggregated)
        if isinstance(values, Factor):
            values = variable.contrast.arrange(variable.label, values)
            variable.contrast.baseline(variable.label, values.levels)  # A misspelt one is refused, used or not.
        variables[variable] = values
    notes += checks.misreading_alerts(typed, formula, recipe, table, variables)
    columns = dict(rows.columns)
    _set_baselines(recipe.reference, table, variables, columns)
    matrix = build_matrix(count, variables, rows, wide=wide)
    groups, count_terms = group_terms(count, variables, rows), len(matrix.terms)
    # For counts and totals, a level a row is a way to allow for overdispersion.
    if recipe.kind != "count" and trials is None:
        notes += one_row_group_alerts(groups, rows)
    if zero is not None and typed_zero is not None:
        zero_groups = group_terms(zero, variables, rows)
        matrix = zero_part.joined_matrix(matrix, build_matrix(zero, variables, rows, wide=wide))
        groups = zero_part.joined_groups(groups, zero_groups)
        notes += checks.misreading_alerts(typed_zero.formula, zero, recipe, table, variables)
        notes = list(dict.fromkeys([*notes, *one_row_group_alerts(zero_groups, rows)]))
    return Design(
        x=matrix.x,
        y=y,
        terms=matrix.terms,
        trials=trials,
        exposure=exposure,
        formula_offset=offset,
        frequency=rows.copies,
        groups=groups,
        response=name,
        success=success,
        blocks=matrix.blocks,
        rows=rows.positions,
        index=None if table.index is None else table.index[rows.positions],
        frame=columns,
        recipe=recipe,
        notes=tuple(notes),
        zero_terms=len(matrix.terms) - count_terms,
    )


def _resolve_formula(recipe: Recipe, table: Table, notes: list[Alert]) -> tuple[Formula, Recipe]:
    """Parse the formula against the table's names."""
    left, tokens = split(recipe.formula)
    if recipe.trials is not None and recipe.trials.isdecimal() and recipe.trials not in table:
        raise InputError(
            f"{option('trials')} names a column, and there is none called '{recipe.trials}'. For that many trials on"
            f" every row, write p({left.outcome.operand}, {recipe.trials}) before the ~. Leave out {option('trials')}."
        )
    taken = {table.resolve(name) for name in (*left.columns, *recipe.denominator_columns)}
    taken |= {table.resolve(name) for bar in parse_group_terms(recipe.formula) for name in bar.columns}
    variables = [token for token in tokens if isinstance(token, Expression)]
    written = {name: table.resolve(name) for variable in variables for name in variable.columns}
    others = _dot_columns(variables, taken, table, notes) if "." in tokens else ()
    formula = parse(recipe.formula, others)
    checks.check_roles(formula, recipe, table)
    if others or not written.keys() <= {*formula.predictors, *formula.offset_columns}:
        recipe = replace(recipe, formula=str(formula))
    return formula, recipe


def _dot_columns(variables: list[Expression], taken: set[str], table: Table, notes: list[Alert]) -> tuple[str, ...]:
    """The columns that a dot stands for, spelt as the formula spells them."""
    spelling = {table.resolve(name): name for variable in variables for name in variable.columns}
    by_name = {table.resolve(v.column) for v in variables if v.column is not None}
    reasons = dict.fromkeys(table.counters, "which only numbers the rows")
    reasons |= {table.resolve(n): "which is in an offset" for v in variables if v.is_offset for n in v.columns}
    for name, reason in reasons.items():
        if name not in taken | by_name:
            notes.append(Alert("column_left_out", f"The . in the formula leaves out column '{name}', {reason}."))
    return tuple(spelling.get(name, name) for name in table.columns if name not in taken and name not in reasons)


def _read_columns(formula: Formula, recipe: Recipe, table: Table, notes: list[Alert]) -> dict[str, Values]:
    """The cleaned columns that the model uses. Notes on the cleaning are added to `notes`."""
    left, numeric = formula.response, recipe.denominator_columns
    wrapped = [v.column for v in formula.variables if v.as_factor and v.column is not None]
    computed = [name for v in formula.variables if v.column is None or not v.as_factor for name in v.columns]
    # A column that appears only as C(column) holds labels, and not numbers.
    labels = set(wrapped).difference(computed, formula.offset_columns, numeric, left.columns)
    for name in sorted(labels):
        check_spellings(name, table.count_distinct(name), len(table))
    counted = list(denominators.trials_parts(left, recipe))
    if recipe.kind == "count" or recipe.trials is not None or left.has_trials:
        counted.append(left.outcome)
    whole = {recipe.frequency, *(part.column for part in counted)}
    used = [*left.columns, *formula.predictors, *formula.offset_columns, *numeric]
    labels |= set(formula.group_columns).difference(used)
    columns = {}
    for name in dict.fromkeys([*used, *formula.group_columns]):
        try:
            columns[name], column_notes = table.cleaned(name, as_labels=name in labels, whole=name in whole)
        except InputError:
            if not _is_binary_response(name, formula, recipe, table):
                raise
            columns[name], column_notes = table.cleaned(name, as_labels=True)
        notes += column_notes
    for name in (*wrapped, *formula.group_columns):
        if not isinstance(columns[name], Factor):
            refuse_merged_labels(table, name)
    for name in formula.predictors:
        notes += note_merged_labels(table, name, columns[name])
    return columns


def _is_binary_response(name: str, formula: Formula, recipe: Recipe, table: Table) -> bool:
    """Whether a column of numbers and words is a binary response all the same, as 1, 0 and 'yes' are."""
    left, success = formula.response.outcome, formula.response.success or recipe.success
    if recipe.kind != "binary" or recipe.trials is not None or formula.response.has_trials:
        return False
    if name != left.column or table.count_distinct(name) > limits.LEVELS:
        return False
    factor, _ = table.cleaned(name, as_labels=True)
    assert isinstance(factor, Factor)
    success_is_a_word = success is not None and not is_number(success)
    return left.as_factor or success_is_a_word or set(map(fold, factor.levels)) <= YES | NO


def _synonym_notes(name: str, outcome: Factor) -> list[Alert]:
    """Notes on a binary response with several words for yes, or several for no."""
    sides = [[level for level in outcome.levels if fold(level) in side] for side in (YES, NO)]
    if sum(map(len, sides)) < len(outcome.levels):
        return []
    merged = [listing(map(repr, side)) for side in sides if len(side) > 1]
    return [Alert("file", f"Column '{name}': merged spellings {spellings}.") for spellings in merged]


def _complete_rows(columns: Mapping[str, Values], table: Table, notes: list[Alert]) -> Rows:
    """The rows with no missing value (listwise deletion). `notes` is told of the others."""
    if not len(table):
        raise InputError("The table has no rows. Put one observation a row below the column names.")
    dropped = np.zeros(len(table), dtype=bool)
    counts = []
    for name, values in columns.items():
        missing = is_missing(values)
        if count := np.count_nonzero(missing):
            if count == len(table):
                raise InputError(f"Column '{name}' is empty. Fill it in, or leave it out of the model.")
            dropped |= missing
            counts.append(f"{count:,} in '{name}'")
    if counts:
        text = (
            f"Dropped {dropped.sum():,} of {len(table):,} rows for missing values ({listing(counts)}). "
            f"The first is {table.row_label(int(dropped.argmax()))}."
        )
        notes.append(Alert("rows_dropped", text))
    if dropped.all():
        raise InputError(f"No row is left. {notes[-1]} Fill the gaps, or leave those columns out.")
    return Rows(columns, np.arange(len(table)), table.row_label).without(dropped)


def _informative_rows(formula: Formula, recipe: Recipe, rows: Rows, length: int, notes: list[Alert]) -> Rows:
    """The rows that add to the likelihood: not those with a frequency of 0, or with no events and no chance of any."""

    def drop(rows: Rows, uninformative: Mask, reason: str) -> Rows:
        if uninformative.all():
            raise InputError(f"No row is left after those with {reason}. Check that column.")
        if uninformative.any():
            notes.append(Alert("rows_dropped", f"Dropped {uninformative.sum():,} of {length:,} rows for {reason}."))
        return rows.without(uninformative)

    def no_events(rows: Rows) -> Mask:
        outcome = formula.response.outcome.evaluate(rows, {})
        if isinstance(outcome, Factor):
            return outcome.map_levels([level == "False" for level in outcome.levels]) == 1
        return outcome == 0 if isinstance(outcome, np.ndarray) else np.zeros(len(rows), dtype=bool)

    if recipe.frequency is not None:
        copies = denominators.read_frequency(recipe.frequency, rows)
        rows = drop(replace(rows, copies=copies), copies == 0, f"a frequency of 0 in '{recipe.frequency}'")
    if (trials := denominators.read_trials(formula.response, recipe, rows)) is not None:
        source = formula.response.text if recipe.trials is None else recipe.trials
        rows = drop(rows, (trials == 0) & no_events(rows), f"0 trials in '{source}'")
    if recipe.exposure is not None:
        unexposed = denominators.read_exposure(recipe.exposure, rows) == 0
        rows = drop(rows, unexposed & no_events(rows), f"no exposure in '{recipe.exposure}' and no events")
    if formula.offsets and recipe.kind == "count":
        unexposed = total_offset({term: {} for term in formula.offsets}, rows, allow_no_exposure=True) == -np.inf
        rows = drop(rows, unexposed & no_events(rows), "no exposure in the offset and no events")
    return rows


def _set_baselines(
    reference: Mapping[str, str], table: Table, variables: Variables, columns: dict[str, Values]
) -> None:
    """Put each reference level first, in the variables and in the columns that they come from."""
    for name, level in reference.items():
        found = table.find(name)
        named = [v for v in variables if v.label == name or (v.column is not None and table.find(v.column) == found)]
        factors = {v: values for v in named if isinstance(values := variables[v], Factor)}
        if named and not factors:
            raise InputError(
                f"{option('reference')} names '{name}', which holds numbers. Write C({named[0].text}) in the formula "
                "to make it a factor."
            )
        if not factors:
            known = [v.source_name for v in variables if isinstance(variables[v], Factor)]
            raise unknown(f"factor of the formula in {option('reference')}:", name, known)
        for variable, factor in factors.items():
            ordered = with_baseline(name, factor, level)
            if not variable.contrast.is_default:
                if variable.contrast.baseline(variable.label, factor.levels) == ordered.levels[0]:
                    continue
                raise InputError(
                    f"'{variable.label}' sets its own coding, so {option('reference')} cannot make '{level}' its"
                    f" baseline. Leave out {option('reference')}, or the options in that term."
                )
            variables[variable] = ordered
            if variable.column is not None and isinstance(columns[variable.column], Factor):
                columns[variable.column] = ordered
