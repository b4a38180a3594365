"""Posterior means and variances that do not exist, because a heavy-tailed prior meets data that do not bound it."""

from priorzoo.alerts import Alert
from priorzoo.analysis.record import Fitted
from priorzoo.diagnostics.scale_moments import tail_powers
from priorzoo.errors import listing
from priorzoo.models.regression import Regression


def check_moments(fitted: Fitted) -> list[Alert]:
    """Warnings of the parameters whose mean or sd cannot be reported."""
    if fitted.result.draws is None:
        return []
    return [*_of_scales(fitted.regression), *_of_coefficients(fitted)]


def _of_coefficients(fitted: Fitted) -> list[Alert]:
    notes = []
    if medians := [name for name in fitted.medians if name in fitted.design.terms]:
        tails = "Heavy" if fitted.regression.learned_blocks else "Cauchy"
        notes.append(
            Alert(
                "missing_moments",
                f"{tails} tails and separation leave {listing(medians)} with no posterior mean or standard deviation,"
                " so the estimate is the median. A student prior with df=3 has both.",
            )
        )
    if unbounded := [term for term in fitted.unbounded if term in fitted.design.terms and term not in medians]:
        notes.append(
            Alert(
                "missing_moments",
                f"Heavy tails and separation leave {listing(unbounded)} with no posterior variance, so there is no sd"
                " and the mean settles slowly: rely on the interval. A student prior with df=3 has one.",
            )
        )
    return notes


def _of_scales(regression: Regression) -> list[Alert]:
    """Warnings about those that owe it to the choice of a prior. The horseshoe's tau never has a mean: it gets none."""
    global_scales = {block.parameters[0] for block in regression.learned_blocks}
    powers = {name: power for name, power in tail_powers(regression).items() if name not in global_scales}
    notes, remedy = [], "A prior with 3 degrees of freedom or more gives both a mean and an sd."
    if medians := [name for name, power in powers.items() if power <= 1]:
        notes.append(
            Alert(
                "missing_moments",
                f"The data do not cut off the prior's heavy tail, which leaves {listing(medians)} with no posterior"
                f" mean or standard deviation, so the estimate is the median. {remedy}",
            )
        )
    if unbounded := [name for name, power in powers.items() if 1 < power <= 2]:
        notes.append(
            Alert(
                "missing_moments",
                f"The data do not cut off the prior's heavy tail, which leaves {listing(unbounded)} with no posterior"
                f" variance, so there is no sd and the mean settles slowly: rely on the interval. {remedy}",
            )
        )
    return notes
