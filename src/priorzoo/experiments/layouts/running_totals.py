"""Rows that each hold all that came before them, as a dashboard's export does."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.experiments.alerts import Answer
from priorzoo.experiments.layouts import names
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.measuring import Measured
from priorzoo.experiments.layouts.responses import BINARY
from priorzoo.experiments.layouts.stated import Doubts, Stated
from priorzoo.messages import option

_MOST_FALLS = 0.05
"""As a share of the changes. Running totals do fall now and then, when bots or refunds are taken out."""
_MANY_RISES = 12
_MOST_ROWS_BY_CLOCK = 50_000


class Series(NamedTuple):
    """The rows in the order of their series and then of time. Each has its series and its instant."""

    rows: np.ndarray
    series: np.ndarray
    instant: np.ndarray

    @property
    def continues(self) -> np.ndarray:
        """Whether each row follows another of its series."""
        return np.r_[False, self.series[1:] == self.series[:-1]]

    def increments(self, values: Array) -> Array:
        """What each of the rows adds to the one before, from values for all the table's rows."""
        own = values[self.rows]
        return np.where(self.continues, own - np.roll(own, 1), own)


def _series_of(export: Export, stated: Stated, unit: str | None, time: str | None, kept: np.ndarray) -> Series | None:
    """One for each arm, or for each of its units or regions. None if a series would have two rows at one time."""
    rows, is_small = np.flatnonzero(kept), kept.sum() <= _MOST_ROWS_BY_CLOCK
    has_clock = is_small and time is not None and export.has_clocks(time)
    instant = np.arange(len(kept)) if time is None else export.periods(time, with_clock=has_clock).codes
    series, rows = export.combined([unit] if unit else [], export.arm + 1), rows[instant[rows] >= 0]
    labels = [*stated.segments, *export.labels((*stated.measured, unit, time))] if is_small and time else []
    while not pd.Index(series[rows] * (instant.max() + 1) + instant[rows]).is_unique:
        if not labels:
            return None
        series = export.combined([labels.pop(0)], series)
    rows = rows[np.lexsort((instant[rows], series[rows]))]
    return Series(rows, series[rows], instant[rows])


def series_if_any(
    export: Export, stated: Stated, measured: Measured, unit: str | None, time: str | None, doubts: Doubts
) -> Series | None:
    """The series of running totals, if the table is said or seen to hold those."""
    if stated.cumulative is False or (stated.cumulative is None and not _could_be_running(export, measured, time)):
        return None
    series = _series_of(export, stated, unit, time, measured.kept)
    if stated.cumulative is None:
        is_likely = series is not None and _only_rise(export, stated, measured, series, time, doubts)
        return series if is_likely else None
    if series is None:
        raise InputError(
            f"Running totals have one row for each arm and time, and this table has several. Check {option('time')},"
            f" or name what tells them apart with {option('unit')}."
        )
    return series


def _could_be_running(export: Export, measured: Measured, time: str | None) -> bool:
    """A long table of mostly zeros is of sessions or events, and is not worth sorting."""
    if measured.response.kind == BINARY or (measured.sizes is None and not (time and export.arms)):
        return False
    return len(export.table) <= _MOST_ROWS_BY_CLOCK or bool((measured.totals[measured.kept] != 0).mean() > 0.5)


def _only_rise(
    export: Export, stated: Stated, measured: Measured, series: Series, time: str | None, doubts: Doubts
) -> bool:
    """Whether they are running totals: they only rise, and too steadily for that to be chance."""
    totals, sizes = measured.totals, measured.sizes
    columns = [totals] if sizes is None else [totals, sizes]
    changes = [np.sign(series.increments(values)[series.continues]) for values in columns]
    if any((signs < 0).sum() > _MOST_FALLS * np.abs(signs).sum() or not signs.any() for signs in changes):
        return False
    starts, rising = ~series.continues, columns[-1][series.rows]
    length, growth = len(starts) / starts.sum(), rising[np.roll(starts, -1)].sum() / max(rising[starts].sum(), 1e-300)
    is_long = (changes[-1] > 0).sum() >= _MANY_RISES and length > 5
    if growth < 1.2 and not is_long:
        return False
    # With no time, the rows may just be sorted by size. With no base, a slow rise may just be a trend.
    is_steady = (is_long and (sizes is not None or growth >= 1.5)) or (length >= 3 and growth >= 0.6 * length)
    is_named = names.is_running_total(stated.response)
    is_sure = is_named or (time is not None and is_steady and not _is_rough(export, series, totals, sizes))
    is_likely = is_sure or (time is not None and (is_steady or (length >= 4 and growth >= 1.5)))
    if is_likely:
        doubts.assume(f"The rows were taken as running totals. If they are not, set {option('cumulative', False)}.")
    elif time is not None:
        doubts.assume(
            f"The rows only rise, but were added up. If they are running totals, set {option('cumulative', True)}."
        )
    if not is_sure:
        running = Answer("they are running totals", {"cumulative": True})
        own = Answer("they are each row's own", {"cumulative": False})
        question = "Are the figures running totals, or each row's own?"
        doubts.ask(
            "ambiguous_running_totals", question, *((running, own) if is_likely else (own, running)), on_a_par=True
        )
    return is_likely


def _is_rough(export: Export, series: Series, totals: Array, sizes: Array | None) -> bool:
    """Whether the gap between two arms' rates moves from row to row as if each row were new people.

    Between running totals it moves far less. So this tells them from traffic that grows day by day.
    """
    from scipy.special import chdtrc

    if sizes is None or (totals > sizes).any() or (totals > np.floor(totals)).any():
        return False
    frame = pd.DataFrame({"arm": export.arm, "y": totals, "n": sizes}).iloc[series.rows].assign(instant=series.instant)
    sums = frame[frame["arm"] < 2].groupby(["instant", "arm"]).sum().unstack().dropna()
    if len(sums) < 3 or sums["y"].shape[1] < 2:
        return False
    rates = sums["y"] / sums["n"]
    gaps, variances = rates[1] - rates[0], (rates * (1 - rates) / sums["n"]).sum(axis=1)
    as_new_people, as_running = (gaps.diff() ** 2 / (variances.shift() + sign * variances).abs() for sign in (1, -1))
    return bool(as_new_people.mean() > 0.5 and chdtrc(len(sums) - 1, as_running.sum()) < 0.01)
