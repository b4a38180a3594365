"""Hamiltonian Monte Carlo (Neal 2011) for the coefficients that the data inform, given all scales.

The momentum is drawn from N(0, M). A trajectory is a number of leapfrog steps of size e,

    momentum += e/2 grad log p(theta);  theta += e M^-1 momentum;  momentum += e/2 grad log p(theta)

and is accepted with probability min(1, exp(H - H')), where H = momentum' M^-1 momentum / 2 - log p(theta). The mass
matrix M is the data's average information plus the prior's current precision, so it follows a funnel.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline
from priorzoo.compiled.linalg import cholesky, copy, dot, forward_solve, solve
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import fill_normal, uniform
from priorzoo.compiled.vector import vlog
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.matrix_products import combine, project
from priorzoo.inference.slice.gibbs.state import Chain, Model
from priorzoo.priors.table import log_marginal, prior_slopes

_INFORMED = 0.5
"""HMC moves a learned coefficient once the data's information is this share of its prior's precision.

A judgement: below it, proposals from the prior (`swap_moves.py`) are mostly accepted, and cost less.
"""
TARGET_ACCEPTANCE = 0.84
"""The acceptance that step-size adaptation aims at. A judgement, between Stan's 0.8 and our NUTS's 0.9."""
_MAX_LEAPFROG_STEPS = 128
_MAX_ENERGY_ERROR = 1_000.0
"""The error in H at which a trajectory counts as divergent, as in Stan and PyMC."""
_SHORT_SHARE = 0.03
"""This share of trajectories takes steps a fifth as long, to leave places where the usual ones always fail."""


@inline
def log_prior_gradient(model: Model, j: int, value: float) -> float:
    """The derivative of the log of coefficient j's fixed prior."""
    prior, stiffness, tail = model.table[j], model.student_slopes[j, 0], model.student_slopes[j, 1]
    deviation = value - prior.loc
    if math.isnan(stiffness):
        smooth = prior_slopes(model.table, j, value)[0]
    else:
        smooth = -stiffness * deviation / (1 + tail * deviation**2)
    return smooth - math.copysign(prior.kink * prior.inverse_scale, deviation)


@inline
def jittered_steps(model: Model, chain: Chain, step: float) -> tuple[int, float]:
    """A trajectory's number of leapfrog steps, and their size. Both are random, so that no chain can be periodic."""
    random = chain.random
    length = model.trajectory_length * (0.5 + uniform(random))
    steps = max(min(int(length / step + uniform(random)), _MAX_LEAPFROG_STEPS), 1)
    chain.state[0].steps += steps
    if uniform(random) < _SHORT_SHARE:
        return steps, step * 0.2
    return steps, step * (0.8 + 0.4 * uniform(random))


@inline
def metropolis_test(chain: Chain, log_ratio: float) -> tuple[bool, float]:
    """The Metropolis test for a trajectory along which H falls by `log_ratio`, and its acceptance probability."""
    accepted = log_ratio > vlog(uniform(chain.random))
    if log_ratio > -_MAX_ENERGY_ERROR:
        return accepted, math.exp(min(log_ratio, 0.0))
    chain.state[0].diverged += 1
    return accepted, 0.0


@inline
def _fill_mass_matrix(model: Model, chain: Chain, columns: np.ndarray) -> None:
    """Write the lower triangle of these coefficients' mass matrix to `chain.mass`."""
    mass, n, info_ratio = chain.mass, len(model.weights), chain.state[0].info_ratio
    for k in range(len(columns)):
        j = columns[k]
        if len(model.grams):
            for m in range(k + 1):
                mass[k, m] = state.information_in(model.grams, chain, j, columns[m])
        else:
            weighted, column = chain.row_work[0], model.xt[j]
            for i in range(n):
                weighted[i] = info_ratio * model.weights[i] * column[i]
            state.multiply_by_precision(model, chain, 1.0, column, weighted)
            project(model.xt, columns[: k + 1], weighted, mass[k])
        if j < model.n_fixed:
            mass[k, k] += model.prior_precisions[j]
        else:
            mass[k, k] += chain.precision[j] / 2 if state.is_laplace(model, j) else chain.precision[j]
        mass[k, k] *= 1 + 1e-12


@inline
def _log_priors(model: Model, chain: Chain, columns: np.ndarray, values: Array, laplace_rates: Array) -> float:
    total = 0.0
    for k in range(len(columns)):
        j = columns[k]
        if j < model.n_fixed:
            total += log_marginal(model.table, j, values[k])
        else:
            total += state.log_base(laplace_rates[k] > 0, values[k], chain.precision[j])
    return total


@inline
def _leapfrog(model: Model, chain: Chain, columns: np.ndarray, lower: Array, step: float) -> None:
    """Take a trajectory's leapfrog steps, on the workspace that `_trajectory` set up.

    The mass matrix is lower lower'.
    """
    count, n, work = len(columns), len(model.weights), chain.work
    values, moved, momentum, velocity = work[0, :count], work[1, :count], work[2, :count], work[3, :count]
    gradient, laplace_rates = work[4], work[5]
    steps, step = jittered_steps(model, chain, step)
    eta, score = chain.eta, chain.row_work[0]
    for done in range(steps + 1):
        if done:
            copy(momentum, velocity)
            solve(lower, velocity)
            for k in range(count):
                moved[k] += step * velocity[k]
                values[k] += step * velocity[k]
            eta = chain.proposal
            combine(model.xt32, columns, moved, chain.eta, eta)
        call(model.slopes, (model.rows, eta[:n], chain.u, score[:n]))
        state.multiply_by_precision(model, chain, -1.0, eta, score)
        project(model.xt32, columns, score, gradient)
        for k in range(count):
            j, rate = columns[k], laplace_rates[k]
            if j < model.n_fixed:
                gradient[k] += log_prior_gradient(model, j, values[k])
            else:
                gradient[k] -= math.copysign(rate, values[k]) if rate else chain.precision[j] * values[k]
            momentum[k] += gradient[k] * (step if 0 < done < steps else step / 2)


@inline
def _trajectory(model: Model, chain: Chain, columns: np.ndarray, step: float) -> float:
    """Propose these coefficients by one trajectory. Returns the acceptance probability."""
    count, work = len(columns), chain.work
    lower = chain.lower[: count * count].reshape(count, count)
    _fill_mass_matrix(model, chain, columns)
    if not cholesky(chain.mass[:count], lower):
        return TARGET_ACCEPTANCE
    values, moved, momentum, velocity = work[0, :count], work[1, :count], work[2, :count], work[3, :count]
    laplace_rates = work[5]
    fill_normal(chain.random, work[3, : count + count % 2])
    for k in range(count):
        values[k], moved[k], momentum[k] = chain.theta[columns[k]], 0.0, dot(lower[k, : k + 1], velocity)
        laplace_rates[k] = math.sqrt(chain.precision[columns[k]]) if state.is_laplace(model, columns[k]) else 0.0
    log_density = state.current_log_density(model, chain) + _log_priors(model, chain, columns, values, laplace_rates)
    energy = dot(velocity, velocity) / 2 - log_density

    _leapfrog(model, chain, columns, lower, step)
    forward_solve(lower, momentum)
    combine(model.xt, columns, moved, chain.eta, chain.proposal)
    log_density = state.proposed_log_density(model, chain) + _log_priors(model, chain, columns, values, laplace_rates)
    new_energy = dot(momentum, momentum) / 2 - log_density
    accepted, probability = metropolis_test(chain, energy - new_energy)
    if accepted:
        state.accept(chain)
        for k in range(count):
            chain.theta[columns[k]] = values[k]
    return probability


@callee
def hmc_step(model: Model, chain: Chain, _: int, step: float) -> float:
    """One trajectory, or one for each random batch of the coefficients where they are too many for the mass matrix."""
    chosen, count, batch_size = chain.chosen[0], 0, len(chain.mass)
    for j in range(len(chain.theta)):
        informed = model.information[j] * chain.state[0].info_ratio > _INFORMED * chain.precision[j]
        chosen[count] = j
        count += j < model.n_fixed or informed
    batches = updated = (count + batch_size - 1) // batch_size
    if batches > 1:
        kept = model.n_fixed if 2 * model.n_fixed < batch_size else 0  # An intercept is updated every time.
        for k in range(count - 1, kept, -1):
            other = kept + int((k + 1 - kept) * uniform(chain.random))
            chosen[k], chosen[other] = chosen[other], chosen[k]
        # The rows inform no more directions than their number.
        updated = min(batches, (len(chain.eta) + batch_size - 1) // batch_size)
    signal = 0.0
    for batch in range(updated):
        columns = chosen[batch * count // batches : (batch + 1) * count // batches]
        signal += (_trajectory(model, chain, columns, step) - TARGET_ACCEPTANCE) / updated
    return signal
