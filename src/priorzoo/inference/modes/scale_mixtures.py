"""Heavy-tailed priors, shrinkage priors and group terms, each as normal coefficients that share an unknown scale.

    Student-t:  beta ~ N(loc, (s unit)^2),  s^2 ~ inverse gamma(df / 2, df / 2)

A Laplace is such a mixture too (Park and Casella 2008). Where the scale's prior is narrower than the data can resolve,
the posterior has a spike there, and it may have a second mode where the data would put the coefficients. For m columns
that is taken to be so if

    the 99% quantile of the prior's scale, in standard errors, times m^(1/4) < 3
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import listing
from priorzoo.inference.result import Result
from priorzoo.models.factory import coefficient_variables
from priorzoo.models.groups import project_on_group
from priorzoo.models.regression import Regression
from priorzoo.priors.base import Block
from priorzoo.priors.scalar import Range, ScalarParameter

MAX_COLUMNS = 150
"""Coefficients, and group effects with them, for which it is cheap to integrate them all out."""
_BULK, _RESOLVED = 0.99, 3.0
"""A scale is narrow if this quantile of its prior is below so many standard errors.

Both are judgements. Larger ones send more ordinary priors through a costly check.
"""
_SIMULATED = 500


@dataclass(frozen=True)
class ScaleDraws:
    """Draws of a scale, and of all else that sets its coefficients' standard deviations."""

    values: Array
    others: list[Array]
    local: Array | None = None
    mixing: Array | None = None
    """Factors on the standard deviations, which make a base that is not normal of normal ones."""


@dataclass(frozen=True, eq=False)
class Scale:
    """The standard deviation of some `columns`, which count the coefficients and then the groups' effects."""

    subject: str
    columns: np.ndarray
    units: Array
    errors: Array
    """Each column's rough standard error."""

    @property
    def distribution(self) -> Any:
        """Its prior, with SciPy's `ppf` and `logpdf`."""
        raise NotImplementedError

    @property
    def range(self) -> Range:
        """The values that it can take."""
        return Range()

    @cached_property
    def bulk(self) -> float:
        """The `size` below which nearly all of the prior lies."""
        return float(self.size(_upper_quantile(self.distribution) * self.units))

    @property
    def is_narrow(self) -> bool:
        """Whether the data cannot tell the bulk of its prior from zero. Many columns together resolve more."""
        return self.bulk * len(self.columns) ** 0.25 < _RESOLVED

    def in_spike(self, scales: Array) -> np.ndarray:
        """Whether these are nearer, in their logs, to the prior's bulk than to a standard error."""
        return self.size(scales) <= max(self.bulk, math.sqrt(self.bulk))

    def size(self, scales: Array) -> Array:
        """The root mean square of the columns' scales, in standard errors."""
        return np.sqrt(np.mean((scales / self.errors) ** 2, axis=-1))

    def scales(self, values: Array, draws: ScaleDraws, at: Any) -> Array:
        """Each column's, at these values, with all else as in the draws `at`."""
        return values[:, None] * self.units

    def draws(self, result: Result, theta: Array, rng: np.random.Generator) -> ScaleDraws:
        """Those that go with a sampler's `result`, whose scaled coefficients are `theta`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class StudentScale(Scale):
    """A Student-t coefficient is normal, with a variance that is inverse gamma."""

    df: float
    loc: float

    @property
    def distribution(self) -> Any:
        return _mixing_distribution(self.df)

    def draws(self, result: Result, theta: Array, rng: np.random.Generator) -> ScaleDraws:
        squares = ((theta[:, self.columns[0]] - self.loc) / self.units[0]) ** 2
        return ScaleDraws(np.sqrt((self.df + squares) / rng.chisquare(self.df + 1, len(theta))), [])


@dataclass(frozen=True, eq=False)
class GroupScale(Scale):
    """A group term's standard deviation."""

    prior: ScalarParameter

    @property
    def distribution(self) -> Any:
        return self.prior

    @property
    def is_narrow(self) -> bool:
        """A half-normal has no tail in which a second mode could lie."""
        return self.prior.density.student_df != math.inf and super().is_narrow

    def draws(self, result: Result, theta: Array, rng: np.random.Generator) -> ScaleDraws:
        return ScaleDraws(_draws_of(result, self.prior.name), [])


@dataclass(frozen=True, eq=False)
class GlobalScale(Scale):
    """The first parameter of a shrinkage prior."""

    density: Any
    names: tuple[str, ...]
    variable: str
    """The block's in PyMC."""

    @property
    def range(self) -> Range:
        return self.density.global_range

    @cached_property
    def distribution(self) -> Any:
        return self.density.laws()[0]

    @cached_property
    def bulk(self) -> float:
        return float(np.quantile(self.size(_prior_scales(self.density, len(self.columns)) * self.units), _BULK))

    def scales(self, values: Array, draws: ScaleDraws, at: Any) -> Array:
        parameters = [values[:, None], *(other[at, None] for other in draws.others)]
        return self.density.scales(parameters, None if draws.local is None else draws.local[at]) * self.units

    def draws(self, result: Result, theta: Array, rng: np.random.Generator) -> ScaleDraws:
        values, *others = (_draws_of(result, name) for name in self.names)
        local = mixing = None
        if self.density.has_locals:
            if result.trace is None:
                local = result.local_scales[self.names[0]]
            else:
                local = np.asarray(result.trace["posterior"][f"{self.variable}_local"])
            local = local.reshape(len(values), -1)
        if self.density.base.kink:  # Park and Casella (2008): given a Laplace coefficient, its precision is Wald.
            scales = self.scales(values, ScaleDraws(values, others, local), slice(None))
            mixing = rng.wald(np.minimum(scales / np.abs(theta[:, self.columns]), 1e6), 1.0) ** -0.5
        return ScaleDraws(values, others, local, mixing)


@dataclass(frozen=True, eq=False)
class SlabScale(Scale):
    """The fixed scale of a prior that selects. Samplers jump in and out of its spike, so it needs no check."""

    density: Any

    @property
    def is_narrow(self) -> bool:
        return False

    def scales(self, values: Array, draws: ScaleDraws, at: Any) -> Array:
        assert draws.local is not None
        return values[:, None] * self.units * self.density.scales([], draws.local[at])

    def draws(self, result: Result, theta: Array, rng: np.random.Generator) -> ScaleDraws:
        return ScaleDraws(np.ones(len(theta)), [], theta[:, self.columns] != 0)


def _draws_of(result: Result, name: str) -> Array:
    assert result.draws is not None
    return result.draws[..., result.names.index(name)].ravel()


def has_effect_columns(regression: Regression) -> bool:
    """Whether the groups' effects are few enough to be integrated out with the coefficients."""
    return len(regression.design.terms) + regression.design.effect_starts[-1] <= MAX_COLUMNS


def mixture_scales(regression: Regression) -> list[Scale]:
    """Every scale of a model with groups or learned scales. One with too many coefficients gives none."""
    design, p = regression.design, len(regression.design.terms)
    if p > MAX_COLUMNS:
        return []
    errors, found = _standard_errors(regression), list[Scale]()
    for variable, _, block in coefficient_variables(regression):
        if block.density.learns_scales:
            subject = listing([design.terms[j] for j in block.columns])
            fields = subject, block.columns, block.scale, errors[block.columns]
            if block.density.selects:
                found.append(SlabScale(*fields, block.density))
            else:
                found.append(GlobalScale(*fields, block.density, block.parameters, variable))
        else:
            found += _student_scales(block, design.terms, errors)
    if has_effect_columns(regression):
        for term, sd_prior, first in zip(design.groups, regression.sd_priors, design.effect_starts, strict=False):
            count = len(term.levels)
            error = regression.pseudo_sd() / math.sqrt(max(float(design.contacts @ term.loadings**2) / count, 1e-300))
            columns, subject = p + first + np.arange(count), f"the effects of {term.name}"
            found.append(GroupScale(subject, columns, np.ones(count), np.full(count, error), sd_prior))
    return found


def narrow_scales(regression: Regression) -> list[Scale]:
    """The scales that can give the posterior a spike. Ordinary priors have none."""
    return [scale for scale in mixture_scales(regression) if scale.is_narrow]


def _student_scales(block: Block, terms: tuple[str, ...], errors: Array) -> list[Scale]:
    df = block.density.student_df
    if df is None or df == math.inf:
        return []
    return [
        StudentScale(terms[j], np.array([j]), np.array([unit]), errors[[j]], df, loc)
        for j, loc, unit in zip(block.columns.tolist(), block.loc.tolist(), block.scale.tolist(), strict=True)
    ]


# SciPy takes milliseconds over these, and a campaign asks for the same on every sample.
@lru_cache(maxsize=64)
def _upper_quantile(distribution: Any) -> float:
    return float(distribution.ppf(_BULK))


@lru_cache(maxsize=64)
def _prior_scales(density: Any, count: int) -> Array:
    return density.scales(*density.draw_scales((_SIMULATED,), count, np.random.default_rng(0)))


@cache
def _mixing_distribution(df: float) -> Any:
    from scipy import stats

    return stats.gengamma(df / 2, -2, scale=math.sqrt(df / 2))


def _standard_errors(regression: Regression) -> Array:
    """Of each scaled coefficient alone. What the groups' effects can stand in for is known only as well as they are."""
    design = regression.design
    x, counts = regression.scaling.columns(design.x), design.contacts
    squares = np.maximum(counts @ x**2, 1e-300)
    variances = regression.pseudo_sd() ** 2 / squares
    for term, sd_prior in zip(design.groups, regression.sd_priors, strict=True):
        row_variance = sd_prior.unit**2 * (counts @ term.loadings**2) / len(term.levels)
        between = np.array([counts @ project_on_group(term, column) ** 2 for column in x.T]) / squares
        variances += between * row_variance / squares
    return np.sqrt(np.minimum(variances, 1e100))
