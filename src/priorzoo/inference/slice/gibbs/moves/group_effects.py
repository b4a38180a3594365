"""Updates of a group term: its random effects b ~ N(0, sd^2), and their standard deviation.

A term's levels share no row, so all are proposed in one pass, and each is accepted by itself. With the score g and the
information h of a level's conditional posterior, the proposal lies around its Newton step (Gamerman 1997):

    b' = b + g / h + 0.95 t / sqrt(h),  t ~ Student-t with 6 degrees of freedom

The sd gets slice steps with b held, and with b / sd held: the centred and non-centred forms, interwoven (Yu and Meng
2011).
"""

import math
from typing import Any

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.linalg import dot
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import fill_normal, uniform
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.moves.univariate_slice import slice_sampler
from priorzoo.inference.slice.gibbs.state import Chain, Model
from priorzoo.priors.table import log_marginal

_MAX_NEWTON_STEP = 4.0
"""The longest Newton step of a proposal, in standard deviations. Far from the mode, a full one overshoots."""
_PROPOSAL_SCALE = 0.95
"""The scale of the Student-t proposal, whose tails are heavy since a level's may be. It is a judgement."""


@leaf
def _sum_by_level(levels: Any, loadings: Array, by_row: Array, out: Array) -> None:
    """Sum the rows' log densities, scores and information by level."""
    for level in range(len(out)):
        out[level, 0] = out[level, 1] = out[level, 2] = 0.0
    value, score, weight = by_row[0], by_row[1], by_row[2]
    for i in range(len(levels)):
        level, loading = levels[i], loadings[i]
        if loading != 0:
            out[level, 0] += value[i]
            out[level, 1] += loading * score[i]
            out[level, 2] += loading * loading * max(weight[i], 0.0)


@inline
def level_derivatives(model: Model, chain: Chain, term: int, eta: Array, out: Array) -> None:
    """Write each level's log-density at `eta` to `out`, with its slope and information along its direction."""
    n, value, score, weight = len(model.weights), chain.row_work[0], chain.row_work[1], chain.row_work[2]
    call(model.by_row, (model.rows, eta[:n], chain.u, value[:n], score[:n], weight[:n]))
    for other in range(len(chain.sds)):
        precision = 1 / chain.sds[other] ** 2
        for i in range(model.starts[other], model.starts[other + 1]):
            value[i], score[i], weight[i] = -precision * eta[i] ** 2 / 2, -precision * eta[i], precision
    _sum_by_level(model.levels[term], model.loadings[term], chain.row_work, out)


@inline
def _newton_step(slope: float, root: float) -> float:
    """The Newton step in standard deviations, where `root` is the square root of the information."""
    return min(max(slope / root, -_MAX_NEWTON_STEP), _MAX_NEWTON_STEP)


@inline
def _log_proposal(noise: float, root: float) -> float:
    return vlog(root) - 3.5 * vlog(1 + (noise / _PROPOSAL_SCALE) ** 2 / 6)


@inline
def _shift_effects(model: Model, term: int, steps: Array, base: Array, out: Array) -> None:
    """Write the linear predictor `base`, with each level moved by its step, to `out`."""
    levels, loadings = model.levels[term], model.loadings[term]
    for i in range(len(out)):
        out[i] = base[i] + loadings[i] * steps[levels[i]]


@callee
def update_effects(model: Model, chain: Chain, term: int, _: float) -> float:
    """Propose each level around its Newton step (Gamerman 1997), and accept each by itself."""
    count, random = model.starts[term + 1] - model.starts[term], chain.random
    current = chain.level_work[0, : 3 * count].reshape(count, 3)
    proposed = chain.level_work[1, : 3 * count].reshape(count, 3)
    steps, noise = chain.level_work[2, :count], chain.level_work[2, count : 2 * count + count % 2]
    level_derivatives(model, chain, term, chain.eta, current)
    fill_normal(random, noise)
    for level in range(count):
        steps[level] = uniform(random) * uniform(random) * uniform(random)
    for level in range(count):
        noise[level] *= _PROPOSAL_SCALE * math.sqrt(-3 / vlog(steps[level]))
        root = math.sqrt(current[level, 2])
        steps[level] = (_newton_step(current[level, 1], root) + noise[level]) / root
    _shift_effects(model, term, steps, chain.eta, chain.proposal)
    level_derivatives(model, chain, term, chain.proposal, proposed)
    for level in range(count):
        root, new_root = math.sqrt(current[level, 2]), math.sqrt(proposed[level, 2])
        log_reverse = _log_proposal(-steps[level] * new_root - _newton_step(proposed[level, 1], new_root), new_root)
        log_ratio = proposed[level, 0] - current[level, 0] + log_reverse - _log_proposal(noise[level], root)
        if not (log_ratio > vlog(uniform(random)) and new_root < math.inf):
            steps[level] = 0.0
    _shift_effects(model, term, steps, chain.eta, chain.proposal)
    state.proposed_log_density(model, chain)
    state.accept(chain)
    return 0.0


@callee
def newton_step_effects(model: Model, chain: Chain, term: int, _: float) -> float:
    """To find a start: give each level a Newton step of bounded length, if that raises its density."""
    count = model.starts[term + 1] - model.starts[term]
    current = chain.level_work[0, : 3 * count].reshape(count, 3)
    proposed = chain.level_work[1, : 3 * count].reshape(count, 3)
    steps, log_sd = chain.level_work[2, :count], model.sd_priors[term].start
    level_derivatives(model, chain, term, chain.eta, current)
    for level in range(count):
        limit = 2 * vexp(log_sd) * uniform(chain.random)
        steps[level] = min(max(current[level, 1] / current[level, 2], -limit), limit)
    _shift_effects(model, term, steps, chain.eta, chain.proposal)
    level_derivatives(model, chain, term, chain.proposal, proposed)
    for level in range(count):
        if not proposed[level, 0] > current[level, 0]:
            steps[level] = 0.0
    _shift_effects(model, term, steps, chain.eta, chain.proposal)
    state.proposed_log_density(model, chain)
    state.accept(chain)
    return 0.0


@inline
def _centred_log_density(arguments: Any, distance: float) -> float:
    table, term, log_sd, count, squares = arguments
    log_sd += distance
    return log_marginal(table, term, log_sd) - count * log_sd - squares * vexp(-2 * log_sd) / 2


_slice_centred = slice_sampler(_centred_log_density)


@callee
def update_sd_centred(model: Model, chain: Chain, term: int, width: float) -> float:
    """Move the standard deviation with the effects held."""
    effects, signal = chain.eta[model.starts[term] : model.starts[term + 1]], 0.0
    squares = dot(effects, effects)
    for _ in range(3):  # These steps cost no pass over the rows.
        arguments = model.sd_priors, term, vlog(chain.sds[term]), len(effects), squares
        distance, signal = _slice_centred(arguments, chain.random, _centred_log_density(arguments, 0.0), width)
        chain.sds[term] *= vexp(distance)
    return signal


@inline
def _noncentred_log_density(arguments: Any, distance: float) -> float:
    model, chain, term = arguments
    log_sd = vlog(chain.sds[term]) + distance
    return state.log_density_along(model, chain, vexp(distance) - 1) + log_marginal(model.sd_priors, term, log_sd)


_slice_noncentred = slice_sampler(_noncentred_log_density)


@callee
def update_sd_noncentred(model: Model, chain: Chain, term: int, width: float) -> float:
    """Multiply the effects and their standard deviation by one factor."""
    first, last, direction = model.starts[term], model.starts[term + 1], chain.row_work[0]
    effects, levels, loadings = chain.eta[first:last], model.levels[term], model.loadings[term]
    for i in range(len(direction)):
        direction[i] = loadings[i] * effects[levels[i]]
    for i in range(first, last):  # Standardised, they stay as they are.
        direction[i] = 0.0
    current = state.current_log_density(model, chain) + log_marginal(model.sd_priors, term, vlog(chain.sds[term]))
    distance, signal = _slice_noncentred((model, chain, term), chain.random, current, width)
    state.accept(chain)
    factor = vexp(distance)
    chain.sds[term] *= factor
    for level in range(len(effects)):
        effects[level] *= factor
    return signal
