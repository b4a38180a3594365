"""What one fit says of any function of its parameters: by its draws, or by the delta method.

For a function g of estimates b with covariance V, the delta method gives g(b), with variance g'(b) V g'(b). Unless g
is linear, its interval comes from g at points of Normal(b, V), so that b and exp(b) - 1 reject zero together. As in
a single fit's hypotheses, those points keep an extra parameter within its range.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from priorzoo.analysis.draws.long_tails import lacks_stable_mean
from priorzoo.analysis.draws.normal_approximation import parameters_at
from priorzoo.arrays import Array
from priorzoo.formulas.parsing.quantities import Quantity
from priorzoo.inference.outcome import FIGURES, evenly_spaced
from priorzoo.inference.result import Result, critical_value
from priorzoo.inference.sobol import sobol_normals
from priorzoo.models.regression import Regression

_STEP = 1e-4
"""That of the central differences, in standard errors."""
_NOTHING = np.full(len(FIGURES), np.nan)


class Draws(NamedTuple):
    """A posterior, by a chain of each parameter."""

    chain: Mapping[str, Array]
    without_mean: set[str]
    without_variance: set[str]
    median: bool
    """Whether the estimate is the median."""

    def _values(self, quantity: Quantity) -> Array | None:
        if not all(name in self.chain for name in quantity.names):
            return None
        values = quantity.evaluate(self.chain)
        return values if np.isfinite(values).all() else None

    def figures(self, quantity: Quantity, level: float) -> Array:
        """Its `FIGURES`, or NaN. As for a coefficient, an sd of NaN marks a median that stands in for the mean."""
        if (values := self._values(quantity)) is None:
            return _NOTHING
        lower, median, upper = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2])
        if lacks_stable_mean(quantity, self.chain, self.without_mean, self.without_variance):
            return np.array([median, math.inf if self.median else math.nan, lower, upper])
        sd = math.inf if self.without_variance.intersection(quantity.names) else values.std()
        return np.array([median if self.median else values.mean(), sd, lower, upper])

    def rank(self, quantity: Quantity, truth: float, count: int, rng: np.random.Generator) -> int:
        """How many of `count` evenly spaced draws lie below the truth, or -1. Ties, as at a spike, break at random."""
        if (values := self._values(quantity)) is None:
            return -1
        thinned = values[evenly_spaced(len(values), count)]
        return int((thinned < truth).sum() + rng.integers((thinned == truth).sum() + 1))


class NormalApproximation(NamedTuple):
    """Point estimates, and their covariance if the method has one."""

    result: Result
    regression: Regression | None
    """A user's function has none."""

    def figures(self, quantity: Quantity, level: float) -> Array:
        """Its `FIGURES`, or NaN. A parameter by itself keeps the method's own interval."""
        result, (estimate, sd) = self.result, self._estimate_and_sd(quantity)
        assert result.figures is not None
        if not math.isfinite(estimate):
            return _NOTHING
        if isinstance(quantity.tree, str):
            return result.figures[result.names.index(quantity.tree)]
        if (values := self._simulated(quantity, level)) is not None:
            return np.array([estimate, sd, *np.quantile(values, [(1 - level) / 2, (1 + level) / 2])])
        reach = critical_value(level, result.df) * sd
        return np.array([estimate, sd, estimate - reach, estimate + reach])

    def rank(self, quantity: Quantity, truth: float, count: int, rng: np.random.Generator) -> int:
        """How many of `count` draws from the approximation lie below the truth, or -1."""
        from scipy.special import stdtr

        estimate, sd = self._estimate_and_sd(quantity)
        if not (math.isfinite(estimate) and 0 < sd < math.inf):
            return -1
        if (values := self._simulated(quantity, 0.95)) is not None:
            return int(rng.binomial(count, np.mean(values < truth)))
        return int(rng.binomial(count, stdtr(self.result.df, (truth - estimate) / sd)))

    def _estimate_and_sd(self, quantity: Quantity) -> tuple[float, float]:
        """By the delta method. Either may be NaN."""
        result = self.result
        assert result.figures is not None
        if not all(name in result.names for name in quantity.names):
            return math.nan, math.nan
        places = [result.names.index(name) for name in quantity.names]
        estimates, sds = result.figures[places, :2].T
        estimate = float(quantity.evaluate(dict(zip(quantity.names, estimates, strict=True))))
        if isinstance(quantity.tree, str):
            return estimate, sds[0]
        if result.covariance is None or not np.isfinite(sds).all():
            return estimate, math.nan
        steps, gradient = _STEP * np.where(sds > 0, sds, 1.0), np.zeros(len(result.covariance))
        above, below = (
            quantity.evaluate(dict(zip(quantity.names, estimates[:, None] + side * np.diag(steps), strict=True)))
            for side in (1, -1)
        )
        with np.errstate(all="ignore"):
            gradient[places] = (above - below) / (2 * steps)
            return estimate, math.sqrt(max(result.variance_along(gradient[None])[0], 0.0))

    def _simulated(self, quantity: Quantity, level: float) -> Array | None:
        """A quantity at points of the approximation. None if it is normal there, or has no value at some of them."""
        result, regression = self.result, self.regression
        if regression is None or result.figures is None or result.covariance is None:
            return None
        places = [result.names.index(name) for name in quantity.names]
        is_normal = quantity.is_linear and all(j < len(regression.design.terms) for j in places)
        if is_normal or not np.isfinite(result.figures[places, 1]).all():
            return None
        noise = sobol_normals(len(places)).T * (critical_value(level, result.df) / critical_value(level))
        values = quantity.evaluate(parameters_at(result, regression, places, noise))
        return values if np.isfinite(values).all() else None
