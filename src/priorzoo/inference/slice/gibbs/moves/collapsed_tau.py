"""A move of tau for when the slab holds more coefficients than there are rows.

There the rows pin every move that holds the coefficients, standardised or not. This one holds only the direction of
their linear predictor, and integrates out the rest, which it then draws afresh (Bhattacharya et al. 2016).
"""

import math

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.linalg import cholesky, dot, forward, solve
from priorzoo.compiled.random import fill_normal, uniform
from priorzoo.compiled.simd import LANES, add_product, load, spread, store
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.gibbs.matrix_products import combine, project
from priorzoo.inference.slice.gibbs.state import Chain, Model, accept, log_globals, precision_of, present, tried
from priorzoo.priors.table import log_marginal

MOST_ROWS = 256
_STEP, _CROWD = 2.5, 2.0
_NOISE = 1e-6
"""The share of the predictor's variance that is added as noise, so that its covariance has an inverse."""
_IN_CACHE = 32


@leaf
def _covariance(xt: Array, variances: Array, out: Array) -> None:
    """Write the lower triangle of the sum of each column's outer product, times its variance."""
    n, zero = xt.shape[1], spread(0.0)
    for at in range(0, n * n, LANES):
        store(out, at, zero)
    for start in range(0, len(xt), _IN_CACHE):
        for i in range(0, n, LANES):
            for j in range(0, i + 1, LANES):
                at = i * n + j
                a, b, c, d = load(out, at), load(out, at + n), load(out, at + 2 * n), load(out, at + 3 * n)
                e, f, g, h = load(out, at + 4 * n), load(out, at + 5 * n), load(out, at + 6 * n), load(out, at + 7 * n)
                for k in range(start, min(start + _IN_CACHE, len(xt))):
                    x, own = add_product(zero, spread(variances[k]), load(xt, k * n + j)), xt[k, i:]
                    a, b = add_product(a, x, spread(own[0])), add_product(b, x, spread(own[1]))
                    c, d = add_product(c, x, spread(own[2])), add_product(d, x, spread(own[3]))
                    e, f = add_product(e, x, spread(own[4])), add_product(f, x, spread(own[5]))
                    g, h = add_product(g, x, spread(own[6])), add_product(h, x, spread(own[7]))
                for row, lanes in enumerate((a, b, c, d, e, f, g, h)):
                    store(out, at + row * n, lanes)


@leaf
def _factor(model: Model, chain: Chain, block: int, tau: float, lower: Array) -> tuple[float, float]:
    """Factor the noisy predictor's covariance at this tau. Returns the log of its root determinant, and the noise's sd.

    The coefficients' variances are left in the chain's room.
    """
    first, last, n, slab = model.blocks[block].first, model.blocks[block].last, len(lower), chain.scales[block].slab
    variances, local, units = chain.room[0, : last - first], chain.local[first:], model.units[first:]
    for j in range(len(variances)):
        variances[j] = 1 / precision_of(tau * local[j], slab, units[j])
    covariance, noise, log_root = chain.crowd[0], 0.0, 0.0
    _covariance(model.xt[first:last], variances, covariance)
    for i in range(n):
        noise += _NOISE * covariance[i, i] / n
    for i in range(n):
        covariance[i, i] += noise
    if not cholesky(covariance[:n], lower):
        return math.nan, math.nan
    for i in range(n):
        log_root += vlog(lower[i, i])
    return log_root, math.sqrt(noise)


@inline
def _squared_length(lower: Array, vector: Array, room: Array) -> float:
    for i in range(len(lower)):
        room[i] = vector[i]
    forward(lower, room[: len(lower)])
    return dot(room[: len(lower)], room)


@callee
def crowded(model: Model, chain: Chain, block: int, _: float) -> float:
    """Propose tau, and stretch the predictor and the fixed coefficients so that its standardised length is held."""
    about, scales, random, n = model.blocks[block], chain.scales[block], chain.random, len(model.weights)
    first, count, tau = about.first, about.last - about.first, scales.tau * vexp(_STEP * (2 * uniform(random) - 1))
    if count * math.sqrt(tau * scales.tau) < scales.slab * n * _CROWD:  # The same test would stop the way back.
        return 0.0
    columns, theta, lower = model.columns[first : about.last], chain.theta[first:], chain.crowd[1, :n]
    own, noisy, spare = chain.along[0], chain.along[1], chain.along[2]
    combine(model.xt, columns, theta, model.zeros, own)
    log_root, noise = _factor(model, chain, block, scales.tau, lower)
    fill_normal(random, spare)
    for i in range(n):
        noisy[i] = own[i] + noise * spare[i]
    length = _squared_length(lower, noisy, spare)
    new_log_root, noise = _factor(model, chain, block, tau, lower)
    factor = math.sqrt(length / _squared_length(lower, noisy, spare))
    rise = log_globals(model, block, tau, scales.slab, scales.total) - new_log_root + (n + model.fixed) * vlog(factor)
    rise -= log_globals(model, block, scales.tau, scales.slab, scales.total) - log_root
    for j in range(model.fixed):
        rise += log_marginal(model.table, j, factor * chain.theta[j]) - log_marginal(model.table, j, chain.theta[j])
    if not (factor > 0 and rise > vlog(uniform(random))):
        return 0.0

    variances, fresh, change = chain.room[0], chain.room[1, :count], chain.room[2]
    fill_normal(random, chain.room[1, : count + count % 2])
    for j in range(count):
        fresh[j] *= math.sqrt(variances[j])
    combine(model.xt, columns, fresh, model.zeros, own)
    fill_normal(random, spare)
    for i in range(n):
        noisy[i] = factor * noisy[i] - own[i] - noise * spare[i]
    solve(lower, noisy[:n])
    project(model.xt, columns, noisy, change)
    for j in range(count):
        change[j] = fresh[j] + variances[j] * change[j] - theta[j]
    combine(model.xt, columns, change, chain.eta, chain.trial)
    if model.fixed:
        amounts = chain.room[3]
        for j in range(model.fixed):
            amounts[j] = (factor - 1) * chain.theta[j]
        combine(model.xt, model.columns[: model.fixed], amounts, chain.trial, chain.trial)
    if not tried(model, chain) - present(model, chain) > vlog(uniform(random)):
        return 0.0
    accept(chain)
    scales.tau = tau
    for j in range(count):
        theta[j] += change[j]
        chain.precision[first + j] = 1 / variances[j]
    for j in range(model.fixed):
        chain.theta[j] *= factor
    return 0.0
