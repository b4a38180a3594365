"""One reading of an export: its roles, its rows as units, and what was assumed on the way."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from priorzoo.alerts import Answer
from priorzoo.arrays import Array
from priorzoo.data.levels import NO, YES, fold
from priorzoo.errors import singular
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.columns.segments import Segmenter
from priorzoo.experiments.layouts.data_spec import ROW, UNIT, DataSpec, ReadingLog, arms_differ
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses import totals
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, BINARY, TOTALS
from priorzoo.experiments.layouts.roles import GOALS, Roles
from priorzoo.experiments.layouts.rows import randomisation_unit, running_totals
from priorzoo.experiments.layouts.rows.observations import Observations, per_unit
from priorzoo.experiments.layouts.rows.randomisation_unit import Grouping
from priorzoo.experiments.layouts.rows.repeated_rows import infer_frequency
from priorzoo.experiments.layouts.rows.row_values import RowValues, read_values
from priorzoo.experiments.layouts.rows.winsorising import winsorise
from priorzoo.experiments.number_formats import MetricFormat
from priorzoo.formulas.terms.identifiers import name_words
from priorzoo.messages import option


class Reading(NamedTuple):
    """The columns' roles, the rows as observations, and the log of what was assumed."""

    roles: Roles
    observations: Observations
    log: ReadingLog
    is_cumulative: bool


def read_export(export: Export, spec: DataSpec) -> Reading:
    """Fill in what was left open, and turn the table's rows into observations."""
    log = ReadingLog()
    time = randomisation_unit.infer_time(export, spec)
    spec = replace(spec, frequency=infer_frequency(export, replace(spec, time=time), log))
    unit = randomisation_unit.infer_unit(export, spec, time, log)
    with_both = replace(spec, unit=unit or spec.unit, time=time)
    data = read_values(export, with_both, log, per_person=unit is not None and names.is_person(unit))
    kind = data.response.kind
    group = randomisation_unit.group_rows(export, replace(spec, base=data.response.base), data, unit, time)
    rows = _all_observations(export, spec, data, group, unit, time)

    if series := running_totals.detect_series(export, spec, data, unit, time, log):
        rows = running_totals.with_increments(rows, series)
        log.steps.append("The table holds running totals, so each arm's last row has all of it.")
        if kind == TOTALS:
            group = group if unit else Grouping(trials_are_units=True)
            rows = running_totals.last_of_each(rows, series, time, keep_units=unit is not None)
    else:
        rows = rows.take(np.flatnonzero(data.kept))

    row_noun = "contact" if group.codes is None else group.noun
    if rows.unit is not None and len(rows.first_of_each_unit()) < len(rows):
        if spec.unit is None and group.column not in (None, time):
            log.assume(f"The rows of each '{group.column}' were taken as one unit. For another, set {option('unit')}.")
        if spec.per is None:
            _ask_per_row_or_unit(export, data, group, rows, log)
        if spec.per == UNIT:
            rows = per_unit(rows, any_yes=kind == BINARY)
        else:
            row_noun = _row_within_unit(export, group, time, data.kept)
    if spec.cap is not None:
        rows = winsorise(rows, spec.cap, data, log)
    scale, sign = _scale(spec.response, data, row_noun), _sign(export, spec, log)
    roles = _roles(export, spec, data, group, time, scale, sign)
    return Reading(roles, _finalise_units(rows, data, group), log, is_cumulative=series is not None)


def _all_observations(
    export: Export, spec: DataSpec, data: RowValues, group: Grouping, unit: str | None, time: str | None
) -> Observations:
    """Build observations from all the table's rows, before any is left out."""
    response, length = data.response, len(export.table)
    rank = names.base_rank(response.base or "")
    return Observations(
        arms=export.arm_count,
        arm=export.arm,
        total=data.totals,
        size=np.ones(length) if data.sizes is None else data.sizes,
        copies=data.copies,
        position=np.arange(length),
        index=export.table.index,
        unit=_with_own_units(group.codes),
        size_is_randomised=unit is None and rank != names.FUNNEL and (response.kind == TOTALS or rank is not None),
        periods=export.periods(time) if time else None,
        columns=data.columns,
        strata=_strata(export, spec, data, time),
        orders=_orders(export, spec, data),
    )


def _with_own_units(codes: np.ndarray | None) -> np.ndarray | None:
    """A row that names no unit is one by itself."""
    if codes is None or codes.min() >= 0:
        return codes
    return np.where(codes < 0, codes.max() + np.cumsum(codes < 0), codes)


def _strata(export: Export, spec: DataSpec, data: RowValues, time: str | None) -> dict[str, np.ndarray]:
    """Return the codes of the columns that the arms could be stratified by, and are not yet adjusted for."""
    adjusted = (*spec.covariates, *spec.in_formula)
    found = {time: export.periods(time).codes} if time and time not in adjusted else {}
    if data.is_aggregated:
        labels = export.labels((*spec.metric_columns, *adjusted, *spec.segments, data.response.base, time))
        found |= {name: export.identifiers(name) for name in labels}
    return found


def _orders(export: Export, spec: DataSpec, data: RowValues) -> Array | None:
    """Return the number of orders behind each total of amounts, if a column has it."""
    kind, base, _ = data.response
    if not data.is_aggregated or kind != AMOUNTS or base is None or names.is_orders(base):
        return None
    for name in filter(names.is_orders, export.others(spec.metric_columns)):
        orders = export.numbers(name)
        if orders is not None and (orders == np.floor(np.abs(orders)))[data.kept].all():
            return orders
    return None


def _ask_per_row_or_unit(export: Export, data: RowValues, group: Grouping, rows: Observations, log: ReadingLog) -> None:
    """Where a unit has several rows, record the reading that counts each unit once."""
    if data.response.base or data.is_aggregated or not export.arms:
        return
    if data.response.kind == BINARY or np.ptp(rows.units().size) > 0:
        equally_likely = arms_differ(export, np.ones(len(export.arm)), group.codes, summed=True)
        by_row = Answer("each row counts", {"per": ROW})
        by_unit = Answer(f"each {group.noun} counts once", {"per": UNIT})
        log.ask("ambiguous_per", "What should be counted?", by_row, by_unit, equally_likely=equally_likely)


def _row_within_unit(export: Export, group: Grouping, time: str | None, kept: np.ndarray) -> str:
    """Name what a row of a unit is, such as 'store and week'."""
    if not (time and group.column) or group.column == time or names.is_person(group.column):
        return "row"
    is_one_each = export.has_one_row_each(export.combined([group.column, time]), kept)
    return f"{group.noun} and {export.periods(time).noun}" if is_one_each else "row"


def _finalise_units(rows: Observations, data: RowValues, group: Grouping) -> Observations:
    """Drop the unit codes if each row is its own unit, and mark whether the single trials are the units."""
    if rows.unit is not None and np.bincount(rows.unit).max() == 1:
        rows = replace(rows, unit=None)
    kind, base, _ = data.response
    if kind == BINARY:
        return replace(rows, trials_are_units=rows.unit is None)
    is_one_total = rows.copies.sum() == rows.arms
    counts_events = base is not None and kind != AMOUNTS
    return replace(rows, trials_are_units=counts_events and (is_one_total or group.trials_are_units))


def _sign(export: Export, spec: DataSpec, log: ReadingLog) -> int:
    """Return 1 if more is better, and -1 if less is. A response that is named as a harm raises the question."""
    name = str(spec.success) if _names_an_event(spec.success) else spec.response
    is_harm = names.is_harm(name) or names.is_ad_spend(name, export.table.columns)
    is_negated = fold(str(spec.success)) in NO or name_words(str(spec.success)).startswith(("not ", "no "))
    if spec.goal is not None or not export.arms or not is_harm or is_negated:
        return GOALS[spec.goal or "max"]
    log.assume(f"Lower '{name}' was taken as better. If it is not, set {option('goal', 'max')}.")
    lower, higher = Answer("lower is better", {"goal": "min"}), Answer("higher is better", {"goal": "max"})
    log.ask("ambiguous_goal", f"Is higher '{name}' better, or lower?", lower, higher, equally_likely=True)
    return GOALS["min"]


def _names_an_event(success: object) -> bool:
    """Whether the success level names an event, as 'click' does, and 'yes' and 2 do not."""
    return success not in (None, totals.FILLED) and fold(str(success)) not in YES | NO and not str(success).isdigit()


def _scale(name: str, data: RowValues, row_noun: str) -> MetricFormat:
    kind, base, averaged_per = data.response
    is_rate = kind in (BINARY, TOTALS)
    if averaged_per or (base is None and not is_rate and (names.is_average(name) or names.is_share(name))):
        return MetricFormat(name, is_rate, None)
    subject = str(data.success) if _names_an_event(data.success) else name
    return MetricFormat(subject, is_rate, singular(base) if base else row_noun)


def _roles(
    export: Export, spec: DataSpec, data: RowValues, group: Grouping, time: str | None, scale: MetricFormat, sign: int
) -> Roles:
    kind, base, _ = data.response
    dates = tuple(filter(export.holds_dates, data.columns))
    timestamps = tuple(filter(export.has_clocks, dates))
    segmenters = (Segmenter(one) if one in timestamps else Segmenter.of(export.table, one) for one in spec.segments)
    unnamed = "row" if data.is_aggregated and not group.trials_are_units else "contact"
    return Roles(
        response=spec.response,
        kind=kind,
        scale=scale,
        sign=sign,
        treatment=export.treatment,
        arms=export.arms,
        success=data.success,
        trials=base if kind == TOTALS else None,
        exposure=None if kind == TOTALS else base,
        frequency=spec.frequency,
        covariates=spec.covariates,
        segmenters=tuple(segmenters),
        dates=dates,
        timestamps=timestamps,
        time=time,
        unit=group.column,
        unit_noun=unnamed if group.codes is None else group.noun,
    )
