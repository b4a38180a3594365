"""Each arm's ratio of means, and its variance by the delta method (Deng, Knoblich and Lu 2018).

An arm's metric is R = sum(y) / sum(n) over randomisation units with totals y and sizes n. With N = sum(n), a unit's
influence on it is (y - R n) / N, so over the arm's m units

    var(R) = m / (m - 1) * sum((y - R n)^2) / N^2

Products of influences give the covariance of two arms. That makes Welch's test for units in one arm each, and the
paired test for units in all. Covariates are adjusted for in `cuped.py`.
"""

import math
from dataclasses import dataclass

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.cuped import covariate_cost, cuped_adjustment
from priorzoo.experiments.estimation.units import Units
from priorzoo.inference.result import critical_value

_SLIGHT_SKEW = 0.2
"""Below this skewness of an arm's mean, Edgeworth's expansion leaves a 95% interval within a point of its level."""
_LEAST_STANDARD_ERROR = 1e-7
"""As a share of the means. Without it, rounding would name a winner among arms that never vary."""


@dataclass(frozen=True, eq=False)
class RatioEstimate:
    """The arms' means, with the control first. Their errors follow a multivariate Student's t."""

    means: Array
    covariance: Array
    df: float
    skewness: Array
    """The part of each mean's skewness that a larger arm's does not cancel. It is 0 under an even split."""

    @property
    def lifts(self) -> Array:
        """Each offer's mean less the control's."""
        return self.means[1:] - self.means[0]

    @property
    def lift_errors(self) -> Array:
        """The lifts' standard errors."""
        return np.sqrt(_lift_variances(self.covariance))

    def half_widths(self, level: float) -> Array:
        """Return half the width of each lift's confidence interval."""
        return critical_value(level, self.df) * self.lift_errors


def ratio_of_means(units: Units) -> RatioEstimate | None:
    """Estimate the arms' means and their covariance. None unless each arm has two units, and a size above 0."""
    if units.counts.min() < 2 or units.sizes.min() <= 0:
        return None
    means, residuals, from_slopes, df_share = units.ratios, units.residuals, 0.0, 1.0
    if units.covariates is not None:
        (means, residuals, from_slopes), df_share = cuped_adjustment(units), max(1 - covariate_cost(units), 1e-3)
    unbiased = np.sqrt(units.counts / (units.counts - 1) / df_share)
    covariance = (units.crossproducts(residuals / units.sizes[units.arm]) + from_slopes) * np.outer(unbiased, unbiased)
    covariance += np.eye(units.arms) * (_LEAST_STANDARD_ERROR * (np.abs(means).max() or 1.0)) ** 2
    df = max(_degrees_of_freedom(units, covariance, units.counts) * df_share, 1.0)
    return RatioEstimate(means, covariance, df, _skewness(units, residuals))


def binomial_estimate(units: Units) -> RatioEstimate:
    """Estimate the arms' rates with binomial variances, as if every trial were a randomisation unit."""
    rates = (units.totals + 0.5) / (units.sizes + 1)
    with np.errstate(divide="ignore"):
        return RatioEstimate(units.ratios, np.diag(rates * (1 - rates) / units.sizes), math.inf, np.zeros(units.arms))


def leverage_factor(units: Units, level: float) -> float:
    """Return how much wider the lifts' intervals are by the jackknife, with the effective number of units.

    It is 1 where units are of one size. A few large ones pull the ratio to themselves, and so hide their own variance
    (MacKinnon, Nielsen and Webb 2023).
    """
    shares, influences = units.size / units.sizes[units.arm], units.residuals / units.sizes[units.arm]
    unbiased = np.sqrt(units.counts / (units.counts - 1))
    plain = units.crossproducts(influences * unbiased[units.arm])
    jackknife = units.crossproducts(influences / np.maximum(1 - shares, 1e-3) / unbiased[units.arm])
    effective_counts = np.maximum(1 / units.by_arm(shares**2), 2)
    usual, robust = (
        critical_value(level, _degrees_of_freedom(units, covariance, counts)) * np.sqrt(_lift_variances(covariance))
        for covariance, counts in ((plain, units.counts), (jackknife, effective_counts))
    )
    return float(np.max(robust[usual > 0] / usual[usual > 0], initial=1.0))


def _lift_variances(covariance: Array) -> Array:
    return np.maximum(np.diag(covariance)[1:] + covariance[0, 0] - 2 * covariance[0, 1:], 0.0)


def _degrees_of_freedom(units: Units, covariance: Array, counts: Array) -> float:
    """Return the least Welch-Satterthwaite degrees of freedom of any lift, or for pairs their number less one."""
    if units.paired or units.arms == 1:
        return float(counts.min() - 1)
    variances = np.diag(covariance) / max(np.diag(covariance).max(), 1e-300) + 1e-12
    parts = variances**2 / (counts - 1)
    return float(np.min((variances[1:] + variances[0]) ** 2 / (parts[1:] + parts[0])))


def _skewness(units: Units, residuals: Array) -> Array:
    """Return each mean's skewness, pooled over arms, since a small arm errs most in samples that miss its long tail."""
    squares, count = units.copies * residuals**2, units.counts.sum()
    if units.paired or not squares.any():
        return np.zeros(units.arms)
    unit_skewness = (squares @ residuals / count) / (squares.sum() / count) ** 1.5
    skewness = unit_skewness / np.sqrt(units.counts) * (1 - (units.counts / units.counts.max()) ** 2)
    return np.where(np.abs(skewness) < _SLIGHT_SKEW, 0.0, skewness)
