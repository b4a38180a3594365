"""Posterior means and variances that do not exist, because a heavy-tailed prior meets data that do not bound it."""

from collections.abc import Iterator

from priorzoo.alerts import Alert
from priorzoo.analysis.record import Fitted
from priorzoo.diagnostics.scale_moments import tail_powers
from priorzoo.errors import listing
from priorzoo.models.regression import Regression

_NO_MEAN = "with no posterior mean or standard deviation, so the estimate is the median."
_NO_VARIANCE = "with no posterior variance, so there is no sd and the mean settles slowly: rely on the interval."


def check_moments(fitted: Fitted) -> list[Alert]:
    """Warnings of the parameters whose mean or sd cannot be reported."""
    if fitted.result.draws is None:
        return []
    texts = [*_scale_messages(fitted.regression), *_coefficient_messages(fitted)]
    return [Alert("missing_moments", text) for text in texts]


def _coefficient_messages(fitted: Fitted) -> Iterator[str]:
    if medians := [name for name in fitted.medians if name in fitted.design.terms]:
        tails = "Heavy" if fitted.regression.learned_blocks else "Cauchy"
        yield f"{tails} tails and separation leave {listing(medians)} {_NO_MEAN} A student prior with df=3 has both."
    if names := [term for term in fitted.unbounded if term in fitted.design.terms and term not in medians]:
        yield f"Heavy tails and separation leave {listing(names)} {_NO_VARIANCE} A student prior with df=3 has one."


def _scale_messages(regression: Regression) -> Iterator[str]:
    """Describe the scales whose prior costs them a moment. The horseshoe's tau never has a mean, so it is left out."""
    global_scales = {name for block in regression.learned_blocks for name in block.parameters[:1]}
    powers = {name: power for name, power in tail_powers(regression).items() if name not in global_scales}
    cause = "The data do not cut off the prior's heavy tail, which leaves"
    remedy = "A prior with 3 degrees of freedom or more gives both a mean and an sd."
    if medians := [name for name, power in powers.items() if power <= 1]:
        yield f"{cause} {listing(medians)} {_NO_MEAN} {remedy}"
    if names := [name for name, power in powers.items() if 1 < power <= 2]:
        yield f"{cause} {listing(names)} {_NO_VARIANCE} {remedy}"
