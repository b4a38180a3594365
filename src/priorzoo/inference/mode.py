"""Posterior modes by Newton's method, with proximal steps at a Laplace prior's corner (Lee et al. 2014)."""

import math

import numpy as np

from priorzoo.compiled.decorator import FALSE, TRUE, entry, kernel, leaf
from priorzoo.compiled.linalg import cholesky, copy, dot, inverse, solve
from priorzoo.data.design import Array
from priorzoo.inference.posterior import likelihood_derivatives, log_posterior, predict
from priorzoo.models.likelihood import GAMMA, GAUSSIAN, GENPOISSON, POISSON, Rows
from priorzoo.priors.table import FLAT, INVERSE_SCALE, KIND, KINK, LOC, prior_slopes

_MOST_STEPS = 300


@leaf
def _factor(table: Array, theta: Array, gradient: Array, information: Array, lower: Array) -> bool:
    """Add the prior's smooth part, and factor the information, made positive definite if it must be."""
    for j in range(len(theta)):
        slope, curvature = prior_slopes(table, j, theta[j])
        gradient[j] += slope
        information[j, j] += curvature
    ridge = 1e-10
    for _ in range(40):
        if cholesky(information, lower):
            return True
        for j in range(len(theta)):
            information[j, j] += ridge * (abs(information[j, j]) + 1e-4 * table[j, INVERSE_SCALE] ** 2)
        ridge *= 4
    return False


@leaf
def _proximal_step(table: Array, theta: Array, gradient: Array, information: Array, goal: Array) -> None:
    """Maximise the quadratic model less the corners' penalty, a coordinate at a time."""
    copy(theta, goal)
    for _ in range(5_000):
        moved = 0.0
        for j in range(len(theta)):
            curvature, loc = information[j, j], table[j, LOC]
            slope = gradient[j]
            for k in range(len(theta)):
                slope -= information[j, k] * (goal[k] - theta[k])
            free = goal[j] + slope / curvature - loc
            pull = table[j, KINK] * table[j, INVERSE_SCALE] / curvature
            new = loc + math.copysign(max(abs(free) - pull, 0.0), free)
            moved += (new - goal[j]) ** 2 * curvature
            goal[j] = new
        if moved < 1e-22:
            return


@kernel
def climb(rows: Rows, table: Array, theta: Array, tolerance: float) -> tuple[float, bool]:
    """Move `theta` to a local mode. Returns the log-posterior there, and whether the steps died out."""
    d = len(theta)
    eta, goal, trial, lower = np.zeros(len(rows.y)), np.zeros(d), np.zeros(d), np.zeros((d, d))
    value = log_posterior(rows, table, theta, eta)
    cornered = False
    for j in range(d):
        cornered |= table[j, KINK] > 0
    for _ in range(_MOST_STEPS):
        gradient, information = likelihood_derivatives(rows, theta, eta, FALSE)
        if not (value > -math.inf and _factor(table, theta, gradient, information, lower)):
            break
        if cornered:
            _proximal_step(table, theta, gradient, information, goal)
        else:
            copy(gradient, goal)
            solve(lower, goal)
            for j in range(d):
                goal[j] += theta[j]
        for j in range(d):
            trial[j] = goal[j] - theta[j]
        length = 0.0  # The step's square, in standard deviations.
        for j in range(d):
            length += trial[j] * dot(information[j], trial)
        share, floor = 1.0, value - 1e-13 * abs(value)
        if d > len(rows.xt):  # The log of a dispersion is flat far out, where a long step would be stranded.
            share = min(1.0, 2 / max(abs(trial[-1]), 1e-300))
        reached = -math.inf
        for _ in range(200):
            for j in range(d):
                trial[j] = (
                    goal[j] + (1 - share) * (theta[j] - goal[j])
                    if share > 0.4
                    else theta[j] + share * (goal[j] - theta[j])
                )
            reached = log_posterior(rows, table, trial, eta)
            if reached >= floor:
                break
            share /= 2
        if not reached >= floor:
            return value, length < 1e-6
        copy(trial, theta)
        stalled = reached <= value and length < 1e-7  # Rounding hides any further gain.
        value = reached
        if length < tolerance or stalled:
            return value, True
    return value, False


@kernel
def _start(rows: Rows, table: Array) -> Array:
    theta = np.zeros(len(table))
    if len(table) > len(rows.xt):
        # A generalized Poisson's support is whole only from phi = 1 upwards.
        theta[-1] = 0.0 if rows.family == GENPOISSON else table[-1, LOC]
    if rows.family >= POISSON and rows.family != GAUSSIAN:  # Start an intercept at the overall rate.
        events = exposure = off = 0.0
        for i in range(rows.observed):
            events += rows.y[i] * (1.0 if rows.family == POISSON else rows.w[i])
            exposure += rows.w[i] * (1.0 if rows.family == GAMMA else math.exp(rows.offset[i]))
            off += abs(rows.w[i] * (rows.xt[0, i] - 1))
        if off == 0 and events > 0 and exposure > 0:
            theta[0] = math.log(events / exposure)
    return theta


@kernel
def both_modes(rows: Rows, table: Array, tolerance: float) -> tuple[Array, Array, bool]:
    """The modes reached from the data's side and from the prior's centre, the higher first.

    A heavy-tailed prior that conflicts with the data has one of each. Returns them, their log-posteriors
    (minus infinity for a start that failed), and whether the first converged.
    """
    d = len(table)
    modes, values = np.zeros((2, d)), np.zeros(2)
    copy(_start(rows, table), modes[0])
    copy(modes[0], modes[1])
    heavy, wide = False, table.copy()
    for j in range(len(rows.xt)):
        if table[j, KIND] != FLAT:
            modes[1, j] = table[j, LOC]
            heavy |= (
                prior_slopes(table, j, table[j, LOC] + 30 / table[j, INVERSE_SCALE])[1]
                < -1e-7 * table[j, INVERSE_SCALE] ** 2
            )
            wide[j, INVERSE_SCALE] = min(table[j, INVERSE_SCALE], 0.1)
    if heavy:
        climb(rows, wide, modes[0], 0.1)
    values[0], converged = climb(rows, table, modes[0], tolerance)
    values[1] = -math.inf
    if heavy or not converged:
        values[1], also_converged = climb(rows, table, modes[1], tolerance)
        if values[1] > values[0] or (values[0] != values[0] and values[1] == values[1]):
            converged = also_converged
            values[0], values[1] = values[1], values[0]
            for j in range(d):
                modes[0, j], modes[1, j] = modes[1, j], modes[0, j]
    return modes, values, converged


@kernel
def covariance_at(rows: Rows, table: Array, theta: Array, expected: bool) -> Array:
    """The inverse curvature at `theta`. A corner counts as a normal prior of the same variance."""
    eta, lower = np.zeros(len(rows.y)), np.zeros((len(theta), len(theta)))
    log_posterior(rows, table, theta, eta)
    gradient, information = likelihood_derivatives(rows, theta, eta, expected)
    for j in range(len(theta)):
        information[j, j] += (table[j, KINK] * table[j, INVERSE_SCALE]) ** 2 / 2
    if not _factor(table, theta, gradient, information, lower):
        lower[0, 0] = math.nan
    return inverse(lower)


@entry
def find_mode(rows: Rows, table: Array, expected: bool) -> tuple[Array, Array, bool]:
    """The highest mode found, the covariance there, and whether the search converged."""
    modes, _, converged = both_modes(rows, table, 1e-13)
    return modes[0], covariance_at(rows, table, modes[0], expected), converged


@entry
def curvatures(rows: Rows, theta: Array) -> Array:
    """The likelihood's expected information at `theta`."""
    eta = np.zeros(len(rows.y))
    predict(rows, theta, eta)
    return likelihood_derivatives(rows, theta, eta, TRUE)[1]
