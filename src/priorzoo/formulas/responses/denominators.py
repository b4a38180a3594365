"""What a response is counted over: trials, exposure and frequency."""

from __future__ import annotations

import numpy as np

from priorzoo.arrays import Array
from priorzoo.data.levels import number_label
from priorzoo.data.numerals import EXACT_INTEGERS
from priorzoo.errors import InputError
from priorzoo.formulas.design import Recipe
from priorzoo.formulas.parsing.expressions import Expression
from priorzoo.formulas.parsing.left_side import Response
from priorzoo.formulas.rows import Mask, RowError, Rows
from priorzoo.formulas.terms.variables import evaluate_variable, require_numbers
from priorzoo.messages import option


def trials_parts(response: Response, recipe: Recipe) -> tuple[Expression, ...]:
    """The expressions that add up to the trials, whether the formula or the option gives them."""
    return response.trials_parts if recipe.trials is None else (Expression.of_column(recipe.trials),)


def read_trials(response: Response, recipe: Recipe, rows: Rows) -> Array | None:
    """The number of trials on each row, if the response has any."""
    if isinstance(response.total, float):
        return np.full(len(rows), response.total)
    parts = trials_parts(response, recipe)
    if not parts:
        return None
    role = "trials" if response.failures is None else "successes and failures"
    trials = np.zeros(len(rows))
    for part in parts:
        counts = snap_to_integers(part, require_numbers(part.label, evaluate_variable(part, rows, {}), role, rows))
        remedy = "Correct that row."
        if response.failures is not None and (counts >= 0).all():
            remedy += f" If these are fractional (attributed) conversions, write round({part.operand}) in its place."
        require(is_count(counts), part.label, counts, rows, f"{role} must be whole, 0 or more", remedy)
        trials += counts
    return trials


def read_exposure(name: str, rows: Rows) -> Array:
    """The exposure on each row, which may be 0."""
    exposure = require_numbers(name, rows.columns[name], "exposure", rows).copy()
    valid = (exposure >= 0) & np.isfinite(exposure)
    remedy = "Correct that row, and pass the exposure itself, not its log."
    require(valid, name, exposure, rows, "an exposure must be finite, 0 or more", remedy)
    return exposure


def read_frequency(name: str, rows: Rows) -> Array:
    """How many equal rows each row stands for, which may be 0."""
    frequency = require_numbers(name, rows.columns[name], "a frequency", rows).copy()
    remedy = "Correct that row."
    if (frequency > 0).all() and np.isfinite(frequency).all():
        remedy += f" If these are survey weights, pass them as {option('weights')}."
    require(is_count(frequency), name, frequency, rows, "a frequency must be whole, 0 or more", remedy)
    if frequency.sum() > EXACT_INTEGERS:
        raise InputError(f"The frequencies in '{name}' add up to more than {EXACT_INTEGERS:.1e}. Check the column.")
    return frequency


def snap_to_integers(source: Expression, values: Array) -> Array:
    """A copy in which computed values that are whole but for rounding error, as 0.07 * 100 is, are made whole."""
    if source.tree is None:
        return values.copy()
    nearest = np.round(values) + 0.0
    return np.where(np.isclose(values, nearest, rtol=1e-12, atol=1e-9), nearest, values)


def is_count(values: Array) -> Mask:
    """Which values are whole, 0 or more, and small enough to be exact."""
    return (values >= 0) & (values == np.floor(values)) & (values <= EXACT_INTEGERS)


def require(valid: Mask, name: str, values: Array, rows: Rows, rule: str, remedy: str) -> None:
    """Refuse the rows that break a rule."""
    if not valid.all():
        row = int(valid.argmin())
        cause = f"Column '{name}' has {number_label(values[row])} on {rows.label(row)}, but {rule}."
        raise RowError(cause, remedy, ~valid)
