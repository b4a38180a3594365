"""A collapsed update of the global scale tau, for when the slab holds more coefficients than there are rows.

There the data pin every move that holds the coefficients, standardised or not. This one integrates them out, given
their part f of the linear predictor. With prior variances D and a little added noise of sd s,

    f ~ N(0, K),  K = X D X' + s^2 I

It proposes tau, and multiplies f and the fixed priors' coefficients by the factor that keeps f' K^-1 f. The block's
coefficients are then drawn given the new f, as in Bhattacharya et al. (2016):

    beta = v + D X' K^-1 (f - X v - e),  v ~ N(0, D),  e ~ N(0, s^2 I)

The prior's ratio and the likelihood's are tested in turn.
"""

import math

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.linalg import cholesky, copy, dot, forward_solve, solve
from priorzoo.compiled.random import fill_normal, uniform
from priorzoo.compiled.simd import LANES, add_product, broadcast, load, store
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.matrix_products import combine, project
from priorzoo.inference.slice.gibbs.state import Chain, Model
from priorzoo.priors.table import log_marginal

MAX_ROWS = 256
"""The move factors two matrices of rows by rows, which above this size is judged to cost more than it gains."""
_MAX_LOG_STEP = 2.5
"""The largest proposed change of log tau."""
_MIN_PER_ROW = 2.0
"""The move is made where tau / slab times the coefficients exceeds this many a row. A judgement of when it pays."""
_NOISE = 1e-6
"""The share of the predictor's variance that is added as noise, so that its covariance has an inverse."""
_IN_CACHE = 32


@leaf
def _covariance(xt: Array, variances: Array, out: Array) -> None:
    """Write the lower triangle of the sum of each column's outer product, times its variance."""
    n, zero = xt.shape[1], broadcast(0.0)
    for at in range(0, n * n, LANES):
        store(out, at, zero)
    for start in range(0, len(xt), _IN_CACHE):
        for i in range(0, n, LANES):
            for j in range(0, i + 1, LANES):
                at = i * n + j
                a, b, c, d = load(out, at), load(out, at + n), load(out, at + 2 * n), load(out, at + 3 * n)
                e, f, g, h = load(out, at + 4 * n), load(out, at + 5 * n), load(out, at + 6 * n), load(out, at + 7 * n)
                for k in range(start, min(start + _IN_CACHE, len(xt))):
                    x, own = add_product(zero, broadcast(variances[k]), load(xt, k * n + j)), xt[k, i:]
                    a, b = add_product(a, x, broadcast(own[0])), add_product(b, x, broadcast(own[1]))
                    c, d = add_product(c, x, broadcast(own[2])), add_product(d, x, broadcast(own[3]))
                    e, f = add_product(e, x, broadcast(own[4])), add_product(f, x, broadcast(own[5]))
                    g, h = add_product(g, x, broadcast(own[6])), add_product(h, x, broadcast(own[7]))
                for row, lanes in enumerate((a, b, c, d, e, f, g, h)):
                    store(out, at + row * n, lanes)


@leaf
def _factor_covariance(model: Model, chain: Chain, block: int, tau: float, lower: Array) -> tuple[float, float]:
    """Factor the noisy predictor's covariance at this tau. Returns the log of its root determinant, and the noise's sd.

    The coefficients' variances are left in the chain's workspace.
    """
    first, last, n, slab = model.blocks[block].first, model.blocks[block].last, len(lower), chain.scales[block].slab
    variances, local, units = chain.work[0, : last - first], chain.local[first:], model.units[first:]
    for j in range(len(variances)):
        variances[j] = 1 / state.prior_precision(tau * local[j], slab, units[j])
    covariance, noise, log_root_det = chain.row_matrices[0], 0.0, 0.0
    _covariance(model.xt[first:last], variances, covariance)
    for i in range(n):
        noise += _NOISE * covariance[i, i] / n
    for i in range(n):
        covariance[i, i] += noise
    if not cholesky(covariance[:n], lower):
        return math.nan, math.nan
    for i in range(n):
        log_root_det += vlog(lower[i, i])
    return log_root_det, math.sqrt(noise)


@inline
def _squared_mahalanobis(lower: Array, vector: Array, work: Array) -> float:
    """vector' (lower lower')^-1 vector."""
    copy(vector[: len(lower)], work)
    forward_solve(lower, work[: len(lower)])
    return dot(work[: len(lower)], work)


@callee
def update_tau_collapsed(model: Model, chain: Chain, block: int, _: float) -> float:
    """Propose tau, and with it new coefficients."""
    spec, scales, random, n = model.blocks[block], chain.scales[block], chain.random, len(model.weights)
    first, count, tau = spec.first, spec.last - spec.first, scales.tau * vexp(_MAX_LOG_STEP * (2 * uniform(random) - 1))
    if count * math.sqrt(tau * scales.tau) < scales.slab * n * _MIN_PER_ROW:  # The same test would stop the way back.
        return 0.0
    columns, theta, lower = model.columns[first : spec.last], chain.theta[first:], chain.row_matrices[1, :n]
    own, noisy, spare = chain.row_work[0], chain.row_work[1], chain.row_work[2]
    combine(model.xt, columns, theta, model.zeros, own)
    log_root_det, noise = _factor_covariance(model, chain, block, scales.tau, lower)
    fill_normal(random, spare)
    for i in range(n):
        noisy[i] = own[i] + noise * spare[i]
    distance = _squared_mahalanobis(lower, noisy, spare)
    new_log_root_det, noise = _factor_covariance(model, chain, block, tau, lower)
    factor = math.sqrt(distance / _squared_mahalanobis(lower, noisy, spare))
    log_ratio = state.log_globals(model, block, tau, scales.slab, scales.total) - new_log_root_det
    log_ratio += (n + model.n_fixed) * vlog(factor)
    log_ratio -= state.current_log_globals(model, chain, block) - log_root_det
    for j in range(model.n_fixed):
        table, value = model.table, chain.theta[j]
        log_ratio += log_marginal(table, j, factor * value) - log_marginal(table, j, value)
    if not (factor > 0 and log_ratio > vlog(uniform(random))):
        return 0.0

    variances, fresh, change = chain.work[0], chain.work[1, :count], chain.work[2]
    fill_normal(random, chain.work[1, : count + count % 2])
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
    combine(model.xt, columns, change, chain.eta, chain.proposal)
    if model.n_fixed:
        amounts = chain.work[3]
        for j in range(model.n_fixed):
            amounts[j] = (factor - 1) * chain.theta[j]
        combine(model.xt, model.columns[: model.n_fixed], amounts, chain.proposal, chain.proposal)
    if not state.proposed_log_density(model, chain) - state.current_log_density(model, chain) > vlog(uniform(random)):
        return 0.0
    state.accept(chain)
    scales.tau = tau
    for j in range(count):
        theta[j] += change[j]
        chain.precision[first + j] = 1 / variances[j]
    for j in range(model.n_fixed):
        chain.theta[j] *= factor
    return 0.0
