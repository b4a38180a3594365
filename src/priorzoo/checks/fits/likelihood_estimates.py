"""What the data alone say of each scaled coefficient, found from a fit under any prior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from priorzoo.analysis.draws.posterior import Draws, point_estimate, thinned_draws
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.checks.fits.residuals import residuals_at_maximum, residuals_of
from priorzoo.diagnostics.collinearity import whitening_and_null_space
from priorzoo.diagnostics.goodness_of_fit import Residuals
from priorzoo.models.predictor import Points

_MOST_COLUMNS = 200
"""Past this many, factorising the design can take longer than a shrinkage prior's fit."""
_ROWS_A_COLUMN = 20
"""With fewer, the full model's maximum inflates every slope, which seems to contradict a normal slab. A judgement."""
_MOST_DRAWS, _MOST_VALUES = 16, 500_000
"""The average of 16 draws adds a sixteenth to a variance. A single draw is as good as the truth for a test's level."""


class LikelihoodEstimates(NamedTuple):
    """Maximum-likelihood estimates and their standard errors, on the prior's scaling."""

    values: Array
    errors: Array


def few_draws(fitted: Fitted) -> tuple[Draws, Array]:
    """Enough draws to average a likelihood over, and the linear predictor under each."""
    count = min(max(_MOST_VALUES // len(fitted.design.y), 1), _MOST_DRAWS)
    draws = thinned_draws(fitted, count).take(slice(count))
    return draws, draws.linear_predictor(Points.of(fitted.design))


def likelihood_estimates(fitted: Fitted, theta: Array) -> LikelihoodEstimates:
    """The maximum of the likelihood and its standard errors, starting from the fit's own `theta`.

    Where the columns are many or collinear, each is estimated with the others held. That understates a conflict.
    """
    design = fitted.design
    is_overfitted = fitted.regression.prior.selects and _ROWS_A_COLUMN * len(theta) > design.contacts.sum()
    if len(theta) > _MOST_COLUMNS or is_overfitted:
        return _one_at_a_time(residuals_of(fitted), theta)
    best = residuals_of(fitted) if design.groups else residuals_at_maximum(fitted)
    if best.whitening.shape[1] < len(theta):
        return _one_at_a_time(residuals_of(fitted), theta)
    if design.groups:
        return _estimates_with_groups(fitted, best)
    inflation = max(best.chi_square.ratio, 1.0) if best.chi_square.df >= 1 else 1.0
    if design.weights is not None:
        inflation = max(inflation, design_effect_of(fitted, best))
    eta = point_estimate(fitted).linear_predictor(Points.of(design))
    return LikelihoodEstimates(theta + best.change_from(eta), best.standard_errors * inflation**0.5)


def _one_at_a_time(residuals: Residuals, theta: Array) -> LikelihoodEstimates:
    """One scoring step for each coefficient, with the others held."""
    information = np.maximum(residuals.row_information @ residuals.x**2, 1e-300)
    return LikelihoodEstimates(theta + residuals.row_scores @ residuals.x / information, information**-0.5)


def design_effect_of(fitted: Fitted, residuals: Residuals) -> float:
    """How many times the coefficients' variances are those of independent rows, and at least 1."""
    to_theta, p = np.linalg.inv(fitted.regression.scaling.matrix), len(fitted.design.terms)
    return max(residuals.design_effect(to_theta @ fitted.covariance[:p, :p] @ to_theta.T), 1.0)


def _estimates_with_groups(fitted: Fitted, residuals: Residuals) -> LikelihoodEstimates:
    """One scoring step, with the effects of one group term integrated out: for each column, that which blurs it most.

    The scores are averaged over draws, since at the effects' means they are biased wherever the link bends. So is the
    information, which at those means vanishes for a group with only successes or only failures.
    """
    design, (draws, etas) = fitted.design, few_draws(fitted)
    assert draws.effects is not None and draws.group_sd is not None
    theta = fitted.regression.scaling.to_theta(draws.beta.mean(axis=0))
    drawn = (replace(residuals, eta=eta) for eta in etas)
    scores, weights = np.mean([(one.row_scores, one.row_information) for one in drawn], axis=0)
    whitening = whitening_and_null_space(residuals.x.T * np.sqrt(weights))[0]
    effects = np.split(draws.effects.mean(axis=0), design.effect_starts[1:-1])
    found = LikelihoodEstimates(theta, np.zeros(len(theta)))
    for term, own, variance in zip(design.groups, effects, np.mean(draws.group_sd**2, axis=0), strict=True):
        loadings, count = term.loadings, len(term.levels)
        precision = np.bincount(term.codes, weights * loadings**2, count) + 1 / variance
        level_scores = np.bincount(term.codes, scores * loadings, count) - own / variance
        by_level = [np.bincount(term.codes, weights * loadings * column, count) for column in residuals.x.T]
        overlap = whitening.T @ np.array(by_level)
        left, directions = np.linalg.eigh(np.eye(len(overlap)) - overlap / precision @ overlap.T)
        root = whitening @ directions / np.sqrt(np.maximum(left, 1e-14))
        score = scores @ residuals.x - np.array(by_level) @ (level_scores / precision)
        errors = np.linalg.norm(root, axis=1)
        values = np.where(errors > found.errors, theta + root @ (score @ root), found.values)
        found = LikelihoodEstimates(values, np.maximum(errors, found.errors))
    return found
