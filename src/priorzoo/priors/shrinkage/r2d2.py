"""The R2-D2 prior of Zhang, Naughton, Bondell and Reich (2022), with normal slopes.

    beta_j ~ Normal(0, variance phi_j R^2 / (1 - R^2) sigma^2 / var(x_j))
    R^2 ~ Beta(mean precision, (1 - mean) precision)
    phi ~ Dirichlet(concentration)

Here sigma is the pseudo standard deviation. The shares phi are gamma draws over their sum. Those draws are the squared
local scales, so that the odds of R squared are tau squared times their total.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from priorzoo.arrays import Array
from priorzoo.compiled.random import fill_gamma, uniform
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.errors import InputError
from priorzoo.priors.base import Block, PriorContext
from priorzoo.priors.scalar import Range
from priorzoo.priors.shrinkage.base import Shrinkage, predictor_sds


@dataclass(frozen=True, kw_only=True, repr=False)
class R2D2(Shrinkage):
    """A prior on the share of variance that the predictors explain, which a Dirichlet then splits among them.

    Parameters
    ----------
    mean, precision : float
        Of the beta prior on R squared.
    concentration : float
        Of the Dirichlet. The lower, the fewer predictors take the variance.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.R2D2(mean=0.3, precision=5)
    r2d2(mean=0.3, precision=5, concentration=0.5)
    """

    mean: float = 0.5
    precision: float = 2.0
    concentration: float = 0.5

    name = "r2d2"
    parameters = ("r2",)
    has_locals = True
    adapts = True
    local_power = 2
    global_range = Range(share=True)

    def __post_init__(self) -> None:
        for field in self.settings:
            self._validate_number(field, positive=True)
        if len(self.settings) < 3 or not (self.mean < 1 and self.precision <= 1e6):
            raise InputError("Prior 'r2d2' needs a mean between 0 and 1, and a precision of at most a million.")
        if min(self.numbers[:2]) < 0.05:
            raise InputError("Prior 'r2d2' puts R squared at 0 or 1 with this mean. Raise the precision.")
        if not 0.01 <= self.concentration <= 1e4:
            raise InputError(f"Prior 'r2d2': concentration must lie between 0.01 and 10,000, not {self.concentration}.")

    @staticmethod
    def log_globals(numbers: Array, tau: float, slab: float, total: float) -> float:
        odds = tau * tau * total
        return numbers[0] * vlog(odds) - (numbers[0] + numbers[1]) * vlog(1 + odds)

    @staticmethod
    def log_locals(numbers: Array, local: Array) -> float:
        total, power = 0.0, 2 * numbers[2]
        for j in range(len(local)):
            total += power * vlog(local[j]) - local[j] * local[j]
        return total

    @staticmethod
    def fill_locals(numbers: Array, random: Any, local: Array) -> float:
        concentration = numbers[2]
        fill_gamma(random, concentration + 1, local)
        for j in range(len(local)):  # A uniform's power takes the 1 off the shape again.
            local[j] = max(math.sqrt(local[j]) * vexp(vlog(uniform(random)) / (2 * concentration)), 1e-60)
        return 0.0

    @property
    def numbers(self) -> tuple[float, ...]:
        return self.mean * self.precision, (1 - self.mean) * self.precision, self.concentration

    @property
    def tail_power(self) -> float:
        return 2 * self.numbers[1]

    def on_columns(self, context: PriorContext, columns: list[int], units: Array) -> Block:
        return super().on_columns(context, columns, context.pseudo_sd() / predictor_sds(context, columns))

    def laws(self) -> list[Any]:
        from scipy import stats

        return [stats.beta(*self.numbers[:2])]

    def local_law(self) -> Any:
        from scipy import stats

        return stats.gamma(self.concentration)

    def add_parameters(self, names: Sequence[str], numbers: Any) -> list[Any]:
        import pymc as pm

        return [pm.Beta(names[0], numbers[0], numbers[1])]

    def add_locals(self, name: str, numbers: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Gamma(name, numbers[2], 1.0, **options)

    def reported(self, tau: Array, slab: Array, total: Array) -> list[Array]:
        odds = (tau**2 * total).clip(max=1e15)
        return [odds / (1 + odds)]

    def scales(self, values: Sequence[Any], local: Any) -> Any:
        return (values[0] / (1 - values[0] + 1e-300) * local / local.sum(axis=-1, keepdims=True)) ** 0.5
