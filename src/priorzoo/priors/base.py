"""What every prior is, and what it becomes once placed on a design."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design

if TYPE_CHECKING:
    from priorzoo.priors.scaling import Scaling

Numbers = float | tuple[float, ...]
"""One value for all coefficients, or one value each."""


class PseudoRows(NamedTuple):
    """Imaginary Poisson observations, in the user's units."""

    x: Array
    counts: Array
    exposures: Array


class Part(NamedTuple):
    """A run of coefficients that share a density. `loc` and `scale` have a value each."""

    density: Prior
    loc: Array
    scale: Array


@dataclass(frozen=True, eq=False)
class Placement:
    """A prior on one design. The parts cover the coefficients in order."""

    parts: tuple[Part, ...]
    pseudo: PseudoRows | None = None
    proper: bool = True
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class Prior:
    """A frozen value that names a prior. It prints as the spec that `priors.parse` reads back."""

    name: ClassVar[str]

    @property
    def adapts(self) -> bool:
        """Whether its parameters depend on the values in the design."""
        return False

    def scaling(self, requested: str) -> str:
        """The scaling in force when the user asks for `requested`."""
        return requested

    def place(self, design: Design, scaling: Scaling, link: str) -> Placement:
        """Give each coefficient of `design` its density."""
        raise NotImplementedError

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        """Add the PyMC variable of a part to the model in context."""
        raise NotImplementedError

    def log_density(self, theta: Array, loc: Array, scale: Array) -> Array:
        """The log-density of each coefficient of a part."""
        raise NotImplementedError

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that differ from 'not given'."""
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: value for name, value in values if value is not None}

    @property
    def label(self) -> str:
        """The spec, to six digits and with long lists counted, for tables and plots."""
        return self._written(exact=False)

    def __repr__(self) -> str:
        return self._written(exact=True)

    def _written(self, exact: bool) -> str:
        arguments = ", ".join(f"{name}={_text(value, exact)}" for name, value in self.settings.items())
        return f"{self.name}({arguments})" if arguments else self.name

    def _number(self, field: str, *, positive: bool = False, depth: int = 0) -> None:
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


def _text(value: Any, exact: bool) -> str:
    if isinstance(value, tuple):
        if not exact and len(value) > 6:
            return f"[{len(value)} values]"
        return f"[{', '.join(_text(item, exact) for item in value)}]"
    if isinstance(value, float):
        short = f"{value:g}"
        return short if not exact or (math.isfinite(value) and float(short) == value) else repr(value)
    return str(value).lower() if isinstance(value, bool) else repr(value)
