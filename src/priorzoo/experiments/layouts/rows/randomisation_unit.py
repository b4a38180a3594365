"""Inferring the randomisation unit: a column of identifiers, or else the periods or cells of a table of totals.

A column whose values repeat, and each keep to one arm, is nested in the arms whatever it is called. Rows that were
randomised one by one would not fall that way.
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.alerts import Answer
from priorzoo.errors import singular
from priorzoo.experiments.estimation.units import renumbered
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.data_spec import ROW, DataSpec, ReadingLog
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, BINARY
from priorzoo.experiments.layouts.rows.row_values import RowValues
from priorzoo.formulas.terms.identifiers import is_identifier_name, name_words

_MOST_DISCORD, _SIGNIFICANCE, _SIGNIFICANCE_IF_NAMED = 0.3, 1e-4, 0.05
"""A column is nested if its values' rows differ in arm under the first share as often as by chance, and chance would
nest them with a probability below the second, or the third if it is named as a unit. They are judgements: the first
allows for some contamination, and the second for a search over many columns.
"""
_FEW_IN_AN_ARM, _FEWEST_PEOPLE, _FEWEST_PAIRS, _MOST_ROWS_IN_A_PAIR = 5, 20, 10, 20
_MOST_GAPS, _MOST_PERIODS = 0.1, 5_000
_FEWEST_DAYS, _FEWEST_CELLS = 4, 10
_MOST_ROWS_IN_CELLS = 50_000


class Nesting(NamedTuple):
    """How a column's values fall on the rows and arms."""

    values: int
    rows: int
    fewest_in_an_arm: int
    is_nested: bool

    @property
    def repeats(self) -> bool:
        """Whether any value is on several rows."""
        return self.rows > self.values


def _measure_nesting(export: Export, codes: np.ndarray, *, is_named: bool = False) -> Nesting:
    """Measure how far these codes are nested in the arms. A code of -1 is a blank."""
    known, arms = (codes >= 0) & (export.arm >= 0), export.arm_count
    if not known.any():
        return Nesting(0, 0, 0, False)
    arm, codes = export.arm[known], codes[known].astype(np.int64)
    cells, cell = renumbered(codes * arms + arm)
    rows_of, shares = np.bincount(codes), np.bincount(arm, minlength=arms)[:, None] / len(arm)
    values_by_size = np.bincount(rows_of)
    sizes = np.flatnonzero(values_by_size[1:]) + 1
    counts = values_by_size[sizes]
    discord = len(codes) - (np.bincount(cell) ** 2 / rows_of[cells // arms]).sum()
    by_chance = (len(codes) - counts.sum()) * (1 - (shares**2).sum())
    log_chance = counts @ np.log(np.maximum((shares**sizes).sum(axis=0), 1e-300))
    significance = _SIGNIFICANCE_IF_NAMED if is_named else _SIGNIFICANCE
    is_nested = discord <= _MOST_DISCORD * by_chance and log_chance < math.log(significance)
    return Nesting(int(counts.sum()), len(codes), int(np.bincount(cells % arms, minlength=arms).min()), bool(is_nested))


def infer_unit(export: Export, spec: DataSpec, time: str | None, log: ReadingLog) -> str | None:
    """Return the unit's column: the coarsest nested one, or else one of people. None if each row is an unnamed unit."""
    if spec.unit is not None:
        return spec.unit if spec.unit in export.table.columns else None
    found = _candidates(export, spec)
    if time and export.has_one_row_each(export.periods(time).codes, export.arm >= 0):
        # Of daily totals, a figure that the treatment moves can look nested too.
        found = {name: one for name, one in found.items() if _is_named(name)}
    people = [name for name, one in found.items() if _is_of_people(name, one)]
    person = min(people, key=lambda name: found[name].values, default=None)
    nested = [name for name, one in found.items() if one.is_nested and one.values > export.arm_count]
    nested.sort(key=lambda name: (found[name].values, not is_identifier_name(name)))
    # Beside people, a nested column of no telling name may be something that the arm decided, as an advert is.
    sure = [name for name in nested if found[name].fewest_in_an_arm >= _FEW_IN_AN_ARM]
    if person:
        sure = [name for name in sure if name in people or names.is_place(name)]
    unit = next((name for name in sure if _is_named(name)), next(iter(sure), person))
    own = Answer(f"it was each {unit or 'row'}", {"unit": unit or ROW})
    values = found[unit].values if unit else math.inf
    for name, one in found.items():
        if name == unit or one.values >= values / 2 or not one.repeats or not export.arms:
            continue
        is_text = export.numbers(name) is None
        is_likely = name in nested and (_is_named(name) or (is_text and one.fewest_in_an_arm > 1))
        # Stores that are numbered from 1 in each arm look shared, and are not.
        is_numbered = is_identifier_name(name) or not is_text
        may_be_renumbered = not one.is_nested and names.is_place(name) and one.fewest_in_an_arm > 2 and is_numbered
        if is_likely or may_be_renumbered:
            other, question = Answer(f"it was each {name}", {"unit": name}), "What was dealt to the arms at random?"
            if_wider = not (is_likely and _is_named(name))
            log.ask("ambiguous_unit", question, own, other, equally_likely=True, if_wider=if_wider)
    return unit


def _infer_pairs(export: Export, spec: DataSpec, may_have_several: bool) -> str | None:
    """A column of many things that have one row in every arm, or a few if they are named and `may_have_several`."""
    for name, one in _candidates(export, spec).items():
        in_every_arm = one.fewest_in_an_arm >= 0.9 * one.values >= 0.9 * _FEWEST_PAIRS
        is_exact = one.rows == export.arm_count * one.values == export.arm_count * one.fewest_in_an_arm
        has_few = may_have_several and _is_named(name) and one.rows <= _MOST_ROWS_IN_A_PAIR * one.values
        if in_every_arm and (is_exact or has_few):
            return name
    return None


def _is_named(name: str) -> bool:
    return is_identifier_name(name) or names.is_person(name) or names.is_place(name)


def _is_of_people(name: str, one: Nesting) -> bool:
    """Whether a column identifies people. One called customer, with only a few values, holds their kinds."""
    is_varied = one.values >= _FEWEST_PEOPLE or (is_identifier_name(name) and one.values >= _FEW_IN_AN_ARM)
    return names.is_person(name) and is_varied


def _candidates(export: Export, spec: DataSpec) -> dict[str, Nesting]:
    """Measure the nesting of each column that could identify units."""
    found = {}
    for name in export.others((*spec.metric_columns, spec.time)):
        if export.holds_dates(name) or names.period_noun(name) or not _may_identify(export, name):
            continue
        one = _measure_nesting(export, export.identifiers(name), is_named=_is_named(name))
        is_filled = one.rows >= len(export.table) / 2
        if is_filled and (_is_named(name) or export.numbers(name) is None or one.rows >= 2 * one.values):
            found[name] = one
    return found


def _may_identify(export: Export, name: str) -> bool:
    if is_identifier_name(name) or (values := export.numbers(name)) is None:
        return True
    is_a_count = names.base_rank(name) is not None and singular(name) != name
    return names.may_be_base(name) and not (is_a_count or names.is_harm(name)) and not (values > np.floor(values)).any()


class Grouping(NamedTuple):
    """The randomisation units: their codes, their column, and what one is called."""

    codes: np.ndarray | None = None
    """Each row's unit, or -1 for a row that is its own. None where all are."""
    column: str | None = None
    noun: str = "row"
    trials_are_units: bool = False


def infer_time(export: Export, spec: DataSpec) -> str | None:
    """The stated column, or the likeliest one of dates, days or weeks. A date of purchase has gaps, and is none."""
    if spec.time is not None:
        return spec.time if spec.time in export.table.columns else None
    found = []
    for name in export.others((*spec.metric_columns, spec.unit)):
        is_dated, is_named = export.holds_dates(name), names.period_noun(name) is not None
        if not (is_dated or is_named) or {"birth", "dob", "born", "birthdate"} & set(name_words(name).split()):
            continue
        periods = export.periods(name)
        if (periods.codes < 0).mean() <= _MOST_GAPS and 1 < len(periods.labels) <= _MOST_PERIODS:
            found.append((not periods.ordered, not is_dated, len(name_words(name).split()), not is_named, name))
    return min(found, key=lambda one: one[:-1])[-1] if found else None


def group_rows(export: Export, spec: DataSpec, data: RowValues, unit: str | None, time: str | None) -> Grouping:
    """Choose the units: periods that each had one arm (a switchback), else the unit's column, else shared periods."""
    kind, kept, is_aggregated = data.response.kind, data.kept, data.is_aggregated
    if time and export.arms and spec.unit is None:
        periods = export.periods(time)
        spread = _measure_nesting(export, np.where(kept, periods.codes, -1))
        is_coarser = unit is None or names.is_person(unit)
        if is_coarser and spread.is_nested and spread.fewest_in_an_arm > 1:
            return Grouping(periods.codes, time, periods.noun)
    if unit:
        return _by_column(export, unit)
    if not export.arms:
        return Grouping()
    if time and (by_period := _by_period(export, time, kept, is_aggregated)):
        return by_period
    if spec.unit is None and (pairs := _infer_pairs(export, spec, kind != BINARY or is_aggregated)):
        return _by_column(export, pairs)
    return _by_cell(export, spec, kind, kept) if is_aggregated else Grouping()


def _by_column(export: Export, name: str) -> Grouping:
    noun = export.periods(name).noun if export.holds_dates(name) else names.noun_for(name)
    return Grouping(export.identifiers(name), name, noun)


def _by_period(export: Export, time: str, kept: np.ndarray, is_aggregated: bool) -> Grouping | None:
    periods = export.periods(time)
    count = len(np.unique(periods.codes[kept]))
    if count > 1 and (export.has_one_row_each(periods.codes, kept) or (is_aggregated and count >= _FEWEST_DAYS)):
        return Grouping(periods.codes, time, periods.noun)
    if is_aggregated and export.has_one_row_each((hours := export.periods(time, with_clock=True)).codes, kept):
        return Grouping(hours.codes, time, hours.noun)
    return None


def _by_cell(export: Export, spec: DataSpec, kind: str, kept: np.ndarray) -> Grouping:
    """Choose the units of totals by region or device. Contacts were randomised within those, so a few are no units."""
    if kept.sum() > _MOST_ROWS_IN_CELLS:
        return Grouping()
    labels = list(dict.fromkeys([*spec.segments, *export.labels(spec.metric_columns)]))
    codes = export.combined(labels)
    if not export.has_one_row_each(codes, kept):
        return Grouping()
    count = len(np.unique(codes[kept]))
    if kind != AMOUNTS and count < _FEWEST_CELLS:
        return Grouping(trials_are_units=True)
    if len(labels) == 1:
        return _by_column(export, labels[0])
    return Grouping(codes, None, "group") if labels else Grouping()
