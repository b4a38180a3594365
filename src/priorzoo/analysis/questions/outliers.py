"""Influential rows, and how each estimator follows one count as it grows (Vachon 1998)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from priorzoo.analysis import summaries
from priorzoo.analysis.draws.group_effects import GroupEffects
from priorzoo.analysis.draws.posterior import mean_at, point_estimate
from priorzoo.analysis.questions import bayes_factor
from priorzoo.analysis.record import Fitted
from priorzoo.diagnostics.identification import check_identification
from priorzoo.errors import InputError
from priorzoo.inference.marginal_likelihood import log_marginal
from priorzoo.inference.method import PointMethod
from priorzoo.inference.registry import METHODS
from priorzoo.messages import option
from priorzoo.models.collapse import collapse
from priorzoo.models.families import FAMILIES
from priorzoo.models.predictor import Points
from priorzoo.models.regression import Regression
from priorzoo.priors import Conjugate, Flat
from priorzoo.priors.fixed.conjugate import log_count_line

FACTORS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 20, 30)
_MOST_FACTORS = 100
_ESTIMATORS = {
    "mle": ("poisson", "mle"),
    "genpoisson": ("genpoisson", "mle"),
    "negbin": ("negbin", "mle"),
    "normal_approx": ("poisson", "normal_approx"),
    "hierarchical": ("poisson", "hierarchical"),
    "naylor_smith": ("poisson", "naylor_smith"),
    "tierney_kadane": ("poisson", "tierney_kadane"),
}


def influence(fitted: Fitted, top: int) -> pd.DataFrame:
    """Cook's distance by one Newton step, with the fit's own covariance, so that the prior counts too."""
    fitted.require_posterior("A row's influence")
    regression, design, estimate = fitted.regression, fitted.design, point_estimate(fitted)
    regression.require_one_part("Cook's distance", "To see how many rows sway the fit, use leave-one-out.")
    p = len(design.terms)
    eta = GroupEffects(fitted, estimate).linear_predictor(Points.of(design), None)
    values = np.concatenate([estimate.beta, *estimate.extras])
    step = 1e-3
    if regression.family.kind == "real":
        step *= values[p]
    elif regression.link.name == "inverse":
        step *= np.abs(eta).min()
    # A support that moves need not be convex, so the average draw can lie just outside it.
    below, at, above = (np.maximum(regression.log_likelihood(values, eta + side * step), -1e100) for side in (-1, 0, 1))
    weights = 1.0 if design.weights is None else design.weights
    score, curvature = weights * (above - below) / (2 * step), weights * (2 * at - above - below) / step**2
    covariance = fitted.covariance[:p, :p]
    variance = replace(fitted.result, covariance=covariance).variance_along(design.x)
    leverage = np.clip(curvature * variance, 0, 0.999)
    pull = score / (1 - leverage)
    cook = pull**2 * variance / p
    rows = pd.Series(cook).nlargest(top).index.to_numpy()
    moves = -(design.x[rows] @ covariance) * pull[rows, None] / np.sqrt(covariance.diagonal())
    most = np.abs(moves).argmax(axis=1)
    columns = {
        "observed": design.y[rows],
        "fitted": (mean_at(regression, eta, estimate) * design.size)[rows],
        "leverage": leverage[rows],
        "cook": cook[rows],
        "moves_most": np.array(design.terms)[most],
        "by_sd": moves[np.arange(len(most)), most],
    }
    if design.index is not None:  # The index is the frame's own, and `outlier_path` counts rows from 1.
        columns["row_number"] = design.row_numbers[rows]
    return pd.DataFrame(columns, design.row_index[rows])


def outlier_path(fitted: Fitted, row: int | None, factors: Iterable[float]) -> pd.DataFrame:
    """Refit every estimator with one count multiplied by each factor K.

    `posterior` is the fit's own model and prior, held as they were at K = 1.

    Its `log_bf01` tests all slopes, under the conjugate prior if the fit's is improper. An estimator that cannot take
    the data, as `log_k` cannot a zero count, is left out.
    """
    fitted.require_posterior("An outlier path")
    regression, design, factors = fitted.regression, fitted.design, [float(k) for k in factors]
    regression.require_one_part("An outlier path", "Refit with that row changed.")
    has_plain_rows = design.weights is None and design.frequency is None
    has_fixed_prior = regression.tabulated and not regression.prior.is_jeffreys
    if not (regression.family.kind == "count" and has_plain_rows and has_fixed_prior):
        raise InputError(
            f"Outlier paths multiply a count. Use {option('family', 'poisson')} and a fixed prior of the zoo, without"
            " weights, frequencies or groups."
        )
    if not 0 < len(factors) <= _MOST_FACTORS or not all(0 < k <= 1e12 for k in factors):
        raise InputError(f"Give 1 to {_MOST_FACTORS} factors K, each above 0 and at most 1e12.")
    if row is None:
        ranked = influence(fitted, len(fitted.design.y))
        numbers = np.asarray(ranked.get("row_number", ranked.index))
        row = int(numbers[np.argmax(ranked["observed"].to_numpy() > 0)])
    if row not in design.row_numbers:
        raise InputError(f"Row {row} is not among the fitted rows, which count from 1 to {design.row_numbers[-1]:,}.")
    position = int(np.searchsorted(design.row_numbers, row))
    if design.y[position] == 0:
        raise InputError(f"The count on row {row} is zero, and multiplying it changes nothing. Choose another row.")
    proper = regression if regression.placed_prior.proper else replace(regression, prior=Conjugate())
    slopes, rows = list(range(int(design.has_intercept), len(design.terms))), {}
    own, tested = bayes_factor.FrozenPrior.of(regression), bayes_factor.FrozenPrior.of(proper)
    for k in factors:
        y = design.y.copy()
        y[position] *= k
        altered = replace(regression, design=replace(design, y=y))
        estimates = _classical_estimates(altered, fitted) | {
            "posterior": _coefficients(replace(altered, prior=own), "slice", fitted)
        }
        for name, values in estimates.items():
            rows[k, name] = values
        if slopes and proper.placed_prior.proper:
            full = replace(altered, prior=tested)
            evidence = log_marginal(full, np.random.SeedSequence([fitted.run.seed, 6]))
            null = bayes_factor.null_evidence(full, slopes, fitted.run.seed)
            rows[k, "posterior"]["log_bf01"] = null.log - evidence.log
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=["K", "estimator"]))
    table.attrs = {"row": row, "terms": list(design.terms)}
    return table


def _classical_estimates(regression: Regression, fitted: Fitted) -> dict[str, dict[str, float]]:
    """Return the coefficients of each closed-form or maximum-likelihood estimator that can take the data."""
    design, found = regression.design, {}
    if design.y.min() > 0:
        found["log_k"] = dict(zip(design.terms, log_count_line(design).tolist(), strict=True))
    for name, (family, method) in _ESTIMATORS.items():
        try:
            classical = replace(regression, family=FAMILIES[family], prior=Flat())
            METHODS[method].check(classical)
            found[name] = _coefficients(classical, method, fitted)
        except InputError:
            continue
    return found


def _coefficients(regression: Regression, method: str, fitted: Fitted) -> dict[str, float]:
    rows, chosen = collapse(regression), METHODS[method]
    check_identification(regression, rows)
    if isinstance(chosen, PointMethod):
        result = chosen.estimate(regression, rows)
    else:
        result = chosen.fit(regression, rows, fitted.run)
    return dict(zip(result.names, summaries.summarise(result, fitted.medians)[:, 0].tolist(), strict=True))
