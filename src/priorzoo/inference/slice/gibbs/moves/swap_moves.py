"""Metropolis updates that replace a shrunk coefficient and its local scale: by a prior draw, or by another column's.

They let coefficients enter and leave the model, and correlated ones take turns. Both proposals preserve the prior of
the pairs (beta_j, local_j), so the ratio of Hastings (1970) reduces to

    prior draw:       likelihood ratio * ratio of p(tau, slab | local scales)
    swap of j and k:  likelihood ratio * weight_j / weight_k

where a weight is the chance of being picked as the small partner. Which changes are tested together, and which are
skipped, depends only on quantities that the move does not alter. The moves follow no one paper.
"""

import math

from priorzoo.compiled.decorator import callee, inline
from priorzoo.compiled.linalg import dot
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import fill_normal, uniform
from priorzoo.compiled.vector import vlog
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.matrix_products import combine
from priorzoo.inference.slice.gibbs.state import SWAP_SLOTS, Chain, Model

_MAX_BATCH_COST, _MAX_COST = 1.0, 40.0
"""A change's squared size in the data's standard errors: the most for a batch, and for any change at all.

Both are judgements that affect only speed. A larger batch saves passes over the rows, and is rejected more often.
"""
_MIN_COST, _FULL_SWEEP_SHARE = 0.002, 0.3
"""Changes too slight for the data to detect do nothing for the scales, and are made in only this share of sweeps."""
_MAX_SWAPS = 64


@inline
def _test_prior_draws(model: Model, chain: Chain, block: int, which: int, count: int, current: float) -> float:
    """Test the prior draws of the coefficients in one list. Returns the rows' log density afterwards."""
    scales, first = chain.scales[block], model.blocks[block].first
    columns, amounts = chain.chosen[which, :count], chain.work[4 + which]
    local, precision, value = chain.work[0], chain.work[1], chain.work[2]
    total = scales.total
    for j in columns:
        total += local[j - first] ** 2 - chain.local[j] ** 2
    total = max(total, 1e-200)
    combine(model.xt, columns, amounts, chain.eta, chain.proposal)
    proposed = state.proposed_log_density(model, chain)
    log_ratio = state.log_globals(model, block, scales.tau, scales.slab, total)
    log_ratio -= state.current_log_globals(model, chain, block)
    if not proposed - current + log_ratio > vlog(uniform(chain.random)):
        return current
    state.accept(chain)
    scales.total = total
    for j in columns:
        chain.theta[j], chain.local[j], chain.precision[j] = value[j - first], local[j - first], precision[j - first]
    return proposed


@callee
def propose_from_prior(model: Model, chain: Chain, block: int, _: float) -> float:
    """Propose every coefficient of a block from its prior: the small changes many at a time, the others alone."""
    spec, scales, random, work = model.blocks[block], chain.scales[block], chain.random, chain.work
    first, count = spec.first, spec.last - spec.first
    local, precision, value, cost = work[0, :count], work[1, :count], work[2, :count], work[3, :count]
    theta, units, information = chain.theta[first:], model.units[first:], model.information[first:]
    call(spec.fill_locals, (model.numbers[block], random, work[0, : count + count % 2]))
    if spec.laplace:
        for j in range(count):
            value[j] = 2 * uniform(random) - 1
        for j in range(count):
            value[j] = math.copysign(vlog(abs(value[j])), value[j])
    else:
        fill_normal(random, work[2, : count + count % 2])
    tau, slab, info_ratio = scales.tau, scales.slab, chain.state[0].info_ratio
    for j in range(count):
        precision[j] = state.prior_precision(tau * local[j], slab, units[j])
    for j in range(count):
        value[j] /= math.sqrt(precision[j])
    for j in range(count):
        cost[j] = info_ratio * information[j] * (value[j] - theta[j]) ** 2

    least = _MIN_COST if uniform(random) > _FULL_SWEEP_SHARE else 0.0
    current, waiting, batch_cost = state.current_log_density(model, chain), 0, 0.0
    for j in range(count + 1):
        which, size = 0, 0
        if j < count and cost[j] > _MAX_BATCH_COST:
            if cost[j] < _MAX_COST:
                chain.chosen[1, 0], work[5, 0] = first + j, value[j] - theta[j]
                which, size = 1, 1
        else:
            if j < count and cost[j] >= least:
                chain.chosen[0, waiting], work[4, waiting] = first + j, value[j] - theta[j]
                waiting += 1
                batch_cost += cost[j]
            if j == count or batch_cost > _MAX_BATCH_COST:
                size, waiting, batch_cost = waiting, 0, 0.0
        if size:
            current = _test_prior_draws(model, chain, block, which, size, current)
    scales.total = dot(chain.local[first : spec.last], chain.local[first : spec.last])
    return 0.0


@callee
def swap_coefficients(model: Model, chain: Chain, block: int, _: float) -> float:
    """Let a large coefficient and a small one change places, as correlated columns must to take turns."""
    spec, random, large, count = model.blocks[block], chain.random, chain.chosen[0], 0
    theta, local, precision, units = chain.theta, chain.local, chain.precision, model.units
    cutoff = spec.threshold / chain.scales[block].tau
    for j in range(spec.first, spec.last):
        large[count] = j
        count += local[j] > cutoff
    pair, amounts, current = chain.chosen[1, :2], chain.work[0], state.current_log_density(model, chain)
    for _attempt in range(min(4 * count, _MAX_SWAPS, spec.last - spec.first - count)):
        place = int(count * uniform(random))
        j = large[place]
        k = model.swap_partners[SWAP_SLOTS * spec.first + int(SWAP_SLOTS * (spec.last - spec.first) * uniform(random))]
        if local[k] > cutoff:
            continue
        ratio = math.copysign(units[k] / units[j], dot(model.xt[j], model.xt[k]))
        new_j, new_k = theta[k] / ratio, theta[j] * ratio
        pair[0], pair[1], amounts[0], amounts[1] = j, k, new_j - theta[j], new_k - theta[k]
        combine(model.xt, pair, amounts, chain.eta, chain.proposal)
        proposed = state.proposed_log_density(model, chain)
        if proposed - current > vlog(uniform(random) * model.swap_weights[k] / model.swap_weights[j]):
            state.accept(chain)
            theta[j], theta[k], local[j], local[k] = new_j, new_k, local[k], local[j]
            precision[j], precision[k] = precision[k] * ratio**2, precision[j] / ratio**2
            large[place], current = k, proposed
    return 0.0
