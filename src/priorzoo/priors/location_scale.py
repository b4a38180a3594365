"""Location-scale priors, which shift and stretch one standard density f.

    p(beta) = f((beta - loc) / scale) / scale

A mean and a variance, or a range of ratios, are converted to loc and scale.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing
from priorzoo.priors.base import Block, Numbers, PlacedPrior, Prior, PriorContext

DEFAULT_VARIANCE = 3.125
"""The least variance in the cohort campaign (docs/cohort.md), where wider priors around zero had more error."""


@dataclass(frozen=True, kw_only=True, repr=False)
class LocationScale(Prior):
    """Takes `mean` and `variance` (true moments) or `loc` and `scale`, or a `ratio`.

    A family gives `log_kernel`, `standard`, `moments` and `distribution`.
    """

    mean: Numbers | None = None
    variance: Numbers | None = None
    loc: Numbers | None = None
    scale: Numbers | None = None
    ratio: tuple[float, float] | None = None

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        """The smooth part of the standard log-density, less its constant. numba compiles it."""
        raise NotImplementedError

    def standard(self) -> Any:
        """The SciPy distribution with location 0 and scale 1."""
        raise NotImplementedError

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and variance of the standard density: NaN where it has none."""
        raise NotImplementedError

    def lacks_moment(self, order: int) -> bool:
        return math.isnan(self.moments[order - 1])

    def __post_init__(self) -> None:
        for field in ("mean", "variance", "loc", "scale"):
            self._validate_number(field, positive=field in ("variance", "scale"), depth=1)
        by_moments = self.mean is not None or self.variance is not None
        by_scale = self.loc is not None or self.scale is not None
        if self.ratio is not None:
            self._check_ratio(given_alone=not (by_moments or by_scale))
            return
        has_variance = bool(np.isfinite(self.moments[1]))
        if by_moments and by_scale:
            raise InputError(f"Prior '{self.name}' takes mean and variance, or loc and scale, never both.")
        if by_moments and not has_variance:
            raise InputError(f"Prior {self} has no variance. Give loc and scale instead.")
        if has_variance and not by_scale:
            defaults = {"mean": 0.0, "variance": DEFAULT_VARIANCE}
        else:
            defaults = {"loc": 0.0, "scale": 2.5}  # The scale of Gelman et al. (2008).
        for field, value in defaults.items():
            if getattr(self, field) is None:
                object.__setattr__(self, field, value)
        if len(self._list_lengths) > 1:
            raise InputError(f"Prior {self} has lists of different lengths. Give one value a coefficient.")

    def _check_ratio(self, *, given_alone: bool) -> None:
        self._validate_number("ratio", positive=True, depth=1)
        if not given_alone:
            raise InputError(f"Prior '{self.name}': ratio sets both the centre and the spread, so give it alone.")
        if not (isinstance(self.ratio, tuple) and len(self.ratio) == 2 and self.ratio[0] * (1 + 1e-9) < self.ratio[1]):
            raise InputError(
                f"Prior '{self.name}': ratio is a range of odds or rate ratios, the lower first, as in ratio=[0.5, 2]."
            )

    @property
    def stated_as_ratio(self) -> bool:
        return self.ratio is not None

    @property
    def _list_lengths(self) -> set[int]:
        """The distinct lengths of the settings that were given as lists."""
        return {len(value) for value in (self.mean, self.variance, self.loc, self.scale) if isinstance(value, tuple)}

    @property
    def location_and_scale(self) -> tuple[Array, Array]:
        """`loc` and `scale`, however the prior was given."""
        if self.ratio is not None:
            (low, high), (left, right) = np.log(self.ratio), self.standard().ppf([0.025, 0.975])
            scale = np.asarray((high - low) / (right - left))
            return low - left * scale, scale
        if self.variance is None:
            return np.asarray(self.loc), np.asarray(self.scale)
        mean, variance = self.moments
        scale = np.sqrt(np.asarray(self.variance) / variance)
        return np.asarray(self.mean) - mean * scale, scale

    @property
    def tail_index(self) -> tuple[float, float]:
        """Right and left tail weight: the 99% over the 75% distance from the median, the normal's being 1."""
        from scipy.special import ndtri

        far_left, left, median, right, far_right = self.standard().ppf([0.01, 0.25, 0.5, 0.75, 0.99])
        normal = ndtri(0.99) / ndtri(0.75)
        ratios = (far_right - median) / (right - median), (median - far_left) / (median - left)
        return float(ratios[0] / normal), float(ratios[1] / normal)

    def log_density(self, theta: Array, loc: Array, scale: Array) -> Array:
        with np.errstate(over="ignore"):
            return _standard_distribution(self).logpdf((theta - loc) / scale) - np.log(scale)

    def draw(self, loc: Array, scale: Array, count: int, rng: np.random.Generator) -> Array:
        return loc + scale * self.standard().rvs(size=(count, len(loc)), random_state=rng)

    def block(self, columns: Sequence[int]) -> Block:
        loc, scale = (np.full(len(columns), value) for value in self.location_and_scale)
        return Block(self, np.array(columns, dtype=int), loc, scale)

    def marginal(self, values: Array) -> Array:
        if self._list_lengths:
            raise InputError(f"Prior {self.label} differs by coefficient. Plot a fit's 'prior_posterior'.")
        return np.exp(self.log_density(values, *self.location_and_scale))

    def _require_ratio(self, context: PriorContext) -> None:
        if self.ratio is not None and not context.exp_is_ratio:
            raise InputError(
                f"Under the {context.link} link, exp(coefficient) is no ratio, so prior {self.label} has no meaning."
                " Give loc and scale instead."
            )

    def on_term(self, context: PriorContext, columns: list[int]) -> Block:
        self._require_ratio(context)
        if self._list_lengths - {len(columns)}:
            terms = listing(context.design.terms[j] for j in columns)
            raise InputError(
                f"Prior {self.label} lists {max(self._list_lengths)} values, for {terms}. Give one, or one each."
            )
        return self.block(columns).in_own_units(context.scaling)

    def place(self, context: PriorContext) -> PlacedPrior:
        self._require_ratio(context)
        count = len(context.columns)
        if self._list_lengths - {count, len(context.slopes)}:
            raise InputError(
                f"Prior {self.label} lists {max(self._list_lengths)} values, but the model has {count} "
                f"coefficients ({listing(context.design.terms)}). Give one value, or one for each."
            )
        if self._list_lengths == {count}:  # The list has a value for the intercept too.
            return PlacedPrior((self.block(context.columns),))
        return super().place(context)


@lru_cache(maxsize=256)
def _standard_distribution(prior: LocationScale) -> Any:
    """SciPy takes a millisecond to make one, and a search for the mode asks for hundreds of densities."""
    return prior.standard()
