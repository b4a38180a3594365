"""The approximate EM algorithm of Gelman, Jakulin, Pittau and Su (2008), as arm::bayesglm 1.13 runs it.

A Student-t prior is a normal with an unknown variance sigma_j^2. Each pass takes one step of iteratively reweighted
least squares under those normals, which gives beta and its covariance V, and then sets

    sigma_j^2 = ((beta_j - loc_j)^2 + V_jj + df_j scale_j^2) / (1 + df_j)
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import TRUE, entry, leaf
from priorzoo.compiled.linalg import TILE, cholesky, copy, dot, inverse, solve, weighted_gram
from priorzoo.errors import InputError
from priorzoo.inference.log_posterior import predict
from priorzoo.messages import option
from priorzoo.models.likelihood import TRAITS, row_scores
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors.scaling import Scaling, response_sd

_MAX_PASSES = 2_000
_INITIAL_LINKS = {
    "logit": lambda share: np.log(share / (1 - share)),
    "probit": lambda share: np.log(share / (1 - share)) / 1.6,
    "cloglog": lambda share: np.log(-np.log1p(-share)),
    "loglog": lambda share: np.log(-np.log1p(-share)),  # Its rows are mirrored.
}


class EmPriors(NamedTuple):
    """Each coefficient's Student-t prior, on the scale that arm works on."""

    loc: Array
    first_scale: Array
    scale: Array
    df: Array


def check_em(regression: Regression) -> None:
    """Refuse a family or prior that the algorithm is not defined for."""
    family, remedy = regression.family, f"Use {option('method', 'map')}."
    if not (family.adds_up or family.least_squares):
        raise InputError(f"Method 'em' has no {family.name} family. {remedy}")
    if regression.prior.named("*") or any(block.density.student_df is None for block in regression.blocks):
        raise InputError(
            f"Method 'em' needs a normal, student, cauchy or gelman prior, not {regression.prior.label}. {remedy}"
        )


def fit_em(regression: Regression, rows: Rows) -> tuple[Array, Array, bool]:
    """The engines' vector, its covariance, and whether the passes converged. `rows` are the regression's."""
    design, scaling = regression.design, regression.scaling
    gaussian = regression.family.least_squares
    to_prior, priors = priors_as_in_arm(regression)
    phi = response_sd(design) ** 2 / 1e4 if gaussian else 1.0
    unshifted = rows._replace(offset=rows.offset - scaling.origin) if gaussian else rows
    theta, covariance, converged = run_em(
        unshifted, scaling.matrix, to_prior, priors, starting_predictor(regression, rows), phi
    )
    if not gaussian:
        return theta, covariance, converged
    residual = design.y - design.offset - design.x @ scaling.matrix @ theta
    variance = design.copies @ residual**2 / max(design.copies.sum() - len(theta), 1)
    theta[0] -= scaling.origin * scaling.divisor[0]
    return np.r_[theta, math.log(variance) / 2], np.pad(covariance * variance, (0, 1)), converged


def priors_as_in_arm(regression: Regression, bounds: np.ndarray | None = None) -> tuple[Array, EmPriors]:
    """The map from the engines' vector to arm's, and the priors there. With a stack's `bounds`, each sample's."""
    design, scaling, gaussian = regression.design, regression.scaling, regression.family.least_squares
    arm = scaling
    if scaling.name == "standard" and (gaussian or design.trials is not None):
        # arm scales by the rows as they stand, whatever their trials.
        arm = Scaling.standard(design, by_trials=False, bounds=bounds)
    loc, scale, df = np.empty((3, *scaling.divisor.shape))
    for block in regression.blocks:
        at = ..., block.columns
        loc[at], scale[at], df[at] = block.loc, block.scale, block.density.student_df
    scale = scale * scaling.response_unit
    loc = loc * scaling.response_unit / arm.divisor
    # For a Gaussian response arm divides only the starting scales by the predictors' sds.
    priors = EmPriors(loc, scale / arm.divisor, scale if gaussian else scale / arm.divisor, df)
    centring = np.broadcast_to(np.eye(len(design.terms)), scaling.matrix.shape).copy()
    centring[..., 0, :] += arm.centre
    return centring @ scaling.matrix, priors


def starting_predictor(regression: Regression, rows: Rows) -> Array:
    """Each row's own linear predictor, as R's glm starts."""
    if regression.family.least_squares:
        return rows.y.copy()
    held = rows.w > 0
    if regression.family.kind == "count":
        return np.log((rows.y + 0.1) / np.where(held, rows.w, 0.1))
    return np.where(held, _INITIAL_LINKS[regression.link.name]((rows.y + 0.5) / (rows.w + 1)), 0.0)


@leaf
def _quadratic_form(matrix: Array, vector: Array) -> float:
    total = 0.0
    for j in range(len(vector)):
        total += vector[j] * dot(matrix[j], vector)
    return total


@entry
def run_em(
    rows: Rows, to_beta: Array, to_prior: Array, priors: EmPriors, eta: Array, phi: float
) -> tuple[Array, Array, bool]:
    """Alternate a penalised least-squares step and an update of the working prior variances."""
    p, n = rows.xt.shape
    loc, sigma, scale, df = priors.loc, priors.first_scale.copy(), priors.scale, priors.df
    score, weight = np.zeros(n), np.zeros(n)
    unit_scale = np.zeros(1)  # The log of a Gaussian's sigma, which phi stands in for.
    theta, new, lower, covariance = np.zeros(p), np.zeros(p), np.zeros((p, p)), np.zeros((p, p))
    for step in range(_MAX_PASSES):
        row_scores(rows, eta, unit_scale, TRUE, score, weight)
        gram = np.zeros((p, p))
        weighted_gram(rows.xt, weight, np.zeros(TILE), gram)
        for i in range(n):
            score[i] += weight[i] * (eta[i] - rows.offset[i])
        precision = gram.copy()
        for j in range(p):
            new[j] = dot(score, rows.xt[j])
            for m in range(p):
                pull = phi / sigma[m] ** 2 * to_prior[m, j]
                if pull == 0:
                    continue
                new[j] += pull * loc[m]
                for k in range(p):
                    precision[j, k] += pull * to_prior[m, k]
        if not cholesky(precision, lower):
            break
        solve(lower, new)
        covariance = inverse(lower)
        moved = 0.0
        for j in range(p):
            moved = max(moved, abs(new[j] - theta[j]) / math.sqrt(phi * covariance[j, j]))
            # arm takes the uncentred intercept here, though the prior is on the centred one.
            expected_square = (dot(to_beta[j], new) - loc[j]) ** 2 + phi * _quadratic_form(covariance, to_beta[j])
            if df[j] < math.inf:
                sigma[j] = math.sqrt((expected_square + df[j] * scale[j] ** 2) / (1 + df[j]))
        copy(new, theta)
        predict(rows, theta, eta)
        if not TRAITS[rows.likelihood].discrete:
            total = count = 0.0
            for i in range(n):
                total += rows.w[i] * (rows.y[i] - eta[i]) ** 2
                count += rows.w[i]
            for j in range(p):
                total += phi * dot(gram[j], covariance[j])
            moved = max(moved, abs(total / count / phi - 1))
            phi = total / count
        if step > 0 and moved < 1e-9:
            return theta, covariance, True
    return theta, covariance, False
