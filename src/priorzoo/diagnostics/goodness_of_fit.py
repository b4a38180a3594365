"""Whether data contradict a model beyond chance: row by row (overdispersion), or in the totals of some cells.

Both are score tests, taken at the maximum of the likelihood, so that a prior's pull is not blamed on the formula.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.diagnostics.collinearity import whitening_and_null_space
from priorzoo.formulas.design import ResponseKind

FALSE_ALARM_RATE = 0.003
"""The significance level of each test, which is a judgement.

Few of the tests can fire on any one design, so a fit and its lift stay under 2% in all.
"""
_MIN_DISPERSION = 1.2
"""A judgement of what matters: a smaller dispersion would widen the intervals by under 10%."""
_MAX_SCORING_STEPS = 20


class RowMoments(NamedTuple):
    """Each row's mean and variance, and the derivative of its mean by the linear predictor."""

    mean: Array
    variance: Array
    slope: Array


class PearsonStatistic(NamedTuple):
    """Pearson's chi-square statistic, a sum of squared Pearson residuals, and its degrees of freedom."""

    squares: float
    df: float

    def __sub__(self, other: PearsonStatistic) -> PearsonStatistic:
        return PearsonStatistic(max(self.squares - other.squares, 0.0), self.df - other.df)

    @property
    def ratio(self) -> float:
        """The estimate of the dispersion, which is about 1 where the model holds."""
        return self.squares / self.df


@dataclass(frozen=True, eq=False)
class Residuals:
    """A response against the model at the linear predictor `eta`."""

    kind: ResponseKind
    x: Array
    y: Array
    trials: Array
    copies: Array
    eta: Array
    moments_at: Callable[[Array], RowMoments]

    @cached_property
    def moments(self) -> RowMoments:
        """The model's moments, with no variance so small that rounding would pass for a misfit."""
        mean, variance, slope = self.moments_at(self.eta)
        return RowMoments(mean, np.maximum(variance, 1e-12 if self.discrete else 1e-300), slope)

    @property
    def discrete(self) -> bool:
        """Whether the response counts something."""
        return self.kind in ("binary", "count")

    @cached_property
    def _inverse_sd(self) -> Array:
        return np.sqrt(self.copies / self.moments.variance)

    @cached_property
    def pearson(self) -> Array:
        """Pearson's residuals, each standing for its row's copies."""
        return (self.y - self.moments.mean) * self._inverse_sd

    @cached_property
    def _root_information(self) -> Array:
        """The root of each row's information: how far a unit of the linear predictor moves its Pearson residual."""
        return self.moments.slope * self._inverse_sd

    @property
    def row_scores(self) -> Array:
        """The derivative of each row's quasi-likelihood by its linear predictor."""
        return self._root_information * self.pearson

    @property
    def row_information(self) -> Array:
        """The variance of each row's score."""
        return self._root_information**2

    @cached_property
    def whitening(self) -> Array:
        """The map from the columns of x, weighted by the root information, to orthonormal ones."""
        return whitening_and_null_space(self.x.T, self._root_information)[0]

    @cached_property
    def _score(self) -> Array:
        return self.row_scores @ self.x @ self.whitening

    @cached_property
    def _scoring_step(self) -> Array:
        """Fisher's scoring step, as a change in the linear predictor."""
        return self.x @ (self.whitening @ self._score)

    @cached_property
    def one_step_residuals(self) -> Array:
        """Pearson's residuals after one more scoring step."""
        return self.pearson - self._root_information * self._scoring_step

    def at_maximum(self) -> Residuals:
        """The residuals within a standard error of the likelihood's maximum, from where one step is exact enough."""
        current = self
        for _ in range(_MAX_SCORING_STEPS):
            if self.kind == "real" or not current._score @ current._score > 1:
                break
            step = current._scoring_step
            current = replace(current, eta=current.eta + step / max(np.abs(step).max(), 1.0))
        return current

    def change_from(self, eta: Array) -> Array:
        """The change in the coefficients from those behind `eta` to these, and then one scoring step on."""
        return self.whitening @ (self.row_information * (self.eta - eta) @ self.x @ self.whitening + self._score)

    @property
    def standard_errors(self) -> Array:
        """The standard errors of the coefficients, if no columns are collinear."""
        return np.sqrt((self.whitening**2).sum(axis=1))

    def design_effect(self, covariance: Array) -> float:
        """How many times wider, on average, the coefficients' `covariance` is than independent rows would make it."""
        weighted = self.x.T * self._root_information
        return float(np.trace(weighted @ weighted.T @ covariance)) / self.whitening.shape[1]

    @property
    def chi_square(self) -> PearsonStatistic:
        """Pearson's statistic of what the model's terms leave unexplained."""
        return PearsonStatistic(
            float(self.one_step_residuals @ self.one_step_residuals), self.copies.sum() - self.whitening.shape[1]
        )

    def is_overdispersed(self, chi_square: PearsonStatistic, significance: float = FALSE_ALARM_RATE) -> bool:
        """Whether binomial or Poisson rows vary more than their family allows, by enough to matter."""
        if chi_square.df < 1 or chi_square.ratio < _MIN_DISPERSION:
            return False
        # A squared residual's variance is far above a chi-square's 2 where events are rare.
        variances = 2 + 1 / np.maximum(self.moments.variance, 1e-3)
        if self.kind == "binary":
            variances -= 6 / self.trials
        variance = max(np.average(variances, weights=self.copies), 2.0) * chi_square.df
        if chi_square.squares < chi_square.df + 4 * np.sqrt(variance):
            return False
        from scipy.special import gammaincc

        return bool(
            gammaincc(chi_square.df**2 / variance, chi_square.squares * chi_square.df / variance) < significance
        )

    def explained_by(self, cells: np.ndarray) -> PearsonStatistic:
        """What a coefficient for each cell would explain beyond the terms. `cells` numbers them, with no gaps."""
        from scipy.sparse import csc_array

        norms = np.sqrt(np.maximum(np.bincount(cells, self.row_information), 1e-300))
        scores = np.bincount(cells, self._root_information * self.one_step_residuals) / norms
        overlap = csc_array((self.row_information, cells, np.arange(len(cells) + 1))) @ self.x
        directions, cosines, _ = np.linalg.svd(overlap @ self.whitening / norms[:, None], full_matrices=False)
        free = cosines**2 < 1 - 1e-7  # The terms span the other directions already.
        gains = (scores @ directions[:, free]) ** 2 * cosines[free] ** 2 / (1 - cosines[free] ** 2)
        return PearsonStatistic(float(scores @ scores + gains.sum()), len(norms) - int((~free).sum()))

    def cell_z_scores(self, cells: np.ndarray) -> Array:
        """The z-score of each cell's observed total against its fitted one, allowing for skew and unequal variance."""
        return self._pearson_z_scores(cells) * np.sqrt(self._non_normality_factors(cells))

    def _pearson_z_scores(self, cells: np.ndarray) -> Array:
        difference = np.bincount(cells, self.copies * (self.y - self.moments.mean))
        return difference / np.sqrt(np.maximum(np.bincount(cells, self.copies * self.moments.variance), 1e-300))

    def _non_normality_factors(self, cells: np.ndarray) -> Array:
        """What is left of each cell's squared z-score, once its total is not taken to be normal.

        For counts that is the deviance over Pearson's statistic. Otherwise it allows for the cell's own variance.
        """
        rows = np.maximum(np.bincount(cells, self.copies), 1e-300)
        if not self.discrete:
            each = (self.y - self.moments.mean) / np.sqrt(self.moments.variance)
            centred = each - (np.bincount(cells, self.copies * each) / rows)[cells]
            return 1 / np.maximum(np.bincount(cells, self.copies * centred**2) / np.maximum(rows - 1, 1), 1.0)
        from scipy.special import kl_div

        observed, fitted = (np.bincount(cells, self.copies * values) for values in (self.y, self.moments.mean))
        sides = [(observed, fitted)]
        if self.kind == "binary":
            trials = np.bincount(cells, self.copies * self.trials)
            sides.append((trials - observed, trials - fitted))
        sides = [(np.maximum(seen, 0), np.maximum(expected, 1e-12)) for seen, expected in sides]
        deviance = sum(2 * kl_div(seen, expected) for seen, expected in sides)
        pearson = sum((seen - expected) ** 2 / expected for seen, expected in sides)
        return np.clip(deviance / np.maximum(pearson, 1e-300), 0.0, 1.0)

    def lacks_fit_in(self, cells: np.ndarray, design_effect: float = 1.0) -> bool:
        """Whether the cells' totals differ from what any coefficients of these terms could give."""
        from scipy.special import chdtrc, fdtrc

        between = self.explained_by(cells)
        if between.df < 1:
            return False
        squared = self._pearson_z_scores(cells) ** 2
        discount = squared @ self._non_normality_factors(cells) / max(squared.sum(), 1e-300)
        statistic, within = between.squares * discount / design_effect, self.chi_square - between
        if self._dispersion_is_unknown(within):
            f_statistic = statistic / between.df / max(within.ratio, 1e-300)
            return bool(fdtrc(between.df, within.df, f_statistic) < FALSE_ALARM_RATE)
        return bool(chdtrc(between.df, statistic) < FALSE_ALARM_RATE)

    def _dispersion_is_unknown(self, within: PearsonStatistic) -> bool:
        """Whether cells must be judged against the rows' own dispersion, and not the family's."""
        if within.df < 1 or (self.kind == "binary" and self.trials.max() == 1):
            return False
        return not self.discrete or self.is_overdispersed(within, 0.05)

    def misses_totals_of(self, cells: np.ndarray, design_effect: float = 1.0) -> bool:
        """Whether the cells' totals differ from the fitted ones as they stand, as when a prior overrules the data."""
        from scipy.special import chdtrc

        z = self.cell_z_scores(cells)
        return bool(chdtrc(len(z), z @ z / design_effect) < FALSE_ALARM_RATE)

    def cluster_robust_p_value(self, columns: Array, clusters: np.ndarray) -> float:
        """The score test of adding these columns, with a sandwich variance, as in GEE (Liang and Zeger 1986).

        It holds whatever the rows' dispersion and their correlation within a cluster, and is conservative with few.
        """
        from scipy.special import chdtrc

        weighted = columns * self._root_information[:, None]
        basis = self.x @ self.whitening * self._root_information[:, None]
        added = weighted - basis @ (basis.T @ weighted)
        directions, lengths, _ = np.linalg.svd(added / np.linalg.norm(weighted), full_matrices=False)
        directions = directions[:, lengths > 1e-6]  # The terms span the others already.
        if not directions.shape[1]:
            return 1.0
        scores = np.array([np.bincount(clusters, one * self.one_step_residuals) for one in directions.T])
        total = scores.sum(axis=1)
        return float(chdtrc(len(total), total @ np.linalg.pinv(scores @ scores.T) @ total))
