"""The log-likelihood of many rows under the draws, from each row's Taylor series in its linear predictor.

Over the draws, most rows' predictors hardly move, and their log-likelihoods are as good as quadratic. The quadratics
sum to one in the coefficients, and give each row's leave-one-out density in closed form. The third derivative bounds
what is left out, row by row. The rows where that is too much are computed in full.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from priorzoo.analysis.expansions.predictor_moments import PredictorMoments, cached_blocks
from priorzoo.arrays import Array
from priorzoo.models.predictor import Points, linear_predictor
from priorzoo.reuse import reused

type Index = slice | np.ndarray
_STEP = 0.01
_DIFFERENCES = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1], [-6, 12, 0, -12, 6]]) / 12
"""From the values at -2 to 2 steps to the value and three derivatives."""
_MOST_REACH = 0.15
"""How far a row's predictor may typically move, for the third order to be the largest that is left out."""
_ROW_TOLERANCE = 1e-4
"""Of a row's leave-one-out density, in nats. A row with so large a bound has a Monte Carlo error of some 5e-4."""
_TOTAL_TOLERANCE = 0.05
"""The root mean square error of the total over the draws, in nats. The total's own sd is at least 0.7. The error is
mostly odd in the draws, so it moves a log marginal likelihood by about its square.
"""
_PROBE_ROWS, _SAMPLED_ROWS, _PROBE_DRAWS, _FEWEST_ADDED = 16, 1_000, 200, 128


class Terms(NamedTuple):
    """The rows of a log-likelihood."""

    points: Points
    copies: Array
    log_density: Callable[[Array, Index], Array]
    """That of some rows, given their linear predictors along the last axis."""


class TaylorSeries:
    """Each row's log-likelihood and its first three derivatives, at some coefficients."""

    def __init__(self, terms: Terms, centre: Array) -> None:
        self.terms, self.centre = terms, centre
        self.eta = linear_predictor(terms.points, centre)
        self.derivatives = np.empty((4, len(self.eta)))
        steps, differences = _STEP * np.arange(-2, 3)[:, None], _DIFFERENCES / _STEP ** np.arange(4)[:, None]
        with np.errstate(all="ignore"):
            for rows in cached_blocks(len(self.eta), len(steps)):
                self.derivatives[:, rows] = differences @ terms.log_density(self.eta[rows] + steps, rows)

    @cached_property
    def _sums(self) -> tuple[float, Array, Array]:
        """The total, and its gradient and Hessian in the coefficients."""
        x, (value, slope, curvature) = self.terms.points.x, self.derivatives[:3] * self.terms.copies
        hessian = sum(x[rows].T @ (x[rows] * curvature[rows, None]) for rows in cached_blocks(*x.shape))
        return value.sum(), slope @ x, np.asarray(hessian)

    def quadratic_total(self, beta: Array) -> Array:
        """The sum of all the rows' quadratics, under each draw."""
        (value, gradient, hessian), change = self._sums, beta - self.centre
        return value + ((gradient + change @ hessian / 2) * change).sum(axis=1)

    def remainder(self, beta: Array, rows: np.ndarray, weights: Array) -> Array:
        """The weighted sum of what these rows' quadratics leave out, under each draw."""
        total, (value, slope, curvature) = np.zeros(len(beta)), self.derivatives[:3, rows]
        x, eta = self.terms.points.x[rows], self.eta[rows]
        for draws in cached_blocks(len(beta) if len(rows) else 0, len(rows) + 1):
            change = (beta[draws] - self.centre) @ x.T
            quadratic = value + change * (slope + change * (curvature / 2))
            total[draws] = (self.terms.log_density(eta + change, rows) - quadratic) @ weights
        return total


class ExpandedLikelihood:
    """A log-likelihood over some draws of the coefficients, a row a draw."""

    def __init__(self, terms: Terms, beta: Array) -> None:
        self._terms, self._beta, moments = terms, beta, PredictorMoments(beta)
        mean, self._sd = moments.mean_and_sd(terms.points.x)
        mean += terms.points.offset
        # Under most priors, the posteriors of many rows are so alike that one series serves them all.
        self._series = reused("Taylor series", (terms,), lambda: TaylorSeries(terms, moments.centre))
        if np.mean(np.abs(mean - self._series.eta) > self._sd / 2) > 0.01:
            self._series = TaylorSeries(terms, moments.centre)
        self._shift = mean - self._series.eta
        self._reach = np.abs(self._shift) + self._sd

    def leave_one_out(self) -> tuple[Array, Array, np.ndarray]:
        """Each row's log predictive density when it is left out and when kept, and whether those can be relied on.

        They are -log E[exp(-l)] and log E[exp(l)], for a quadratic l in a normal predictor.
        """
        left_out, kept, bounds = np.empty((3, len(self._sd)))
        with np.errstate(all="ignore"):
            for rows in cached_blocks(len(bounds), 16):
                value, slope, curvature, third = self._series.derivatives[:, rows]
                shift, reach, variance = self._shift[rows], self._reach[rows], self._sd[rows] ** 2
                value, slope = value + shift * (slope + shift * curvature / 2), slope + shift * curvature
                linear, bend = slope**2 * variance, curvature * variance
                left_out[rows] = value - (linear / (1 + bend) - np.log1p(bend)) / 2
                kept[rows] = value + (linear / (1 - bend) - np.log1p(-bend)) / 2
                # The terms that a skewness and a kurtosis of 1 would add.
                cubic = np.abs(slope) * (slope**2 + 3 * np.abs(curvature)) + np.abs(third)
                bounds[rows] = np.where(reach <= _MOST_REACH, cubic * reach * reach**2 / 6 + bend**2 / 8, np.inf)
        return left_out, kept, bounds * self._understatement(left_out, bounds) <= _ROW_TOLERANCE

    def _understatement(self, left_out: Array, bounds: Array) -> float:
        """How many times their bounds the errors of some rows are, or 1. Draws far from normal can make it more."""
        rows = np.flatnonzero(bounds <= _ROW_TOLERANCE)
        if len(rows) <= _PROBE_ROWS:
            return np.inf
        worst = np.argpartition(bounds[rows], -_PROBE_ROWS)[-_PROBE_ROWS:]
        rows = rows[np.r_[worst, 0 : len(rows) : len(rows) // _PROBE_ROWS]]
        logs = self._terms.log_density(linear_predictor(self._terms.points.take(rows), self._beta), rows)
        with np.errstate(over="ignore"):
            errors = np.log(np.exp(left_out[rows] - logs).mean(axis=0))
        return max(float((np.abs(errors) / (bounds[rows] + _ROW_TOLERANCE / 1_000)).max()), 1.0)

    @cached_property
    def full_rows(self) -> np.ndarray:
        """The rows that `total` computes in full. They grow until a sample of the others shows too little left out."""
        is_full = ~(self._reach <= _MOST_REACH)
        copies, probes = self._terms.copies, self._beta[:: len(self._beta) // _PROBE_DRAWS + 1]
        sizes = np.where(is_full, 0.0, copies * np.abs(self._series.derivatives[3]) * self._reach * self._reach**2)
        added = _FEWEST_ADDED
        while sizes.any():
            sample, weights = _sample_by_size(sizes, _SAMPLED_ROWS)
            if np.mean(self._series.remainder(probes, sample, copies[sample] * weights) ** 2) <= _TOTAL_TOLERANCE**2:
                break
            largest = np.argpartition(sizes, -min(added, len(sizes)))[-added:]
            is_full[largest], sizes[largest] = True, 0.0
            added *= 2
        return np.flatnonzero(is_full)

    def total(self, beta: Array) -> Array:
        """The log-likelihood of all the rows, at each of some coefficients that are like the draws."""
        rows = self.full_rows
        with np.errstate(all="ignore"):
            return self._series.quadratic_total(beta) + self._series.remainder(beta, rows, self._terms.copies[rows])


def _sample_by_size(sizes: Array, count: int) -> tuple[np.ndarray, Array]:
    """A sample of the rows with probabilities in proportion to their sizes, and how many rows each stands for."""
    ends = np.cumsum(sizes)
    # One point in each of equal strata, at random, since the rows' order may have a period.
    points = (np.arange(count) + np.random.default_rng(0).uniform(size=count)) * ends[-1] / count
    rows = np.searchsorted(ends, points)
    return rows, ends[-1] / count / sizes[rows]
