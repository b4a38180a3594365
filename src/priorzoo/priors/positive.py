"""Priors for a parameter that is never negative: a family's extra parameter, or a group's spread."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.vector import vlog
from priorzoo.errors import InputError
from priorzoo.priors.base import Block, Prior
from priorzoo.priors.fixed.cauchy import Cauchy
from priorzoo.priors.fixed.normal import Normal
from priorzoo.priors.fixed.student import StudentT
from priorzoo.priors.location_scale import LocationScale


@dataclass(frozen=True, kw_only=True, repr=False)
class Positive(Prior):
    """Gives `log_kernel`, `standard`, `location_and_scale` and `distribution`, as a `LocationScale` does."""

    def __post_init__(self) -> None:
        for field in self.settings:
            self._number(field, positive=field != "loc")

    def block(self, columns: Sequence[int]) -> Block:
        raise InputError(
            f"Prior {self.label} allows no negative value, so it is for an extra parameter or a group's spread, and"
            " not for coefficients."
        )

    def standard(self) -> Any:
        """The SciPy distribution with scale 1."""
        raise NotImplementedError

    @property
    def location_and_scale(self) -> tuple[Array, Array]:
        """What shifts and stretches `standard`."""
        return np.array(0.0), np.array(1.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class Gamma(Positive):
    """With the mean alpha / beta."""

    alpha: float = 2.0
    beta: float = 1.0

    name = "gamma"

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return (shape - 1) * vlog(z) - z

    @property
    def shape(self) -> float:
        return self.alpha

    def standard(self) -> Any:
        from scipy import stats

        return stats.gamma(self.alpha)

    @property
    def location_and_scale(self) -> tuple[Array, Array]:
        return np.array(0.0), np.array(1 / self.beta)

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Gamma(name, self.alpha, 1 / scale, **options)


@dataclass(frozen=True, kw_only=True, repr=False)
class Exponential(Positive):
    """With the mean 1 / rate."""

    rate: float = 1.0

    name = "exponential"

    @property
    def univariate(self) -> Gamma:
        return Gamma(alpha=1, beta=self.rate)


@dataclass(frozen=True, kw_only=True, repr=False)
class LogNormal(Positive):
    """Its log is normal(loc, scale)."""

    loc: float = 0.0
    scale: float = 1.0

    name = "lognormal"

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(self.loc) > 200:
            raise InputError(f"Prior 'lognormal': loc is the log of the median, so it cannot be {self.loc:g}.")

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return -vlog(z) * (1 + vlog(z) / (2 * shape * shape))

    @property
    def shape(self) -> float:
        return self.scale

    def standard(self) -> Any:
        from scipy import stats

        return stats.lognorm(self.scale)

    @property
    def location_and_scale(self) -> tuple[Array, Array]:
        return np.array(0.0), np.array(math.exp(self.loc))

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.LogNormal(name, np.log(scale), self.scale, **options)


@dataclass(frozen=True, kw_only=True, repr=False)
class Beta(Positive):
    """For a share, with the mean alpha / (alpha + beta)."""

    alpha: float = 1.0
    beta: float = 1.0

    name = "beta"

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return (shape - 1) * vlog(z)

    @property
    def shape(self) -> float:
        return self.alpha

    @property
    def upper_power(self) -> float:
        return self.beta - 1

    def standard(self) -> Any:
        from scipy import stats

        return stats.beta(self.alpha, self.beta)

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Beta(name, self.alpha, self.beta, **options)


@dataclass(frozen=True, kw_only=True, repr=False)
class HalfNormal(Positive):
    """The positive half of a normal around zero."""

    scale: float = 1.0

    name = "half_normal"

    @property
    def univariate(self) -> LocationScale:
        return Normal(scale=self.scale)


@dataclass(frozen=True, kw_only=True, repr=False)
class HalfStudent(Positive):
    """The positive half of a Student-t around zero."""

    df: float = 3.0
    scale: float = 1.0

    name = "half_student"

    @property
    def univariate(self) -> LocationScale:
        return StudentT(df=self.df, scale=self.scale)


@dataclass(frozen=True, kw_only=True, repr=False)
class HalfCauchy(Positive):
    """The positive half of a Cauchy around zero."""

    scale: float = 1.0

    name = "half_cauchy"

    @property
    def univariate(self) -> LocationScale:
        return Cauchy(scale=self.scale)
