"""Point estimators: maximum likelihood, the posterior mode, and the EM of Gelman, Jakulin, Pittau and Su (2008).

The first two maximise log L, or log L + log prior, by Newton's method. The covariance is the inverse of the information
there, and a Wald interval is estimate +/- z sd. An ill-conditioned design is fitted in an orthogonal basis.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.diagnostics.collinearity import qr_r_factor
from priorzoo.errors import InputError
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.inference.modes.em import fit_em
from priorzoo.inference.modes.firth import firth_estimate
from priorzoo.inference.modes.search import find_mode
from priorzoo.inference.result import Result, covariance_root, critical_value, wald
from priorzoo.messages import option
from priorzoo.models.collapse import prior_table
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors import Flat, Normal
from priorzoo.priors.table import FLAT, tabulate

_NEAR_BOUND = 1 / 6
"""An extra parameter this share of the way to its bound is tried on the bound too.

A judgement: a smaller share costs more second fits, and the higher likelihood decides in any case.
"""
ILL_CONDITIONED = 1e-3
"""A column with less than this share of its length left by the earlier ones costs Newton's method six digits."""
_FLAT = tabulate([Flat().block([0])])


class PointEstimate(NamedTuple):
    """An estimate of the engines' vector. `on_bound` holds the places of extra parameters on their bounds."""

    theta: Array
    covariance: Array
    on_bound: tuple[int, ...] = ()
    root: Array | None = None
    """Where the design is ill-conditioned: a square root of `covariance`, with the digits that squaring loses."""


def orthogonal_basis(rows: Rows, size: int) -> tuple[Rows, Array] | None:
    """For an ill-conditioned design: rows with orthogonal columns, and the map from their vector of this size to ours.

    The first column stays as it is, so that an intercept is still known for one.
    """
    if _is_well_conditioned(rows.xt):
        return None
    upper, p = qr_r_factor(rows.xt), len(rows.xt)
    left = np.abs(upper.diagonal()) / np.maximum(np.linalg.norm(upper, axis=0), 1e-300)
    if not 1e-13 < left.min() < ILL_CONDITIONED:
        return None
    basis = np.eye(size)
    basis[:p, :p] = np.linalg.inv(upper / upper[0, 0])
    return rows._replace(xt=np.ascontiguousarray(basis[:p, :p].T @ rows.xt)), basis


def _is_well_conditioned(xt: Array) -> bool:
    """Whether the Gram matrix, though it has half of QR's digits, shows the design to be well conditioned."""
    with np.errstate(over="ignore", invalid="ignore"):
        gram = xt @ xt.T
        try:
            return bool((np.linalg.cholesky(gram).diagonal() ** 2 > ILL_CONDITIONED * gram.diagonal()).all())
        except np.linalg.LinAlgError:
            return False


def _in_orthogonal_basis(
    search: Callable[[Regression, Rows], PointEstimate], regression: Regression, rows: Rows
) -> PointEstimate:
    """Run a search whose answer does not depend on the columns' basis, in a good one."""
    orthogonal = orthogonal_basis(rows, len(regression.names))
    if orthogonal is None:
        return search(regression, rows)
    rows, basis = orthogonal
    found = search(regression, rows)
    return covariance_from_basis(found._replace(theta=basis @ found.theta), basis)


def covariance_from_basis(point: PointEstimate, basis: Array) -> PointEstimate:
    """The point with its covariance, which is in another basis, brought back through a square root."""
    root = basis @ covariance_root(point.covariance)
    return point._replace(covariance=root @ root.T, root=root)


def maximum_likelihood(regression: Regression, rows: Rows) -> PointEstimate:
    """The covariance is the inverse expected information, as in R, unless the family asks for the observed."""
    return _in_orthogonal_basis(_maximum_likelihood, regression, rows)


def _maximum_likelihood(regression: Regression, rows: Rows) -> PointEstimate:
    family, p = regression.family, len(regression.design.terms)
    flat = _FLAT.repeat(len(regression.names))
    for j, extra in enumerate(regression.extras, p):
        flat["start"][j] = extra.first_guess
    theta, covariance, converged = find_mode(rows, flat, family.expected_information)
    table, on_bound = flat, []
    for j, extra in enumerate(regression.extras, p):
        if extra.bound and (theta[j] / extra.bound.u > _NEAR_BOUND or family.flat_to_bound(rows)):
            pinned = table.copy()
            pinned[j] = tabulate([Normal(loc=extra.bound.u, scale=1e-3).block([0])])[0]
            pinned["start"][j] = extra.start if family.moving_support else extra.bound.u
            on_edge, edge_covariance, found = find_mode(rows, pinned, family.expected_information)
            free_value, edge_value = log_posteriors(rows, flat, np.array([theta, on_edge]))
            if found and edge_value > free_value - 1e-6:
                theta, covariance, converged, table = on_edge, edge_covariance, found, pinned
                on_bound.append(j)
    for j in on_bound:
        covariance[j], covariance[:, j] = 0.0, 0.0
    point = _if_converged("Maximum likelihood", regression, theta, covariance, converged)
    return point._replace(on_bound=tuple(on_bound))


def posterior_mode(regression: Regression, rows: Rows) -> PointEstimate:
    """The highest mode found, with the curvature there."""
    table = prior_table(regression)

    def search(_: Regression, rows: Rows) -> PointEstimate:
        found = firth_estimate(rows, table) if regression.prior.is_jeffreys else find_mode(rows, table, False)
        return _if_converged("The search for the mode", regression, *found)

    if (table["kind"][: len(rows.xt)] == FLAT).all():
        return _in_orthogonal_basis(search, regression, rows)
    return search(regression, rows)


def expectation_maximisation(regression: Regression, rows: Rows) -> PointEstimate:
    """What arm::bayesglm computes."""
    return _if_converged("EM", regression, *fit_em(regression, rows))


def _if_converged(
    search: str, regression: Regression, theta: Array, covariance: Array, converged: bool
) -> PointEstimate:
    if not (converged and np.isfinite(covariance).all()):
        cause = ""
        if regression.family.moving_support:
            cause = f" The {regression.family.name} likelihood can peak on the edge of its support."
        raise InputError(
            f"{search} did not converge.{cause} Use {option('method', 'slice')} with a proper prior, or fewer terms."
        )
    return PointEstimate(theta, covariance)


def wald_result(regression: Regression, point: PointEstimate, df: float = math.inf) -> Result:
    """Wald intervals. An extra parameter's is formed on the engines' scale."""
    quantile, p = critical_value(df=df), len(regression.design.terms)
    slopes, extras = regression.scaling.matrix, list(enumerate(regression.extras, p))
    if extras:
        slopes = np.pad(slopes, (0, len(extras)))
    for j, extra in extras:
        slopes[j, j] = extra.slope(point.theta[j])
    covariance = slopes @ point.covariance @ slopes.T
    figures = wald(regression.to_user(point.theta), covariance, quantile)
    notes: tuple[Alert, ...] = ()
    for j, extra in extras:
        with np.errstate(over="ignore"):
            figures[j, 2:] = extra.to_user(extra.within_prior(wald(point.theta, point.covariance, quantile)[j, 2:]))
        if extra.bound and j in point.on_bound:
            figures[j] = extra.to_user(math.copysign(math.inf, extra.bound.u)), math.nan, math.nan, math.nan
            if regression.design.copies.sum() > p:  # With no row to spare, the bound is no finding.
                notes += (Alert("boundary_estimate", extra.bound.note),)
    root = None if point.root is None else slopes @ point.root
    return Result(regression.names, figures, covariance, notes=notes, df=df, root=root)
