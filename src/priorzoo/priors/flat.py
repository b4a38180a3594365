"""The flat prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import Design
from priorzoo.priors.base import Part, Placement, Prior
from priorzoo.priors.scaling import Scaling


@dataclass(frozen=True, kw_only=True, repr=False)
class Flat(Prior):
    """Constant on every coefficient. Improper, so it is refused under separation or collinearity."""

    name = "flat"

    def scaling(self, requested: str) -> str:
        # No scaling changes this prior, and the standard one is kinder to the arithmetic.
        return "standard"

    def part(self, count: int) -> Part:
        """This density on `count` coefficients."""
        return Part(self, np.zeros(count), np.ones(count))

    def place(self, design: Design, scaling: Scaling, link: str) -> Placement:
        return Placement((self.part(len(design.terms)),), proper=False)

    def log_density(self, theta: Array, loc: Array, scale: Array) -> Array:
        return np.zeros_like(theta)

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Flat(name, **options)
