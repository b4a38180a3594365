"""The Laplace, or double exponential, prior. With z = (beta - loc) / scale:

    p(beta) = exp(-|z|) / (2 scale)

Its variance is 2 scale^2. The whole log-density is its `kink`, so the smooth `log_kernel` is zero.
"""

from dataclasses import dataclass
from typing import Any

from priorzoo.priors.location_scale import LocationScale


@dataclass(frozen=True, kw_only=True, repr=False)
class Laplace(LocationScale):
    """A peak and exponential tails. Its mode is the lasso, with exact zeros.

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
    >>> pz.Laplace(variance=2)
    laplace(mean=0, variance=2)
    """

    name = "laplace"
    moments = 0.0, 2.0
    kink = 1.0

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return 0.0

    def standard(self) -> Any:
        from scipy import stats

        return stats.laplace

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Laplace(name, mu=loc, b=scale, **options)
