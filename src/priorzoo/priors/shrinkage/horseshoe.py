"""The regularised horseshoe of Piironen and Vehtari (2017).

    beta_j ~ Normal(0, variance s_j^2 c^2 / (s_j^2 + c^2)),  where s_j = tau lambda_j
    lambda_j ~ half-Cauchy(1)
    tau ~ half-Cauchy(global_scale)
    c^2 ~ inverse-gamma(slab_df / 2, slab_df slab_scale^2 / 2)

A guess that k of p slopes are nonzero gives their global_scale = k / (p - k) sigma / sqrt(n), where sigma is the pseudo
standard deviation. That is for predictors with unit variance, so it is divided by their typical sd.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.random import uniform
from priorzoo.compiled.vector import cos_sin_of_turns, vlog
from priorzoo.errors import InputError
from priorzoo.priors.base import Block, PriorContext
from priorzoo.priors.shrinkage.base import Shrinkage, predictor_sds

_DEFAULT_NONZERO = 5
"""A judgement of what a few effects means. A larger guess shrinks both signal and noise less."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Horseshoe(Shrinkage):
    """Most slopes near zero, and a few left almost alone. For a few effects among many predictors.

    Parameters
    ----------
    nonzero : float, optional
        A guess at how many slopes matter, which sets `global_scale`. The default is 5, or half of fewer than ten.
    global_scale : float, optional
        In place of `nonzero`: the scale of tau's half-Cauchy prior.
    slab_scale, slab_df : float
        The slopes that escape shrinking have a Student-t prior with this scale and these degrees of freedom.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.Horseshoe(nonzero=3)
    horseshoe(nonzero=3, slab_scale=2.5, slab_df=4)
    """

    nonzero: float | None = None
    global_scale: float | None = None
    slab_scale: float = 2.5
    slab_df: float = 4.0

    name = "horseshoe"
    parameters = ("tau", "slab")
    has_locals = has_slab = True

    def __post_init__(self) -> None:
        for field in self.settings:
            self._validate_number(field, positive=True)
        if self.nonzero is not None and self.global_scale is not None:
            raise InputError("Prior 'horseshoe' takes nonzero or global_scale, never both: the one sets the other.")
        if self.slab_scale is None or self.slab_df is None or not 1 <= self.slab_df <= 1e6:
            raise InputError("Prior 'horseshoe' needs a slab_scale, and a slab_df between 1 and a million.")

    @staticmethod
    def log_globals(numbers: Array, tau: float, slab: float, total: float) -> float:
        global_scale, slab_scale, slab_df = numbers[0], numbers[1], numbers[2]
        return -vlog(tau / global_scale + global_scale / tau) - slab_df * (vlog(slab) + (slab_scale / slab) ** 2 / 2)

    @staticmethod
    def log_locals(numbers: Array, local: Array) -> float:
        total = 0.0
        for j in range(len(local)):
            total -= vlog(local[j] + 1 / local[j])
        return total

    @staticmethod
    def fill_locals(numbers: Array, random: Any, local: Array) -> float:
        for j in range(len(local)):
            local[j] = uniform(random)
        for j in range(len(local)):
            cosine, sine = cos_sin_of_turns(local[j] / 4)
            local[j] = sine / max(cosine, 1e-15)
        return 0.0

    @property
    def adapts(self) -> bool:
        return self.global_scale is None

    @property
    def numbers(self) -> tuple[float, ...]:
        assert self.global_scale is not None
        return self.global_scale, self.slab_scale, self.slab_df

    @property
    def tail_power(self) -> float:
        return self.slab_df

    @property
    def parameter_tails(self) -> tuple[float, ...]:
        # However large either grows, the other holds the slopes, so each keeps the tail of its prior.
        return 1.0, self.slab_df

    def on_columns(self, context: PriorContext, columns: list[int], units: Array) -> Block:
        if self.global_scale is not None:
            return super().on_columns(context, columns, units)
        count, design = len(columns), context.design
        nonzero = self.nonzero or min(_DEFAULT_NONZERO, count / 2)
        if nonzero >= count:
            raise InputError(
                f"Prior {self.label} covers {count:,} slopes, so nonzero must be less than that. If all of them may"
                " matter, use ridge."
            )
        typical_sd = math.sqrt(np.mean((predictor_sds(context, columns) * units) ** 2))
        scale = nonzero / (count - nonzero) * context.pseudo_sd() / (math.sqrt(design.contacts.sum()) * typical_sd)
        return replace(self, nonzero=None, global_scale=scale).on_columns(context, columns, units)

    def laws(self) -> list[Any]:
        from scipy import stats

        slab = stats.gengamma(self.slab_df / 2, -2, scale=self.slab_scale * math.sqrt(self.slab_df / 2))
        return [stats.halfcauchy(scale=self.global_scale), slab]

    def local_law(self) -> Any:
        from scipy import stats

        return stats.halfcauchy

    def add_parameters(self, names: Sequence[str], numbers: Any) -> list[Any]:
        import pymc as pm

        tau = pm.HalfCauchy(names[0], numbers[0])
        squared = pm.InverseGamma(f"{names[1]}_squared", numbers[2] / 2, numbers[2] * numbers[1] ** 2 / 2)
        return [tau, pm.Deterministic(names[1], pm.math.sqrt(squared))]

    def add_locals(self, name: str, numbers: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.HalfCauchy(name, 1.0, **options)

    def beside(self, names: Sequence[str], values: Sequence[Array]) -> dict[str, Array]:
        return {f"{names[1]}_squared": values[1] ** 2}

    def reported(self, tau: Array, slab: Array, total: Array) -> list[Array]:
        return [tau, slab]

    def scales(self, values: Sequence[Any], local: Any) -> Any:
        tau, slab = values
        return tau * local / (1 + (tau * local / slab) ** 2) ** 0.5
