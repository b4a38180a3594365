"""The lift over time: in each period, and so far."""

from dataclasses import replace

import numpy as np
import pandas as pd

from priorzoo.errors import InputError
from priorzoo.experiments.deciding import at_look
from priorzoo.experiments.estimation.delta_method import binomial_estimate, ratio_of_means
from priorzoo.experiments.estimation.units import Units, renumbered
from priorzoo.experiments.layouts.columns.periods import Periods
from priorzoo.experiments.layouts.rows.observations import Observations
from priorzoo.experiments.regressions.study import Study
from priorzoo.experiments.sequential.confidence_sequences import ConfidenceSequences
from priorzoo.messages import option

_MOST_PERIODS = 120


def timed_rows(study: Study) -> Observations | None:
    """The rows that have a period, with those numbered from 0. None if there is no order of time."""
    rows = study.observations.increments or study.observations
    periods = rows.periods
    if periods is None or not study.roles.arms or not (periods.ordered or study.roles.unit == study.roles.time):
        return None
    if periods.codes.min() < 0:
        rows = rows.take(np.flatnonzero(periods.codes >= 0))
    assert rows.periods is not None
    used, codes = renumbered(rows.periods.codes)
    labels = tuple(periods.labels[code] for code in used)
    return replace(rows, periods=periods._replace(codes=codes, labels=labels)) if len(used) > 1 else None


def periods_to_grow(study: Study, factor: float) -> tuple[float, str] | None:
    """Return how many more periods it takes for the data to grow by this factor, and what one is called.

    The first period does not count towards the pace, since a running total may begin with many days' worth.
    """
    rows = timed_rows(study)
    if rows is None or rows.periods is None:
        return None
    sizes = np.bincount(rows.periods.codes, rows.size * rows.copies)
    pace = sizes[1:].sum() / _span(rows.periods)
    return ((factor - 1) * sizes.sum() / pace, rows.periods.noun) if pace > 0 else None


def _span(periods: Periods) -> float:
    """The periods from the first to the last. Days may have been skipped, or reported twice."""
    ends = pd.Series([periods.labels[0], periods.labels[-1]])
    days = pd.to_numeric(ends, errors="coerce").diff().iloc[1]
    if np.isnan(days):
        days = pd.to_datetime(ends, format="%Y-%m-%d", errors="coerce").diff().dt.days.iloc[1]
    return float(days) if periods.noun == "day" and days > 0 else len(periods.labels) - 1


def over_time(study: Study, sequences: ConfidenceSequences | None) -> pd.DataFrame:
    """A row for each period and offer. Past 120 periods, neighbours are taken together under the last one's label."""
    rows, roles = timed_rows(study), study.roles
    if rows is None or rows.periods is None:
        raise InputError(f"This experiment has no periods. Name a column of dates with {option('time')}.")
    labels, width = rows.periods.labels, -(-len(rows.periods.labels) // _MOST_PERIODS)
    order = np.argsort(rows.periods.codes, kind="stable")
    starts = np.searchsorted(rows.periods.codes[order], np.arange(width, len(labels), width))
    so_far, table = _Accumulator(rows), {}
    for step, members in enumerate(np.split(order, starts), 1):
        own = replace(rows, columns={}, strata={}).take(members)
        units = so_far.with_rows(members)
        in_period, until_then = _lifts(study, own.units()), _lifts(study, units)
        if sequences is not None:
            then = at_look(sequences, _with_units(study, units))
            until_then[:, 1:] = [then.lift_bounds(offer) for offer in then.arms[1:]]
        for offer, figures in zip(roles.arms[1:], np.hstack([in_period, until_then]), strict=True):
            table[labels[min(step * width, len(labels)) - 1], offer] = figures
    columns = [f"{name}{bound}" for name in ("lift", "so_far") for bound in ("", "_lower", "_upper")]
    index = pd.MultiIndex.from_tuples(table, names=["period", "treatment"])
    return pd.DataFrame(np.array(list(table.values())), index, columns)


class _Accumulator:
    """The units of the rows so far, without adding all of those up again."""

    def __init__(self, rows: Observations) -> None:
        unit = np.arange(len(rows)) if rows.unit is None else rows.unit.astype(np.int64)
        self._rows, (self._cells, self._cell) = rows, renumbered(unit * rows.arms + rows.arm)
        self._total, self._size, self._copies = np.zeros((3, len(self._cells)))

    def with_rows(self, members: np.ndarray) -> Units:
        """Add these rows, and return the units of all the rows so far."""
        rows, cell = self._rows, self._cell[members]
        times = 1 if rows.unit is None else rows.copies[members]
        np.add.at(self._total, cell, rows.total[members] * times)
        np.add.at(self._size, cell, rows.size[members] * times)
        self._copies[cell] = rows.copies[members] / times
        seen = np.flatnonzero(self._copies)
        unit, arm = np.divmod(self._cells[seen], rows.arms)
        own = None if rows.unit is None else unit
        return Units(rows.arms, arm, self._total[seen], self._size[seen], self._copies[seen], own).aggregated()


def _with_units(study: Study, units: Units) -> Study:
    """The study with a row for each of these units, and no covariates. Independent trials need only their totals."""
    rows = study.observations
    if rows.trials_are_units:
        units = Units(units.arms, np.arange(units.arms), units.totals, units.sizes, np.ones(units.arms))
    records = units.arms, units.arm, units.total, units.size, units.copies, np.arange(len(units.arm))
    return replace(study, observations=Observations(*records, unit=units.unit, trials_are_units=rows.trials_are_units))


def _lifts(study: Study, units: Units) -> np.ndarray:
    """Return each offer's lift and its bounds. One total an arm has bounds only if it is of trials."""
    found, lifts = ratio_of_means(units), units.ratios[1:] - units.ratios[0]
    are_trials = study.roles.scale.is_rate and ((units.totals >= 0) & (units.totals <= units.sizes)).all()
    if study.observations.trials_are_units or (found is None and study.roles.trials):
        found = binomial_estimate(units) if are_trials else None
    half_width = np.nan if found is None else found.half_widths(study.run.level)
    return np.where(np.isfinite(lifts), np.array([lifts, lifts - half_width, lifts + half_width]), np.nan).T
