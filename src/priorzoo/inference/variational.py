"""Where the slice sampler starts: the mode, then the closest Gaussian (Opper and Archambeau 2009).

With many coefficients the mean lies several standard deviations from the mode, and learning that from
draws would take thousands of them. Averaging each row's derivatives over its own linear predictor finds it
in a few passes.
"""

import math

import numpy as np

from priorzoo.compiled.decorator import FALSE, ZERO, entry, leaf, stage
from priorzoo.compiled.linalg import cholesky, copy, dot, inverse, multiply, solve
from priorzoo.data.design import Array
from priorzoo.inference.mode import both_modes, covariance_at
from priorzoo.inference.posterior import likelihood_derivatives, predict
from priorzoo.models.likelihood import GENPOISSON, Rows
from priorzoo.priors.table import INVERSE_SCALE, log_marginal

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@leaf
def _predictor_variances(xt: Array, root: Array, column: Array, scratch: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(xt)):
        for j in range(len(xt)):
            column[j] = root[j, k]
        multiply(xt[k:], ZERO, column[k:], scratch)
        for i in range(len(out)):
            out[i] += scratch[i] ** 2


@stage
def _closest_gaussian(rows: Rows, table: Array, mode: Array, mode_root: Array) -> None:
    """Overwrite `mode` and `mode_root`, unless the passes fail to settle."""
    d, n = len(mode), len(rows.y)
    mean, root, lower = mode.copy(), mode_root.copy(), np.zeros((d, d))
    eta, shifted, variances, step = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(d)
    precision = inverse(root)
    for _ in range(40):
        _predictor_variances(rows.xt, root, step, shifted, variances)
        predict(rows, mean, eta)
        slope, curvature = np.zeros(d), np.zeros((d, d))
        for node in (-1.0, 0.0, 1.0):  # Three-point Gauss-Hermite.
            for i in range(n):
                shifted[i] = eta[i] + node * math.sqrt(3 * variances[i])
            gradient, information = likelihood_derivatives(rows, mean, shifted, FALSE)
            weight = 1 / 6 if node else 2 / 3
            for j in range(d):
                slope[j] += weight * gradient[j]
                for k in range(d):
                    curvature[j, k] += weight * information[j, k]
        for j in range(d):
            sd = math.sqrt(dot(root[j], root[j]))
            for k in range(len(_NODES)):  # Stein's identities need no derivative, so corners do no harm.
                value = _WEIGHTS[k] * log_marginal(table, j, mean[j] + sd * _NODES[k])
                slope[j] += value * _NODES[k] / sd
                curvature[j, j] -= value * (_NODES[k] ** 2 - 1) / sd**2
            for k in range(d):
                precision[j, k] = 0.3 * precision[j, k] + 0.7 * curvature[j, k]
        if not (cholesky(precision, lower) and cholesky(inverse(lower), root)):
            return
        copy(slope, step)
        solve(lower, step)
        length = dot(slope, step)
        for j in range(d):
            mean[j] += step[j] * (1.0 if length < 0.1 else 0.7)
        if length < 0.02:
            for j in range(d):
                mode[j] = mean[j]
                copy(root[j], mode_root[j])
            return


@stage
def _near_modes(rows: Rows, table: Array) -> tuple[Array, Array]:
    modes, values, _ = both_modes(rows, table, 1e-3)
    d = len(table)
    roots, found, masses = np.zeros((2, d, d)), 0, np.zeros(2)
    for k in range(2):
        if k == 1:
            apart = 0.0
            for j in range(d):
                apart = max(apart, (modes[0, j] - modes[1, j]) ** 2 / dot(roots[0, j], roots[0, j]))
            if found == 0 or not apart > 1:
                break
        if values[k] > -math.inf and cholesky(covariance_at(rows, table, modes[k], FALSE), roots[k]):
            found, masses[k] = k + 1, values[k]
            for j in range(d):
                masses[k] += math.log(roots[k, j, j])
    first = 1 if found == 2 and masses[1] > masses[0] + 12 else 0
    last = 1 if found == 2 and masses[0] > masses[1] + 12 else found
    for k in range(first, last):
        _closest_gaussian(rows, table, modes[k], roots[k])
    return modes[first:last], roots[first:last]


@entry
def starting_points(rows: Rows, table: Array) -> tuple[Array, Array]:
    """Centres at the one or two modes that hold a fair share of the posterior, with a Cholesky root each.

    There are none where the log-posterior is not finite at any start.
    """
    for again in range(2):
        centres, roots = _near_modes(rows, table)
        for k in range(len(roots) if again else 0):
            roots[k, -1, -1] = 0.5
        if len(centres) or rows.family != GENPOISSON:
            break
        # The mode is on the edge of the support, where it has no curvature: start from the Poisson, phi = 1.
        table = table.copy()
        table[-1, INVERSE_SCALE] = 100.0
    return centres, roots
