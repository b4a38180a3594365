"""Check a response, its trials and its exposure against what the model expects."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from priorzoo.data.design import Array, Recipe
from priorzoo.data.levels import NO, YES, Factor, Values, find_level, fold, from_numbers, number_label
from priorzoo.data.variables import RowLabel, numbers
from priorzoo.errors import InputError, listing, unknown

_KINDS = ("binary", "count", "real", "positive")
_LARGEST_COUNT = 2.0**53


def check_options(recipe: Recipe) -> None:
    """Refuse options that the kind of response has no use for."""
    if recipe.kind not in _KINDS:
        raise unknown("kind of response", recipe.kind, _KINDS)
    if recipe.trials is not None and recipe.kind != "binary":
        raise InputError("--trials is for a binomial response. For counts over a base, pass --exposure.")
    if recipe.exposure is not None and recipe.kind != "count":
        raise InputError("--exposure is for counts, as under Poisson. For successes out of a total, pass --trials.")
    if recipe.success is not None and (recipe.kind != "binary" or recipe.trials is not None):
        raise InputError("--success is for a binomial response with one outcome a row. Leave it out.")


def read_response(
    name: str, values: Values, recipe: Recipe, trials: Array | None, row_label: RowLabel
) -> tuple[Array, str | None]:
    """The response as numbers, and the level that counts as a success where there is one."""
    if recipe.kind == "binary" and trials is None:
        return _binary(name, values, recipe.success, row_label)
    if isinstance(values, Factor) and set(values.levels) <= {"False", "True"}:
        values = values.spread([level == "True" for level in values.levels])
    role = "successes out of trials" if trials is not None else f"a {recipe.kind} response"
    y = numbers(name, values, role, row_label).copy()
    if recipe.kind == "positive":
        _require(y > 0, name, y, row_label, "a gamma response must be above 0", "or choose another family")
    elif recipe.kind != "real":
        remedy = "and give counts, not rates, with their base as "
        remedy += "--exposure" if trials is None else "--trials"
        _require(_is_count(y), name, y, row_label, "a count must be a whole number, 0 or more", remedy)
    if trials is not None and (y > trials).any():
        row = int((y > trials).argmax())
        raise InputError(
            f"Column '{name}' has {number_label(y[row])} successes on {row_label(row)}, but "
            f"'{recipe.trials}' has only {number_label(trials[row])} trials. Correct that row, and check "
            "that --trials names the totals."
        )
    return y, None


def read_trials(name: str, values: Values, row_label: RowLabel) -> Array:
    """The number of trials on each row."""
    trials = numbers(name, values, "trials", row_label).copy()
    _require(_is_count(trials), name, trials, row_label, "trials must be whole, 0 or more", "or remove it")
    return trials


def read_exposure(name: str, values: Values, row_label: RowLabel) -> Array:
    """The exposure on each row."""
    exposure = numbers(name, values, "exposure", row_label).copy()
    valid = (exposure > 0) & np.isfinite(exposure)
    remedy = "and pass the exposure itself, not its log"
    _require(valid, name, exposure, row_label, "an exposure must be finite and above 0", remedy)
    return exposure


def _is_count(values: Array) -> NDArray[np.bool_]:
    return (values >= 0) & (values == np.floor(values)) & (values <= _LARGEST_COUNT)


def _require(valid: NDArray[np.bool_], name: str, values: Array, row_label: RowLabel, rule: str, remedy: str) -> None:
    if not valid.all():
        row = int(valid.argmin())
        raise InputError(
            f"Column '{name}' has {number_label(values[row])} on {row_label(row)}, but {rule}. "
            f"Correct that row, {remedy}."
        )


def _binary(name: str, values: Values, success: str | None, row_label: RowLabel) -> tuple[Array, str]:
    numeric = not isinstance(values, Factor)
    if not isinstance(values, Factor):
        if success is None and ((values == 0) | (values == 1)).all():
            return values.copy(), "1"
        values = from_numbers(values)
    levels = values.levels
    keys = [fold(level) for level in levels]
    answers = set(keys) <= YES | NO
    counts = values.counts()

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
    option = f"--success {guess}" if guess.isalnum() else f'--success "{guess}"'
    if len(levels) <= 2:
        raise InputError(
            f"Column '{name}' holds {' and '.join(map(repr, levels))}, and it is not clear what counts as a "
            f"success. Name it, as in {option}."
        )
    rare = int(counts.argmin())
    other = " For counts, pass their totals as --trials, or use --family poisson." if numeric else ""
    raise InputError(
        f"Column '{name}' has {len(levels):,} values ({listing(levels)}), but a binomial response needs two; "
        f"'{levels[rare]}' is on {row_label(values.first_row(rare))}. "
        f"Pass {option} to count every other value as a failure.{other}"
    )


def _opposite(failure: str) -> str:
    """The name of a success, where no row has one."""
    return {"0": "1", "false": "True", "f": "T", "n": "Y", "non": "oui", "faux": "vrai"}.get(failure, "yes")
