"""A history that is given as each offer's estimated lift and its standard error."""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.treatments.arms import MOST_TREATMENTS
from priorzoo.arrays import Array
from priorzoo.data import Table
from priorzoo.data.levels import Factor
from priorzoo.errors import InputError, counted, unknown
from priorzoo.experiments.estimation.normal_mixture import Lifts
from priorzoo.experiments.history.labels import labels_of, rows_by_label
from priorzoo.experiments.history.past_tests import History, PastTest, note_left_out, require_within_limit
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses.totals import refuse_faulty
from priorzoo.formulas.terms.identifiers import name_words
from priorzoo.messages import option

MEASURES = {
    "relative_lift": "relative lifts, where 0.05 is +5%",
    "percent_lift": "relative lifts in percent, where 5 is +5%",
    "log_ratio": "logs of the ratio of means",
    "log_odds_ratio": "log odds ratios",
}
RELATIVE, PERCENT, LOG_RATIO, LOG_ODDS_RATIO = MEASURES
_SHARED_CONTROL = 0.5
"""The correlation of two lifts' errors, where three arms of one size share a control."""
_LARGE_ERROR, _LARGE_LIFT = 0.5, 0.7
"""A typical standard error or lift above these is more likely a percentage, or a ratio, than a relative lift."""
_OF_DIFFERENCES = frozenset({"diff", "difference", "abs", "absolute", "points", "pp", "pts"})


def read_estimates(table: Table, columns: dict[str, str | None], measure: str | None, sign: int) -> History:
    """Read a row for each offer. `columns` has the estimate's and the standard error's, and perhaps the other two."""
    export = Export(table, None, ())
    estimate, error = (table.resolve(str(columns[role])) for role in ("estimate", "standard_error"))
    if estimate == error:
        raise InputError(f"Column '{estimate}' is given two roles. Give it one.")
    (values, has_signs), (errors, error_has_signs) = _numbers(table, estimate), _numbers(table, error)
    refuse_faulty(export, estimate, np.isinf(values), values, "an estimate must be finite")
    refuse_faulty(export, error, (errors <= 0) | np.isinf(errors), errors, "a standard error is above 0")
    is_complete = ~np.isnan(values + errors)
    notes = [*table.notes, *table.cleaned(estimate)[1], *table.cleaned(error)[1]]
    if not is_complete.any():
        raise InputError(f"No row has both '{estimate}' and '{error}'. Fill them in.")
    if has_signs != error_has_signs:
        raise InputError(f"Only one of '{estimate}' and '{error}' is written with % signs. Write both alike.")
    if measure is None:
        measure = RELATIVE if has_signs else _suggested_measure(estimate, values[is_complete], errors[is_complete])
        taken_as = MEASURES[measure] if measure else "log odds ratios or logs of ratios, whichever the next test has"
        notes.append(Alert("assumed", f"'{estimate}' was taken as {taken_as}. If it is not, set {option('measure')}."))
    elif measure not in MEASURES:
        raise unknown("measure", measure, MEASURES)
    if measure in (RELATIVE, PERCENT):
        one = 100 if measure == PERCENT and not has_signs else 1
        remedy = f"If these are percentages, set {option('measure', PERCENT)}" if one == 1 else ""
        refuse_faulty(export, estimate, values <= -one, values, "a relative lift is above -100%", remedy)
        values, errors = np.log1p(values / one), errors / (one + values)

    test_names = _row_labels(table) if columns["test"] is None else labels_of(table, table.resolve(columns["test"]))
    arm_names = None if columns["treatment"] is None else labels_of(table, table.resolve(columns["treatment"]))
    rows_of = rows_by_label(test_names, is_complete)
    require_within_limit(len(rows_of))
    tests = [
        _past_test(name, _offer_names(arm_names, rows), values[rows], errors[rows]) for name, rows in rows_of.items()
    ]
    if dropped := len(table) - sum(map(len, rows_of.values())):
        notes.append(Alert("rows_left_out", f"Dropped {dropped:,} of {counted(len(table), 'row')} for missing values."))
    description = [f"'{estimate}' holds the estimated lifts, and '{error}' their standard errors."]
    if any(len(test.arms) > 2 for test in tests):
        description.append("The offers of one test are taken to share a control of their own size.")
    link = None if measure is None else "logit" if measure == LOG_ODDS_RATIO else "log"
    return History(tests, link, True, sign, description, [*note_left_out(len(tests), {}), *notes])


def _numbers(table: Table, name: str) -> tuple[Array, bool]:
    """A column's numbers, and whether they were written with % signs, and so have been divided by 100."""
    values, notes = table.cleaned(name)
    if isinstance(values, Factor):
        raise InputError(f"Column '{name}' must hold numbers, and has '{values.levels[0]}'. Choose another.")
    return values, any("percentages were read" in note for note in notes)


def _suggested_measure(name: str, values: Array, errors: Array) -> str | None:
    """What the column's name says that it holds. Where its values do not look like that, the user is asked."""
    words = set(name_words(name).split())
    if words & _OF_DIFFERENCES and not words & {"log", "relative", "rel"}:
        raise InputError(
            f"'{name}' sounds like a difference, and a prior is learned from relative lifts. Divide it and its standard"
            f" error by the control's mean, or if it is relative already set {option('measure', RELATIVE)}."
        )
    if words & {"log", "ln", "logit", "lor"}:
        return LOG_ODDS_RATIO if words & {"odds", "or", "logit", "lor"} else LOG_RATIO
    size, error = np.median(np.abs(values)), np.median(errors)
    is_large = error > _LARGE_ERROR or size > _LARGE_LIFT
    if names.is_percentage(name):
        if is_large:
            return PERCENT
        raise InputError(
            f"'{name}' is named as a percentage, and is small. If 0.5 is +0.5%, set {option('measure', PERCENT)}. If it"
            f" is +50%, set {option('measure', RELATIVE)}."
        )
    if is_large:
        raise InputError(
            f"'{name}' is typically {size:.2g} in size and its standard error {error:.2g}, which is large for a lift."
            f" Give both in one unit. If 5 is +5%, set {option('measure', PERCENT)}, and if 0.05 is,"
            f" {option('measure', RELATIVE)}. If it is a ratio, take 1 from it. For logs, set"
            f" {option('measure', LOG_RATIO)}."
        )
    return RELATIVE if words & {"lift", "uplift", "relative", "rel", "change"} else None


def _row_labels(table: Table) -> Factor:
    require_within_limit(len(table))
    return Factor(np.arange(len(table), dtype=np.int32), tuple(map(table.row_label, range(len(table)))))


def _offer_names(labels: Factor | None, rows: np.ndarray) -> list[str]:
    if labels is None:
        return [f"offer {k}" for k in range(1, len(rows) + 1)]
    return [labels.levels[code] if code >= 0 else "" for code in labels.codes[rows]]


def _past_test(name: str, offers: list[str], values: Array, errors: Array) -> PastTest:
    if len(offers) >= MOST_TREATMENTS or len(set(offers)) < len(offers):
        raise InputError(
            f"Test {name} has {counted(len(offers), 'row')}, and each must be an offer of its own, of at most"
            f" {MOST_TREATMENTS - 1}. Keep one metric's last estimates, or check {option('test')}."
        )
    correlations = _SHARED_CONTROL + (1 - _SHARED_CONTROL) * np.eye(len(offers))
    return PastTest(name, ("control", *offers), Lifts(values, correlations * np.outer(errors, errors)))
