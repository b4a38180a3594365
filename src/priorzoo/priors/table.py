"""Priors as kernels see them: a table with a record for each entry of the engines' vector, and its log-density."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.vector import softplus, vexp, vlog
from priorzoo.priors.base import Block
from priorzoo.priors.registry import POSITIVE, PRIORS
from priorzoo.priors.scalar import ScalarParameter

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
        ("ranged", bool),  # Whether the entry is the u of a scalar parameter, whose own prior then follows.
        ("share", bool),
        ("squared", bool),  # Whether that prior is for the parameter's square.
        ("floor", float),
        ("centre", float),  # The u at `loc`, which a search may move.
        ("own_loc", float),
        ("own_inverse_scale", float),
        ("own_kink", float),
        ("upper_power", float),
        ("lowest", float),  # The entry's bounds, which are infinite but under a uniform prior.
        ("highest", float),
    ],
    align=True,
)
FLAT = -1
_NO_RANGE = (*(0,) * 10, -math.inf, math.inf)
_DENSITIES: list[Any] = [prior for prior in (PRIORS | POSITIVE).values() if hasattr(prior, "log_kernel")]
_COEFFICIENT_KINDS = sum(density.name in PRIORS for density in _DENSITIES)
"""How many densities are for coefficients. They come before those of positive parameters."""
_KINDS: dict[type, int] = {density: kind for kind, density in enumerate(_DENSITIES)}

Dispatch = Callable[[int, float, float], float]


def tabulate(blocks: Iterable[Block]) -> Table:
    """The table of these blocks, which cover each entry once. A block with no compiled density is flat."""
    records = {}
    for block in blocks:
        density = block.density
        kind, shape, kink = _KINDS.get(type(density), FLAT), density.shape, density.kink
        for j, loc, scale in zip(block.columns.tolist(), block.loc.tolist(), block.scale.tolist(), strict=True):
            records[j] = kind, loc, 1 / scale, shape, kink, *_NO_RANGE
    return np.array([records[j] for j in range(len(records))], dtype=RECORD)


def tabulate_scalar(scalar: ScalarParameter, centre: float) -> Table:
    """A table of one entry, the scalar's u, whose prior lies about `centre`."""
    density, (loc, scale) = scalar.density, scalar.location_and_scale
    of_u = _KINDS[type(density)], centre, 1.0, density.shape, 0.0, centre
    of_range = True, scalar.range.share, density.exponent == 2, scalar.range.floor, centre
    of_value = loc, 1 / scale, density.kink, density.upper_power, *scalar.engine_limits
    return np.array([of_u + of_range + of_value], dtype=RECORD)


def _dispatch(code: int, last: int) -> Dispatch:
    """A chain of comparisons over the registry, built now because numba cannot cache function arguments."""
    if code == last:
        return inline(lambda kind, z, shape: 0.0)
    own, others = inline(_DENSITIES[code].log_kernel), _dispatch(code + 1, last)

    def choose(kind: int, z: float, shape: float) -> float:
        return own(z, shape) if kind == code else others(kind, z, shape)

    return inline(choose)


_coefficient_log_kernel = _dispatch(0, _COEFFICIENT_KINDS)
_positive_log_kernel = _dispatch(_COEFFICIENT_KINDS, len(_DENSITIES))


@leaf
def _log_density_of_u(prior: Any, z: float) -> float:
    """The log-density of a scalar's u. A proportion's `upper_power` is folded into the log Jacobian."""
    u = prior.centre + z
    value, jacobian = prior.floor + vexp(u), u
    if prior.share:
        value, jacobian = vexp(-softplus(-u)), u - (2 + prior.upper_power) * softplus(u)
    if prior.squared:
        value, jacobian = value * value, jacobian + vlog(value)
    z_value = (value - prior.own_loc) * prior.own_inverse_scale
    if prior.kind < _COEFFICIENT_KINDS:
        return _coefficient_log_kernel(prior.kind, z_value, prior.parameter) - prior.own_kink * abs(z_value) + jacobian
    return _positive_log_kernel(prior.kind, z_value, prior.parameter) + jacobian


@inline
def _smooth_log_density(prior: Any, z: float) -> float:
    """One record's log-density at a standardised value, without its corner or its bounds."""
    if prior.ranged:
        return _log_density_of_u(prior, z)
    return _coefficient_log_kernel(prior.kind, z, prior.parameter)


@inline
def log_marginal(table: Table, j: int, value: float) -> float:
    """The log prior density of entry j, less a constant."""
    prior = table[j]
    z = (value - prior.loc) * prior.inverse_scale
    if prior.ranged and (value < prior.lowest or value > prior.highest):
        return -math.inf
    return _smooth_log_density(prior, z) - prior.kink * abs(z)


@inline
def log_prior(table: Table, theta: Array) -> float:
    """The joint log prior density, less a constant."""
    total = 0.0
    for j in range(len(theta)):
        total += log_marginal(table, j, theta[j])
    return total


@leaf
def prior_slopes(table: Table, j: int, value: float) -> tuple[float, float]:
    """The derivative and negative curvature of entry j's smooth log-density.

    They come from five-point finite differences, so that no prior has to supply its derivatives.
    """
    prior, inverse = table[j], table[j].inverse_scale
    z = (value - table[j].loc) * inverse
    step = 1e-3 * max(1.0, 0.01 * abs(z))
    far_left, left = _smooth_log_density(prior, z - 2 * step), _smooth_log_density(prior, z - step)
    right, far_right = _smooth_log_density(prior, z + step), _smooth_log_density(prior, z + 2 * step)
    slope = (8 * (right - left) - (far_right - far_left)) / (12 * step)
    curvature = ((left + right) - (far_left + far_right)) / (3 * step * step)
    return slope * inverse, curvature * inverse * inverse
