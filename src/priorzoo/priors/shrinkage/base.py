"""Global-local shrinkage priors, whose scales are learned from the data.

    beta_j = z_j unit_j s_j c / sqrt(s_j^2 + c^2),  where s_j = tau lambda_j and z_j ~ `base`

Here tau is the global scale, lambda_j is the local scale, and c is the slab's scale. Without local scales each lambda_j
is 1, and without a slab c is infinite.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.priors.base import Block, PlacedPrior, Prior, PriorContext
from priorzoo.priors.fixed.normal import Normal
from priorzoo.priors.fixed.student import WEAK_INTERCEPT
from priorzoo.priors.location_scale import LocationScale
from priorzoo.priors.scalar import Range

_MARGINAL_DRAWS = 4_000
"""How many draws of the scales a coefficient's marginal density averages over."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Shrinkage(Prior):
    """The base of the shrinkage priors.

    Its three static methods are compiled, and take the settings as `numbers`. Their log-densities are those of the logs
    of the scales, up to a constant.
    """

    base: ClassVar[LocationScale] = Normal(loc=0, scale=1)
    has_locals: ClassVar[bool] = False
    has_slab: ClassVar[bool] = False
    local_power: ClassVar[int] = 1
    """The PyMC variable is the local scale to this power."""
    global_range: ClassVar[Range] = Range()
    """The range of the first of its `parameters`, which shrinks all the coefficients."""

    @staticmethod
    def log_globals(numbers: Array, tau: float, slab: float, total: float) -> float:
        """The log prior density of log tau and log slab, where `total` is the sum of the squared local scales."""
        raise NotImplementedError

    @staticmethod
    def log_locals(numbers: Array, local: Array) -> float:
        """The joint log prior density of the logs of these local scales."""
        return 0.0

    @staticmethod
    def fill_locals(numbers: Array, random: Any, local: Array) -> float:
        """Fill `local`, whose length is even, with draws from the prior, and return 0."""
        for j in range(len(local)):
            local[j] = 1.0
        return 0.0

    @property
    def numbers(self) -> tuple[float, ...]:
        """Its settings as kernels take them, once it is placed on a design."""
        raise NotImplementedError

    @property
    def tail_power(self) -> float:
        """A coefficient's prior has the moments below this order."""
        raise NotImplementedError

    def laws(self) -> list[Any]:
        """The prior distribution of each of its `parameters`, with the `ppf` and `logpdf` of SciPy."""
        raise NotImplementedError

    def local_law(self) -> Any:
        """The prior distribution of a local scale's PyMC variable."""
        return None

    def add_parameters(self, names: Sequence[str], numbers: Any) -> list[Any]:
        """Add its `parameters` to the PyMC model in context."""
        raise NotImplementedError

    def add_locals(self, name: str, numbers: Any, **options: Any) -> Any:
        """Add the local scales to the PyMC model in context."""
        return None

    def add_coefficients(self, name: str, names: Sequence[str], numbers: Any, units: Any, **options: Any) -> Any:
        """Add a block's variables to the PyMC model in context. The non-centred form spares NUTS the funnel."""
        import pymc as pm

        values = self.add_parameters(names, numbers)
        local = self.add_locals(f"{name}_local", numbers, **options)
        standardised = self.base.distribution(f"{name}_z", 0.0, 1.0, **options)
        return pm.Deterministic(name, standardised * units * self.scales(values, local), **options)

    def beside(self, names: Sequence[str], values: Sequence[Array]) -> dict[str, Array]:
        """The auxiliary variables that `add_parameters` adds, by name, at these values of the parameters."""
        return {}

    def reported(self, tau: Array, slab: Array, total: Array) -> list[Array]:
        """The values of its `parameters`, from the scales that kernels work with."""
        return [tau]

    def scales(self, values: Sequence[Any], local: Any) -> Any:
        """Each coefficient's scale, which multiplies z. It serves arrays and tensors, with coefficients last."""
        return values[0]

    def place(self, context: PriorContext) -> PlacedPrior:
        intercept = (WEAK_INTERCEPT,) if context.design.has_intercept else ()
        slopes = [j for j in context.slopes if j >= len(intercept)]
        if not slopes:
            raise InputError(f"Prior {self.label} shrinks slopes, and none is left for it. Add predictors.")
        return PlacedPrior((*intercept, self.on_columns(context, slopes, np.ones(len(slopes)))))

    def on_term(self, context: PriorContext, columns: list[int]) -> Block:
        if context.design.has_intercept and 0 in columns:
            raise InputError(f"Prior {self.label} shrinks slopes, and never the intercept. Give that a fixed prior.")
        return self.on_columns(context, columns, context.scaling.divisor[columns])

    def on_columns(self, context: PriorContext, columns: list[int], units: Array) -> Block:
        """The block of these coefficients, for which the prior is stated in these units."""
        return self.block(columns)._replace(scale=units)

    def draw_scales(self, shape: tuple[int, ...], count: int, rng: np.random.Generator) -> tuple[list[Array], Any]:
        """Draws of the parameters and of `count` local scales, each with one more axis than `shape`."""
        values = [law.ppf(rng.random((*shape, 1))) for law in self.laws()]
        if not self.has_locals:
            return values, None
        return values, np.maximum(self.local_law().rvs(size=(*shape, count), random_state=rng), 1e-120)

    def marginal(self, values: Array) -> Array:
        if self.adapts:
            return super().marginal(values)
        scales = self.scales(*self.draw_scales((_MARGINAL_DRAWS,), 1, np.random.default_rng(0)))
        return np.exp(self.base.log_density(values, np.zeros(1), scales)).mean(axis=0)


def predictor_sds(context: PriorContext, columns: list[int]) -> Array:
    """The standard deviation of each of these columns, as scaled. One that never varies counts as 1."""
    design = context.design
    x, counts = design.x[:, columns], design.contacts
    squares = counts @ (x - counts @ x / counts.sum()) ** 2
    sds = np.sqrt(squares / max(counts.sum() - 1, 1.0)) / context.scaling.divisor[columns]
    return np.where(np.ptp(x, axis=0) > 0, sds, 1.0)
