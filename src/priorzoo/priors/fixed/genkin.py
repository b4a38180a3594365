"""The priors of Genkin, Lewis and Madigan (2007), whose variances come from the design.

    beta_j ~ Normal or Laplace, with mean 0 and variance p / mean(x_j^2)

Here p counts the coefficients, and x_j is column j after scaling.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import Design
from priorzoo.priors.base import Block, Numbers, PlacedPrior, Prior, PriorContext
from priorzoo.priors.fixed.laplace import Laplace
from priorzoo.priors.fixed.normal import Normal
from priorzoo.priors.location_scale import LocationScale
from priorzoo.priors.scaling import Scaling
from priorzoo.reuse import reused

_BLOCK_ROWS = 5_000


def _mean_squares(design: Design, scaling: Scaling) -> Array:
    """That of each scaled column, a block of rows at a time to spare memory."""
    contacts, total = design.contacts, np.zeros(len(design.terms))
    for start in range(0, len(contacts), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        total += ((scaling.columns(design.x[rows]) / scaling.response_unit) ** 2 * contacts[rows, None]).sum(axis=0)
    return total / contacts.sum()


@dataclass(frozen=True, kw_only=True, repr=False)
class _Genkin(Prior):
    """A `density` around zero, whose variance comes from the design unless it is given."""

    variance: Numbers | None = None

    density: ClassVar[LocationScale]
    mixable = True
    varies_by_coefficient = True

    def __post_init__(self) -> None:
        self._validate_number("variance", positive=True, depth=1)

    @property
    def adapts(self) -> bool:
        return self.variance is None

    def place(self, context: PriorContext) -> PlacedPrior:
        if self.variance is not None:
            return type(self.density)(variance=self.variance).place(context)
        design, scaling, slopes = context.design, context.scaling, np.array(context.slopes, dtype=int)
        mean_squares = reused("mean squares", (design, scaling), lambda: _mean_squares(design, scaling))[slopes]
        variance = len(design.terms) / np.where(mean_squares > 0, mean_squares, 1.0)
        scale = np.sqrt(variance / self.density.moments[1])
        return PlacedPrior((*context.intercept, Block(self.density, slopes, np.zeros(len(scale)), scale)))


@dataclass(frozen=True, kw_only=True, repr=False)
class GenkinNormal(_Genkin):
    """Normal around zero, with variance p / mean(x_j^2) for column j of p.

    Parameters
    ----------
    variance : float or list, optional
        Fixes the variance, in place of that from the design.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.GenkinNormal(variance=2)
    genkin_normal(variance=2)
    """

    name = "genkin_normal"
    density = Normal()


@dataclass(frozen=True, kw_only=True, repr=False)
class GenkinLaplace(_Genkin):
    """Laplace around zero, with the variances of `GenkinNormal`.

    Parameters
    ----------
    variance : float or list, optional
        Fixes the variance, in place of that from the design.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.GenkinLaplace()
    genkin_laplace
    """

    name = "genkin_laplace"
    density = Laplace()
