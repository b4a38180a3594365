"""The map between the coefficients that a prior applies to, theta, and those in the user's units, beta.

The standard scaling is that of Gelman et al. (2008). Two standard deviations put a continuous predictor on the scale of
a balanced binary one.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, plain
from priorzoo.compiled.linalg import copy
from priorzoo.formulas.design import Design

SCALINGS = ("standard", "none")


@dataclass(frozen=True, eq=False)
class Scaling:
    """Predictors become (x - centre) / divisor, so that beta = matrix @ theta + shift.

    For a stack of samples, `centre` and `divisor` have a row for each, and `matrix` and `to_beta` follow them.
    """

    name: str
    centre: Array
    divisor: Array
    origin: float = 0.0
    """The linear predictor where every theta is zero."""
    response_unit: float = 1.0
    """What a continuous response is measured in. `divisor` has been divided by it."""

    @classmethod
    def none(cls, *shape: int) -> Self:
        """The identity. The last axis is the term."""
        return cls("none", np.zeros(shape), np.ones(shape))

    @classmethod
    def standard(
        cls, design: Design, *, by_trials: bool = True, continuous: bool = False, bounds: np.ndarray | None = None
    ) -> Self:
        """Centre each column, and divide by its range if two-valued, else by two standard deviations.

        `by_trials` counts an aggregated row once a trial, as if it were written out. A `continuous`
        response, less its offset, is itself centred and measured in two standard deviations. `bounds` divides the
        rows into samples, whose predictors are scaled apart.
        """
        x, counts = plain(design.x), plain(design.contacts if by_trials else design.copies)
        mean, divisor = _means_and_divisors(x, counts) if bounds is None else _of_each_sample(x, counts, bounds)
        centre = mean if design.has_intercept else np.zeros(mean.shape)
        centre[..., 0] = 0.0
        if not continuous:
            return cls("standard", centre, divisor)
        origin = np.average(design.y - design.offset, weights=design.frequency) if design.has_intercept else 0.0
        unit = 2 * response_sd(design)
        return cls("standard", centre, divisor / unit, origin, unit)

    def uncentred(self) -> Self:
        """The same divisors, with the intercept left where every predictor is zero."""
        return replace(self, name="uncentred", centre=np.zeros(len(self.centre)), origin=0.0)

    @cached_property
    def matrix(self) -> Array:
        """The derivative of beta by theta."""
        matrix = np.eye(self.divisor.shape[-1]) / self.divisor[..., None]
        matrix[..., 0, :] -= self.centre / self.divisor
        return matrix

    @cached_property
    def shift(self) -> Array:
        """The value of beta where theta is zero."""
        shift = np.zeros(len(self.centre))
        shift[0] = self.origin
        return shift

    def columns(self, x: Array) -> Array:
        """The predictors that theta multiplies."""
        return (x - self.centre) / self.divisor

    def to_beta(self, theta: Array) -> Array:
        """Coefficients in the user's units, along the last axis."""
        beta = theta / self.divisor
        if self.origin or np.count_nonzero(self.centre):
            beta[..., 0] += self.origin - np.einsum("...j,...j", beta, self.centre)
        return beta

    def to_theta(self, beta: Array) -> Array:
        """Coefficients on the prior's scale, along the last axis."""
        centred = np.array(beta, dtype=float, order="C")
        centred[..., 0] += centred @ self.centre - self.origin
        return centred * self.divisor


@entry
def _means_and_divisors(x: Array, counts: Array) -> tuple[Array, Array]:
    """Each column's mean and divisor, over the rows that count. A constant column is its own mean, exactly."""
    n, p = x.shape
    mean, squares, has_third_value = np.zeros(p), np.zeros(p), np.zeros(p, np.bool_)
    low, high, total = np.full(p, math.inf), np.full(p, -math.inf), 0.0
    for i in range(n):
        if counts[i]:
            total += counts[i]
            for j in range(p):
                mean[j] += counts[i] * x[i, j]
                low[j], high[j] = min(low[j], x[i, j]), max(high[j], x[i, j])
    for j in range(p):
        mean[j] = mean[j] / total if high[j] > low[j] else low[j]
    for i in range(n):
        if counts[i]:
            for j in range(p):
                squares[j] += counts[i] * (x[i, j] - mean[j]) ** 2
                has_third_value[j] |= low[j] < x[i, j] < high[j]
    divisor = np.ones(p)
    for j in range(p):
        if has_third_value[j]:
            divisor[j] = 2 * math.sqrt(squares[j] / max(total - 1, 1.0))
        elif high[j] > low[j]:
            divisor[j] = high[j] - low[j]
    return mean, divisor


@entry
def _of_each_sample(x: Array, counts: Array, bounds: np.ndarray) -> tuple[Array, Array]:
    means, divisors = np.zeros((len(bounds) - 1, x.shape[1])), np.zeros((len(bounds) - 1, x.shape[1]))
    for k in range(len(means)):
        mean, divisor = _means_and_divisors(x[bounds[k] : bounds[k + 1]], counts[bounds[k] : bounds[k + 1]])
        copy(mean, means[k])
        copy(divisor, divisors[k])
    return means, divisors


def divisor_of(column: Array, design: Design) -> float:
    """What the standard scaling would divide this column of the design's rows by."""
    return float(_means_and_divisors(plain(column[:, None]), plain(design.contacts))[1][0])


def response_sd(design: Design) -> float:
    """The standard deviation of the response less its offset, or 1 where it has none."""
    values, copies = design.y - design.offset, design.copies
    if np.ptp(values) == 0:
        return 1.0
    return math.sqrt(copies @ (values - np.average(values, weights=copies)) ** 2 / (copies.sum() - 1))
