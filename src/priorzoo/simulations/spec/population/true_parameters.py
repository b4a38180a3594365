"""A group's standard deviation, or a family's extra parameter, drawn from a prior for each sample."""

from typing import NamedTuple

import numpy as np

from priorzoo.errors import InputError
from priorzoo.models.families.base import Extra
from priorzoo.priors import Prior
from priorzoo.priors.scalar import Range, ScalarParameter
from priorzoo.simulations.spec.schema.combinations import limits_of_extra
from priorzoo.simulations.spec.schema.keys import LARGEST_SD

_MOST_CLIPPED = 1e-3
"""The share of a prior that may lie beyond each limit. It is a judgement of what a campaign could not notice."""


class DrawnParameter(NamedTuple):
    """A parameter under a prior in its own units, and the limits within which samples can be made."""

    parameter: ScalarParameter
    low: float
    high: float

    @classmethod
    def sd(cls, name: str, prior: Prior) -> "DrawnParameter":
        """A group term's standard deviation."""
        return cls(ScalarParameter(name, prior, Range()), 0.0, LARGEST_SD)

    @classmethod
    def extra(cls, extra: Extra, prior: Prior) -> "DrawnParameter":
        """A family's extra parameter."""
        return cls(ScalarParameter(extra.name, prior, extra.range), *limits_of_extra(extra))

    def check(self) -> None:
        """Refuse a prior that the limits would change."""
        least, greatest = self.parameter.ppf(np.array([_MOST_CLIPPED, 1 - _MOST_CLIPPED]))
        if not self.low <= least <= greatest <= self.high:
            raise InputError(
                f"Prior {self.parameter.prior.label} is too vague to draw from: it often puts {self.parameter.name}"
                f" outside {self.low:g} to {self.high:g}. Narrow it."
            )

    def draw(self, rng: np.random.Generator) -> float:
        """One sample's true value."""
        return float(np.clip(self.parameter.ppf(rng.random()), self.low, np.nextafter(self.high, 0)))
