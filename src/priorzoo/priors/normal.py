"""The normal prior."""

from dataclasses import dataclass
from typing import Any

from priorzoo.priors.location_scale import LocationScale


@dataclass(frozen=True, kw_only=True, repr=False)
class Normal(LocationScale):
    """Light tails: shrinks large effects hardest. Its mode is ridge regression."""

    name = "normal"

    @staticmethod
    def log_kernel(z: float, shape: float) -> float:
        return -z * z / 2

    def standard(self) -> Any:
        from scipy import stats

        return stats.norm

    @property
    def moments(self) -> tuple[float, float]:
        return 0.0, 1.0

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.Normal(name, mu=loc, sigma=scale, **options)
