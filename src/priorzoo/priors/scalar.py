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
    """The values that a parameter can take. Engines work on u: the log of its excess, or a share's log odds."""

    floor: float = 0.0
    share: bool = False
    """Whether it lies between 0 and 1."""

    @property
    def ends(self) -> tuple[float, float]:
        """Its least and greatest value."""
        return self.floor, 1.0 if self.share else math.inf

    def to_user(self, u: Any) -> Any:
        """The parameter itself."""
        return np.exp(-np.logaddexp(0, -u)) if self.share else self.floor + np.exp(u)

    def to_engine(self, value: Any) -> Any:
        """The inverse of `to_user`."""
        return np.log(value) - np.log1p(-value) if self.share else np.log(value - self.floor)

    def slope(self, u: Any) -> Any:
        """The derivative of `to_user`."""
        return self.to_user(u) * self.to_user(-u) if self.share else np.exp(u)


@dataclass(frozen=True)
class Scalar:
    """The parameter, measured in `unit`, has the `prior`, cut off at the ends of its range."""

    name: str
    prior: Prior
    range: Range = Range()
    unit: float = 1.0

    def __post_init__(self) -> None:
        density = self.prior.univariate
        if density is None or any(np.ndim(one) for one in density.location_and_scale) or self.prior.of_ratio:
            raise InputError(
                f"Prior {self.prior.label} is for coefficients, and {self.name} is none. Give it one such as"
                " half_normal(scale=1), gamma(alpha=2, beta=0.1) or lognormal(loc=0, scale=1)."
            )
        if density.name == "beta" and not self.range.share:
            raise InputError(f"Prior {self.prior.label} is for a share, and {self.name} is none. Try gamma.")

    @property
    def density(self) -> Any:
        """The prior before it is cut off."""
        return self.prior.univariate

    @property
    def location_and_scale(self) -> tuple[float, float]:
        """Those of `density`, in the parameter's own units."""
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
    def _beyond(self) -> Array:
        """The uncut prior's probability above each end of the range."""
        loc, scale = self.location_and_scale
        with np.errstate(over="ignore"):
            beyond = self.density.standard().sf((np.array(self.range.ends) - loc) / scale)
        if not beyond[0] - beyond[1] > 1e-6:
            low, high = self.range.ends
            raise InputError(
                f"Prior {self.prior.label} lies outside the range of {self.name}, which is {low:g} to {high:g}. A"
                " prior is in the parameter's own units."
            )
        return beyond

    def ppf(self, probability: Any) -> Array:
        """The value below which the prior puts this probability."""
        (loc, scale), (above_floor, above_ceiling) = self.location_and_scale, self._beyond
        return loc + scale * self.density.standard().isf(above_floor - probability * (above_floor - above_ceiling))

    def logpdf(self, value: Array) -> Array:
        """The normalised log-density of the parameter itself."""
        (loc, scale), (above_floor, above_ceiling) = self.location_and_scale, self._beyond
        return self.density.standard().logpdf((value - loc) / scale) - math.log(scale * (above_floor - above_ceiling))

    def describe(self) -> str:
        """The prior, in a line."""
        return f"{self.name}: {self.prior.label}" + ("" if self.unit == 1 else f", times {self.unit:.3g}")

    def add_to_model(self, name: str | None = None) -> Any:
        """Add the parameter to the PyMC model in context."""
        import pymc as pm

        name, density, (loc, scale), (low, high) = (
            name or self.name,
            self.density,
            self.location_and_scale,
            self.range.ends,
        )
        if tuple(density.standard().support()) == (low, high) and loc == 0:
            return density.distribution(name, loc, scale)
        if (loc, low, high) == (0, 0, math.inf) and (df := density.student_df):
            return pm.HalfNormal(name, scale) if df == math.inf else pm.HalfStudentT(name, nu=df, sigma=scale)
        with pm.Model(model=None):
            whole = density.distribution(name, loc, scale)
        return pm.Truncated(name, whole, lower=low, upper=high if self.range.share else None)
