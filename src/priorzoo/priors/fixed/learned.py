"""The prior that past tests give the lifts of the next: a mixture of multivariate normals.

A test draws one component j, with probability w_j. Its offers' lifts theta, on the scale of the link, are then

    theta ~ Normal(loc_j, scale_j^2 R), where R has 1 on its diagonal and `correlation` off it

With every loc at 0 and a correlation of a half, the arms are exchangeable: it does not matter which is the control.

Log odds ratios are often smaller where rates are higher. So at a rate p, every loc and scale is multiplied by

    (p (1 - p) / (r (1 - r)))^power, where r is the past tests' median rate, and p is kept within their range
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, counted, unknown
from priorzoo.priors.base import Block, PlacedPrior, Prior, PriorContext
from priorzoo.priors.fixed.mixture import MAX_COMPONENTS, Mixture
from priorzoo.priors.fixed.normal import Normal

_CHOICES = {
    "link": ("logit", "log", "identity"),
    "metric": ("rate", "count", "amount"),
    "goal": ("max", "min"),
    "only_winners": (True, False),
}
EXCHANGEABLE = 0.5
"""The correlation of two offers' lifts over a control, where all three arms are drawn alike."""


def size_factors(rate: Array | float, rates: tuple[float, float, float] | None, power: float | None) -> Array:
    """How much larger lifts are at these rates than at the median one of `rates`."""
    if rates is None or power is None:
        return np.ones_like(rate)
    low, median, high = rates
    within = np.clip(rate, low, high)
    return (within * (1 - within) / (median * (1 - median))) ** power


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Learned(Prior):
    """What `learn_prior` finds, without the tests that it was found from. Two are equal if their specs are.

    An experiment gives it to all its offers together. A regression gives each coefficient its `mixture`.
    """

    scales: tuple[float, ...] | None = None
    weights: tuple[float, ...] | None = None
    locs: tuple[float, ...] | None = None
    """All 0, if left out."""
    correlation: float = EXCHANGEABLE
    link: str | None = None
    """That of the past tests' metric. If left out, the lifts are on whatever scale the model has."""
    rates: tuple[float, float, float] | None = None
    """The past tests' low, median and high rates. If left out, the prior is the same at every rate."""
    power: float | None = None
    tests: int | None = None
    """How many it was learned from."""
    metric: str | None = None
    """Whether theirs was a rate, a count or an amount."""
    goal: str | None = None
    """Whether more was better in them, or less."""
    only_winners: bool | None = None
    """Whether they looked as if only winners had been kept."""

    name = "learned"
    skewed = property(lambda self: self.locs is not None)

    def __post_init__(self) -> None:
        self._validate_number("scales", positive=True, depth=1)
        self._validate_number("weights", positive=True, depth=1)
        self._validate_number("locs", depth=1)
        self._validate_number("correlation")
        lists = [self.scales, self.weights, *([] if self.locs is None else [self.locs])]
        lengths = {len(one) if isinstance(one, tuple) else 0 for one in lists}
        if len(lengths) > 1 or not 1 <= min(lengths) <= MAX_COMPONENTS:
            raise InputError(
                f"Prior 'learned' has lists of scales and weights, and perhaps of locs, of one length up to"
                f" {MAX_COMPONENTS}. Give the whole spec that learning a prior printed."
            )
        if self.correlation is None or not 0 <= self.correlation < 1:
            raise InputError(f"Prior 'learned': correlation is from 0 to below 1, not {self.correlation}.")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(f"{name} of prior learned:", getattr(self, name), choices)
        self._check_rates()
        if self.tests is not None and (not isinstance(self.tests, int) or self.tests < 1):
            raise InputError(f"Prior 'learned': tests is how many it was learned from, not {self.tests!r}.")

    def _check_rates(self) -> None:
        self._validate_number("rates", positive=True, depth=1)
        self._validate_number("power")
        rates = self.rates if isinstance(self.rates, tuple) else ()
        is_whole = len(rates) == 3 and rates[0] <= rates[1] <= rates[2] < 1 and abs(self.power or 9) <= 2
        if (self.rates, self.power) != (None, None) and not (is_whole and self.link == "logit"):
            raise InputError(
                "Prior 'learned': rates are three rising proportions, and go with the logit link and a power from -2 to"
                " 2 other than 0. Give the whole spec that learning a prior printed."
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Learned) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def written(self, exact: bool) -> str:
        if exact or self.tests is None:
            return super().written(exact)
        return f"learned(from {counted(self.tests, 'test')})"

    @cached_property
    def components(self) -> tuple[Array, Array, Array]:
        """Each component's probability, loc and scale."""
        weights, scales = np.array(self.weights), np.array(self.scales)
        return weights / weights.sum(), np.zeros(len(scales)) if self.locs is None else np.array(self.locs), scales

    @cached_property
    def mixture(self) -> Mixture:
        """The prior of one offer's lift."""
        weights, locs, scales = self.components
        return Mixture(
            *(Normal(loc=loc, scale=scale) for loc, scale in zip(locs, scales, strict=True)), weights=weights
        )

    def on_link(self, link: str, rate: float | None) -> "Learned":
        """The same prior for a metric with this link, and this `rate` over its arms if it is a proportion.

        A small change in the log of a rate p is one of 1 / (1 - p) times that in its log odds.
        """
        if self.link is not None and (self.link == "identity") != (link == "identity"):
            raise InputError(
                "Amounts below 0 have differences, and other metrics have ratios. This prior was learned from one kind,"
                " and the metric is of the other. Learn a prior from past tests of this metric."
            )
        if link != "logit" or rate is None or self.link is None:
            return Learned(**self.settings)
        factor = 1 / (1 - rate) if self.link == "log" else float(size_factors(rate, self.rates, self.power))
        _, locs, scales = self.components
        return Learned(
            scales=tuple(factor * scales),
            weights=self.weights,
            locs=None if self.locs is None else tuple(factor * locs),
            correlation=self.correlation,
            link=link,
            tests=self.tests,
        )

    def place(self, context: PriorContext) -> PlacedPrior:
        return self.mixture.place(context)

    def on_term(self, context: PriorContext, columns: list[int]) -> Block:
        if self.link == "identity":  # Its differences are in two standard deviations, as the standard scaling's are.
            return self.block(columns)
        return self.mixture.on_term(context, columns)

    def block(self, columns: Sequence[int]) -> Block:
        return self.mixture.block(columns)

    def marginal(self, values: Array) -> Array:
        return self.mixture.marginal(values)

    def log_density(self, theta: Array, loc: Array, scale: Array) -> Array:
        return self.mixture.log_density(theta, loc, scale)

    def draw(self, loc: Array, scale: Array, count: int, rng: np.random.Generator) -> Array:
        return self.mixture.draw(loc, scale, count, rng)

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        return self.mixture.distribution(name, loc, scale, **options)
