"""The randomisation units, each with its total and size. Nothing that takes these knows the table's layout."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from priorzoo.arrays import Array


@dataclass(frozen=True, eq=False)
class Units:
    """A record for each unit and arm. A unit that several arms share, as a day is, has one in each."""

    arms: int
    arm: np.ndarray
    total: Array
    """The response's total: the numerator of the metric."""
    size: Array
    """The denominator of the metric: rows, trials or exposure."""
    copies: Array
    """How many equal units each record stands for."""
    unit: np.ndarray | None = None
    """Each record's unit, numbered from 0. None where no unit has two records."""
    covariates: Any = None
    """A sparse matrix, with a row a record."""
    size_is_randomised: bool = False
    """Whether the sizes count things that were randomised, as visitors are and orders are not."""

    def aggregated(self) -> "Units":
        """Add up the records that share a unit and an arm, and average their covariates.

        Call this on records that are still a table's rows. With no `unit`, each is already a unit of its own.
        """
        if self.unit is None:
            return self
        arms, copies, covariates = self.arms, self.copies, self.covariates
        cells, record = renumbered(self.unit.astype(np.int64) * arms + self.arm)
        totals, sizes = (np.bincount(record, values * copies, len(cells)) for values in (self.total, self.size))
        if covariates is not None:
            from scipy import sparse

            weights = self.randomised * copies
            sums = np.bincount(record, weights)
            shares = weights / np.where(sums > 0, sums, 1)[record]
            covariates = sparse.csr_array((shares, (record, np.arange(len(record))))) @ covariates
        distinct, own = renumbered(cells // arms)
        shared = own if len(distinct) < len(cells) else None
        ones = np.ones(len(cells))
        return Units(arms, cells % arms, totals, sizes, ones, shared, covariates, self.size_is_randomised)

    @property
    def randomised(self) -> Array:
        """How many randomised things each record holds. Randomisation balances covariates under these weights only."""
        return self.size if self.size_is_randomised else np.ones(len(self.size))

    def by_arm(self, values: Array | float) -> Array:
        """The sum of these over each arm's units."""
        return np.bincount(self.arm, values * self.copies, self.arms)

    @cached_property
    def counts(self) -> Array:
        """The units in each arm."""
        return self.by_arm(1.0)

    @cached_property
    def totals(self) -> Array:
        """The response's total in each arm."""
        return self.by_arm(self.total)

    @cached_property
    def sizes(self) -> Array:
        """The denominator's total in each arm."""
        return self.by_arm(self.size)

    @cached_property
    def ratios(self) -> Array:
        """Each arm's total over its size: the observed ratio of means."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.totals / self.sizes

    @cached_property
    def residuals(self) -> Array:
        """Each record's total, less what its size would give at its arm's ratio."""
        return self.total - self.ratios[self.arm] * self.size

    @property
    def distinct(self) -> int:
        """The units, with one that is in several arms counted once."""
        return round(self.counts.sum()) if self.unit is None else int(self.unit.max()) + 1

    @cached_property
    def paired(self) -> bool:
        """Whether most units are in more than one arm."""
        return self.unit is not None and bool((np.bincount(self.unit) > 1).mean() > 0.5)

    def crossproducts(self, values: Array) -> Array:
        """For each pair of arms, the sum over units of the product of their records' values."""
        if self.unit is None:
            return np.diag(self.by_arm(values**2))
        from scipy import sparse

        wide = sparse.csr_array((values, (self.unit, self.arm)), shape=(self.distinct, self.arms))
        return (wide.T @ wide).toarray()


def renumbered(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what `np.unique(codes, return_inverse=True)` does, without sorting where the codes are dense."""
    if not len(codes) or codes.max() > 8 * len(codes):
        return np.unique(codes, return_inverse=True)
    used = np.bincount(codes) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[codes]
