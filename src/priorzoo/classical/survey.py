"""Design-based regression: linearised variances (Binder 1983), and pseudo-posteriors adjusted to them."""

from dataclasses import replace

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.classical.survey_design import Clusters
from priorzoo.errors import InputError, listing
from priorzoo.inference.modes import estimators
from priorzoo.inference.modes.search import find_mode, fisher_information
from priorzoo.inference.result import Result, critical_value
from priorzoo.messages import option
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.regression import Regression
from priorzoo.priors import Flat

_ENOUGH_UNITS, _TOO_FEW_UNITS = 10, 5
"""In effective events or clusters. A variance's floor fades above the first, and a fit warns below the second.

Both are judgements. A variance from k units has a relative standard error of about sqrt(2 / k). Higher values would
guard more coefficients, and give up more of what strata gain.
"""


def _score_totals(regression: Regression, clusters: Clusters, theta: Array) -> Array:
    """Each cluster's weighted score, a row a cluster, in the engines' coordinates."""
    design, scaling, step = regression.design, regression.scaling, 1e-5
    assert design.weights is not None
    values = regression.to_user(theta)
    eta, eta_step = regression.linear_predictor(values), step * scaling.response_unit
    if regression.family.least_squares:
        eta_step = values[-1]  # The Gaussian is quadratic, so any step is exact, and a long one rounds least.
    rise = regression.log_likelihood(values, eta + eta_step) - regression.log_likelihood(values, eta - eta_step)
    slopes = rise / (2 * eta_step) * design.weights
    totals = [
        clusters.totals(slopes * (design.x[:, j] - scaling.centre[j]) / scaling.divisor[j])
        for j in range(len(design.terms))
    ]
    for along in step * np.eye(len(theta))[len(design.terms) :]:
        up, down = regression.to_user(theta + along), regression.to_user(theta - along)
        change = regression.log_likelihood(up, eta) - regression.log_likelihood(down, eta)
        totals.append(clusters.totals(change * design.weights / (2 * step)))
    return np.array(totals).T


class _ModelScore:
    """What the model itself expects of the score, and how many clusters or events lie behind it.

    The sandwich estimates the score's variance from the residuals. Along a direction that few events inform, the
    fit passes close to them, and the estimate falls towards zero just where the uncertainty is greatest.
    """

    def __init__(self, regression: Regression, clusters: Clusters, theta: Array) -> None:
        design, family, link = regression.design, regression.family, regression.link
        assert design.weights is not None
        values = regression.to_user(theta)
        eta, extras = regression.linear_predictor(values), regression.extras_in(values)
        step = 1.0 if family.kind == "real" else 1e-4
        rise = family.mean(link, eta + step, *extras) - family.mean(link, eta - step, *extras)
        variance = family.variance(family.mean(link, eta, *extras), design.size, *extras)
        variance = np.maximum(variance, 1e-300)
        self._clusters = clusters
        self.score_sds = design.weights * design.size * np.abs(rise) / (2 * step) / np.sqrt(variance)
        """The standard deviation of each row's weighted score in its linear predictor."""
        # A rare event's score has an excess kurtosis of about one over its variance.
        self._kurtosis = 1 / variance if family.discrete else np.zeros(len(eta))

    def effective_units(self, direction: Array) -> float:
        """The effective number of clusters or events along a change in the rows' linear predictors (Satterthwaite)."""
        variances = (direction * self.score_sds) ** 2
        shares = variances / variances.sum()
        return float(1 / ((self._clusters.totals(shares) ** 2).sum() + shares**2 @ self._kurtosis))

    def floored_variance(self, variance: Array, floor: Array, columns: Array) -> Array:
        """The score's `variance`, raised to `floor` along directions with few units, and fading to no floor with many.

        Both are in the coordinates of the design's `columns`.
        """
        sizes, axes = np.linalg.eigh(floor)
        informed = sizes > 1e-10 * sizes[-1]
        whitening, colouring = (axes[:, informed] * sizes[informed] ** power for power in (-0.5, 0.5))
        ratios, directions = np.linalg.eigh(whitening.T @ variance @ whitening)
        units = np.array([self.effective_units(columns @ direction) for direction in (whitening @ directions).T])
        shortfall = np.maximum(np.minimum(_ENOUGH_UNITS / units, 1.0) ** 2 - ratios, 0.0)
        return variance + (colouring @ directions * shortfall) @ (colouring @ directions).T


def _degrees_of_freedom(regression: Regression, clusters: Clusters) -> int:
    assert regression.design.weights is not None
    df = clusters.degrees_of_freedom(regression.design.weights) + 1 - len(regression.design.terms)
    if df < 1:
        raise InputError(
            f"There are too few clusters for {len(regression.design.terms)} coefficients: no degree of freedom "
            "is left. Drop terms, or merge strata."
        )
    return df


def fit_design_based(regression: Regression, clusters: Clusters) -> Result:
    """Weighted maximum likelihood with sandwich standard errors, as R's survey::svyglm gives."""
    found = estimators.maximum_likelihood(regression, collapse(regression))
    if found.on_bound:
        family, bound = regression.family, regression.extras[found.on_bound[0] - len(regression.design.terms)].bound
        assert bound is not None
        simpler = family.inflates if family.inflates and bound.u < 0 else family.extends
        remedy = option("family", simpler.name) if simpler else option("method", "slice")
        raise InputError(f"{bound.note} Linearisation fails there: use {remedy}.")
    root = np.linalg.cholesky(found.covariance) if found.root is None else found.root
    middle = clusters.variance(_score_totals(regression, clusters, found.theta) @ root)
    sandwich = estimators.covariance_from_basis(estimators.PointEstimate(found.theta, middle), root)
    df = _degrees_of_freedom(regression, clusters)
    note = Alert(
        "survey_design",
        f"Design-based: linearised standard errors from {len(clusters.stratum):,} clusters, with t intervals on {df:,}"
        " degrees of freedom.",
    )
    notes = (*_few_events_warning(regression, clusters, found.theta, root), note)
    return replace(estimators.wald_result(regression, sandwich, df), notes=notes)


def _few_events_warning(regression: Regression, clusters: Clusters, theta: Array, root: Array) -> tuple[Alert, ...]:
    """A warning that names the coefficients whose linearised variance rests on a handful of events or clusters."""
    design, scaling, model_score = regression.design, regression.scaling, _ModelScore(regression, clusters, theta)
    root = root[: len(design.terms)]
    whitened = scaling.columns(design.x) @ root
    counts = [model_score.effective_units(whitened @ influence) for influence in scaling.matrix @ root]
    thin = [term for term, count in zip(design.terms, counts, strict=True) if count < _TOO_FEW_UNITS]
    if not thin:
        return ()
    text = (
        f"The standard error of {listing(thin)} rests in effect on under {_TOO_FEW_UNITS} events or clusters, so "
        f"linearisation can make it far too small. Use {option('method', 'slice')}, which guards against that."
    )
    return (Alert("poor_approximation", text),)


def adjust_pseudo_posterior(regression: Regression, clusters: Clusters, result: Result, level: float) -> Result:
    """Stretch a weighted pseudo-posterior about its mean to the design's variance (Williams and Savitsky 2021).

    The prior's share of the curvature is kept, so a simple random sample needs no stretching. What few events
    inform is never narrowed, and is widened at least as far as unequal weights would widen it under the model.
    """
    assert result.draws is not None
    rows, table = collapse(regression), prior_table(regression)
    mode, covariance, _ = find_mode(rows, table, True)
    data_rows = collapse(regression.with_prior(Flat())) if regression.placed_prior.pseudo else rows
    information = fisher_information(data_rows, mode)
    root = np.linalg.cholesky(covariance)
    # From here on the coordinates are whitened, so that the posterior's curvature is the identity.
    information = root.T @ information @ root
    variance = clusters.variance(_score_totals(regression, clusters, mode) @ root)
    p, model_score = len(regression.design.terms), _ModelScore(regression, clusters, mode)
    columns = regression.scaling.columns(regression.design.x) @ root[:p, :p]
    expected = (columns.T * model_score.score_sds**2) @ columns
    for floor in (expected, information[:p, :p]):
        variance[:p, :p] = model_score.floored_variance(variance[:p, :p], floor, columns)
    values, vectors = np.linalg.eigh(np.eye(len(mode)) + variance - information)
    df = _degrees_of_freedom(regression, clusters)
    widening = critical_value(level, df) / critical_value(level)
    stretch = root @ (vectors * np.sqrt(np.maximum(values, 1e-6))) @ vectors.T @ np.linalg.inv(root) * widening
    theta = regression.to_engine(result.draws)
    centre = theta.mean(axis=(0, 1))
    note = Alert(
        "survey_design",
        "This is a weighted pseudo-posterior, not a true posterior. Its spread is adjusted to the design: to the"
        f" linearised variance from {len(clusters.stratum):,} clusters, and to a t interval on {df:,} degrees of"
        " freedom.",
    )
    draws = regression.to_user(centre + (theta - centre) @ stretch.T)
    return Result(result.names, draws=draws, notes=(*result.notes, note), algorithm=result.algorithm)
