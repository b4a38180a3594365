"""Split Hamiltonian Monte Carlo (Shahbaba et al. 2014) for all the coefficients, under a fixed prior without groups.

One mass matrix L L' then serves every trajectory, and z = L' (theta - mean) is roughly standard normal. A step of size
e solves that normal's dynamics exactly, between two half steps for the rest of the gradient:

    (z, momentum) = (z cos e + momentum sin e, momentum cos e - z sin e)
    momentum += e/2 (grad log p(z) + z)

This allows longer steps than the leapfrog of `hmc.py`, and has the same Metropolis test.
"""

import math

from priorzoo.compiled.decorator import callee, inline
from priorzoo.compiled.linalg import copy, dot
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import fill_normal
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.matrix_products import combine, combine_lower, project
from priorzoo.inference.slice.gibbs.moves import hmc
from priorzoo.inference.slice.gibbs.state import Chain, Model
from priorzoo.priors.table import log_prior

_MAX_STEP_SIZE = 1.2
"""In radians. On a normal posterior every step is accepted, and adaptation would lengthen it without end."""


@inline
def _update_momentum(model: Model, chain: Chain, size: float) -> None:
    """Add `size` times the gradient at the point in `stacked`, less the standard normal's, to the momentum."""
    count, n, rows = model.n_fixed, len(model.weights), len(chain.eta)
    point, slopes = chain.stacked[1], chain.stacked[2]
    position, momentum, gradient = chain.work[1], chain.work[2], chain.work[4]
    call(model.slopes, (model.rows, point[:n], chain.u, slopes[:n]))
    for j in range(count):
        slopes[rows + j] = hmc.log_prior_gradient(model, j, point[rows + j])
    project(model.whitened, model.columns, slopes, gradient)
    for k in range(count):
        momentum[k] += size * (gradient[k] + position[k])


@callee
def split_hmc_step(model: Model, chain: Chain, _: int, step: float) -> float:
    """Propose all the coefficients by one trajectory."""
    count, rows, work, theta = model.n_fixed, len(chain.eta), chain.work, chain.theta
    start, position, momentum, moved, change = work[0], work[1], work[2, :count], work[3], work[4]
    current, point = chain.stacked[0], chain.stacked[1]
    for i in range(rows):
        current[i] = point[i] = chain.eta[i]
    for j in range(count):
        current[rows + j] = point[rows + j] = theta[j]
        moved[j] = theta[j] - model.mean_theta[j]
    combine_lower(model.whitening[0], moved, start)
    fill_normal(chain.random, work[2, : count + count % 2])
    copy(start[:count], position)
    before = chain.state[0].log_lik + log_prior(model.table, theta) - dot(momentum, momentum) / 2

    steps, angle = hmc.jittered_steps(model, chain, step)
    cosine, sine = math.cos(angle), math.sin(angle)
    for done in range(steps + 1):
        if done:
            for k in range(count):
                z, speed = position[k], momentum[k]
                position[k], momentum[k] = cosine * z + sine * speed, cosine * speed - sine * z
                moved[k] = position[k] - start[k]
            combine(model.whitened, model.columns, moved, current, point)
        _update_momentum(model, chain, angle if 0 < done < steps else angle / 2)

    combine_lower(model.whitening[1], moved, change)
    combine(model.xt, model.columns, change, chain.eta, chain.proposal)
    for j in range(count):
        change[j] += theta[j]
    log_density = state.proposed_log_density(model, chain) + log_prior(model.table, change[:count])
    log_ratio = log_density - dot(momentum, momentum) / 2 - before
    accepted, probability = hmc.metropolis_test(chain, log_ratio)
    if accepted:
        state.accept(chain)
        copy(change[:count], theta)
    if step >= _MAX_STEP_SIZE:
        return -0.1
    return probability - hmc.TARGET_ACCEPTANCE
