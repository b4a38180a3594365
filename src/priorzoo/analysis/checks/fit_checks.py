"""A fit against its own draws and data: warnings that say what is amiss, and what to do instead."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from priorzoo.analysis.checks import zero_checks
from priorzoo.analysis.checks.average_prediction import of_average
from priorzoo.analysis.checks.coefficient_conflict import of_coefficients
from priorzoo.analysis.checks.residuals import Mending, residuals_of
from priorzoo.analysis.checks.scale_conflict import of_scales
from priorzoo.analysis.draws.posterior import at_most, estimate_of, mean_at
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.arms import FEW_VALUES, by_value
from priorzoo.diagnostics.convergence.assessment import complaint
from priorzoo.diagnostics.goodness_of_fit import Residuals, Scatter
from priorzoo.errors import listing
from priorzoo.formulas import predictors
from priorzoo.formulas.design import INTERCEPT, Design
from priorzoo.inference.registry import METHODS
from priorzoo.messages import option
from priorzoo.models.families import FAMILIES
from priorzoo.models.predictor import Points

OVERDISPERSED = "are overdispersed"
_MOST_MENDINGS = 40
_SLIGHT_OVERDISPERSION = 1.25
_MANY_COEFFICIENTS = 0.25
"""As a share of the rows. A point estimate of the overdispersion is too low by about that share."""
_FAR_FROM_ZERO = 3.0
"""In standard deviations."""


def of_draws(fitted: Fitted) -> list[str]:
    """Warnings of moments that do not exist, and of chains that are too short for the figures printed."""
    result, notes = fitted.result, []
    if medians := [name for name in fitted.medians if name in fitted.design.terms]:
        tails = "Heavy" if fitted.regression.learned_blocks else "Cauchy"
        notes.append(
            f"{tails} tails and separation leave {listing(medians)} with no posterior mean or standard deviation,"
            " so the estimate is the median. A student prior with df=3 has both."
        )
    if unbounded := [term for term in fitted.unbounded if term in fitted.design.terms and term not in medians]:
        notes.append(
            f"Heavy tails and separation leave {listing(unbounded)} with no posterior variance, so there is no sd and"
            " the mean settles slowly: rely on the interval. A student prior with df=3 has one."
        )
    if result.draws is not None and result.figures is None:
        regression = fitted.regression
        shrunk = [j for block in regression.learned_blocks for j in block.columns]
        long_tailed = [*shrunk, *range(len(regression.names), len(result.names))]
        asked = fitted.run.draws if regression.hierarchical and result.trace is None else None
        text = complaint(result.draws, result.names, fitted.run.level, long_tailed=long_tailed, thinned_from=asked)
        if text:
            notes.append(f"{text} {_other_way_out(fitted)}")
    return notes


def _other_way_out(fitted: Fitted) -> str:
    """What to do about short chains, besides drawing more."""
    regression = fitted.regression
    if plainer := regression.family.extends:
        estimate, size = estimate_of(fitted), fitted.design.size
        mean = mean_at(regression, estimate.linear_predictor(Points.of(fitted.design)), estimate)
        shared = [estimate.extras[regression.family.extras.index(extra)] for extra in plainer.extras]
        variance = regression.family.variance(mean, size, *estimate.extras).sum()
        if 1 <= variance / plainer.variance(mean, size, *shared).sum() < _SLIGHT_OVERDISPERSION:
            return f"Or, since little overdispersion is left, try {option('family', plainer.name)}."
    return "Or drop terms, or try a tighter prior."


def of_family(fitted: Fitted) -> list[str]:
    """Warnings that the family, the formula or the prior does not suit the data."""
    regression, conflicts = fitted.regression, []
    if METHODS[fitted.method].uses_prior:
        conflicts = [*of_coefficients(fitted), *of_scales(fitted)]
    notes = [
        *_of_far_intercept(fitted),
        *conflicts,
        *of_average(fitted, prior_conflicts=bool(conflicts)),
        *_of_scatter(fitted),
        *zero_checks.of_zeros(fitted),
        *_of_far_slopes(fitted.design),
    ]
    if not regression.extras:
        return notes
    eta, extras = regression.linear_predictor(fitted.estimates), regression.extras_in(fitted.estimates)
    return [*notes, *regression.family.caveats(eta, *extras), *_of_few_rows(fitted)]


def _of_few_rows(fitted: Fitted) -> list[str]:
    """A warning if the coefficients leave too few rows to measure overdispersion."""
    plainer, rows, coefficients = fitted.regression.family.extends, fitted.design.copies.sum(), len(fitted.design.terms)
    if plainer is None or fitted.regression.prior.learns:
        return []
    if rows <= coefficients:
        return [
            "There are no more rows than coefficients, so the data say nothing of overdispersion. Do not rely on these"
            " intervals. Give several rows for each arm, such as one a day. If there are none, use"
            f" {option('family', plainer.name)}, which takes it that there is no overdispersion."
        ]
    if fitted.result.draws is None and coefficients > _MANY_COEFFICIENTS * rows:
        return [
            f"With {coefficients:,} coefficients for {rows:,.0f} rows, a point estimate understates the overdispersion,"
            " so these intervals are too narrow. A fit by the slice sampler allows for that."
        ]
    return []


def _of_scatter(fitted: Fitted) -> list[str]:
    """A warning if totals or counts vary more than a family with no dispersion of its own allows."""
    regression, design = fitted.regression, fitted.design
    binary = regression.family.kind == "binary"
    wider = [other for other in FAMILIES.values() if other.extends == regression.family]
    if not wider or design.weights is not None:
        return []
    if binary and design.size.max() == 1:
        return []
    residuals = residuals_of(fitted)
    if regression.hierarchical:
        scatter = _scatter_under_draws(fitted, residuals)
    else:
        residuals = residuals.at_maximum()
        scatter = residuals.scatter
    if not residuals.excessive(scatter):
        return []
    subject, model = "totals" if binary else "counts", regression.family.name.replace("poisson", "Poisson")
    model = model.replace("zero_inflated_", "zero-inflated ")
    finding = (
        f"The {subject} {OVERDISPERSED}: they vary {scatter.ratio:.3g} times as much as a {model} model allows, so"
        " these intervals are too narrow."
    )
    family = f"use {' or '.join(option('family', other.name) for other in wider)}"
    if any(regression.link.name not in other.links for other in wider):
        family += f", and leave out {option('link')}"
    if regression.hierarchical:
        return [f"{finding} To allow for that, {family}."]
    left: dict[float, Mending] = {}
    for mending in islice(_mendings(design), _MOST_MENDINGS):
        rest = scatter - residuals.explained_by(mending.cells)
        if not residuals.excessive(rest, 0.05):
            left.setdefault(rest.df, mending)
    if not left:
        return [
            f"{finding} To allow for that, {family}. If the rows share a date or the like, add that too, as in C(day)."
        ]
    advice = left[max(left)].advice(design)
    if max(left) >= 1:
        return [f"{finding} A missing term would explain it: {advice}."]
    # The term leaves no row over, so nothing tells its effects from noise.
    return [f"{finding} If each row has a rate of its own to learn, {advice}. If that is noise, {family}."]


def _scatter_under_draws(fitted: Fitted, residuals: Residuals) -> Scatter:
    """Under a draw from the posterior, residuals scatter as they would under the truth, and lose no freedom."""
    draws, points, rows = at_most(fitted, 16), Points.of(fitted.design), fitted.design.copies.sum()
    etas = (draws.take(slice(k, k + 1)).linear_predictor(points)[0] for k in range(len(draws.beta)))
    return Scatter(float(np.median([np.sum(replace(residuals, eta=eta).pearson ** 2) for eta in etas])), rows)


def _of_far_slopes(design: Design) -> list[str]:
    """A warning where groups have intercepts and slopes, and the slope's zero lies far from its values."""
    with_intercepts = {term.columns for term in design.groups if term.slope is None}
    return [
        f"The values of {term.effect} lie far from 0, where the intercepts of {term.factor} and their prior apply. That"
        " can understate the spread of the slopes, and narrow the intervals. Centre it, with center()."
        for term in design.groups
        if term.slope is not None
        and term.columns in with_intercepts
        and abs(term.slope.mean()) > _FAR_FROM_ZERO * term.slope.std()
    ]


def _of_far_intercept(fitted: Fitted) -> list[str]:
    """A warning where the intercept has a prior by name, and applies far from the data. It then pulls on a slope."""
    design, prior = fitted.design, fitted.regression.prior.named(INTERCEPT)
    if prior is None or prior.flat or not design.has_intercept:
        return []
    x = design.x[:, 1:]
    far = np.array(design.terms[1:])[(abs(x.mean(axis=0)) > _FAR_FROM_ZERO * x.std(axis=0)) & (x != 0).all(axis=0)]
    if not len(far):
        return []
    return [
        f"The intercept's prior applies where every predictor is 0, which is far from the values of {listing(far)}, so"
        " it pulls on the slopes too. To have it apply at the means, centre them with center()."
    ]


def _mendings(design: Design) -> Iterator[Mending]:
    """A number with few values as a factor, then each pair of such columns crossed."""
    if design.frame is None or design.recipe is None:
        return
    columns = (design.frame[name] for name in predictors(design))
    splits = [by_value(column) for column in columns if column.nunique() <= FEW_VALUES]
    yield from (Mending((split,)) for split in splits if split.numeric and len(split.labels) > 2)
    yield from map(Mending, combinations(splits, 2))
