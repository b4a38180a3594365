"""The map between the coefficients that a prior applies to and those in the user's units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from priorzoo.data.design import Array, Design

SCALINGS = ("standard", "none")


@dataclass(frozen=True, eq=False)
class Scaling:
    """Predictors become (x - centre) / divisor, so that beta = matrix @ theta + shift."""

    name: str
    centre: Array
    divisor: Array
    origin: float = 0.0
    """The linear predictor where every theta is zero."""
    response_unit: float = 1.0
    """What a continuous response is measured in. `divisor` has been divided by it."""

    @classmethod
    def none(cls, terms: int) -> Self:
        """The identity."""
        return cls("none", np.zeros(terms), np.ones(terms))

    @classmethod
    def standard(cls, design: Design, *, by_trials: bool = True, continuous: bool = False) -> Self:
        """Centre each column, and divide by its range if two-valued, else by two standard deviations.

        `by_trials` counts an aggregated row once a trial, as if it were written out. A `continuous`
        response is itself centred and measured in two standard deviations.
        """
        counts = design.size if by_trials else np.ones(len(design.y))
        x = design.x
        if not counts.all():
            x, counts = x[counts > 0], counts[counts > 0]
        total = counts.sum()
        mean = np.einsum("i,ij->j", counts, x) / total
        low, high = x.min(axis=0), x.max(axis=0)
        squares, two_valued = np.zeros_like(mean), np.ones(len(mean), dtype=bool)
        for start in range(0, len(x), 50_000):  # Blocks keep the temporaries small.
            block = x[start : start + 50_000]
            squares += np.einsum("i,ij->j", counts[start : start + 50_000], (block - mean) ** 2)
            two_valued &= ((block == low) | (block == high)).all(axis=0)
        divisor = np.where(two_valued, high - low, 2 * np.sqrt(squares / max(total - 1, 1)))
        divisor[high == low] = 1.0
        centre = np.where(high == low, low, mean) * design.has_intercept
        centre[0] = 0.0
        if not continuous:
            return cls("standard", centre, divisor)
        origin = design.y.mean() if design.has_intercept else 0.0
        unit = 2 * response_spread(design)
        return cls("standard", centre, divisor / unit, origin, unit)

    @cached_property
    def matrix(self) -> Array:
        """The derivative of beta by theta."""
        matrix = np.diag(1 / self.divisor)
        matrix[0] -= self.centre / self.divisor
        return matrix

    @cached_property
    def shift(self) -> Array:
        """beta where theta is zero."""
        shift = np.zeros(len(self.centre))
        shift[0] = self.origin
        return shift

    def columns(self, x: Array) -> Array:
        """The predictors that theta multiplies."""
        return (x - self.centre) / self.divisor

    def to_beta(self, theta: Array) -> Array:
        """Coefficients in the user's units, along the last axis."""
        beta = theta / self.divisor
        if self.origin or self.centre.any():
            beta[..., 0] += self.origin - np.einsum("...j,j", beta, self.centre)
        return beta

    def to_theta(self, beta: Array) -> Array:
        """Coefficients on the prior's scale, along the last axis."""
        centred = np.array(beta, dtype=float, order="C")
        centred[..., 0] += centred @ self.centre - self.origin
        return centred * self.divisor


def response_spread(design: Design) -> float:
    """The response's standard deviation, or 1 where it has none."""
    return float(design.y.std(ddof=1)) if np.ptp(design.y) > 0 else 1.0
