"""The flat prior, which is improper.

    p(beta) ∝ 1

The posterior is then the normalised likelihood, and its mode is the maximum-likelihood estimate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.priors.base import Block, PlacedPrior, Prior, PriorContext


@dataclass(frozen=True, kw_only=True, repr=False)
class Flat(Prior):
    """Constant on every coefficient. Improper, so it is refused under separation or collinearity.

    Examples
    --------
    >>> import priorzoo as pz
    >>> fit = pz.fit("quoted ~ years", pz.example("insurance"), prior=pz.Flat(), method="map")
    >>> fit.summary()["estimate"].round(2).tolist()
    [-2.06, -0.64]
    """

    name = "flat"
    flat = True

    def scaling(self, requested: str) -> str:
        # No scaling changes this prior, and the standard one is kinder to the arithmetic.
        return "standard"

    def place(self, context: PriorContext) -> PlacedPrior:
        return PlacedPrior((self.block(context.columns),))

    def on_term(self, context: PriorContext, columns: list[int]) -> Block:
        return self.block(columns)

    def log_density(self, theta: Array, loc: Array, scale: Array) -> Array:
        return np.zeros_like(theta)

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Flat(name, **options)
