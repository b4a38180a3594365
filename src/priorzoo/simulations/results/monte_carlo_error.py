"""Running means over replicates, and their ratios, with Monte Carlo errors (Morris, White and Crowther 2019).

Scenarios are fixed strata, so only variation within them is Monte Carlo error.
"""

import numpy as np

from priorzoo.arrays import Array


class Ratios:
    """Sums of `above` and `below`, kept apart by scenario. A replicate on which either is NaN does not count."""

    def __init__(self) -> None:
        self.strata: dict[int, Array] = {}

    def add(self, scenario: int, above: Array, below: Array | None = None) -> None:
        """The first axis is the replicate. With no `below`, the ratio is a plain mean."""
        present = ~np.isnan(above) if below is None else ~(np.isnan(above) | np.isnan(below))
        above, count = np.where(present, above, 0.0), present.sum(axis=0)
        total, squares = above.sum(axis=0), np.einsum("r...,r...->...", above, above)
        if below is None:
            sums = [count, total, count, squares, total, count]
        else:
            below = np.where(present, below, 0.0)
            sums = [count, total, below.sum(axis=0), squares, (above * below).sum(axis=0), (below**2).sum(axis=0)]
        self.strata[scenario] = self.strata.get(scenario, 0) + np.array(sums)

    def result(self) -> tuple[Array, Array, Array]:
        """The ratio of the means, its error by the delta method, and the mean of `below`."""
        count, above, below, squares, products, below_squares = np.moveaxis(np.array(list(self.strata.values())), 1, 0)
        ratio = above.sum(axis=0) / below.sum(axis=0)
        total = above - ratio * below
        scatter = squares - 2 * ratio * products + ratio**2 * below_squares - total**2 / count
        # A stratum of one replicate has no variance of its own: its distance from the mean stands in.
        within = np.where(count > 1, scatter * count / (count - 1), total**2)
        error = np.sqrt(np.maximum(within.sum(axis=0), 0)) / below.sum(axis=0)
        return ratio, np.where(count.sum(axis=0) > 1, error, np.nan), below.sum(axis=0) / count.sum(axis=0)


class Cells:
    """The mean error of each estimator and term, in each scenario."""

    def __init__(self) -> None:
        self._sums: dict[int, Array] = {}

    def add(self, scenario: int, errors: Array) -> None:
        """The first axis is the replicate."""
        present = ~np.isnan(errors)
        sums = np.array([present.sum(axis=0), np.where(present, errors, 0.0).sum(axis=0)])
        self._sums[scenario] = self._sums.get(scenario, 0) + sums

    def of(self, scenario: int) -> tuple[Array, Array]:
        """The means, and n / (n - 1) for their counts."""
        count, total = self._sums[scenario]
        return total / count, np.where(count > 1, count / (count - 1), np.nan)
