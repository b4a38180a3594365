"""A treatment's arms, and the segments that a lift is split by."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.data import quote
from priorzoo.data.levels import find_level, has_at_most, label_value, number_label
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas import baseline, model_columns
from priorzoo.formulas.design import Design
from priorzoo.formulas.introspection import exposure_columns
from priorzoo.formulas.transforms.frequency_weights import inner_quantiles

MOST_TREATMENTS = 50
FEW_VALUES = 12
"""A number with no more values than this is taken one value at a time. It is a judgement, which admits months."""
_CONTROL_WORDS = ("control", "none", "no", "holdout", "aucun", "aucune", "témoin", "placebo")


def named_as_control(labels: list[str]) -> int | None:
    """The position of the first label that sounds like a control's."""
    first_words = (label.casefold().replace("-", " ").partition(" ")[0] for label in labels)
    return next((k for k, word in enumerate(first_words) if word in _CONTROL_WORDS), None)


@dataclass(frozen=True, eq=False)
class Split:
    """The fitted rows, divided by the values of one predictor."""

    column: pd.Series
    labels: list[str]
    codes: np.ndarray
    """Each row's position in `labels`."""

    @property
    def name(self) -> str:
        """The predictor's column."""
        return str(self.column.name)

    @property
    def numeric(self) -> bool:
        """Whether the formula takes the column as a number."""
        return not isinstance(self.column.dtype, pd.CategoricalDtype)

    def find(self, level: object) -> int:
        """The position of the label that the user means."""
        value = label_value(str(level)) if self.numeric else None
        position = find_level(level if value is None else value, self.labels)
        if position is None:
            raise unknown(f"level of '{self.name}':", level, self.labels)
        return position

    def value(self, position: int) -> object:
        """The column's value at a label."""
        return self.column.iloc[int(np.argmax(self.codes == position))]

    def with_first(self, position: int) -> Split:
        """Return the same split with this label moved to the front."""
        order = [position, *(k for k in range(len(self.labels)) if k != position)]
        return Split(self.column, [self.labels[k] for k in order], np.argsort(order)[self.codes])


def split_by_value(column: pd.Series) -> Split:
    """Split the rows by each level of a factor, or each value of a number."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Split(column, list(map(str, column.cat.categories)), column.cat.codes.to_numpy(np.int64))
    values, codes = np.unique(column, return_inverse=True)
    return Split(column, [number_label(value) for value in values], codes)


def arms_of(design: Design, treatment: str, control: object) -> Split:
    """The treatment's arms, the control first. Without a `control`, that is the baseline."""
    column = predictor_column(design, treatment, "treatment")
    if not 2 <= column.nunique() <= MOST_TREATMENTS:
        raise InputError(
            f"Column '{treatment}' has {column.nunique():,} values, and a treatment has 2 to {MOST_TREATMENTS}."
        )
    arms = split_by_value(column)
    if control is None:
        control = baseline(design, arms.name)
    return arms if control is None else arms.with_first(arms.find(control))


def array_by_arm(
    given: Mapping[Any, Any], arms: Sequence[str], missing: str, control: float = np.nan, find: Any = None
) -> Array:
    """Put the numbers that the user gave by arm in the order of `arms`, and refuse any arm that has none.

    `missing` is that error's message, with {} for the arms. The first arm defaults to `control`. `find` gives a key's
    position, in place of `find_level`.
    """
    values = np.full(len(arms), np.nan)
    values[:1] = control
    for level, value in given.items():
        position = find(level) if find else find_level(level, arms)
        if position is None:
            raise unknown("arm", level, arms)
        values[position] = value
    if np.isnan(values).any():
        raise InputError(missing.replace("{}", listing(np.array(arms)[np.isnan(values)])))
    return values


def segments_of(design: Design, by: str) -> Split:
    """A factor's levels, a number's few values, or else its quarters."""
    column = predictor_column(design, by, "segment")
    if isinstance(column.dtype, pd.CategoricalDtype) or has_at_most(column, FEW_VALUES):
        return split_by_value(column)
    edges = np.unique(np.r_[column.min(), inner_quantiles(column.to_numpy(), design.contacts, 3), column.max()])
    codes = np.unique(np.searchsorted(edges[1:-1], column), return_inverse=True)[1]
    if not codes.any():  # Most rows have the least value or the greatest, which is then set against the rest.
        commonest = column.mode().iloc[0]
        codes = (column > commonest if commonest < column.max() else column == commonest).to_numpy().astype(int)
    bounds = column.groupby(codes).agg(["min", "max"]).to_numpy()
    return Split(column, [f"{low:.10g} to {high:.10g}" for low, high in bounds], codes)


def predictor_column(design: Design, name: str, role: str) -> pd.Series:
    """The fitted column that the user means. Its `role` is for the error if there is none."""
    names = model_columns(design)
    position = find_level(name, names)
    if position is None and find_level(name, exposure_columns(design)) is not None:
        raise InputError(
            f"The {role} must be a predictor in the formula, and '{name}' is only an exposure or offset, whose effect"
            f" is assumed. To estimate that, add a term such as log({quote(name)})."
        )
    if position is None:
        raise InputError(f"The {role} must be a predictor in the formula. {unknown('predictor', name, names)}")
    assert design.frame is not None
    return design.frame[names[position]]


class LiftContext(NamedTuple):
    """What the checks of a lift take."""

    fitted: Fitted
    arms: Split
    segments: Split | None
    control_was_named: bool
    means: Array
    """Each arm's, over all segments."""
    draws: Array
    """Of those means, with axes (arm, draw)."""
