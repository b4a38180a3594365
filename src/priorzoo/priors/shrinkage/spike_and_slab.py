"""The spike-and-slab prior, with a point mass at zero and a normal slab.

    beta_j = gamma_j z_j scale,  where z_j ~ Normal(0, 1) and gamma_j ~ Bernoulli(inclusion)

The indicators gamma take the place of a shrinkage prior's local scales. Left out, `inclusion` is uniform on (0, 1).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.priors.shrinkage.base import Shrinkage


@dataclass(frozen=True, kw_only=True, repr=False)
class SpikeAndSlab(Shrinkage):
    """Each slope is exactly zero, or else normal. For asking which predictors matter.

    The summary of a fit gains the column `inclusion`: each slope's posterior probability of not being zero.

    Parameters
    ----------
    inclusion : float, optional
        The prior probability that a slope is not zero. By default it is learned, from a uniform prior.
    scale : float
        The standard deviation of the slopes that are not zero.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.SpikeAndSlab(inclusion=0.2)
    spike_and_slab(inclusion=0.2, scale=1)
    """

    inclusion: float | None = None
    scale: float = 1.0

    name = "spike_and_slab"
    selects = True
    parameters = property(lambda self: ("inclusion",) if self.inclusion is None else ())
    tail_power = np.inf

    def __post_init__(self) -> None:
        if self.scale is None:
            raise InputError(f"Prior '{self.name}': scale must be a number above 0, not None.")
        self._validate_number("scale", positive=True)
        self._validate_number("inclusion")
        if self.inclusion is not None and not 1e-100 < self.inclusion < 1:
            raise InputError(
                f"Prior '{self.name}': inclusion is a probability above 0 and below 1, not {self.inclusion:g}. Leave it"
                " out to learn it, or use normal to include every slope."
            )

    @property
    def numbers(self) -> tuple[float, ...]:
        """The inclusion probability, or 0 where it is learned, and the slab's scale."""
        return self.inclusion or 0.0, self.scale

    @property
    def zero_probability(self) -> float:
        return 1 - (self.inclusion or 0.5)

    def laws(self) -> list[Any]:
        from scipy import stats

        return [stats.uniform() for _ in self.parameters]

    def add_parameters(self, names: Sequence[str], numbers: Any) -> list[Any]:
        import pymc as pm

        return [pm.Uniform(name, 0.0, 1.0) for name in names]

    def add_coefficients(self, name: str, names: Sequence[str], numbers: Any, units: Any, **options: Any) -> Any:
        import pymc as pm

        (inclusion,) = self.add_parameters(names, numbers) or [numbers[0]]
        included = pm.Bernoulli(f"{name}_included", inclusion, **options)
        standardised = self.base.distribution(f"{name}_z", 0.0, 1.0, **options)
        # A product with the indicator would give negative zeros.
        return pm.Deterministic(name, pm.math.switch(included, standardised * units * numbers[1], 0.0), **options)

    def scales(self, values: Sequence[Any], local: Any) -> Any:
        return self.scale * local

    def draw_scales(self, shape: tuple[int, ...], count: int, rng: np.random.Generator) -> tuple[list[Array], Any]:
        values = [rng.random((*shape, 1)) for _ in self.parameters]
        return values, (rng.random((*shape, count)) < (self.inclusion or values[0])).astype(float)

    def draw_parameters(self, included: Array, count: int, rng: np.random.Generator) -> list[Array]:
        """Draws of its `parameters`, given draws of how many of its `count` coefficients are included."""
        return [rng.beta(1 + included, 1 + count - included) for _ in self.parameters]

    def log_power_weight(self, theta: Array, units: Array) -> Array:
        """The log prior as power-scaling needs it, for coefficients along the last axis.

        It is the derivative by the power of the log of the slab, and of a fixed `inclusion`, each normalised again.
        Without that, the result would depend on the coefficients' units.
        """
        log_odds = 0.0 if self.inclusion is None else np.log(self.inclusion / (1 - self.inclusion))
        return np.where(theta != 0, log_odds + (1 - (theta / (self.scale * units)) ** 2) / 2, 0.0).sum(axis=-1)

    def marginal(self, values: Array) -> Array:
        """The slab's part, which integrates to the inclusion probability."""
        return (self.inclusion or 0.5) * np.exp(self.base.log_density(values, np.zeros(1), np.array([self.scale])))
