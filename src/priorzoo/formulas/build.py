"""Build a design from a recipe and a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.data import limits
from priorzoo.data.columns import check_spellings
from priorzoo.data.levels import NO, YES, Factor, Values, fold, gaps, to_pandas
from priorzoo.data.numerals import decimal_marks
from priorzoo.data.read import read_table
from priorzoo.data.table import Table
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas import options
from priorzoo.formulas.design import Design, GroupTerm, Recipe
from priorzoo.formulas.parsing.expressions import BRACKET_COMPARISONS, Expression
from priorzoo.formulas.parsing.formula import Formula, bars_of, crossed_with_themselves, parse, split
from priorzoo.formulas.responses import denominators
from priorzoo.formulas.responses.family_hints import Advisor
from priorzoo.formulas.responses.validation import read_response
from priorzoo.formulas.rows import Mask, Rows
from priorzoo.formulas.terms import identifiers
from priorzoo.formulas.terms.design_matrix import assemble
from priorzoo.formulas.terms.group_terms import group_terms
from priorzoo.formulas.terms.merged_labels import note_merged_labels, refuse_merged_labels
from priorzoo.formulas.terms.variables import compute, label_columns, total_offset, with_baseline, wrapped_columns
from priorzoo.formulas.transforms.registry import Basis
from priorzoo.messages import option

Variables = dict[Expression, Values | Basis]


def build_design(recipe: Recipe, data: Any, *, wide: bool = False) -> Design:
    """The design that `recipe` gives on `data`, which is anything that `read_table` takes.

    Where the formula has a dot or removes a column, the design's recipe has the terms written out, so
    that `build_design(design.recipe, design.frame)` always gives the same design. A `wide` one may have as
    many columns as a shrinkage prior takes.
    """
    recipe = options.checked(recipe)
    typed = recipe.formula
    options.check_suited(recipe, split(typed)[0])
    table = read_table(data)
    notes: list[Alert] = list(table.notes)
    formula, recipe = _resolve(recipe, table, notes)
    rows = _complete_rows(_gather(formula, recipe, table, notes), table, notes)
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
    outcome = compute(formula.response.outcome, rows, {})
    y, success = read_response(outcome, trials, Advisor(formula, recipe, table, rows))
    if success and isinstance(outcome, Factor):
        notes += _synonyms(name, outcome)

    aggregated = trials is not None or exposure is not None or offset is not None
    variables: Variables = {}
    for variable in formula.variables:
        values = compute(variable, rows, {})
        notes += identifiers.check(variable, values, rows.total, aggregated=aggregated)
        if isinstance(values, Factor):
            values = variable.contrast.arrange(variable.label, values)
            variable.contrast.baseline(variable.label, values.levels)  # A misspelt one is refused, used or not.
        variables[variable] = values
    notes += _lost_squares(typed, variables) + _doubled_exposure(formula, recipe, table)
    notes += _unlike_r(typed, [*variables, formula.response.outcome])
    columns = dict(rows.columns)
    _set_baselines(recipe.reference, table, variables, columns)
    matrix = assemble(formula, variables, rows, wide=wide)
    groups = group_terms(formula, variables, rows)
    notes += _of_lone_rows(groups, rows, counted=recipe.kind == "count" or trials is not None)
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
        frame=pd.DataFrame({name: to_pandas(values) for name, values in columns.items()}, copy=False),
        recipe=recipe,
        notes=tuple(notes),
    )


def _of_lone_rows(groups: tuple[GroupTerm, ...], rows: Rows, *, counted: bool) -> list[Alert]:
    """Warnings for factors with a level a row. For counts and totals, that is a way to allow for overdispersion."""
    return [
        Alert(
            "one_row_groups",
            f"Each level of '{factor}' has one row, so the data cannot tell its effect from that row's own noise. The"
            " prior decides its spread: remove the term.",
        )
        for factor in dict.fromkeys(term.factor for term in groups if len(term.levels) == rows.total and not counted)
    ]


def _base_columns(recipe: Recipe) -> list[str]:
    return [name for name in (recipe.trials, recipe.exposure, recipe.frequency) if name is not None]


def _resolve(recipe: Recipe, table: Table, notes: list[Alert]) -> tuple[Formula, Recipe]:
    """Parse the formula against the table's names."""
    left, tokens = split(recipe.formula)
    if recipe.trials is not None and recipe.trials.isdecimal() and recipe.trials not in table:
        raise InputError(
            f"{option('trials')} names a column, and there is none called '{recipe.trials}'. For that many trials on"
            f" every row, write p({left.outcome.operand}, {recipe.trials}) before the ~. Leave out {option('trials')}."
        )
    taken = {table.resolve(name) for name in (*left.columns, *_base_columns(recipe))}
    taken |= {table.resolve(name) for bar in bars_of(recipe.formula) for name in bar.columns}
    variables = [token for token in tokens if isinstance(token, Expression)]
    written = {name: table.resolve(name) for variable in variables for name in variable.columns}
    others = _dot(variables, taken, table, notes) if "." in tokens else ()
    formula = parse(recipe.formula, others)
    _check_roles(formula, recipe, table)
    if others or not written.keys() <= {*formula.predictors, *formula.offset_columns}:
        recipe = replace(recipe, formula=str(formula))
    return formula, recipe


def _dot(variables: list[Expression], taken: set[str], table: Table, notes: list[Alert]) -> tuple[str, ...]:
    """The columns that a dot stands for, spelt as the formula spells them."""
    spelling = {table.resolve(name): name for variable in variables for name in variable.columns}
    by_name = {table.resolve(v.columns[0]) for v in variables if v.tree is None}
    reasons = dict.fromkeys(table.counters, "which only numbers the rows")
    reasons |= {table.resolve(n): "which is in an offset" for v in variables if v.is_offset for n in v.columns}
    for name, reason in reasons.items():
        if name not in taken | by_name:
            notes.append(Alert("column_left_out", f"The . in the formula leaves out column '{name}', {reason}."))
    return tuple(spelling.get(name, name) for name in table.columns if name not in taken and name not in reasons)


def _check_roles(formula: Formula, recipe: Recipe, table: Table) -> None:
    left = formula.response
    totals = [part for part in denominators.size_parts(left, recipe) if part is not left.outcome]
    sizes = [table.resolve(part.columns[0]) for part in totals if part.tree is None]
    used = (*formula.predictors, *formula.offset_columns, *formula.group_columns, *_base_columns(recipe))
    others = [table.resolve(name) for name in used]
    for part, roles in ((left.outcome, others + sizes), (left.failures, others)):
        if part is not None and part.tree is None and table.resolve(part.columns[0]) in roles:
            raise InputError(f"Column '{part.label}' is the response, so it cannot have a second role. Remove one.")
    if recipe.frequency is not None and table.resolve(recipe.frequency) in sizes:
        raise InputError(
            f"Column '{recipe.frequency}' gives the trials, so as a frequency it would count them twice. "
            f"Leave out {option('frequency')}."
        )


def _gather(formula: Formula, recipe: Recipe, table: Table, notes: list[Alert]) -> dict[str, Values]:
    left, numeric = formula.response, _base_columns(recipe)
    labels = label_columns(formula) - {*numeric, *left.columns}
    for name in sorted(labels):
        check_spellings(name, table.count_distinct(name), len(table))
    counted = list(denominators.size_parts(left, recipe))
    if recipe.kind == "count" or recipe.trials is not None or left.has_trials:
        counted.append(left.outcome)
    whole = {recipe.frequency, *(part.columns[0] for part in counted if part.tree is None)}
    columns = {}
    for name in dict.fromkeys([*left.columns, *formula.predictors, *formula.offset_columns, *numeric]):
        try:
            columns[name], said = table.cleaned(name, as_labels=name in labels, whole=name in whole)
        except InputError:
            if not _is_outcome(name, formula, recipe, table):
                raise
            columns[name], said = table.cleaned(name, as_labels=True)
        notes += said
    for name in formula.group_columns:
        if name not in columns:
            columns[name], said = table.cleaned(name, as_labels=True)
            notes += said
    for name in (*wrapped_columns(formula), *formula.group_columns):
        if not isinstance(columns[name], Factor):
            refuse_merged_labels(table, name)
    for name in formula.predictors:
        notes += note_merged_labels(table, name, columns[name])
    return columns


def _is_outcome(name: str, formula: Formula, recipe: Recipe, table: Table) -> bool:
    """Whether a column of numbers and words is a binary response all the same, as 1, 0 and 'yes' are."""
    left, success = formula.response.outcome, formula.response.success or recipe.success
    if recipe.kind != "binary" or recipe.trials is not None or formula.response.has_trials:
        return False
    if left.tree is not None or name != left.columns[0]:
        return False
    if table.count_distinct(name) > limits.LEVELS:
        return False
    factor, _ = table.cleaned(name, as_labels=True)
    assert isinstance(factor, Factor)
    worded = success is not None and not decimal_marks(success)
    return left.as_factor or worded or set(map(fold, factor.levels)) <= YES | NO


def _synonyms(name: str, outcome: Factor) -> list[Alert]:
    sides = [[level for level in outcome.levels if fold(level) in side] for side in (YES, NO)]
    if sum(map(len, sides)) < len(outcome.levels):
        return []
    return [
        Alert("file", f"Column '{name}': merged spellings {listing(map(repr, side))}.") for side in sides if side[1:]
    ]


def _complete_rows(columns: Mapping[str, Values], table: Table, notes: list[Alert]) -> Rows:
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
            Alert(
                "rows_dropped",
                f"Dropped {dropped.sum():,} of {len(table):,} rows for missing values ({listing(counts)}). "
                f"The first is {table.row_label(int(dropped.argmax()))}.",
            )
        )
    if dropped.all():
        raise InputError(f"No row is left. {notes[-1]} Fill the gaps, or leave those columns out.")
    return Rows(columns, np.arange(len(table)), table.row_label).without(dropped)


def _informative_rows(formula: Formula, recipe: Recipe, rows: Rows, length: int, notes: list[Alert]) -> Rows:
    """Without the rows that stand for nothing: no copies, or neither events nor a chance of any."""

    def drop(rows: Rows, idle: Mask, reason: str) -> Rows:
        if idle.all():
            raise InputError(f"No row is left after those with {reason}. Check that column.")
        if idle.any():
            notes.append(Alert("rows_dropped", f"Dropped {idle.sum():,} of {length:,} rows for {reason}."))
        return rows.without(idle)

    def no_events(rows: Rows) -> Mask:
        outcome = formula.response.outcome.evaluate(rows, {})
        if isinstance(outcome, Factor):
            return outcome.spread([level == "False" for level in outcome.levels]) == 1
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


def _unlike_r(typed: str, expressions: list[Expression]) -> list[Alert]:
    """Warnings for what R reads in another way."""
    notes = [
        Alert(
            "formula_reading",
            f"In '{one.label}', & and | are applied before the comparison, unlike in R. {BRACKET_COMPARISONS}",
        )
        for one in expressions
        if one.compares_a_condition
    ]
    if "%in%" in split(typed)[1]:
        notes.append(
            Alert(
                "formula_reading",
                "Here a %in% b is b + a:b, with a main effect of b that R leaves out. For R's meaning, write a:b.",
            )
        )
    return notes


def _lost_squares(typed: str, variables: Variables) -> list[Alert]:
    notes = []
    for variable in crossed_with_themselves(typed):
        values = variables.get(variable)
        # With two values, a square would add nothing.
        if isinstance(values, np.ndarray) and len(np.unique(values)) > 2:
            notes.append(
                Alert(
                    "formula_reading",
                    f"In a formula, '{variable.label}' crossed with itself is just '{variable.label}', so no square "
                    f"was fitted. For its square, add I({variable.operand}**2).",
                )
            )
    return notes


def _doubled_exposure(formula: Formula, recipe: Recipe, table: Table) -> list[Alert]:
    if recipe.exposure is None or table.find(recipe.exposure) not in map(table.find, formula.offset_columns):
        return []
    return [
        Alert(
            "formula_reading",
            f"Column '{recipe.exposure}' is the exposure and is in an offset, so it counts twice. Keep only one.",
        )
    ]


def _set_baselines(
    reference: Mapping[str, str], table: Table, variables: Variables, columns: dict[str, Values]
) -> None:
    """Put each reference level first, in the variables and in the columns that they come from."""
    for name, level in reference.items():
        found = table.find(name)
        named = [v for v in variables if v.label == name or (v.tree is None and table.find(v.columns[0]) == found)]
        factors = {v: values for v in named if isinstance(values := variables[v], Factor)}
        if named and not factors:
            raise InputError(
                f"{option('reference')} names '{name}', which holds numbers. Write C({named[0].text}) in the formula "
                "to make it a factor."
            )
        if not factors:
            known = [v.label if v.tree else v.columns[0] for v in variables if isinstance(variables[v], Factor)]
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
            if variable.tree is None and isinstance(columns[variable.columns[0]], Factor):
                columns[variable.columns[0]] = ordered
