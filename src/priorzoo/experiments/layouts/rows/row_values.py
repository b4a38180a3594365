"""The response, its base and the covariates on all the table's rows, and which of those rows count."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.data.levels import Factor, Values, is_missing
from priorzoo.errors import InputError, counted, listing
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.columns.segments import is_spelt_as_labels
from priorzoo.experiments.layouts.data_spec import DataSpec, ReadingLog
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses import blanks, kinds, totals
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, LARGE_COUNT, Response
from priorzoo.experiments.layouts.rows.repeated_rows import duplicate_rows
from priorzoo.formulas.terms.merged_labels import note_merged_labels


class RowValues(NamedTuple):
    """The response, its denominator and the covariates. Each array has a value for every row of the table."""

    response: Response
    success: str | None
    totals: Array
    sizes: Array | None
    copies: Array
    columns: dict[str, Values]
    kept: np.ndarray
    """The rows that are complete, and stand for something."""
    is_aggregated: bool
    """Whether each row sums up many contacts."""


def read_values(export: Export, spec: DataSpec, log: ReadingLog, *, per_person: bool) -> RowValues:
    """Read the columns, and mark the rows to keep. Rows `per_person` are known not to be totals of several."""
    _require_one_metric(export, spec)
    response = kinds.infer_response(export, spec, log, per_person=per_person)
    values, sizes, success, notes = totals.response_totals(export, spec, response, log)
    log.notes += notes
    values = blanks.resolve_blanks(export, spec, response, values, sizes, log)
    copies, columns = totals.row_frequencies(export, spec.frequency), _columns(export, spec, log)

    missing = {spec.response: np.isnan(values), export.treatment: export.arm < 0, spec.frequency: np.isnan(copies)}
    if sizes is not None:
        missing[response.base] = np.isnan(sizes)
    kept = _complete_cases(export, missing | {name: is_missing(own) for name, own in columns.items()}, log) & (
        copies > 0
    )
    if sizes is not None and response.kind != AMOUNTS:  # With amounts, a customer who has no orders is still one.
        kept &= (sizes > 0) | (values > 0)
    if sizes is not None and not per_person:
        kept &= ~duplicate_rows(export, replace(spec, base=response.base), sizes, log)
    sized = kept if sizes is None else kept & (sizes > 0)
    _require_every_arm(export, missing, sized, response.base or spec.frequency)
    contacts = copies if sizes is None else copies * sizes
    is_large = np.median(contacts[kept]) >= LARGE_COUNT or names.counts_people(response.base or "")
    is_aggregated = not per_person and bool(is_large or kept.sum() == export.arm_count)
    return RowValues(response, success, values, sizes, copies, columns, kept, is_aggregated)


def _require_one_metric(export: Export, spec: DataSpec) -> None:
    """Refuse a long table in which a column says which metric each row holds."""
    for name in filter(names.names_metrics, export.table.columns):
        if name not in export.others((*spec.metric_columns, *spec.covariates, *spec.segments, *spec.in_formula)):
            continue
        count = len(np.unique(export.identifiers(name)))
        if export.arms and 1 < count <= len(export.table) / export.arm_count and export.crosses_arms(name):
            raise InputError(
                f"Column '{name}' has {count:,} values, so the rows seem to hold different metrics, which cannot be"
                " added up. Keep one metric's rows. If they are all of one, remove that column."
            )


def _columns(export: Export, spec: DataSpec, log: ReadingLog) -> dict[str, Values]:
    """Read the covariates, the segments and the formula's columns. Timestamps are taken by the day."""
    found = dict[str, Values]()
    for name in dict.fromkeys([*spec.covariates, *spec.segments, *spec.in_formula]):
        if export.has_clocks(name):
            found[name] = Factor(export.periods(name).codes.astype(np.int32), export.periods(name).labels)
            continue
        is_code = bool(export.arms) and names.is_code(name) and name in (*spec.covariates, *spec.segments)
        is_labels = export.holds_dates(name) or is_code or name in spec.as_labels
        is_labels |= name in spec.segments and is_spelt_as_labels(export.table, name)
        values, notes = export.table.cleaned(name, as_labels=is_labels)
        notes = [*notes, *note_merged_labels(export.table, name, values)]
        if not isinstance(values, Factor):
            totals.refuse_faulty(export, name, np.isinf(values), values, "a covariate must be finite")
        found[name] = values
        log.notes += notes
    return found


def _complete_cases(export: Export, missing: dict[str | None, np.ndarray], log: ReadingLog) -> np.ndarray:
    """Mark the rows with no missing value, and log how many are dropped."""
    incomplete = np.any(list(missing.values()), axis=0)
    counts = listing(f"{rows.sum():,} in '{name}'" for name, rows in missing.items() if rows.any())
    if incomplete.all():
        raise InputError(f"No row is left after those with missing values ({counts}). Fill the gaps in.")
    if counts:
        text = (
            f"Dropped {incomplete.sum():,} of {counted(len(incomplete), 'row')} for missing values ({counts}). The"
            f" first is {export.table.row_label(int(incomplete.argmax()))}."
        )
        log.notes.append(Alert("rows_left_out", text))
    return ~incomplete


def _require_every_arm(
    export: Export, missing: dict[str | None, np.ndarray], sized: np.ndarray, base: str | None
) -> None:
    counts = np.bincount(export.arm[sized], minlength=export.arm_count)
    if counts.min() > 0:
        return
    arm = int(counts.argmin())
    subject = f"The arm {export.arms[arm]}" if export.arms else "The table"
    if blank := [name for name, rows in missing.items() if rows[export.arm == arm].all()]:
        raise InputError(
            f"{subject} has no complete row: '{blank[0]}' is blank on all. Fill it in, or remove its rows."
        )
    condition = f" with '{base}' above 0" if base else ""
    raise InputError(f"{subject} has no complete row{condition}. Fill its gaps in, or remove its rows.")
