"""The prior of a random intercept's effects."""

from dataclasses import dataclass
from typing import Any

from priorzoo.priors.base import Prior


@dataclass(frozen=True, kw_only=True, repr=False)
class RandomIntercept(Prior):
    """Normal effects, whose standard deviation is half-normal with the scale `spread`."""

    spread: float

    name = "group"
    parameters = ("group_sd",)
    compiled = False

    def written(self, exact: bool) -> str:
        return f"group_sd: half-normal(scale={self.spread:.3g})"

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm

        sd = pm.HalfNormal("group_sd", self.spread)
        return pm.Deterministic(name, sd * pm.Normal("group_z", **options), **options)
