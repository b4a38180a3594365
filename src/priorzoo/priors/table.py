"""Priors as kernels see them: a table with a record for each entry of the engines' vector, and its log-density."""

from collections.abc import Callable, Iterable

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.priors.base import Block
from priorzoo.priors.location_scale import LocationScale
from priorzoo.priors.registry import PRIORS

Table = np.ndarray
"""An array of `RECORD`. Python reads `table["loc"]`, and a kernel `table[j].loc`."""
RECORD = np.dtype(
    [
        ("kind", np.int64),  # The density's position among the registry's, or FLAT.
        ("loc", float),
        ("inverse_scale", float),
        ("parameter", float),  # The density's `shape`.
        ("kink", float),
        ("start", float),  # Where a search for the mode begins.
    ]
)
FLAT = -1
_DENSITIES = [prior for prior in PRIORS.values() if issubclass(prior, LocationScale)]
_KINDS: dict[type, int] = {density: kind for kind, density in enumerate(_DENSITIES)}

Dispatch = Callable[[int, float, float], float]


def tabulate(blocks: Iterable[Block]) -> Table:
    """The table of these blocks, which cover each entry once. A block with no compiled density is flat."""
    records = {}
    for density, columns, locs, scales in blocks:
        kind, shape, kink = _KINDS.get(type(density), FLAT), density.shape, density.kink
        for j, loc, scale in zip(columns.tolist(), locs.tolist(), scales.tolist(), strict=True):
            records[j] = kind, loc, 1 / scale, shape, kink, 0.0
    return np.array([records[j] for j in range(len(records))], dtype=RECORD)


def _dispatch(code: int) -> Dispatch:
    """A chain of comparisons over the registry, built now because numba cannot cache function arguments."""
    if code == len(_DENSITIES):
        return inline(lambda kind, z, shape: 0.0)
    own, others = inline(_DENSITIES[code].log_kernel), _dispatch(code + 1)

    def choose(kind: int, z: float, shape: float) -> float:
        return own(z, shape) if kind == code else others(kind, z, shape)

    return inline(choose)


smooth_log_kernel = _dispatch(0)


@inline
def log_marginal(table: Table, j: int, value: float) -> float:
    """The log prior density of entry j, less a constant."""
    prior = table[j]
    z = (value - prior.loc) * prior.inverse_scale
    return smooth_log_kernel(prior.kind, z, prior.parameter) - prior.kink * abs(z)


@inline
def log_prior(table: Table, theta: Array) -> float:
    """The joint log prior density, less a constant."""
    total = 0.0
    for j in range(len(theta)):
        total += log_marginal(table, j, theta[j])
    return total


@leaf
def prior_slopes(table: Table, j: int, value: float) -> tuple[float, float]:
    """The slope and negative curvature of the smooth part. Differences spare each prior its derivatives."""
    kind, shape, inverse = table[j].kind, table[j].parameter, table[j].inverse_scale
    z = (value - table[j].loc) * inverse
    step = 1e-3 * max(1.0, 0.01 * abs(z))
    far_left, left = smooth_log_kernel(kind, z - 2 * step, shape), smooth_log_kernel(kind, z - step, shape)
    right, far_right = smooth_log_kernel(kind, z + step, shape), smooth_log_kernel(kind, z + 2 * step, shape)
    slope = (8 * (right - left) - (far_right - far_left)) / (12 * step)
    curvature = ((left + right) - (far_left + far_right)) / (3 * step * step)
    return slope * inverse, curvature * inverse * inverse
