"""Updates of a bundle's random effects b ~ N(0, S), and of an independent term's standard deviation.

A bundle's levels share no row, so all are proposed in one pass, and each is accepted by itself. With the score g and
the information H = R R' of a level's conditional posterior, the proposal lies around its Newton step (Gamerman 1997):

    b' = b + H^-1 g + 0.95 R'^-1 t,  t ~ multivariate Student-t with 6 degrees of freedom

Where a level's posterior is narrow, and so nearly normal, the sign of t is antithetic: it mostly puts b' beyond the
Newton step, on the other side of the mode from b.

The sd gets slice steps with b held, and with b / sd held: the centred and non-centred forms, interwoven (Yu and Meng
2011). With many levels it is also over-relaxed. `group_covariance.py` does the same for correlated terms.
"""

import math
from typing import Any, cast

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.linalg import copy, dot
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import State, fill_normal, fill_uniform, uniform
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.groups import bernoulli, expansions
from priorzoo.inference.slice.gibbs.groups import level_algebra as algebra
from priorzoo.inference.slice.gibbs.groups.expansions import Expansion, workspace
from priorzoo.inference.slice.gibbs.groups.level_algebra import row
from priorzoo.inference.slice.gibbs.moves.univariate_slice import slice_sampler
from priorzoo.inference.slice.gibbs.state import Chain, Model
from priorzoo.priors.table import log_marginal, prior_slopes

_MAX_NEWTON_STEP = 4.0
"""The longest Newton step of a proposal, in standard deviations. Far from the mode, a full one overshoots."""
_PROPOSAL_SCALE = 0.95
"""The scale of the Student-t proposal, whose tails are heavy since a level's may be. It is a judgement."""
_MOST_ANTITHETIC = 0.9
"""The largest share of proposals beyond the Newton step. Without the rest, a level far out could not come back."""
_SKEWED, _NORMAL = 1.8, 2.6
"""The inverse sds, on the link's scale, between which that share rises from a half. Both are judgements."""
_MAX_SD_BY_ODDS = 4.0
"""Above this sd, steps may be longer than `bernoulli.py` takes."""
_PRIOR, _CURRENT, _PROPOSED, _STEPS, _SCRATCH, _BERNOULLI = cast(list[int], np.arange(6))
"""The rows of `Chain.level_work`."""


@inline
def _rows_by_odds(model: Model, chain: Chain, bundle: Any) -> int:
    """How many leading rows `bernoulli.py` is to take."""
    return model.rows.singles if bundle.by_odds and chain.group_scales[bundle.first] < _MAX_SD_BY_ODDS else 0


@callee
def _expand(model: Model, chain: Chain, bundle: Any, slot: int) -> None:
    """Expand each level's log density at the current effects, or at those that the steps propose.

    The value is the log-likelihood alone. The information is left as its factor R, and the slope as R^-1 g.
    """
    work, eta, first = chain.level_work, chain.eta, _rows_by_odds(model, chain, bundle)
    prior, out = workspace(work, bundle, _PRIOR), workspace(work, bundle, slot)
    steps = workspace(work, bundle, _STEPS).slope
    if slot == _CURRENT:
        expansions.expand_nested_priors(model, chain, bundle, prior)
        expansions.add_own_prior(model, chain, bundle, prior)
        steps = steps[:0]
    copy(prior.whole, out.whole)
    if len(steps):
        eta = chain.proposal
        expansions.shift_effects(model, bundle, steps, first, chain.eta, eta[: len(model.weights)])
        expansions.add_matrix_product(bundle, -1.0, prior.information, steps, out.slope)
    if first:
        packed = model.diagonals[bundle.diagonals_start : bundle.diagonals_end]
        call(bundle.by_odds, (packed, chain.eta, chain.row_work[0, :first], steps, work[_BERNOULLI], out.whole))
    expansions.add_likelihood(model, chain, bundle, eta, first, out)
    algebra.factorise(bundle.terms, bundle.levels, out.information)
    algebra.solve_lower(bundle.terms, bundle.levels, out.information, out.slope)


@callee
def _accept_levels(model: Model, chain: Chain, bundle: Any) -> None:
    """Take each level's steps if they raise its log density by more than the threshold in their `value`."""
    work, count = chain.level_work, bundle.levels
    prior, move = workspace(work, bundle, _PRIOR), workspace(work, bundle, _STEPS)
    before, after = workspace(work, bundle, _CURRENT).value, workspace(work, bundle, _PROPOSED).value
    steps, thresholds, gain = move.slope, move.value, 0.0
    # The prior is quadratic, so its change is the step times its slope halfway.
    expansions.add_matrix_product(bundle, -0.5, prior.information, steps, prior.slope)
    algebra.add_inner_products(-1.0, prior.slope, steps, thresholds)
    for level in range(len(after)):
        change = after[level] - before[level]
        is_accepted = thresholds[level] < change < math.inf
        gain += change if is_accepted else 0.0
        after[level] = 1.0 if is_accepted else 0.0
    for k in range(bundle.terms):
        own = row(steps, k, count)
        for level in range(len(own)):
            own[level] = own[level] if after[level] else 0.0
    intercepts = model.rows.singles if bundle.by_odds else 0  # Their loadings are 1, and need not be read.
    expansions.add_steps(model.levels[bundle.first], steps, chain.eta[:intercepts])
    expansions.shift_effects(model, bundle, steps, intercepts, chain.eta, chain.eta)
    chain.state[0].log_lik += gain


@leaf
def _clip(limit: float, out: Array) -> None:
    for i in range(len(out)):
        out[i] = min(max(out[i], -limit), limit)


@inline
def _antithetic_share(bundle: Any, root: float) -> float:
    """For a level whose information has this root. Beyond the Newton step of a skewed one lies a cliff."""
    nearness = (root * bundle.inverse_unit - _SKEWED) * (1 / (_NORMAL - _SKEWED))
    return 0.5 + (_MOST_ANTITHETIC - 0.5) * min(max(nearness, 0.0), 1.0)


@leaf
def _draw_noise(random: State, bundle: Any, start: Expansion, work: Array, noise: Array) -> None:
    """Draw each level's 0.95 t for a proposal from `start`."""
    count = bundle.levels
    fill_normal(random, work[: len(noise) + len(noise) % 2])
    copy(work[: len(noise)], noise)
    sides, factors, chances = work[:count], work[count : 2 * count], work[2 * count : 3 * count]
    second, third = work[3 * count :], work[4 * count :]
    fill_uniform(random, work[count : 5 * count])
    algebra.fill(0.0, sides)
    algebra.add_inner_products(1.0, start.slope, noise, sides)
    for level in range(count):
        side = sides[level] * (_antithetic_share(bundle, start.information[level]) - chances[level])
        factor = _PROPOSAL_SCALE * math.sqrt(-3 / vlog(factors[level] * second[level] * third[level]))
        factors[level] = math.copysign(factor, side)
    for first in range(0, len(noise), count):
        own = noise[first : first + count]
        for level in range(len(own)):
            own[level] *= factors[level]


@leaf
def _add_log_proposal(bundle: Any, sign: float, start: Expansion, noise: Array, work: Array, out: Array) -> None:
    """Add `sign` times the log density of the proposal that this noise makes from `start`."""
    size, count = bundle.terms, len(out)
    squares, sides = work[:count], work[count : 2 * count]
    algebra.fill(0.0, work[: 2 * count])
    algebra.add_inner_products(1 / (6 * _PROPOSAL_SCALE**2), noise, noise, squares)
    algebra.add_inner_products(1.0, noise, start.slope, sides)
    for level in range(count):
        root = start.information[level]
        share = _antithetic_share(bundle, root)
        log_density = vlog(root * (share if sides[level] > 0 else 1 - share)) - (3 + size / 2) * vlog(
            1 + squares[level]
        )
        out[level] += sign * log_density if squares[level] < math.inf else math.nan
    for k in range(1, size):
        diagonal = row(start.information, k * size + k, count)
        for level in range(count):
            out[level] += sign * vlog(diagonal[level])


@callee
def update_effects(model: Model, chain: Chain, subject: int, _: float) -> float:
    """Propose each level around its Newton step (Gamerman 1997), and accept each by itself."""
    bundle, work = model.bundles[subject], chain.level_work
    size, count, scratch = bundle.terms, bundle.levels, work[_SCRATCH]
    current, proposed = workspace(work, bundle, _CURRENT), workspace(work, bundle, _PROPOSED)
    move = workspace(work, bundle, _STEPS)
    thresholds, steps, noise = move.value, move.slope, move.information[: size * count]
    _expand(model, chain, bundle, _CURRENT)
    _clip(_MAX_NEWTON_STEP, current.slope)
    _draw_noise(chain.random, bundle, current, scratch, noise)
    copy(noise, steps)
    algebra.add_multiple(1.0, current.slope, steps)
    algebra.solve_upper(size, count, current.information, steps)
    if _rows_by_odds(model, chain, bundle):  # The way back would be as long, so staying put keeps detailed balance.
        for level in range(count):
            steps[level] = steps[level] if abs(steps[level]) < bernoulli.MAX_STEP else 0.0
    fill_uniform(chain.random, thresholds)
    for level in range(count):
        thresholds[level] = vlog(thresholds[level])
    _add_log_proposal(bundle, 1.0, current, noise, scratch, thresholds)

    _expand(model, chain, bundle, _PROPOSED)
    _clip(_MAX_NEWTON_STEP, proposed.slope)
    copy(proposed.slope, noise)
    algebra.add_upper_product(size, count, proposed.information, steps, noise)
    for i in range(len(noise)):
        noise[i] = -noise[i]
    _add_log_proposal(bundle, -1.0, proposed, noise, scratch, thresholds)
    _accept_levels(model, chain, bundle)
    return 0.0


@callee
def newton_step_effects(model: Model, chain: Chain, subject: int, _: float) -> float:
    """To find a start: give each level a Newton step of bounded length, if that raises its density."""
    bundle, work = model.bundles[subject], chain.level_work
    count, current, move = bundle.levels, workspace(work, bundle, _CURRENT), workspace(work, bundle, _STEPS)
    _expand(model, chain, bundle, _CURRENT)
    copy(current.slope, move.slope)
    algebra.solve_upper(bundle.terms, count, current.information, move.slope)
    for level in range(count):
        reach, share = 2 * uniform(chain.random), 1.0
        for k in range(bundle.terms):
            limit = reach * chain.group_scales[bundle.first + k]
            share = min(share, limit / abs(move.slope[k * count + level]))
        for k in range(bundle.terms):
            move.slope[k * count + level] *= share
        move.value[level] = 0.0
    _expand(model, chain, bundle, _PROPOSED)
    _accept_levels(model, chain, bundle)
    return 0.0


@inline
def _scale_sd(chain: Chain, term: int, factor: float) -> None:
    chain.group_scales[term] *= factor
    chain.group_precisions[term] = 1 / chain.group_scales[term] ** 2


@inline
def _centred_log_density(arguments: Any, distance: float) -> float:
    table, term, log_sd, count, squares = arguments
    log_sd += distance
    return log_marginal(table, term, log_sd) - count * log_sd - squares * vexp(-2 * log_sd) / 2


_slice_centred = slice_sampler(_centred_log_density)


@callee
def update_sd_centred(model: Model, chain: Chain, subject: int, width: float) -> float:
    """Move the standard deviation with the effects held."""
    term, signal = model.bundles[subject].first, 0.0
    effects = chain.eta[model.starts[term] : model.starts[term + 1]]
    squares = dot(effects, effects)
    for _ in range(3):  # These steps cost no pass over the rows.
        arguments = model.sd_priors, term, vlog(chain.group_scales[term]), len(effects), squares
        distance, signal = _slice_centred(arguments, chain.random, _centred_log_density(arguments, 0.0), width)
        _scale_sd(chain, term, vexp(distance))
    return signal


@callee
def overrelax_sd(model: Model, chain: Chain, subject: int, strength: float) -> float:
    """With the effects held, propose the log sd on the other side of its mode, `strength` times as far from it.

    The proposal is reversible under a normal approximation, which is close if the levels are many.
    """
    term, noise = model.bundles[subject].first, chain.work[0, :2]
    effects = chain.eta[model.starts[term] : model.starts[term + 1]]
    squares, log_sd = dot(effects, effects), vlog(chain.group_scales[term])
    estimate = vlog(squares / len(effects)) / 2
    slope, curvature = prior_slopes(model.sd_priors, term, estimate)
    root = math.sqrt(2 * len(effects) + max(curvature, 0.0))
    fill_normal(chain.random, noise)
    before = (log_sd - estimate) * root - slope / root
    after = math.sqrt(1 - strength**2) * noise[0] - strength * before
    arguments, distance = (model.sd_priors, term, log_sd, len(effects), squares), (after - before) / root
    gain = _centred_log_density(arguments, distance) - _centred_log_density(arguments, 0.0)
    if gain + (after**2 - before**2) / 2 > vlog(uniform(chain.random)):
        _scale_sd(chain, term, vexp(distance))
    return 0.0


@inline
def _noncentred_log_density(arguments: Any, distance: float) -> float:
    model, chain, term = arguments
    log_sd = vlog(chain.group_scales[term]) + distance
    return state.log_density_along(model, chain, vexp(distance) - 1) + log_marginal(model.sd_priors, term, log_sd)


_slice_noncentred = slice_sampler(_noncentred_log_density)


@callee
def update_sd_noncentred(model: Model, chain: Chain, subject: int, width: float) -> float:
    """Multiply the effects and their standard deviation by one factor."""
    term = model.bundles[subject].first
    first, last, direction = model.starts[term], model.starts[term + 1], chain.row_work[0]
    effects, levels, loadings = chain.eta[first:last], model.levels[term], model.loadings[term]
    for i in range(len(direction)):
        direction[i] = loadings[i] * effects[levels[i]]
    for i in range(first, last):  # Standardised, they stay as they are.
        direction[i] = 0.0
    log_prior = log_marginal(model.sd_priors, term, vlog(chain.group_scales[term]))
    current = state.current_log_density(model, chain) + log_prior
    distance, signal = _slice_noncentred((model, chain, term), chain.random, current, width)
    state.accept(chain)
    factor = vexp(distance)
    _scale_sd(chain, term, factor)
    for level in range(len(effects)):
        effects[level] *= factor
    return signal
