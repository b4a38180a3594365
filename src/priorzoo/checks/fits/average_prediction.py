"""A fit's average prediction against the sample's mean, and the predictor that parts them.

Only a canonical link makes the two equal. Otherwise a skewed predictor, taken as a straight line under a log link, can
give a few rows means that are many times any response.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.posterior import mean_at, split_parameters
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.arms import FEW_VALUES
from priorzoo.arrays import Array
from priorzoo.checks.fits.likelihood_estimates import few_draws
from priorzoo.checks.fits.residuals import CellTerm, residuals_of, split_by_size
from priorzoo.data import quote
from priorzoo.data.levels import has_at_most
from priorzoo.diagnostics.goodness_of_fit import FALSE_ALARM_RATE, Residuals
from priorzoo.diagnostics.prior_conflict import critical_z
from priorzoo.formulas.design import Design
from priorzoo.formulas.introspection import formula_of
from priorzoo.models.predictor import Points

_LARGE_RATIO = 1.25
"""As a ratio. It is a judgement: a quarter is more than nearly any lift that is sought, and smaller gaps are left to
the lift's checks.
"""
_MOST_COLUMNS, _MOST_TRIED = 200, 20
"""Each predictor that is tried costs a fit by maximum likelihood."""


def check_average_prediction(fitted: Fitted) -> list[Alert]:
    """A warning if the two are far apart, and either a predictor's curve or more than chance explains it."""
    design, weights = fitted.design, fitted.regression.row_weights
    if design.groups and fitted.result.draws is None:  # Maximum likelihood weighs groups, and not rows, about equally.
        return []
    observed, expected = float(weights @ design.y), _predicted_total(fitted)
    if not _is_far(fitted, observed, expected):
        return []
    residuals = residuals_of(fitted)
    # The estimates have less Monte Carlo error than a few draws. With groups, they are biased where the link bends.
    if not design.groups:
        expected = float(weights @ residuals.moments.mean)
        if not _is_far(fitted, observed, expected):
            return []
    total = weights @ design.size
    finding = (
        f"The average prediction is far from the sample's: {expected / total:.4g} against {observed / total:.4g}. Do"
        " not rely on predictions or lifts."
    )
    if curve := _worst_nonlinearity(fitted, residuals):
        name, term = curve
        remedy = (
            f'The effect of {name} is no straight line: write {term}, as in "{_with_term_for(design, name, term)}".'
        )
    elif _is_significant(residuals, observed, expected, float(weights**2 / design.copies @ residuals.moments.variance)):
        remedy = _remedy(fitted, residuals)
    else:
        return []
    return [Alert("average_prediction", f"{finding} {remedy}")]


def _remedy(fitted: Fitted, residuals: Residuals) -> str:
    """Say what to change, where no predictor's curvature explains the gap."""
    design = fitted.design
    if any(alert.code in ("prior_conflict", "scale_prior_conflict") for alert in fitted.warnings):
        return "Widen the prior first."
    if design.recipe is not None and not design.has_intercept:
        return f'Add an intercept, as in "{replace(formula_of(design), intercept=True)}".'
    sizes = split_by_size(fitted)
    if sizes and residuals.at_maximum().lacks_fit_in(CellTerm((sizes.split,)).cells):
        whole = formula_of(design)
        terms = [f"{term} * {sizes.term}" for term in whole.written_terms] or [sizes.term]
        return (
            "Large rows have other rates than small ones, and this family weighs rows about equally: tell them apart,"
            f' as in "{replace(whole, terms=()).written(*terms)}".'
        )
    return "The formula misses the rows with the largest means: compare those with their predictions."


def _predicted_total(fitted: Fitted) -> float:
    """The total of the rows' means, under a few draws or else the estimates."""
    regression, design = fitted.regression, fitted.design
    if fitted.result.draws is None:
        draws = split_parameters(fitted, fitted.estimates, None)
        eta = draws.linear_predictor(Points.of(design))
    else:
        draws, eta = few_draws(fitted)
    return float(
        np.mean(mean_at(regression, eta, draws.at(Points.of(design))) @ (design.size * regression.row_weights))
    )


def _is_far(fitted: Fitted, observed: float, expected: float) -> bool:
    """Whether these totals are far apart. A measurement has no natural zero, so its yardstick is its sd."""
    design, kind = fitted.design, fitted.regression.family.kind
    trials = float(fitted.regression.row_weights @ design.size)
    if kind == "real":
        return bool(abs(observed - expected) > (_LARGE_RATIO - 1) * design.y.std() * trials > 0)
    sides = [(observed, expected)]
    if kind == "binary":
        sides.append((trials - observed, trials - expected))
    return any(max(side) > _LARGE_RATIO * min(side) for side in sides)


def _is_significant(residuals: Residuals, observed: float, expected: float, variance: float) -> bool:
    """A total that cannot be negative is taken as a gamma, since a few rows may rule it."""
    if residuals.kind == "real":
        return abs(observed - expected) > critical_z(FALSE_ALARM_RATE / 2) * math.sqrt(variance)
    from scipy.special import gammainc

    if residuals.kind == "binary" and 2 * expected > (trials := float(residuals.copies @ residuals.trials)):
        observed, expected = trials - observed, trials - expected
    # A whole number of events stands for all totals within 1 of it.
    below, above = observed + np.array([1.0, -1.0]) * residuals.discrete
    shape, rate = expected**2 / variance, expected / variance
    return bool(min(gammainc(shape, below * rate), 1 - gammainc(shape, max(above, 0) * rate)) < FALSE_ALARM_RATE / 2)


def _curvature_candidates(design: Design) -> Iterator[tuple[str, str | None, Array]]:
    """Each number that is fitted as a line, the log that could stand for it, and a column that bends as a log does."""
    if design.frame is None or design.recipe is None or len(design.terms) > _MOST_COLUMNS:
        return
    for name in formula_of(design).predictors:
        if name not in design.terms or has_at_most(design.frame[name], FEW_VALUES):
            continue
        values = design.x[:, design.terms.index(name)]
        if values.min() > 0:
            yield name, f"log({quote(name)})", np.log(values)
        elif values.min() == 0:
            yield name, f"log({quote(name)} + 1)", np.log1p(values)
        else:
            yield name, None, np.log1p((values - values.min()) / values.std())


def _worst_nonlinearity(fitted: Fitted, residuals: Residuals) -> tuple[str, str] | None:
    """The predictor whose line the data reject most, if they reject any, and the term to write for it."""
    design = fitted.design
    if design.zero_terms:  # The test below refits the coefficients of one part.
        return None
    theta = fitted.regression.scaling.to_theta(fitted.regression.beta_in(fitted.estimates))
    bends = list(islice(_curvature_candidates(design), _MOST_TRIED))
    found, highest = None, critical_z(FALSE_ALARM_RATE / 2 / max(len(bends), 1))
    for name, log, bend in bends:
        wider = replace(residuals, x=np.column_stack([residuals.x, bend - bend.mean() * design.has_intercept]))
        best = wider.at_maximum()
        if best.chi_square.df < 1 or best.whitening.shape[1] <= len(theta):
            continue
        dispersion = max(best.chi_square.ratio, 1.0 if best.discrete else 1e-12)
        z = np.abs(np.r_[theta, 0.0] + best.change_from(residuals.eta)) / (best.standard_errors * math.sqrt(dispersion))
        if z[-1] > highest:
            log_suffices = z[design.terms.index(name)] < critical_z(FALSE_ALARM_RATE / 2)
            found, highest = (name, log if log and log_suffices else f"ns({log or quote(name)}, df=4)"), z[-1]
    return found


def _with_term_for(design: Design, name: str, term: str) -> str:
    """The formula with `term` wherever it has this column by itself, in interactions too."""
    formula = formula_of(design)
    terms = (
        ":".join(term if variable.tree is None and variable.columns == (name,) else variable.text for variable in old)
        for old in formula.terms
    )
    return replace(formula, terms=()).written(*terms)
