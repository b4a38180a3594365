"""Point estimators: maximum likelihood, the posterior mode and Gelman's EM."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.diagnostics.collinearity import triangle
from priorzoo.errors import InputError
from priorzoo.inference.modes.em import fit_em
from priorzoo.inference.modes.search import find_mode
from priorzoo.inference.posterior import log_posteriors
from priorzoo.inference.result import Result, critical_value, wald
from priorzoo.models import likelihood
from priorzoo.models.collapse import prior_table
from priorzoo.models.likelihood import Rows
from priorzoo.models.regression import Regression
from priorzoo.priors import Flat, Normal
from priorzoo.priors.table import FLAT, KIND, LOC, tabulate

_BOUNDS = {
    likelihood.NEGBIN: (30.0, "The counts are not overdispersed: alpha is infinite, which is the Poisson model."),
    likelihood.GENPOISSON: (-30.0, "phi is on its lower bound of 1/2, and the coefficients are refitted there."),
}
_ILL_CONDITIONED = 1e-3
"""A column with less than this share of its length left by the earlier ones costs Newton's method six digits."""


class Point(NamedTuple):
    """An estimate of the engines' vector. `bound` says why, if the dispersion sits on one."""

    theta: Array
    covariance: Array
    bound: str | None = None
    root: Array | None = None
    """Where the design is ill-conditioned: a square root of `covariance`, with the digits that squaring loses."""


def orthogonal_basis(rows: Rows, size: int) -> tuple[Rows, Array] | None:
    """For an ill-conditioned design: rows with orthogonal columns, and the map from their vector of this size to ours.

    The first column stays as it is, so that an intercept is still known for one.
    """
    upper, p = triangle(rows.xt), len(rows.xt)
    left = np.abs(upper.diagonal()) / np.maximum(np.linalg.norm(upper, axis=0), 1e-300)
    if not 1e-13 < left.min() < _ILL_CONDITIONED:
        return None
    basis = np.eye(size)
    basis[:p, :p] = np.linalg.inv(upper / upper[0, 0])
    return rows._replace(xt=np.ascontiguousarray(basis[:p, :p].T @ rows.xt)), basis


def _well_conditioned(search: Callable[[Regression, Rows], Point], regression: Regression, rows: Rows) -> Point:
    """Run a search whose answer does not depend on the columns' basis, in a good one."""
    orthogonal = orthogonal_basis(rows, len(regression.names))
    if orthogonal is None:
        return search(regression, rows)
    rows, basis = orthogonal
    found = search(regression, rows)
    return with_root(found._replace(theta=basis @ found.theta), basis)


def with_root(point: Point, basis: Array) -> Point:
    """The point with its covariance, which is in another basis, brought back through a square root."""
    sd = np.sqrt(point.covariance.diagonal())
    unit = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(point.covariance / np.outer(unit, unit))
    root = basis @ (sd[:, None] * vectors * np.sqrt(np.maximum(values, 0)))
    return point._replace(covariance=root @ root.T, root=root)


def maximum_likelihood(regression: Regression, rows: Rows) -> Point:
    """The covariance is the inverse expected information, as in R, except for the generalized Poisson."""
    return _well_conditioned(_maximum_likelihood, regression, rows)


def _maximum_likelihood(regression: Regression, rows: Rows) -> Point:
    flat, expected = tabulate([Flat().part(len(regression.names))]), rows.family != likelihood.GENPOISSON
    if regression.dispersion:
        flat[-1, LOC] = regression.dispersion.loc  # Where the search starts.
    theta, covariance, converged = find_mode(rows, flat, expected)
    edge, reason = _BOUNDS.get(rows.family, (0.0, ""))
    # Zeros and ones fit a range of small phi equally well, and the search stops anywhere along it.
    on_ridge = rows.family == likelihood.GENPOISSON and rows.y.max() <= 1
    if theta[-1] * edge > 150 or on_ridge:
        pinned = np.vstack([flat[:-1], tabulate([Normal(loc=edge, scale=1e-3).part(1)])])
        on_edge, edge_covariance, found = find_mode(rows, pinned, expected)
        free_value, edge_value = log_posteriors(rows, flat, np.array([theta, on_edge]))
        if found and edge_value > free_value - 1e-6:
            edge_covariance[-1], edge_covariance[:, -1] = 0.0, 0.0
            return Point(on_edge, edge_covariance, reason)
    return _checked("Maximum likelihood", rows, theta, covariance, converged)


def posterior_mode(regression: Regression, rows: Rows) -> Point:
    """The highest mode found, with the curvature there."""
    table = prior_table(regression)

    def search(_: Regression, rows: Rows) -> Point:
        return _checked("The search for the mode", rows, *find_mode(rows, table, False))

    if (table[: len(rows.xt), KIND] == FLAT).all():
        return _well_conditioned(search, regression, rows)
    return search(regression, rows)


def expectation_maximisation(regression: Regression, rows: Rows) -> Point:
    """What arm::bayesglm computes."""
    return _checked("EM", rows, *fit_em(regression, rows))


def _checked(search: str, rows: Rows, theta: Array, covariance: Array, converged: bool) -> Point:
    if not (converged and np.isfinite(covariance).all()):
        cause = ""
        if rows.family == likelihood.GENPOISSON:
            cause = " With small, even counts a generalized Poisson can peak on the edge of its support."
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
    notes, root = (point.bound,) if point.bound else (), None if point.root is None else slopes @ point.root
    return Result(regression.names, figures, covariance, notes=notes, df=df, root=root)
