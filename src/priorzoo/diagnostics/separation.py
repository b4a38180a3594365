"""Exact detection of separation (Albert and Anderson 1984), and of its counterpart for counts.

Each row asks that a direction d not lower its likelihood: x'd >= 0 for a success, x'd <= 0 for a failure or
a zero count, and both for a positive count. A row is separated when some such d makes it strict. By
Stiemke's lemma none is exactly when the signed rows sum to zero under strictly positive weights, which is a
non-negative least-squares problem whose residual is a separating direction. That answer is checked, and a
linear program stands in where it fails. Most data are not separated, and a few Newton steps find such weights
for them first.

Of many rows, a pilot sample is judged first. No such d can move the pilot's rows that are not separated, nor so any row
in their span. Only the rows outside that span, such as those of rare levels, are then added to it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, entry, plain
from priorzoo.compiled.linalg import TILE, cholesky, design_product, dot, solve, weighted_gram
from priorzoo.compiled.vector import vexp
from priorzoo.diagnostics.collinearity import aliased_columns, rows_outside_span, whitening_and_null_space
from priorzoo.errors import InputError
from priorzoo.models.likelihood import TRAITS
from priorzoo.models.rows import Rows

Kind = Literal["none", "quasi-complete", "complete"]
KINDS: tuple[Kind, ...] = ("none", "quasi-complete", "complete")
_PILOT_ROWS, _MAX_NEWTON_STEPS = 2_000, 12
_ROWS_A_COLUMN = 100
"""With fewer, a pilot that proves nothing is too likely to be separated itself, and to spare no row."""
_MAX_PRUNED_COLUMNS = 40
"""To drop the columns that separation can do without takes a search for each."""


@dataclass(frozen=True, eq=False)
class Separation:
    """The separated rows of a likelihood."""

    xt: Array
    rises: np.ndarray
    """Rows whose likelihood needs x'd >= 0."""
    falls: np.ndarray
    """Rows whose likelihood needs x'd <= 0."""

    @classmethod
    def of(cls, rows: Rows) -> "Separation":
        """The constraints of a likelihood's rows. A continuous response pins every row."""
        traits = TRAITS[rows.likelihood]
        if traits["binary"]:
            return cls(rows.xt, rows.y > 0, rows.trials > rows.y)
        if traits["truncated"]:  # A zero says nothing of the coefficients, and 1 is the lowest count.
            is_pseudo = np.arange(len(rows.y)) >= rows.observed
            used = (rows.y > 0) | (is_pseudo & (rows.w != 0))
            return cls(rows.xt * used, rows.y > np.where(is_pseudo, 0, 1), used)
        rises = rows.y > 0 if traits["discrete"] else np.ones(len(rows.y), bool)
        return cls(rows.xt, rises, rows.w != 0)

    def reduced(self) -> "Separation":
        """The same rows, with no more columns than rows. Only its `separated` and `kind` mean what ours do."""
        return self if len(self.xt) <= self.xt.shape[1] else replace(self, xt=np.linalg.qr(self.xt, mode="r"))

    def _take(self, rows: np.ndarray) -> "Separation":
        return Separation(plain(self.xt[:, rows]), self.rises[rows], self.falls[rows])

    @cached_property
    def _deciding_rows(self) -> np.ndarray:
        """Rows that allow just the directions that all do, and among which is every separated one."""
        p, n = self.xt.shape
        if n <= 2 * _PILOT_ROWS:
            return np.ones(n, dtype=bool)
        in_pilot = np.zeros(n, dtype=bool)
        for side in (np.flatnonzero(self.rises), np.flatnonzero(self.falls)):
            in_pilot[side[:: len(side) // _PILOT_ROWS + 1]] = True
        pilot = self._take(in_pilot)
        if pilot.proved_identified:
            return in_pilot
        if n < _ROWS_A_COLUMN * p:
            return np.ones(n, dtype=bool)
        return in_pilot | rows_outside_span(self.xt, pilot.xt[:, ~pilot.separated])

    @property
    def _deciding(self) -> "Separation":
        """Those rows alone."""
        return self if self._deciding_rows.all() else self._take(self._deciding_rows)

    @cached_property
    def proved_identified(self) -> bool:
        """True when the rows are proved to be neither separated nor collinear. False proves nothing."""
        some = self._deciding
        return proves_overlap(plain(some.xt), some.rises, some.falls, np.zeros(len(some.xt)))

    @cached_property
    def collinear(self) -> np.ndarray:
        """Which columns take part in an exact linear dependence."""
        return np.zeros(len(self.xt), dtype=bool) if self.proved_identified else aliased_columns(self._deciding.xt)

    @cached_property
    def separated(self) -> np.ndarray:
        """Which rows can be fitted perfectly."""
        found = np.zeros(self.xt.shape[1], dtype=bool)
        if not ((self.rises == self.falls).all() or self.proved_identified):
            some = self._deciding
            found[self._deciding_rows] = _find_separated_rows(some.xt, some.rises, some.falls)
        return found

    @property
    def kind(self) -> Kind:
        """Complete when every row is separated, quasi-complete when some are."""
        if not self.separated.any():
            return "none"
        return "complete" if self.separated[self.rises | self.falls].all() else "quasi-complete"

    def separating_columns(self, has_intercept: bool) -> list[int]:
        """Columns that together, with the intercept, separate every separated row, and none to spare."""
        if self.kind == "none":
            return []
        rest = self.xt[:, (self.rises | self.falls) & ~self.separated & self._deciding_rows]
        intercept = [0] if has_intercept else []
        columns = [j for j in np.flatnonzero(aliased_columns(rest)).tolist() if j not in intercept]
        if len(columns) <= _MAX_PRUNED_COLUMNS and len(columns) * self.xt.size < 5e7:
            for j in columns[::-1]:
                others = [*intercept, *(k for k in columns if k != j)]
                if others and replace(self, xt=self.xt[others]).separated[self.separated].all():
                    columns.remove(j)
        return columns or [0]

    def solitary_separators(self) -> np.ndarray:
        """Columns along which, alone, the likelihood never falls: those that separate, and those of zeros."""
        if self.proved_identified:
            return np.zeros(len(self.xt), dtype=bool)
        up, down = self._normalised_columns > 0, self._normalised_columns < 0
        rises, falls = self.rises[self._deciding_rows], self.falls[self._deciding_rows]
        can_rise = ~((down & rises) | (up & falls)).any(axis=1)
        can_fall = ~((up & rises) | (down & falls)).any(axis=1)
        return can_rise | can_fall

    def in_wedge(self, among: np.ndarray) -> np.ndarray:
        """The columns, `among` these, of any pair whose plane holds a wedge of separating directions, not just a ray.

        A pair with a column of zeros is left to `solitary_separators`.
        """
        found = np.zeros(len(self.xt), dtype=bool)
        if not self.separated.any():
            return found
        # Within a wedge, every row that either column touches is strict.
        rises, falls, separated = (rows[self._deciding_rows] for rows in (self.rises, self.falls, self.separated))
        touches_others = self._normalised_columns[:, (rises | falls) & ~separated].any(axis=1)
        signed = self._normalised_columns[:, separated] * np.where(rises[separated], 1.0, -1.0)
        columns = np.flatnonzero(among & ~touches_others & signed.any(axis=1))
        for place, j in enumerate(columns[:-1]):
            later = columns[place + 1 :]
            partners = later[_has_wedge(signed[j], signed[later]) | _has_wedge(-signed[j], signed[later])]
            found[partners] = True
            found[j] |= len(partners) > 0
        return found

    @cached_property
    def _normalised_columns(self) -> Array:
        """Those of the deciding rows. They reach 1 at most, with zero for what centring has left of a zero."""
        xt = self._deciding.xt
        reach = np.abs(xt).max(axis=1, keepdims=True)
        scaled = xt / np.where(reach > 0, reach, 1.0)
        return np.where(np.abs(scaled) > 1e-12, scaled, 0.0)


def _has_wedge(column: Array, others: Array) -> np.ndarray:
    """For each of `others`, whether column + t other is nowhere negative for a whole interval of t."""
    crossing = -column / np.where(others == 0, 1.0, others)
    # As angles, the limits compare alike whether they are near zero, large or infinite.
    low = np.arctan(np.where(others > 0, crossing, -np.inf).max(axis=1))
    high = np.arctan(np.where(others < 0, crossing, np.inf).min(axis=1))
    return (high - low > 1e-9) & ~((others == 0) & (column < 0)).any(axis=1)


@entry
def proves_overlap(xt: Array, rises: np.ndarray, falls: np.ndarray, direction: Array) -> bool:
    """Whether positive weights are found under which the signed rows, a, sum to zero.

    Newton's step s on the sum of exp(-a'd) gives weights exp(-a'd) (1 - a's) that do so exactly, and they are
    positive once a's < 1 on every row. Under separation that never happens. The steps are added to `direction`.
    """
    p, n = xt.shape
    eta, change, slope, weight = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    step, lower = np.zeros(p), np.zeros((p, p))
    for _ in range(_MAX_NEWTON_STEPS):
        for i in range(n):
            up = vexp(-eta[i]) if rises[i] else 0.0
            down = vexp(eta[i]) if falls[i] else 0.0
            slope[i], weight[i] = up - down, up + down
        gram = np.zeros((p, p))
        weighted_gram(xt, weight, np.zeros(TILE), gram)
        if not cholesky(gram, lower):
            return False
        for j in range(p):
            if lower[j, j] ** 2 < 1e-7 * gram[j, j]:  # Rounding could then decide the answer.
                return False
            step[j] = dot(xt[j], slope)
        solve(lower, step)
        design_product(xt, ZERO, step, change)
        ahead = behind = 0.0
        for i in range(n):
            along = change[i] if rises[i] else 0.0
            against = -change[i] if falls[i] else 0.0
            ahead, behind = max(ahead, along, against), min(behind, along, against)
        if ahead < 0.5:
            return True
        damping = max(1.0, -behind / 2)  # No row's weight may leap.
        for i in range(n):
            eta[i] += change[i] / damping
        for j in range(p):
            direction[j] += step[j] / damping
    return False


def _find_separated_rows(xt: Array, rises: np.ndarray, falls: np.ndarray) -> np.ndarray:
    found = np.zeros(xt.shape[1], dtype=bool)
    index = np.concatenate([np.flatnonzero(rises), np.flatnonzero(falls)])
    signed = whitening_and_null_space(xt)[0].T @ xt[:, index]
    signed[:, rises.sum() :] *= -1
    lengths = np.sqrt(np.einsum("ji,ji->i", signed, signed))
    signed /= np.where(lengths > 1e-14, lengths, np.inf)
    while signed.size:  # Each pass removes a row or ends.
        strict = _strict_rows_by_nnls(signed)
        if strict is None:
            strict = _strict_rows_by_linprog(signed)
        if not strict.any():
            break
        found[index[strict]] = True
        index, signed = index[~strict], signed[:, ~strict]
    return found


def _strict_rows_by_nnls(signed: Array) -> np.ndarray | None:
    """The rows that one direction makes strict, or None where the solver's answer proves nothing.

    Tied rows can lead SciPy's nnls to stop short of the optimum, or to balance rounding errors with huge weights.
    """
    from scipy.optimize import nnls

    try:
        weights = 1 + nnls(signed, -signed.sum(axis=1), maxiter=100 * len(signed) + 100)[0]
    except RuntimeError:
        return None
    margins, rounding = (signed @ weights) @ signed, 1e-14 * weights.sum()
    if weights.mean() > 1e4 or margins.min() < -rounding:
        return None
    return margins > 100 * rounding


def _strict_rows_by_linprog(signed: Array) -> np.ndarray:
    """The rows that are strict under the bounded direction with the largest total margin. Slower, and sure."""
    from scipy.optimize import linprog

    best = linprog(-signed.sum(axis=1), A_ub=-signed.T, b_ub=np.zeros(signed.shape[1]), bounds=(-1, 1))
    if not best.success:
        raise InputError(f"The check for separation failed ({best.message}) Centre the predictors, or drop terms.")
    margins = best.x @ signed
    return margins > max(1e-7, -100 * margins.min())
