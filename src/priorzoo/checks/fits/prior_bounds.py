"""Whether a bound of a uniform prior cuts off values that the data allow, so that the results depend on where it is."""

from dataclasses import replace
from typing import Any

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.record import Fitted
from priorzoo.inference.registry import METHODS
from priorzoo.messages import option
from priorzoo.priors.scalar import ScalarParameter

_WINDOW, _SHARE = 0.25, 0.025
"""A bound is pressed on if this share of the draws lies within so many posterior sds of it. They are judgements."""
_NEAR = 1.8
"""The distance, in sds, at which a normal posterior has that share."""
_FACTOR = 10


def check_uniform_bounds(fitted: Fitted) -> list[Alert]:
    """A warning for each extra parameter or group sd that presses on a bound of its prior."""
    regression, alerts = fitted.regression, list[Alert]()
    if not METHODS[fitted.method].uses_prior:
        return alerts
    extras = [ScalarParameter(extra.name, extra.prior, extra.range) for extra in regression.extras if extra.prior]
    for parameter in (*extras, *regression.sd_priors):
        for side, bound, edge in zip(("low", "high"), parameter.limits, parameter.range.limits, strict=True):
            if bound != edge and _is_pressed_on(fitted, parameter.name, bound):
                alerts.append(Alert("prior_bound", _message(fitted, parameter, side, bound)))
    return alerts


def _is_pressed_on(fitted: Fitted, name: str, bound: float) -> bool:
    position = fitted.result.names.index(name, len(fitted.design.terms))
    if fitted.result.draws is None:
        return bool(abs(fitted.estimates[position] - bound) < _NEAR * fitted.covariance[position, position] ** 0.5)
    draws = fitted.result.draws[..., position]
    return bool(np.mean(abs(draws - bound) < _WINDOW * draws.std()) > _SHARE)


def _message(fitted: Fitted, parameter: ScalarParameter, side: str, bound: float) -> str:
    prior: Any = parameter.prior
    wider = replace(prior, low=0.0) if side == "low" else replace(prior, high=prior.high * _FACTOR**prior.exponent)
    if fitted.regression.prior.named(parameter.name):
        remedy = f"{option('prior', {parameter.name: wider.label})}, beside any other names"
    else:
        remedy = option("group_prior", wider.label)
    return (
        f"The posterior of {parameter.name} presses on {bound:.3g}, the {side} bound of {prior.label}. The data allow"
        f" values beyond it, so the results depend on that bound. Unless you know it to be true, use {remedy}. If no"
        " bound is wide enough, the data set no limit, and a prior such as half_normal must."
    )
