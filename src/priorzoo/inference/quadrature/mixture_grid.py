"""The trapezoid rule (Trefethen and Weideman 2014) for a posterior under mixture priors.

A spike beside a slab needs dense nodes in more than one place. So each axis has several foci, one for each mode and
each component that the others leave unresolved, and its nodes are evenly spaced in

    position(theta) = sum over foci of asinh((theta - centre) / width)

As in `product_grid.py`, the error estimate is the change when every second node is left out.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.inference.modes.mixture_modes import MixtureSearch, Peak
from priorzoo.inference.quadrature.refinement import Integrals
from priorzoo.models.rows import Rows
from priorzoo.priors import Flat
from priorzoo.priors.table import Table, components_of, log_marginals, tabulate

_GRIDS = ((0.25, 20.0), (0.17, 300.0), (0.1, 10_000.0))
"""Each grid's step in position, and how many sds it reaches beyond the modes."""
_MAX_NODES = 3e6
_WIDTH, _CORNER_WIDTH = 2.0, 0.1
"""A focus's width in sds. A corner costs the rule its accuracy, and gets denser nodes for that."""
_RESOLVED = 0.7
"""A focus is left out where the others give this share of the density of nodes that it would."""
_LOG_MASS_MARGIN, _NEGLIGIBLE_BOUND_ERROR = 14.0, 1e-3


class _Axis(NamedTuple):
    """Nodes, their trapezoid weights, and the foci that place them."""

    nodes: Array
    weights: Array
    centres: Array
    widths: Array

    def position(self, values: Array) -> Array:
        return np.arcsinh((values[..., None] - self.centres) / self.widths).sum(axis=-1)

    def density(self, values: Array) -> Array:
        """The derivative of `position`."""
        return (1 / np.hypot(values[..., None] - self.centres, self.widths)).sum(axis=-1)

    def halved(self) -> "_Axis":
        return self._replace(nodes=self.nodes[::2], weights=2 * self.weights[::2])


def integrate(rows: Rows, table: Table, matrix: Array, goal: float, level: float, max_work: float) -> Integrals:
    """Integrate one prior on ever finer grids, until the error estimate is below `goal` or the work too great."""
    search, result = MixtureSearch(rows, table), Integrals.empty(1, len(table))
    if not search.peaks:
        return result
    heaviest = max(peak.log_mass for peak in search.peaks)
    peaks = [search.spanning, *(peak for peak in search.peaks if peak.log_mass > heaviest - _LOG_MASS_MARGIN)]
    for step, reach in _GRIDS:
        axes = [_axis(table, j, peaks, step, reach) for j in range(len(table))]
        size = math.prod(len(axis.nodes) for axis in axes)
        if size > min(_MAX_NODES, max_work / len(rows.y)):
            break
        result = _integrate_on(rows, table, matrix, axes, (1 - level) / 2)
        if result.errors[0] <= goal:
            break
    return result


def _axis(table: Table, j: int, peaks: list[Peak], step: float, reach: float) -> _Axis:
    centres, sds = np.array([(peak.centre[j], peak.sds[j]) for peak in peaks]).T
    ends, components = np.array([(centres - reach * sds).min(), (centres + reach * sds).max()]), components_of(table, j)
    components = components[(ends[0] < components["loc"]) & (components["loc"] < ends[1])]
    own_widths = np.where(components["kink"] > 0, _CORNER_WIDTH, _WIDTH) * components["precision"] ** -0.5
    axis = _Axis(*np.zeros((4, 0)))
    for width, centre in sorted(zip([*(_WIDTH * sds), *own_widths], [*centres, *components["loc"]], strict=True)):
        if axis.density(np.array(centre)) * width < _RESOLVED:
            axis = axis._replace(centres=np.append(axis.centres, centre), widths=np.append(axis.widths, width))
    first, last = axis.position(ends)
    positions = first + step * np.arange(2 * math.ceil((last - first) / step / 2) + 1)
    # Each focus's own nodes give a first guess, and Newton's method the rest.
    span = np.arcsinh(2 * np.ptp(ends) / axis.widths)
    guides = np.unique(axis.centres + axis.widths * np.sinh(np.linspace(-span, span, 200)))
    nodes = np.interp(positions, axis.position(guides), guides)
    for _ in range(3):
        nodes -= (axis.position(nodes) - positions) / axis.density(nodes)
    return axis._replace(nodes=nodes, weights=step / axis.density(nodes))


def _integrate_on(rows: Rows, table: Table, matrix: Array, axes: list[_Axis], tail: float) -> Integrals:
    p, result = len(table), Integrals.empty(1, len(table))
    points = np.stack(np.meshgrid(*(axis.nodes for axis in axes), indexing="ij", copy=False), axis=-1)
    logs = log_posteriors(rows, tabulate([Flat().block(range(p))]), points.reshape(-1, p)).reshape(points.shape[:-1])
    log_priors = [log_marginals(table, j, axis.nodes) + np.log(axis.weights) for j, axis in enumerate(axes)]
    logs += reduce(np.add.outer, log_priors)
    peak = logs.max()
    if not np.isfinite(peak):
        return result
    masses = np.exp(np.maximum(logs - peak, -300))
    total, thinned = masses.sum(), masses[(slice(None, None, 2),) * p]
    errors = [abs(2**p * thinned.sum() / total - 1)]
    for j, axis in enumerate(axes):
        result.figures[0, j] = fine = _figures(masses / total, axes, matrix[j], tail)
        coarse = _figures(thinned / thinned.sum(), [one.halved() for one in axes], matrix[j], tail)
        mean_change, sd_change, *bound_changes = abs(coarse - fine) / fine[1]
        bound_error = np.max(bound_changes) / 4
        errors += [mean_change + sd_change / 4, 0.0 if bound_error <= _NEGLIGIBLE_BOUND_ERROR else bound_error]
        # Halving cannot show what lies beyond the ends.
        shares = np.moveaxis(masses, j, 0).reshape(len(axis.nodes), -1).sum(axis=1) / total
        squares = shares * (axis.nodes - shares @ axis.nodes) ** 2
        errors.append(10 * (squares[0] + squares[-1]) / squares.sum())
    result.errors[0], result.log_totals[0] = np.nan_to_num(np.max(errors), nan=np.inf), math.log(total) + peak
    return result


def _figures(masses: Array, axes: list[_Axis], factors: Array, tail: float) -> Array:
    """The mean, sd and bounds of `factors` @ theta, whose first coefficient has a positive factor."""
    from scipy.optimize import brentq

    first, *others = np.flatnonzero(factors)
    axis, masses = axes[first], masses.sum(axis=tuple(np.flatnonzero(factors == 0)))
    masses = masses.reshape(len(axis.nodes), -1)
    shifts = reduce(np.add.outer, [factors[j] * axes[j].nodes for j in others], np.zeros(1)).ravel()
    values = factors[first] * axis.nodes[:, None] + shifts
    mean = float((masses * values).sum())
    sd = math.sqrt((masses * (values - mean) ** 2).sum())
    # Each column's distribution function at the nodes, with the leading Euler-Maclaurin term.
    below = masses.cumsum(axis=0) - masses / 2 - np.asarray(np.gradient(masses, axis=0)) / 12
    (start, end), columns, cells = axis.position(axis.nodes[[0, -1]]), np.arange(len(shifts)), len(axis.nodes) - 1

    def excess(value: float, level: float) -> float:
        """The probability below this value, by Hermite's cubic, less the level."""
        at = np.clip((axis.position((value - shifts) / factors[first]) - start) / (end - start), 0, 1) * cells
        cell = np.minimum(at.astype(int), cells - 1)
        t, left, right = at - cell, (cell, columns), (cell + 1, columns)
        rise = (below[right] - below[left]) * t * t * (3 - 2 * t)
        return float((below[left] + rise + t * (1 - t) * (masses[left] * (1 - t) - masses[right] * t)).sum()) - level

    reach = 2 * sd / math.sqrt(tail)  # By Chebyshev's inequality, both bounds lie well within this.
    if not (excess(mean - reach, tail) < 0 < excess(mean + reach, 1 - tail)):
        return np.array([mean, sd, np.nan, np.nan])
    bounds = [brentq(excess, mean - reach, mean + reach, (level,), xtol=1e-7 * sd) for level in (tail, 1 - tail)]
    return np.array([mean, sd, *bounds])
