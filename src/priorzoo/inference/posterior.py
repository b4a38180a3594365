"""The compiled log-posterior at a point, with its gradient and information."""

import numpy as np

from priorzoo.compiled.decorator import ZERO, entry, inline, kernel, leaf
from priorzoo.compiled.linalg import dot
from priorzoo.data.design import Array
from priorzoo.models.likelihood import Rows, log_likelihood
from priorzoo.models.scores import row_scores
from priorzoo.priors.table import log_prior

TILE = 256
"""Rows handled together, so that a tile of the design stays in the processor's cache."""


@inline
def multiply(xt: Array, start: int, theta: Array, out: Array) -> None:
    """Write to `out` the product of the design's rows, from `start` on, with the coefficients in `theta`."""
    last = len(xt) - 1
    for j in range(0, last + 1, 4):  # Four columns a pass. Past the last, it comes again with no weight.
        a, b, c, d = (
            xt[j, start:],
            xt[min(j + 1, last), start:],
            xt[min(j + 2, last), start:],
            xt[min(j + 3, last), start:],
        )
        ta, tb = theta[j], theta[j + 1] if j + 1 <= last else 0.0
        tc, td = theta[j + 2] if j + 2 <= last else 0.0, theta[j + 3] if j + 3 <= last else 0.0
        if j == 0:
            for i in range(len(out)):
                out[i] = (ta * a[i] + tb * b[i]) + (tc * c[i] + td * d[i])
        else:
            for i in range(len(out)):
                out[i] = (out[i] + ta * a[i] + tb * b[i]) + (tc * c[i] + td * d[i])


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


@leaf
def weighted_gram(xt: Array, weight: Array, scratch: Array, out: Array) -> None:
    """Add X'WX to the leading block of `out`."""
    p, n = xt.shape
    for start in range(0, n, TILE):
        tile, weights = scratch[: min(TILE, n - start)], weight[start:]
        for j in range(p):
            column = xt[j, start:]
            for i in range(len(tile)):
                tile[i] = column[i] * weights[i]
            for k in range(j + 1):
                out[j, k] += dot(tile, xt[k, start:])
                out[k, j] = out[j, k]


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
