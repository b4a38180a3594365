"""Reversible jumps between the models of a spike-and-slab prior: add, delete or swap a coefficient.

Each moves along the directions of `compensation.py`, so that the coefficients in the model make up for it. A new value
b is proposed from q: mostly a normal around the Newton step from b = 0, and otherwise the slab. Given b and the point
at b = 0, the odds that the coefficient is included are

    odds = prior odds * p(y, others | b) / p(y, others | 0) * slab(b) / q(b)

A learned inclusion probability is integrated out: with k of the m - 1 others included, the prior odds are
(k + 1) / (m - k). The odds cost passes over the rows, so a jump is tried only at a rate that follows their normal
approximation, and the Metropolis-Hastings ratio has the rates of both directions.

The average of odds / (1 + odds) is a Rao-Blackwellised inclusion probability. Its unbiased estimate at each visit is

    approximation + (exact - approximation) / rate, if the jump is tried, and else the approximation
"""

import math

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.linalg import copy, dot
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import fill_normal, uniform
from priorzoo.compiled.vector import softplus, vexp, vlog
from priorzoo.inference.slice.gibbs import compensation, state
from priorzoo.inference.slice.gibbs.matrix_products import combine
from priorzoo.inference.slice.gibbs.state import SWAP_SLOTS, Chain, Model

_SLAB_SHARE = 0.1
"""The share of new values that come from the slab. It bounds the odds where the normal approximation is too narrow."""
_MIN_RATE, _MAX_RATE = 0.02, 0.9
"""The least rate guards against a wrong approximation. At a rate of 1, an indicator at even odds would be periodic."""


@inline
def _probability(log_odds: float) -> float:
    return 1 / (1 + vexp(-log_odds))


@inline
def _rate(log_odds: float) -> float:
    """How often to try a jump to a model that has about these odds."""
    return min(max(2 * _probability(log_odds), _MIN_RATE), _MAX_RATE)


@inline
def _log_prior_odds(model: Model, chain: Chain, block: int, j: int) -> float:
    inclusion, others = model.numbers[block, 0], chain.scales[block].total - chain.local[j]
    if inclusion:
        return vlog(inclusion / (1 - inclusion))
    return vlog((others + 1) / (model.blocks[block].last - model.blocks[block].first - others))


@inline
def _log_proposal_over_slab(value: float, mean: float, curvature: float, precision: float) -> float:
    log_normal = (vlog(curvature / precision) - curvature * (value - mean) ** 2 + precision * value**2) / 2
    return math.log(_SLAB_SHARE) + softplus(math.log(1 / _SLAB_SHARE - 1) + log_normal)


@leaf
def _scores(model: Model, chain: Chain, eta: Array, out: Array) -> None:
    """Write the slope of each row's log density at `eta`, the group effects' rows too."""
    n = len(model.weights)
    call(model.slopes, (model.rows, eta[:n], chain.u, out[:n]))
    state.multiply_by_precision(model, chain, -1.0, eta, out)
    for i in range(model.starts[len(model.sd_priors)], len(out)):
        out[i] = 0.0


@inline
def _update_gradient(model: Model, chain: Chain, count: int) -> None:
    """Write the rows' slope along each partner, from their scores in `row_work[1]`, to its place in `work[1]`."""
    for k in range(count):
        j = chain.chosen[0, k]
        chain.work[1, j] = dot(model.xt[j], chain.row_work[1])


@inline
def _set_coefficient(model: Model, chain: Chain, block: int, j: int, value: float) -> None:
    """Give a coefficient this value, and its indicator and precision those that go with it."""
    included = 1.0 if value else 0.0
    chain.scales[block].total += included - chain.local[j]
    chain.theta[j], chain.local[j], chain.precision[j] = value, included, 1 / (included * model.units[j] ** 2)


@inline
def _add_or_delete(model: Model, chain: Chain, block: int, count: int, j: int) -> float:
    """Perhaps flip one indicator, with `count` partners beside it. Returns an estimate of its probability."""
    random, amounts, gradient = chain.random, chain.work[0], chain.work[1]
    direction, scores, new_scores = chain.row_work[0], chain.row_work[1], chain.row_work[2]
    included, old, precision = chain.local[j], chain.theta[j], 1 / model.units[j] ** 2
    curvature = compensation.find_direction(model, chain, count, j, precision, amounts)
    columns, gradient[j] = chain.chosen[0, : count + 1], dot(model.xt[j], scores)
    slope = compensation.log_prior_slope(model, chain, count, amounts, 0.0) - precision * old
    for k in range(count + 1):
        slope += amounts[k] * gradient[columns[k]]
    mean, sign = old + slope / curvature, 1 - 2 * included
    if not abs(mean) < math.inf:
        return included
    log_prior_odds = _log_prior_odds(model, chain, block, j)
    log_odds_at_zero = log_prior_odds + vlog(precision / curvature) / 2
    rough_log_odds = log_odds_at_zero + curvature * mean**2 / 2
    approximation, rate = _probability(rough_log_odds), _rate(sign * rough_log_odds)
    if uniform(random) > rate:
        return approximation

    new = 0.0
    if not included:
        noise = chain.work[2, :2]
        fill_normal(random, noise)
        new = noise[0] * model.units[j] if uniform(random) < _SLAB_SHARE else mean + noise[0] / math.sqrt(curvature)
    combine(model.xt, columns, amounts, model.zeros, direction)
    gain = state.log_density_along(model, chain, new - old) - state.current_log_density(model, chain)
    gain += compensation.log_prior_change(model, chain, count, amounts, new - old)
    _scores(model, chain, chain.proposal, new_scores)
    slope = compensation.log_prior_slope(model, chain, count, amounts, new - old) - precision * new
    new_mean = new + (slope + dot(direction, new_scores)) / curvature
    if not (abs(gain) < math.inf and abs(new_mean) < math.inf):
        return approximation + (included - approximation) / rate
    value, mean_at_zero = (old, new_mean) if included else (new, mean)
    log_odds = log_prior_odds + sign * gain - _log_proposal_over_slab(value, mean_at_zero, curvature, precision)
    rate_back = _rate(-sign * (log_odds_at_zero + curvature * new_mean**2 / 2))
    if sign * log_odds > vlog(uniform(random) * rate / rate_back):
        state.accept(chain)
        compensation.move_partners(chain, count, amounts, new - old)
        _set_coefficient(model, chain, block, j, new)
        copy(new_scores, scores)
        _update_gradient(model, chain, count + 1)
    return approximation + (_probability(log_odds) - approximation) / rate


@callee
def update_indicators(model: Model, chain: Chain, block: int, _: float) -> float:
    """Visit each of a block's coefficients, from a random one on, and add its estimate to `chain.inclusion`."""
    first, size = model.blocks[block].first, model.blocks[block].last - model.blocks[block].first
    count, start = compensation.list_partners(model, chain), int(size * uniform(chain.random))
    _scores(model, chain, chain.eta, chain.row_work[1])
    _update_gradient(model, chain, count)
    for step in range(size):
        j = first + (start + step) % size
        count = compensation.drop_partner(model, chain, count, j)
        chain.inclusion[j] += _add_or_delete(model, chain, block, count, j)
        count += compensation.is_active_partner(model, chain, j)
    return 0.0


@inline
def _swap(model: Model, chain: Chain, block: int, count: int, leaving: int, entering: int) -> int:
    """Try to replace one coefficient by another, as far from zero in its own standard errors. Returns the one in."""
    amounts, old_amounts, direction, old_direction = chain.work[0], chain.work[1], chain.row_work[0], chain.row_work[1]
    old, columns = chain.theta[leaving], chain.chosen[0, : count + 1]
    old_precision, precision = 1 / model.units[leaving] ** 2, 1 / model.units[entering] ** 2
    old_curvature = compensation.find_direction(model, chain, count, leaving, old_precision, old_amounts)
    combine(model.xt, columns, old_amounts, model.zeros, old_direction)
    curvature = compensation.find_direction(model, chain, count, entering, precision, amounts)
    combine(model.xt, columns, amounts, model.zeros, direction)
    jacobian = math.sqrt(old_curvature / curvature)
    new = old * math.copysign(jacobian, dot(direction, old_direction))
    for k in range(count):
        amounts[k] = new * amounts[k] - old * old_amounts[k]
    for i in range(len(direction)):
        direction[i] = new * direction[i] - old * old_direction[i]
    log_ratio = state.log_density_along(model, chain, 1.0) - state.current_log_density(model, chain)
    log_ratio += compensation.log_prior_change(model, chain, count, amounts, 1.0) + vlog(jacobian)
    log_ratio += (vlog(precision / old_precision) - precision * new**2 + old_precision * old**2) / 2
    if not log_ratio > vlog(uniform(chain.random)):
        compensation.find_direction(model, chain, count, leaving, old_precision, old_amounts)
        return leaving
    state.accept(chain)
    compensation.move_partners(chain, count, amounts, 1.0)
    _set_coefficient(model, chain, block, leaving, 0.0)
    _set_coefficient(model, chain, block, entering, new)
    return entering


@callee
def swap_indicators(model: Model, chain: Chain, block: int, _: float) -> float:
    """Let correlated columns take turns in the model, without passing through one that has both or neither."""
    count = compensation.list_partners(model, chain)
    for j in range(model.blocks[block].first, model.blocks[block].last):
        other = model.swap_partners[SWAP_SLOTS * j + int(SWAP_SLOTS * uniform(chain.random))]
        # Each pair is met twice, so equal columns that always swapped would end where they began.
        if chain.local[j] != chain.local[other] and uniform(chain.random) < 0.5:
            leaving, entering = (j, other) if chain.local[j] else (other, j)
            count = compensation.drop_partner(model, chain, count, leaving)
            count += compensation.is_active_partner(model, chain, _swap(model, chain, block, count, leaving, entering))
    return 0.0
