"""Hamiltonian paths (Neal 2011) for the coefficients that the data inform, given the scales.

The mass matrix is the data's average information plus the prior's present precision, so it follows a funnel.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline
from priorzoo.compiled.linalg import cholesky, copy, dot, forward, solve
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import fill_normal, uniform
from priorzoo.compiled.vector import vlog
from priorzoo.inference.slice.gibbs.matrix_products import combine, project
from priorzoo.inference.slice.gibbs.state import Chain, Model, accept, log_base, present, tried
from priorzoo.priors.table import log_marginal, prior_slopes

_INFORMED = 0.5
"""A learned coefficient joins a path once the data's information is this share of its prior's precision."""
ACCEPTANCE, _MOST_STEPS = 0.84, 128
_DIVERGED = 1_000.0
_SHORT_SHARE = 0.03
"""Some paths take steps a fifth as long, which get out of places where the usual ones always fail."""


@inline
def _is_laplace(model: Model, j: int) -> bool:
    for block in range(len(model.blocks)):
        if model.blocks[block].first <= j < model.blocks[block].last:
            return model.blocks[block].laplace
    return False


@inline
def prior_slope(model: Model, j: int, value: float) -> float:
    """That of the log of coefficient j's fixed prior."""
    prior, stiffness, tail = model.table[j], model.pulls[j, 0], model.pulls[j, 1]
    away = value - prior.loc
    smooth = (
        prior_slopes(model.table, j, value)[0] if math.isnan(stiffness) else -stiffness * away / (1 + tail * away**2)
    )
    return smooth - math.copysign(prior.kink * prior.inverse_scale, away)


@inline
def steps_of(model: Model, chain: Chain, step: float) -> tuple[int, float]:
    """How many steps a path takes, and their size. Both vary, so that no length can keep a chain in a cycle."""
    random = chain.random
    steps = min(int(model.length * (0.5 + uniform(random)) / step + uniform(random)), _MOST_STEPS)
    chain.state[0].steps += max(steps, 1)
    return max(steps, 1), step * (0.2 if uniform(random) < _SHORT_SHARE else 0.8 + 0.4 * uniform(random))


@inline
def is_accepted(chain: Chain, rise: float) -> tuple[bool, float]:
    """Whether a path whose log-density has this rise is taken, and the chance that it had."""
    chain.state[0].diverged += not rise > -_DIVERGED
    return rise > vlog(uniform(chain.random)), math.exp(min(rise, 0.0)) if rise > -_DIVERGED else 0.0


@inline
def _fill_mass(model: Model, chain: Chain, columns: np.ndarray) -> None:
    mass, n, gain = chain.mass, len(model.weights), chain.state[0].gain
    for k in range(len(columns)):
        j = columns[k]
        if len(model.grams):
            for m in range(k + 1):
                mass[k, m] = gain * model.grams[0, j, columns[m]]
            for term in range(len(chain.sds)):
                for m in range(k + 1):
                    mass[k, m] += model.grams[term + 1, j, columns[m]] / chain.sds[term] ** 2
        else:
            weighted, column = chain.along[0], model.xt[j]
            for i in range(n):
                weighted[i] = gain * model.weights[i] * column[i]
            for term in range(len(chain.sds)):
                for i in range(model.starts[term], model.starts[term + 1]):
                    weighted[i] = column[i] / chain.sds[term] ** 2
            project(model.xt, columns[: k + 1], weighted, mass[k])
        if j < model.fixed:
            mass[k, k] += model.guides[j]
        else:
            mass[k, k] += chain.precision[j] / 2 if _is_laplace(model, j) else chain.precision[j]
        mass[k, k] *= 1 + 1e-12


@inline
def _log_priors(model: Model, chain: Chain, columns: np.ndarray, values: Array, kinks: Array) -> float:
    total = 0.0
    for k in range(len(columns)):
        j = columns[k]
        if j < model.fixed:
            total += log_marginal(model.table, j, values[k])
        else:
            total += log_base(kinks[k] > 0, values[k], chain.precision[j])
    return total


@inline
def _path(model: Model, chain: Chain, columns: np.ndarray, step: float) -> float:
    """Returns the chance of acceptance."""
    count, n, room = len(columns), len(model.weights), chain.room
    lower = chain.lower[: count * count].reshape(count, count)
    _fill_mass(model, chain, columns)
    if not cholesky(chain.mass[:count], lower):
        return ACCEPTANCE
    values, moved, momentum, velocity = room[0, :count], room[1, :count], room[2, :count], room[3, :count]
    force, kinks = room[4], room[5]
    fill_normal(chain.random, room[3, : count + count % 2])
    for k in range(count):
        values[k], moved[k], momentum[k] = chain.theta[columns[k]], 0.0, dot(lower[k, : k + 1], velocity)
        kinks[k] = math.sqrt(chain.precision[columns[k]]) if _is_laplace(model, columns[k]) else 0.0
    before = present(model, chain) + _log_priors(model, chain, columns, values, kinks) - dot(velocity, velocity) / 2

    steps, step = steps_of(model, chain, step)
    eta, score = chain.eta, chain.along[0]
    for turn in range(steps + 1):
        if turn:
            copy(momentum, velocity)
            solve(lower, velocity)
            for k in range(count):
                moved[k] += step * velocity[k]
                values[k] += step * velocity[k]
            eta = chain.trial
            combine(model.rough, columns, moved, chain.eta, eta)
        call(model.slopes, (model.rows, eta[:n], chain.u, score[:n]))
        for term in range(len(chain.sds)):
            pull = -1 / chain.sds[term] ** 2
            for i in range(model.starts[term], model.starts[term + 1]):
                score[i] = pull * eta[i]
        project(model.rough, columns, score, force)
        for k in range(count):
            if columns[k] < model.fixed:
                force[k] += prior_slope(model, columns[k], values[k])
            else:
                force[k] -= math.copysign(kinks[k], values[k]) if kinks[k] else chain.precision[columns[k]] * values[k]
            momentum[k] += force[k] * (step if 0 < turn < steps else step / 2)

    forward(lower, momentum)
    combine(model.xt, columns, moved, chain.eta, chain.trial)
    after = tried(model, chain) + _log_priors(model, chain, columns, values, kinks) - dot(momentum, momentum) / 2
    accepted, chance = is_accepted(chain, after - before)
    if accepted:
        accept(chain)
        for k in range(count):
            chain.theta[columns[k]] = values[k]
    return chance


@callee
def paths(model: Model, chain: Chain, _: int, step: float) -> float:
    """One path, or one for each share of the coefficients where they are too many for the mass matrix."""
    chosen, count, most = chain.chosen[0], 0, len(chain.mass)
    for j in range(len(chain.theta)):
        chosen[count] = j
        count += j < model.fixed or model.information[j] * chain.state[0].gain > _INFORMED * chain.precision[j]
    shares = turns = (count + most - 1) // most
    if shares > 1:
        kept = model.fixed if 2 * model.fixed < most else 0  # An intercept has a path every time.
        for k in range(count - 1, kept, -1):
            other = kept + int((k + 1 - kept) * uniform(chain.random))
            chosen[k], chosen[other] = chosen[other], chosen[k]
        turns = min(shares, (len(chain.eta) + most - 1) // most)  # The rows inform no more directions than that.
    signal = 0.0
    for share in range(turns):
        columns = chosen[share * count // shares : (share + 1) * count // shares]
        signal += (_path(model, chain, columns, step) - ACCEPTANCE) / turns
    return signal
