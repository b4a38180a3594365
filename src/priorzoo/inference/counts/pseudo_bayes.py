"""Vachon's pseudo-Bayes estimates for Poisson regression under a flat or conjugate prior.

For u = exp(coefficient), the loss is Var(u) / E[u]^2 and the estimate is log E[u] less half the loss. They
approximate the posterior variance and mean.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.inference.counts.slope_kernel import Rule, SlopeKernel
from priorzoo.inference.result import Result, wald
from priorzoo.messages import option
from priorzoo.models.collapse import distinct_rows
from priorzoo.models.regression import Regression
from priorzoo.priors.base import PseudoRows

_MAX_MEANS, _SMALL_LOSS = 2_000, 1e-6


class Moments(NamedTuple):
    """What a rule of integration gives."""

    logs: Array
    """log E[exp(power'theta)] for each power."""
    losses: Array
    """Not positive where the rule cannot reach one."""
    covariance: Array


def applies(regression: Regression) -> bool:
    """Whether the intercept can be integrated out in closed form."""
    conjugate = all(block.density.flat for block in regression.blocks) and not regression.prior.is_jeffreys
    design = regression.design
    return conjugate and regression.family.is_poisson and design.has_intercept and design.weights is None


def posterior_kernel(regression: Regression) -> SlopeKernel:
    """The data's rows, with the conjugate prior's if there are any."""
    design, pseudo = regression.design, regression.placed_prior.pseudo
    observed = PseudoRows(design.x, design.y * design.copies, regression.total_exposure * design.copies)
    return SlopeKernel.of(observed, *([pseudo] if pseudo else []))


def moments_by_rule(kernel: SlopeKernel, rule: Rule, powers: Array) -> Moments:
    """The moments by weighted nodes."""
    from scipy.special import polygamma

    values = np.c_[-rule.log_rates, rule.nodes]
    values -= rule.masses @ values
    covariance = (values.T * rule.masses) @ values
    covariance[0, 0] += polygamma(1, kernel.total)
    return Moments(_log_moments(kernel, rule, powers), _losses(kernel, rule), covariance)


def moments_by_laplace(kernel: SlopeKernel, powers: Array) -> Moments:
    """The moments by Tierney and Kadane's ratios. The first powers are the unit vectors."""
    covariance = _modal_covariance(kernel)
    at_zero = kernel.tierney_kadane(0, np.zeros(len(covariance) - 1))
    logs = np.array([kernel.tierney_kadane(power[0], power[1:]) for power in powers])
    losses = [
        _laplace_loss(kernel, unit, variance, at_zero, at_one)
        for unit, variance, at_one in zip(powers, covariance.diagonal(), logs, strict=False)
    ]
    return Moments(logs - at_zero, np.array(losses), covariance)


def by_trapezoid(regression: Regression) -> Result:
    """The exact estimates, with a NaN for each that does not exist."""
    return estimate(regression, lambda kernel, powers: moments_by_rule(kernel, kernel.trapezoid(), powers), None)


def estimate(
    regression: Regression, rule: Callable[[SlopeKernel, Array], Moments], subject: str | None, *, means: bool = True
) -> Result:
    """The estimates by a rule. `subject` names a method that refuses where one does not exist.

    `means` adds each row's Bayes estimate.
    """
    design, kernel = regression.design, posterior_kernel(regression)
    p = len(design.terms)
    first, place = distinct_rows(design.x)
    means = means and len(first) <= _MAX_MEANS
    logs, losses, covariance = rule(kernel, np.vstack([np.eye(p), design.x[first]]) if means else np.eye(p))
    exists = np.array([kernel.peak(row[0], row[1:], kernel.mode[0]) is not None for row in 2 * np.eye(p)])
    exists &= losses > 0
    if subject and not exists.all():
        raise InputError(
            f"{subject} works on exp(coefficient), whose variance is infinite or out of reach for "
            f"{design.terms[int(np.argmin(exists))]}. Rescale that predictor, or use {option('method', 'slice')}."
        )
    losses = np.where(exists, losses, np.nan)
    pseudo = logs[:p] - losses / 2
    with np.errstate(over="ignore"):
        columns = {"estimate": pseudo, "loss": losses, "mean_of_exp": np.where(exists, np.exp(logs[:p]), np.nan)}
    tables = {"pseudo_bayes": pd.DataFrame(columns, index=pd.Index(design.terms, name="term"))}
    if means:
        fitted = {"plug_in": design.x @ pseudo, "bayes": logs[p:][place]}
        tables["means"] = pd.DataFrame(
            {"observed": design.y} | {name: np.exp(value + design.offset) for name, value in fitted.items()},
            index=design.row_index,
        )
    return Result(design.terms, wald(pseudo, np.diag(losses)), covariance, tables=tables)


def _log_moments(kernel: SlopeKernel, rule: Rule, powers: Array) -> Array:
    """log E[exp(power'theta)] for each row of `powers`."""
    from scipy.special import logsumexp

    kept = rule.masses > 0
    values, log_masses = np.c_[-rule.log_rates, rule.nodes][kept], np.log(rule.masses[kept])
    gammas = [math.lgamma(kernel.total + power[0]) - math.lgamma(kernel.total) for power in powers]
    return np.array([logsumexp(values @ power + log_masses) for power in powers]) + gammas


def _losses(kernel: SlopeKernel, rule: Rule) -> Array:
    """Var(u) / E[u]^2 from deviations, which keeps a tiny loss, such as a slope on income has."""
    kept = rule.masses > 1e-200
    values, masses = np.c_[-rule.log_rates, rule.nodes][kept], rule.masses[kept]
    change = np.expm1(np.minimum(values - masses @ values, 300))
    mean = masses @ change
    losses = masses @ (change - mean) ** 2 / (1 + mean) ** 2
    losses[0] += (1 + losses[0]) / kernel.total
    return losses


def _laplace_loss(kernel: SlopeKernel, unit: Array, variance: float, at_zero: float, at_one: float) -> float:
    """log(1 + loss) is the second difference of log J along `unit`, at the powers 0, 1 and 2.

    For a slope on income that is lost in rounding, so the step is widened to 0.001 over the standard deviation.
    """
    step = max(1.0, math.sqrt(_SMALL_LOSS / variance))

    def log_integral(power: float) -> float:
        return kernel.tierney_kadane(power * unit[0], power * unit[1:])

    below = at_zero if step == 1 else log_integral(1 - step)
    return float(np.expm1((log_integral(1 + step) - 2 * at_one + below) / step**2))


def _modal_covariance(kernel: SlopeKernel) -> Array:
    slopes, root = kernel.mode
    shares = kernel.exposures * np.exp(kernel.x @ slopes - kernel.log_rate(slopes[None]))
    joint_root = np.vstack([-shares @ kernel.x @ root, root])
    covariance = joint_root @ joint_root.T
    covariance[0, 0] += 1 / kernel.total
    return covariance
