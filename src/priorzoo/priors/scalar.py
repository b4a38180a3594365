"""One parameter with a range, under a prior in its own units."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.priors.base import Prior


@dataclass(frozen=True)
class Range:
    """The values that a parameter can take.

    Engines work on an unconstrained u, which is log(value - floor), or the log odds of a proportion.
    """

    floor: float = 0.0
    share: bool = False
    """Whether it lies between 0 and 1."""

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return self.floor, 1.0 if self.share else math.inf

    def to_user(self, u: Any) -> Any:
        """The parameter itself, from the unconstrained u."""
        return np.exp(-np.logaddexp(0, -u)) if self.share else self.floor + np.exp(u)

    def to_engine(self, value: Any) -> Any:
        """The inverse of `to_user`."""
        return np.log(value) - np.log1p(-value) if self.share else np.log(value - self.floor)

    def slope(self, u: Any) -> Any:
        """The derivative of `to_user`."""
        return self.to_user(u) * self.to_user(-u) if self.share else np.exp(u)


@dataclass(frozen=True)
class ScalarParameter:
    """A parameter that, measured in `unit`, has the `prior` truncated to its range."""

    name: str
    prior: Prior
    range: Range = Range()
    unit: float = 1.0

    def __post_init__(self) -> None:
        density = self.prior.univariate
        if density is None or any(np.ndim(one) for one in density.location_and_scale) or self.prior.stated_as_ratio:
            raise InputError(
                f"Prior {self.prior.label} is for coefficients, and {self.name} is none. Give it one such as"
                " half_normal(scale=1), gamma(alpha=2, beta=0.1) or lognormal(loc=0, scale=1)."
            )
        if density.name == "beta" and not self.range.share:
            raise InputError(f"Prior {self.prior.label} is for a share, and {self.name} is none. Try gamma.")

    @property
    def density(self) -> Any:
        """The prior before truncation."""
        return self.prior.univariate

    @property
    def location_and_scale(self) -> tuple[float, float]:
        """The location and scale of `density`, in the parameter's own units."""
        loc, scale = self.density.location_and_scale
        return float(loc) * self.unit, float(scale) * self.unit

    @property
    def tail_power(self) -> float:
        """The prior has the moments below this order."""
        if self.range.share:
            return math.inf
        if self.density.student_df:
            return self.density.student_df
        return next((order for order in (1, 2) if self.density.lacks_moment(order)), math.inf)

    @cached_property
    def _survival_at_limits(self) -> Array:
        """The untruncated prior's probability above each limit of the range."""
        loc, scale = self.location_and_scale
        with np.errstate(over="ignore"):
            survival = self.density.standard().sf((np.array(self.range.limits) - loc) / scale)
        if not survival[0] - survival[1] > 1e-6:
            low, high = self.range.limits
            raise InputError(
                f"Prior {self.prior.label} lies outside the range of {self.name}, which is {low:g} to {high:g}. A"
                " prior is in the parameter's own units."
            )
        return survival

    def ppf(self, probability: Any) -> Array:
        """The value below which the prior puts this probability."""
        (loc, scale), (above_floor, above_ceiling) = self.location_and_scale, self._survival_at_limits
        return loc + scale * self.density.standard().isf(above_floor - probability * (above_floor - above_ceiling))

    def logpdf(self, value: Array) -> Array:
        """The normalised log-density of the parameter itself."""
        (loc, scale), (above_floor, above_ceiling) = self.location_and_scale, self._survival_at_limits
        return self.density.standard().logpdf((value - loc) / scale) - math.log(scale * (above_floor - above_ceiling))

    def describe(self) -> str:
        """The prior, in a line."""
        return f"{self.name}: {self.prior.label}" + ("" if self.unit == 1 else f", times {self.unit:.3g}")

    def add_to_model(self, name: str | None = None) -> Any:
        """Add the parameter to the PyMC model in context."""
        import pymc as pm

        name, density = name or self.name, self.density
        loc, scale = self.location_and_scale
        low, high = self.range.limits
        if tuple(density.standard().support()) == (low, high) and loc == 0:
            return density.distribution(name, loc, scale)
        if (loc, low, high) == (0, 0, math.inf) and (df := density.student_df):
            return pm.HalfNormal(name, scale) if df == math.inf else pm.HalfStudentT(name, nu=df, sigma=scale)
        with pm.Model(model=None):
            untruncated = density.distribution(name, loc, scale)
        return pm.Truncated(name, untruncated, lower=low, upper=high if self.range.share else None)
