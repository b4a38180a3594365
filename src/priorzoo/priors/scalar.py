"""One parameter with a range, under a prior in its own units."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.priors.base import Prior

_LARGEST = 1e100
"""Where quantiles stop. Half of inverse_gamma(0.001, 0.001) lies beyond the largest floating-point number."""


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
    typical: float = 1.0
    """A value that would be no surprise, whatever the prior."""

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
        """The location and scale of `density`, in the units of the parameter to the density's `exponent`."""
        (loc, scale), unit = self.density.location_and_scale, self.unit**self.density.exponent
        return float(loc) * unit, float(scale) * unit

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that both the range and the prior allow."""
        low, high = self.range.limits
        if not self.density.bounded:
            return low, high
        (loc, scale), root = self.location_and_scale, 1 / self.density.exponent
        return max(low, loc**root), min(high, (loc + scale) ** root)

    @property
    def engine_limits(self) -> tuple[float, float]:
        """The `limits` of u, far enough inside that rounding leaves the parameter within its own."""
        if not self.density.bounded:
            return -math.inf, math.inf
        with np.errstate(divide="ignore"):
            low, high = self.range.to_engine(np.array(self.limits))
        return float(low) + 1e-12, float(high) - 1e-12

    @property
    def start(self) -> float:
        """Where a search or a chain begins: at the median, or nearer the `typical` value if that is far above it."""
        median = float(self.ppf(0.5))
        if not self.density.often_vague:
            return median
        return min(median, max(self.typical, 2 * float(self.ppf(1e-9))))

    @property
    def tail_power(self) -> float:
        """The prior has the moments below this order."""
        return math.inf if self.range.share else self.density.tail_order

    @cached_property
    def _survival_at_limits(self) -> Array:
        """The untruncated prior's probability above each limit of the range."""
        loc, scale = self.location_and_scale
        with np.errstate(over="ignore"):
            survival = self.density.standard().sf((np.array(self.range.limits) ** self.density.exponent - loc) / scale)
        if not survival[0] - survival[1] > 1e-6:
            low, high = self.range.limits
            raise InputError(
                f"Prior {self.prior.label} lies outside the range of {self.name}, which is {low:g} to {high:g}. A"
                " prior is in the parameter's own units."
            )
        return survival

    @property
    def _log_mass(self) -> float:
        """The log of the untruncated prior's probability of the range."""
        return math.log(self._survival_at_limits[0] - self._survival_at_limits[1])

    def ppf(self, probability: Any) -> Array:
        """The value below which the prior puts this probability, up to `_LARGEST`."""
        (loc, scale), (above_floor, above_ceiling) = self.location_and_scale, self._survival_at_limits
        with np.errstate(over="ignore", divide="ignore"):
            value = loc + scale * self.density.standard().isf(above_floor - probability * (above_floor - above_ceiling))
        return np.minimum(value ** (1 / self.density.exponent), _LARGEST)

    def logpdf(self, value: Array) -> Array:
        """The normalised log-density of the parameter itself."""
        (loc, scale), exponent = self.location_and_scale, self.density.exponent
        logs = self.density.standard().logpdf((value**exponent - loc) / scale) - math.log(scale) - self._log_mass
        return logs + np.log(2 * value) if exponent == 2 else logs

    def describe(self) -> str:
        """The prior, in a line."""
        return f"{self.name}: {self.prior.label}" + ("" if self.unit == 1 else f", times {self.unit:.3g}")

    def add_to_model(self, name: str | None = None) -> Any:
        """Add the parameter to the PyMC model in context."""
        import pymc as pm

        name, density = name or self.name, self.density
        loc, scale = self.location_and_scale
        low, high = self.range.limits
        if density.exponent == 2:
            return self._add_as_root(name)
        if density.bounded:
            return density.distribution(name, self.limits[0], self.limits[1] - self.limits[0])
        if tuple(density.standard().support()) == (low, high) and loc == 0:
            return density.distribution(name, loc, scale)
        if (loc, low, high) == (0, 0, math.inf) and (df := density.student_df):
            return pm.HalfNormal(name, scale) if df == math.inf else pm.HalfStudentT(name, nu=df, sigma=scale)
        with pm.Model(model=None):
            untruncated = density.distribution(name, loc, scale)
        return pm.Truncated(name, untruncated, lower=low, upper=high if self.range.share else None)

    def _add_as_root(self, name: str) -> Any:
        """Add the parameter, whose square has the prior. It is itself the free variable, as under any other prior."""
        import pymc as pm
        import pytensor.tensor as pt

        low, high = self.limits
        with pm.Model(model=None):
            square = self.density.distribution(name, *self.location_and_scale)

        def logp(value: Any) -> Any:
            inside = pm.logp(square, value**2) + pt.log(2 * value) - self._log_mass
            return pt.switch((value >= low) & (value <= high), inside, -np.inf)

        def random(rng: Any = None, size: Any = None) -> Array:
            return self.ppf(rng.random(size))

        def support_point(variable: Any, _size: Any) -> Any:
            return pt.full_like(variable, self.start)

        transforms = pm.distributions.transforms
        is_positive = (low, high) == (0, math.inf)
        transform = transforms.log if is_positive else transforms.Interval(low, high if high < math.inf else None)
        return pm.CustomDist(name, logp=logp, random=random, support_point=support_point, default_transform=transform)
