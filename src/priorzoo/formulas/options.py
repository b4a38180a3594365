"""Check a recipe's options: their types, and whether they suit the response."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real

import numpy as np

from priorzoo.data.quoting import quote
from priorzoo.errors import InputError, unknown
from priorzoo.formulas.design import Recipe
from priorzoo.formulas.parsing.left_side import Response
from priorzoo.messages import option

_KINDS = ("binary", "count", "real", "positive")
_LEVEL = str | Real | np.bool_


def checked(recipe: Recipe) -> Recipe:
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
        trials=_column("trials", recipe.trials),
        exposure=_column("exposure", recipe.exposure),
        frequency=_column("frequency", recipe.frequency),
        success=None if recipe.success is None else str(recipe.success),
        reference={str(name): str(level) for name, level in reference.items()},
    )


def _column(option: str, name: object) -> str | None:
    # A frame's columns may be numbered.
    if name is not None and (isinstance(name, bool) or not isinstance(name, str | Integral)):
        raise InputError(f"{option} must be the name of a column, not a {type(name).__name__}.")
    return None if name is None else str(name)


def check_suited(recipe: Recipe, response: Response) -> None:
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
