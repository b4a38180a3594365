"""The Cauchy prior. With z = (beta - loc) / scale:

    p(beta) = 1 / (pi scale (1 + z^2))

It is the Student-t with one degree of freedom.
"""

import math
from dataclasses import dataclass
from typing import Any

from priorzoo.compiled.vector import vlog
from priorzoo.priors.location_scale import LocationScale


@dataclass(frozen=True, kw_only=True, repr=False)
class Cauchy(LocationScale):
    """Tails so heavy that it has no mean or variance.

    Parameters
    ----------
    loc, scale : float or list, optional
        One value, or one a coefficient. The defaults are 0 and 2.5.
    ratio : list of two, optional
        In place of those: the central 95% range of the odds or rate ratio.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.Cauchy(scale=1)
    cauchy(loc=0, scale=1)
    """

    name = "cauchy"
    moments = math.nan, math.nan
    student_df = 1.0

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return -vlog(1 + z * z)

    def standard(self) -> Any:
        from scipy import stats

        return stats.cauchy

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Cauchy(name, alpha=loc, beta=scale, **options)
