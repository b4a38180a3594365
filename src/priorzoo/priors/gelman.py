"""The default prior of Gelman, Jakulin, Pittau and Su (2008), as R's arm::bayesglm sets it."""

from dataclasses import dataclass

from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.priors.base import Placement, Prior
from priorzoo.priors.cauchy import Cauchy
from priorzoo.priors.scaling import Scaling


@dataclass(frozen=True, kw_only=True, repr=False)
class Gelman(Prior):
    """Cauchy with scale 2.5, and 10 for the intercept, both times 1.6 under the probit link.

    It brings its own predictor scaling, whatever the fit's. `scaled=False` turns that off.
    """

    scaled: bool | None = None

    name = "gelman"

    def __post_init__(self) -> None:
        if not isinstance(self.scaled, bool | None):
            raise InputError(f"Prior 'gelman': scaled must be true or false, not {self.scaled!r}.")

    def scaling(self, requested: str) -> str:
        return "none" if self.scaled is False else "standard"

    def place(self, design: Design, scaling: Scaling, link: str) -> Placement:
        factor = 1.6 if link == "probit" else 1.0
        intercept = (Cauchy(scale=10 * factor).part(1),) if design.has_intercept else ()
        return Placement((*intercept, Cauchy(scale=2.5 * factor).part(len(design.terms) - len(intercept))))
