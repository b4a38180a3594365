"""The linear predictor of any rows under any draws, with offsets, exposure and group effects."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import Design

UNKNOWN = -1
"""The group of a row whose group is new, or not given."""


class Points(NamedTuple):
    """Rows as the linear predictor sees them."""

    x: Array
    offset: Array
    """The log of the exposure, and the formula's offsets."""
    group: np.ndarray
    """Each row's position among the fit's sorted groups, or `UNKNOWN`."""

    @classmethod
    def of(cls, design: Design) -> Points:
        """The fitted rows."""
        if design.groups is None:
            return cls.ungrouped(design.x, design.offset)
        return cls(design.x, design.offset, np.unique(design.groups, return_inverse=True)[1])

    @classmethod
    def ungrouped(cls, x: Array, offset: Array) -> Points:
        """Rows that name no group."""
        return cls(x, offset, np.full(len(x), UNKNOWN))

    def take(self, rows: slice | np.ndarray) -> Points:
        """These rows alone."""
        return Points(self.x[rows], self.offset[rows], self.group[rows])


def linear_predictor(points: Points, beta: Array, effects: Array | None = None) -> Array:
    """With the leading axes of `beta` and of the groups' `effects`, then the rows. An unknown group adds nothing."""
    # Each row's draws end up side by side in memory, which is how they are summed and sorted.
    eta = np.moveaxis(np.tensordot(points.x, beta, (1, -1)), 0, -1)
    eta += points.offset
    if effects is not None:
        eta += np.where(points.group == UNKNOWN, 0.0, effects[..., points.group])
    return eta
