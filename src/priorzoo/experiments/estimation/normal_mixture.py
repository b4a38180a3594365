"""Estimated lifts under a prior that is a mixture of normals. It is conjugate, so all here is in closed form.

    estimates | theta, u ~ Normal(theta, u V)        theta | j ~ Normal(loc_j, scale_j^2 R)

Student's t is a mixture of normals too, over u = df / chi-square, which is summed on a grid. One change of basis makes
R the identity and V diagonal, so that each of a test's axes is a normal mean by itself.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.sobol import sobol_normals
from priorzoo.priors.fixed.learned import Learned

_NORMAL_SCORES = np.linspace(-4.5, 4.5, 19)
"""The grid of u, as the normal quantiles of its probabilities."""
_MOST_CELLS = 4_000
"""The tests times offers times values of u in one batch, which bounds the memory."""


class Lifts(NamedTuple):
    """One test's estimated lifts on the scale of the link, and the Student's t of their errors."""

    values: Array
    covariance: Array
    df: float = math.inf

    @property
    def error_root(self) -> Array:
        """A square root of the covariance."""
        values, vectors = np.linalg.eigh(self.covariance)
        return vectors * np.sqrt(np.maximum(values, 0))

    def divided_by(self, factor: float) -> "Lifts":
        """The same in a larger unit."""
        return Lifts(self.values / factor, self.covariance / factor**2, self.df)


@lru_cache(maxsize=256)
def _variance_factors(df: float) -> Array:
    from scipy import special

    return df / 2 / special.gammaincinv(min(df, 1e7) / 2, special.ndtr(_NORMAL_SCORES)) if df < math.inf else np.ones(1)


def _correlation_root(offers: int, correlation: float) -> Array:
    """The Cholesky factor of R."""
    return np.linalg.cholesky((1 - correlation) * np.eye(offers) + correlation)


class LiftBatch:
    """Tests with one number of offers, in the basis that separates them. Arrays have axes (test, j, u, axis).

    A lone test's `values` may have a row for each of many tests that share its errors.
    """

    def __init__(self, tests: Sequence[Lifts], correlation: float, locs: Array, scales: Array) -> None:
        values, covariance = np.vstack([one.values for one in tests]), np.array([one.covariance for one in tests])
        root = _correlation_root(values.shape[1], correlation)
        whitening = np.linalg.inv(root)
        variances, axes = np.linalg.eigh(whitening @ covariance @ whitening.T)
        self.to_lifts = root @ axes
        """For each test, the matrix from that basis back to the offers."""
        self.factors = np.array([_variance_factors(one.df) for one in tests])
        """For each test, the values of u."""
        to_axes = axes.transpose(0, 2, 1) @ whitening
        self._estimates = (to_axes @ values[:, :, None])[:, None, None, :, 0]
        self._prior_means = locs[:, None, None] * to_axes.sum(axis=2)[:, None, None, :]
        self._prior_variances = scales[:, None, None] ** 2
        self._noise = self.factors[:, None, :, None] * np.maximum(variances, 1e-30)[:, None, None, :]
        self._log_volume = float(np.log(np.diag(root)).sum())

    @cached_property
    def factor_weights(self) -> Array:
        """The probability of each value of u."""
        weights = np.exp(-(_NORMAL_SCORES**2) / 2) if self.factors.shape[1] > 1 else np.ones(1)
        return weights / weights.sum()

    @cached_property
    def log_joint(self) -> Array:
        """The log density of a test's estimates and of u, given j, with axes (test, j, u)."""
        variances = self._prior_variances + self._noise
        terms = (self._estimates - self._prior_means) ** 2 / variances + np.log(2 * np.pi * variances)
        return np.log(self.factor_weights) - terms.sum(axis=3) / 2 - self._log_volume

    def probabilities(self, weights: Array) -> Array:
        """The posterior probability of each j and u, given the prior probability of each j."""
        logs = self.log_joint + np.log(np.maximum(weights, 1e-300))[:, None]
        masses = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
        return masses / masses.sum(axis=(1, 2), keepdims=True)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The posterior mean and variance along each axis, given j and u."""
        trust = self._prior_variances / (self._prior_variances + self._noise)
        return self._prior_means + trust * (self._estimates - self._prior_means), trust * self._noise

    def lift_moments(self) -> tuple[Array, Array]:
        """The same for each offer's lift."""
        (means, variances), matrices = self.moments, self.to_lifts.transpose(0, 2, 1)[:, None]
        return means @ matrices, variances @ matrices**2

    def posterior_means(self, weights: Array) -> Array:
        """Each offer's posterior mean lift, with axes (test, offer)."""
        along_axes = np.einsum("tju,tjua->ta", self.probabilities(weights), self.moments[0])
        return (self.to_lifts @ along_axes[..., None])[..., 0]


def batches(
    tests: Sequence[Lifts], correlation: float, locs: Array, scales: Array
) -> Iterator[tuple[list[int], LiftBatch]]:
    """Group the tests by their shape. Each batch comes with its tests' positions."""
    by_shape: dict[tuple[int, int], list[int]] = {}
    for position, test in enumerate(tests):
        by_shape.setdefault((len(test.values), len(_variance_factors(test.df))), []).append(position)
    for (offers, factors), positions in by_shape.items():
        size = max(_MOST_CELLS // (offers * factors), 1)
        for start in range(0, len(positions), size):
            members = positions[start : start + size]
            yield members, LiftBatch([tests[k] for k in members], correlation, locs, scales)


def log_likelihoods(tests: Sequence[Lifts], correlation: float, locs: Array, scales: Array) -> Array:
    """The log density of each test's estimates under each component, with axes (test, j)."""
    from scipy.special import logsumexp

    found = np.empty((len(tests), len(locs)))
    for members, batch in batches(tests, correlation, locs, scales):
        found[members] = logsumexp(batch.log_joint, axis=2)
    return found


def prior_draws(prior: Learned, uniforms: Array, normals: Array) -> Array:
    """Turn uniforms, and standard normals with axes (offer, draw), into draws of a test's true lifts."""
    weights, locs, scales = prior.components
    chosen = np.searchsorted(np.cumsum(weights)[:-1], uniforms)
    return locs[chosen] + scales[chosen] * (_correlation_root(len(normals), prior.correlation) @ normals)


def predictive_draws(like: Lifts, prior: Learned, count: int) -> Array:
    """Draw the estimates of tests that have these errors, at Sobol points, with axes (offer, draw)."""
    from scipy.special import ndtr

    choice, factor, *others = sobol_normals(2 + 2 * len(like.values))[:, :count]
    of_lifts, of_errors = np.split(np.array(others), 2)
    stretch = 1.0 if like.df == math.inf else np.sqrt(np.interp(factor, _NORMAL_SCORES, _variance_factors(like.df)))
    return prior_draws(prior, ndtr(choice), of_lifts) + stretch * (like.error_root @ of_errors)


def mixture_quantiles(weights: Array, means: Array, sds: Array, probability: float) -> Array:
    """The quantile of each mixture of normals, by bisection. The arrays' last axis is the component."""
    from scipy.special import ndtr

    low, high = (means - 8 * sds).min(axis=-1), (means + 8 * sds).max(axis=-1)
    for _ in range(32):
        middle = (low + high) / 2
        is_below = (weights * ndtr((middle[..., None] - means) / sds)).sum(axis=-1) < probability
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return (low + high) / 2
