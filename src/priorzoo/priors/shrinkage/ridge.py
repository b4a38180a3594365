"""The Bayesian ridge: normal slopes with one learned scale.

    beta_j ~ Normal(0, variance tau^2)
    tau ~ half-Student(df 3, scale)

The coefficients are those of the scaled predictors, and the intercept is not shrunk.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from priorzoo.arrays import Array
from priorzoo.compiled.vector import vlog
from priorzoo.errors import InputError
from priorzoo.priors.positive import HalfStudent
from priorzoo.priors.scalar import ScalarParameter
from priorzoo.priors.shrinkage.base import Shrinkage


@dataclass(frozen=True, kw_only=True, repr=False)
class GlobalShrinkage(Shrinkage):
    """The slopes share tau, which is half-Student with 3 degrees of freedom."""

    scale: float = 1.0

    parameters = ("tau",)
    tail_power = 3.0
    parameter_tails = (tail_power,)

    def __post_init__(self) -> None:
        if self.scale is None:
            raise InputError(f"Prior '{self.name}': scale must be a number above 0, not None.")
        self._validate_number("scale", positive=True)

    @staticmethod
    def log_globals(numbers: Array, tau: float, slab: float, total: float) -> float:
        return vlog(tau) - 2 * vlog(1 + (tau / numbers[0]) ** 2 / 3)

    @property
    def numbers(self) -> tuple[float, ...]:
        return (self.scale,)

    def laws(self) -> list[Any]:
        return [ScalarParameter("tau", HalfStudent(scale=self.scale))]

    def add_parameters(self, names: Sequence[str], numbers: Any) -> list[Any]:
        import pymc as pm

        return [pm.HalfStudentT(names[0], nu=3, sigma=numbers[0])]


@dataclass(frozen=True, kw_only=True, repr=False)
class Ridge(GlobalShrinkage):
    """Normal slopes whose standard deviation, tau, is learned. For many effects of like size.

    Parameters
    ----------
    scale : float
        That of tau's half-Student prior.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.Ridge(scale=0.5)
    ridge(scale=0.5)
    """

    name = "ridge"
