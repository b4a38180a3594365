"""The compiled log-posterior at a point, with its gradient and information."""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, callee, entry, inline, leaf, shared, spliced
from priorzoo.compiled.linalg import TILE, design_product, dot, weighted_gram
from priorzoo.models.likelihood import log_likelihood, row_scores
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table, log_prior

_STEP = 2e-3
_STENCIL = ((-2, 1, -1), (-1, -8, 16), (1, 8, 16), (2, -1, -1))
"""Differences of the fourth order: each point's steps, and its twelfths of the first and second derivatives."""


@inline
def predict(rows: Rows, theta: Array, eta: Array) -> None:
    """Write the linear predictor at `theta` to `eta`."""
    design_product(rows.xt, ZERO, theta, eta)
    for i in range(len(eta)):
        eta[i] += rows.offset[i]


@inline
def log_density(rows: Rows, table: Table, theta: Array, eta: Array) -> float:
    """The log-posterior, less a constant, at a `theta` whose linear predictor is known."""
    return log_prior(table, theta) + log_likelihood(rows, eta, theta[len(rows.xt) :])


@callee
def log_posterior(rows: Rows, table: Table, theta: Array, eta: Array) -> float:
    """The log-posterior less a constant. It leaves the linear predictor in `eta`."""
    predict(rows, theta, eta)
    return log_density(rows, table, theta, eta)


@entry
def log_posteriors(rows: Rows, table: Table, thetas: Array) -> Array:
    """The log-posterior, less a constant, at each row of `thetas`."""
    eta, out = np.zeros(len(rows.y)), np.zeros(len(thetas))
    for k in range(len(thetas)):
        out[k] = log_posterior(rows, table, thetas[k], eta)
    return out


@leaf
def _shifted_log_likelihood(rows: Rows, eta: Array, u: Array, j: int, along_j: float, k: int, along_k: float) -> float:
    """The log-likelihood with extra parameters j and k moved. `u` is left as it was."""
    at_j, at_k = u[j], u[k]
    u[j] += along_j
    u[k] += along_k
    value = log_likelihood(rows, eta, u)
    u[j], u[k] = at_j, at_k
    return value


@spliced
def _add_extras(rows: Rows, eta: Array, u: Array, expected: bool, gradient: Array, information: Array) -> None:
    """Fill in the rows of the extra parameters, by differences, which spare each family those derivatives."""
    p, n = rows.xt.shape
    score, weight = np.zeros(n), np.zeros(n)
    for j in range(len(u)):
        middle, at = _shifted_log_likelihood(rows, eta, u, j, 0.0, j, 0.0), u[j]
        for steps, first, second in _STENCIL:
            change = _shifted_log_likelihood(rows, eta, u, j, steps * _STEP, j, 0.0) - middle
            gradient[p + j] += first * change / (12 * _STEP)
            information[p + j, p + j] -= second * change / (12 * _STEP**2)
            if expected:  # In expectation the extra parameters are orthogonal to the coefficients.
                continue
            u[j] = at + steps * _STEP
            row_scores(rows, eta, u, expected, score, weight)
            u[j] = at
            for column in range(p):
                information[p + j, column] -= first * dot(score, rows.xt[column]) / (12 * _STEP)
        for k in range(j):
            for along_j in (-_STEP, _STEP):
                for along_k in (-_STEP, _STEP):
                    change = _shifted_log_likelihood(rows, eta, u, j, along_j, k, along_k) - middle
                    information[p + j, p + k] -= change / (4 * along_j * along_k)
        for other in range(p + j):
            information[other, p + j] = information[p + j, other]


@shared
def likelihood_derivatives(rows: Rows, theta: Array, eta: Array, expected: bool) -> tuple[Array, Array]:
    """The score and the information at `theta`, whose linear predictor is `eta`."""
    p, n = rows.xt.shape
    gradient, information = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
    score, weight, u = np.zeros(n), np.zeros(n), theta[p:]
    row_scores(rows, eta, u, expected, score, weight)
    weighted_gram(rows.xt, weight, np.zeros(min(n, TILE)), information)
    for j in range(p):
        gradient[j] = dot(score, rows.xt[j])
    if len(u):
        _add_extras(rows, eta, u.copy(), expected, gradient, information)
    return gradient, information


@entry
def score_and_information(rows: Rows, theta: Array, expected: bool) -> tuple[Array, Array]:
    """`likelihood_derivatives`, for Python."""
    eta = np.zeros(len(rows.y))
    predict(rows, theta, eta)
    return likelihood_derivatives(rows, theta, eta, expected)
