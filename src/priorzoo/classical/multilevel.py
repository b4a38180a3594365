"""The random-intercept linear model, by IGLS (Goldstein 1986) and its weighted form (Pfeffermann et al. 1998).

    y_ij = x_ij'beta + u_j + e_ij,  where u_j has the variance `between` and e_ij the variance `within`

Iterative generalised least squares alternates between beta given the variances, and the variances given beta.
One pass over the rows gives each group's totals, and every iteration then works on those alone.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.classical.survey_design import Clusters
from priorzoo.errors import InputError, unknown
from priorzoo.inference.result import Result, wald
from priorzoo.messages import option
from priorzoo.models.regression import Regression

WEIGHT_SCALINGS = ("none", "effective", "size")
_MAX_ITERATIONS = 1_000


def scale_weights(groups: Clusters, weights: Array, how: str) -> Array:
    """Within-group weights that add up to the `effective` size (method 1) or the sample `size` (method 2)."""
    if how not in WEIGHT_SCALINGS:
        raise unknown("weight scaling", how, WEIGHT_SCALINGS)
    if how == "none":
        return weights
    numerator, denominator = (weights, weights**2) if how == "effective" else (np.ones(len(weights)), weights)
    return weights * groups.totals(numerator)[groups.of_row] / groups.totals(denominator)[groups.of_row]


def group_level_values(groups: Clusters, values: Array, name: str) -> Array:
    """Each group's one value of a column."""
    first = np.ones(len(groups.stratum))
    first[groups.of_row[::-1]] = values[::-1]
    if (varying := np.flatnonzero(~np.isclose(values, first[groups.of_row], rtol=1e-9, atol=0))).size:
        group = groups.of_row[varying[0]]
        raise InputError(
            f"Column '{name}' describes a group, but it varies within group {groups.labels[group]} "
            f"({first[group]:g} and {values[varying[0]]:g}). Give all rows of a group the same value."
        )
    return first


@dataclass(frozen=True, eq=False)
class _SufficientStatistics:
    """Weighted sizes and means by group, and the pooled cross-products within groups, of the columns (x, y)."""

    group_weights: Array
    size: Array
    means: Array
    within_products: Array

    def residual_terms(self, beta: Array, between: float, within: float) -> tuple[Array, Array, Array]:
        """The contrast that turns (x, y) into a residual, each group's mean residual, and its precision."""
        contrast = np.r_[-beta, 1.0]
        return contrast, self.means @ contrast, 1 / (between + within / self.size)

    def coefficients(self, between: float, within: float) -> tuple[Array, Array]:
        """Generalised least squares, and its information."""
        precision = self.group_weights / (between + within / self.size)
        cross = self.within_products / within + (self.means.T * precision) @ self.means
        return np.linalg.solve(cross[:-1, :-1], cross[:-1, -1]), cross[:-1, :-1]

    def variance_equations(self, beta: Array, between: float, within: float) -> tuple[Array, Array]:
        """R and S, where R (between, within) = S."""
        contrast, residual, precision = self.residual_terms(beta, between, within)
        design = np.array([precision, precision / self.size])
        left, right = (design * self.group_weights) @ design.T, design @ (self.group_weights * precision * residual**2)
        left[1, 1] += self.group_weights @ (self.size - 1) / within**2
        right[1] += contrast @ self.within_products @ contrast / within**2
        return left, right

    def score(self, parameters: Array) -> Array:
        """The gradient of the log-likelihood in (beta, between, within)."""
        beta, (between, within) = parameters[:-2], parameters[-2:]
        best, information = self.coefficients(between, within)
        left, right = self.variance_equations(beta, between, within)
        return np.r_[information @ (best - beta), (right - left @ parameters[-2:]) / 2]


def fit_random_intercept(
    regression: Regression, groups: Clusters, weights: Array | None, group_weights: Array | None
) -> Result:
    """Fit the model with weights on rows and on groups. With neither, this is maximum likelihood."""
    design, scaling = regression.design, regression.scaling
    weighted = weights is not None or group_weights is not None
    weights = np.ones(len(design.y)) if weights is None else weights
    group_weights = np.ones(len(groups.stratum)) if group_weights is None else group_weights
    size, unit = groups.totals(weights), scaling.response_unit
    columns = np.empty((len(design.y), len(design.terms) + 1), order="F")
    for j in range(len(design.terms)):
        columns[:, j] = (design.x[:, j] - scaling.centre[j]) / (scaling.divisor[j] * unit)
    columns[:, -1] = (design.y - design.offset - scaling.origin) / unit
    means = np.array([groups.totals(weights * column) for column in columns.T]).T / size[:, None]
    root = np.sqrt(weights * group_weights[groups.of_row])
    for column, mean in zip(columns.T, means.T, strict=True):
        column -= mean[groups.of_row]
        column *= root
    sums = _SufficientStatistics(group_weights, size, means, columns.T @ columns)
    if len(size) < 2 or group_weights @ (size - 1) <= 0 or len(size) == len(design.y):
        raise InputError("A random intercept needs two groups or more, and groups of more than one row.")
    beta, between, within = _igls(sums)

    _, information = sums.coefficients(between, within)
    left, _ = sums.variance_equations(beta, between, within)
    contrast, residual, precision = sums.residual_terms(beta, between, within)
    errors = columns @ contrast
    scores = np.array([groups.totals(errors * column) for column in columns.T[:-1]]).T / within
    scores += means[:, :-1] * (group_weights * precision * residual)[:, None]
    surplus = group_weights * precision * (precision * residual**2 - 1)
    within_surplus = (groups.totals(errors**2) - group_weights * (size - 1) * within) / within**2
    variance_scores = np.c_[surplus, surplus / size + within_surplus]
    free = slice(0 if between > 0 else 1, 2)
    p = len(beta)
    bread = np.zeros((p + 2, p + 2))
    bread[:p, :p], bread[p:, p:][free, free] = np.linalg.inv(information), np.linalg.inv(left[free, free])
    covariances = {"sandwich": bread @ groups.variance(np.c_[scores, variance_scores]) @ bread}
    parameters = np.r_[beta, between, within]
    if not weighted:
        covariances = {"model": _model_based_covariance(sums, parameters, bread)} | covariances

    to_user = np.diag(np.full(p + 2, unit**2))
    to_user[:p, :p] = scaling.matrix
    covariances = {name: to_user @ value @ to_user.T for name, value in covariances.items()}
    names = (*design.terms, "group_variance", "residual_variance")
    covariance = covariances["sandwich" if weighted else "model"]
    figures = wald(to_user @ parameters + np.r_[scaling.shift, 0, 0], covariance)
    figures[p:, 2] = np.maximum(figures[p:, 2], 0)
    standard_errors = {name: np.sqrt(value.diagonal()) for name, value in covariances.items()}
    errors_table = pd.DataFrame(standard_errors, pd.Index(names, name="term"))
    result = Result(names, figures, covariance, tables={"standard_errors": errors_table})
    if between > 0:
        return result
    figures[p, 1:] = errors_table.iloc[p] = math.nan
    text = "The variance between groups is estimated at zero, its lower bound, so it has no standard error."
    return replace(result, notes=(Alert("boundary_estimate", text),))


def _igls(sums: _SufficientStatistics) -> tuple[Array, float, float]:
    """The coefficients and the variances between and within groups, at convergence."""
    between, within = 0.0, 0.25
    for iteration in range(_MAX_ITERATIONS):
        beta, _ = sums.coefficients(between, within)
        left, right = sums.variance_equations(beta, between, within)
        new = np.linalg.solve(left, right)
        if new[0] <= 0:
            new = np.array([0.0, right[1] / left[1, 1]])
        if np.abs(new - (between, within)).max() < 1e-11 * new.sum() and new[1] > 1e-20:
            return beta, between, within
        # Half steps break the cycles that very unequal groups can cause.
        between, within = new if iteration < 50 or new[0] == 0 else (new + np.array([between, within])) / 2
        if new[1] <= 0:
            within = max(within, 1e-3 * sums.within_products[-1, -1] / (sums.group_weights @ sums.size))
        if not within > 1e-20:
            break
    raise InputError(
        "The multilevel fit did not converge. Check that the response varies within groups, "
        f"and try {option('weight_scaling')} size if the weights are very unequal."
    )


def _model_based_covariance(sums: _SufficientStatistics, parameters: Array, bread: Array) -> Array:
    """lme4's covariance for the coefficients, and the inverse observed information for the variances."""
    from statsmodels.tools.numdiff import approx_fprime

    p = len(parameters) - 2
    free = np.r_[np.ones(p, dtype=bool), parameters[p:] > 0]
    steps = 1e-5 * np.r_[np.ones(p), parameters[p] + parameters[-1] / sums.size.max(), parameters[-1]]
    observed, covariance = -approx_fprime(parameters, sums.score, steps, centered=True), np.zeros_like(bread)
    covariance[np.ix_(free, free)] = np.linalg.inv(observed[np.ix_(free, free)])
    covariance[:p], covariance[:, :p] = bread[:p], bread[:, :p]
    return covariance
