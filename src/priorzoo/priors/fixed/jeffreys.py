"""Jeffreys's prior, whose mode under the logit is Firth's (1993) estimator.

    p(beta) ∝ det(X' W(beta) X)^(1/2)

W is diagonal, with each row's expected information in its linear predictor. `models/jeffreys.py` computes it.
"""

from dataclasses import dataclass

from priorzoo.priors.base import PlacedPrior, Prior, PriorContext
from priorzoo.priors.fixed.flat import Flat


@dataclass(frozen=True, kw_only=True, repr=False)
class Jeffreys(Prior):
    """The root of the expected information's determinant, for a binomial or Poisson model without groups.

    Under `method="map"` the intervals come from the profile of the penalised likelihood.

    Examples
    --------
    >>> import priorzoo as pz
    >>> fit = pz.fit("y ~ x", {"x": [0, 0, 1, 1], "y": [0, 0, 1, 1]}, prior=pz.Jeffreys(), method="map")
    >>> round(fit.summary()["estimate"].tolist()[1], 3)
    3.219
    """

    name = "jeffreys"
    is_jeffreys = True
    adapts = True

    def scaling(self, requested: str) -> str:
        return Flat().scaling(requested)

    def place(self, context: PriorContext) -> PlacedPrior:
        # Its integral is finite for a binomial (Chen, Ibrahim and Kim 2008), and not for counts.
        return PlacedPrior((Flat().block(context.columns),), integrable=context.link != "log")
