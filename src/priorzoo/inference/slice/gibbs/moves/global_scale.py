"""Updates of a shrinkage prior's global scale tau, such as the horseshoe's, and of its slab.

Coefficient j is normal, or Laplace under the lasso, with the scale s_j of Piironen and Vehtari (2017):

    1 / s_j^2 = (1 / (tau local_j)^2 + 1 / slab^2) / unit_j^2

A prior without local scales has local_j = 1, and one without a slab an infinite one. A centred update holds the
coefficients, and is slow where the data say little. A non-centred one holds beta_j / s_j, and is slow where they say
much. So the sweep interweaves them (Yu and Meng 2011), with a partly centred one that holds only the large
coefficients. The Metropolis updates are guided walks (Gustafson 1998), and test the prior before the likelihood.
"""

import math
from typing import Any

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.linalg import copy, dot
from priorzoo.compiled.random import uniform
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.matrix_products import combine
from priorzoo.inference.slice.gibbs.moves.univariate_slice import slice_sampler
from priorzoo.inference.slice.gibbs.state import Chain, Model

_TARGET_ACCEPTANCE = 0.48
"""What adaptation aims at for the guided walks. A judgement, near the 0.44 that suits a random walk on a line."""


@leaf
def log_coefficient_prior(laplace: bool, tau: float, slab: float, local: Array, units: Array, theta: Array) -> float:
    """The log prior density of a block's coefficients, given its scales."""
    total = 0.0
    for j in range(len(theta)):
        precision = state.prior_precision(tau * local[j], slab, units[j])
        total += vlog(precision) / 2 + state.log_base(laplace, theta[j], precision)
    return total


@inline
def _centred_log_density(arguments: Any, distance: float) -> float:
    model, chain, block, of_slab = arguments
    spec, scales = model.blocks[block], chain.scales[block]
    tau, slab = (scales.tau, scales.slab * vexp(distance)) if of_slab else (scales.tau * vexp(distance), scales.slab)
    theta, local, units = chain.theta[spec.first : spec.last], chain.local[spec.first :], model.units[spec.first :]
    coefficients = log_coefficient_prior(spec.laplace, tau, slab, local, units, theta)
    return coefficients + state.log_globals(model, block, tau, slab, scales.total)


_slice_centred = slice_sampler(_centred_log_density)


@callee
def update_scale_centred(model: Model, chain: Chain, block: int, width: float) -> float:
    """With the coefficients held, update the scale that governs the largest of them: the slab, or else tau."""
    of_slab = model.blocks[block].has_slab
    arguments = model, chain, block, of_slab
    distance, signal = _slice_centred(arguments, chain.random, _centred_log_density(arguments, 0.0), width)
    if of_slab:
        chain.scales[block].slab *= vexp(distance)
    else:
        chain.scales[block].tau *= vexp(distance)
    state.update_precisions(model, chain, block)
    return signal


@inline
def _rescaled_log_density(arguments: Any, distance: float) -> float:
    model, chain, block = arguments
    scales, factor = chain.scales[block], vexp(distance)
    log_prior = state.log_globals(model, block, scales.tau * factor, scales.slab * factor, scales.total)
    return state.log_density_along(model, chain, factor - 1) + log_prior


_slice_rescaled = slice_sampler(_rescaled_log_density)


@callee
def rescale_block(model: Model, chain: Chain, block: int, width: float) -> float:
    """A non-centred slice step: multiply the coefficients, tau and the slab by one factor."""
    spec, scales = model.blocks[block], chain.scales[block]
    theta = chain.theta[spec.first : spec.last]
    combine(model.xt, model.columns[spec.first : spec.last], theta, model.zeros, chain.row_work[0])
    current = state.current_log_density(model, chain) + state.current_log_globals(model, chain, block)
    distance, signal = _slice_rescaled((model, chain, block), chain.random, current, width)
    state.accept(chain)
    factor = vexp(distance)
    scales.tau *= factor
    scales.slab *= factor
    for j in range(len(theta)):
        theta[j] *= factor
    state.update_precisions(model, chain, block)
    return signal


@leaf
def _try_noncentred(model: Model, chain: Chain, block: int, tau: float, local: Array) -> bool:
    """Move to these scales with the standardised coefficients held, if the likelihood's Metropolis test passes."""
    first, count, slab = model.blocks[block].first, len(local), chain.scales[block].slab
    theta, units, precision = chain.theta[first:], model.units[first:], chain.precision[first:]
    new_precision, change = chain.work[1], chain.work[2, :count]
    for j in range(count):
        new_precision[j] = state.prior_precision(tau * local[j], slab, units[j])
    for j in range(count):
        change[j] = theta[j] * (math.sqrt(precision[j] / new_precision[j]) - 1)
    combine(model.xt, model.columns[first : first + count], change, chain.eta, chain.proposal)
    log_ratio = state.proposed_log_density(model, chain) - state.current_log_density(model, chain)
    if not log_ratio > vlog(uniform(chain.random)):
        return False
    state.accept(chain)
    chain.scales[block].tau = tau
    copy(new_precision[:count], precision)
    for j in range(count):
        theta[j] += change[j]
    return True


@inline
def _guided_factor(chain: Chain, direction: float, step: float) -> float:
    """A factor for tau. Its direction is kept until a rejection, so tau travels farther than by a random walk."""
    return vexp(direction * step * (0.5 + uniform(chain.random)))


@callee
def update_tau_partly_centred(model: Model, chain: Chain, block: int, step: float) -> float:
    """Update tau with the large coefficients and their scales held. The many small ones would pin it, so they follow.

    The reciprocal of a small scale is stretched away from that of the cutoff, so that none crosses it.
    """
    spec, scales, large = model.blocks[block], chain.scales[block], 0
    local, new_local = chain.local[spec.first : spec.last], chain.work[0, : spec.last - spec.first]
    inverse_cutoff = scales.tau / (spec.threshold * vexp(2 * uniform(chain.random) - 1))
    for j in range(len(local)):
        large += local[j] * inverse_cutoff > 1
    factor, log_ratio = _guided_factor(chain, scales.direction, step / math.sqrt(1 + large)), 0.0
    for j in range(len(local)):
        beyond = max(1 - inverse_cutoff * local[j], 0.0)
        ratio = 1 / (factor * (1 - beyond) + beyond)
        new_local[j] = local[j] * ratio
        log_ratio += vlog(ratio if beyond > 0 else 1.0)
    tau, total = scales.tau * factor, dot(new_local, new_local)
    log_ratio += state.log_locals(model, block, new_local) + state.log_globals(model, block, tau, scales.slab, total)
    log_ratio -= state.log_locals(model, block, local) + state.current_log_globals(model, chain, block)
    # The prior is tested first, which often spares a pass over the rows.
    if log_ratio > vlog(uniform(chain.random)) and _try_noncentred(model, chain, block, tau, new_local):
        copy(new_local, local)
        scales.total = total
        return 1 - _TARGET_ACCEPTANCE
    scales.direction = -scales.direction
    return -_TARGET_ACCEPTANCE


@callee
def update_tau_noncentred(model: Model, chain: Chain, block: int, step: float) -> float:
    """Update tau with every standardised coefficient held. Those whose scale is near the slab hardly change."""
    scales, local = chain.scales[block], chain.local[model.blocks[block].first : model.blocks[block].last]
    tau = scales.tau * _guided_factor(chain, scales.slab_direction, step)
    log_ratio = state.log_globals(model, block, tau, scales.slab, scales.total)
    log_ratio -= state.current_log_globals(model, chain, block)
    if log_ratio > vlog(uniform(chain.random)) and _try_noncentred(model, chain, block, tau, local):
        return 1 - _TARGET_ACCEPTANCE
    scales.slab_direction = -scales.slab_direction
    return -_TARGET_ACCEPTANCE
