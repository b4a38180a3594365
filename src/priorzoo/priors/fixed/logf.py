"""The log-F(m, m) prior of Greenland and Mansournia (2015).

    p(beta) = exp(m beta / 2) / (1 + exp(beta))^m / B(m / 2, m / 2)

Up to its constant, this is the likelihood of m / 2 successes in m trials at the log odds beta.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.errors import InputError
from priorzoo.priors.base import Block, PlacedPrior, Prior, PriorContext
from priorzoo.priors.fixed.flat import Flat


@dataclass(frozen=True, kw_only=True, repr=False)
class LogF(Prior):
    """Each slope's exponential is F(m, m), as if it had m / 2 successes and m / 2 failures of its own.

    Under `scaling="none"` the intercept is flat, as its authors advise.

    Parameters
    ----------
    m : float
        The more, the tighter. At 1, 95% of the odds ratios lie within 648-fold, and at 2 within 39-fold.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.LogF(m=2)
    logf(m=2)
    """

    m: float = 1.0

    name = "logf"
    univariate = None

    def __post_init__(self) -> None:
        self._validate_number("m", positive=True)
        if self.m is None or not 0.1 <= self.m <= 1e6:
            raise InputError(f"Prior 'logf': m must lie between 0.1 and a million, not {self.m}.")

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return -shape * (abs(z) / 2 + vlog(1 + vexp(-abs(z))))

    @property
    def shape(self) -> float:
        return self.m

    def place(self, context: PriorContext) -> PlacedPrior:
        if context.intercept or not context.design.has_intercept:
            return super().place(context)
        slopes = [j for j in context.slopes if j != 0]
        return PlacedPrior((Flat().block([0]), self.block(slopes)))

    def on_term(self, context: PriorContext, columns: list[int]) -> Block:
        return self.block(columns).in_own_units(context.scaling)

    @property
    def _log_constant(self) -> float:
        from scipy.special import betaln

        return -float(betaln(self.m / 2, self.m / 2))

    def log_density(self, theta: Array, loc: Array, scale: Array) -> Array:
        z = (theta - loc) / scale
        return self.m * (z / 2 - np.logaddexp(0, z)) + self._log_constant - np.log(scale)

    def draw(self, loc: Array, scale: Array, count: int, rng: np.random.Generator) -> Array:
        return loc + scale * self._standard_draws(rng, (count, len(loc)))

    def _standard_draws(self, rng: np.random.Generator, size: Any) -> Array:
        """Draws of the log of a ratio of two gamma variables, which is log-F."""
        from scipy import stats

        log_numerator, log_denominator = (stats.loggamma.rvs(self.m / 2, size=size, random_state=rng) for _ in range(2))
        return log_numerator - log_denominator

    def marginal(self, values: Array) -> Array:
        return np.exp(self.log_density(values, np.zeros(1), np.ones(1)))

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        def logp(value: Any, scale: Any) -> Any:
            return self.m * (value / scale / 2 - pt.softplus(value / scale)) + self._log_constant - pt.log(scale)

        def random(scale: Array, rng: Any = None, size: Any = None) -> Array:
            return scale * self._standard_draws(rng, size or np.shape(scale))

        return pm.CustomDist(name, scale, logp=logp, random=random, **options)
