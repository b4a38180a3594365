"""The Student-t prior. With z = (beta - loc) / scale:

    p(beta) ∝ (1 + z^2 / df)^(-(df + 1) / 2)

Its mean is loc for df > 1, and its variance is scale^2 df / (df - 2) for df > 2.
"""

import math
from dataclasses import dataclass
from typing import Any

from priorzoo.compiled.vector import vlog
from priorzoo.errors import InputError
from priorzoo.priors.location_scale import LocationScale


@dataclass(frozen=True, kw_only=True, repr=False)
class StudentT(LocationScale):
    """Polynomial tails: shrinks small effects and lets large ones through. It has a variance for df > 2.

    Parameters
    ----------
    mean, variance : float or list, optional
        True moments: one value, or one a coefficient. The defaults are 0 and 3.125.
    loc, scale : float or list, optional
        In place of `mean` and `variance`.
    ratio : list of two, optional
        In place of those: the central 95% range of the odds or rate ratio.
    df : float
        The degrees of freedom, from 1. The fewer, the heavier the tails.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.StudentT(df=7, scale=2.5)
    student(df=7, loc=0, scale=2.5)
    """

    df: float = 3.0

    name = "student"

    def __post_init__(self) -> None:
        self._validate_number("df", positive=True)
        if self.df is None or not 1 <= self.df <= 1e6:
            raise InputError(f"Prior 'student': df must lie between 1 and a million, not {self.df}.")
        super().__post_init__()

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return -(shape + 1) / 2 * vlog(1 + z * z / shape)

    def standard(self) -> Any:
        from scipy import stats

        return stats.t(self.df)

    @property
    def moments(self) -> tuple[float, float]:
        mean = 0.0 if self.df > 1 else math.nan
        variance = self.df / (self.df - 2) if self.df > 2 else math.nan
        return mean, variance

    @property
    def shape(self) -> float:
        return self.df

    @property
    def settings(self) -> dict[str, Any]:
        return {"df": self.df} | super().settings

    @property
    def student_df(self) -> float:
        return self.df

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.StudentT(name, nu=self.df, mu=loc, sigma=scale, **options)


WEAK_INTERCEPT = StudentT(df=3, loc=0, scale=10).block([0])
"""The prior that a centred intercept keeps, whatever the slopes' is.

The scale is that of Gelman et al. (2008). Three degrees of freedom are a judgement: the fewest whole ones that leave
the prior a variance.
"""
