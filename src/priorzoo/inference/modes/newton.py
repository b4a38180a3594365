"""One local mode of the posterior, by Newton's method with step halving.

With the log-posterior's gradient g and negative Hessian H, a step proposes theta + H^-1 g, and is halved until the
log-posterior does not fall. A Laplace prior has a corner, and there the proximal step (Lee et al. 2014) maximises

    g' step - step' H step / 2 - sum of rate_j |theta_j + step_j - loc_j|

by soft thresholding, a coordinate at a time. The same step keeps an extra parameter within a uniform prior's bounds.
The search ends once step' H step is below the tolerance.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import FALSE, entry, kernel, leaf, spliced
from priorzoo.compiled.linalg import TILE, cholesky, copy, dot, inverse, solve, weighted_gram
from priorzoo.inference.log_posterior import likelihood_derivatives, log_posterior, predict
from priorzoo.models.likelihood import TRAITS
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table, prior_slopes

_MAX_STEPS = 300
_LARGE_OFFSET = 5.0
"""An offset that the start must cancel. A judgement: beyond it, a row has under 3% of its peak logit information."""


@leaf
def _factor_information(table: Table, theta: Array, gradient: Array, information: Array, lower: Array) -> bool:
    """Add the prior's smooth part, and factor the information, made positive definite if it must be."""
    for j in range(len(theta)):
        slope, curvature = prior_slopes(table, j, theta[j])
        gradient[j] += slope
        information[j, j] += curvature
        if theta[j] <= table[j].lowest or theta[j] >= table[j].highest:
            # Against a bound the posterior falls away exponentially, with this precision, and may have no curvature.
            information[j, j] = max(information[j, j], 0.0) + gradient[j] ** 2
    ridge = 1e-10
    for _ in range(40):
        if cholesky(information, lower):
            return True
        for j in range(len(theta)):
            information[j, j] += ridge * (abs(information[j, j]) + 1e-4 * table[j].inverse_scale ** 2)
        ridge *= 4
    return False


@leaf
def _proximal_step(table: Table, theta: Array, gradient: Array, information: Array, target: Array) -> None:
    """Maximise the quadratic model less the corners' penalty, a coordinate at a time."""
    copy(theta, target)
    for _ in range(5_000):
        moved = 0.0
        for j in range(len(theta)):
            curvature, loc = information[j, j], table[j].loc
            slope = gradient[j]
            for k in range(len(theta)):
                slope -= information[j, k] * (target[k] - theta[k])
            free = target[j] + slope / curvature - loc
            threshold = table[j].kink * table[j].inverse_scale / curvature
            new = loc + math.copysign(max(abs(free) - threshold, 0.0), free)
            new = min(max(new, table[j].lowest), table[j].highest)
            moved += (new - target[j]) ** 2 * curvature
            target[j] = new
        if moved < 1e-22:
            return


@leaf
def _interpolate(start: Array, target: Array, fraction: float, out: Array) -> None:
    """Write the point this share of the way. Counting from the nearer point keeps a corner's zeros exact."""
    for j in range(len(out)):
        if fraction > 0.4:
            out[j] = target[j] + (1 - fraction) * (start[j] - target[j])
        else:
            out[j] = start[j] + fraction * (target[j] - start[j])


@entry
def newton_maximise(rows: Rows, table: Table, theta: Array, tolerance: float) -> tuple[float, bool]:
    """Move `theta` to a local mode. Returns the log-posterior there, and whether the steps died out."""
    d = len(theta)
    eta, target, trial, lower = np.zeros(len(rows.y)), np.zeros(d), np.zeros(d), np.zeros((d, d))
    value = log_posterior(rows, table, theta, eta)
    has_corner = False
    for j in range(d):
        has_corner |= table[j].kink > 0 or table[j].lowest > -math.inf or table[j].highest < math.inf
    for _ in range(_MAX_STEPS):
        gradient, information = likelihood_derivatives(rows, theta, eta, FALSE)
        if not (value > -math.inf and _factor_information(table, theta, gradient, information, lower)):
            break
        if has_corner:
            _proximal_step(table, theta, gradient, information, target)
        else:
            copy(gradient, target)
            solve(lower, target)
            for j in range(d):
                target[j] += theta[j]
        for j in range(d):
            trial[j] = target[j] - theta[j]
        decrement = 0.0  # The step's square, in standard deviations.
        for j in range(d):
            decrement += trial[j] * dot(information[j], trial)
        fraction, floor = 1.0, value - 1e-13 * abs(value)
        for j in range(len(rows.xt), d):  # An extra parameter is flat far out, where a long step would be stranded.
            fraction = min(fraction, 2 / max(abs(trial[j]), 1e-300))
        new_value = -math.inf
        for _ in range(200):
            _interpolate(theta, target, fraction, trial)
            new_value = log_posterior(rows, table, trial, eta)
            if new_value >= floor:
                break
            fraction /= 2
        if not new_value >= floor:
            return value, decrement < 1e-6
        copy(trial, theta)
        stalled = new_value <= value and decrement < 1e-7  # Rounding hides any further gain.
        value = new_value
        if decrement < tolerance or stalled:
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


@spliced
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
    """The inverse curvature at `theta`. A corner or a pair of bounds counts as a normal prior of equal variance."""
    eta, lower = np.zeros(len(rows.y)), np.zeros((len(theta), len(theta)))
    log_posterior(rows, table, theta, eta)
    gradient, information = likelihood_derivatives(rows, theta, eta, expected)
    for j in range(len(theta)):
        information[j, j] += (table[j].kink * table[j].inverse_scale) ** 2 / 2
        information[j, j] += 12 / (table[j].highest - table[j].lowest) ** 2
    if not _factor_information(table, theta, gradient, information, lower):
        lower[0, 0] = math.nan
    return inverse(lower)
