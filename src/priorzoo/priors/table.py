"""Priors as kernels see them: a table with a record for each entry of the engines' vector, and its log-density.

A mixture's record holds the address of its components, so that records stay small and can be copied as values.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, entry, inline, leaf
from priorzoo.compiled.pointers import record_reader
from priorzoo.compiled.vector import softplus, vexp, vlog
from priorzoo.priors.base import Block, Component
from priorzoo.priors.registry import POSITIVE, PRIORS
from priorzoo.priors.scalar import ScalarParameter

Table = np.ndarray
"""An array of `RECORD`. Python reads `table["loc"]`, and a kernel `table[j].loc`."""
RECORD = np.dtype(
    [
        ("kind", np.int64),  # The density's position among the registry's, or FLAT or MIXTURE.
        ("loc", float),
        ("inverse_scale", float),
        ("parameter", float),  # The density's `shape`, or a mixture's number of components.
        ("kink", float),
        ("start", float),  # Where a search for the mode begins.
        ("ranged", bool),  # Whether the entry is the u of a scalar parameter, whose own prior then follows.
        ("share", bool),
        ("squared", bool),  # Whether that prior is for the parameter's square.
        ("floor", float),
        ("centre", float),  # The u, or the mixture's argument, at `loc`, which a search may move.
        ("own_loc", float),
        ("own_inverse_scale", float),
        ("own_kink", float),
        ("upper_power", float),
        ("lowest", float),  # The entry's bounds, which are infinite but under a uniform prior.
        ("highest", float),
        ("components", np.int64),  # The address of a mixture's array of `COMPONENT`.
    ],
    align=True,
)
COMPONENT = np.dtype(
    [
        ("kind", np.int64),
        ("loc", float),
        ("inverse_scale", float),
        ("parameter", float),
        ("kink", float),
        ("log_height", float),  # The log of its weight times its density's constant.
        ("precision", float),  # That of a normal as wide as its peak.
        ("student_df", float),  # Infinite for a normal, and 0 if it is no Student-t.
    ]
)
component_at = record_reader(COMPONENT)
"""It takes a mixture's `components`. Their argument is the mixture's standardised value plus its `centre`."""
FLAT = -1
_NO_RANGE = (*(0,) * 10, -math.inf, math.inf)
_DENSITIES: list[Any] = [prior for prior in (PRIORS | POSITIVE).values() if hasattr(prior, "log_kernel")]
_COEFFICIENT_KINDS = sum(density.name in PRIORS for density in _DENSITIES)
"""How many densities are for coefficients. They come before those of positive parameters."""
_KINDS: dict[type, int] = {density: kind for kind, density in enumerate(_DENSITIES)}
MIXTURE = len(_DENSITIES)
_NEGLIGIBLE = -40.0
"""The log of a share that rounding would hide."""
_components_by_address: dict[int, np.ndarray] = {}
_addresses: dict[tuple[Component, ...], int] = {}
"""Nothing is ever dropped from these two, since any copy of a record may still point there."""

Dispatch = Callable[[int, float, float], float]


def tabulate(blocks: Iterable[Block]) -> Table:
    """The table of these blocks, which cover each entry once. A block with no compiled density is flat."""
    records = {}
    for block in blocks:
        density = block.density
        kind, shape, kink = _KINDS.get(type(density), FLAT), density.shape, density.kink
        address = 0
        if density.parts:
            kind, shape, address = MIXTURE, len(density.parts), _address_of(density.parts)
        for j, loc, scale in zip(block.columns.tolist(), block.loc.tolist(), block.scale.tolist(), strict=True):
            records[j] = kind, loc, 1 / scale, shape, kink, *_NO_RANGE, address
    return np.array([records[j] for j in range(len(records))], dtype=RECORD)


def tabulate_scalar(scalar: ScalarParameter, centre: float) -> Table:
    """A table of one entry, the scalar's u, whose prior lies about `centre`."""
    density, (loc, scale) = scalar.density, scalar.location_and_scale
    of_u = _KINDS[type(density)], centre, 1.0, density.shape, 0.0, centre
    of_range = True, scalar.range.share, density.exponent == 2, scalar.range.floor, centre
    of_value = loc, 1 / scale, density.kink, density.upper_power, *scalar.engine_limits
    return np.array([(*of_u, *of_range, *of_value, 0)], dtype=RECORD)


def has_mixture(table: Table) -> bool:
    """Whether any entry's prior is a mixture."""
    return bool(table["components"].any())


def components_of(table: Table, j: int) -> np.ndarray:
    """The `COMPONENT` array of coefficient j, in its own units. A flat prior has none, and a plain one has one."""
    prior = table[j]
    if prior["kind"] == MIXTURE:
        found = _components_by_address[int(prior["components"])].copy()
    else:
        found = np.array([(prior["kind"], 0, 1, prior["parameter"], prior["kink"], 0, 0, 0)], COMPONENT)
        found = found[found["kind"] != FLAT]
        _measure_peaks(found)
    found["loc"] = prior["loc"] + (found["loc"] - prior["centre"]) / prior["inverse_scale"]
    found["inverse_scale"] *= prior["inverse_scale"]
    found["precision"] *= prior["inverse_scale"] ** 2
    return found


def _address_of(parts: tuple[Component, ...]) -> int:
    if parts not in _addresses:
        components = np.zeros(len(parts), COMPONENT)
        for k, (density, weight, loc, scale) in enumerate(parts):
            log_peak = math.log(weight) + density.log_density(np.zeros(1), np.zeros(1), np.array([scale]))[0]
            of_density = _KINDS[type(density)], loc, 1 / scale, density.shape, density.kink
            components[k] = *of_density, log_peak, 0.0, density.student_df or 0.0
        _measure_peaks(components)
        _components_by_address[components.ctypes.data] = components
        _addresses[parts] = components.ctypes.data
    return _addresses[parts]


def _dispatch(code: int, last: int) -> Dispatch:
    """A chain of comparisons over the registry, built now because numba cannot cache function arguments."""
    if code == last:
        return inline(lambda kind, z, shape: 0.0)
    own, others = inline(_DENSITIES[code].log_kernel), _dispatch(code + 1, last)

    def choose(kind: int, z: float, shape: float) -> float:
        return own(z, shape) if kind == code else others(kind, z, shape)

    return inline(choose)


def _dispatch_loops(code: int) -> Callable[[int, float, Array, Array], None]:
    """The same for many standardised values. Each branch has a loop of its own, which can be vectorised."""
    if code == _COEFFICIENT_KINDS:
        return inline(lambda kind, shape, z, out: None)
    own, others = inline(_DENSITIES[code].log_kernel), _dispatch_loops(code + 1)

    def choose(kind: int, shape: float, z: Array, out: Array) -> None:
        if kind == code:
            for i in range(len(z)):
                out[i] += own(z[i], shape)
        else:
            others(kind, shape, z, out)

    return inline(choose)


_add_coefficient_log_kernels = _dispatch_loops(0)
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
def _stencil_step(z: float) -> float:
    return 1e-3 * max(1.0, 0.01 * abs(z))


@inline
def _stencil_slopes(far_left: float, left: float, right: float, far_right: float, step: float) -> tuple[float, float]:
    """The derivative and negative curvature, from the values at one and two steps to either side."""
    slope = (8 * (right - left) - (far_right - far_left)) / (12 * step)
    return slope, ((left + right) - (far_left + far_right)) / (3 * step * step)


@leaf
def _component_log_kernel(component: Any, z: float) -> float:
    return _coefficient_log_kernel(component.kind, z, component.parameter)


@leaf
def _component_slopes(component: Any, z: float) -> tuple[float, float]:
    """As `prior_slopes`, by the standardised value, and with the slope of any corner's sides."""
    step = _stencil_step(z)
    far_left, left = _component_log_kernel(component, z - 2 * step), _component_log_kernel(component, z - step)
    right, far_right = _component_log_kernel(component, z + step), _component_log_kernel(component, z + 2 * step)
    slope, curvature = _stencil_slopes(far_left, left, right, far_right, step)
    return slope - component.kink * np.sign(z), curvature


@entry
def _measure_peaks(components: np.ndarray) -> None:
    """Set each `precision`, and take from each `log_height` what the kernel adds to it at the peak."""
    for k in range(len(components)):
        component = components[k]
        component.log_height -= _component_log_kernel(component, 0.0)
        curvature = _component_slopes(component, 0.0)[1] + component.kink**2 / 2
        component.precision = curvature * component.inverse_scale**2


@inline
def log_component(component: Any, argument: float) -> float:
    """The log of a component's weight times its density."""
    z = (argument - component.loc) * component.inverse_scale
    return component.log_height + _component_log_kernel(component, z) - component.kink * abs(z)


@callee
def _log_mixture(address: int, count: int, argument: float) -> float:
    """The log of the components' sum."""
    top, total = -math.inf, 0.0
    for k in range(count):
        term = log_component(component_at(address, k), argument)
        if term > top:
            top, total = term, 1 + total * vexp(top - term)
        else:
            total += vexp(term - top)
    return top + vlog(total)


@callee
def _mixture_slopes(address: int, count: int, argument: float) -> tuple[float, float]:
    """Each component is differenced on its own scale, since no one step suits both a spike and a slab."""
    total, mean_slope, mean_square, mean_curvature = _log_mixture(address, count, argument), 0.0, 0.0, 0.0
    for k in range(count):
        component = component_at(address, k)
        log_share, inverse = log_component(component, argument) - total, component.inverse_scale
        if log_share > _NEGLIGIBLE:
            slope, curvature = _component_slopes(component, (argument - component.loc) * inverse)
            mean_slope += vexp(log_share) * slope * inverse
            mean_square += vexp(log_share) * (slope * inverse) ** 2
            mean_curvature += vexp(log_share) * curvature * inverse**2
    return mean_slope, mean_curvature - (mean_square - mean_slope**2)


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
    if prior.components:
        return _log_mixture(prior.components, int(prior.parameter), prior.centre + z)
    if prior.ranged and (value < prior.lowest or value > prior.highest):
        return -math.inf
    return _smooth_log_density(prior, z) - prior.kink * abs(z)


@leaf
def fill_log_densities(prior: Any, values: Array, scratch: Array, out: Array) -> None:
    """Write `log_marginal` at each value, for the record of a coefficient whose prior is no mixture."""
    loc, inverse_scale, kink = prior.loc, prior.inverse_scale, prior.kink
    for i in range(len(values)):
        scratch[i] = (values[i] - loc) * inverse_scale
        out[i] = -kink * abs(scratch[i])
    _add_coefficient_log_kernels(prior.kind, prior.parameter, scratch, out)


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
    if prior.components:
        slope, curvature = _mixture_slopes(prior.components, int(prior.parameter), prior.centre + z)
        return (slope + prior.kink * np.sign(z)) * inverse, curvature * inverse * inverse
    step = _stencil_step(z)
    far_left, left = _smooth_log_density(prior, z - 2 * step), _smooth_log_density(prior, z - step)
    right, far_right = _smooth_log_density(prior, z + step), _smooth_log_density(prior, z + 2 * step)
    slope, curvature = _stencil_slopes(far_left, left, right, far_right, step)
    return slope * inverse, curvature * inverse * inverse


@entry
def log_marginals(table: Table, j: int, values: Array) -> Array:
    """`log_marginal` at each value."""
    out = np.zeros(len(values))
    for i in range(len(values)):
        out[i] = log_marginal(table, j, values[i])
    return out


@entry
def log_components(components: np.ndarray, values: Array) -> Array:
    """`log_component`, with axes (value, component)."""
    out = np.zeros((len(values), len(components)))
    for i in range(len(values)):
        for k in range(len(components)):
            out[i, k] = log_component(components[k], values[i])
    return out
