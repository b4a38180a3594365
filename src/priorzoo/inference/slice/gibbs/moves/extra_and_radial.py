"""The moves that any model may have: of an extra parameter, along the radius, and warm-up's measuring."""

from typing import Any

import numpy as np

from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.pointers import call
from priorzoo.compiled.vector import vexp
from priorzoo.inference.slice.gibbs.matrix_products import combine
from priorzoo.inference.slice.gibbs.moves.univariate_slice import slicer
from priorzoo.inference.slice.gibbs.state import Chain, Model, accept, log_data, present, tried_along
from priorzoo.priors.table import log_marginal

_TAIL_WIDTH = 2.5


@inline
def _at_extra(arguments: Any, distance: float) -> float:
    model, chain, k, start = arguments
    chain.u[k] = start + distance
    chain.state[0].value = log_data(model, chain.eta, chain.u)
    return chain.state[0].value + log_marginal(model.table, model.fixed + k, chain.u[k])


_step_extra = slicer(_at_extra)


@callee
def extra(model: Model, chain: Chain, k: int, width: float) -> float:
    """Move one of the family's extra parameters. After the last, note how much the data now say."""
    here = chain.state[0].value + log_marginal(model.table, model.fixed + k, chain.u[k])
    signal = _step_extra((model, chain, k, chain.u[k]), chain.random, here, width)[1]
    if k == len(chain.u) - 1:
        # At a fixed linear predictor, since the other moves may not depend on where the coefficients are.
        n, along, now, usual = len(model.weights), chain.along, 1e-300, 1e-300
        call(model.rows.scores, (model.rows, model.centre, chain.u, True, along[0, :n], along[1, :n]))
        for i in range(n):
            now += max(along[1, i], 0.0)
            usual += model.weights[i]
        chain.state[0].gain = now / usual if 0 < now / usual < 1e100 else 1.0
    return signal


@inline
def _log_priors(model: Model, chain: Chain, columns: np.ndarray, distance: float) -> float:
    total, factor = len(columns) * distance, vexp(distance)
    for k in range(len(columns)):
        j = int(columns[k])
        total += log_marginal(model.table, j, factor * chain.theta[j])
    return total


@inline
def _at_radius(arguments: Any, distance: float) -> float:
    model, chain, columns = arguments
    return tried_along(model, chain, vexp(distance) - 1) + _log_priors(model, chain, columns, distance)


_step_radius = slicer(_at_radius)


@leaf
def _multiply(model: Model, chain: Chain, columns: np.ndarray, width: float) -> float:
    """Multiply these coefficients by one factor."""
    amounts, direction, offset = chain.room[0], chain.along[0], model.rows.offset
    if len(columns) == len(chain.theta) and len(chain.sds) == 0:  # They are the whole predictor, but for its offset.
        for i in range(len(direction)):
            direction[i] = chain.eta[i] - offset[i] if i < len(offset) else 0.0
    else:
        for k in range(len(columns)):
            amounts[k] = chain.theta[columns[k]]
        combine(model.xt, columns, amounts, model.zeros, direction)
    here = present(model, chain) + _log_priors(model, chain, columns, 0.0)
    distance, signal = _step_radius((model, chain, columns), chain.random, here, width)
    accept(chain)
    for k in range(len(columns)):
        chain.theta[columns[k]] *= vexp(distance)
    return signal


@callee
def radius(model: Model, chain: Chain, _: int, width: float) -> float:
    """Multiply all the coefficients of fixed priors by one factor, which runs along a wedge that separation leaves."""
    return _multiply(model, chain, model.columns[: model.fixed], width)


@callee
def tails(model: Model, chain: Chain, _: int, width: float) -> float:
    """Multiply those that are far out in heavy tails, where a path crawls: each alone, and then all together."""
    chosen, count = chain.chosen[0], 0
    for j in range(model.fixed):
        chosen[count] = j
        count += model.far[j]
    if count > 1:
        for k in range(count):
            _multiply(model, chain, chosen[k : k + 1], _TAIL_WIDTH)
    return _multiply(model, chain, chosen[:count], width) if count else 0.0


@callee
def measure(model: Model, chain: Chain, _: int, __: float) -> float:
    """Add each row's information and linear predictor to their sums."""
    n, along = len(model.weights), chain.along
    call(model.rows.scores, (model.rows, chain.eta[:n], chain.u, True, along[0, :n], along[1, :n]))
    for i in range(n):
        chain.sums[0, i] += max(along[1, i], 0.0)
        chain.sums[1, i] += chain.eta[i]
    chain.state[0].measured += 1
    return 0.0
