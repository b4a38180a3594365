"""Blank responses. One is a no where those who did nothing are left empty, and unknown where a day is yet to come."""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import counted
from priorzoo.experiments.alerts import Answer
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses import AMOUNTS, BINARY, TOTALS, Response
from priorzoo.experiments.layouts.stated import DROP, ZERO, Doubts, Stated, arms_differ
from priorzoo.formulas.remedies import named_as_amount
from priorzoo.messages import option

_MANY = 0.05
_FEW_EXPECTED = 3
"""A row that expects more events than this has none under 5% of the time."""


def are_zeros(
    export: Export, stated: Stated, response: Response, totals: Array, sizes: Array | None, doubts: Doubts
) -> bool:
    """Whether the blanks among these totals stand for 0."""
    blank, name = np.isnan(totals), stated.response
    if stated.blanks is not None or not blank.any() or blank.all():
        return stated.blanks == ZERO
    never_zero, is_common = bool(np.nanmin(totals) > 0), blank.mean() >= _MANY
    if sizes is None:
        is_purchase = response.kind == AMOUNTS and named_as_amount(name) and is_common
        as_zeros = never_zero and (response.kind == BINARY or (is_purchase and not _is_by_period(export, blank)))
    else:
        expected = np.nansum(totals) / max(np.nansum(sizes[~blank]), 1e-300) * np.nan_to_num(sizes[blank])
        as_zeros = never_zero and response.kind == TOTALS and float(np.median(expected)) < _FEW_EXPECTED
    if as_zeros:
        doubts.assume(
            f"'{name}' is blank on {counted(int(blank.sum()), 'row')}, and never 0 or no, so blanks were taken as that."
            f" If they are unknown, set {option('blanks', DROP)}."
        )
    elif is_common and sizes is None:
        if never_zero:
            doubts.assume(f"'{name}' is often blank, and never 0. If a blank means 0, set {option('blanks', ZERO)}.")
        unknown, zero = Answer("it is unknown", {"blanks": DROP}), Answer("it is 0 or no", {"blanks": ZERO})
        on_a_par = arms_differ(export, blank.astype(float))
        doubts.ask("ambiguous_blanks", f"What does a blank '{name}' mean?", unknown, zero, on_a_par=on_a_par)
    return bool(as_zeros)


def _is_by_period(export: Export, blank: np.ndarray) -> bool:
    """Whether each arm's blanks are its last rows, and fewer than half of them, as days yet to be reported are."""
    in_arms = (blank[export.arm == arm] for arm in range(export.arm_count))
    return bool(blank.mean() < 0.5 and not any((np.diff(own.astype(int)) < 0).any() for own in in_arms))
