"""The linear predictor of any rows under any draws, with offsets, exposure and group effects."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import UNKNOWN_LEVEL, Design
from priorzoo.formulas.new_data.encoding import NewRows


class Points(NamedTuple):
    """Rows as the linear predictor sees them."""

    x: Array
    offset: Array
    """The log of the exposure, and the formula's offsets."""
    levels: np.ndarray
    """For each row and group term, the position of its effect among those of all the terms, or `UNKNOWN_LEVEL`."""
    slopes: Array
    """What each of those effects multiplies."""

    @classmethod
    def of(cls, design: Design) -> Points:
        """The fitted rows."""
        if not design.groups:
            return cls.ungrouped(design.x, design.offset)
        codes = np.column_stack([term.codes for term in design.groups])
        slopes = np.column_stack([term.loadings for term in design.groups])
        return cls(design.x, design.offset, codes + design.effect_starts[:-1], slopes)

    @classmethod
    def of_new(cls, design: Design, rows: NewRows) -> Points:
        """Rows that were encoded for this design."""
        levels = np.where(rows.codes == UNKNOWN_LEVEL, UNKNOWN_LEVEL, rows.codes + design.effect_starts[:-1])
        return cls(rows.x, rows.offset, levels, rows.slopes)

    @classmethod
    def ungrouped(cls, x: Array, offset: Array) -> Points:
        """Rows of a model without groups."""
        return cls(x, offset, np.empty((len(x), 0), int), np.empty((len(x), 0)))

    def take(self, rows: slice | np.ndarray) -> Points:
        """A subset of the rows."""
        return Points(*(field[rows] for field in self))

    @property
    def known_slopes(self) -> Array:
        """`slopes`, with zero for each level that is unknown."""
        return np.where(self.levels == UNKNOWN_LEVEL, 0.0, self.slopes)


class ZeroPart(NamedTuple):
    """Which of a design's columns and group terms belong to the zeros' own formula."""

    columns: np.ndarray
    groups: np.ndarray

    @classmethod
    def of(cls, design: Design) -> ZeroPart | None:
        """None for a design of one part."""
        if not design.zero_terms:
            return None
        groups = np.array([bool(term.prefix) for term in design.groups], dtype=bool)
        return cls(np.arange(len(design.terms)) >= design.zero_columns.start, groups)

    def for_counts(self, points: Points) -> Points:
        """The rows as the count part sees them: the zero part's coefficients and effects multiply nothing."""
        return points._replace(x=points.x * ~self.columns, slopes=points.slopes * ~self.groups)

    def for_zeros(self, points: Points) -> Points:
        """The rows as the zero part sees them. Exposure and offsets belong to the counts."""
        return Points(points.x * self.columns, np.zeros(len(points.x)), points.levels, points.slopes * self.groups)


def linear_predictor(points: Points, beta: Array, effects: Array | None = None) -> Array:
    """With the leading axes of `beta` and of the groups' `effects`, then the rows. An unknown level adds nothing."""
    # Each row's draws end up side by side in memory, which is how they are summed and sorted.
    eta = points.x @ beta if beta.ndim == 1 else np.moveaxis(np.tensordot(points.x, beta, (1, -1)), 0, -1)
    eta += points.offset
    if effects is not None:
        for levels, slopes in zip(points.levels.T, points.known_slopes.T, strict=True):
            eta += effects[..., levels] * slopes
    return eta
