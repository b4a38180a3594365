"""What a design's formula says of its columns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from priorzoo.data.levels import has_at_most
from priorzoo.data.quoting import quote
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.formulas.parsing.formula import Formula, parse, split
from priorzoo.formulas.parsing.group_syntax import split_group_terms
from priorzoo.formulas.responses import denominators
from priorzoo.formulas.tokens import split_outside
from priorzoo.formulas.zero_part import joined_formula, one_sided, zero_recipe


def formula_of(design: Design) -> Formula:
    """The design's formula, multiplied out. Where there is a zero part, it is that of the counts."""
    recipe, frame = design.recipe, design.frame
    if recipe is None or frame is None:
        raise InputError("This design was made from arrays, so it has no columns. Fit a formula to a table.")
    left, tokens = split(recipe.formula)
    taken = {*left.columns, *recipe.denominator_columns}
    return parse(recipe.formula, tuple(n for n in frame.columns if n not in taken) if "." in tokens else ())


def zero_formula_of(design: Design) -> Formula | None:
    """The zeros' own formula, if they have one."""
    if design.recipe is None or design.recipe.zero is None:
        return None
    return parse(zero_recipe(design.recipe).formula)


def whole_formula_of(design: Design) -> Formula:
    """A formula with the variables and group terms of every part."""
    return joined_formula(formula_of(design), zero_formula_of(design))


def columns_of_one_part(design: Design) -> tuple[set[str], set[str]]:
    """The predictors and grouping columns that only the count part uses, and those that only the zero part uses."""
    count, zero = formula_of(design), zero_formula_of(design)
    assert zero is not None
    of_count, of_zero = ({*one.predictors, *one.group_columns} for one in (count, zero))
    return of_count - of_zero, of_zero - of_count - set(exposure_columns(design))


def predictors(design: Design) -> tuple[str, ...]:
    """The table's columns that the terms use."""
    return whole_formula_of(design).predictors


def group_columns(design: Design) -> tuple[str, ...]:
    """The table's columns that name the formula's groups."""
    return whole_formula_of(design).group_columns


def model_columns(design: Design) -> tuple[str, ...]:
    """The table's columns that the terms use, and those that name the groups."""
    return tuple(dict.fromkeys([*predictors(design), *group_columns(design)]))


def offset_columns(design: Design) -> tuple[str, ...]:
    """The table's columns that the offset() terms use."""
    return formula_of(design).offset_columns


def trials_columns(design: Design) -> tuple[str, ...]:
    """The columns that together give the trials of new rows. A constant number of trials needs none."""
    response = formula_of(design).response
    assert design.recipe is not None
    parts = denominators.trials_parts(response, design.recipe)
    return tuple(dict.fromkeys(name for part in parts for name in part.columns))


def exposure_columns(design: Design) -> tuple[str, ...]:
    """The table's columns that the offsets and the exposure use."""
    assert design.recipe is not None
    return tuple(dict.fromkeys([*offset_columns(design), *filter(None, [design.recipe.exposure])]))


def term_columns(design: Design) -> dict[str, tuple[str, ...]]:
    """The table's columns that each term uses, by the term's label. Those of the groups' slopes come last."""
    formula = whole_formula_of(design)
    terms = [*formula.terms, *(term for bar in formula.bars for term in bar.effects.terms)]
    return {
        ":".join(variable.label for variable in term): tuple(dict.fromkeys(n for v in term for n in v.columns))
        for term in terms
    }


def is_discrete(design: Design, column: str) -> bool:
    """Whether the model knows a column only at its own values: it is a factor, names groups, or has two values."""
    formula = whole_formula_of(design)
    assert design.frame is not None
    values = design.frame[column]
    if isinstance(values.dtype, pd.CategoricalDtype) or has_at_most(values, 2):
        return True
    if column in formula.group_columns and column not in predictors(design):
        return True
    return any(v.as_factor and not v.has_steps and column in v.columns for v in formula.variables)


def steps_in(design: Design, column: str) -> list[str]:
    """The labels of the variables and offsets that may jump as a column changes."""
    formula = whole_formula_of(design)
    return [v.label for v in (*formula.variables, *formula.offsets) if v.has_steps and column in v.columns]


def factor_spelling(design: Design, column: str) -> str:
    """How the formula writes a column as a factor, such as C(x, Sum), or else the column's quoted name."""
    wrapped = (v.text for v in whole_formula_of(design).variables if v.as_factor and v.column == column)
    return next(wrapped, quote(column))


def formula_with_term(design: Design, columns: Iterable[str], term: str) -> str:
    """The design's formula, with `term` in place of every term that uses only these columns."""
    return _with_term(formula_of(design), set(columns), term)


def zero_formula_with_term(design: Design, columns: Iterable[str], term: str) -> str:
    """The same for the zeros' formula, as the argument `zero` takes it."""
    zero = zero_formula_of(design)
    assert zero is not None
    return one_sided(_with_term(zero, set(columns), term))


def _with_term(formula: Formula, replaced: set[str], term: str) -> str:
    kept = tuple(old for old in formula.terms if any(set(variable.columns) - replaced for variable in old))
    return replace(formula, terms=kept).written(term)


def formula_without_groups(design: Design) -> str:
    """The design's formula, less its group terms."""
    assert design.recipe is not None
    response, side = split_outside(design.recipe.formula, "~")
    return f"{response.strip()} ~ {split_group_terms(side)[0].strip()}"
