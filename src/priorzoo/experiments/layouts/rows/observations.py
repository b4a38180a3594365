"""The rows that count, as plain arrays. From here on, nothing knows how the export was laid out."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.data.levels import Factor, Values, factor_from_numbers
from priorzoo.experiments.estimation.units import Units, renumbered
from priorzoo.experiments.layouts.columns.periods import Periods


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows that are analysed. Each array has a value for each row."""

    arms: int
    arm: np.ndarray
    total: Array
    size: Array
    """What the total is out of: 1, or its trials or exposure."""
    copies: Array
    position: np.ndarray
    """Each row's position in the table."""
    index: pd.Index | None = None
    """The table's own labels of all its rows, if it has any."""
    unit: np.ndarray | None = None
    """Each row's randomisation unit. None where each row is its own."""
    trials_are_units: bool = False
    """Whether the units are the rows' single trials or events, so that a binomial or a Poisson is exact."""
    size_is_randomised: bool = False
    """Whether the sizes count things that were randomised, as visitors are."""
    periods: Periods | None = None
    columns: dict[str, Values] = field(default_factory=dict)
    """The covariates, the segments and the formula's columns."""
    strata: dict[str, np.ndarray] = field(default_factory=dict)
    """Other columns, such as the date, within whose values the arms could be compared."""
    orders: Array | None = None
    """Those behind each row's total of amounts, where the table has them."""
    increments: "Observations | None" = None
    """What each period added, where the rows are the last of running totals."""

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def is_signed(self) -> bool:
        """Whether any total is below 0."""
        return bool(self.total.min() < 0)

    def take(self, rows: np.ndarray) -> "Observations":
        """These rows alone."""
        arrays = ("arm", "total", "size", "copies", "position", "unit", "orders")
        taken = {name: getattr(self, name)[rows] for name in arrays if getattr(self, name) is not None}
        return replace(
            self,
            **taken,
            periods=self.periods and self.periods._replace(codes=self.periods.codes[rows]),
            columns={name: values[rows] for name, values in self.columns.items()},
            strata={name: codes[rows] for name, codes in self.strata.items()},
        )

    def units(self, covariates: Any = None) -> Units:
        """Aggregate the rows to randomisation units. `covariates` is a matrix of `indicators_and_numbers`."""
        rows = self.arm, self.total, self.size, self.copies, self.unit
        return Units(self.arms, *rows, covariates, self.size_is_randomised).aggregated()

    @cached_property
    def first_row(self) -> np.ndarray:
        """For each row, the earliest one of its unit and arm."""
        if self.unit is None:
            return np.arange(len(self))
        cell = renumbered(self.unit.astype(np.int64) * self.arms + self.arm)[1]
        period = 0 if self.periods is None else self.periods.codes.astype(np.int64) + 1
        earliest = np.full(cell.max() + 1, np.iinfo(np.int64).max)
        np.minimum.at(earliest, cell, period * len(self) + np.arange(len(self)))
        return (earliest % len(self))[cell]

    def first_of_each_unit(self) -> np.ndarray:
        """Return the position of the earliest row of each unit and arm."""
        return np.flatnonzero(self.first_row == np.arange(len(self)))


def indicators_and_numbers(values: Values, *, as_levels: bool) -> Any:
    """A covariate as a sparse matrix: a column for each level, or one of standardised numbers."""
    from scipy import sparse

    if isinstance(values, Factor) or as_levels:
        codes = (values if isinstance(values, Factor) else factor_from_numbers(values)).codes
        return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    return sparse.csr_array(((values - values.mean()) / (values.std() or 1.0))[:, None])


def per_unit(observations: Observations, *, any_yes: bool) -> Observations:
    """A row for each unit in each arm: its total, or whether it ever said yes. The rest is as on its first row."""
    assert observations.unit is not None
    first, units = observations.first_of_each_unit(), observations.units()
    cells = observations.unit[first].astype(np.int64) * observations.arms + observations.arm[first]
    has_base = bool((observations.size != 1).any())
    return replace(
        observations.take(first[np.argsort(cells)]),
        total=(units.total > 0).astype(float) if any_yes else units.total,
        size=units.size if has_base else units.copies,
        copies=units.copies,
        orders=None,
    )
