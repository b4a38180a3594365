"""The modes of a posterior under mixture priors, where each component of each coefficient can make one.

At a mode, let the other coefficients follow coefficient j by their regression on it. On that line the log-posterior is
about

    g t - h t^2 / 2 + log prior_j(t)

whose other peaks are where further modes may lie. The search, a heuristic, always tries next the one that this predicts
to be highest: it holds j there while the others settle, and then maximises over all.
"""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.log_posterior import score_and_information
from priorzoo.inference.modes.newton import covariance_at, newton_maximise
from priorzoo.inference.modes.two_starts import EXACT, NEAR, ROUGH, heavy_tailed, modes_from_both_starts
from priorzoo.models.rows import Rows
from priorzoo.priors import Normal
from priorzoo.priors.table import MIXTURE, Table, components_of, log_components, log_marginals, tabulate

_LOG_HEIGHT_MARGIN = 5.0
"""The search goes on from modes within this log density of the best, plus the log of the components' ratio of widths.

Two coefficients can swap places only by way of a mode at which both are in a wide component. The rest is a judgement.
"""
_MAX_WORK, _MAX_MOVES = 5e8, 200
_PINNED = 1e4
"""The precision that holds a coefficient, over that of its narrowest component or of the data."""
_NORMAL = tabulate([Normal().block([0])])[0]
_SHARES = np.linspace(0, 1, 33)
_OFFSETS = np.sinh(np.linspace(-4, 4, 81))
"""In sds: where a line's density is evaluated around each component's peak, in order to integrate it."""


class Peak(NamedTuple):
    """A local mode, and the log-posterior there."""

    centre: Array
    covariance: Array
    height: float

    @property
    def sds(self) -> Array:
        """Each entry's standard deviation, by the curvature."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, less a constant."""
        return self.height + float(np.linalg.slogdet(self.covariance)[1]) / 2


class _Line(NamedTuple):
    """The line of one coefficient through a peak, with its g and h."""

    table: Table
    j: int
    direction: Array
    slope: float
    information: float

    def log_density(self, values: Array) -> Array:
        return values * (self.slope - self.information * values / 2) + log_marginals(self.table, self.j, values)

    def posteriors(self, components: np.ndarray) -> tuple[Array, Array]:
        """The means and sds under each component, were it normal, and last under a nearly flat prior."""
        precisions = np.append(components["precision"], 1e-3 * min(components["precision"].min(), 1.0))
        locs, total = np.append(components["loc"], components["loc"].mean()), precisions + self.information
        return (self.slope + precisions * locs) / total, total**-0.5


def _set_normal(table: Table, j: int, loc: float, precision: float) -> None:
    table[j] = _NORMAL
    table["loc"][j], table["inverse_scale"][j] = loc, math.sqrt(precision)


def _mixed(table: Table) -> list[int]:
    return np.flatnonzero(table["kind"] == MIXTURE).tolist()


def _shares(components: np.ndarray, value: float) -> Array:
    """The probability that this value came from each component."""
    logs = log_components(components, np.array([value]))[0]
    return np.exp(logs - np.logaddexp.reduce(logs))


def with_spanning_normals(table: Table) -> Table:
    """The table with a normal in place of each mixture, which is wide enough to cover all its components."""
    table = table.copy()
    for j in _mixed(table):
        components = components_of(table, j)
        middle = (components["loc"].min() + components["loc"].max()) / 2
        _set_normal(table, j, middle, 1 / ((components["loc"] - middle) ** 2 + 1 / components["precision"]).max())
    return table


def with_likeliest_components(table: Table, theta: Array) -> Table:
    """The table with, in place of each mixture, the component that most likely gave `theta`."""
    table = table.copy()
    for j in _mixed(table):
        components = components_of(table, j)
        likeliest, table[j] = components[_shares(components, theta[j]).argmax()], _NORMAL
        for field in ("kind", "loc", "inverse_scale", "parameter", "kink"):
            table[field][j] = likeliest[field]
    return table


class MixtureSearch:
    """The local modes that a bounded search finds."""

    def __init__(self, rows: Rows, table: Table) -> None:
        self.rows, self.table, self.peaks = rows, table, list[Peak]()
        moving = [j for j in range(len(rows.xt)) if table["kind"][j] == MIXTURE or heavy_tailed(table, j)]
        self._components = {j: components_of(table, j) for j in moving}
        self._cornered = [j for j in _mixed(table) if self._components[j]["kink"].any()]
        log_ratio = max(np.ptp(np.log(one["precision"])) / 2 for one in self._components.values())
        self._margin = _LOG_HEIGHT_MARGIN + log_ratio
        self._moves: list[tuple[float, int, Peak, _Line, float]] = []
        self._order = count()
        spanning = with_spanning_normals(table)
        sides = modes_from_both_starts(rows, spanning, NEAR)
        self.spanning = Peak(sides.higher, covariance_at(rows, spanning, sides.higher, False), sides.height)
        """The mode under `with_spanning_normals`."""
        self._climb(sides.higher.copy())
        tallest = {j: self._components[j]["loc"][self._components[j]["log_height"].argmax()] for j in _mixed(table)}
        self._climb(self._settled(sides.higher.copy(), tallest))
        d = len(table)
        moves_left = max(2 * len(moving), min(_MAX_WORK / ((len(rows.y) + 10 * d) * d * d), _MAX_MOVES))
        while self._moves and moves_left > 0 and -self._moves[0][0] > self.highest.height - self._margin:
            _, _, peak, line, value = heapq.heappop(self._moves)
            theta = peak.centre + (value - peak.centre[line.j]) * line.direction
            if not self._is_known(theta):
                moves_left -= 1
                self._climb(self._settled(theta, {line.j: value}))

    @property
    def highest(self) -> Peak:
        """Of the peaks so far."""
        return max(self.peaks, key=lambda peak: peak.height)

    def _is_known(self, theta: Array) -> bool:
        return any((abs(peak.centre - theta) < 0.5 * peak.sds).all() for peak in self.peaks)

    def _settled(self, theta: Array, held: dict[int, float]) -> Array:
        """Move `theta` to the mode at which these coefficients have these values."""
        table = self._at_nearest_corners(theta)
        for j, value in held.items():
            precision = max(self._components[j]["precision"].max(), 1 / self.spanning.covariance[j, j])
            _set_normal(table, j, value, _PINNED * precision)
            theta[j] = value
        newton_maximise(self.rows, table, theta, ROUGH)
        theta[list(held)] = list(held.values())
        return theta

    def _at_nearest_corners(self, theta: Array) -> Table:
        """Newton's method treats one corner exactly, at a record's `loc`. The densities stay as they are."""
        table = self.table.copy()
        for j in self._cornered:
            components, inverse = self._components[j], table["inverse_scale"][j]
            corners = components["loc"][components["kink"] > 0]
            corner = corners[abs(corners - theta[j]).argmin()]
            rates = components["kink"] * components["inverse_scale"] * (components["loc"] == corner)
            table["centre"][j], table["loc"][j] = (corner - table["loc"][j]) * inverse, corner
            table["kink"][j] = _shares(components, corner) @ rates / inverse
        return table

    def maximise(self, theta: Array, tolerance: float) -> tuple[float, bool]:
        """As `newton_maximise`."""
        if self._cornered:  # The nearest corner may change on the way.
            newton_maximise(self.rows, self._at_nearest_corners(theta), theta, ROUGH)
        return newton_maximise(self.rows, self._at_nearest_corners(theta), theta, tolerance)

    def covariance(self, theta: Array, expected: bool) -> Array:
        """As `covariance_at`. A corner counts as far as its component is likely."""
        table = self.table.copy()
        for j in self._cornered:
            components = self._components[j]
            rate = _shares(components, theta[j]) @ (components["kink"] * components["inverse_scale"])
            table["kink"][j] = rate / table["inverse_scale"][j]
        return covariance_at(self.rows, table, theta, expected)

    def _climb(self, theta: Array) -> None:
        """Maximise from `theta`. If that is a new mode, note it and the moves that lead on from it."""
        height, converged = self.maximise(theta, NEAR)
        if not (converged and height > -math.inf) or self._is_known(theta):
            return
        peak = Peak(theta, self.covariance(theta, False), height)
        if not np.isfinite(peak.covariance).all():
            return
        self.peaks.append(peak)
        for line in self._lines(peak):
            components, own = self._components[line.j], theta[line.j]
            anchors = np.concatenate([line.posteriors(components)[0], components["loc"], [own]])
            values = np.unique(np.append(anchors, anchors.min() + _SHARES * np.ptp(anchors)))
            gains = line.log_density(values) - line.log_density(np.array([own]))
            padded = np.concatenate([[-np.inf], gains, [-np.inf]])
            is_peak = (gains > padded[:-2]) & (gains >= padded[2:]) & (abs(values - own) > 0.5 * peak.sds[line.j])
            for value, gain in zip(values[is_peak].tolist(), gains[is_peak].tolist(), strict=True):
                # The quadratic overstates a long way down, by up to twice where events are few.
                predicted = height + max(gain, gain / 2)
                heapq.heappush(self._moves, (-predicted, next(self._order), peak, line, value))

    def _lines(self, peak: Peak) -> list[_Line]:
        (gradient, information), lines = score_and_information(self.rows, peak.centre, False), []
        for j in self._components:
            direction = peak.covariance[j] / peak.covariance[j, j]
            own = max(float(information[j] @ direction), 0.0)
            lines.append(_Line(self.table, j, direction, gradient[j] + own * peak.centre[j], own))
        return lines

    def shares_beyond_highest(self) -> Array:
        """For each coefficient, roughly the posterior's share over three sds from the highest mode.

        That is the larger of the share on the coefficient's line, and that of the other modes.
        """
        highest, p = self.highest, len(self.rows.xt)
        masses, reach = np.array([peak.log_mass for peak in self.peaks]), 3 * highest.sds
        apart = abs(np.array([peak.centre for peak in self.peaks]) - highest.centre) > reach
        shares = (np.exp(masses - np.logaddexp.reduce(masses)) @ apart)[:p]
        for line in self._lines(highest):
            means, sds = line.posteriors(self._components[line.j])
            values = np.unique(means[:, None] + sds[:, None] * _OFFSETS)
            logs = line.log_density(values)
            mass = np.exp(logs - logs.max()) * np.gradient(values)
            beyond = abs(values - highest.centre[line.j]) > reach[line.j]
            shares[line.j] = max(shares[line.j], mass[beyond].sum() / mass.sum())
        return shares


def highest_mixture_mode(rows: Rows, table: Table, expected: bool) -> tuple[Array, Array, bool]:
    """The highest mode found, the covariance there, and whether the search converged."""
    search = MixtureSearch(rows, table)
    if not search.peaks:
        return search.spanning.centre, search.spanning.covariance, False
    theta = search.highest.centre
    _, converged = search.maximise(theta, EXACT)
    return theta, search.covariance(theta, expected), converged
