"""The base class of the response families. Other code asks a family for these things, and never tests its name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas.design import Design, ResponseKind
from priorzoo.models.extras import Bound as Bound
from priorzoo.models.extras import Extra as Extra
from priorzoo.models.links import LINKS, Link
from priorzoo.models.operations import Operations, array_ops
from priorzoo.models.rows import Rows

LARGEST_MEAN = 1e12
"""Counts are drawn at no higher a mean: heavy-tailed priors reach rates that no integer type can hold."""


class Kernel(NamedTuple):
    """A family's compiled likelihood under one link. `u` holds its extra parameters, on the engines' scale."""

    total: Callable[[Rows, Array, Array], float]
    """(rows, eta, u): the log-likelihood of all the rows, less any terms that no parameter touches."""
    score: Callable[[float, float, float, float, Array, bool], tuple[float, float]]
    """(y, w, trials, eta, u, expected): one row's score in eta, and its observed or `expected` information."""
    row: Callable[[float, float, float, Array], float] | None = None
    """(y, w, eta, u): one row's log-likelihood, less any terms without eta. It only makes groups faster."""
    hot: bool = False
    """Whether `total` is inlined into the inner loops of samplers, which costs compile time."""
    singles_first: bool = False
    """Whether `total` has a quicker way with rows of one trial, which are then put first."""
    mirrored: bool = False
    """Whether it is given the failures as successes, at the opposite linear predictor."""
    remainder: Callable[[Array, Array, Array, Array], Array] | None = None
    """(y, w, eta, reach), in NumPy: how far each row can be from its Taylor quadratic at eta, within `reach` of it.

    It must be a proved bound, and grow no faster than reach^3 exp(reach). With it, `slice` subsamples tall data. It is
    for families whose rows add up, and that have no extra parameters.
    """


class Family:
    """A response's distribution. A family gives the first four attributes and the first three methods.

    Methods take the extra parameters last, in order and in their own units, as arrays that broadcast over rows.
    """

    name: ClassVar[str]
    kind: ClassVar[ResponseKind]
    kernels: ClassVar[dict[str, Kernel | None]]
    """By link, the default first. A link with none is for maximum likelihood through statsmodels only."""
    extras: ClassVar[tuple[Extra, ...]] = ()

    other_names: ClassVar[tuple[str, ...]] = ()
    """What Bambi and brms call the family."""
    adds_up: ClassVar[bool] = False
    """Whether rows with equal predictors can be summed into one, as binomial and Poisson rows can."""
    extends: ClassVar[Family | None] = None
    """The family that this one becomes with no overdispersion. Its warning of overdispersion names this one."""
    inflates: ClassVar[Family | None] = None
    """The family that this one adds zeros to."""
    count_part: ClassVar[Family | None] = None
    """If the zeros have a part of their own, which a formula may describe: the family of the other part."""
    truncated: ClassVar[bool] = False
    """Whether the coefficients describe only the counts above zero, whose mean is then no multiple of exp(eta)."""
    expected_information: ClassVar[bool] = True
    """Whether maximum likelihood takes its covariance from the expected information, or from the observed."""
    scale_power: ClassVar[float | None] = None
    """If the one extra parameter is a scale that R estimates by Pearson's statistic: the power that gives it."""
    least_squares: ClassVar[bool] = False
    """Whether its likelihood is the linear model's."""
    moving_support: ClassVar[bool] = False
    """Whether the parameters decide which responses are possible, so that a search can end on an edge."""

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any, *extras: Any) -> Any:
        """The normalised log-density of each row, written with `ops` to serve both NumPy and PyMC."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any, *extras: Any) -> Any:
        """A response for each `mean`, which is the inverse link."""
        raise NotImplementedError

    def variance(self, mean: Array, trials: Any, *extras: Any) -> Array:
        """The variance of a row's response, given the `mean` of one trial."""
        raise NotImplementedError

    def cdf(self, y: Array, mean: Array, trials: Any) -> Array:
        """The probability of at most `y`, given the `mean` of one trial. Only a family that `adds_up` gives it."""
        raise NotImplementedError

    def distribution(self, size: Any, mean: Any, trials: Any, *extras: Any) -> Any:
        """PyMC's own distribution, for its forward draws. A family that leaves this out is drawn by `draw`."""
        return None

    def mean(self, link: Link, eta: Any, *extras: Any) -> Array:
        """The mean response of one trial. `eta` holds the exposure and offsets."""
        with np.errstate(over="ignore"):
            return link.mean(array_ops(), eta)

    def in_statsmodels(self, link: Any, *extras: Any) -> Any:
        """statsmodels' family with its own `link`, for deviances and leverage. None if it has none."""
        return None

    def check(self, design: Design) -> None:
        """Refuse a response that says nothing of the extra parameters."""

    def caveats(self, eta: Array, *extras: Any) -> list[str]:
        """The warnings that a fit with these estimates calls for."""
        return []

    def flat_to_bound(self, rows: Rows) -> bool:
        """Whether the likelihood is flat all the way to a bound, so that an optimiser stops short of it."""
        return False

    @property
    def links(self) -> tuple[str, ...]:
        """The names of its links."""
        return tuple(self.kernels)

    @property
    def discrete(self) -> bool:
        """Whether the response counts something."""
        return self.kind in ("binary", "count")

    @property
    def is_poisson(self) -> bool:
        """Whether it is the Poisson, for which the conjugate prior and Vachon's closed forms are made."""
        return self.kind == "count" and self.adds_up

    def link(self, name: str | None) -> Link:
        """The link of this name, or the family's first."""
        if not isinstance(name, str | None):
            raise InputError(f"link must be a name, not a {type(name).__name__}. Choose from: {listing(self.links)}.")
        if name is not None and name not in LINKS:
            raise unknown("link", name, self.links)
        if name is not None and name not in self.links:
            raise InputError(f"The {self.name} family has no {name} link. Choose from: {listing(self.links)}.")
        return LINKS[name or self.links[0]]

    def simulate(self, rng: np.random.Generator, link: Link, eta: Array, trials: Any, *extras: Any) -> Array:
        """A response for each linear predictor."""
        with np.errstate(over="ignore"):
            mean = link.mean(array_ops(), eta)
        if self.kind == "count":
            mean = np.minimum(mean, LARGEST_MEAN)
        return np.asarray(self.draw(rng, mean, trials, *extras), dtype=float)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(self.name)
