"""Priors for a parameter x that is never negative: a family's extra parameter, or a group's standard deviation.

    gamma          p(x) ∝ x^(alpha - 1) exp(-beta x)
    exponential    p(x) ∝ exp(-rate x)
    lognormal      p(x) ∝ exp(-(log x - loc)^2 / (2 scale^2)) / x
    beta           p(x) ∝ x^(alpha - 1) (1 - x)^(beta - 1)
    uniform        p(x) ∝ 1, from low to high
    inverse_gamma  p(x) ∝ x^(-alpha - 1) exp(-beta / x)

The half-normal, half-Student and half-Cauchy are those densities around zero, truncated to x > 0. With
`squared`, the uniform and the inverse gamma are for x^2, as in Gelman (2006).
"""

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
    """Gives `log_kernel`, `standard` and `distribution` as a `LocationScale` does, or a `univariate` that has them."""

    mixable = False

    def __post_init__(self) -> None:
        for field in self.settings:
            if field != "squared":
                self._validate_number(field, positive=field not in ("loc", "low"))

    def block(self, columns: Sequence[int]) -> Block:
        raise InputError(
            f"Prior {self.label} allows no negative value, so it is for an extra parameter or a group's sd, and"
            " not for coefficients."
        )

    @property
    def location_and_scale(self) -> tuple[Array, Array]:
        """The location and scale that apply to `standard`."""
        return np.array(0.0), np.array(1.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class Gamma(Positive):
    """The gamma distribution, with mean alpha / beta."""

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
    """The exponential distribution, with mean 1 / rate."""

    rate: float = 1.0

    name = "exponential"

    @property
    def univariate(self) -> Gamma:
        return Gamma(alpha=1, beta=self.rate)


@dataclass(frozen=True, kw_only=True, repr=False)
class LogNormal(Positive):
    """The distribution whose log is normal(loc, scale)."""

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
    """The beta distribution of a proportion, with mean alpha / (alpha + beta)."""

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
class _OfSdOrVariance(Positive):
    """A density of the parameter, or if `squared` of its square."""

    squared: bool | None = None

    often_vague = True

    def __post_init__(self) -> None:
        if not isinstance(self.squared, bool | None):
            raise InputError(f"Prior '{self.name}': squared must be true or false, not {self.squared!r}.")
        object.__setattr__(self, "squared", self.squared or None)
        super().__post_init__()

    @property
    def exponent(self) -> int:
        return 2 if self.squared else 1

    @property
    def settings(self) -> dict[str, Any]:
        return dict(sorted(super().settings.items(), key=lambda setting: setting[0] == "squared"))


@dataclass(frozen=True, kw_only=True, repr=False)
class Uniform(_OfSdOrVariance):
    """Constant from `low` to `high`. The kernels' table holds those bounds apart from `log_kernel`."""

    low: float = 0.0
    high: float = 10.0

    name = "uniform"
    bounded = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low < 0:
            raise InputError(
                f"Prior 'uniform' is for an extra parameter or a group's sd, so low cannot be {self.low:g}. For a"
                " coefficient, use flat or a wide normal."
            )
        if not self.low * (1 + 1e-6) < self.high:
            raise InputError(f"Prior 'uniform': high must be above low, which is {self.low:g}, and not {self.high:g}.")

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return 0.0

    def standard(self) -> Any:
        from scipy import stats

        return stats.uniform

    @property
    def location_and_scale(self) -> tuple[Array, Array]:
        return np.array(self.low), np.array(self.high - self.low)

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Uniform(name, loc, loc + scale, **options)


@dataclass(frozen=True, kw_only=True, repr=False)
class InverseGamma(_OfSdOrVariance):
    """The distribution whose reciprocal is gamma(alpha, beta)."""

    alpha: float = 1.0
    beta: float = 1.0

    name = "inverse_gamma"

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return -(shape + 1) * vlog(z) - 1 / z

    @property
    def shape(self) -> float:
        return self.alpha

    @property
    def tail_order(self) -> float:
        return self.alpha * self.exponent

    def standard(self) -> Any:
        from scipy import stats

        return stats.invgamma(self.alpha)

    @property
    def location_and_scale(self) -> tuple[Array, Array]:
        return np.array(0.0), np.array(self.beta)

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.InverseGamma(name, self.alpha, scale, **options)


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
