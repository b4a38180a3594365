"""The Cauchy prior."""

import math
from dataclasses import dataclass
from typing import Any

from priorzoo.compiled.vector import vlog
from priorzoo.priors.location_scale import LocationScale


@dataclass(frozen=True, kw_only=True, repr=False)
class Cauchy(LocationScale):
    """Tails so heavy that it has no mean or variance. Takes `loc` and `scale` only."""

    name = "cauchy"

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return -vlog(1 + z * z)

    def standard(self) -> Any:
        from scipy import stats

        return stats.cauchy

    @property
    def moments(self) -> tuple[float, float]:
        return math.nan, math.nan

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Cauchy(name, alpha=loc, beta=scale, **options)
