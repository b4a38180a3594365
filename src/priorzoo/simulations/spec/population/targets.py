"""Solving for the true coefficients that give an event fraction, an AUC or an observed rate.

With p the true probability and F0 the distribution of the linear predictor among non-events,

    event fraction = E[p],    AUC = E[p F0(eta)] / E[p],    with ties counting half.

The intercept is solved for the first, and a common factor on the slopes for the second, both by Brent's method.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.models.links import Link
from priorzoo.models.operations import array_ops
from priorzoo.simulations.spec.population.copulas import Copula
from priorzoo.simulations.spec.schema.distributions import Distribution

_NODES, _RANGE_IN_SDS = 2_001, 8.0
"""The fine grid over a normal part. Under 2e-15 of a normal lies beyond 8 standard deviations."""
_MOST_GRIDDED, _SOBOL_POWER = 64, 16
"""With more than 64 points, each gets a coarse grid. Other covariates are integrated at 2**16 Sobol points."""
_SATURATED = 50.0
"""A linear predictor past which every binomial link gives 0 or 1."""
_LARGEST_SD = 64.0
"""The largest standard deviation of the linear predictor that is tried."""


class PredictorDistribution(NamedTuple):
    """The distribution of what the slopes add to the linear predictor: weighted points, plus a normal part."""

    points: Array
    weights: Array
    variance: float = 0.0
    offsets: Array | float = 0.0
    """What each point's linear predictor holds that no slope multiplies."""
    group_variance: Array | float = 0.0
    """The variance of its group effects."""

    def discretise(self, factor: float) -> tuple[Array, Array]:
        """The linear predictor less the intercept, in order, and its weights, with the slopes times `factor`."""
        centres = factor * self.points + self.offsets
        sds = np.broadcast_to(np.sqrt(factor**2 * self.variance + self.group_variance), centres.shape)
        if not sds.any():
            eta, weights = centres, self.weights
        else:
            nodes, masses = _normal_rule(_NODES if len(centres) <= _MOST_GRIDDED else 21)
            eta, weights = (centres[:, None] + sds[:, None] * nodes).ravel(), np.outer(self.weights, masses).ravel()
        eta, place = np.unique(eta, return_inverse=True)
        return eta, np.bincount(place, weights) / weights.sum()


@cache
def _normal_rule(count: int) -> tuple[Array, Array]:
    """Even nodes, since the AUC's integrand has a corner that a Gaussian rule would miss."""
    nodes = np.linspace(-1, 1, count) * min(_RANGE_IN_SDS, math.sqrt(2 * count))
    return nodes, np.exp(-(nodes**2) / 2)


class Cells(NamedTuple):
    """The combinations of groups, with what each adds to the linear predictor."""

    added: Array
    weights: Array | None
    """None if they are balanced."""
    products: list[tuple[Array, list[int]]]
    """For each interaction of drawn covariates: its slope in each cell, and their positions among those drawn."""

    def choose(self, uniform: Array) -> np.ndarray:
        """The cell at each of these quantiles."""
        if self.weights is None:
            return (uniform * len(self.added)).astype(int)
        return np.searchsorted(np.cumsum(self.weights)[:-1] / self.weights.sum(), uniform)


def predictor_distribution(
    distributions: Sequence[Distribution], copula: Copula | None, slopes: Array, cells: Cells
) -> PredictorDistribution:
    """The distribution for drawn covariates with these slopes, beside the groups.

    Normal covariates sum to one normal. Any others, and any in an interaction, are integrated at Sobol points.
    """
    multiplied = {j for _, parts in cells.products for j in parts}
    normal = np.array([one.name == "normal" and j not in multiplied for j, one in enumerate(distributions)], bool)
    moments = [one.values if is_summed else (0.0, 0.0) for one, is_summed in zip(distributions, normal, strict=True)]
    means, sds = np.array(moments).reshape(-1, 2).T
    others = np.flatnonzero(~normal)
    loadings = np.zeros((len(distributions), len(others) + 1))
    loadings[others, np.arange(len(others))], loadings[:, -1] = 1.0, slopes * sds
    covariance = loadings.T @ (copula.multiply(loadings) if copula else loadings)
    if not len(others):
        weights = np.ones(len(cells.added)) if cells.weights is None else cells.weights
        return PredictorDistribution(cells.added + slopes @ means, weights, max(covariance[0, 0], 0.0))

    from scipy import special, stats

    uniform = stats.qmc.Sobol(len(others) + 2, seed=0).random_base2(_SOBOL_POWER) + 2.0**-32
    values, vectors = np.linalg.eigh(covariance)
    latent = (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T) @ special.ndtri(uniform[:, 1:]).T
    cell, columns = cells.choose(uniform[:, 0]), {}
    points = cells.added[cell] + slopes @ means + latent[-1]
    for j, z in zip(others.tolist(), latent, strict=False):
        column = distributions[j].from_normal(z)
        points += slopes[j] * column
        if j in multiplied:
            columns[j] = column
    for by_cell, parts in cells.products:
        points += by_cell[cell] * math.prod(columns[j] for j in parts)
    points, counts = np.unique(points, return_counts=True)
    return PredictorDistribution(points, counts.astype(float))


def intercept_for(fraction: float, eta: Array, weights: Array, link: Link) -> float:
    """What must be added to `eta` for this share of events. The weights add up to 1."""
    from scipy import optimize

    def excess(shift: float) -> float:
        return weights @ link.mean(array_ops(), eta + shift) - fraction

    return float(optimize.brentq(excess, -_SATURATED - eta.max(), _SATURATED - eta.min()))


@dataclass(frozen=True)
class Targets:
    """The event fraction and the AUC that a scenario's true probabilities are to have. Either may be left open."""

    link: Link
    fraction: float | None
    auc: float | None

    def solve(self, population: PredictorDistribution, intercept: float) -> tuple[float, float]:
        """The intercept, and the factor on the slopes."""
        factor = 1.0 if self.auc is None else self._slope_factor(population, intercept, self.auc)
        return self._intercept(*population.discretise(factor), intercept), factor

    def _intercept(self, eta: Array, weights: Array, given: float) -> float:
        if self.fraction is None:
            return given
        # An intercept of 0 must be exactly that, or an estimate's sign and size would be judged against a rounding.
        found = intercept_for(self.fraction, eta, weights, self.link)
        return found if abs(found) > 1e-9 else 0.0

    def _slope_factor(self, population: PredictorDistribution, intercept: float, wanted: float) -> float:
        from scipy import optimize

        @cache
        def excess(factor: float) -> float:
            eta, weights = population.discretise(factor)
            events = weights * self.link.mean(array_ops(), eta + self._intercept(eta, weights, intercept))
            others = weights - events
            with np.errstate(invalid="ignore"):
                return float(events @ (np.cumsum(others) - others / 2) / (events.sum() * others.sum())) - wanted

        if abs(excess(0.0)) < 1e-9:
            return 0.0
        if not excess(0.0) < 0:
            raise InputError(
                f"Spec key 'data.auc': with no slopes, the offsets and group effects give {wanted + excess(0.0):.3f}"
                f" already, which is above {wanted:g}."
            )
        points, weights = population.points, population.weights
        variance = np.average((points - np.average(points, weights=weights)) ** 2, weights=weights)
        sd = math.sqrt(variance + population.variance)
        if not 1e-100 < sd < 1e100:
            raise InputError("Spec key 'data.auc' scales the slopes, and they are all zero. Give some a value.")
        low, high = 0.0, 1 / sd
        while not excess(high) > 0:
            if high * sd >= _LARGEST_SD:
                raise InputError(f"Spec key 'data.auc': no multiple of these slopes reaches {wanted:g}. Lower it.")
            low, high = high, 2 * high
        return float(optimize.brentq(excess, low, high, xtol=1e-9 / sd))


@dataclass(frozen=True)
class TargetRate:
    """A mean response, for each trial or each row of counts, that every drawn truth is moved to keep."""

    rate: float
    direction: tuple[float, ...]
    """The coefficients that add 1 to every row's linear predictor: as a rule, the intercept alone."""

    @classmethod
    def observed(cls, design: Design, *, binary: bool) -> "TargetRate | None":
        """The design's own rate, half an event off none and all. None if its terms cannot shift all rows alike."""
        if design.has_intercept:
            direction = np.eye(len(design.terms))[0]
        else:
            direction = np.linalg.lstsq(design.x, np.ones(len(design.y)))[0]
            if not np.allclose(design.x @ direction, 1):
                return None
        total = design.size.sum()
        events = np.clip(design.y.sum(), 0.5, total - 0.5 if binary else np.inf)
        return cls(float(events / total), tuple(direction.tolist()))

    def shifted(self, truth: Array, design: Design, link: Link) -> Array:
        """`truth`, moved so that the design's rows have this rate on average."""
        from scipy import special

        eta = design.x @ truth + design.offset
        if link.name == "log":
            shift = np.log(self.rate * len(eta)) - special.logsumexp(eta)
        else:
            shift = intercept_for(self.rate, eta, design.size / design.size.sum(), link)
        return truth + shift * np.array(self.direction)
