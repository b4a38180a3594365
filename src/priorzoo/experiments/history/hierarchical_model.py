"""The distribution of true lifts that lies behind noisy estimates, by a Bayesian hierarchical model.

A test has a size r, and a drift c in standard deviations. Its lifts are normal, with mean r c / sqrt(1 + c^2) and
standard deviation r / sqrt(1 + c^2). It comes from one of three groups:

    centred:       c = 0, and log r is normal
    drifting:      c is learned where there is a control, and log r is normal, with a mean and sd of its own
    breakthroughs: c = 0, and log r is uniform from the other groups' typical size up

The last has a fixed share. Six hyperparameters describe the first two, and are sampled by sequential Monte Carlo. r and
c lie on a grid, so a test's likelihood under each cell is computed once. The prior for the next test is the posterior
predictive distribution, which is wider where the hyperparameters are uncertain.
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.normal_mixture import Lifts, log_likelihoods
from priorzoo.experiments.estimation.sequential_monte_carlo import temper
from priorzoo.inference.sobol import sobol_normals
from priorzoo.priors.fixed.learned import EXCHANGEABLE
from priorzoo.progress import stage

BREAKTHROUGHS = 0.02
"""The share of tests whose lifts may be far larger than any seen. It is a judgement: more believes a large lift sooner,
and corrects ordinary ones less.
"""
_MOST_DRIFTING = 0.95
"""The rest is as likely to harm as to help, so that no history can name a winner without the new test's data."""
_SIZE_RATIO, _LARGEST_SIZE = 1.5, 2.0
_DRIFTS = np.array([-3, -1.5, -0.7, 0, 0.7, 1.5, 3])
_CORRELATIONS = (0.0, 0.25, EXCHANGEABLE, 0.75, 0.9)
_EVIDENCE_FOR_ANOTHER = 3.0
"""The log likelihood ratio for which the correlation of exchangeable arms is given up."""
_TYPICAL_SIZE, _SIZE_SD = 0.05, 1.5
"""The hyperprior of the centred group's median size, whose central 95% runs from 0.003 to 0.9. That covers a mature
shop's tests and a publisher's headlines.
"""
_POWERS, _TYPICAL_POWER, _POWER_SD = np.linspace(-1, 0.5, 7), -0.25, 0.25
"""Changes that are alike in their log odds have a power of 0, and those alike in their z-scores one of -0.5. The
hyperprior lies between the two.
"""
_HYPERPARAMETERS, _PARTICLES, _EM_STEPS = 6, 512, 100


class Deconvolution(NamedTuple):
    """A mixture of normals for the next test, and for each past test the weights that the others give."""

    locs: Array
    scales: Array
    weights: Array
    correlation: float
    weights_without: Array
    """With axes (test, component)."""
    weight_draws: Array
    """From their posterior, with axes (component, draw)."""


class _Grid(NamedTuple):
    """The components, which run over the drifts and within each over the sizes."""

    log_sizes: Array
    drifts: Array

    @property
    def scales(self) -> Array:
        return np.outer(1 / np.hypot(1, self.drifts), np.exp(self.log_sizes)).ravel()

    @property
    def locs(self) -> Array:
        return self.scales * np.repeat(self.drifts, len(self.log_sizes))

    def weights(self, points: Array) -> Array:
        """Each component's probability, with axes (component, particle), from standard normal hyperparameters."""
        size, gap, spread, own_spread, share, drift = points
        centre = math.log(_TYPICAL_SIZE) + _SIZE_SD * size
        drifting_centre, drifting_share = centre + gap, _MOST_DRIFTING / (1 + np.exp(-2 * share))
        typical = centre + drifting_share * gap
        larger = 1 / (1 + np.exp(np.clip(4 * (typical + 1 - self.log_sizes[:, None]), -50, 50)))
        centred = (1 - BREAKTHROUGHS) * (1 - drifting_share) * self._lognormal(centre, spread)
        centred += BREAKTHROUGHS * larger / larger.sum(axis=0)
        drifting = (1 - BREAKTHROUGHS) * drifting_share * self._lognormal(drifting_centre, own_spread)
        by_drift = np.array([np.interp(1.2 * drift, self.drifts, corner) for corner in np.eye(len(self.drifts))])
        weights = by_drift[:, None] * drifting
        weights[len(self.drifts) // 2] += centred
        return weights.reshape(-1, points.shape[1])

    def _lognormal(self, centre: Array, spread: Array) -> Array:
        """A normal's probabilities on the grid of log sizes. Its sd is typically 0.4, and never under half a step."""
        variance = (0.35 * np.exp(0.7 * spread)) ** 2 + (math.log(_SIZE_RATIO) / 2) ** 2
        within = np.clip(centre, self.log_sizes[0], self.log_sizes[-1])
        heights = np.exp(-((self.log_sizes[:, None] - within) ** 2) / (2 * variance))
        return heights / heights.sum(axis=0)


def deconvolve(tests: list[Lifts], *, has_control: bool) -> Deconvolution:
    """Find the posterior predictive distribution of a test's true lifts."""
    grid = _Grid(_log_sizes(tests), _DRIFTS if has_control else np.zeros(1))
    correlation = _likeliest_correlation(tests, grid) if has_control else EXCHANGEABLE
    likelihoods, _ = _scaled_likelihoods(tests, grid, correlation)

    def log_likelihood(points: Array) -> Array:
        stage("Learning the prior")
        return np.log(likelihoods @ grid.weights(points) + 1e-300).sum(axis=0)

    weights = grid.weights(temper(sobol_normals(_HYPERPARAMETERS)[:, :_PARTICLES], math.inf, log_likelihood))
    # Dividing a particle's weight by a test's likelihood takes that test out of the posterior.
    without = 1 / (likelihoods @ weights + 1e-300) @ weights.T
    without /= without.sum(axis=1, keepdims=True)
    return Deconvolution(grid.locs, grid.scales, weights.mean(axis=1), correlation, without, weights)


def _log_sizes(tests: list[Lifts]) -> Array:
    """From a size that the most precise tests cannot tell from 0, to one that no estimate exceeds."""
    errors = [np.sqrt(np.diag(test.covariance).min()) for test in tests]
    smallest = np.clip(np.quantile(errors, 0.1) / 4, 1e-5, 0.005)
    largest = np.clip(max(np.abs(test.values).max() for test in tests), _LARGEST_SIZE, 20)
    step = math.log(_SIZE_RATIO)
    return np.arange(math.log(smallest), math.log(largest) + step, step)


def _scaled_likelihoods(tests: list[Lifts], grid: _Grid, correlation: float) -> tuple[Array, float]:
    """Return each test's likelihoods over its largest, and the log of the product of those divisors."""
    logs = log_likelihoods(tests, correlation, grid.locs, grid.scales)
    peaks = logs.max(axis=1, keepdims=True)
    return np.exp(logs - peaks), float(peaks.sum())


def _likeliest_correlation(tests: list[Lifts], grid: _Grid) -> float:
    """Choose the correlation of a test's offers about the median lift, by maximum likelihood."""
    median = np.median([test.values.mean() for test in tests])
    several = [test._replace(values=test.values - median) for test in tests if len(test.values) > 1]
    if not several:
        return EXCHANGEABLE
    scores = {one: _profile_likelihood(several, grid.log_sizes, one) for one in _CORRELATIONS}
    scores[EXCHANGEABLE] += _EVIDENCE_FOR_ANOTHER
    return max(scores, key=lambda correlation: scores[correlation])


def rate_power(tests: list[Lifts], factors: Array) -> float:
    """Return the posterior mean of the power of these factors, one a test, that the tests' sizes follow."""
    logs, log_sizes = -(((_POWERS - _TYPICAL_POWER) / _POWER_SD) ** 2) / 2, _log_sizes(tests)
    log_jacobian = -np.log(factors) @ [len(test.values) for test in tests]
    for k, power in enumerate(_POWERS):
        evened = [test.divided_by(factor**power) for test, factor in zip(tests, factors, strict=True)]
        logs[k] += _profile_likelihood(evened, log_sizes, EXCHANGEABLE) + power * log_jacobian
    powers = np.linspace(_POWERS[0], _POWERS[-1], 201)
    smooth = np.polynomial.Polynomial.fit(_POWERS, logs, 3)(powers)
    return float(np.average(powers, weights=np.exp(smooth - smooth.max())))


def _profile_likelihood(tests: list[Lifts], log_sizes: Array, correlation: float) -> float:
    """The log-likelihood of centred components of these sizes, at the weights that EM finds."""
    stage("Learning the prior")
    likelihoods, log_divisor = _scaled_likelihoods(tests, _Grid(log_sizes, np.zeros(1)), correlation)
    weights = np.full(len(log_sizes), 1 / len(log_sizes))
    for _ in range(_EM_STEPS):
        weights *= 1 / (likelihoods @ weights) @ likelihoods / len(tests)
    return log_divisor + float(np.log(likelihoods @ weights).sum())
