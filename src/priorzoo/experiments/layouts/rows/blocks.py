"""The time column, and the days or cells that make the units where no column names any."""

from typing import NamedTuple

import numpy as np

from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, BINARY
from priorzoo.experiments.layouts.rows import unit_columns
from priorzoo.experiments.layouts.rows.measuring import Measured
from priorzoo.experiments.layouts.stated import Stated
from priorzoo.formulas.terms.identifiers import words

_MOST_GAPS, _MOST_PERIODS = 0.1, 5_000
_FEWEST_DAYS, _FEWEST_CELLS = 4, 10
_MOST_ROWS_IN_CELLS = 50_000


class Grouping(NamedTuple):
    """What the units are."""

    codes: np.ndarray | None = None
    """Each row's unit, or -1 for a row that is its own. None where all are."""
    column: str | None = None
    noun: str = "row"
    trials_are_units: bool = False


def time_of(export: Export, stated: Stated) -> str | None:
    """The stated column, or the likeliest one of dates, days or weeks. A date of purchase has gaps, and is none."""
    if stated.time is not None:
        return stated.time if stated.time in export.table.columns else None
    found = []
    for name in export.others((*stated.measured, stated.unit)):
        is_dated, is_named = export.holds_dates(name), names.period_noun(name) is not None
        if not (is_dated or is_named) or {"birth", "dob", "born", "birthdate"} & set(words(name).split()):
            continue
        periods = export.periods(name)
        if (periods.codes < 0).mean() <= _MOST_GAPS and 1 < len(periods.labels) <= _MOST_PERIODS:
            found.append((not periods.ordered, not is_dated, len(words(name).split()), not is_named, name))
    return min(found, key=lambda one: one[:-1])[-1] if found else None


def grouping(export: Export, stated: Stated, measured: Measured, unit: str | None, time: str | None) -> Grouping:
    """Periods that each had one arm come first, then the unit's column, then periods that the arms share."""
    kind, kept, of_totals = measured.response.kind, measured.kept, measured.of_totals
    if time and export.arms and stated.unit is None:
        periods = export.periods(time)
        spread = unit_columns.nesting(export, np.where(kept, periods.codes, -1))
        is_coarser = unit is None or names.is_person(unit)
        if is_coarser and spread.is_nested and spread.fewest_in_an_arm > 1:
            return Grouping(periods.codes, time, periods.noun)
    if unit:
        return _by_column(export, unit)
    if not export.arms:
        return Grouping()
    if time and (by_period := _by_period(export, time, kept, of_totals)):
        return by_period
    if stated.unit is None and (pairs := unit_columns.suggest_pairs(export, stated, kind != BINARY or of_totals)):
        return _by_column(export, pairs)
    return _by_cell(export, stated, kind, kept) if of_totals else Grouping()


def _by_column(export: Export, name: str) -> Grouping:
    noun = export.periods(name).noun if export.holds_dates(name) else names.noun_for(name)
    return Grouping(export.identifiers(name), name, noun)


def _by_period(export: Export, time: str, kept: np.ndarray, of_totals: bool) -> Grouping | None:
    periods = export.periods(time)
    count = len(np.unique(periods.codes[kept]))
    if count > 1 and (export.has_one_row_each(periods.codes, kept) or (of_totals and count >= _FEWEST_DAYS)):
        return Grouping(periods.codes, time, periods.noun)
    if of_totals and export.has_one_row_each((hours := export.periods(time, with_clock=True)).codes, kept):
        return Grouping(hours.codes, time, hours.noun)
    return None


def _by_cell(export: Export, stated: Stated, kind: str, kept: np.ndarray) -> Grouping:
    """Totals by region or device. Contacts were dealt out within those, so a few cells are no units."""
    if kept.sum() > _MOST_ROWS_IN_CELLS:
        return Grouping()
    labels = list(dict.fromkeys([*stated.segments, *export.labels(stated.measured)]))
    codes = export.combined(labels)
    if not export.has_one_row_each(codes, kept):
        return Grouping()
    count = len(np.unique(codes[kept]))
    if kind != AMOUNTS and count < _FEWEST_CELLS:
        return Grouping(trials_are_units=True)
    if len(labels) == 1:
        return _by_column(export, labels[0])
    return Grouping(codes, None, "group") if labels else Grouping()
