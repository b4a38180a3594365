"""Design-based regression: linearised variances (Binder 1983), and pseudo-posteriors adjusted to them."""

from dataclasses import replace

import numpy as np

from priorzoo.classical.sampling import Clusters
from priorzoo.data.design import Array
from priorzoo.errors import InputError
from priorzoo.inference import point
from priorzoo.inference.mode import curvatures, find_mode
from priorzoo.inference.result import Z_95, Result
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.regression import Regression
from priorzoo.priors import Flat
from priorzoo.priors.custom import Custom


def _score_variance(regression: Regression, clusters: Clusters, theta: Array) -> Array:
    """The design variance of the weighted score, in the engines' coordinates."""
    design, scaling, step = regression.design, regression.scaling, 1e-5
    assert design.weights is not None
    values = regression.to_user(theta)
    eta, nudge = regression.linear_predictor(values), step * scaling.response_unit
    if regression.family.kind == "real":
        nudge = values[-1]  # The Gaussian is quadratic, so any step is exact, and a long one rounds least.
    slopes = (regression.log_likelihood(values, eta + nudge) - regression.log_likelihood(values, eta - nudge)) / (
        2 * nudge
    )
    slopes *= design.weights
    totals = [
        clusters.totals(slopes * (design.x[:, j] - scaling.centre[j]) / scaling.divisor[j])
        for j in range(len(design.terms))
    ]
    if regression.dispersion:
        up, down = (regression.to_user(np.r_[theta[:-1], theta[-1] + side * step]) for side in (1, -1))
        change = regression.log_likelihood(up, eta) - regression.log_likelihood(down, eta)
        totals.append(clusters.totals(change * design.weights / (2 * step)))
    return clusters.variance(np.array(totals).T)


def _quantile(regression: Regression, clusters: Clusters) -> tuple[int, float]:
    from scipy.special import stdtrit

    assert regression.design.weights is not None
    df = clusters.degrees_of_freedom(regression.design.weights) + 1 - len(regression.design.terms)
    if df < 1:
        raise InputError(
            f"There are too few clusters for {len(regression.design.terms)} coefficients: no degree of freedom "
            "is left. Drop terms, or merge strata."
        )
    return df, float(stdtrit(df, 0.975))


def design_based(regression: Regression, clusters: Clusters) -> Result:
    """Weighted maximum likelihood with sandwich standard errors, as R's survey::svyglm gives."""
    found = point.maximum_likelihood(regression, collapse(regression))
    if found.bound:
        raise InputError(f"{found.bound} Linearisation fails there: use --family poisson.")
    sandwich = found.covariance @ _score_variance(regression, clusters, found.theta) @ found.covariance
    df, _ = _quantile(regression, clusters)
    note = (
        f"Design-based: linearised standard errors from {len(clusters.stratum):,} clusters, with t intervals on {df:,}"
        " degrees of freedom."
    )
    return replace(point.in_user_units(regression, found._replace(covariance=sandwich), df), notes=(note,))


def adjusted(regression: Regression, clusters: Clusters, result: Result) -> Result:
    """Stretch a weighted pseudo-posterior about its mean to the design's variance (Williams and Savitsky 2021).

    The prior's share of the curvature is kept, so a simple random sample needs no stretching.
    """
    if isinstance(regression.prior, Custom):
        raise InputError("The design adjustment needs one of the zoo's priors, not a PyMC distribution.")
    assert result.draws is not None
    rows, table = collapse(regression), prior_table(regression)
    mode, covariance, _ = find_mode(rows, table, True)
    information = curvatures(collapse(regression.with_prior(Flat())) if regression.placement.pseudo else rows, mode)
    root = np.linalg.cholesky(covariance)
    excess = root.T @ (_score_variance(regression, clusters, mode) - information) @ root
    values, vectors = np.linalg.eigh(np.eye(len(mode)) + excess)
    df, quantile = _quantile(regression, clusters)
    stretch = root @ (vectors * np.sqrt(np.maximum(values, 1e-6))) @ vectors.T @ np.linalg.inv(root) * quantile / Z_95
    theta = regression.to_engine(result.draws)
    centre = theta.mean(axis=(0, 1))
    note = (
        "This is a weighted pseudo-posterior, not a true posterior. Its spread is adjusted to the design: to the"
        f" linearised variance from {len(clusters.stratum):,} clusters, and to a t interval on {df:,} degrees of"
        " freedom."
    )
    return Result(
        result.names, draws=regression.to_user(centre + (theta - centre) @ stretch.T), notes=(*result.notes, note)
    )
