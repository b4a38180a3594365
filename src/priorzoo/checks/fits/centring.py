"""Priors that apply where a predictor is 0, when its values lie far from there."""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.record import Fitted
from priorzoo.errors import listing
from priorzoo.formulas.design import INTERCEPT

_FAR_FROM_ZERO = 3.0
"""In standard deviations. A line's intercept and slope are then correlated by more than 0.94."""


def check_intercept_prior(fitted: Fitted) -> list[Alert]:
    """A warning where the intercept has a prior by name, and applies far from the data. It then pulls on a slope."""
    design, prior = fitted.design, fitted.regression.prior.named(fitted.design.prefix + INTERCEPT)
    if prior is None or prior.flat or not design.has_intercept:
        return []
    x = design.x[:, 1:]
    far = np.array(design.terms[1:])[(abs(x.mean(axis=0)) > _FAR_FROM_ZERO * x.std(axis=0)) & (x != 0).all(axis=0)]
    if not len(far):
        return []
    text = (
        f"The intercept's prior applies where every predictor is 0, which is far from the values of {listing(far)},"
        " so it pulls on the slopes too. To have it apply at the means, centre them with center()."
    )
    return [Alert("uncentred_intercept", text)]


def check_random_slopes(fitted: Fitted) -> list[Alert]:
    """A warning where groups have intercepts and slopes, and the slope's zero lies far from its values."""
    design = fitted.design
    with_intercepts = {term.columns for term in design.groups if term.slope is None}
    alerts = []
    for term in design.groups:
        if term.slope is None or term.columns not in with_intercepts:
            continue
        if abs(term.slope.mean()) > _FAR_FROM_ZERO * term.slope.std():
            text = (
                f"The values of {term.effect} lie far from 0, where the intercepts of {term.factor} and their prior"
                " apply. That can understate the sd of the slopes, and narrow the intervals. Centre it, with"
                " center()."
            )
            alerts.append(Alert("uncentred_slope", text))
    return alerts
