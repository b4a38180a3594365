"""Check a response against what the model expects."""

from __future__ import annotations

import numpy as np

from priorzoo.arrays import Array
from priorzoo.data.levels import NO, YES, Factor, Values, factor_from_numbers, find_level, fold, number_label
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas.responses.denominators import is_count, require, snap_to_integers
from priorzoo.formulas.responses.family_hints import ResponseAdvisor
from priorzoo.formulas.rows import Rows
from priorzoo.formulas.terms.variables import require_numbers
from priorzoo.formulas.transforms.registry import Basis
from priorzoo.messages import option


def read_response(values: Values | Basis, trials: Array | None, advisor: ResponseAdvisor) -> tuple[Array, str | None]:
    """The response as numbers, and the level that counts as a success where there is one."""
    response, recipe, rows = advisor.formula.response, advisor.recipe, advisor.rows
    name = response.outcome.label
    if isinstance(values, dict):
        raise InputError(f"The response '{name}' has several columns. Put one column before the ~.")
    if recipe.kind == "binary" and trials is None:
        success = recipe.success if response.success is None else response.success
        if not isinstance(values, Factor):
            is_zero_or_one = (values == 0) | (values == 1)
            if success is None and is_zero_or_one.all():
                return values.copy(), "1"
            if success is None and not advisor.is_coded(values):
                rule = "a binomial response with no trials is 0 or 1"
                # A fraction says more of what the column holds than a count does.
                whole = values == np.floor(values)
                valid = is_zero_or_one if whole.all() else whole
                require(valid, name, values, rows, rule, advisor.for_binary(values))
            values = factor_from_numbers(values)
        return _encode_binary(name, values, success, rows)
    if isinstance(values, Factor) and set(values.levels) <= {"False", "True"}:
        values = values.map_levels([level == "True" for level in values.levels])
    role = "successes out of trials" if trials is not None else f"a {recipe.kind} response"
    y = require_numbers(name, values, role, rows).copy()
    if recipe.kind == "positive" and (y <= 0).any():
        require(y > 0, name, y, rows, "a gamma response must be above 0", advisor.for_amounts(y))
    if recipe.kind in ("binary", "count"):
        y = snap_to_integers(response.outcome, y)
        if not is_count(y).all():
            require(is_count(y), name, y, rows, "a count must be a whole number, 0 or more", advisor.for_count(y))
    if trials is not None and (y > trials).any():
        row = int((y > trials).argmax())
        source, remedy = f"'{recipe.trials}'", f"{option('trials')} names the totals"
        if response.has_trials:
            source, remedy = f"'{response.text}'", "the successes come first, and then the totals"
        raise InputError(
            f"Column '{name}' has {number_label(y[row])} successes on {rows.label(row)}, but {source} has only "
            f"{number_label(trials[row])} trials. Correct that row, and check that {remedy}."
        )
    return y, None


def _encode_binary(name: str, values: Factor, success: str | None, rows: Rows) -> tuple[Array, str]:
    """A factor as 0 and 1, and the level that counts as 1. Words for yes and no need no `success`."""
    levels = values.levels
    keys = [fold(level) for level in levels]
    are_yes_or_no = set(keys) <= YES | NO
    counts = np.bincount(values.codes, rows.copies, len(levels))

    if success is not None:
        code = find_level(success, levels)
        side = next((side for side in (YES, NO) if fold(str(success)) in side), None)
        if are_yes_or_no and side:
            chosen = [key in side for key in keys]
            if code is None and any(chosen):
                code = chosen.index(True)
            return values.map_levels(chosen), str(success) if code is None else levels[code]
        if code is None:
            raise unknown(f"success level of '{name}':", success, levels)
        return (values.codes == code).astype(np.float64), levels[code]

    if are_yes_or_no:
        chosen = [key in YES for key in keys]
        shown = levels[int((counts * chosen).argmax())] if any(chosen) else _success_label(keys[0])
        return values.map_levels(chosen), shown
    guess = next((level for level, key in zip(levels, keys, strict=True) if key in YES), levels[-1])
    if len(levels) <= 2:
        choices = " or ".join(option("success", level) for level in dict.fromkeys([guess, *levels]))
        raise InputError(
            f"Column '{name}' holds {' and '.join(map(repr, levels))}, and it is not clear what counts as a "
            f"success. Name it: {choices}."
        )
    rare = int(counts.argmin())
    raise InputError(
        f"Column '{name}' has {len(levels):,} values ({listing(levels)}), but a binomial response needs two; "
        f"'{levels[rare]}' is on {rows.label(values.first_row(rare))}. "
        f"Pass {option('success', guess)} to count every other value as a failure."
    )


def _success_label(failure: str) -> str:
    """The name of a success, where no row has one."""
    return {"0": "1", "false": "True", "f": "T", "n": "Y", "non": "oui", "faux": "vrai"}.get(failure, "yes")
