"""The normal prior. With z = (beta - loc) / scale:

    p(beta) = exp(-z^2 / 2) / (scale sqrt(2 pi))

Its mean is loc, and its variance is scale^2.
"""

import math
from dataclasses import dataclass
from typing import Any

from priorzoo.priors.location_scale import LocationScale


@dataclass(frozen=True, kw_only=True, repr=False)
class Normal(LocationScale):
    """Light tails: shrinks large effects hardest. Its mode is ridge regression.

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
    >>> pz.Normal(variance=6.25)
    normal(mean=0, variance=6.25)
    """

    name = "normal"
    moments = 0.0, 1.0
    student_df = math.inf

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return -z * z / 2

    def standard(self) -> Any:
        from scipy import stats

        return stats.norm

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Normal(name, mu=loc, sigma=scale, **options)
