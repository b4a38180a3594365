"""Moves of a group term: its levels, which share no row and so all move in one pass, and its standard deviation."""

import math
from typing import Any

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.linalg import dot
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import fill_normal, uniform
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.gibbs.moves.univariate_slice import slicer
from priorzoo.inference.slice.gibbs.state import Chain, Model, accept, log_data, present, tried, tried_along
from priorzoo.priors.table import log_marginal

_FARTHEST = 4.0
"""The longest Newton step of a proposal, in standard deviations."""
_NARROWING = 0.95
"""A proposal is a Student-t with 6 degrees of freedom and this scale, since a level's tail may be long."""


@leaf
def _add_up(levels: Any, loadings: Array, along: Array, out: Array) -> None:
    """Each level's log-density, slope and information, from its rows'."""
    for level in range(len(out)):
        out[level, 0] = out[level, 1] = out[level, 2] = 0.0
    value, score, weight = along[0], along[1], along[2]
    for i in range(len(levels)):
        level, loading = levels[i], loadings[i]
        if loading != 0:
            out[level, 0] += value[i]
            out[level, 1] += loading * score[i]
            out[level, 2] += loading * loading * max(weight[i], 0.0)


@inline
def by_level(model: Model, chain: Chain, term: int, eta: Array, out: Array) -> None:
    """Write each level's log-density at `eta` to `out`, with its slope and information along its direction."""
    n, value, score, weight = len(model.weights), chain.along[0], chain.along[1], chain.along[2]
    call(model.by_row, (model.rows, eta[:n], chain.u, value[:n], score[:n], weight[:n]))
    for other in range(len(chain.sds)):
        precision = 1 / chain.sds[other] ** 2
        for i in range(model.starts[other], model.starts[other + 1]):
            value[i], score[i], weight[i] = -precision * eta[i] ** 2 / 2, -precision * eta[i], precision
    _add_up(model.levels[term], model.loadings[term], chain.along, out)


@inline
def _drift(slope: float, root: float) -> float:
    return min(max(slope / root, -_FARTHEST), _FARTHEST)


@inline
def _log_proposal(noise: float, root: float) -> float:
    return vlog(root) - 3.5 * vlog(1 + (noise / _NARROWING) ** 2 / 6)


@inline
def _shift(model: Model, term: int, steps: Array, base: Array, out: Array) -> None:
    levels, loadings = model.levels[term], model.loadings[term]
    for i in range(len(out)):
        out[i] = base[i] + loadings[i] * steps[levels[i]]


@callee
def levels(model: Model, chain: Chain, term: int, _: float) -> float:
    """Propose each level around its Newton step (Gamerman 1997), and accept each by itself."""
    count, random = model.starts[term + 1] - model.starts[term], chain.random
    here, there = chain.by_level[0, : 3 * count].reshape(count, 3), chain.by_level[1, : 3 * count].reshape(count, 3)
    steps, noise = chain.by_level[2, :count], chain.by_level[2, count : 2 * count + count % 2]
    by_level(model, chain, term, chain.eta, here)
    fill_normal(random, noise)
    for level in range(count):
        steps[level] = uniform(random) * uniform(random) * uniform(random)
    for level in range(count):
        noise[level] *= _NARROWING * math.sqrt(-3 / vlog(steps[level]))
        root = math.sqrt(here[level, 2])
        steps[level] = (_drift(here[level, 1], root) + noise[level]) / root
    _shift(model, term, steps, chain.eta, chain.trial)
    by_level(model, chain, term, chain.trial, there)
    for level in range(count):
        root, root_there = math.sqrt(here[level, 2]), math.sqrt(there[level, 2])
        back = _log_proposal(-steps[level] * root_there - _drift(there[level, 1], root_there), root_there)
        rise = there[level, 0] - here[level, 0] + back - _log_proposal(noise[level], root)
        if not (rise > vlog(uniform(random)) and root_there < math.inf):
            steps[level] = 0.0
    _shift(model, term, steps, chain.eta, chain.trial)
    tried(model, chain)
    accept(chain)
    return 0.0


@callee
def climb_levels(model: Model, chain: Chain, term: int, _: float) -> float:
    """For the start: give each level a Newton step that moves no row far, if it gains."""
    count = model.starts[term + 1] - model.starts[term]
    here, there = chain.by_level[0, : 3 * count].reshape(count, 3), chain.by_level[1, : 3 * count].reshape(count, 3)
    steps, reach = chain.by_level[2, :count], model.spreads[term].start
    by_level(model, chain, term, chain.eta, here)
    for level in range(count):
        farthest = 2 * vexp(reach) * uniform(chain.random)
        steps[level] = min(max(here[level, 1] / here[level, 2], -farthest), farthest)
    _shift(model, term, steps, chain.eta, chain.trial)
    by_level(model, chain, term, chain.trial, there)
    for level in range(count):
        if not there[level, 0] > here[level, 0]:
            steps[level] = 0.0
    _shift(model, term, steps, chain.eta, chain.trial)
    chain.state[0].trial_value = log_data(model, chain.trial, chain.u)
    accept(chain)
    return 0.0


@inline
def _given_effects(arguments: Any, distance: float) -> float:
    table, term, log_sd, count, squares = arguments
    log_sd += distance
    return log_marginal(table, term, log_sd) - count * log_sd - squares * vexp(-2 * log_sd) / 2


_step_given_effects = slicer(_given_effects)


@callee
def spread(model: Model, chain: Chain, term: int, width: float) -> float:
    """Move the standard deviation with the effects held."""
    effects, signal = chain.eta[model.starts[term] : model.starts[term + 1]], 0.0
    squares = dot(effects, effects)
    for _ in range(3):  # These steps cost no pass over the rows.
        arguments = model.spreads, term, vlog(chain.sds[term]), len(effects), squares
        distance, signal = _step_given_effects(arguments, chain.random, _given_effects(arguments, 0.0), width)
        chain.sds[term] *= vexp(distance)
    return signal


@inline
def _stretched(arguments: Any, distance: float) -> float:
    model, chain, term = arguments
    return tried_along(model, chain, vexp(distance) - 1) + log_marginal(
        model.spreads, term, vlog(chain.sds[term]) + distance
    )


_step_stretched = slicer(_stretched)


@callee
def stretch_effects(model: Model, chain: Chain, term: int, width: float) -> float:
    """Multiply the effects and their standard deviation by one factor."""
    first, last, direction = model.starts[term], model.starts[term + 1], chain.along[0]
    effects, levels, loadings = chain.eta[first:last], model.levels[term], model.loadings[term]
    for i in range(len(direction)):
        direction[i] = loadings[i] * effects[levels[i]]
    for i in range(first, last):  # Standardised, they stay as they are.
        direction[i] = 0.0
    here = present(model, chain) + log_marginal(model.spreads, term, vlog(chain.sds[term]))
    distance, signal = _step_stretched((model, chain, term), chain.random, here, width)
    accept(chain)
    factor = vexp(distance)
    chain.sds[term] *= factor
    for level in range(len(effects)):
        effects[level] *= factor
    return signal
