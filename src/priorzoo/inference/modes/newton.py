"""One local mode by Newton's method, with proximal steps at a Laplace prior's corner (Lee et al. 2014)."""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import FALSE, entry, kernel, leaf, stage
from priorzoo.compiled.linalg import TILE, cholesky, copy, dot, inverse, solve, weighted_gram
from priorzoo.inference.log_posterior import likelihood_derivatives, log_posterior, predict
from priorzoo.models.likelihood import TRAITS
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table, prior_slopes

_MOST_STEPS = 300
_LARGE_OFFSET = 5.0


@leaf
def _factor(table: Table, theta: Array, gradient: Array, information: Array, lower: Array) -> bool:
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
            information[j, j] += ridge * (abs(information[j, j]) + 1e-4 * table[j].inverse_scale ** 2)
        ridge *= 4
    return False


@leaf
def _proximal_step(table: Table, theta: Array, gradient: Array, information: Array, goal: Array) -> None:
    """Maximise the quadratic model less the corners' penalty, a coordinate at a time."""
    copy(theta, goal)
    for _ in range(5_000):
        moved = 0.0
        for j in range(len(theta)):
            curvature, loc = information[j, j], table[j].loc
            slope = gradient[j]
            for k in range(len(theta)):
                slope -= information[j, k] * (goal[k] - theta[k])
            free = goal[j] + slope / curvature - loc
            pull = table[j].kink * table[j].inverse_scale / curvature
            new = loc + math.copysign(max(abs(free) - pull, 0.0), free)
            moved += (new - goal[j]) ** 2 * curvature
            goal[j] = new
        if moved < 1e-22:
            return


@leaf
def _between(start: Array, goal: Array, share: float, out: Array) -> None:
    """Write the point this share of the way. Counting from the nearer end keeps a corner's zeros exact."""
    for j in range(len(out)):
        if share > 0.4:
            out[j] = goal[j] + (1 - share) * (start[j] - goal[j])
        else:
            out[j] = start[j] + share * (goal[j] - start[j])


@entry
def climb(rows: Rows, table: Table, theta: Array, tolerance: float) -> tuple[float, bool]:
    """Move `theta` to a local mode. Returns the log-posterior there, and whether the steps died out."""
    d = len(theta)
    eta, goal, trial, lower = np.zeros(len(rows.y)), np.zeros(d), np.zeros(d), np.zeros((d, d))
    value = log_posterior(rows, table, theta, eta)
    cornered = False
    for j in range(d):
        cornered |= table[j].kink > 0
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
        for j in range(len(rows.xt), d):  # An extra parameter is flat far out, where a long step would be stranded.
            share = min(share, 2 / max(abs(trial[j]), 1e-300))
        reached = -math.inf
        for _ in range(200):
            _between(theta, goal, share, trial)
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
def _cancel_offsets(rows: Rows, theta: Array) -> None:
    """Where offsets are large, write the coefficients that best undo them. At zero the curvature would vanish."""
    p, n = rows.xt.shape
    traits, gap, used, largest = TRAITS[rows.likelihood], np.zeros(n), np.zeros(n), 0.0
    for i in range(rows.observed):
        if rows.w[i] > 0:
            offset = rows.offset[i]
            if traits.adds_up and traits.log_link:  # Such a row's offset is folded into its exposure.
                offset += math.log(rows.w[i])
            gap[i], used[i] = -offset, 1.0
            largest = max(largest, abs(offset))
            if traits.log_link:
                gap[i] += math.log(rows.y[i] + 0.5)
    if largest <= _LARGE_OFFSET:
        return
    gram, lower = np.zeros((p, p)), np.zeros((p, p))
    weighted_gram(rows.xt, used, np.zeros(min(n, TILE)), gram)
    for j in range(p):
        gram[j, j] = gram[j, j] * (1 + 1e-8) + 1e-100  # Collinear and empty columns must not stop the solve.
    if cholesky(gram, lower):
        for j in range(p):
            theta[j] = dot(gap, rows.xt[j])
        solve(lower, theta[:p])


@stage
def _match_rate(rows: Rows, theta: Array) -> None:
    """Under the log link, move an intercept to where the mean response is the observed one."""
    traits, eta = TRAITS[rows.likelihood], np.zeros(len(rows.y))
    predict(rows, theta, eta)
    observed = expected = unlike_intercept = 0.0
    for i in range(rows.observed):
        copies = 1.0 if traits.adds_up else rows.w[i]
        if traits.discrete:
            observed += copies * rows.y[i]
            expected += rows.w[i] * math.exp(eta[i])
        else:  # Amounts vary in proportion to their mean, so it is their ratios to it that are averaged.
            observed += copies * rows.y[i] * math.exp(-eta[i])
            expected += copies
        unlike_intercept += abs(rows.w[i] * (rows.xt[0, i] - 1))
    if unlike_intercept == 0 and 0 < observed / expected < math.inf:
        theta[0] += math.log(observed / expected)


@kernel
def first_guess(rows: Rows, table: Table) -> Array:
    """Where the search for a mode begins."""
    traits, theta = TRAITS[rows.likelihood], np.zeros(len(table))
    for j in range(len(table)):
        theta[j] = table[j].start
    if traits.binary or traits.log_link:
        _cancel_offsets(rows, theta)
    if traits.log_link:
        _match_rate(rows, theta)
    return theta


@entry
def covariance_at(rows: Rows, table: Table, theta: Array, expected: bool) -> Array:
    """The inverse curvature at `theta`. A corner counts as a normal prior of the same variance."""
    eta, lower = np.zeros(len(rows.y)), np.zeros((len(theta), len(theta)))
    log_posterior(rows, table, theta, eta)
    gradient, information = likelihood_derivatives(rows, theta, eta, expected)
    for j in range(len(theta)):
        information[j, j] += (table[j].kink * table[j].inverse_scale) ** 2 / 2
    if not _factor(table, theta, gradient, information, lower):
        lower[0, 0] = math.nan
    return inverse(lower)
