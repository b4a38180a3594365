"""Point estimators: maximum likelihood, the posterior mode and Gelman's EM."""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.data.design import Array
from priorzoo.errors import InputError
from priorzoo.inference.em import fit_em
from priorzoo.inference.mode import find_mode
from priorzoo.inference.posterior import log_posteriors
from priorzoo.inference.result import Result, critical_value, wald
from priorzoo.models import likelihood
from priorzoo.models.collapse import prior_table
from priorzoo.models.likelihood import Rows
from priorzoo.models.regression import Regression
from priorzoo.priors import Flat, Normal
from priorzoo.priors.table import LOC, tabulate

_BOUNDS = {
    likelihood.NEGBIN: (30.0, "The counts are not overdispersed: alpha is infinite, which is the Poisson model."),
    likelihood.GENPOISSON: (-30.0, "phi is on its lower bound of 1/2, and the coefficients are refitted there."),
}


class Point(NamedTuple):
    """An estimate of the engines' vector. `bound` says why, if the dispersion sits on one."""

    theta: Array
    covariance: Array
    bound: str | None = None


def maximum_likelihood(regression: Regression, rows: Rows) -> Point:
    """The covariance is the inverse expected information, as in R, except for the generalized Poisson."""
    flat, expected = tabulate([Flat().part(len(regression.names))]), rows.family != likelihood.GENPOISSON
    if regression.dispersion:
        flat[-1, LOC] = regression.dispersion.loc  # Where the search starts.
    theta, covariance, converged = find_mode(rows, flat, expected)
    edge, reason = _BOUNDS.get(rows.family, (0.0, ""))
    if theta[-1] * edge > 150:
        pinned = np.vstack([flat[:-1], tabulate([Normal(loc=edge, scale=1e-3).part(1)])])
        on_edge, edge_covariance, found = find_mode(rows, pinned, expected)
        free_value, edge_value = log_posteriors(rows, flat, np.array([theta, on_edge]))
        if found and edge_value > free_value - 1e-6:
            edge_covariance[-1], edge_covariance[:, -1] = 0.0, 0.0
            return Point(on_edge, edge_covariance, reason)
    return _checked("Maximum likelihood", rows, theta, covariance, converged)


def posterior_mode(regression: Regression, rows: Rows) -> Point:
    """The highest mode found, with the curvature there."""
    return _checked("The search for the mode", rows, *find_mode(rows, prior_table(regression), False))


def expectation_maximisation(regression: Regression, rows: Rows) -> Point:
    """What arm::bayesglm computes."""
    return _checked("EM", rows, *fit_em(regression, rows))


def _checked(search: str, rows: Rows, theta: Array, covariance: Array, converged: bool) -> Point:
    if not (converged and np.isfinite(covariance).all()):
        edge = " With small, even counts a generalized Poisson can peak on the edge of its support."
        cause = edge * (rows.family == likelihood.GENPOISSON)
        raise InputError(f"{search} did not converge.{cause} Use --method slice with a proper prior, or fewer terms.")
    return Point(theta, covariance)


def in_user_units(regression: Regression, point: Point, df: float = math.inf) -> Result:
    """Wald intervals. A dispersion's is formed on the log scale."""
    quantile = critical_value(df=df)
    slopes, estimate = regression.scaling.matrix, regression.to_user(point.theta)
    if extra := regression.dispersion:
        slopes = np.pad(slopes, (0, 1))
        slopes[-1, -1] = math.exp(point.theta[-1])
    covariance = slopes @ point.covariance @ slopes.T
    figures = wald(estimate, covariance, quantile)
    if extra:
        with np.errstate(over="ignore"):
            figures[-1, 2:] = extra.floor + np.exp(wald(point.theta, point.covariance, quantile)[-1, 2:])
    if extra and point.bound:
        figures[-1] = math.inf if point.theta[-1] > 0 else extra.floor, math.nan, math.nan, math.nan
    return Result(regression.names, figures, covariance, notes=(point.bound,) if point.bound else (), df=df)
