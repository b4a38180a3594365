"""Priors as kernels see them: a table with a row a coefficient, and one compiled log-density over it."""

from collections.abc import Callable, Iterable

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.priors.base import Part
from priorzoo.priors.location_scale import LocationScale
from priorzoo.priors.registry import PRIORS

KIND, LOC, INVERSE_SCALE, SHAPE, KINK = range(5)
FLAT = -1.0
_DENSITIES = [prior for prior in PRIORS.values() if issubclass(prior, LocationScale)]

Dispatch = Callable[[float, float, float], float]


def tabulate(parts: Iterable[Part]) -> Array:
    """The table of these parts. A part with no compiled density is flat."""
    rows = []
    for density, locs, scales in parts:
        kind, shape, kink = FLAT, 0.0, 0.0
        if isinstance(density, LocationScale):
            kind, shape, kink = _DENSITIES.index(type(density)), density.shape, density.kink
        rows += [(kind, loc, 1 / scale, shape, kink) for loc, scale in zip(locs.tolist(), scales.tolist(), strict=True)]
    return np.array(rows, dtype=float)


def _dispatch(code: int) -> Dispatch:
    """A chain of comparisons over the registry, built now because numba cannot cache function arguments."""
    if code == len(_DENSITIES):
        return inline(lambda kind, z, shape: 0.0)
    own, others = inline(_DENSITIES[code].log_kernel), _dispatch(code + 1)

    def choose(kind: float, z: float, shape: float) -> float:
        return own(z, shape) if kind == code else others(kind, z, shape)

    return inline(choose)


smooth_log_kernel = _dispatch(0)


@inline
def log_marginal(table: Array, j: int, value: float) -> float:
    """The log prior density of coefficient j, less a constant."""
    z = (value - table[j, LOC]) * table[j, INVERSE_SCALE]
    return smooth_log_kernel(table[j, KIND], z, table[j, SHAPE]) - table[j, KINK] * abs(z)


@inline
def log_prior(table: Array, theta: Array) -> float:
    """The joint log prior density, less a constant."""
    total = 0.0
    for j in range(len(theta)):
        total += log_marginal(table, j, theta[j])
    return total


@leaf
def prior_slopes(table: Array, j: int, value: float) -> tuple[float, float]:
    """The slope and negative curvature of the smooth part. Differences spare each prior its derivatives."""
    kind, shape, inverse = table[j, KIND], table[j, SHAPE], table[j, INVERSE_SCALE]
    z = (value - table[j, LOC]) * inverse
    step = 1e-3 * max(1.0, 0.01 * abs(z))
    far_left, left = smooth_log_kernel(kind, z - 2 * step, shape), smooth_log_kernel(kind, z - step, shape)
    right, far_right = smooth_log_kernel(kind, z + step, shape), smooth_log_kernel(kind, z + 2 * step, shape)
    slope = (8 * (right - left) - (far_right - far_left)) / (12 * step)
    curvature = ((left + right) - (far_left + far_right)) / (3 * step * step)
    return slope * inverse, curvature * inverse * inverse
