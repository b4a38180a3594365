"""Moves of a block's learned scales, interwoven (Yu and Meng 2011): each holds something else still."""

import math
from typing import Any

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.linalg import copy, dot
from priorzoo.compiled.random import uniform
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.gibbs.matrix_products import combine
from priorzoo.inference.slice.gibbs.moves.univariate_slice import slicer
from priorzoo.inference.slice.gibbs.state import (
    Chain,
    Model,
    accept,
    log_base,
    log_globals,
    log_locals,
    precision_of,
    present,
    renew,
    tried,
    tried_along,
)

_NOTICED = 0.25
"""A coefficient's square, in the data's standard errors, above which its local scale gets a step of its own."""
_LOCAL_WIDTH, _ACCEPTANCE = 6.0, 0.48


@leaf
def log_coefficients(laplace: bool, tau: float, slab: float, local: Array, units: Array, theta: Array) -> float:
    """The log prior density of a block's coefficients, given its scales."""
    total = 0.0
    for j in range(len(theta)):
        precision = precision_of(tau * local[j], slab, units[j])
        total += vlog(precision) / 2 + log_base(laplace, theta[j], precision)
    return total


@inline
def _given_coefficients(arguments: Any, distance: float) -> float:
    model, chain, block, of_slab = arguments
    about, scales = model.blocks[block], chain.scales[block]
    tau, slab = (scales.tau, scales.slab * vexp(distance)) if of_slab else (scales.tau * vexp(distance), scales.slab)
    theta, local, units = chain.theta[about.first : about.last], chain.local[about.first :], model.units[about.first :]
    coefficients = log_coefficients(about.laplace, tau, slab, local, units, theta)
    return coefficients + log_globals(model, block, tau, slab, scales.total)


_step_given_coefficients = slicer(_given_coefficients)


@callee
def outer_scale(model: Model, chain: Chain, block: int, width: float) -> float:
    """With the coefficients held, move the scale that the largest of them feel: the slab, or else tau."""
    of_slab = model.blocks[block].has_slab
    arguments = model, chain, block, of_slab
    distance, signal = _step_given_coefficients(arguments, chain.random, _given_coefficients(arguments, 0.0), width)
    if of_slab:
        chain.scales[block].slab *= vexp(distance)
    else:
        chain.scales[block].tau *= vexp(distance)
    renew(model, chain, block)
    return signal


@inline
def _given_coefficient(arguments: Any, distance: float) -> float:
    model, chain, block, j = arguments
    scales, one = chain.scales[block], chain.room[0, :1]
    one[0] = chain.local[j] * vexp(distance)
    precision = precision_of(scales.tau * one[0], scales.slab, model.units[j])
    total = max(scales.total - chain.local[j] ** 2, 0.0) + one[0] ** 2
    own = vlog(precision) / 2 + log_base(model.blocks[block].laplace, chain.theta[j], precision)
    return own + log_locals(model, block, one) + log_globals(model, block, scales.tau, scales.slab, total)


_step_given_coefficient = slicer(_given_coefficient)


@callee
def local_scales(model: Model, chain: Chain, block: int, _: float) -> float:
    """With the coefficients held, move the local scale of each one that the data notice."""
    for j in range(model.blocks[block].first, model.blocks[block].last):
        if chain.state[0].gain * model.information[j] * chain.theta[j] ** 2 > _NOTICED:
            arguments, before = (model, chain, block, j), chain.local[j]
            distance = _step_given_coefficient(
                arguments, chain.random, _given_coefficient(arguments, 0.0), _LOCAL_WIDTH
            )[0]
            chain.local[j] *= vexp(distance)
            chain.scales[block].total = max(chain.scales[block].total - before**2, 0.0) + chain.local[j] ** 2
    renew(model, chain, block)
    return 0.0


@inline
def _stretched(arguments: Any, distance: float) -> float:
    model, chain, block = arguments
    scales, factor = chain.scales[block], vexp(distance)
    return tried_along(model, chain, factor - 1) + log_globals(
        model, block, scales.tau * factor, scales.slab * factor, scales.total
    )


_step_stretched = slicer(_stretched)


@callee
def stretch(model: Model, chain: Chain, block: int, width: float) -> float:
    """Multiply the coefficients, tau and the slab by one factor."""
    about, scales = model.blocks[block], chain.scales[block]
    theta = chain.theta[about.first : about.last]
    combine(model.xt, model.columns[about.first : about.last], theta, model.zeros, chain.along[0])
    here = present(model, chain) + log_globals(model, block, scales.tau, scales.slab, scales.total)
    distance, signal = _step_stretched((model, chain, block), chain.random, here, width)
    accept(chain)
    factor = vexp(distance)
    scales.tau *= factor
    scales.slab *= factor
    for j in range(len(theta)):
        theta[j] *= factor
    renew(model, chain, block)
    return signal


@leaf
def _follow(model: Model, chain: Chain, block: int, tau: float, local: Array) -> bool:
    """Go to these scales with the standardised coefficients held, if the likelihood agrees."""
    first, count, slab = model.blocks[block].first, len(local), chain.scales[block].slab
    theta, units, precision = chain.theta[first:], model.units[first:], chain.precision[first:]
    new_precision, change = chain.room[1], chain.room[2, :count]
    for j in range(count):
        new_precision[j] = precision_of(tau * local[j], slab, units[j])
    for j in range(count):
        change[j] = theta[j] * (math.sqrt(precision[j] / new_precision[j]) - 1)
    combine(model.xt, model.columns[first : first + count], change, chain.eta, chain.trial)
    if not tried(model, chain) - present(model, chain) > vlog(uniform(chain.random)):
        return False
    accept(chain)
    chain.scales[block].tau = tau
    copy(new_precision[:count], precision)
    for j in range(count):
        theta[j] += change[j]
    return True


@inline
def _onwards(chain: Chain, heading: float, step: float) -> float:
    """A factor for tau. It keeps its heading until a move fails, and so travels where a random walk would loiter."""
    return vexp(heading * step * (0.5 + uniform(chain.random)))


@callee
def sparsity(model: Model, chain: Chain, block: int, step: float) -> float:
    """Move tau with the large coefficients and their scales held. The many small ones would pin it, so they follow.

    The reciprocal of a small scale is stretched away from that of the edge, so that none crosses it.
    """
    about, scales, large = model.blocks[block], chain.scales[block], 0
    local, new_local = chain.local[about.first : about.last], chain.room[0, : about.last - about.first]
    edge = scales.tau / (about.threshold * vexp(2 * uniform(chain.random) - 1))
    for j in range(len(local)):
        large += local[j] * edge > 1
    factor, rise = _onwards(chain, scales.heading, step / math.sqrt(1 + large)), 0.0
    for j in range(len(local)):
        beyond = max(1 - edge * local[j], 0.0)
        ratio = 1 / (factor * (1 - beyond) + beyond)
        new_local[j] = local[j] * ratio
        rise += vlog(ratio if beyond > 0 else 1.0)
    tau, total = scales.tau * factor, dot(new_local, new_local)
    rise += log_locals(model, block, new_local) + log_globals(model, block, tau, scales.slab, total)
    rise -= log_locals(model, block, local) + log_globals(model, block, scales.tau, scales.slab, scales.total)
    # The prior has its say first, which often spares the likelihood.
    if rise > vlog(uniform(chain.random)) and _follow(model, chain, block, tau, new_local):
        copy(new_local, local)
        scales.total = total
        return 1 - _ACCEPTANCE
    scales.heading = -scales.heading
    return -_ACCEPTANCE


@callee
def under_slab(model: Model, chain: Chain, block: int, step: float) -> float:
    """Move tau with every standardised coefficient held. Those that the slab has caught hardly change."""
    scales, local = chain.scales[block], chain.local[model.blocks[block].first : model.blocks[block].last]
    tau = scales.tau * _onwards(chain, scales.slab_heading, step)
    rise = log_globals(model, block, tau, scales.slab, scales.total)
    rise -= log_globals(model, block, scales.tau, scales.slab, scales.total)
    if rise > vlog(uniform(chain.random)) and _follow(model, chain, block, tau, local):
        return 1 - _ACCEPTANCE
    scales.slab_heading = -scales.slab_heading
    return -_ACCEPTANCE
