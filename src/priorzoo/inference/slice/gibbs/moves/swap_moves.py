"""Moves that exchange a learned coefficient, with its local scale, for a fresh one or for another column's.

Both leave the prior as it is, so the likelihood alone decides. What is tried together, and what is passed over,
depends only on quantities that the exchange does not alter.
"""

import math

from priorzoo.compiled.decorator import callee, inline
from priorzoo.compiled.linalg import dot
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import fill_normal, uniform
from priorzoo.compiled.vector import vlog
from priorzoo.inference.slice.gibbs.matrix_products import combine
from priorzoo.inference.slice.gibbs.state import SLOTS, Chain, Model, accept, log_globals, precision_of, present, tried

_TOGETHER, _HOPELESS = 1.0, 40.0
"""A change's squared size in the data's standard errors: the most for those tried at once, and for any at all."""
_SLIGHT, _WHOLE_SHARE = 0.002, 0.3
"""Changes too slight for the data to notice do nothing for the scales, and are made in only this share of sweeps."""
_MOST_SWAPS = 64


@inline
def _try_fresh(model: Model, chain: Chain, block: int, side: int, count: int, here: float) -> float:
    """Offer the coefficients in one list their fresh values. Returns the rows' log-density afterwards."""
    scales, first = chain.scales[block], model.blocks[block].first
    columns, amounts = chain.chosen[side, :count], chain.room[4 + side]
    local, precision, value = chain.room[0], chain.room[1], chain.room[2]
    total = scales.total
    for j in columns:
        total += local[j - first] ** 2 - chain.local[j] ** 2
    total = max(total, 1e-200)
    combine(model.xt, columns, amounts, chain.eta, chain.trial)
    there = tried(model, chain)
    rise = log_globals(model, block, scales.tau, scales.slab, total)
    rise -= log_globals(model, block, scales.tau, scales.slab, scales.total)
    if not there - here + rise > vlog(uniform(chain.random)):
        return here
    accept(chain)
    scales.total = total
    for j in columns:
        chain.theta[j], chain.local[j], chain.precision[j] = value[j - first], local[j - first], precision[j - first]
    return there


@callee
def refresh(model: Model, chain: Chain, block: int, _: float) -> float:
    """Propose every coefficient of a block from its prior: the small changes many at a time, the others alone."""
    about, scales, random, room = model.blocks[block], chain.scales[block], chain.random, chain.room
    first, count = about.first, about.last - about.first
    local, precision, value, cost = room[0, :count], room[1, :count], room[2, :count], room[3, :count]
    theta, units, information = chain.theta[first:], model.units[first:], model.information[first:]
    call(about.fill_locals, (model.numbers[block], random, room[0, : count + count % 2]))
    if about.laplace:
        for j in range(count):
            value[j] = 2 * uniform(random) - 1
        for j in range(count):
            value[j] = math.copysign(vlog(abs(value[j])), value[j])
    else:
        fill_normal(random, room[2, : count + count % 2])
    tau, slab, gain = scales.tau, scales.slab, chain.state[0].gain
    for j in range(count):
        precision[j] = precision_of(tau * local[j], slab, units[j])
    for j in range(count):
        value[j] /= math.sqrt(precision[j])
    for j in range(count):
        cost[j] = gain * information[j] * (value[j] - theta[j]) ** 2

    least = _SLIGHT if uniform(random) > _WHOLE_SHARE else 0.0
    here, waiting, load = present(model, chain), 0, 0.0
    for j in range(count + 1):
        side, size = 0, 0
        if j < count and cost[j] > _TOGETHER:
            if cost[j] < _HOPELESS:
                chain.chosen[1, 0], room[5, 0] = first + j, value[j] - theta[j]
                side, size = 1, 1
        else:
            if j < count and cost[j] >= least:
                chain.chosen[0, waiting], room[4, waiting] = first + j, value[j] - theta[j]
                waiting += 1
                load += cost[j]
            if j == count or load > _TOGETHER:
                size, waiting, load = waiting, 0, 0.0
        if size:
            here = _try_fresh(model, chain, block, side, size, here)
    scales.total = dot(chain.local[first : about.last], chain.local[first : about.last])
    return 0.0


@callee
def swaps(model: Model, chain: Chain, block: int, _: float) -> float:
    """Let a large coefficient and a small one change places, as correlated columns must to take turns."""
    about, random, large, count = model.blocks[block], chain.random, chain.chosen[0], 0
    theta, local, precision, units = chain.theta, chain.local, chain.precision, model.units
    edge = about.threshold / chain.scales[block].tau
    for j in range(about.first, about.last):
        large[count] = j
        count += local[j] > edge
    pair, amounts, here = chain.chosen[1, :2], chain.room[0], present(model, chain)
    for _attempt in range(min(4 * count, _MOST_SWAPS, about.last - about.first - count)):
        place = int(count * uniform(random))
        j = large[place]
        k = model.partners[SLOTS * about.first + int(SLOTS * (about.last - about.first) * uniform(random))]
        if local[k] > edge:
            continue
        ratio = math.copysign(units[k] / units[j], dot(model.xt[j], model.xt[k]))
        new_j, new_k = theta[k] / ratio, theta[j] * ratio
        pair[0], pair[1], amounts[0], amounts[1] = j, k, new_j - theta[j], new_k - theta[k]
        combine(model.xt, pair, amounts, chain.eta, chain.trial)
        there = tried(model, chain)
        if there - here > vlog(uniform(random) * model.chances[k] / model.chances[j]):
            accept(chain)
            theta[j], theta[k], local[j], local[k] = new_j, new_k, local[k], local[j]
            precision[j], precision[k] = precision[k] * ratio**2, precision[j] / ratio**2
            large[place], here = k, there
    return 0.0
