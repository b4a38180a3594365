"""Metropolis-Hastings jumps (Hastings 1970) between a posterior's modes, which slice steps seldom cross.

A mixture q has a Student-t at each mode. A jump labels the point with one component, carries its standardised position
to another, and may rotate it towards a fresh draw. That is reversible under q, so it is accepted with

    min(1, (p(new) / q(new)) / (p(old) / q(old)))

The draws are thus exact whatever the error of the modes' weights. Single coefficients jump too, by independent
proposals from two Cauchy densities, which reaches the modes that a bounded search left out.
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import kernel, leaf
from priorzoo.compiled.linalg import copy, dot, forward_solve
from priorzoo.compiled.random import State, draw_category, fill_gamma, fill_normal, uniform
from priorzoo.inference.log_posterior import log_posterior
from priorzoo.inference.modes.search import Modes
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

_ANGLES = (0.0, 0.4, math.pi / 2)
"""The angle of each jump of a draw: from none, which suits many dimensions, to an independent proposal."""
_EVEN_SHARE = 0.05
"""The weight that the modes share equally. A judgement: it wastes some proposals, and no mode is starved."""
_SIDE = np.dtype([("centre", float), ("scale", float)])


class Mixture(NamedTuple):
    """What jumps propose from."""

    centres: Array
    roots: Array
    weights: Array
    heights: Array
    """The log of each weight over its root's determinant."""
    sides: np.ndarray
    """For each coefficient, the `_SIDE` of the prior and that of the data. Zeros if it has one side."""

    @classmethod
    def of(cls, modes: Modes, table: Table) -> "Mixture":
        """Every mode gets some weight, since Laplace's shares are rough."""
        weights = (1 - _EVEN_SHARE) * modes.shares + _EVEN_SHARE / len(modes.shares)
        heights = np.log(weights) - np.log(modes.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        sides = np.zeros((len(table), 2), _SIDE)
        for j in np.flatnonzero(modes.multimodal):
            far = np.argmax(abs(modes.centres[:, j] - table["loc"][j]))
            sides[j] = [(table["loc"][j], 1 / table["inverse_scale"][j]), (modes.centres[far, j], modes.sds[far, j])]
        return cls(modes.centres, modes.roots, weights, heights, sides)


@leaf
def _standardise(mixture: Mixture, k: int, theta: Array, z: Array) -> None:
    for j in range(len(z)):
        z[j] = theta[j] - mixture.centres[k, j]
    forward_solve(mixture.roots[k], z)


@leaf
def _log_mixture(mixture: Mixture, df: float, theta: Array, z: Array, responsibilities: Array) -> float:
    """The mixture's log-density less a constant. It writes each mode's part in it to `responsibilities`."""
    top, total = -math.inf, 0.0
    for k in range(len(responsibilities)):
        _standardise(mixture, k, theta, z)
        responsibilities[k] = mixture.heights[k] - (df + len(z)) / 2 * math.log1p(dot(z, z) / df)
        top = max(top, responsibilities[k])
    for k in range(len(responsibilities)):
        responsibilities[k] = math.exp(responsibilities[k] - top)
        total += responsibilities[k]
    for k in range(len(responsibilities)):
        responsibilities[k] /= total
    return top + math.log(total)


@leaf
def _log_sides(sides: np.ndarray, value: float) -> float:
    """The log-density, less a constant, of a Cauchy at each side."""
    total = 0.0
    for side in range(2):
        total += sides[side].scale / (sides[side].scale ** 2 + (value - sides[side].centre) ** 2)
    return math.log(total)


@kernel
def jump_modes(
    rows: Rows, table: Table, mixture: Mixture, random: State, theta: Array, value: float, eta: Array
) -> None:
    """Make the jumps that precede one draw. They overwrite `theta`, whose log-posterior is `value`."""
    d = len(theta)
    df = max(4.0, 1.0 * d)
    z, trial, noise, gamma = np.zeros(d), np.zeros(d), np.zeros(2 * d), np.zeros(2)
    responsibilities = np.zeros(len(mixture.weights))
    reference = _log_mixture(mixture, df, theta, z, responsibilities)
    label = draw_category(random, responsibilities)
    for angle in _ANGLES:
        target = draw_category(random, mixture.weights)
        _standardise(mixture, label, theta, z)
        fill_normal(random, noise)
        fill_gamma(random, (df + d) / 2, gamma)
        keep, add = math.cos(angle), math.sin(angle) * math.sqrt((df + dot(z, z)) / (2 * gamma[0]))
        for j in range(d):
            z[j] = keep * z[j] + add * noise[j]
        for j in range(d):
            trial[j] = mixture.centres[target, j] + dot(mixture.roots[target, j], z)
        proposed = log_posterior(rows, table, trial, eta)
        proposed_reference = _log_mixture(mixture, df, trial, z, responsibilities)
        if math.log(uniform(random)) < (proposed - proposed_reference) - (value - reference):
            copy(trial, theta)
            value, reference, label = proposed, proposed_reference, target
    for j in range(d):
        sides, current = mixture.sides[j], theta[j]
        if sides[0].scale > 0:
            side = int(2 * uniform(random))
            theta[j] = sides[side].centre + sides[side].scale * math.tan(math.pi * (uniform(random) - 0.5))
            proposed = log_posterior(rows, table, theta, eta)
            if math.log(uniform(random)) < proposed - value + _log_sides(sides, current) - _log_sides(sides, theta[j]):
                value = proposed
            else:
                theta[j] = current
