"""What every prior is, and what it becomes once placed on a design."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.priors.scaling import Scaling

Numbers = float | tuple[float, ...]
"""One value for all coefficients, or one value each."""


class PseudoRows(NamedTuple):
    """The Poisson pseudo-observations of a conjugate prior, in the user's units."""

    x: Array
    counts: Array
    exposures: Array

    def with_data(self, design: Design) -> PseudoRows:
        """These rows pooled with the design's own counts, as sorted, distinct rows."""
        x, index = np.unique(np.vstack([self.x, design.x]), axis=0, return_inverse=True)
        counts = np.bincount(index, np.r_[self.counts, design.y * design.copies])
        exposures = np.bincount(index, np.r_[self.exposures, np.exp(design.offset) * design.copies])
        return PseudoRows(x, counts.astype(float), exposures.astype(float))


class Block(NamedTuple):
    """Some coefficients, and the density that they share. `loc` and `scale` have a value for each.

    The density names any parameters of its own, such as a learned scale. A fixed prior has none.
    """

    density: Prior
    columns: np.ndarray
    loc: Array
    scale: Array
    term: str | None = None
    """The name by which the user gave it, if any. It is then in that term's own units."""
    prefix: str = ""
    """What the names of its hyperparameters begin with, in the zero part."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the density's hyperparameters. Under a named term they carry its name, as in tau(region)."""
        suffix = "" if self.term is None else f"({self.term.removeprefix(self.prefix)})"
        return tuple(f"{self.prefix}{name}{suffix}" for name in self.density.parameters)

    def subset(self, kept: np.ndarray) -> Block:
        """The block restricted to the columns that the mask keeps."""
        return self._replace(columns=self.columns[kept], loc=self.loc[kept], scale=self.scale[kept])

    def in_own_units(self, scaling: Scaling) -> Block:
        """The block that gives its coefficients, in the user's units, the density that this one states."""
        divisor = scaling.divisor[self.columns]
        return self._replace(loc=self.loc * divisor, scale=self.scale * divisor)

    def log_density(self, theta: Array) -> Array:
        """The log prior density of each of the block's coefficients in `theta`, the engines' vectors."""
        return self.density.log_density(theta[..., self.columns], self.loc, self.scale)


class Component(NamedTuple):
    """One part of a mixture: the standard form of `density`, shifted and stretched, and its prior probability."""

    density: Prior
    weight: float
    loc: float
    scale: float


@dataclass(frozen=True, eq=False)
class PlacedPrior:
    """A prior as it applies to one design. Its blocks cover each coefficient once."""

    blocks: tuple[Block, ...]
    pseudo: PseudoRows | None = None
    integrable: bool | None = None
    """Whether the prior is proper, where its blocks do not tell."""
    notes: tuple[Alert, ...] = ()

    @cached_property
    def flat_columns(self) -> list[int]:
        """The coefficients whose blocks are flat."""
        return sorted(j for block in self.blocks if block.density.flat for j in block.columns.tolist())

    @property
    def proper(self) -> bool:
        """Whether the prior has a finite integral."""
        if self.integrable is not None:
            return self.integrable
        return not self.flat_columns


class PriorContext(NamedTuple):
    """What a prior needs to know of the model in order to give each coefficient a density."""

    design: Design
    scaling: Scaling
    link: str
    intercept: tuple[Block, ...]
    """The weak prior that a centred intercept usually keeps. It is empty where there is no such intercept."""
    pseudo_sd: Callable[[], float]
    """Gives the pseudo standard deviation: that of a typical row, on the scale of the link."""
    exp_is_ratio: bool = True
    """Whether the exponential of a coefficient is a ratio."""
    other_parameters: tuple[str, ...] = ()
    """The names of the model's parameters that are no coefficients."""
    named_columns: frozenset[int] = frozenset()
    """The coefficients that have a prior of their own."""

    @property
    def columns(self) -> range:
        """Every coefficient."""
        return range(len(self.design.terms))

    @property
    def slopes(self) -> list[int]:
        """The coefficients that `intercept` and `named_columns` leave."""
        return [j for j in self.columns[len(self.intercept) :] if j not in self.named_columns]


@dataclass(frozen=True, kw_only=True, repr=False)
class Prior:
    """The base of every prior: a frozen value that prints as the spec which names it.

    Attributes
    ----------
    name : str
        Its name in a spec.
    label : str
        The spec to six digits, for tables and plots.

    Examples
    --------
    >>> import priorzoo as pz
    >>> prior = pz.Normal(variance=2)
    >>> isinstance(prior, pz.Prior), prior.label
    (True, 'normal(mean=0, variance=2)')
    """

    # Other code asks a prior for what follows, and never tests its class.
    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]] = ()
    """The names of its hyperparameters: the scales that it learns, which a fit then reports."""
    compiled: ClassVar[bool] = True
    """Whether kernels have its density. If not, only PyMC's samplers take it."""
    holds_code: ClassVar[bool] = False
    """Whether it wraps the user's own objects, which no spec or saved fit can hold."""
    flat: ClassVar[bool] = False
    """Whether its density is constant."""
    for_counts: ClassVar[bool] = False
    """Whether it suits only a count response."""
    is_jeffreys: ClassVar[bool] = False
    """Whether it is the root of the Fisher information's determinant, which engines then add to the likelihood."""
    selects: ClassVar[bool] = False
    """Whether it selects variables: a coefficient can be exactly zero, so that the posterior has no gradient."""
    bounded: ClassVar[bool] = False
    """Whether it rules out all values of a positive parameter beyond its own bounds."""
    often_vague: ClassVar[bool] = False
    """Whether it is often set so wide that its median is no place to start a search or a chain."""
    skewed: ClassVar[bool] = False
    """Whether its density is asymmetric."""
    kink: ClassVar[float] = 0.0
    """The compiled log-density is log_kernel(z) - kink * |z|. Modes and quadrature treat the corner exactly."""

    @property
    def shape(self) -> float:
        """The second argument of the compiled `log_kernel`."""
        return 0.0

    @property
    def upper_power(self) -> float:
        """For a proportion s: the power of (1 - s) that the density has besides `log_kernel`."""
        return 0.0

    @property
    def exponent(self) -> int:
        """The power of a positive parameter that the density is for: 2 for a variance."""
        return 1

    @property
    def tail_order(self) -> float:
        """A positive parameter under this density has the moments below this order."""
        return self.student_df or next((order for order in (1, 2) if self.lacks_moment(order)), math.inf)

    @property
    def univariate(self) -> Any:
        """The prior that supplies its `log_kernel`, `standard` and `location_and_scale`. None if it suits no scalar."""
        return self if hasattr(self, "log_kernel") else None

    @property
    def mixable(self) -> bool:
        """Whether it can be a mixture's component: fixed, proper, and of each coefficient apart."""
        return hasattr(self, "log_kernel")

    @property
    def parts(self) -> tuple[Component, ...]:
        """The components of its density, if that is a mixture."""
        return ()

    @property
    def varies_by_coefficient(self) -> bool:
        """Whether its settings list a value for each coefficient, or come from the model."""
        return any(isinstance(value, tuple) for name, value in self.settings.items() if name != "ratio")

    @property
    def learns_scales(self) -> bool:
        """Whether any of its blocks has hyperparameters or indicators."""
        return bool(self.parameters) or self.selects

    @property
    def zero_probability(self) -> float:
        """The prior probability that a coefficient is exactly zero, which `marginal` leaves out."""
        return 0.0

    @property
    def stated_as_ratio(self) -> bool:
        """Whether it was stated as a range of odds or rate ratios."""
        return False

    @property
    def adapts(self) -> bool:
        """Whether its settings depend on the values in the design."""
        return False

    @property
    def student_df(self) -> float | None:
        """Its degrees of freedom, if it is a Student-t, a Cauchy or a normal."""
        return None

    @property
    def function(self) -> Callable[..., Any] | None:
        """The user's function that builds it, if there is one."""
        return None

    def lacks_moment(self, order: int) -> bool:
        """Whether its tails are known to leave it no mean (order 1) or no variance (order 2)."""
        return False

    @property
    def parameter_tails(self) -> tuple[float, ...]:
        """For each of its `parameters`, the order below which the posterior is sure to have moments."""
        return (math.inf,) * len(self.parameters)

    def scaling(self, requested: str) -> str:
        """The scaling in force when the user asks for `requested`."""
        return requested

    def place(self, context: PriorContext) -> PlacedPrior:
        """Give each coefficient its density. By default that is this prior's own, on the slopes."""
        return PlacedPrior((*context.intercept, self.block(context.slopes)))

    def blocks_in_mixture(self, context: PriorContext) -> tuple[Block, ...]:
        """What it gives the slopes as a mixture's component."""
        blocks = self.place(context).blocks
        return (self.block(context.slopes),) if any(block.density.flat for block in blocks) else blocks

    def located(self, loc: float, scale: float) -> Prior:
        """The prior that is this density in a block with this location and scale."""
        if "loc" not in (field.name for field in fields(self)):
            return self
        settings: dict[str, Any] = {"mean": None, "variance": None, "ratio": None, "loc": loc, "scale": scale}
        return replace(self, **settings)

    def named(self, name: str) -> Prior | None:
        """The prior that it gives to the term or parameter of this name, if it goes by names."""
        return None

    def on_term(self, context: PriorContext, columns: list[int]) -> Block:
        """This density on a named term's coefficients, in their own units."""
        self.block(columns)  # A prior that suits no coefficient at all raises its own error here.
        raise InputError(f'Prior {self.label} is for a whole model, and not for one term. Give it under "*".')

    def marginal(self, values: Array) -> Array:
        """The density of one coefficient, if that does not depend on the data."""
        raise InputError(
            f"Prior {self.label} has no density of one coefficient apart from the data. Plot a fit's 'prior_posterior'."
        )

    def block(self, columns: Sequence[int]) -> Block:
        """This density on these coefficients."""
        return Block(self, np.array(columns, dtype=int), np.zeros(len(columns)), np.ones(len(columns)))

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        """Add the PyMC variable of a block to the model in context."""
        raise NotImplementedError

    def log_density(self, theta: Array, loc: Array, scale: Array) -> Array:
        """The log-density of each coefficient of a block."""
        raise NotImplementedError

    def draw(self, loc: Array, scale: Array, count: int, rng: np.random.Generator) -> Array:
        """Draws of a block's coefficients, a row a draw."""
        raise NotImplementedError

    def updated(self, design: Design) -> Prior | None:
        """The Poisson posterior after `design`, if that has this prior's form."""
        return None

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that differ from 'not given'."""
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: value for name, value in values if value is not None}

    @property
    def label(self) -> str:
        """The spec, to six digits and with long lists counted, for tables and plots."""
        return self.written(exact=False)

    def __repr__(self) -> str:
        return self.written(exact=True)

    def written(self, exact: bool) -> str:
        """The spec as text: in full if `exact`, and otherwise shortened for display."""
        arguments = ", ".join(f"{name}={_format_setting(value, exact)}" for name, value in self.settings.items())
        return f"{self.name}({arguments})" if arguments else self.name

    def _validate_number(self, field: str, *, positive: bool = False, depth: int = 0) -> None:
        """Check a field and store it as floats, in tuples up to `depth` deep."""

        def convert(value: Any, depth: int) -> Any:
            if depth and isinstance(value, list | tuple | np.ndarray) and len(value):
                return tuple(convert(item, depth - 1) for item in value)
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            least = 1e-100 if positive else -1e100
            if not (is_number and least < value < 1e100):
                wanted = "a positive number" if positive else "a finite number"
                raise InputError(f"Prior '{self.name}': {field} must be {wanted}, not {value!r}.")
            return float(value)

        if getattr(self, field) is not None:
            object.__setattr__(self, field, convert(getattr(self, field), depth))


def _format_setting(value: Any, exact: bool) -> str:
    if isinstance(value, tuple):
        if not exact and len(value) > 6:
            return f"[{len(value)} values]"
        return f"[{', '.join(_format_setting(item, exact) for item in value)}]"
    if isinstance(value, float):
        short = f"{value:g}"
        round_trips = math.isfinite(value) and float(short) == value
        return repr(value) if exact and not round_trips else short
    return str(value).lower() if isinstance(value, bool) else repr(value)
