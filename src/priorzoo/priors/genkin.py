"""The priors of Genkin, Lewis and Madigan (2007), whose variances come from the design."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from priorzoo.formulas.design import Design
from priorzoo.priors.base import Numbers, Part, Placement, Prior
from priorzoo.priors.laplace import Laplace
from priorzoo.priors.location_scale import LocationScale, own_intercept
from priorzoo.priors.normal import Normal
from priorzoo.priors.scaling import Scaling


@dataclass(frozen=True, kw_only=True, repr=False)
class _Genkin(Prior):
    variance: Numbers | None = None

    density: ClassVar[LocationScale]

    def __post_init__(self) -> None:
        self._number("variance", positive=True, depth=1)

    @property
    def adapts(self) -> bool:
        return self.variance is None

    def place(self, design: Design, scaling: Scaling, link: str) -> Placement:
        if self.variance is not None:
            return type(self.density)(variance=self.variance).place(design, scaling, link)
        intercept = own_intercept(design, scaling)
        columns = scaling.columns(design.x) / scaling.response_unit
        squares = np.average(columns**2, axis=0, weights=design.size * design.copies)[len(intercept) :]
        variance = len(design.terms) / np.where(squares > 0, squares, 1.0)
        scale = np.sqrt(variance / self.density.moments[1])
        return Placement((*intercept, Part(self.density, np.zeros(len(scale)), scale)))


@dataclass(frozen=True, kw_only=True, repr=False)
class GenkinNormal(_Genkin):
    """Normal around zero, with variance p / mean(x_j^2) for column j of p, unless `variance` fixes it."""

    name = "genkin_normal"
    density = Normal()


@dataclass(frozen=True, kw_only=True, repr=False)
class GenkinLaplace(_Genkin):
    """Laplace around zero, with the variances of `GenkinNormal`."""

    name = "genkin_laplace"
    density = Laplace()
