"""Exact detection of separation (Albert and Anderson 1984), and of its counterpart for counts.

Each row asks that a direction d not lower its likelihood: x'd >= 0 for a success, x'd <= 0 for a failure or
a zero count, and both for a positive count. A row is separated when some such d makes it strict. By
Stiemke's lemma none is exactly when the signed rows sum to zero under strictly positive weights, which is a
non-negative least-squares problem whose residual is a separating direction.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from priorzoo.data.design import Array
from priorzoo.diagnostics.collinearity import aliased, subspaces
from priorzoo.models import likelihood
from priorzoo.models.likelihood import Rows

Kind = Literal["none", "quasi-complete", "complete"]
KINDS: tuple[Kind, ...] = ("none", "quasi-complete", "complete")
_PILOT_ROWS = 2_000


@dataclass(frozen=True, eq=False)
class Separation:
    """The separated rows of a likelihood."""

    xt: Array
    rises: np.ndarray
    """Rows whose likelihood needs x'd >= 0."""
    falls: np.ndarray

    @classmethod
    def of(cls, rows: Rows) -> "Separation":
        """The constraints of a likelihood's rows. A continuous response pins every row."""
        if rows.family <= likelihood.CLOGLOG:
            return cls(rows.xt, rows.y > 0, rows.w > rows.y)
        return cls(rows.xt, (rows.y > 0) | (rows.family >= likelihood.GAUSSIAN), rows.w != 0)

    @cached_property
    def separated(self) -> np.ndarray:
        """Which rows can be fitted perfectly."""
        return _separated(self.xt, self.rises, self.falls)

    @property
    def kind(self) -> Kind:
        """Complete when every row is separated, quasi-complete when some are."""
        if not self.separated.any():
            return "none"
        return "complete" if self.separated[self.rises | self.falls].all() else "quasi-complete"

    def culprits(self, has_intercept: bool) -> list[int]:
        """Columns that together, with the intercept, separate every separated row, and none to spare."""
        if self.kind == "none":
            return []
        rest = self.xt[:, (self.rises | self.falls) & ~self.separated]
        columns = [int(j) for j in np.flatnonzero(aliased(rest)) if j or not has_intercept]
        if len(columns) * self.xt.size < 5e7:
            for j in columns[::-1]:
                others = [0] * has_intercept + [k for k in columns if k != j]
                if others and _separated(self.xt[others], self.rises, self.falls)[self.separated].all():
                    columns.remove(j)
        return columns or [0]

    def solitary(self) -> np.ndarray:
        """Columns that separate by themselves. Under a Cauchy prior these have no posterior mean.

        See Ghosh, Li and Mitra (2018), theorem 1.
        """
        up, down = self.xt > 1e-12, self.xt < -1e-12
        can_rise = ~((down & self.rises) | (up & self.falls)).any(axis=1)
        can_fall = ~((up & self.rises) | (down & self.falls)).any(axis=1)
        return can_rise | can_fall


def _separated(xt: Array, rises: np.ndarray, falls: np.ndarray) -> np.ndarray:
    found = np.zeros(xt.shape[1], dtype=bool)
    if (rises == falls).all():
        return found
    if xt.shape[1] > 2 * _PILOT_ROWS:
        # Rows that overlap and span every direction settle the matter for all the others.
        some = np.zeros(xt.shape[1], dtype=bool)
        for side in (np.flatnonzero(rises), np.flatnonzero(falls)):
            some[side[:: len(side) // _PILOT_ROWS + 1]] = True
        if not aliased(xt[:, some]).any() and not _search(xt[:, some], rises[some], falls[some]).any():
            return found
    return _search(xt, rises, falls)


def _search(xt: Array, rises: np.ndarray, falls: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls

    found = np.zeros(xt.shape[1], dtype=bool)
    index = np.concatenate([np.flatnonzero(rises), np.flatnonzero(falls)])
    signed = subspaces(xt)[0].T @ xt[:, index]
    signed[:, rises.sum() :] *= -1
    lengths = np.sqrt(np.einsum("ji,ji->i", signed, signed))
    signed /= np.where(lengths > 1e-14, lengths, np.inf)
    while signed.size:  # Each pass removes a row or ends.
        weights = 1 + nnls(signed, -signed.sum(axis=1), maxiter=100 * len(signed) + 100)[0]
        margins = (signed @ weights) @ signed
        strict = margins > 100 * max(-margins.min(), 1e-15 * weights.sum())
        if not strict.any():
            break
        found[index[strict]] = True
        index, signed = index[~strict], signed[:, ~strict]
    return found
