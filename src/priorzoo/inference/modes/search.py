"""A posterior's modes: the highest, and all that hold a fair share of it.

Where a heavy-tailed prior conflicts with the data, each coefficient can side with either, so k of them make up to 2^k
modes. The search, a heuristic, moves one coefficient at a time to its other side, from the heaviest modes first. A
mode's share comes from Laplace's approximation (Tierney and Kadane 1986):

    log mass = log p(mode) + log det(covariance) / 2 + constant
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.log_posterior import score_and_information
from priorzoo.inference.modes.mixture_modes import highest_mixture_mode
from priorzoo.inference.modes.newton import covariance_at, newton_maximise
from priorzoo.inference.modes.two_starts import EXACT, NEAR, ROUGH, higher_modes, in_tail, modes_from_both_starts
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table, has_mixture

MAX_MODES = 256
_LOG_MASS_MARGIN = 12.0
"""A mode counts while its log mass is within this of the largest.

A judgement: exp(-12) is 6 in a million, and a mode that light can still move the sd if it lies far out.
"""
_LOG_HEIGHT_MARGIN = 3.0
"""Where the highest mode is sought, the search goes on from those within this log density of the best.

A judgement, which trades time for the chance of a higher mode behind a lower one.
"""
_MAX_WORK, _MIN_MOVES, _MAX_MOVES = 5e8, 8, 3_000
_PINNED = 1e3
"""How many times narrower a prior is made, to hold its coefficient at its centre."""


class Modes(NamedTuple):
    """The modes of fair mass, the heaviest first. There are none where no start is finite."""

    centres: Array
    roots: Array
    """The Cholesky root of the covariance at each."""
    shares: Array
    """Each one's share of the posterior, by Laplace's approximation."""
    multimodal: np.ndarray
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
    score: float
    """The log of its mass, or of its height where the highest is sought."""
    expanded: bool = False


class _Search:
    """The local modes found so far, and the moves that are left."""

    def __init__(self, rows: Rows, table: Table, *, by_height: bool = False) -> None:
        self.rows, self.table, self.by_height, d = rows, table, by_height, len(table)
        self.peaks: list[_Peak] = []
        self.centres, self.sds = np.empty((0, d)), np.empty((0, d))
        self.moves_left = int(min(max(_MAX_WORK / ((len(rows.y) + 10 * d) * d * d), _MIN_MOVES), _MAX_MOVES))
        sides = modes_from_both_starts(rows, table, NEAR)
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
                self._flip_coefficient(data_side, j, self.wide)
        while waiting and self.moves_left >= 0:
            peak = max(waiting, key=lambda one: one.score)
            peak.expanded = True
            for j in self.contested:
                self._flip_coefficient(peak.centre, j, self.table)
            waiting = [one for one in [*self.peaks[:2], *self.leading_peaks()] if not one.expanded]

    def _flip_coefficient(self, origin: Array, j: int, others: Table) -> None:
        """Take coefficient j to its other side, let the rest follow under the priors `others`, and maximise."""
        self.moves_left -= 1
        if self.moves_left < 0:
            return
        theta, biased, to_prior = origin.copy(), others.copy(), in_tail(self.table, j, origin[j])
        if to_prior:
            theta[j] = self.table["loc"][j]
            biased["inverse_scale"][j] = _PINNED * self.table["inverse_scale"][j]
        else:
            biased[j] = self.wide[j]
        newton_maximise(self.rows, biased, theta, ROUGH)
        if to_prior or in_tail(self.table, j, theta[j]):
            value, converged = newton_maximise(self.rows, self.table, theta, NEAR)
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

    def leading_peaks(self) -> list[_Peak]:
        """The peaks worth a search around them, the best first."""
        margin = _LOG_HEIGHT_MARGIN if self.by_height else _LOG_MASS_MARGIN
        ranked = sorted(self.peaks, key=lambda peak: -peak.score)
        return [peak for peak in ranked if peak.score > ranked[0].score - margin]


def find_modes(rows: Rows, table: Table) -> Modes:
    """Every mode of fair mass, as far as a bounded search can tell. Mixtures have `mixture_modes.py` instead."""
    search, d = _Search(rows, table), len(table)
    leading = search.leading_peaks()
    if not leading:
        return Modes(np.empty((0, d)), np.empty((0, d, d)), np.empty(0), np.zeros(d, bool))
    masses = np.exp([peak.score - leading[0].score for peak in leading])
    shares, kept = masses / masses.sum(), leading[:MAX_MODES]
    # Modes beyond an unexpanded one are taken to be no heavier than it.
    unexplored = sum(share for k, share in enumerate(shares) if k >= MAX_MODES or not leading[k].expanded)
    finished = search.moves_left >= 0 and len(leading) <= MAX_MODES
    return Modes(
        np.array([peak.centre for peak in kept]),
        np.array([peak.root for peak in kept]),
        masses[:MAX_MODES] / masses[:MAX_MODES].sum(),
        np.ptp(search.centres, axis=0) > 3 * search.sds.min(axis=0),
        complete=bool(len(leading) == 1 or finished or unexplored < 0.01),
    )


def find_mode(rows: Rows, table: Table, expected: bool) -> tuple[Array, Array, bool]:
    """The highest mode found, the covariance there, and whether the search converged."""
    if has_mixture(table):
        return highest_mixture_mode(rows, table, expected)
    found = higher_modes(rows, table[None], EXACT, expected)
    if found.contested[0]:
        search = _Search(rows, table, by_height=True)
        if len(search.peaks) > 1:
            theta = search.leading_peaks()[0].centre
            _, converged = newton_maximise(rows, table, theta, EXACT)
            return theta, covariance_at(rows, table, theta, expected), converged
    return found.centres[0], found.covariances[0], bool(found.converged[0])


def fisher_information(rows: Rows, theta: Array) -> Array:
    """The likelihood's expected information at `theta`."""
    return score_and_information(rows, theta, True)[1]
