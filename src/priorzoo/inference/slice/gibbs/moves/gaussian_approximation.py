"""Proposals from a Gaussian approximation of the likelihood, which one pass over the rows makes exact.

Warm-up averages each row's score and information. As in weighted least squares, they give it a log-likelihood that is
quadratic in eta. Under that, whatever moves linearly is normal, and is written as standard normals z, which turn by

    z' = z cos(a) + noise sin(a)

Each proposal is reversible under the approximation, so the Metropolis-Hastings ratio is the change in the exact log
density less that in the approximate one. Warm-up adapts the angle a. Beyond a right angle the draws are antithetic.

For a bundle, the effects are first integrated out, and the covariance takes slice steps on its marginal posterior with
z held. That is centred for the levels that the data inform, and non-centred for the others, and neither funnel is left.
"""

import math
from typing import Any, cast

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.linalg import cholesky, copy, dot, forward_solve, solve
from priorzoo.compiled.random import State, fill_normal, uniform
from priorzoo.compiled.vector import cos_sin_of_turns, vlog
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.groups import expansions
from priorzoo.inference.slice.gibbs.groups import level_algebra as algebra
from priorzoo.inference.slice.gibbs.groups.expansions import position, workspace
from priorzoo.inference.slice.gibbs.groups.level_algebra import row
from priorzoo.inference.slice.gibbs.matrix_products import combine
from priorzoo.inference.slice.gibbs.moves import group_covariance
from priorzoo.inference.slice.gibbs.moves.group_covariance import covariance_of
from priorzoo.inference.slice.gibbs.state import Chain, Model
from priorzoo.priors.table import log_marginal

MAX_ANGLE = 1.9
"""A judgement: a wider angle is better still for means, and worse for tails."""
_COEFFICIENTS_TARGET, _BUNDLE_TARGET = 0.9, 0.8
"""The acceptances that the angles aim at. Both are judgements: below the first, HMC does better in the tails."""
_SHIFT_PERIOD = 4
"""A shift moves only the mean of a term's effects, and costs as much as a coefficient."""
_WIDTH = 24.0
"""Of a slice step on the marginal posterior, in its sds. The log of an sd that may be 0 has a long tail to cross."""
_LIKELIHOOD, _POSTERIOR, _SCRATCH = cast(list[int], np.arange(3))
"""The rows of `Chain.level_work` beside those of `group_covariance.py`."""


@leaf
def _add_scores_by_level(
    levels: Any, loadings: Array, ratio: float, at_zero: Array, weights: Array, eta: Array, out: Array
) -> None:
    """Sum the rows' approximate scores along each level's direction."""
    for i in range(len(weights)):
        out[levels[i]] += ratio * loadings[i] * (at_zero[i] - weights[i] * eta[i])


@leaf
def _turn(random: State, angle: float, noise: Array, z: Array) -> float:
    """Turn standard normals towards fresh ones. Returns the change in their log density."""
    cosine, sine = cos_sin_of_turns(min(angle, MAX_ANGLE) / (2 * math.pi))
    fill_normal(random, noise[: len(z) + len(z) % 2])
    change = 0.0
    for i in range(len(z)):
        turned = cosine * z[i] + sine * noise[i]
        change += (z[i] - turned) * (z[i] + turned) / 2
        z[i] = turned
    return change


@inline
def _metropolis_test(chain: Chain, log_ratio: float, target: float) -> tuple[bool, float]:
    """Whether to accept a proposal, and the adaptation signal."""
    accepted = vlog(uniform(chain.random)) < log_ratio < math.inf
    probability = math.exp(min(log_ratio, 0.0)) if log_ratio < math.inf else 0.0
    return accepted, probability - target


@callee
def draw_coefficients(model: Model, chain: Chain, _: int, angle: float) -> float:
    """Propose all coefficients at once, and at times the shifts. The priors are fixed, and approximated by normals."""
    count = model.n_fixed if chain.state[0].sweeps % _SHIFT_PERIOD else len(chain.theta)
    work, scores = chain.work, chain.row_work[0]
    z, moved, lower = work[0, :count], work[1, :count], chain.lower[: count * count].reshape(count, count)
    n, p, last = len(model.weights), model.n_fixed, model.starts[len(model.sd_priors)]
    state.multiply_by_precision(model, chain, -1.0, chain.eta, scores)
    for j in range(count):
        terms = model.score_terms[j]
        from_data = terms[0] + dot(terms[1 : 1 + p], chain.theta) + dot(terms[1 + p :], chain.eta[n:])
        moved[j] = chain.state[0].info_ratio * from_data + dot(scores[n:last], model.xt[j, n:])
        for k in range(j + 1):
            chain.mass[j, k] = state.information_in(model.grams, chain, j, k)
        if j < model.n_fixed:
            chain.mass[j, j] += model.prior_precisions[j]
            moved[j] -= model.prior_precisions[j] * (chain.theta[j] - model.table[j].loc)
    if not cholesky(chain.mass[:count], lower):
        return -_COEFFICIENTS_TARGET
    for j in range(count):
        z[j] = -moved[j]
    forward_solve(lower, z)
    log_ratio = -_turn(chain.random, angle, work[2], z) - state.current_log_density(model, chain)
    for j in range(count):
        moved[j] += dot(lower[j, : j + 1], z)
    solve(lower, moved)
    combine(model.xt, model.columns[:count], moved, chain.eta, chain.proposal)
    log_ratio += state.proposed_log_density(model, chain)
    for j in range(model.n_fixed):
        old = chain.theta[j]
        log_ratio += log_marginal(model.table, j, old + moved[j]) - log_marginal(model.table, j, old)
    accepted, signal = _metropolis_test(chain, log_ratio, _COEFFICIENTS_TARGET)
    if accepted:
        state.accept(chain)
        algebra.add_multiple(1.0, moved, chain.theta[:count])
    return signal


@inline
def _expand_at_zero(model: Model, chain: Chain, bundle: Any) -> None:
    """Write each level's approximate slope g and information H at effects of zero. Neither depends on the effects."""
    out, ratio = workspace(chain.level_work, bundle, _LIKELIHOOD), chain.state[0].info_ratio
    expansions.expand_nested_priors(model, chain, bundle, out)
    algebra.add_multiple(ratio, model.level_information[bundle.information_start :], out.information)
    for k in range(0 if bundle.first_row else bundle.terms):
        levels, loadings = model.levels[bundle.first + k], model.loadings[bundle.first + k]
        slope = row(out.slope, k, bundle.levels)
        _add_scores_by_level(levels, loadings, ratio, model.scores_at_zero, model.weights, chain.eta, slope)
    expansions.add_matrix_product(bundle, 1.0, out.information, expansions.effects_of(model, chain, bundle), out.slope)


@callee
def _integrate_effects(level_work: Array, bundle: Any) -> float:
    """The log marginal likelihood of the covariance L L', which is the sum over levels of |m|^2 / 2 - log |R|.

    It leaves R and m, where R R' = I + L' H L and m = R^-1 L' g. The effects are then L R'^-1 (m + z).
    """
    size, count, transpose = bundle.terms, bundle.levels, covariance_of(level_work, bundle).transpose
    given, out = workspace(level_work, bundle, _LIKELIHOOD), workspace(level_work, bundle, _POSTERIOR)
    half, total = workspace(level_work, bundle, _SCRATCH).information, 0.0
    algebra.multiply(size, size * count, transpose, given.information, half)
    for k in range(size):
        algebra.multiply(size, count, transpose, row(half, k, size * count), row(out.information, k, size * count))
        diagonal = row(out.information, k * size + k, count)
        for level in range(len(diagonal)):
            diagonal[level] += 1.0
    algebra.factorise(size, count, out.information)
    algebra.multiply(size, count, transpose, given.slope, out.slope)
    algebra.solve_lower(size, count, out.information, out.slope)
    for k in range(size):
        diagonal = row(out.information, k * size + k, count)
        for level in range(len(diagonal)):
            total -= vlog(diagonal[level])
    return total + dot(out.slope, out.slope) / 2


@inline
def _marginal_log_density(_: Model, chain: Chain, bundle: Any) -> float:
    return _integrate_effects(chain.level_work, bundle)


_sweep_marginal = group_covariance.axis_sweep(_marginal_log_density)


@callee
def draw_bundle(model: Model, chain: Chain, subject: int, angle: float) -> float:
    """Propose a bundle's covariance and all its effects at once."""
    bundle, work = model.bundles[subject], chain.level_work
    size, count, posterior = bundle.terms, bundle.levels, workspace(work, bundle, _POSTERIOR)
    z, saved = workspace(work, bundle, group_covariance.STEPS).slope, covariance_of(work, bundle).spare
    for k in range(bundle.parameters):
        saved[k] = chain.group_scales[position(bundle, k)]
    _expand_at_zero(model, chain, bundle)
    group_covariance.standardise(model, chain, bundle)
    standardised = workspace(work, bundle, group_covariance.STANDARDISED).slope
    _integrate_effects(work, bundle)
    algebra.fill(0.0, z)
    algebra.add_upper_product(size, count, posterior.information, standardised, z)
    algebra.add_multiple(-1.0, posterior.slope, z)
    before = state.current_log_density(model, chain) - dot(posterior.slope, posterior.slope) / 2

    _sweep_marginal(model, chain, bundle, _WIDTH, group_covariance.MOST_AXES)
    turning = _turn(chain.random, angle, work[_SCRATCH], z)
    copy(z, standardised)
    algebra.add_multiple(1.0, posterior.slope, standardised)
    algebra.solve_upper(size, count, posterior.information, standardised)
    after = group_covariance.propose_standardised(model, chain, bundle) - dot(posterior.slope, posterior.slope) / 2
    accepted, signal = _metropolis_test(chain, after - before - turning, _BUNDLE_TARGET)
    if accepted:
        group_covariance.accept_standardised(chain, bundle)
    else:
        for k in range(bundle.parameters):
            chain.group_scales[position(bundle, k)] = saved[k]
        group_covariance.refresh(model, chain, bundle)
    return signal
