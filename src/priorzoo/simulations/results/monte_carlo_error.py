"""Means over replicates, and their ratios, with Monte Carlo standard errors (Morris, White and Crowther 2019).

Scenarios are fixed strata, so only variation within them is Monte Carlo error. For R = sum(a) / sum(b), with n_s
replicates in scenario s, the delta method gives

    MCSE(R) = sqrt(sum_s n_s var_s(a - R b)) / sum(b).
"""

import numpy as np

from priorzoo.arrays import Array


class RatioOfMeans:
    """Running sums of a ratio, by scenario. A replicate on which either part is NaN does not count."""

    def __init__(self) -> None:
        self.strata: dict[int, Array] = {}

    def add(self, scenario: int, a: Array, b: Array | None = None) -> None:
        """The first axis is the replicate. The ratio is of `a` to `b`, or with no `b` it is a plain mean."""
        present = ~np.isnan(a) if b is None else ~(np.isnan(a) | np.isnan(b))
        a, count = np.where(present, a, 0.0), present.sum(axis=0)
        total, squares = a.sum(axis=0), np.einsum("r...,r...->...", a, a)
        if b is None:
            sums = [count, total, count, squares, total, count]
        else:
            b = np.where(present, b, 0.0)
            sums = [count, total, b.sum(axis=0), squares, (a * b).sum(axis=0), (b**2).sum(axis=0)]
        self.strata[scenario] = self.strata.get(scenario, 0) + np.array(sums)

    def result(self) -> tuple[Array, Array, Array]:
        """The ratio of the means, its error by the delta method, and the mean of the denominator."""
        count, a, b, squares, products, b_squares = np.moveaxis(np.array(list(self.strata.values())), 1, 0)
        ratio = a.sum(axis=0) / b.sum(axis=0)
        total = a - ratio * b
        sum_of_squares = squares - 2 * ratio * products + ratio**2 * b_squares - total**2 / count
        # A stratum of one replicate has no variance of its own: its distance from the mean stands in.
        within = np.where(count > 1, sum_of_squares * count / (count - 1), total**2)
        error = np.sqrt(np.maximum(within.sum(axis=0), 0)) / b.sum(axis=0)
        return ratio, np.where(count.sum(axis=0) > 1, error, np.nan), b.sum(axis=0) / count.sum(axis=0)


class BiasByScenario:
    """The mean error of each estimator and term, in each scenario."""

    def __init__(self) -> None:
        self._sums: dict[int, Array] = {}

    def add(self, scenario: int, errors: Array) -> None:
        """The first axis is the replicate."""
        present = ~np.isnan(errors)
        sums = np.array([present.sum(axis=0), np.where(present, errors, 0.0).sum(axis=0)])
        self._sums[scenario] = self._sums.get(scenario, 0) + sums

    def bias_and_bessel(self, scenario: int) -> tuple[Array, Array]:
        """The mean errors, and Bessel's correction n / (n - 1) for their counts."""
        count, total = self._sums[scenario]
        return total / count, np.where(count > 1, count / (count - 1), np.nan)
