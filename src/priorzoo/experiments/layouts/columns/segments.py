"""The columns that divide customers into segments."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from priorzoo.data import Table
from priorzoo.data.cleaning import DateOrDurationError
from priorzoo.data.levels import Factor
from priorzoo.errors import InputError
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.number_formats import format_number

_FEW_VALUES, MOST_LEVELS = 6, 200


def is_spelt_as_labels(table: Table, name: str) -> bool:
    """Whether taking a column of segments as numbers would merge two of them, or rename one such as 2.10."""
    count = table.count_distinct(name)
    if count > MOST_LEVELS or not table.own_spellings(name):
        return False
    return table.labels(name).nunique() <= _FEW_VALUES or table.merged_as_numbers(name) is not None


@dataclass(frozen=True)
class Segmenter:
    """A column's own levels, or the quarters of a number with many values."""

    name: str
    edges: tuple[float, ...] = ()

    @classmethod
    def of(cls, table: Table, name: str) -> "Segmenter":
        """Choose between the column's own levels and its quartile bands."""
        try:
            values = table.cleaned(name, as_labels=names.is_code(name) or is_spelt_as_labels(table, name))[0]
        except DateOrDurationError:
            values = table.cleaned(name, as_labels=True)[0]
        if isinstance(values, Factor):
            if len(values.levels) > MOST_LEVELS:
                raise InputError(
                    f"Column '{name}' has {len(values.levels):,} values, and segments are limited to {MOST_LEVELS}."
                    " Choose a coarser column."
                )
            return cls(name)
        present = values[~np.isnan(values)]
        if len(np.unique(present)) <= _FEW_VALUES:
            return cls(name)
        quartiles = np.quantile(present, [0.25, 0.5, 0.75], method="inverted_cdf")
        rounded = {float(f"{edge:.3g}") for edge in quartiles}
        # Years and the like would be rounded together.
        can_round = len(rounded) == len(set(quartiles)) and np.ptp(present) > abs(quartiles[1]) / 10
        edges = rounded if can_round else quartiles
        inner = sorted({float(edge) for edge in edges if present.min() <= edge < present.max()})
        return cls(name, tuple(inner or [float(present[present < present.max()].max())]))

    @property
    def column(self) -> str:
        """Its name in the model's formula."""
        return f"{self.name} (band)" if self.edges else self.name

    def added_to(self, table: Table) -> Table:
        """The table, with the bands as a column if there are any."""
        if not self.edges:
            return table
        values, bounds = table.cleaned(self.name)[0], [format_number(edge, 10) for edge in self.edges]
        if isinstance(values, Factor):
            raise InputError(f"Column '{self.name}' must hold numbers, as it did in the test.")
        between = [f"over {low}, up to {high}" for low, high in pairwise(bounds)]
        labels = [f"up to {bounds[0]}", *between, f"over {bounds[-1]}"]
        codes = np.where(np.isnan(values), -1, np.searchsorted(self.edges, values))
        return table.with_values(self.column, pd.Categorical.from_codes(codes, pd.Index(labels)))

    def label(self, level: str) -> str:
        """A segment's name, which carries its column's."""
        return f"{self.name} {level}" if self.edges else f"{self.name} = {level}"
