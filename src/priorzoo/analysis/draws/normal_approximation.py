"""Draws of any parameters of a method that gives an estimate and a covariance, as its Wald intervals imply them."""

import math

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.summaries import standardised_noise
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.inference.result import Result, covariance_root
from priorzoo.messages import option
from priorzoo.models.regression import Regression

_COUNT = 100_000


def draw_parameters(fitted: Fitted, places: list[int]) -> tuple[dict[str, Array], dict[str, Array]]:
    """The parameters at these places, by name: for intervals, and for an sd.

    The second are normal, with exactly the method's covariance. So are the first, unless its intervals are Student's.
    """
    result, rng = fitted.result, np.random.default_rng([fitted.run.seed, 13])
    assert result.figures is not None and result.covariance is not None
    for j in places:
        if not (np.isfinite(result.figures[j, :2]).all() and 0 < result.covariance[j, j] < math.inf):
            raise InputError(
                f"Method '{fitted.method}' gives no standard error for {result.names[j]} in this fit. Use"
                f" {option('method', 'slice')}."
            )
    noise = standardised_noise(rng, _COUNT, len(places))
    normal = parameters_at(result, fitted.regression, places, noise)
    if result.df == math.inf:
        return normal, normal
    student_noise = noise * np.sqrt(result.df / rng.chisquare(result.df, (_COUNT, 1)))
    return parameters_at(result, fitted.regression, places, student_noise), normal


def parameters_at(result: Result, regression: Regression, places: list[int], noise: Array) -> dict[str, Array]:
    """The parameters at these places, by name, for each row of uncorrelated noise in standard errors.

    An extra parameter's error acts on the scale on which it has no bounds.
    """
    assert result.figures is not None and result.covariance is not None
    if result.root is not None and max(places) < len(result.root):
        factor = np.linalg.qr(result.root[places].T, mode="r")
    else:
        factor = covariance_root(result.covariance[np.ix_(places, places)]).T
    design, values = regression.design, {}
    for j, error in zip(places, (noise @ factor).T, strict=True):
        name, estimate = result.names[j], result.figures[j, 0]
        if j < len(design.terms):
            values[name] = estimate + error
        elif design.groups:  # Maximum likelihood reports the variances between and within groups.
            values[name] = np.maximum(estimate + error, 0)
        else:
            extra = regression.extras[j - len(design.terms)]
            with np.errstate(all="ignore"):
                u = extra.to_engine(estimate)
                values[name] = extra.to_user(extra.within_prior(u + error / extra.slope(u)))
    return values


def separation_warnings(fitted: Fitted) -> list[Alert]:
    """Under separation a posterior is far from normal, so figures that rest on the approximation need a warning."""
    if fitted.result.draws is not None or fitted.separation not in ("quasi-complete", "complete"):
        return []
    cause = "These intervals rest on a normal approximation, which is poor under separation."
    return [Alert("poor_approximation", f"{cause} Use {option('method', 'slice')}.")]
