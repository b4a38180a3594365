"""Slice updates of the family's extra parameters, and of the coefficients' radius.

An extra parameter, such as a dispersion, gets a univariate slice step on its conditional posterior (Neal 2003). A
radial step multiplies m coefficients by exp(t), and slices

    p(t) proportional to p(exp(t) theta | y) exp(m t)

whose last factor is the Jacobian (Liu and Sabatti 2000). It runs along the wedge that separation leaves, and out into
heavy tails. The file also has the pass by which warm-up measures the rows' information.
"""

from typing import Any

import numpy as np

from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.pointers import call
from priorzoo.compiled.vector import vexp
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.matrix_products import combine
from priorzoo.inference.slice.gibbs.moves.univariate_slice import slice_sampler
from priorzoo.inference.slice.gibbs.state import Chain, Model
from priorzoo.priors.table import log_marginal

_TAIL_WIDTH = 2.5
"""The slice width, in logs, for a single coefficient. It is not adapted."""


@inline
def _extra_log_density(arguments: Any, distance: float) -> float:
    model, chain, k, start = arguments
    chain.u[k] = start + distance
    chain.state[0].log_lik = state.log_likelihood(model, chain.eta, chain.u)
    return chain.state[0].log_lik + log_marginal(model.table, model.n_fixed + k, chain.u[k])


_slice_extra = slice_sampler(_extra_log_density)


@callee
def update_extra(model: Model, chain: Chain, k: int, width: float) -> float:
    """Update extra parameter k. After the last, note the data's information, which scales the mass matrix."""
    current = chain.state[0].log_lik + log_marginal(model.table, model.n_fixed + k, chain.u[k])
    signal = _slice_extra((model, chain, k, chain.u[k]), chain.random, current, width)[1]
    if k == len(chain.u) - 1:
        # At a fixed linear predictor, since the other moves may not depend on where the coefficients are.
        n, row_work, information, average = len(model.weights), chain.row_work, 1e-300, 1e-300
        call(model.rows.scores, (model.rows, model.mean_eta, chain.u, True, row_work[0, :n], row_work[1, :n]))
        for i in range(n):
            information += max(row_work[1, i], 0.0)
            average += model.weights[i]
        ratio = information / average
        chain.state[0].info_ratio = ratio if 0 < ratio < 1e100 else 1.0
    return signal


@inline
def _log_priors(model: Model, chain: Chain, columns: np.ndarray, distance: float) -> float:
    """The log prior of these coefficients times exp(distance), with the Jacobian."""
    total, factor = len(columns) * distance, vexp(distance)
    for k in range(len(columns)):
        j = int(columns[k])
        total += log_marginal(model.table, j, factor * chain.theta[j])
    return total


@inline
def _radius_log_density(arguments: Any, distance: float) -> float:
    model, chain, columns = arguments
    return state.log_density_along(model, chain, vexp(distance) - 1) + _log_priors(model, chain, columns, distance)


_slice_radius = slice_sampler(_radius_log_density)


@leaf
def _radial_step(model: Model, chain: Chain, columns: np.ndarray, width: float) -> float:
    """Multiply these coefficients by one factor, which a slice step chooses."""
    amounts, direction, offset = chain.work[0], chain.row_work[0], model.rows.offset
    if len(columns) == len(chain.theta) and len(model.pairs) == 0:  # They are the whole predictor, but for its offset.
        for i in range(len(direction)):
            direction[i] = chain.eta[i] - offset[i] if i < len(offset) else 0.0
    else:
        for k in range(len(columns)):
            amounts[k] = chain.theta[columns[k]]
        combine(model.xt, columns, amounts, model.zeros, direction)
    current = state.current_log_density(model, chain) + _log_priors(model, chain, columns, 0.0)
    distance, signal = _slice_radius((model, chain, columns), chain.random, current, width)
    state.accept(chain)
    for k in range(len(columns)):
        chain.theta[columns[k]] *= vexp(distance)
    return signal


@callee
def update_radius(model: Model, chain: Chain, _: int, width: float) -> float:
    """Multiply all the coefficients of fixed priors by one factor."""
    return _radial_step(model, chain, model.columns[: model.n_fixed], width)


@callee
def update_tail_radii(model: Model, chain: Chain, _: int, width: float) -> float:
    """Rescale the coefficients that are far out in heavy tails, where HMC is slow: each alone, and then together."""
    chosen, count = chain.chosen[0], 0
    for j in range(model.n_fixed):
        chosen[count] = j
        count += model.in_tail[j]
    if count > 1:
        for k in range(count):
            _radial_step(model, chain, chosen[k : k + 1], _TAIL_WIDTH)
    return _radial_step(model, chain, chosen[:count], width) if count else 0.0


@callee
def accumulate_information(model: Model, chain: Chain, _: int, __: float) -> float:
    """Add each row's information, linear predictor and score to their sums."""
    n, row_work = len(model.weights), chain.row_work
    call(model.rows.scores, (model.rows, chain.eta[:n], chain.u, True, row_work[0, :n], row_work[1, :n]))
    for i in range(n):
        chain.sums[0, i] += max(row_work[1, i], 0.0)
        chain.sums[1, i] += chain.eta[i]
        chain.sums[2, i] += row_work[0, i]
    chain.state[0].measured += 1
    return 0.0
