"""Check a response against what the model expects."""

from __future__ import annotations

import numpy as np

from priorzoo.arrays import Array
from priorzoo.data.levels import NO, YES, Factor, Values, find_level, fold, from_numbers, number_label
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas.responses.denominators import is_count, require, snapped
from priorzoo.formulas.responses.family_hints import Advisor
from priorzoo.formulas.rows import Rows
from priorzoo.formulas.terms.variables import numbers
from priorzoo.formulas.transforms.registry import Basis
from priorzoo.messages import option


def read_response(values: Values | Basis, trials: Array | None, advisor: Advisor) -> tuple[Array, str | None]:
    """The response as numbers, and the level that counts as a success where there is one."""
    response, recipe, rows = advisor.formula.response, advisor.recipe, advisor.rows
    name = response.outcome.label
    if isinstance(values, dict):
        raise InputError(f"The response '{name}' has several columns. Put one column before the ~.")
    if recipe.kind == "binary" and trials is None:
        success = recipe.success if response.success is None else response.success
        if not isinstance(values, Factor):
            if success is None and ((values == 0) | (values == 1)).all():
                return values.copy(), "1"
            if success is None and not advisor.is_coded(values):
                rule = "a binomial response with no trials is 0 or 1"
                # A fraction says more of what the column holds than a count does.
                whole = values == np.floor(values)
                valid = (values == 0) | (values == 1) if whole.all() else whole
                require(valid, name, values, rows, rule, advisor.for_binary(values))
            values = from_numbers(values)
        return _binary(name, values, success, rows)
    if isinstance(values, Factor) and set(values.levels) <= {"False", "True"}:
        values = values.spread([level == "True" for level in values.levels])
    role = "successes out of trials" if trials is not None else f"a {recipe.kind} response"
    y = numbers(name, values, role, rows).copy()
    if recipe.kind == "positive" and (y <= 0).any():
        require(y > 0, name, y, rows, "a gamma response must be above 0", advisor.for_amounts(y))
    if recipe.kind in ("binary", "count"):
        y = snapped(response.outcome, y)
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


def _binary(name: str, values: Factor, success: str | None, rows: Rows) -> tuple[Array, str]:
    levels = values.levels
    keys = [fold(level) for level in levels]
    answers = set(keys) <= YES | NO
    counts = np.bincount(values.codes, rows.copies, len(levels))

    if success is not None:
        code = find_level(success, levels)
        side = next((side for side in (YES, NO) if fold(str(success)) in side), None)
        if answers and side:
            chosen = [key in side for key in keys]
            shown = levels[code] if code is not None else levels[chosen.index(True)] if any(chosen) else success
            return values.spread(chosen), str(shown)
        if code is None:
            raise unknown(f"success level of '{name}':", success, levels)
        return (values.codes == code).astype(np.float64), levels[code]

    if answers:
        chosen = [key in YES for key in keys]
        shown = levels[int((counts * chosen).argmax())] if any(chosen) else _opposite(keys[0])
        return values.spread(chosen), shown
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


def _opposite(failure: str) -> str:
    """The name of a success, where no row has one."""
    return {"0": "1", "false": "True", "f": "T", "n": "Y", "non": "oui", "faux": "vrai"}.get(failure, "yes")
