"""A posterior's modes: the highest, and all that hold a fair share of it.

Where a heavy-tailed prior conflicts with the data, each coefficient can side with either, so k of them make up
to 2^k modes. The search moves one coefficient at a time to its other side, from the weightiest modes first.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import TRUE, entry
from priorzoo.inference.log_posterior import likelihood_derivatives, predict
from priorzoo.inference.modes.newton import climb, covariance_at
from priorzoo.inference.modes.two_starts import EXACT, NEAR, ROUGH, both_sides, higher_modes, in_tail
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

MOST_MODES = 256
_FAIR = 12.0
"""A mode counts while its mass is within this many logs of the largest."""
_FAIR_HEIGHT = 3.0
_MOST_WORK, _LEAST_MOVES, _MOST_MOVES = 5e8, 8, 3_000
_PINNED = 1e3
"""How many times narrower a prior is made, to hold its coefficient at its centre."""


class Modes(NamedTuple):
    """The modes of fair mass, the weightiest first. There are none where no start is finite."""

    centres: Array
    roots: Array
    """The Cholesky root of the covariance at each."""
    shares: Array
    """Each one's share of the posterior, by Laplace's approximation."""
    divided: np.ndarray
    """Which coefficients tell local modes apart, those of no mass included."""
    complete: bool = True
    """False where there are several, and the search ended before it had tried every move."""

    @property
    def sds(self) -> Array:
        """Each coefficient's standard deviation within each mode."""
        return np.sqrt((self.roots**2).sum(axis=2))


@dataclass
class _Peak:
    centre: Array
    root: Array
    merit: float
    """The log of its mass, or of its height where the highest is sought."""
    expanded: bool = False


class _Search:
    """The local modes found so far, and the moves that are left."""

    def __init__(self, rows: Rows, table: Table, *, by_height: bool = False) -> None:
        self.rows, self.table, self.by_height, d = rows, table, by_height, len(table)
        self.peaks: list[_Peak] = []
        self.centres, self.sds = np.empty((0, d)), np.empty((0, d))
        self.moves_left = int(min(max(_MOST_WORK / ((len(rows.y) + 10 * d) * d * d), _LEAST_MOVES), _MOST_MOVES))
        sides = both_sides(rows, table, NEAR)
        self.wide, self.contested = sides.wide, np.flatnonzero(sides.contested).tolist()
        self._record(sides.higher, sides.height)
        if self.contested:
            self._record(sides.lower, sides.lower_height)
            self._explore(sides.free)

    def _explore(self, data_side: Array) -> None:
        # The two sides are left whatever their mass: the best mode may lie several moves from both.
        waiting = list(self.peaks)
        for j in self.contested:
            if in_tail(self.table, j, data_side[j]):
                self._move(data_side, j, self.wide)
        while waiting and self.moves_left >= 0:
            peak = max(waiting, key=lambda one: one.merit)
            peak.expanded = True
            for j in self.contested:
                self._move(peak.centre, j, self.table)
            waiting = [one for one in [*self.peaks[:2], *self.fair()] if not one.expanded]

    def _move(self, origin: Array, j: int, others: Table) -> None:
        """Take coefficient j to its other side, let the rest follow under the priors `others`, and climb."""
        self.moves_left -= 1
        if self.moves_left < 0:
            return
        theta, biased, to_prior = origin.copy(), others.copy(), in_tail(self.table, j, origin[j])
        if to_prior:
            theta[j] = self.table["loc"][j]
            biased["inverse_scale"][j] = _PINNED * self.table["inverse_scale"][j]
        else:
            biased[j] = self.wide[j]
        climb(self.rows, biased, theta, ROUGH)
        if to_prior or in_tail(self.table, j, theta[j]):
            value, converged = climb(self.rows, self.table, theta, NEAR)
            if converged:
                self._record(theta, value)

    def _record(self, theta: Array, value: float) -> None:
        known = (abs(self.centres - theta) < 0.5 * self.sds).all(axis=1).any()
        if known or not value > -math.inf:
            return
        try:
            root = np.linalg.cholesky(covariance_at(self.rows, self.table, theta, False))
        except np.linalg.LinAlgError:
            return
        if np.isfinite(root).all():
            log_volume = 0.0 if self.by_height else np.log(root.diagonal()).sum()
            self.peaks.append(_Peak(theta, root, value + log_volume))
            self.centres = np.vstack([self.centres, theta])
            self.sds = np.vstack([self.sds, np.sqrt((root**2).sum(axis=1))])

    def fair(self) -> list[_Peak]:
        """The peaks worth a search around them, the best first."""
        margin = _FAIR_HEIGHT if self.by_height else _FAIR
        ranked = sorted(self.peaks, key=lambda peak: -peak.merit)
        return [peak for peak in ranked if peak.merit > ranked[0].merit - margin]


def find_modes(rows: Rows, table: Table) -> Modes:
    """Every mode of fair mass, as far as a bounded search can tell."""
    search, d = _Search(rows, table), len(table)
    fair = search.fair()
    if not fair:
        return Modes(np.empty((0, d)), np.empty((0, d, d)), np.empty(0), np.zeros(d, bool))
    masses = np.exp([peak.merit - fair[0].merit for peak in fair])
    shares, kept = masses / masses.sum(), fair[:MOST_MODES]
    # Modes beyond an unexpanded one are taken to be no weightier than it.
    unexplored = sum(share for k, share in enumerate(shares) if k >= MOST_MODES or not fair[k].expanded)
    finished = search.moves_left >= 0 and len(fair) <= MOST_MODES
    return Modes(
        np.array([peak.centre for peak in kept]),
        np.array([peak.root for peak in kept]),
        masses[:MOST_MODES] / masses[:MOST_MODES].sum(),
        np.ptp(search.centres, axis=0) > 3 * search.sds.min(axis=0),
        complete=bool(len(fair) == 1 or finished or unexplored < 0.01),
    )


def find_mode(rows: Rows, table: Table, expected: bool) -> tuple[Array, Array, bool]:
    """The highest mode found, the covariance there, and whether the search converged."""
    found = higher_modes(rows, table[None], EXACT, expected)
    if found.contested[0]:
        search = _Search(rows, table, by_height=True)
        if len(search.peaks) > 1:
            theta = search.fair()[0].centre
            _, converged = climb(rows, table, theta, EXACT)
            return theta, covariance_at(rows, table, theta, expected), converged
    return found.centres[0], found.covariances[0], bool(found.converged[0])


@entry
def curvatures(rows: Rows, theta: Array) -> Array:
    """The likelihood's expected information at `theta`."""
    eta = np.zeros(len(rows.y))
    predict(rows, theta, eta)
    return likelihood_derivatives(rows, theta, eta, TRUE)[1]
