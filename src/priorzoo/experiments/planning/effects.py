"""The prior on an offer's effect, as quadrature nodes and quantiles. An effect is a log ratio of odds or of means.

A prior gives only its density, and may mix parts whose scales differ by thousands. So the cells are geometric on each
side of 0, which suits every scale at once, and are halved wherever the density has finer detail than that.
"""

from dataclasses import dataclass

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.messages import option
from priorzoo.priors import Prior

_POSITIVE_EDGES = np.r_[np.geomspace(1e-9, 100, 520), np.geomspace(1e3, 1e110, 108)]
"""Cells are 5% wide as far as any real effect goes. Nodes are then under a standard error apart, out to 30 of them."""
_NODES = 0.5 + np.array([-1, 0, 1]) / np.sqrt(12)
"""The two Gauss-Legendre nodes of a cell, and between them its midpoint, whose disagreement measures the error."""
_CELL_TOLERANCE, _TOTAL_TOLERANCE = 1e-6, 2e-5
_MOST_HALVINGS, _MOST_RESTARTS = 40, 6
_CHUNK = 500
"""A shrinkage prior's density takes thousands of draws for each value, so it is asked for this many at a time."""


@dataclass(frozen=True, eq=False)
class EffectPrior:
    """Cells in rising order, each with two quadrature nodes, whose masses add up to 1."""

    cells: Array
    """With axes (cell, bound)."""
    nodes: Array
    masses: Array

    def quantile(self, probability: Array | float) -> Array:
        """Return the effects below which the prior has these probabilities."""
        in_cell = self.masses.reshape(-1, 2).sum(axis=1)
        below = np.repeat(np.r_[0, np.cumsum(in_cell)], 2)[1:-1]
        return np.asarray(np.interp(probability, below, self.cells.ravel()))

    def chance_of_sign(self, sign: int) -> float:
        """Return the probability of a rise (1) or of a fall (-1)."""
        return float(self.masses[sign * self.nodes > 0].sum())


def tabulate(prior: Prior) -> EffectPrior:
    """Integrate a proper prior. If mass is missing, a narrow part lies between the nodes, and all cells are halved."""
    edges = np.r_[-_POSITIVE_EDGES[::-1], 0, _POSITIVE_EDGES]
    cells = np.c_[edges[:-1], edges[1:]]
    for _ in range(_MOST_RESTARTS):
        found = _adaptive_quadrature(prior, cells)
        total = found.masses.sum()
        if abs(total - 1) < _TOTAL_TOLERANCE:
            return EffectPrior(found.cells, found.nodes, found.masses / total)
        is_searched = (np.abs(cells).max(axis=1) > 1e-4) & (np.abs(cells).min(axis=1) < 10)
        cells = np.vstack([cells[~is_searched], _halved(cells[is_searched])])
    raise InputError(
        f"The prior {prior.label} has a part too narrow for a plan to integrate. Widen it, or use"
        f" {option('plausible_lift')}."
    )


def _adaptive_quadrature(prior: Prior, cells: Array) -> EffectPrior:
    """Halve each cell until its two rules agree. The masses are not normalised."""
    settled = []
    for halvings in range(_MOST_HALVINGS + 1):
        widths = np.diff(cells)
        points = cells[:, :1] + widths * _NODES
        masses = widths * _density(prior, points)
        error = np.abs(masses[:, ::2].mean(axis=1) - masses[:, 1])
        is_rough = (error > _CELL_TOLERANCE) & (halvings < _MOST_HALVINGS)
        settled.append(np.hstack([cells, points[:, ::2], masses[:, ::2] / 2])[~is_rough])
        if not is_rough.any():
            break
        cells = _halved(cells[is_rough])
    rows = np.vstack(settled)
    rows = rows[rows[:, 4:].sum(axis=1) > 0]
    cells, nodes, masses = np.hsplit(rows[np.argsort(rows[:, 0])], 3)
    return EffectPrior(cells, nodes.ravel(), masses.ravel())


def _density(prior: Prior, points: Array) -> Array:
    values = points.ravel()
    with np.errstate(all="ignore"):
        parts = [prior.marginal(values[start : start + _CHUNK]) for start in range(0, len(values), _CHUNK)]
    return np.nan_to_num(np.concatenate(parts)).reshape(points.shape)


def _halved(cells: Array) -> Array:
    middles = cells.mean(axis=1)
    return np.vstack([np.c_[cells[:, 0], middles], np.c_[middles, cells[:, 1]]])
