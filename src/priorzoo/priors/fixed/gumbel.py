"""The Gumbel prior. With z = (beta - loc) / scale:

    p(beta) = exp(-z - exp(-z)) / scale

Its mean is loc + 0.577 scale, and its variance is (pi scale)^2 / 6.
"""

import math
from dataclasses import dataclass
from typing import Any

from priorzoo.compiled.vector import vexp
from priorzoo.priors.location_scale import LocationScale


@dataclass(frozen=True, kw_only=True, repr=False)
class Gumbel(LocationScale):
    """Skewed to the right: a long upper tail and a very short lower one.

    Parameters
    ----------
    mean, variance : float or list, optional
        True moments: one value, or one a coefficient. The defaults are 0 and 3.125.
    loc, scale : float or list, optional
        In place of `mean` and `variance`.
    ratio : list of two, optional
        In place of those: the central 95% range of the odds or rate ratio.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.Gumbel(mean=0.5)
    gumbel(mean=0.5, variance=3.125)
    """

    name = "gumbel"
    moments = 0.5772156649015329, math.pi**2 / 6  # The mean is Euler's constant.
    skewed = True

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return -z - vexp(-z)

    def standard(self) -> Any:
        from scipy import stats

        return stats.gumbel_r

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Gumbel(name, mu=loc, beta=scale, **options)
