"""Tables with a column for each arm, and numbers that were typed, as a table with a row for each."""

import re
from collections.abc import Mapping
from itertools import dropwhile, takewhile
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.treatments.arms import MOST_TREATMENTS
from priorzoo.data import Table, read_table
from priorzoo.data.levels import Factor, to_pandas
from priorzoo.data.raw_column import cell_text
from priorzoo.errors import InputError
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.rows.repeated_rows import TOO_LARGE_FOR_CHANCE
from priorzoo.formulas.terms.identifiers import name_words
from priorzoo.messages import option

_CLEAR_EXCESS = 10
"""A shared control repeats over this many times as often as the other arm's figures do by chance."""


class Source(NamedTuple):
    """A table in which the arms are rows, and those of its columns whose roles are known."""

    table: Table
    response: str
    treatment: str | None
    base: str | None = None


def from_counts(arms: Mapping[Any, Any], response: str | None) -> Source:
    """Build a long table from each arm's successes and trials."""
    for arm, pair in arms.items():
        is_pair = isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2
        if not (is_pair and all(isinstance(one, Real) and float(one).is_integer() for one in pair)):
            raise InputError(
                f"With no table, {option('arms')} takes two whole numbers for each arm: those who responded, and all"
                f" who got it. {arm} has {pair!r}."
            )
        if not 0 <= pair[0] <= pair[1] > 0:
            raise InputError(f"{arm} has {pair[0]:,.0f} out of {pair[1]:,.0f}. Put those who responded first.")
    response = response or "conversion"
    treatment, base = _unused("arm", [response]), _unused("contacts", [response])
    successes, trials = np.array(list(arms.values()), dtype=float).reshape(-1, 2).T
    table = read_table({treatment: _labels(arms, 1), response: successes, base: trials})
    return Source(table, response, treatment, base)


def from_columns(table: Table, arms: Mapping[Any, Any], response: str | None) -> Source:
    """Build a long table from each arm's column, or from its pair of response and denominator."""
    given = [[one] if isinstance(one, str) else one for one in arms.values()]
    for arm, columns in zip(arms, given, strict=True):
        is_names = isinstance(columns, tuple | list) and all(isinstance(name, str) for name in columns)
        if not is_names or len(columns) not in (1, 2) or len(columns) != len(given[0]):
            raise InputError(
                f"With a table, {option('arms')} names each arm's column, or for all arms two: the response and what"
                f" it is out of. {arm} has {columns!r}."
            )
    measures = [[table.resolve(name) for name in columns] for columns in zip(*given, strict=True)]
    if len({name for columns in measures for name in columns}) < len(measures) * len(arms):
        raise InputError(f"{option('arms')} names a column twice. Give each arm its own.")
    shared = _shared_words(measures[0])
    marks = [_first_difference(name, shared) for name in measures[0]]
    stubs = _stubs(table, marks) if shared else {}
    stubs = {stub: own for stub, own in stubs.items() if not any(set(own) & set(columns) for columns in measures)}
    others = [*table.columns, *stubs]
    response = _unused(response or shared or "response", others)
    base = _unused(_shared_words(measures[1]) or "contacts", [*others, response]) if measures[1:] else None
    stubs |= dict(zip(filter(None, (response, base)), measures, strict=True))
    return _stack(table, list(map(str, arms)), marks, stubs, response, base)


def from_column_names(table: Table, response: str) -> Source | None:
    """Build a long table from columns such as control_orders and new_orders, where the response is orders."""
    stub = name_words(response)
    columns = [name for name in table.columns if stub and _has_words(name, stub)]
    marks = [_without(name, stub) for name in columns]
    if len(set(marks)) < max(len(marks), 2) or not all(marks):
        return None
    stubs, arms = _stubs(table, marks), [_as_spelt(mark, name) for mark, name in zip(marks, columns, strict=True)]
    return _stack(table, arms, marks, {response: stubs.pop(stub)} | stubs, response, None) if stub in stubs else None


def _stubs(table: Table, marks: list[str]) -> dict[str, list[str]]:
    """For each thing that every arm has a column of, those columns. An arm's carry its mark."""
    by_arm = [{_without(name, mark): name for name in table.columns if _has_words(name, mark)} for mark in marks]
    common = [stub for stub in by_arm[0] if stub and stub not in table and all(stub in own for own in by_arm)]
    return {stub: [own[stub] for own in by_arm] for stub in common}


def _stack(
    table: Table, arms: list[str], marks: list[str], stubs: dict[str, list[str]], response: str, base: str | None
) -> Source:
    """Stack the arms' columns under their stubs, and repeat the columns that belong to no arm."""
    export, used = Export(table, None, ()), {name for columns in stubs.values() for name in columns}
    # What is left of one arm's own columns says nothing of another's rows.
    neutral = [name for name in export.others(used) if not any(_has_words(name, mark) for mark in marks)]
    columns = {name: _repeated(export, name, len(arms)) for name in neutral}
    for stub, own in stubs.items():
        parts = [export.cleaned(name)[0] for name in own]
        series = [pd.Series(to_pandas(part), dtype=object if isinstance(part, Factor) else float) for part in parts]
        columns[stub] = pd.concat(series, ignore_index=True)
    treatment = _unused("arm", list(columns))
    frame = pd.DataFrame(columns | {treatment: _labels(arms, len(table))})
    # Columns of different lengths end in blanks, which are no rows.
    is_filled = frame[list(stubs)].notna().any(axis=1)
    frame = frame[is_filled[::-1].groupby(frame[treatment][::-1], observed=True).cummax()[::-1]]
    frame, notes = _with_an_arm_for_each_variant(frame, treatment, neutral)
    long = read_table(frame.reset_index(drop=True))
    long.notes = (*table.notes, *notes)
    return Source(long, response, treatment, base)


def _with_an_arm_for_each_variant(
    frame: pd.DataFrame, treatment: str, neutral: list[str]
) -> tuple[pd.DataFrame, list[Alert]]:
    """Where a column names each row's variant, and one arm's figures repeat beside each, count that control once."""
    variants = [name for name in neutral if names.names_variants(name) and 1 < frame[name].nunique() < MOST_TREATMENTS]
    if len(variants) != 1 or frame[treatment].nunique() != 2:
        return frame, []
    rest, arm = frame.drop(columns=variants[0]), frame[treatment].astype(str)
    is_repeat = rest.duplicated() & ~frame.duplicated()
    repeats = is_repeat.groupby(arm).sum().sort_values()
    if repeats.iloc[1] <= _CLEAR_EXCESS * repeats.iloc[0] or not _has_large_figures(
        rest.drop(columns=neutral, errors="ignore")
    ):
        return frame, []
    offer, control = repeats.index
    variant = frame[variants[0]].map(cell_text)
    labelled = rest.assign(**{treatment: arm.where(arm == control, offer + " " + variant)})[~is_repeat]
    text = f"Each '{variants[0]}' was taken as an arm, and the figures of {control} that repeat beside them count once."
    return labelled, [Alert("assumed", text)]


def _has_large_figures(frame: pd.DataFrame) -> bool:
    """Whether the rows are totals, which are seldom equal by chance."""
    return bool((frame.select_dtypes("number").median() >= TOO_LARGE_FOR_CHANCE).any())


def _repeated(export: Export, name: str, times: int) -> pd.Series:
    values = export.numbers(name)
    return pd.concat([export.table.written(name) if values is None else pd.Series(values)] * times, ignore_index=True)


def _labels(arms: Any, rows: int) -> pd.Categorical:
    labels = list(map(str, arms))
    if len(set(labels)) < max(len(labels), 2):
        raise InputError(f"{option('arms')} takes two arms or more, each with a name of its own.")
    return pd.Categorical(np.repeat(labels, rows), labels)


def _shared_words(columns: list[str]) -> str:
    first, *others = (name_words(name).split() for name in columns)
    return " ".join(word for word in first if all(word in own for own in others))


def _has_words(name: str, part: str) -> bool:
    return bool(part) and f" {part} " in f" {name_words(name)} "


def _first_difference(name: str, shared: str) -> str:
    """The first run of a name's words that the other arms' names lack."""
    common = shared.split()
    own = dropwhile(lambda word: word in common, name_words(name).split())
    return " ".join(takewhile(lambda word: word not in common, own))


def _as_spelt(mark: str, name: str) -> str:
    found = re.search(rf"(?i)(?<![^\W_]){'[\\W_]*'.join(map(re.escape, mark.split()))}(?![^\W_])", name)
    return found[0] if found else mark


def _without(name: str, part: str) -> str:
    return f" {name_words(name)} ".replace(f" {part} ", " ", 1).strip()


def _unused(name: str, taken: list[str]) -> str:
    while name.casefold() in map(str.casefold, taken):
        name += "_"
    return name
