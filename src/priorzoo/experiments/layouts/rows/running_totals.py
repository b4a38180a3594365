"""Rows that each hold all that came before them, as a dashboard's export does."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.alerts import Answer
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.data_spec import DataSpec, ReadingLog
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses.kinds import BINARY, TOTALS
from priorzoo.experiments.layouts.rows.observations import Observations
from priorzoo.experiments.layouts.rows.row_values import RowValues
from priorzoo.messages import option

_MOST_FALLS = 0.05
"""As a share of the changes. Running totals do fall now and then, when bots or refunds are taken out."""
_MOST_REPEATS = 0.1
"""The share of the rows that may be a second report of the same time."""
_MANY_RISES = 12
_STRONG_EVIDENCE = math.log(20)
"""A likelihood ratio of 20 is "strong" for Kass and Raftery (1995). The other limits in this file are judgements, which
only choose the suggested reading: unless that is sure, the other one is compared with it.
"""
_LATE_CONVERSIONS = 0.03
"""The least share of a gap's variance that is new at each report, since earlier users go on converting."""
_MOST_ROWS_BY_CLOCK = 50_000


class Series(NamedTuple):
    """Rows of the table, in the order of their series and then of time. The other arrays have a value for each."""

    rows: np.ndarray
    continues: np.ndarray
    """Whether it follows another of its series."""
    instant: np.ndarray
    totals: Array
    sizes: Array | None

    def increments(self, values: Array) -> Array:
        """What each row adds to the one before."""
        return np.where(self.continues, values - np.roll(values, 1), values)

    def accumulated(self, values: Array) -> Array:
        """Return the running totals of these increments."""
        return pd.Series(values).groupby(np.cumsum(~self.continues)).cumsum().to_numpy()

    def rises(self, values: Array) -> int:
        """How often these rise, or 0 unless they all but never fall."""
        changes = self.increments(values)[self.continues]
        return int((changes > 0).sum()) if (changes < 0).sum() <= _MOST_FALLS * (changes != 0).sum() else 0


def detect_series(
    export: Export, spec: DataSpec, data: RowValues, unit: str | None, time: str | None, log: ReadingLog
) -> Series | None:
    """The series of running totals, if the table is said or seen to hold those."""
    if spec.cumulative is False or (spec.cumulative is None and not _could_be_running(export, data, time)):
        return None
    series = _series_of(export, spec, data, unit, time)
    if spec.cumulative is None:
        return None if series is None else _infer_running(export, spec, data, series, time, log)
    if series is None:
        raise InputError(
            f"Running totals have one row for each arm and time, and this table has several. Check {option('time')},"
            f" or name what tells them apart with {option('unit')}."
        )
    falls = series.continues & (series.increments(series.totals) < 0)
    if falls.sum() > series.continues.sum() / 3:
        raise InputError(
            f"'{spec.response}' often falls, as on {export.table.row_label(series.rows[falls.argmax()])}, so it is no"
            f" running total. Check {option('time')}, or leave out {option('cumulative')}."
        )
    return _with_running_sizes(series)


def _could_be_running(export: Export, data: RowValues, time: str | None) -> bool:
    """A long table of mostly zeros is of sessions or events, and is not worth sorting."""
    if data.response.kind == BINARY or (data.sizes is None and not (time and export.arms)):
        return False
    return len(export.table) <= _MOST_ROWS_BY_CLOCK or bool((data.totals[data.kept] != 0).mean() > 0.5)


def _series_of(export: Export, spec: DataSpec, data: RowValues, unit: str | None, time: str | None) -> Series | None:
    """One for each arm, or for each of its units or regions. None if a series would often have two rows at one time."""
    rows = np.flatnonzero(data.kept)
    is_small, key = len(rows) <= _MOST_ROWS_BY_CLOCK, export.combined([unit] if unit else [], export.arm + 1)
    periods = time and export.periods(time, with_clock=is_small and export.has_clocks(time))
    instant = periods.codes if periods else pd.Series(key).groupby(key).cumcount().to_numpy()
    labels = _series_keys(export, spec, (*spec.metric_columns, unit, time)) if is_small and time else []
    rows = rows[instant[rows] >= 0]
    while pd.Index(key[rows] * (instant.max() + 1) + instant[rows]).duplicated().mean() > _MOST_REPEATS:
        if not labels:
            return None
        key = export.combined([labels.pop(0)], key)

    def in_order(instant: np.ndarray) -> Series:
        own = rows[np.lexsort((data.totals[rows], instant[rows], key[rows]))]
        continues, sizes = np.r_[False, np.diff(key[own]) == 0], None if data.sizes is None else data.sizes[own]
        return Series(own, continues, instant[own], data.totals[own], sizes)

    forwards = in_order(instant)
    if periods and periods.ordered:
        return forwards
    is_newest_first = forwards.increments(forwards.totals)[forwards.continues].sum() < 0
    return in_order(instant.max() - instant) if is_newest_first else forwards


def _series_keys(export: Export, spec: DataSpec, taken: tuple[str | None, ...]) -> list[str]:
    """The columns that may tell an arm's series apart: its segments, any text, and numbers that are named as codes."""
    codes = [name for name in export.others(taken) if names.is_code(name) or names.names_variants(name)]
    return list(dict.fromkeys([*spec.segments, *export.labels(taken), *codes]))


def _with_running_sizes(series: Series) -> Series:
    """Accumulate the denominators if a running response stands beside each day's own visitors."""
    if series.sizes is None or (series.increments(series.sizes) < 0).mean() < 0.15:
        return series
    return series._replace(sizes=series.accumulated(series.sizes))


def _infer_running(
    export: Export, spec: DataSpec, data: RowValues, series: Series, time: str | None, log: ReadingLog
) -> Series | None:
    """Return the series if it looks like running totals: it only rises, and too steadily for that to be chance."""
    starts, is_named = ~series.continues, names.is_running_total(spec.response)
    length, rises = len(starts) / starts.sum(), series.rises(series.totals)
    if not rises and series.sizes is not None and names.is_running_total(data.response.base or ""):
        log.assume(f"'{data.response.base}' was taken as a running total, and '{spec.response}' as each row's own.")
        return series._replace(totals=series.accumulated(series.totals))
    is_long = rises >= _MANY_RISES and length > 5
    if rises < series.continues.sum() / 4 and not is_named:  # Mostly equal rows do not rise steadily.
        return None
    if not rises or not (is_long or is_named or series.sizes is None or series.rises(series.sizes)):
        return None
    rising = series.totals if series.sizes is None or not series.rises(series.sizes) else series.sizes
    growth, series = rising[np.roll(starts, -1)].sum() / max(rising[starts].sum(), 1e-300), _with_running_sizes(series)
    evidence = _evidence_of_running(export, series) if data.response.kind == TOTALS else 0.0
    if not (is_named or is_long) and (evidence < -_STRONG_EVIDENCE or (length < 3 and growth < 1.2 and evidence <= 0)):
        return None
    # With no time, the rows may just be sorted by size. With no base, a slow rise may just be a trend.
    is_steady = (is_long and (series.sizes is not None or growth >= 1.5)) or (length >= 3 and growth >= 0.6 * length)
    is_sure = is_named or (length >= 3 and evidence > _STRONG_EVIDENCE) or (bool(time) and is_steady and evidence >= 0)
    keeps_growing = is_steady or (length >= 4 and growth >= 1.5)
    is_likely = is_sure or (bool(time) and evidence > -_STRONG_EVIDENCE and keeps_growing)
    if is_likely:
        log.assume(f"The rows were taken as running totals. If they are not, set {option('cumulative', False)}.")
    elif time is not None:
        log.assume(
            f"The rows only rise, but were added up. If they are running totals, set {option('cumulative', True)}."
        )
    if not is_sure:
        running = Answer("they are running totals", {"cumulative": True})
        own = Answer("they are each row's own", {"cumulative": False})
        suggested, other = (running, own) if is_likely else (own, running)
        question = "Are the figures running totals, or each row's own?"
        log.ask("ambiguous_running_totals", question, suggested, other, equally_likely=True)
    return series if is_likely else None


def _evidence_of_running(export: Export, series: Series) -> float:
    """The log likelihood ratio of running totals to new people in each row, from how the gap between two arms moves.

    Between new people its variance is the sum of the two rows' binomial ones, and between running totals their
    difference. Student's tails keep one odd report from deciding.
    """
    frame = pd.DataFrame({"arm": export.arm[series.rows], "y": series.totals, "n": series.sizes, "at": series.instant})
    sums = frame[frame["arm"] < 2].groupby(["at", "arm"]).sum().unstack().dropna()
    if len(sums) < 2 or sums["y"].shape[1] < 2:
        return 0.0
    rates = (sums["y"] + 0.5) / (sums["n"] + 1)
    moves, variances = (rates[1] - rates[0]).diff() ** 2, (rates * (1 - rates) / (sums["n"] + 1)).sum(axis=1)
    if_new = variances.shift() + variances
    if_running = np.maximum(variances.diff().abs(), _LATE_CONVERSIONS * if_new)
    running, new = (-np.log(one) / 2 - 2.5 * np.log1p(moves / one / 4) for one in (if_running, if_new))
    return float((running - new).sum())


def with_increments(observations: Observations, series: Series) -> Observations:
    """From observations on all the table's rows, what each of the series' rows adds."""
    rows = observations.take(series.rows)
    size = rows.size if series.sizes is None else series.increments(series.sizes)
    orders = None if rows.orders is None or not series.rises(rows.orders) else series.increments(rows.orders)
    return replace(rows, total=series.increments(series.totals), size=size, orders=orders)


def last_of_each(increments: Observations, series: Series, time: str | None, *, keep_units: bool) -> Observations:
    """Keep each series' last row. A day's increments are not trials, since those who came earlier convert later."""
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
