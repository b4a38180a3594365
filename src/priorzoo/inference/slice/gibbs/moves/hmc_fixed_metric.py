"""Hamiltonian paths for fixed priors without groups, where one whitening serves every path.

A path turns exactly as it would under the normal approximation, and is kicked only by what that leaves over (Shahbaba
et al. 2014), which allows longer steps.
"""

import math

from priorzoo.compiled.decorator import callee, inline
from priorzoo.compiled.linalg import dot
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import fill_normal
from priorzoo.inference.slice.gibbs.matrix_products import combine, combine_lower, project
from priorzoo.inference.slice.gibbs.moves.hmc import ACCEPTANCE, is_accepted, prior_slope, steps_of
from priorzoo.inference.slice.gibbs.state import Chain, Model, accept, tried
from priorzoo.priors.table import log_prior

_LONGEST_STEP = 1.2


@inline
def _kick(model: Model, chain: Chain, size: float) -> None:
    """Push the momentum by the force at the point in `stacked`, less the normal approximation's."""
    count, n, rows = model.fixed, len(model.weights), len(chain.eta)
    point, slopes, position, momentum, force = (
        chain.stacked[1],
        chain.stacked[2],
        chain.room[1],
        chain.room[2],
        chain.room[4],
    )
    call(model.slopes, (model.rows, point[:n], chain.u, slopes[:n]))
    for j in range(count):
        slopes[rows + j] = prior_slope(model, j, point[rows + j])
    project(model.whitened, model.columns, slopes, force)
    for k in range(count):
        momentum[k] += size * (force[k] + position[k])


@callee
def steady_path(model: Model, chain: Chain, _: int, step: float) -> float:
    """One path of all the coefficients."""
    count, rows, room, theta = model.fixed, len(chain.eta), chain.room, chain.theta
    start, position, momentum, moved, change = room[0], room[1], room[2, :count], room[3], room[4]
    here, point = chain.stacked[0], chain.stacked[1]
    for i in range(rows):
        here[i] = point[i] = chain.eta[i]
    for j in range(count):
        here[rows + j] = point[rows + j] = theta[j]
        moved[j] = theta[j] - model.middle[j]
    combine_lower(model.roots[0], moved, start)
    fill_normal(chain.random, room[2, : count + count % 2])
    for k in range(count):
        position[k] = start[k]
    before = chain.state[0].value + log_prior(model.table, theta) - dot(momentum, momentum) / 2

    steps, turn = steps_of(model, chain, step)
    keep, add = math.cos(turn), math.sin(turn)
    for done in range(steps + 1):
        if done:
            for k in range(count):
                position[k], momentum[k] = (
                    keep * position[k] + add * momentum[k],
                    keep * momentum[k] - add * position[k],
                )
                moved[k] = position[k] - start[k]
            combine(model.whitened, model.columns, moved, here, point)
        _kick(model, chain, turn if 0 < done < steps else turn / 2)

    combine_lower(model.roots[1], moved, change)
    combine(model.xt, model.columns, change, chain.eta, chain.trial)
    for j in range(count):
        change[j] += theta[j]
    rise = tried(model, chain) + log_prior(model.table, change[:count]) - dot(momentum, momentum) / 2 - before
    accepted, chance = is_accepted(chain, rise)
    if accepted:
        accept(chain)
        for j in range(count):
            theta[j] = change[j]
    return chance - ACCEPTANCE if step < _LONGEST_STEP else -0.1
