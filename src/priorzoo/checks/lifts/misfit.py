"""A lift against its arms' own rows: warnings that say where they disagree, and what to fit instead."""

from dataclasses import replace

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.arms import LiftContext, Split
from priorzoo.analysis.treatments.response_units import ResponseUnits
from priorzoo.arrays import Array
from priorzoo.checks.fits.likelihood_estimates import design_effect_of
from priorzoo.checks.fits.residuals import CellTerm, as_term, residuals_of, split_by_size
from priorzoo.diagnostics.goodness_of_fit import FALSE_ALARM_RATE, Residuals
from priorzoo.formulas import formula_with_term
from priorzoo.inference.registry import METHODS
from priorzoo.messages import option

_LIKELY_BEST, _RULED_OUT = 0.96, 0.05  # At 0.9, arms with no effect would raise a false alarm in 3% of fits.


def check_arms(lift: LiftContext) -> list[Alert]:
    """The first way, if any, in which the arms' figures miss their own rows."""
    if lift.fitted.prior_only:
        return []
    residuals = residuals_of(lift.fitted)
    if misfit := _cell_misfit(lift.fitted, lift.arms, lift.segments, residuals):
        return misfit
    return _ranking_misfit(lift.fitted, lift.arms, residuals, lift.means, lift.draws)


def _cell_misfit(fitted: Fitted, arms: Split, segments: Split | None, as_fitted: Residuals) -> list[Alert]:
    """Warnings where the formula, or else the prior, keeps the arms' figures from following their own rows."""
    design = fitted.design
    if len(design.terms) > len(design.y):  # Some coefficients would fit any cells.
        return []
    best, design_effect = as_fitted.at_maximum(), 1.0
    if design.weights is not None or (design.groups and fitted.result.draws is None):
        design_effect = design_effect_of(fitted, best)
    # The finest cells come first, since their term fits the arms as well.
    candidates = [CellTerm((arms,))] if segments is None else [CellTerm((arms, segments)), CellTerm((arms,))]
    for candidate in candidates:
        if best.lacks_fit_in(candidate.cells, design_effect):
            subject = "arms" if len(candidate.splits) == 1 else "segments"
            text = (
                f"The model's {subject} contradict the data: {_worst_cell(fitted, as_fitted, candidate)}. Do not rely"
                f" on this lift. To let it follow them, {candidate.advice(design)}."
            )
            return [Alert("arms_misfit", text)]
    if misfit := _size_misfit(fitted, arms, as_fitted, best, design_effect):
        return misfit
    cells = candidates[0].cells
    if as_fitted.misses_totals_of(cells, design_effect) and not best.misses_totals_of(cells, design_effect):
        cause, remedy = METHODS[fitted.method].subject, option("method", "slice")
        if METHODS[fitted.method].uses_prior:
            cause, remedy = "The prior", "a wider prior, such as the default"
        if fitted.regression.family.count_part and not design.zero_terms:
            cause, remedy = "The one share of zeros, or the prior,", option("zero", f"~ {as_term(design, arms)}")
        elif design.zero_terms:
            cause, remedy = "The model of the zeros, or the prior,", option("family", "negbin")
            remedy += f" without {option('zero')}, whose means do not need the right number of zeros"
        worst = _worst_cell(fitted, as_fitted, candidates[0])
        text = f"{cause} pulls this lift further from the data than chance explains: {worst}. Try {remedy}."
        return [Alert("pulled_lift", text)]
    return []


def _size_misfit(
    fitted: Fitted, arms: Split, as_fitted: Residuals, best: Residuals, design_effect: float
) -> list[Alert]:
    """A warning if large rows have other rates than small ones, and the model weighs them about equally."""
    design, sizes = fitted.design, split_by_size(fitted)
    if sizes is None:
        return []
    candidate = CellTerm((arms, sizes.split))
    if design.groups and _lift_changes_with_size(fitted, as_fitted, candidate):
        finding, cause = "the lift differs between large rows and small ones", "Random effects weigh groups"
    elif not fitted.regression.family.adds_up and best.lacks_fit_in(candidate.cells, design_effect):
        finding, cause = _worst_cell(fitted, as_fitted, candidate), "This family weighs rows"
    else:
        return []
    term = f"{as_term(design, arms)} * {sizes.term}"
    text = (
        f"The model's arms contradict the data: {finding}. {cause} about equally, and totals weigh them by size. Do not"
        " rely on this lift. To let it follow them, write"
        f' {term}, as in "{formula_with_term(design, [arms.name], term)}".'
    )
    return [Alert("arms_misfit", text)]


def _lift_changes_with_size(fitted: Fitted, as_fitted: Residuals, arms_by_size: CellTerm) -> bool:
    """Whether arm and size interact in the marginal model. The groups' own effects would absorb that."""
    design, (_, sizes), cells = fitted.design, arms_by_size.splits, arms_by_size.cells
    eta = fitted.regression.linear_predictor(fitted.estimates)
    marginal = replace(as_fitted, x=np.column_stack([as_fitted.x, sizes.codes]), eta=eta).at_maximum()
    indicators = np.eye(cells.max() + 1)[cells]
    p_values = [marginal.cluster_robust_p_value(indicators, term.codes) for term in design.groups]
    return max(p_values) < FALSE_ALARM_RATE


def _ranking_misfit(fitted: Fitted, arms: Split, residuals: Residuals, means: Array, draws: Array) -> list[Alert]:
    """A warning if a treatment fitted as a number all but rules out the arm that the data put first.

    No misfit beyond chance is needed for that: on a line, only an end can be best.
    """
    if not arms.numeric or len(arms.labels) < 3:
        return []
    weights = fitted.regression.row_weights
    held = np.bincount(arms.codes, weights * ResponseUnits.of(fitted.regression).per_copy)
    if not held.all():
        return []
    own_means = means + np.bincount(arms.codes, weights * (residuals.y - residuals.moments.mean)) / held
    errors = np.sqrt(np.bincount(arms.codes, weights * residuals.moments.variance)) / held
    own_draws = np.random.default_rng(0).normal(own_means, errors, (20_000, len(held)))
    own_chances = np.bincount(own_draws.argmax(axis=1), minlength=len(held)) / len(own_draws)
    best = int(own_chances.argmax())
    if own_chances[best] < _LIKELY_BEST or (draws[best] == draws.max(axis=0)).mean() > _RULED_OUT:
        return []
    text = (
        f"The model's arms contradict the data: their own rows make {arms.labels[best]} the best, but {arms.name}"
        " is fitted as a number, which all but rules that out. If its values are labels,"
        f" {CellTerm((arms,)).advice(fitted.design)}."
    )
    return [Alert("arms_misfit", text)]


def _worst_cell(fitted: Fitted, residuals: Residuals, candidate: CellTerm) -> str:
    """Describe the cell that the fit misses most."""
    cells, units = candidate.cells, ResponseUnits.of(fitted.regression)
    rows = cells == np.abs(residuals.cell_z_scores(cells)).argmax()
    weights = fitted.regression.row_weights[rows]
    held = weights @ units.per_copy[rows]
    observed, expected = (weights @ values[rows] / held for values in (residuals.y, residuals.moments.mean))
    where = candidate.label(int(rows.argmax()))
    if fitted.regression.family.kind == "binary":
        return f"where {where}, the data have {100 * observed:.3g}% and the model {100 * expected:.3g}%"
    return f"where {where}, the data have {observed:.3g} {units.mean} and the model {expected:.3g}"
