"""A family's parameters beside the coefficients, such as a dispersion. Engines work on their unconstrained u."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.priors.base import Prior
from priorzoo.priors.fixed.normal import Normal
from priorzoo.priors.scalar import Range, ScalarParameter
from priorzoo.priors.table import Table, tabulate, tabulate_scalar


class Bound(NamedTuple):
    """An edge of an extra parameter's range, on which the likelihood can peak."""

    u: float
    """A value on the engines' scale that is as good as the edge."""
    note: str


@dataclass(frozen=True)
class Extra:
    """A parameter with a `range`. Unless it has a `prior` in its own units, the engines' u is Normal(loc, scale)."""

    name: str
    loc: float
    scale: float
    range: Range = Range()
    start: float | None = None
    """The `first_guess`, if that is not `loc`."""
    bound: Bound | None = None
    in_response_units: bool = False
    """Whether `loc` counts from the log of the response's standard deviation."""
    prior: Prior | None = None
    moves_mean: bool = False
    """Whether the mean depends on it, so that its uncertainty is part of a prediction's."""
    is_precision: bool = False
    """Whether the response's variance vanishes as it grows."""

    def with_prior(self, prior: Prior) -> "Extra":
        """The same parameter with another prior. A search begins within it, at `start` if that is allowed."""
        scalar = ScalarParameter(self.name, prior, self.range, typical=float(self.to_user(self.loc)))
        low, high = scalar.engine_limits
        start = self.start if self.start is not None and low < self.start < high else None
        return replace(self, prior=prior, loc=float(self.to_engine(scalar.start)), start=start)

    @cached_property
    def _scalar(self) -> ScalarParameter | None:
        return None if self.prior is None else ScalarParameter(self.name, self.prior, self.range)

    @property
    def tail_power(self) -> float:
        """Its prior has the moments below this order."""
        return self._scalar.tail_power if self._scalar else math.inf

    @property
    def variable(self) -> str:
        """The PyMC variable that carries the prior."""
        return f"{self.name}_excess" if self.range.floor and self.prior is None else self.name

    @property
    def first_guess(self) -> float:
        """The u at which a search begins."""
        return self.loc if self.start is None else self.start

    def to_user(self, u: Any) -> Any:
        """The parameter itself."""
        return self.range.to_user(u)

    def to_engine(self, value: Any) -> Any:
        """The inverse of `to_user`."""
        return self.range.to_engine(value)

    def within_prior(self, u: Any, margin: float = 0.0) -> Any:
        """The nearest u that its prior allows, and that is this far inside any bounds with room for that."""
        if self._scalar is None:
            return u
        low, high = self._scalar.engine_limits
        margin = min(margin, (high - low) / 4)
        return np.clip(u, low + margin, high - margin)

    def slope(self, u: Any) -> Any:
        """The derivative of `to_user`."""
        return self.range.slope(u)

    def variable_at(self, u: Any) -> Any:
        """The value of `variable`."""
        return self.to_user(u) if self.variable == self.name else np.exp(u)

    def log_density(self, u: Array) -> Array:
        """The log prior density of u."""
        if self._scalar:
            return self._scalar.logpdf(self.to_user(u)) + np.log(self.slope(u))
        return -(((u - self.loc) / self.scale) ** 2 + math.log(2 * math.pi * self.scale**2)) / 2

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of u from its prior."""
        if self._scalar:
            return self.to_engine(self._scalar.ppf(rng.random(count)))
        return rng.normal(self.loc, self.scale, count)

    def table(self) -> Table:
        """Its prior as kernels see it."""
        if self._scalar:
            table = tabulate_scalar(self._scalar, self.loc)
        else:
            table = tabulate([Normal(loc=self.loc, scale=self.scale).block([0])])
        table["start"] = self.first_guess
        return table

    def add_to_model(self, loc: Any) -> Any:
        """Add the parameter and its prior to the PyMC model in context."""
        import pymc as pm

        if self._scalar:
            return self._scalar.add_to_model()
        variable = pm.LogNormal(self.variable, loc, self.scale)
        return pm.Deterministic(self.name, self.range.floor + variable) if self.range.floor else variable

    def describe(self) -> str:
        """The prior, in a line."""
        if self.prior is not None:
            return f"{self.name}: {self.prior.label}"
        subject = f"{self.name} - {self.range.floor}" if self.range.floor else self.name
        return f"log({subject}): normal(loc={self.loc:.3g}, scale={self.scale:g})"
