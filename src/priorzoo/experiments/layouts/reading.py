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
from priorzoo.experiments.layouts.data_spec import ROW, UNIT, Doubts, Stated, arms_differ
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses import totals
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, BINARY, TOTALS
from priorzoo.experiments.layouts.roles import GOALS, Roles
from priorzoo.experiments.layouts.rows import randomisation_unit, running_totals
from priorzoo.experiments.layouts.rows.observations import Observations, per_unit
from priorzoo.experiments.layouts.rows.randomisation_unit import Grouping
from priorzoo.experiments.layouts.rows.repeated_rows import frequency_of
from priorzoo.experiments.layouts.rows.row_values import Measured, measure
from priorzoo.experiments.layouts.rows.winsorising import capped
from priorzoo.experiments.number_formats import Scale
from priorzoo.formulas.terms.identifiers import words
from priorzoo.messages import option


class Reading(NamedTuple):
    """The columns' roles, the rows as observations, and the log of what was assumed."""

    roles: Roles
    observations: Observations
    doubts: Doubts


def read(export: Export, stated: Stated) -> Reading:
    """Fill in what was left open, and turn the table's rows into observations."""
    doubts = Doubts()
    time = randomisation_unit.time_of(export, stated)
    stated = replace(stated, frequency=frequency_of(export, replace(stated, time=time), doubts))
    unit = randomisation_unit.suggest(export, stated, time, doubts)
    with_both = replace(stated, unit=unit or stated.unit, time=time)
    measured = measure(export, with_both, doubts, of_people=unit is not None and names.is_person(unit))
    kind = measured.response.kind
    group = randomisation_unit.grouping(export, replace(stated, base=measured.response.base), measured, unit, time)
    rows = _on_every_row(export, stated, measured, group, unit, time)

    if series := running_totals.series_if_any(export, stated, measured, unit, time, doubts):
        rows = running_totals.with_increments(rows, series)
        doubts.steps.append("The table holds running totals, so each arm's last row has all of it.")
        if kind == TOTALS:
            group = group if unit else Grouping(trials_are_units=True)
            rows = running_totals.last_of_each(rows, series, time, keep_units=unit is not None)
    else:
        rows = rows.take(np.flatnonzero(measured.kept))

    row_noun = "contact" if group.codes is None else group.noun
    if rows.unit is not None and len(rows.first_of_each_unit()) < len(rows):
        if stated.unit is None and group.column not in (None, time):
            doubts.assume(
                f"The rows of each '{group.column}' were taken as one unit. For another, set {option('unit')}."
            )
        if stated.per is None:
            _ask_per_row_or_unit(export, measured, group, rows, doubts)
        if stated.per == UNIT:
            rows = per_unit(rows, any_yes=kind == BINARY)
        else:
            row_noun = _row_within_unit(export, group, time, measured.kept)
    if stated.cap is not None:
        rows = capped(rows, stated.cap, measured, doubts)
    scale, sign = _scale(stated.response, measured, row_noun), _sign(export, stated, doubts)
    return Reading(_roles(export, stated, measured, group, time, scale, sign), _settled(rows, measured, group), doubts)


def _on_every_row(
    export: Export, stated: Stated, measured: Measured, group: Grouping, unit: str | None, time: str | None
) -> Observations:
    """Build observations from all the table's rows, before any is left out."""
    response, length = measured.response, len(export.table)
    rank = names.base_rank(response.base or "")
    return Observations(
        arms=export.arm_count,
        arm=export.arm,
        total=measured.totals,
        size=np.ones(length) if measured.sizes is None else measured.sizes,
        copies=measured.copies,
        position=np.arange(length),
        index=export.table.index,
        unit=_with_own_units(group.codes),
        size_was_dealt=unit is None and rank != names.FUNNEL and (response.kind == TOTALS or rank is not None),
        periods=export.periods(time) if time else None,
        columns=measured.columns,
        strata=_strata(export, stated, measured, time),
        orders=_orders(export, stated, measured),
    )


def _with_own_units(codes: np.ndarray | None) -> np.ndarray | None:
    """A row that names no unit is one by itself."""
    if codes is None or codes.min() >= 0:
        return codes
    return np.where(codes < 0, codes.max() + np.cumsum(codes < 0), codes)


def _strata(export: Export, stated: Stated, measured: Measured, time: str | None) -> dict[str, np.ndarray]:
    """Return the codes of the columns that the arms could be stratified by, and are not yet adjusted for."""
    adjusted = (*stated.covariates, *stated.in_formula)
    found = {time: export.periods(time).codes} if time and time not in adjusted else {}
    if measured.of_totals:
        labels = export.labels((*stated.measured, *adjusted, *stated.segments, measured.response.base, time))
        found |= {name: export.identifiers(name) for name in labels}
    return found


def _orders(export: Export, stated: Stated, measured: Measured) -> Array | None:
    """Return the number of orders behind each total of amounts, if a column has it."""
    kind, base, _ = measured.response
    if not measured.of_totals or kind != AMOUNTS or base is None or names.is_orders(base):
        return None
    for name in filter(names.is_orders, export.others(stated.measured)):
        orders = export.numbers(name)
        if orders is not None and (orders == np.floor(np.abs(orders)))[measured.kept].all():
            return orders
    return None


def _ask_per_row_or_unit(
    export: Export, measured: Measured, group: Grouping, rows: Observations, doubts: Doubts
) -> None:
    """Where a unit has several rows, record the reading that counts each unit once."""
    if measured.response.base or measured.of_totals or not export.arms:
        return
    if measured.response.kind == BINARY or np.ptp(rows.units().size) > 0:
        on_a_par = arms_differ(export, np.ones(len(export.arm)), group.codes, summed=True)
        by_row = Answer("each row counts", {"per": ROW})
        by_unit = Answer(f"each {group.noun} counts once", {"per": UNIT})
        doubts.ask("ambiguous_per", "What should be counted?", by_row, by_unit, on_a_par=on_a_par)


def _row_within_unit(export: Export, group: Grouping, time: str | None, kept: np.ndarray) -> str:
    """Name what a row of a unit is, such as 'store and week'."""
    if not (time and group.column) or group.column == time or names.is_person(group.column):
        return "row"
    is_one_each = export.has_one_row_each(export.combined([group.column, time]), kept)
    return f"{group.noun} and {export.periods(time).noun}" if is_one_each else "row"


def _settled(rows: Observations, measured: Measured, group: Grouping) -> Observations:
    """Drop the unit codes if each row is its own unit, and mark whether the single trials are the units."""
    if rows.unit is not None and np.bincount(rows.unit).max() == 1:
        rows = replace(rows, unit=None)
    kind, base, _ = measured.response
    if kind == BINARY:
        return replace(rows, trials_are_units=rows.unit is None)
    is_one_total = rows.copies.sum() == rows.arms
    counts_events = base is not None and kind != AMOUNTS
    return replace(rows, trials_are_units=counts_events and (is_one_total or group.trials_are_units))


def _sign(export: Export, stated: Stated, doubts: Doubts) -> int:
    """Return 1 if more is better, and -1 if less is. A response that is named as a harm raises the question."""
    name = str(stated.success) if _names_an_event(stated.success) else stated.response
    is_harm = names.is_harm(name) or names.is_ad_spend(name, export.table.columns)
    is_negated = fold(str(stated.success)) in NO or words(str(stated.success)).startswith(("not ", "no "))
    if stated.goal is not None or not export.arms or not is_harm or is_negated:
        return GOALS[stated.goal or "max"]
    doubts.assume(f"Lower '{name}' was taken as better. If it is not, set {option('goal', 'max')}.")
    lower, higher = Answer("lower is better", {"goal": "min"}), Answer("higher is better", {"goal": "max"})
    doubts.ask("ambiguous_goal", f"Is higher '{name}' better, or lower?", lower, higher, on_a_par=True)
    return GOALS["min"]


def _names_an_event(success: object) -> bool:
    """Whether the success level names an event, as 'click' does, and 'yes' and 2 do not."""
    return success not in (None, totals.FILLED) and fold(str(success)) not in YES | NO and not str(success).isdigit()


def _scale(name: str, measured: Measured, row_noun: str) -> Scale:
    kind, base, averaged_per = measured.response
    is_rate = kind in (BINARY, TOTALS)
    if averaged_per or (base is None and not is_rate and (names.is_average(name) or names.is_share(name))):
        return Scale(name, is_rate, None)
    subject = str(measured.success) if _names_an_event(measured.success) else name
    return Scale(subject, is_rate, singular(base) if base else row_noun)


def _roles(
    export: Export, stated: Stated, measured: Measured, group: Grouping, time: str | None, scale: Scale, sign: int
) -> Roles:
    kind, base, _ = measured.response
    dates = tuple(filter(export.holds_dates, measured.columns))
    timestamps = tuple(filter(export.has_clocks, dates))
    segmenters = (Segmenter(one) if one in timestamps else Segmenter.of(export.table, one) for one in stated.segments)
    unnamed = "row" if measured.of_totals and not group.trials_are_units else "contact"
    return Roles(
        response=stated.response,
        kind=kind,
        scale=scale,
        sign=sign,
        treatment=export.treatment,
        arms=export.arms,
        success=measured.success,
        trials=base if kind == TOTALS else None,
        exposure=None if kind == TOTALS else base,
        frequency=stated.frequency,
        covariates=stated.covariates,
        segmenters=tuple(segmenters),
        dates=dates,
        timestamps=timestamps,
        time=time,
        unit=group.column,
        unit_noun=unnamed if group.codes is None else group.noun,
    )
