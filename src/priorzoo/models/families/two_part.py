"""A hurdle or a zero-inflated family whose zeros have a linear predictor of their own, z. The signs are pscl's.

    hurdle:          p(y) = expit(-z) [y = 0] + expit(z) f(y | y > 0)
    zero inflation:  p(y) = expit(z) [y = 0] + expit(-z) f(y)

Methods take z after the extra parameters, so code that forgets the zero part fails, and cannot answer without it.
"""

from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.models.families.base import Family
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations, array_ops


class TwoPart(Family):
    """The family `constant`, with a logistic regression in place of its one share of zeros."""

    kind = "count"
    kernels: ClassVar = {"log": None}

    def __init__(self, constant: Family) -> None:
        assert constant.count_part is not None
        self.constant, self.counts = constant, constant.count_part
        shared = {name: getattr(constant, name) for name in ("name", "truncated", "inflates", "count_part")}
        vars(self).update(shared, extras=self.counts.extras, extends=constant.extends and TwoPart(constant.extends))

    @property
    def event(self) -> str:
        """What the zero part gives the log odds of."""
        return "a count above 0" if self.truncated else "an added zero"

    def _log_odds_of_counting(self, z: Any) -> Any:
        """The log odds that a row's response comes from the count part."""
        return z if self.truncated else -z

    def _chance_of_counting(self, z: Array) -> Array:
        return np.exp(-array_ops().softplus(-self._log_odds_of_counting(z)))

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any, *extras: Any) -> Any:
        *others, z = extras
        log_odds = self._log_odds_of_counting(z)
        counts = ops.maximum(y, 1) if self.truncated else y
        counted = self.counts.log_density(ops, link, counts, eta, trials, *others) - ops.softplus(-log_odds)
        zero = -ops.softplus(log_odds)
        return ops.where(y > 0, counted, zero if self.truncated else zero + ops.softplus(counted - zero))

    def mean(self, link: Link, eta: Any, *extras: Any) -> Array:
        *others, z = extras
        return self._chance_of_counting(z) * np.minimum(self.counts.mean(link, eta, *others), 1e300)

    def variance(self, mean: Array, trials: Any, *extras: Any) -> Array:
        *others, z = extras
        chance = np.maximum(self._chance_of_counting(z), 1e-300)
        counted = mean / chance
        return chance * (self.counts.variance(counted, trials, *others) + (1 - chance) * counted**2)

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any, *extras: Any) -> Any:
        *others, z = extras
        return self._with_zeros(rng, self.counts.draw(rng, np.broadcast_arrays(mean, z)[0], trials, *others), z)

    def simulate(self, rng: np.random.Generator, link: Link, eta: Array, trials: Any, *extras: Any) -> Array:
        *others, z = extras
        counts = self.counts.simulate(rng, link, np.broadcast_arrays(eta, z)[0], trials, *others)
        return self._with_zeros(rng, counts, z)

    def _with_zeros(self, rng: np.random.Generator, counts: Array, z: Array) -> Array:
        return np.where(rng.random(np.shape(counts)) < self._chance_of_counting(z), counts, 0)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TwoPart) and other.constant == self.constant

    def __hash__(self) -> int:
        return hash(self.name)
