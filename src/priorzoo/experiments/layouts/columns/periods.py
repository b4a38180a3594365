"""A column of dates, or of numbered days or weeks, as periods in their order."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.data import Table
from priorzoo.data.levels import Factor, factor_from_numbers
from priorzoo.errors import InputError, ignoring
from priorzoo.experiments.layouts.columns import names
from priorzoo.formulas.terms.identifiers import is_identifier_name

_SAMPLE, _MOST_PERIODS = 200, 20_000
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_ISO = r"\d{4}-\d\d-\d\d"
_DATE = re.compile(
    rf"(?i)\s*(?:[a-z]+,? )?(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){{1,2}}"
    rf"|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})(?:[T ,].*)?\s*"
)
_YYYYMMDD = r"20\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\.0)?"
_WITH_NO_YEAR = rf"(?i)(?:[a-z]+,? )?(?:\d\d?[/.-]\d\d?\.?|\d\d?[- ]{_MONTH}|{_MONTH}[- ]\d\d?)"
_CLOCK = r",?[T ]+\d{1,2}:\d\d.*"
_EPOCH = 1e9
"""Seconds since 1970 passed this in 2001."""


class Periods(NamedTuple):
    """Each row's position among the labels, or -1 where it has none."""

    codes: np.ndarray
    labels: tuple[str, ...]
    noun: str
    ordered: bool = True
    """Whether the labels are known to be in the order of time."""


def holds_dates(table: Table, name: str) -> bool:
    """Whether most of a column's first filled cells are dates."""
    written = table.written(name)
    if isinstance(written.dtype, np.dtype) and written.dtype.kind in "fiu" and not (written.to_numpy() > 2e7).any():
        return False  # A number is a date only as 20250304.
    head = written.iloc[: 50 * _SAMPLE].dropna().iloc[:_SAMPLE].astype(str)
    head = head[head.str.strip() != ""]
    if len(head) and head.str.fullmatch(_YYYYMMDD).all():
        return not is_identifier_name(name)
    return sum(bool(_DATE.fullmatch(text)) for text in head) > len(head) / 2


def periods_of(table: Table, name: str, *, with_clock: bool = False) -> Periods:
    """Dates are taken by the day, unless `with_clock`. Any other column's values are the periods."""
    if holds_dates(table, name):
        return _date_periods(table.written(name), with_clock)
    noun = names.period_noun(name) or "period"
    try:
        values = table.cleaned(name)[0]
        if not isinstance(values, Factor) and table.merged_as_numbers(name):  # As the months 2024.1 and 2024.10 are.
            values = table.cleaned(name, as_labels=True)[0]
    except InputError:
        values = table.spellings(name)
    if isinstance(values, Factor):
        return _label_periods(values, noun)
    if np.nanmin(values, initial=np.inf) > _EPOCH and np.isfinite(values).any():
        unit = "ms" if np.nanmin(values) > 1_000 * _EPOCH else "s"
        return _date_periods(pd.Series(pd.to_datetime(values, unit=unit, errors="coerce")), with_clock)
    factor = factor_from_numbers(values)
    return Periods(factor.codes, factor.levels, noun)


def _date_periods(written: pd.Series, with_clock: bool) -> Periods:
    if written.dtype.kind == "M" and not isinstance(written.dtype, pd.ArrowDtype):
        local = written.dt.tz_localize(None)
        codes, times = pd.factorize(local if with_clock else local.dt.floor("D"))
    else:
        texts = written.astype("string[pyarrow]")
        if not with_clock:
            is_iso = texts.iloc[:_SAMPLE].str.match(_ISO).all() and texts.iloc[-_SAMPLE:].str.match(_ISO).all()
            texts = texts.str.slice(0, 10) if is_iso else texts.str.replace(_CLOCK, "", regex=True)
        codes, distinct = pd.factorize(texts)
        if len(distinct) > _MOST_PERIODS:
            return Periods(codes, tuple(distinct), "period", ordered=False)
        times = _parse_dates(pd.Index(distinct.astype(object)).str.strip())
    place, instants = pd.factorize(pd.DatetimeIndex(times), sort=True)
    by_day = (instants == instants.floor("D")).all()
    gap = (instants[1:] - instants[:-1]).min().days if len(instants) > 1 else 1
    noun = "period"
    if by_day:
        noun = next((name for name, days in (("month", 28), ("week", 7)) if gap >= days), "day")
    labels = instants.strftime("%Y-%m-%d" if by_day else "%Y-%m-%d %H:%M:%S")
    return Periods(np.append(place, -1)[codes], tuple(labels), noun)


def _parse_dates(texts: pd.Index) -> pd.DatetimeIndex:
    """Parse dates. Of the two ways to read 03/04/2025, take the one that puts the column's days closer together."""
    if texts.str.fullmatch(_YYYYMMDD).all():
        return pd.DatetimeIndex(pd.to_datetime(texts.str.slice(0, 8), format="%Y%m%d", errors="coerce"))
    if texts.str.fullmatch(_ISO).all():
        return pd.DatetimeIndex(pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce"))
    return min(_parse_both_ways(texts), key=lambda times: (times.isna().sum(), times.max() - times.min()))


def _parse_both_ways(texts: pd.Index) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Parse dates with the month first, and again with the day first unless the year is."""
    with ignoring():
        month_first, day_first = (
            pd.to_datetime(texts, format="mixed", dayfirst=day_first, errors="coerce", utc=True).tz_localize(None)
            for day_first in (False, True)
        )
    return month_first, month_first.where(np.asarray(texts.str.match(r"\d{4}")), day_first)


def _label_periods(factor: Factor, noun: str) -> Periods:
    """'Week 2' comes before 'Week 10', and 'Dec 30' before 'Jan 2'. Other labels come in the file's order."""
    labels, ordered = pd.Index(factor.levels, dtype=object), True
    if labels.str.fullmatch(_WITH_NO_YEAR).all() and (order := _order_within_a_year(labels)) is not None:
        levels = list(labels[order])
    elif labels.str.replace(r"\d+", "#", n=1, regex=True).nunique() == 1 or labels.str.match(r"\d{4}").all():
        levels = sorted(labels, key=lambda level: [int(digits) for digits in re.findall(r"\d+", level)])
    else:
        levels, ordered = [labels[code] for code in pd.unique(factor.codes) if code >= 0], False
    return Periods(factor.recoded(factor.levels, levels).codes, tuple(levels), noun, ordered)


def _order_within_a_year(labels: pd.Index) -> np.ndarray | None:
    """Order dates that have no year, taking the test to begin after the longest stretch with no row."""
    bare = labels.str.replace(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |\.$", "", regex=True)
    found = []
    for times in _parse_both_ways(bare.str.replace(r"[ .-]", "/", regex=True) + "/2024"):
        if not times.isna().any():
            order = np.argsort(days := times.day_of_year.to_numpy())
            gaps = np.diff(days[order], append=days.min() + 366)
            found.append((gaps.max(), np.roll(order, -1 - int(gaps.argmax()))))
    return max(found, key=lambda one: one[0])[1] if found else None
