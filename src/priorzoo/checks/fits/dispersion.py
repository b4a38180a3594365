"""Overdispersion: whether there is more than the family allows, and whether the rows can measure it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.posterior import thinned_draws
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.arms import FEW_VALUES, split_by_value
from priorzoo.checks.fits.residuals import CellTerm, residuals_at_maximum, residuals_of
from priorzoo.data.levels import has_at_most
from priorzoo.diagnostics.goodness_of_fit import PearsonStatistic, Residuals
from priorzoo.formulas import predictors
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.models.families import FAMILIES
from priorzoo.models.predictor import Points

_MOST_CANDIDATES = 40
_MANY_COEFFICIENTS = 0.25
"""As a share of the rows. A point estimate of the overdispersion is too low by about that share, so at a quarter the
intervals are about 13% too narrow.
"""


def check_overdispersion(fitted: Fitted) -> list[Alert]:
    """A warning if totals or counts vary more than a family with no dispersion of its own allows."""
    regression, design = fitted.regression, fitted.design
    binary = regression.family.kind == "binary"
    wider = [other for other in FAMILIES.values() if other.extends and other.extends.name == regression.family.name]
    if not wider or design.weights is not None:
        return []
    if binary and design.size.max() == 1:
        return []
    if design.zero_terms and regression.independent_parts:  # The count part has been checked by itself.
        return []
    if regression.hierarchical:
        residuals = residuals_of(fitted)
        chi_square = _posterior_pearson(fitted, residuals)
    else:
        residuals = residuals_at_maximum(fitted)
        chi_square = residuals.chi_square
    if not residuals.is_overdispersed(chi_square):
        return []
    subject, model = "totals" if binary else "counts", regression.family.name.replace("poisson", "Poisson")
    model = model.replace("zero_inflated_", "zero-inflated ").replace("hurdle_", "hurdle ")
    finding = (
        f"The {subject} are overdispersed: they vary {chi_square.ratio:.3g} times as much as a {model} model allows, so"
        " these intervals are too narrow."
    )
    family = f"use {' or '.join(option('family', other.name) for other in wider)}"
    if any(regression.link.name not in other.links for other in wider):
        family += f", and leave out {option('link')}"
    if regression.hierarchical:
        return [Alert("overdispersion", f"{finding} To allow for that, {family}.")]
    left: dict[float, CellTerm] = {}
    for candidate in islice(_candidate_terms(design), _MOST_CANDIDATES):
        rest = chi_square - residuals.explained_by(candidate.cells)
        if not residuals.is_overdispersed(rest, 0.05):
            left.setdefault(rest.df, candidate)
    if not left:
        remedy = f"To allow for that, {family}. If the rows share a date or the like, add that too, as in C(day)."
    elif max(left) >= 1:
        remedy = f"A missing term would explain it: {left[max(left)].advice(design)}."
    else:  # The term leaves no residual degrees of freedom, so nothing tells its effects from noise.
        advice = left[max(left)].advice(design)
        remedy = f"If each row has a rate of its own to learn, {advice}. If that is noise, {family}."
    return [Alert("overdispersion", f"{finding} {remedy}")]


def check_residual_freedom(fitted: Fitted) -> list[Alert]:
    """A warning if the coefficients leave too few rows to measure overdispersion."""
    plainer, rows, coefficients = fitted.regression.family.extends, fitted.design.copies.sum(), len(fitted.design.terms)
    if plainer is None or not fitted.regression.extras or fitted.regression.prior.learns_scales:
        return []
    if rows <= coefficients:
        text = (
            "There are no more rows than coefficients, so the data say nothing of overdispersion. Do not rely on"
            " these intervals. Give several rows for each arm, such as one a day. If there are none, use"
            f" {option('family', plainer.name)}, which takes it that there is no overdispersion."
        )
        return [Alert("too_few_rows", text)]
    if fitted.result.draws is None and coefficients > _MANY_COEFFICIENTS * rows:
        text = (
            f"With {coefficients:,} coefficients for {rows:,.0f} rows, a point estimate understates the"
            " overdispersion, so these intervals are too narrow. A fit by the slice sampler allows for that."
        )
        return [Alert("too_few_rows", text)]
    return []


def check_family_caveats(fitted: Fitted) -> list[Alert]:
    """What the family itself says of a fit with these extra parameters."""
    regression = fitted.regression
    if not regression.extras:
        return []
    eta, extras = regression.linear_predictor(fitted.estimates), regression.extras_in(fitted.estimates)
    return [Alert("family_caveat", text) for text in regression.family.caveats(eta, *extras)]


def _posterior_pearson(fitted: Fitted, residuals: Residuals) -> PearsonStatistic:
    """Return the median Pearson statistic over posterior draws.

    Under a draw, residuals vary as they would under the truth, so no degrees of freedom are lost.
    """
    draws, points, rows = thinned_draws(fitted, 16), Points.of(fitted.design), fitted.design.copies.sum()
    etas = (draws.take(slice(k, k + 1)).linear_predictor(points)[0] for k in range(len(draws.beta)))
    return PearsonStatistic(float(np.median([np.sum(replace(residuals, eta=eta).pearson ** 2) for eta in etas])), rows)


def _candidate_terms(design: Design) -> Iterator[CellTerm]:
    """Propose missing terms: each number with few values as a factor, then each pair of such columns crossed."""
    if design.frame is None or design.recipe is None:
        return
    columns = (design.frame[name] for name in predictors(design))
    splits = [split_by_value(column) for column in columns if has_at_most(column, FEW_VALUES)]
    yield from (CellTerm((split,)) for split in splits if split.numeric and len(split.labels) > 2)
    yield from map(CellTerm, combinations(splits, 2))
