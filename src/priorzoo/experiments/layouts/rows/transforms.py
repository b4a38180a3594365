"""Changes to the observations: undoing running totals, one row a unit, and a cap on outliers."""

from dataclasses import replace

import numpy as np

from priorzoo.errors import InputError, counted, percent
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, COUNTS
from priorzoo.experiments.layouts.rows.measuring import Measured
from priorzoo.experiments.layouts.rows.observations import Observations
from priorzoo.experiments.layouts.rows.running_totals import Series
from priorzoo.experiments.layouts.stated import Doubts
from priorzoo.experiments.number_formats import plain
from priorzoo.messages import option


def with_increments(observations: Observations, series: Series) -> Observations:
    """From observations on all the table's rows, what each of the series' rows adds."""
    rows = observations.take(series.rows)
    size = rows.size if series.sizes is None else series.increments(series.sizes)
    orders = None if rows.orders is None or not series.rises(rows.orders) else series.increments(rows.orders)
    return replace(rows, total=series.increments(series.totals), size=size, orders=orders)


def last_of_each(increments: Observations, series: Series, time: str | None, *, keep_units: bool) -> Observations:
    """Each series' last row. A day's increments are no trials: those who came earlier convert later."""
    assert series.sizes is not None
    is_last = np.roll(~series.continues, -1)
    last = increments.take(np.flatnonzero(is_last))
    return replace(
        last,
        total=series.totals[is_last],
        size=series.sizes[is_last],
        unit=last.unit if keep_units else None,
        periods=None,
        strata={name: codes for name, codes in last.strata.items() if name != time},
        increments=increments,
    )


def per_unit(observations: Observations, *, any_yes: bool) -> Observations:
    """A row for each unit in each arm: its total, or whether it ever said yes. The rest is as on its first row."""
    assert observations.unit is not None
    first, units = observations.first_of_each_unit(), observations.units()
    cells = observations.unit[first].astype(np.int64) * observations.arms + observations.arm[first]
    has_base = bool((observations.size != 1).any())
    return replace(
        observations.take(first[np.argsort(cells)]),
        total=(units.total > 0).astype(float) if any_yes else units.total,
        size=units.size if has_base else units.copies,
        copies=units.copies,
        orders=None,
    )


def capped(observations: Observations, quantile: float, measured: Measured, doubts: Doubts) -> Observations:
    """Winsorised at one quantile of all the arms' rows. Amounts below 0 are capped likewise from below."""
    if measured.response.kind not in (AMOUNTS, COUNTS) or measured.of_totals:
        raise InputError(f"{option('cap')} is for the amounts or counts of single customers. Leave it out.")
    total, is_counted = observations.total, (observations.copies != 1).any()
    weighting = {"weights": observations.copies, "method": "inverted_cdf"} if is_counted else {}
    lowest, highest = np.quantile(total, [1 - quantile, quantile], **weighting)  # type: ignore[call-overload]
    if highest <= 0 < total.max():
        share = np.average(total > 0, weights=observations.copies)
        raise InputError(
            f"Only {share:.2%} of the rows are above 0, so that {option('cap')} would leave nothing. Try"
            f" {option('cap', float(f'{1 - share / 100:.6f}'))}, which caps the largest 1% of those."
        )
    bounded = np.clip(total, lowest if lowest < 0 else None, highest)
    changed = counted(round(observations.copies @ (bounded != total)), "value")
    doubts.steps.append(f"{changed} beyond the {percent(quantile)} quantile, {plain(highest)}, were capped there.")
    return replace(observations, total=bounded)
