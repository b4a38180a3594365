"""CUPED, or regression adjustment for covariates that were fixed before the test (Deng, Xu, Kohavi and Walker 2013).

One slope b is fitted to the units' residuals, pooled within arms. An arm's mean R, whose covariates average x_arm
against x_all overall, then becomes

    R - (x_arm - x_all) b

and its variance comes from the adjusted residuals, plus a sandwich term for the error in b.
"""

from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.units import Units

_COLLINEAR = 1e-9
"""A direction of the standardised covariates with less variance than this is rounding error, and is dropped."""


def cuped_adjustment(units: Units) -> tuple[Array, Array, Any]:
    """Return the adjusted means, the adjusted residuals, and the covariance that the slopes' errors add."""
    x, weights = units.covariates, units.randomised * units.copies
    arm_means, crossproducts = _within_group_moments(x, weights, units.arm)
    arm_means, inverse = arm_means.toarray(), _pseudo_inverse(crossproducts, weights.sum())[0]

    def centred_times(coefficients: Array) -> Array:
        return x @ coefficients - (arm_means @ coefficients)[units.arm]

    slopes = inverse @ (x.T @ (units.residuals * units.copies))
    residuals = units.residuals - units.randomised * centred_times(slopes)
    arm_weights = units.by_arm(units.randomised)
    imbalance = (arm_means - arm_weights @ arm_means / arm_weights.sum()) * (arm_weights / units.sizes)[:, None]
    influences = centred_times(inverse @ imbalance.T) * (residuals * np.sqrt(units.copies))[:, None]
    if units.unit is not None:
        influences = np.column_stack([np.bincount(units.unit, column) for column in influences.T])
    return units.ratios - imbalance @ slopes, residuals, influences.T @ influences


def covariate_cost(units: Units) -> float:
    """The share of the units' degrees of freedom that the covariates take."""
    residual_df = units.distinct - 1 if units.paired else units.counts.sum() - units.arms
    x, weights = units.covariates, units.randomised * units.copies
    # A covariate that is the same throughout a shared unit, as its date is, leaves the comparison within it alone.
    within = units.unit if units.paired and units.unit is not None else units.arm
    return _pseudo_inverse(_within_group_moments(x, weights, within)[1], weights.sum())[1] / max(residual_df, 1)


def _within_group_moments(x: Any, weights: Array, group: np.ndarray) -> tuple[Any, Array]:
    """Return each group's weighted mean of the covariates, and their sums of squares and products within groups."""
    from scipy import sparse

    sums = sparse.csr_array((weights, (group, np.arange(len(group))))) @ x
    means = sparse.diags_array(1 / np.maximum(np.bincount(group, weights), 1e-300)) @ sums
    return means, (x.T @ (sparse.diags_array(weights) @ x) - sums.T @ means).toarray()


def _pseudo_inverse(crossproducts: Array, weight: float) -> tuple[Array, int]:
    """Return the pseudo-inverse of standardised columns' sums of squares and products, and its rank."""
    values, vectors = np.linalg.eigh(crossproducts)
    kept = values > _COLLINEAR * weight
    return vectors[:, kept] / values[kept] @ vectors[:, kept].T, int(kept.sum())
