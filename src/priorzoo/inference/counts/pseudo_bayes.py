"""Vachon's pseudo-Bayes estimates for Poisson regression under a flat or conjugate prior.

For u = exp(coefficient), the loss is Var(u) / E[u]^2 and the estimate is log E[u] less half the loss. They
approximate the posterior variance and mean.
"""

import math

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.inference.counts.slope_kernel import Rule, SlopeKernel
from priorzoo.inference.result import Result, wald
from priorzoo.models.collapse import distinct_rows
from priorzoo.models.regression import Regression
from priorzoo.priors import Flat
from priorzoo.priors.base import PseudoRows

_MOST_MEANS, _SMALL_LOSS = 2_000, 1e-6


def applies(regression: Regression) -> bool:
    """Whether the intercept can be integrated out in closed form."""
    conjugate = all(isinstance(part.density, Flat) for _, part in regression.parts())
    design = regression.design
    return conjugate and regression.family.name == "poisson" and design.has_intercept and design.weights is None


def check(regression: Regression, method: str) -> None:
    """Refuse a model to which `applies` says no."""
    if not applies(regression):
        raise InputError(
            f"Method '{method}' is for Poisson models with an intercept, under a flat or conjugate prior. "
            "Use --method slice."
        )


def posterior_kernel(regression: Regression) -> SlopeKernel:
    """The data's rows, with the conjugate prior's if there are any."""
    design, pseudo = regression.design, regression.placement.pseudo
    observed = PseudoRows(design.x, design.y * design.copies, regression.total_exposure * design.copies)
    return SlopeKernel.of(observed, *([pseudo] if pseudo else []))


def estimate(regression: Regression, method: str, *, means: bool = True) -> Result:
    """By `naylor_smith`, `tierney_kadane` or, exactly, `quadrature`. `means` adds each row's Bayes estimate."""
    from scipy.special import polygamma

    check(regression, method)
    design, kernel = regression.design, posterior_kernel(regression)
    p = len(design.terms)
    first, place = distinct_rows(design.x)
    means = means and len(first) <= _MOST_MEANS
    powers = np.vstack([np.eye(p), design.x[first[: len(first) * means]]])
    exists = np.array([kernel.peak(row[0], row[1:], kernel.mode[0]) is not None for row in 2 * np.eye(p)])
    if method == "tierney_kadane":
        logs = np.array([kernel.tierney_kadane(row[0], row[1:]) for row in powers])
        logs -= kernel.tierney_kadane(0, np.zeros(p - 1))
        covariance = _modal_covariance(kernel)
        losses = np.array([_laplace_loss(kernel, *pair) for pair in zip(np.eye(p), covariance.diagonal(), strict=True)])
        exists &= losses > 0
    else:
        rule = kernel.naylor_smith() if method == "naylor_smith" else kernel.trapezoid()
        logs, losses = _log_moments(kernel, rule, powers), _losses(kernel, rule)
        values = np.c_[-rule.log_rates, rule.nodes]
        values -= rule.masses @ values
        covariance = (values.T * rule.masses) @ values
        covariance[0, 0] += polygamma(1, kernel.total)
    if method != "quadrature" and not exists.all():
        raise InputError(
            f"Method '{method}' works on exp(coefficient), whose variance is infinite or out of reach for "
            f"{design.terms[int(np.argmin(exists))]}. Rescale that predictor, or use --method slice."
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


def _laplace_loss(kernel: SlopeKernel, unit: Array, variance: float) -> float:
    """log(1 + loss) is the second difference of log J along `unit`, at the powers 0, 1 and 2.

    For a slope on income that is lost in rounding, so the step is widened to 0.001 over the standard deviation.
    """
    step = max(1.0, math.sqrt(_SMALL_LOSS / variance))
    below, at, above = (kernel.tierney_kadane(power * unit[0], power * unit[1:]) for power in (1 - step, 1, 1 + step))
    return float(np.expm1((above - 2 * at + below) / step**2))


def _modal_covariance(kernel: SlopeKernel) -> Array:
    slopes, root = kernel.mode
    shares = kernel.exposures * np.exp(kernel.x @ slopes - kernel.log_rate(slopes[None]))
    spread = np.vstack([-shares @ kernel.x @ root, root])
    covariance = spread @ spread.T
    covariance[0, 0] += 1 / kernel.total
    return covariance
