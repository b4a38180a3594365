"""The variational Gaussian (Opper and Archambeau 2009), from which elliptical slice sampling starts.

The Gaussian q that is closest to the posterior p, by KL(q || p), is a fixed point of

    precision = E_q[-Hessian of log p];  mean += precision^-1 E_q[gradient of log p]

With many coefficients the mean lies several standard deviations from the mode, and learning that from draws would take
thousands of them. Averaging each row's derivatives over its own linear predictor finds it in a few passes.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import FALSE, ZERO, entry, leaf
from priorzoo.compiled.linalg import cholesky, copy, design_product, dot, inverse, solve
from priorzoo.inference.log_posterior import likelihood_derivatives, predict
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table, log_marginal

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@leaf
def _predictor_variances(xt: Array, root: Array, column: Array, scratch: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(xt)):
        for j in range(len(xt)):
            column[j] = root[j, k]
        design_product(xt[k:], ZERO, column[k:], scratch)
        for i in range(len(out)):
            out[i] += scratch[i] ** 2


@entry
def fit_variational_gaussian(rows: Rows, table: Table, mode: Array, mode_root: Array) -> None:
    """Overwrite `mode` and `mode_root`, unless the passes fail to settle."""
    d, n = len(mode), len(rows.y)
    mean, root, lower = mode.copy(), mode_root.copy(), np.zeros((d, d))
    eta, shifted, variances, step = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(d)
    precision = inverse(root)
    for _ in range(40):
        _predictor_variances(rows.xt, root, step, shifted, variances)
        predict(rows, mean, eta)
        mean_gradient, mean_curvature = np.zeros(d), np.zeros((d, d))
        for node, weight in ((-1.0, 1 / 6), (0.0, 2 / 3), (1.0, 1 / 6)):  # Three-point Gauss-Hermite.
            for i in range(n):
                shifted[i] = eta[i] + node * math.sqrt(3 * variances[i])
            gradient, information = likelihood_derivatives(rows, mean, shifted, FALSE)
            for j in range(d):
                mean_gradient[j] += weight * gradient[j]
                for k in range(d):
                    mean_curvature[j, k] += weight * information[j, k]
        for j in range(d):
            sd = math.sqrt(dot(root[j], root[j]))
            for k in range(len(_NODES)):  # Stein's identities need no derivative, so corners do no harm.
                value = _WEIGHTS[k] * log_marginal(table, j, mean[j] + sd * _NODES[k])
                mean_gradient[j] += value * _NODES[k] / sd
                mean_curvature[j, j] -= value * (_NODES[k] ** 2 - 1) / sd**2
            for k in range(d):
                precision[j, k] = 0.3 * precision[j, k] + 0.7 * mean_curvature[j, k]
        if not (cholesky(precision, lower) and cholesky(inverse(lower), root)):
            return
        copy(mean_gradient, step)
        solve(lower, step)
        length = dot(mean_gradient, step)
        damping = 1.0 if length < 0.1 else 0.7
        for j in range(d):
            mean[j] += step[j] * damping
        if length < 0.02:
            for j in range(d):
                mode[j] = mean[j]
                copy(root[j], mode_root[j])
            return
