"""The default prior of Gelman, Jakulin, Pittau and Su (2008), as R's arm::bayesglm sets it.

    p(beta) ∝ 1 / (1 + (beta / scale)^2)

The scale is 2.5 for a slope and 10 for the intercept, on predictors that are centred and scaled. Under the probit link
bayesglm multiplies both by 1.6.
"""

from dataclasses import dataclass

from priorzoo.errors import InputError
from priorzoo.priors.base import PlacedPrior, Prior, PriorContext
from priorzoo.priors.fixed.cauchy import Cauchy


@dataclass(frozen=True, kw_only=True, repr=False)
class Gelman(Prior):
    """Cauchy with scale 2.5, and 10 for the intercept, both times 1.6 under the probit link.

    Parameters
    ----------
    scaled : bool, optional
        It brings its own predictor scaling, whatever the fit's. False turns that off.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.fit("quoted ~ years", pz.example("insurance"), prior=pz.Gelman(), method="map").describe()[-1]
    'prior on scaled coefficients: cauchy(loc=0, scale=2.5)'
    """

    scaled: bool | None = None

    name = "gelman"
    mixable = True
    varies_by_coefficient = True

    def __post_init__(self) -> None:
        if not isinstance(self.scaled, bool | None):
            raise InputError(f"Prior 'gelman': scaled must be true or false, not {self.scaled!r}.")

    def scaling(self, requested: str) -> str:
        return "none" if self.scaled is False else "standard"

    def place(self, context: PriorContext) -> PlacedPrior:
        factor = 1.6 if context.link == "probit" else 1.0
        slope_prior, intercept_prior = Cauchy(scale=2.5 * factor), Cauchy(scale=10 * factor)
        if not context.design.has_intercept:
            return PlacedPrior((slope_prior.block(context.columns),))
        return PlacedPrior((intercept_prior.block([0]), slope_prior.block(context.columns[1:])))
