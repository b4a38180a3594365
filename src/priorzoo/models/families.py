"""Response families: the normalised log-density of a row, and draws from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas.design import ResponseKind
from priorzoo.models import counts
from priorzoo.models.links import LINKS, Link
from priorzoo.models.operations import Operations, on_arrays

LARGEST_MEAN = 1e12
"""Counts are drawn at no higher a mean: heavy-tailed priors reach rates that no integer type can hold."""


@dataclass(frozen=True)
class Dispersion:
    """A family's extra parameter: floor + exp(u), where u has the prior Normal(loc, scale)."""

    name: str
    loc: float
    scale: float
    floor: float = 0.0

    def log_density(self, u: Array) -> Array:
        """The log prior density of u."""
        return -(((u - self.loc) / self.scale) ** 2 + math.log(2 * math.pi * self.scale**2)) / 2


@dataclass(frozen=True)
class Family:
    """`log_density` takes (ops, link, y, eta, trials, dispersion); `draw` takes (rng, mean, trials, dispersion).

    `unit_variance` takes (mean, dispersion), and is that of one trial.
    """

    name: str
    kind: ResponseKind
    links: tuple[str, ...]
    log_density: Callable[..., Any]
    draw: Callable[..., Any]
    unit_variance: Callable[[Any, Any], Any]
    dispersion: Dispersion | None = None
    own_mean: Callable[[Any, Any], Array] | None = None
    """The mean at (eta, dispersion), for a family in which it is not always the inverse link."""

    def __reduce__(self) -> tuple[Callable[[str], "Family"], tuple[str]]:
        return find_family, (self.name,)  # Its functions cannot be pickled.

    def link(self, name: str | None) -> Link:
        """The link of this name, or the family's first."""
        if not isinstance(name, str | None):
            raise InputError(f"link must be a name, not a {type(name).__name__}. Choose from: {listing(self.links)}.")
        if name is not None and name not in LINKS:
            raise unknown("link", name, self.links)
        if name is not None and name not in self.links:
            raise InputError(f"The {self.name} family has no {name} link. Choose from: {listing(self.links)}.")
        return LINKS[name or self.links[0]]

    def mean(self, link: Link, eta: Any, dispersion: Any = None) -> Array:
        """The mean response of one trial. `eta` holds the exposure and offsets."""
        with np.errstate(over="ignore"):
            return self.own_mean(eta, dispersion) if self.own_mean else link.mean(on_arrays(), eta)

    def variance(self, mean: Any, trials: Any = 1.0, dispersion: Any = None) -> Array:
        """The variance of a row's response, given the `mean` of one trial."""
        return np.asarray(trials * self.unit_variance(np.asarray(mean, dtype=float), dispersion))

    def simulate(self, rng: np.random.Generator, link: Link, eta: Array, trials: Any, dispersion: Any) -> Array:
        """A response for each linear predictor."""
        with np.errstate(over="ignore"):
            mean = link.mean(on_arrays(), eta)
        mean = np.minimum(mean, LARGEST_MEAN) if self.kind == "count" else mean
        return np.asarray(self.draw(rng, mean, trials, dispersion), dtype=float)


def _binomial(ops: Operations, link: Link, y: Any, eta: Any, trials: Any, _: Any) -> Any:
    assert link.log_odds is not None
    success, failure = link.log_odds
    ways = ops.gammaln(trials + 1) - ops.gammaln(y + 1) - ops.gammaln(trials - y + 1)
    return ways + y * success(ops, eta) + (trials - y) * failure(ops, eta)


def _gaussian(ops: Operations, _link: Link, y: Any, eta: Any, _trials: Any, sigma: Any) -> Any:
    return -(((y - eta) / sigma) ** 2) / 2 - ops.log(sigma) - math.log(2 * math.pi) / 2


def _gamma(ops: Operations, link: Link, y: Any, eta: Any, _trials: Any, shape: Any) -> Any:
    log_ratio = ops.log(y) - (eta if link.name == "log" else -ops.log(eta))
    return shape * (ops.log(shape) + log_ratio - ops.exp(log_ratio)) - ops.log(y) - ops.gammaln(shape)


FAMILIES = {
    family.name: family
    for family in (
        Family(
            "binomial",
            "binary",
            ("logit", "probit", "cloglog", "loglog"),
            _binomial,
            lambda rng, mean, trials, _: rng.binomial(np.asarray(trials, dtype=np.int64), mean),
            lambda mean, _: mean * (1 - mean),
        ),
        Family(
            "poisson",
            "count",
            ("log",),
            counts.poisson,
            lambda rng, mean, _trials, _: rng.poisson(mean),
            lambda mean, _: mean,
        ),
        Family(
            "negbin",
            "count",
            ("log",),
            counts.negbin,
            lambda rng, mean, _, alpha: rng.poisson(rng.gamma(alpha, mean / alpha)),
            lambda mean, alpha: mean + mean**2 / alpha,
            Dispersion("alpha", loc=1.5, scale=2.0),
        ),
        Family(
            "genpoisson",
            "count",
            ("log",),
            counts.genpoisson,
            counts.draw_genpoisson,
            counts.genpoisson_variance,
            Dispersion("phi", loc=math.log(0.5), scale=1.5, floor=0.5),
            counts.genpoisson_mean,
        ),
        Family(
            "gaussian",
            "real",
            ("identity",),
            _gaussian,
            lambda rng, mean, _, sigma: rng.normal(mean, sigma),
            lambda mean, sigma: sigma**2 * np.ones_like(mean),
            Dispersion("sigma", loc=0.0, scale=2.0),
        ),
        Family(
            "gamma",
            "positive",
            ("log", "inverse"),
            _gamma,
            lambda rng, mean, _, shape: rng.gamma(shape, mean / shape),
            lambda mean, shape: mean**2 / shape,
            Dispersion("shape", loc=1.0, scale=2.0),
        ),
    )
}

_OTHER_NAMES = {
    "bernoulli": "binomial",
    "negativebinomial": "negbin",
    "negative_binomial": "negbin",
    "normal": "gaussian",
}


def find_family(name: str) -> Family:
    """The family of this name, or of the name that Bambi or brms gives it, in any case."""
    if not isinstance(name, str):
        raise InputError(f"family must be a name, not a {type(name).__name__}. Choose from: {listing(FAMILIES)}.")
    folded = name.casefold()
    own_name = _OTHER_NAMES.get(folded, folded)
    if own_name not in FAMILIES:
        raise unknown("family", name, FAMILIES)
    return FAMILIES[own_name]
