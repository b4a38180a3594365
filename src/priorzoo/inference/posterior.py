"""The compiled log-posterior at a point, with its gradient and information."""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, entry, inline, kernel, leaf
from priorzoo.compiled.linalg import TILE, dot, multiply, weighted_gram
from priorzoo.models.likelihood import Rows, log_likelihood
from priorzoo.models.scores import row_scores
from priorzoo.priors.table import log_prior


@inline
def predict(rows: Rows, theta: Array, eta: Array) -> None:
    """Write the linear predictor at `theta` to `eta`."""
    multiply(rows.xt, ZERO, theta, eta)
    for i in range(len(eta)):
        eta[i] += rows.offset[i]


@leaf
def log_posterior(rows: Rows, table: Array, theta: Array, eta: Array) -> float:
    """The log-posterior less a constant. It leaves the linear predictor in `eta`."""
    predict(rows, theta, eta)
    return log_likelihood(rows, eta, theta[-1]) + log_prior(table, theta)


@entry
def log_posteriors(rows: Rows, table: Array, thetas: Array) -> Array:
    """The log-posterior, less a constant, at each row of `thetas`."""
    eta, out = np.zeros(len(rows.y)), np.zeros(len(thetas))
    for k in range(len(thetas)):
        out[k] = log_posterior(rows, table, thetas[k], eta)
    return out


@kernel
def likelihood_derivatives(rows: Rows, theta: Array, eta: Array, expected: bool) -> tuple[Array, Array]:
    """The score and the information at `theta`, whose linear predictor is `eta`."""
    (p, n), d, u = rows.xt.shape, len(theta), theta[-1]
    gradient, information = np.zeros(d), np.zeros((d, d))
    score, weight = np.zeros(n), np.zeros(n)
    row_scores(rows, eta, u, expected, score, weight)
    weighted_gram(rows.xt, weight, np.zeros(min(n, TILE)), information)
    for j in range(p):
        gradient[j] = dot(score, rows.xt[j])
    if d > p:  # The dispersion, by differences of the fourth order.
        step, middle = 2e-3, log_likelihood(rows, eta, u)
        for steps, first, second in ((-2, 1, -1), (-1, -8, 16), (1, 8, 16), (2, -1, -1)):
            change = log_likelihood(rows, eta, u + steps * step) - middle
            gradient[p] += first * change / (12 * step)
            information[p, p] -= second * change / (12 * step**2)
            row_scores(rows, eta, u + steps * step, expected, score, weight)
            for j in range(0 if expected else p):
                information[p, j] -= first * dot(score, rows.xt[j]) / (12 * step)
                information[j, p] = information[p, j]
    return gradient, information
