"""Blank responses. One is a no where those who did nothing are left empty, and unknown where a day is yet to come."""

import numpy as np

from priorzoo.alerts import Answer
from priorzoo.arrays import Array
from priorzoo.errors import counted
from priorzoo.experiments.layouts.data_spec import DROP, ZERO, DataSpec, ReadingLog, arms_differ
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, BINARY, TOTALS, Response
from priorzoo.formulas.responses.family_hints import is_amount_name
from priorzoo.messages import option

_COMMON_SHARE = 0.05
"""From this share of the rows, blanks may be a convention and not an accident. It is a judgement."""
_FEW_EXPECTED = 3
"""A row that expects more events than this has none under 5% of the time."""
_MANY_EXPECTED, _FEWEST_REPORTS = 10, 4
"""A trailing 0 is taken as unreported only after rows that typically have this many events, and this many such rows. A
Poisson count with mean 10 is 0 once in 22,000 times. The second is a judgement.
"""


def resolve_blanks(
    export: Export, spec: DataSpec, response: Response, totals: Array, sizes: Array | None, log: ReadingLog
) -> Array:
    """The totals with 0 for each blank that stands for that, and NaN for each 0 that stands for a blank."""
    if spec.blanks == ZERO or (spec.blanks is None and _are_zeros(export, spec, response, totals, sizes, log)):
        return np.nan_to_num(totals)
    pending = _pending_zeros(export, spec, response, totals, sizes)
    if pending.any() and spec.blanks is None:
        last = f"'{spec.response}' is 0 on the last {counted(int(pending.sum()), 'row')}"
        log.assume(f"{last}, which were taken as yet to be reported. If they are real, set {option('blanks', ZERO)}.")
        unknown, zero = Answer("they are yet to come", {"blanks": DROP}), Answer("they are real", {"blanks": ZERO})
        log.ask("ambiguous_blanks", f"{last}. Are those zeros real?", unknown, zero, equally_likely=True)
    return np.where(pending, np.nan, totals)


def _are_zeros(
    export: Export, spec: DataSpec, response: Response, totals: Array, sizes: Array | None, log: ReadingLog
) -> bool:
    """Decide whether blank responses stand for 0, and log the assumption or the other reading."""
    blank, name = np.isnan(totals) if sizes is None else np.isnan(totals) & (sizes > 0), spec.response
    if not blank.any() or np.isnan(totals).all():
        return False
    never_zero, is_common = bool(np.nanmin(totals) > 0), bool(blank.mean() >= _COMMON_SHARE)
    if sizes is None:
        is_purchase = response.kind == AMOUNTS and is_amount_name(name) and is_common
        as_zeros = never_zero and (response.kind == BINARY or (is_purchase and not _is_by_period(export, blank)))
    else:
        expected = np.nansum(totals) / max(np.nansum(sizes[~np.isnan(totals)]), 1e-300) * sizes[blank]
        as_zeros = never_zero and response.kind == TOTALS and float(np.median(expected)) < _FEW_EXPECTED
    if as_zeros:
        log.assume(
            f"'{name}' is blank on {counted(int(blank.sum()), 'row')}, and never 0 or no, so blanks were taken as that."
            f" If they are unknown, set {option('blanks', DROP)}."
        )
    elif is_common and sizes is None:
        if never_zero:
            log.assume(f"'{name}' is often blank, and never 0. If a blank means 0, set {option('blanks', ZERO)}.")
        unknown, zero = Answer("it is unknown", {"blanks": DROP}), Answer("it is 0 or no", {"blanks": ZERO})
        equally_likely = arms_differ(export, blank.astype(float))
        log.ask("ambiguous_blanks", f"What does a blank '{name}' mean?", unknown, zero, equally_likely=equally_likely)
    return as_zeros


def _pending_zeros(
    export: Export, spec: DataSpec, response: Response, totals: Array, sizes: Array | None
) -> np.ndarray:
    """An arm's last periods, if they have their usual traffic and nothing at all, as no earlier row has."""
    pending = np.zeros(len(totals), bool)
    if sizes is None or spec.time is None or not export.periods(spec.time).ordered:
        return pending
    period = export.periods(spec.time).codes
    for arm in range(export.arm_count):
        own = (export.arm == arm) & ~np.isnan(totals + sizes)
        last = own & (period > period[own & (totals != 0)].max(initial=-1))
        earlier = own & ~last
        if last.any() and earlier.sum() >= _FEWEST_REPORTS and (totals[earlier] > 0).all():
            is_usual = np.median(sizes[last]) >= np.median(sizes[earlier]) / 2
            is_large = response.kind == AMOUNTS or np.median(totals[earlier]) >= _MANY_EXPECTED
            pending |= last & is_usual & is_large
    return pending


def _is_by_period(export: Export, blank: np.ndarray) -> bool:
    """Whether each arm's blanks are its last rows, and fewer than half of them, as days yet to be reported are."""
    in_arms = (blank[export.arm == arm] for arm in range(export.arm_count))
    return bool(blank.mean() < 0.5 and not any((np.diff(own.astype(int)) < 0).any() for own in in_arms))
