"""The approximate EM algorithm of Gelman, Jakulin, Pittau and Su (2008), as arm::bayesglm 1.13 runs it."""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import TRUE, entry, leaf
from priorzoo.compiled.linalg import TILE, cholesky, copy, dot, inverse, solve, weighted_gram
from priorzoo.errors import InputError
from priorzoo.inference.posterior import predict
from priorzoo.models.likelihood import CLOGLOG, GAUSSIAN, LOGIT, POISSON, Rows
from priorzoo.models.regression import Regression
from priorzoo.models.scores import row_scores
from priorzoo.priors import Cauchy, Normal, StudentT
from priorzoo.priors.scaling import Scaling, response_spread

_MOST_PASSES = 2_000


def check_em(regression: Regression) -> None:
    """Refuse a family or prior that the algorithm is not defined for."""
    if regression.family.name not in ("binomial", "poisson", "gaussian"):
        raise InputError(f"Method 'em' has no {regression.family.name} family. Use --method map.")
    if not all(isinstance(part.density, Normal | StudentT | Cauchy) for _, part in regression.parts()):
        raise InputError(
            f"Method 'em' needs a normal, student, cauchy or gelman prior, not {regression.prior.label}. "
            "Use --method map."
        )


def fit_em(regression: Regression, rows: Rows) -> tuple[Array, Array, bool]:
    """The engines' vector, its covariance, and whether the passes converged. `rows` are the regression's."""
    design, scaling = regression.design, regression.scaling
    gaussian = rows.family == GAUSSIAN
    standard = scaling.name == "standard"
    # arm scales by the rows as they stand, whatever their trials.
    arm = Scaling.standard(design, by_trials=False) if standard and (gaussian or design.trials is not None) else scaling
    parts = [part for _, part in regression.parts()]
    df = np.concatenate([np.full(len(part.loc), _degrees(part.density)) for part in parts])
    scale = np.concatenate([part.scale for part in parts]) * scaling.response_unit
    loc = np.concatenate([part.loc for part in parts]) * scaling.response_unit / arm.divisor
    # For a Gaussian response arm divides only the starting scales by the predictors' spread.
    start, target = scale / arm.divisor, scale if gaussian else scale / arm.divisor
    centring = np.eye(len(loc))
    centring[0] += arm.centre
    phi = response_spread(design) ** 2 / 1e4 if gaussian else 1.0
    unshifted = rows._replace(offset=rows.offset - scaling.origin) if gaussian else rows
    theta, covariance, converged = _iterate(
        unshifted, scaling.matrix, centring @ scaling.matrix, np.array([loc, start, target, df]), phi
    )
    if not gaussian:
        return theta, covariance, converged
    residual = design.y - design.offset - design.x @ scaling.matrix @ theta
    variance = design.copies @ residual**2 / max(design.copies.sum() - len(theta), 1)
    theta[0] -= scaling.origin * scaling.divisor[0]
    return np.r_[theta, math.log(variance) / 2], np.pad(covariance * variance, (0, 1)), converged


def _degrees(density: object) -> float:
    return density.df if isinstance(density, StudentT) else 1.0 if isinstance(density, Cauchy) else math.inf


@leaf
def _starting_predictor(rows: Rows, eta: Array) -> None:
    for i in range(len(eta)):
        y, w = rows.y[i], rows.w[i]
        share = (y + 0.5) / (w + 1)
        if w == 0 or rows.family == GAUSSIAN:
            eta[i] = y
        elif rows.family == POISSON:
            eta[i] = math.log((y + 0.1) / w)
        elif rows.family == CLOGLOG:
            eta[i] = math.log(-math.log1p(-share))
        else:
            eta[i] = math.log(share / (1 - share)) / (1.0 if rows.family == LOGIT else 1.6)


@leaf
def _quadratic(matrix: Array, vector: Array) -> float:
    total = 0.0
    for j in range(len(vector)):
        total += vector[j] * dot(matrix[j], vector)
    return total


@entry
def _iterate(rows: Rows, to_beta: Array, to_prior: Array, prior: Array, phi: float) -> tuple[Array, Array, bool]:
    """Alternate a penalised least-squares step and an update of the working prior variances."""
    p, n = rows.xt.shape
    loc, sigma, scale, df = prior[0], prior[1].copy(), prior[2], prior[3]
    eta, score, weight = np.zeros(n), np.zeros(n), np.zeros(n)
    theta, new, lower, covariance = np.zeros(p), np.zeros(p), np.zeros((p, p)), np.zeros((p, p))
    _starting_predictor(rows, eta)
    for step in range(_MOST_PASSES):
        row_scores(rows, eta, 0.0, TRUE, score, weight)
        gram = np.zeros((p, p))
        weighted_gram(rows.xt, weight, np.zeros(TILE), gram)
        for i in range(n):
            score[i] += weight[i] * (eta[i] - rows.offset[i])
        precision = gram.copy()
        for j in range(p):
            new[j] = dot(score, rows.xt[j])
            for m in range(p):
                pull = phi / sigma[m] ** 2 * to_prior[m, j]
                new[j] += pull * loc[m]
                for k in range(p if pull else 0):
                    precision[j, k] += pull * to_prior[m, k]
        if not cholesky(precision, lower):
            break
        solve(lower, new)
        covariance = inverse(lower)
        moved = 0.0
        for j in range(p):
            moved = max(moved, abs(new[j] - theta[j]) / math.sqrt(phi * covariance[j, j]))
            # arm takes the uncentred intercept here, though the prior is on the centred one.
            spread = (dot(to_beta[j], new) - loc[j]) ** 2 + phi * _quadratic(covariance, to_beta[j])
            if df[j] < math.inf:
                sigma[j] = math.sqrt((spread + df[j] * scale[j] ** 2) / (1 + df[j]))
        copy(new, theta)
        predict(rows, theta, eta)
        if rows.family == GAUSSIAN:
            total = count = 0.0
            for i in range(n):
                total, count = total + rows.w[i] * (rows.y[i] - eta[i]) ** 2, count + rows.w[i]
            for j in range(p):
                total += phi * dot(gram[j], covariance[j])
            moved, phi = max(moved, abs(total / count / phi - 1)), total / count
        if step and moved < 1e-9:
            return theta, covariance, True
    return theta, covariance, False
