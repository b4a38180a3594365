"""A response as a total for each row of the table, and the size that it is out of."""

from typing import NamedTuple

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.data import quote
from priorzoo.data.levels import NO, Factor, fold, number_label
from priorzoo.errors import InputError
from priorzoo.experiments.layouts.data_spec import DataSpec, ReadingLog
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, BINARY, TOTALS, Response, marks_a_yes
from priorzoo.formulas import Recipe, build_design
from priorzoo.formulas.terms.identifiers import name_words
from priorzoo.messages import option

FILLED = "filled in"
_OPPOSITES = {"success": "failure", "won": "lost", "pass": "fail"}


class Totals(NamedTuple):
    """Each row's total and its denominator. NaN stands for a blank."""

    values: Array
    sizes: Array | None
    success: str | None = None
    notes: tuple[Alert, ...] = ()
    """Notes on the cleaning of the columns."""


def response_totals(export: Export, spec: DataSpec, response: Response, log: ReadingLog) -> Totals:
    """Read and validate the response as totals. A rate is multiplied by its denominator."""
    name = spec.response
    if response.kind == BINARY:
        return _binary_totals(export, spec, log)
    values, notes = _numbers(export, name, whole=response.kind != AMOUNTS and not response.averaged_per)
    refuse_faulty(export, name, np.isinf(values), values, "a response must be finite")
    if response.kind != AMOUNTS:
        remedy = f"If these are amounts, set {option('kind', AMOUNTS)}"
        refuse_faulty(export, name, values < 0, values, "a count is 0 or more", remedy)
    if response.base is None:
        return Totals(values, None, notes=notes)
    sizes, of_base = _numbers(export, response.base, whole=response.kind == TOTALS)
    refuse_faulty(export, response.base, (sizes < 0) | np.isinf(sizes), sizes, "a base must be finite, 0 or more")
    if response.averaged_per:
        values = values * sizes / response.averaged_per
        values = values.round() if response.kind == TOTALS else values
    if response.kind == TOTALS:
        as_exposure = f"Name it with {option('exposure')} in place of {option('trials')}"
        refuse_faulty(export, response.base, sizes > np.floor(sizes), sizes, "trials must be whole", as_exposure)
        remedy = f"If one can have several, name the base with {option('exposure')}"
        refuse_faulty(export, name, values > sizes, values, f"that is more than its '{response.base}'", remedy)
    return Totals(values, sizes, notes=notes + of_base)


def row_frequencies(export: Export, frequency: str | None) -> Array:
    """How many equal rows each stands for."""
    if frequency is None:
        return np.ones(len(export.table))
    copies = _numbers(export, frequency, whole=True)[0]
    is_faulty = (copies < 0) | (copies > np.floor(copies)) | np.isinf(copies)
    refuse_faulty(export, frequency, is_faulty, copies, "a frequency must be whole, 0 or more")
    return copies


def refuse_faulty(export: Export, name: str, faulty: np.ndarray, values: Array, rule: str, remedy: str = "") -> None:
    """Refuse the first row that breaks a rule."""
    if faulty.any():
        row = int(faulty.argmax())
        found = f"Column '{name}' has {number_label(values[row])} on {export.table.row_label(row)}, but {rule}."
        raise InputError(f"{found} {remedy}, or correct that row." if remedy else f"{found} Correct that row.")


def _numbers(export: Export, name: str, *, whole: bool) -> tuple[Array, tuple[Alert, ...]]:
    values, notes = export.table.cleaned(name, whole=True) if whole else export.cleaned(name)
    if isinstance(values, Factor):
        if set(values.levels) - {"False", "True"}:
            raise InputError(f"Column '{name}' must hold numbers, and has '{values.levels[0]}'. Choose another.")
        values = values.map_levels([level == "True" for level in values.levels])
    return values, tuple(notes)


def _binary_totals(export: Export, spec: DataSpec, log: ReadingLog) -> Totals:
    """Read a binary response as 0 and 1."""
    name, table = spec.response, export.table
    if spec.success is None and marks_a_yes(export, name):
        log.assume(f"'{name}' was taken as a yes where it is filled in, and as a no where it is blank.")
        return Totals((export.identifiers(name) >= 0).astype(float), None, FILLED)
    numbers = export.numbers(name) if spec.success is None else None
    if numbers is not None and not ((numbers < 0) | (numbers > 1) | (numbers > np.floor(numbers))).any():
        return Totals(numbers, None, "1", tuple(export.cleaned(name)[1]))
    success = _evident_yes(export, name) if spec.success is None else str(spec.success)
    design = build_design(Recipe(f"{quote(name)} ~ 1", "binary", success=success), table)
    values = np.full(len(table), np.nan)
    values[design.rows] = design.y
    return Totals(values, None, design.success, tuple(note for note in design.notes if note.startswith("Column")))


def _evident_yes(export: Export, name: str) -> str | None:
    """The one answer of a column that is otherwise blank, or 'Converted' beside 'Not converted'."""
    labels = export.table.labels(name)
    answers = {name_words(answer): str(answer) for answer in labels.dropna().unique()[:3]}
    if len(answers) == 1 and labels.isna().any():
        return next((answer for answer in answers.values() if fold(answer) not in NO), None)
    for answer, written in answers.items():
        opposites = {f"not {answer}", f"no {answer}", f"non {answer}", _OPPOSITES.get(answer)}
        if len(answers) == 2 and answers.keys() & opposites:
            return written
    return None
