"""Check a recipe: its options, the roles of its columns, and terms that may not mean what was intended."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import get_args

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.data.quoting import quote
from priorzoo.data.table import Table
from priorzoo.errors import InputError, unknown
from priorzoo.formulas.design import Recipe, ResponseKind
from priorzoo.formulas.parsing.expressions import BRACKET_COMPARISONS
from priorzoo.formulas.parsing.formula import Formula, crossed_with_themselves, split
from priorzoo.formulas.parsing.left_side import Response
from priorzoo.formulas.responses.denominators import trials_parts
from priorzoo.formulas.terms.design_matrix import Variables
from priorzoo.messages import option

_KINDS = get_args(ResponseKind)
_LEVEL = str | Real | np.bool_


def validated_recipe(recipe: Recipe) -> Recipe:
    """The recipe with its names and levels as text, or an error for a value of the wrong type."""
    if not isinstance(recipe.formula, str):
        raise InputError("The formula must be text, as in 'bought ~ offer + age', and comes before the data.")
    if not isinstance(recipe.kind, str) or recipe.kind not in _KINDS:
        raise unknown("kind of response", recipe.kind, _KINDS)
    if recipe.success is not None and not isinstance(recipe.success, _LEVEL):
        raise InputError(f"success must be one level, as in success='yes', not a {type(recipe.success).__name__}.")
    reference = recipe.reference
    if not isinstance(reference, Mapping) or not all(isinstance(level, _LEVEL) for level in reference.values()):
        raise InputError("reference must give one level for each column, as in reference={'offer': 'none'}.")
    return replace(
        recipe,
        trials=_column_name("trials", recipe.trials),
        exposure=_column_name("exposure", recipe.exposure),
        frequency=_column_name("frequency", recipe.frequency),
        success=None if recipe.success is None else str(recipe.success),
        reference={str(name): str(level) for name, level in reference.items()},
    )


def _column_name(option: str, name: object) -> str | None:
    # A frame's columns may be numbered.
    if name is not None and (isinstance(name, bool) or not isinstance(name, str | Integral)):
        raise InputError(f"{option} must be the name of a column, not a {type(name).__name__}.")
    return None if name is None else str(name)


def check_options_suit_response(recipe: Recipe, response: Response) -> None:
    """Refuse options that the response has no use for, or that the formula has settled already."""
    if response.has_trials or response.success is not None:
        if recipe.kind != "binary":
            raise InputError(
                f"'{response.text}' is a binomial response, and this family takes none. Pass"
                f" {option('family', 'binomial')}, or put a single column of numbers before the ~."
            )
        for name, value in (("trials", recipe.trials), ("success", recipe.success)):
            if value is not None:
                given = "the trials" if response.has_trials else "the success of each row"
                raise InputError(f"'{response.text}' already gives {given}. Leave out {option(name)}.")
    if recipe.trials is not None and recipe.kind != "binary":
        remedy = f"Leave it out, or pass {option('family', 'binomial')}."
        if recipe.kind == "count":
            remedy = f"For counts over a base, pass {option('exposure')} in its place."
        raise InputError(f"{option('trials')} is for a binomial response. {remedy}")
    if recipe.exposure is not None and recipe.kind != "count":
        remedy = f"Under a log link, add offset(log({quote(recipe.exposure)})) to the formula in its place."
        if recipe.kind == "binary":
            remedy = (
                f"For successes out of a total, pass {option('trials')} in its place. For counts, pass"
                f" {option('family', 'poisson')}."
            )
        raise InputError(f"{option('exposure')} is for counts, as under Poisson. {remedy}")
    if recipe.success is not None and (recipe.kind != "binary" or recipe.trials is not None):
        raise InputError(f"{option('success')} is for a binomial response with one outcome a row. Leave it out.")


def check_roles(formula: Formula, recipe: Recipe, table: Table) -> None:
    """Refuse a response that has a second role, and trials that are also the frequency."""
    left = formula.response
    totals = [part.column for part in trials_parts(left, recipe) if part is not left.outcome]
    sizes = [table.resolve(name) for name in totals if name is not None]
    used = (*formula.predictors, *formula.offset_columns, *formula.group_columns, *recipe.denominator_columns)
    others = [table.resolve(name) for name in used]
    for part, roles in ((left.outcome, others + sizes), (left.failures, others)):
        if part is not None and part.column is not None and table.resolve(part.column) in roles:
            raise InputError(f"Column '{part.label}' is the response, so it cannot have a second role. Remove one.")
    if recipe.frequency is not None and table.resolve(recipe.frequency) in sizes:
        raise InputError(
            f"Column '{recipe.frequency}' gives the trials, so as a frequency it would count them twice. "
            f"Leave out {option('frequency')}."
        )


def misreading_alerts(typed: str, formula: Formula, recipe: Recipe, table: Table, variables: Variables) -> list[Alert]:
    """Warnings for what the formula, `typed` by the user, may not mean as intended or as it would in R."""
    texts = []
    for variable in crossed_with_themselves(typed):
        values = variables.get(variable)
        # With two values, a square would add nothing.
        if isinstance(values, np.ndarray) and len(np.unique(values)) > 2:
            texts.append(
                f"In a formula, '{variable.label}' crossed with itself is just '{variable.label}', so no square "
                f"was fitted. For its square, add I({variable.operand}**2)."
            )
    if recipe.exposure is not None and table.find(recipe.exposure) in map(table.find, formula.offset_columns):
        texts.append(
            f"Column '{recipe.exposure}' is the exposure and is in an offset, so it counts twice. Keep only one."
        )
    for variable in (*variables, formula.response.outcome):
        if variable.compares_a_condition:
            texts.append(
                f"In '{variable.label}', & and | are applied before the comparison, unlike in R. {BRACKET_COMPARISONS}"
            )
    if "%in%" in split(typed)[1]:
        texts.append("Here a %in% b is b + a:b, with a main effect of b that R leaves out. For R's meaning, write a:b.")
    return [Alert("formula_reading", text) for text in texts]
