"""The arms' means on the scale of the link, with a normal or Student's t error. A learned prior acts there."""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.delta_method import RatioEstimate
from priorzoo.experiments.estimation.normal_mixture import Lifts

_PSEUDO_EVENTS = 10
"""The events at the pooled rate that are added to each arm, to choose where its likelihood is linearised. It is a
judgement, which equals a prior with an sd of about 0.3.
"""
_SKEW_ALLOWANCE = 0.74
"""Cornish and Fisher move a studentised mean's 97.5% quantile by this share of itself, for each unit of skewness."""


def to_link(link: str, means: Array) -> Array:
    """Apply the logit, log or identity link."""
    if link == "logit":
        return np.log(means) - np.log1p(-means)
    return np.log(means) if link == "log" else np.asarray(means)


def from_link(link: str, values: Array) -> Array:
    """Apply its inverse."""
    if link == "logit":
        return np.exp(-np.logaddexp(0, -values))
    return np.exp(np.minimum(values, 700)) if link == "log" else values


def mean_slopes(link: str, means: Array) -> Array:
    """The derivative of the mean by the link, which under the logit and the log is the variance of one trial too."""
    if link == "logit":
        return means * (1 - means)
    return means if link == "log" else np.ones(len(means))


def lift_contrasts(arms: int) -> Array:
    """The matrix that takes the control's value from each offer's."""
    return np.hstack([-np.ones((arms - 1, 1)), np.eye(arms - 1)])


class LinkEstimate(NamedTuple):
    """The link of each arm's mean, with the control first."""

    values: Array
    covariance: Array
    df: float = math.inf

    @classmethod
    def of_ratios(cls, estimate: RatioEstimate, link: str, unit: float = 1.0) -> "LinkEstimate":
        """Carry the units' estimate over by the delta method. A skewed mean's error is widened on both sides."""
        factors = (1 + _SKEW_ALLOWANCE * np.abs(estimate.skewness)) / mean_slopes(link, estimate.means) / unit
        return cls(to_link(link, estimate.means) / unit, estimate.covariance * np.outer(factors, factors), estimate.df)

    def as_lifts(self) -> Lifts:
        """Take the control's value from each offer's."""
        contrasts = lift_contrasts(len(self.values))
        return Lifts(contrasts @ self.values, contrasts @ self.covariance @ contrasts.T, self.df)


class EventCounts(NamedTuple):
    """Each arm's binomial (logit) or Poisson (log) total. Under a dispersion, both arrays have been divided by it."""

    link: str
    totals: Array
    sizes: Array

    @property
    def pooled(self) -> float:
        """The rate over all the arms."""
        return float(self.totals.sum() / self.sizes.sum())

    @property
    def is_informative(self) -> bool:
        """Whether there is an event, and among trials a failure too."""
        return 0 < self.pooled < (1 if self.link == "logit" else math.inf)

    def log_likelihood(self, values: Array) -> Array:
        """The log-likelihood at values of the link with axes (arm, draw), less a constant."""
        cumulant = np.logaddexp(0, values) if self.link == "logit" else from_link("log", values)
        return self.totals @ values - self.sizes @ cumulant

    def linearised(self, at: Array | None = None) -> LinkEstimate:
        """Return the working response and its variance, from expanding the log-likelihood at these means.

        By default those are the arms' rates, drawn a little towards the pooled one. With many events that gives the
        usual log odds, and with few the score statistic, whose variance does not move with the estimate.
        """
        if at is None:
            added = _PSEUDO_EVENTS / mean_slopes(self.link, np.array([self.pooled]))[0]
            at = (self.totals + added * self.pooled) / (self.sizes + added)
        slopes = mean_slopes(self.link, at)
        values = to_link(self.link, at) + (self.totals / self.sizes - at) / slopes
        return LinkEstimate(values, np.diag(1 / (self.sizes * slopes)))
