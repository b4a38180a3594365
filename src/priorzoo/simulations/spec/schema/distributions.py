"""The distributions that a spec can name for a covariate, an exposure or a true coefficient."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, unknown


class _Definition(NamedTuple):
    """A distribution's parameters, how NumPy draws from it, and how to make it from `scipy.stats`."""

    defaults: dict[str, float]
    draw: Callable[..., Any]
    scipy: Callable[..., Any]


_DEFINITIONS = {
    "normal": _Definition(
        {"mean": 0, "sd": 1}, lambda rng, n, mean, sd: rng.normal(mean, sd, n), lambda s, mean, sd: s.norm(mean, sd)
    ),
    "uniform": _Definition(
        {"low": 0, "high": 1},
        lambda rng, n, low, high: rng.uniform(low, high, n),
        lambda s, low, high: s.uniform(low, high - low),
    ),
    "symmetric": _Definition(
        {"size": 1}, lambda rng, n, size: rng.uniform(-size, size, n), lambda s, size: s.uniform(-size, 2 * size)
    ),
    "student": _Definition(
        {"df": 3, "loc": 0, "scale": 1},
        lambda rng, n, df, loc, scale: loc + scale * rng.standard_t(df, n),
        lambda s, *given: s.t(*given),
    ),
    "laplace": _Definition(
        {"loc": 0, "scale": 1}, lambda rng, n, *given: rng.laplace(*given, n), lambda s, *given: s.laplace(*given)
    ),
    "lognormal": _Definition(
        {"log_mean": 0, "log_sd": 1},
        lambda rng, n, *given: rng.lognormal(*given, n),
        lambda s, mean, sd: s.lognorm(sd, 0, np.exp(mean)),
    ),
    "exponential": _Definition(
        {"mean": 1}, lambda rng, n, mean: rng.exponential(mean, n), lambda s, mean: s.expon(0, mean)
    ),
    "gamma": _Definition(
        {"shape": 1, "scale": 1},
        lambda rng, n, *given: rng.gamma(*given, n),
        lambda s, shape, scale: s.gamma(shape, 0, scale),
    ),
    "poisson": _Definition({"mean": 1}, lambda rng, n, mean: rng.poisson(mean, n), lambda s, mean: s.poisson(mean)),
    "bernoulli": _Definition({"p": 0.5}, lambda rng, n, p: rng.random(n) < p, lambda s, p: s.bernoulli(p)),
}
_SPARSE = ("sparse", "sparse_random")
_POSITIVE = {"sd", "size", "df", "scale", "log_sd", "shape", "p"}


@dataclass(frozen=True)
class Distribution:
    """A named distribution with its parameters, in the order of its defaults."""

    name: str
    values: tuple[float, ...]

    @property
    def positive(self) -> bool:
        """Whether every draw is above zero."""
        return self.name in ("lognormal", "exponential", "gamma") or (self.name == "uniform" and self.values[0] > 0)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Independent draws."""
        try:
            return np.asarray(_DEFINITIONS[self.name].draw(rng, count, *self.values), dtype=float)
        except (ValueError, OverflowError):
            raise InputError(f"The spec's {self.name} distribution is too wide to draw from. Narrow it.") from None

    def from_normal(self, z: Array) -> Array:
        """The values at the same quantiles as these standard normals, as a Gaussian copula needs."""
        if self.name == "normal":
            return self.values[0] + self.values[1] * z

        from scipy import special, stats

        return _DEFINITIONS[self.name].scipy(stats, *self.values).ppf(special.ndtr(z))


@dataclass(frozen=True)
class Sparse:
    """Coefficients that are 0, but for `nonzero` of this size: the first, or any `at_random`, with random signs."""

    nonzero: int
    size: float
    at_random: bool

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """The coefficients of `count` terms."""
        values = np.zeros(count)
        values[: self.nonzero] = self.size
        return rng.permutation(values) * rng.choice([-1.0, 1.0], count) + 0.0 if self.at_random else values


def parameters_of(name: str) -> dict[str, float]:
    """A distribution's parameters, with their defaults."""
    if name in _SPARSE:
        return {"nonzero": 3, "size": 1}
    if name not in _DEFINITIONS:
        raise unknown("distribution", name, [*_DEFINITIONS, *_SPARSE])
    return _DEFINITIONS[name].defaults


def distribution_of(name: str, given: Mapping[str, float]) -> Distribution | Sparse:
    """A checked distribution."""
    defaults = parameters_of(name)
    for key in given:
        if key not in defaults:
            raise unknown(f"parameter of {name}:", key, defaults)
    values = defaults | dict(given)
    if name in _SPARSE:
        if values["nonzero"] < 0 or values["nonzero"] % 1:
            raise InputError(f"nonzero must be a whole number, 0 or more, not {values['nonzero']:g}.")
        return Sparse(int(values["nonzero"]), float(values["size"]), at_random=name == "sparse_random")
    for key, value in values.items():
        if value <= 0 and (key in _POSITIVE or name in ("exponential", "poisson")):
            raise InputError(f"{key} must be positive, not {value:g}.")
    if values.get("p", 0) >= 1 or values.get("low", 0) >= values.get("high", 1):
        raise InputError("p must be below 1." if name == "bernoulli" else "low must be below high.")
    return Distribution(name, tuple(values.values()))
