"""Rows of totals that count something twice, and rows that each count several equal ones."""

import re

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.data.levels import fold
from priorzoo.errors import counted
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.data_spec import DataSpec, ReadingLog
from priorzoo.experiments.layouts.export import Export
from priorzoo.formulas.terms.identifiers import name_words
from priorzoo.messages import option

_MOST_ROWS = 50_000
TOO_LARGE_FOR_CHANCE = 100
_SUBTOTAL = re.compile(r"\W*(?:all|(?:grand |sub-? ?)?totals?|overall|tous|gesamt)\b.*")
_COUNTS = {"n", "count", "counts", "freq", "frequency"}


def duplicate_rows(export: Export, spec: DataSpec, sizes: Array, log: ReadingLog) -> np.ndarray:
    """Subtotals such as 'All devices' beside their parts, and days or whole tables that were exported twice."""
    twice = np.zeros(len(sizes), bool)
    if len(sizes) > _MOST_ROWS:
        return twice
    for name in export.labels(spec.metric_columns):
        labels = export.table.labels(name)
        is_subtotal = labels.isin([level for level in labels.cat.categories if _SUBTOTAL.fullmatch(fold(level))])
        whole, parts = (np.nansum(sizes[rows & ~twice]) for rows in (is_subtotal.to_numpy(), ~is_subtotal.to_numpy()))
        if 0.8 * parts < whole <= 1.05 * parts:  # People on two devices are in the whole once.
            twice |= is_subtotal.to_numpy()
            text = f"Left out {counted(int(is_subtotal.sum()), 'row')} whose '{name}' sums up the others."
            log.notes.append(Alert("rows_left_out", text))
    if (is_copy := _copies(export, spec, sizes)).any():
        first = export.table.row_label(int(is_copy.argmax()))
        text = f"Left out {counted(int(is_copy.sum()), 'row')} that repeat an earlier one. The first is {first}."
        log.notes.append(Alert("rows_left_out", text))
    return twice | is_copy


def _copies(export: Export, spec: DataSpec, sizes: Array) -> np.ndarray:
    """Large rows that equal an earlier one. With no time to tell days apart, every row must come equally often."""
    has_time, is_copy = spec.time in export.table.columns, np.zeros(len(sizes), bool)
    if np.nanmedian(sizes) < TOO_LARGE_FOR_CHANCE or not (has_time or export.arms):
        return is_copy
    clock = export.periods(str(spec.time), with_clock=True).codes + 1 if has_time else None
    if clock is not None and len(np.unique(clock * (export.arm_count + 1) + export.arm)) == len(sizes):
        return is_copy
    codes = export.combined(export.others(()), clock) * (export.arm_count + 1) + export.arm
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    if has_time or np.ptp(counts) == 0:
        is_copy[:], is_copy[first] = True, False
    return is_copy & (sizes >= TOO_LARGE_FOR_CHANCE)


def infer_frequency(export: Export, spec: DataSpec, log: ReadingLog) -> str | None:
    """The column of counts, where the table has a row for each arm and each value of the response."""
    if any(spec.metric_columns[1:]) or spec.kind == "totals" or not export.arms or len(export.table) > _MOST_ROWS:
        return spec.frequency
    named = [
        name for name in export.others(spec.metric_columns) if name_words(name) in _COUNTS or names.counts_people(name)
    ]
    columns = [name for name in named if (values := export.numbers(name)) is not None and (values % 1 == 0).all()]
    if len(columns) != 1 or len(named) > 1:
        return None
    apart = [*export.labels(spec.metric_columns), *([spec.time] if spec.time in export.table.columns else [])]
    cells, answers = export.combined(apart, export.arm + 1), export.identifiers(spec.response) + 1
    is_each_once = export.combined([spec.response], cells).max() + 1 == len(cells)
    in_arms = np.bincount(np.unique(answers * (export.arm_count + 1) + export.arm + 1) // (export.arm_count + 1))[1:]
    has_several_answers = len(cells) >= 1.5 * len(np.unique(cells))
    if not (is_each_once and has_several_answers and (in_arms == export.arm_count).mean() >= 0.6):
        return None
    log.assume(
        f"Each row was taken to stand for '{columns[0]}' equal ones. If it is their total, set {option('trials')}."
    )
    return columns[0]
