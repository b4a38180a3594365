"""From the units to the arms' posterior, for everyone and in each segment.

The likelihood is the Student's t of the units' estimate. Where a unit is one yes or no, an arm is one total or events
are too few for that, it is the working regression's.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from priorzoo.analysis.fitting import run_method
from priorzoo.analysis.treatments.arms import split_by_value
from priorzoo.analysis.treatments.ties import with_ties_of
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.experiments.estimation import delta_method
from priorzoo.experiments.estimation.arm_posterior import ArmPosterior, count_arms, usual_threshold
from priorzoo.experiments.estimation.cuped import covariate_cost
from priorzoo.experiments.estimation.delta_method import RatioEstimate, ratio_of_means
from priorzoo.experiments.estimation.learned_posterior import sample_given_counts, sample_given_estimate
from priorzoo.experiments.estimation.lift_prior import log_prior_of_lifts, particles_reach_components
from priorzoo.experiments.estimation.link_scale import EventCounts, LinkEstimate, from_link
from priorzoo.experiments.estimation.sequential_monte_carlo import sample_means
from priorzoo.experiments.estimation.units import Units
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS
from priorzoo.experiments.layouts.rows.observations import indicators_and_numbers
from priorzoo.experiments.regressions import modelling
from priorzoo.experiments.regressions.study import Study
from priorzoo.experiments.regressions.working_fit import WorkingFit
from priorzoo.inference.registry import method_for_model
from priorzoo.inference.result import critical_value
from priorzoo.messages import option
from priorzoo.models.regression import Regression

EXACT, RARE, STUDENT = "exact", "rare", "student"
_FEWEST_EVENTS = 10
"""The events that each arm needs for a normal approximation: the textbook's rule for a proportion."""
_MOST_COVARIATE_COST, _MOST_COVARIATE_COLUMNS = 0.5, 2_000
"""The share of the degrees of freedom, and the number of columns, that CUPED may use. The first is a judgement, which
trades variance reduction against a noisy estimate of the variance. The second bounds the time.
"""
_ENOUGH_FOR_CUPED = 20
"""The degrees of freedom from which CUPED stands in for an exact regression. Student's interval is then 6% wider."""
_SLIGHT_LEVERAGE = 1.1
"""A jackknife interval under this many times the usual one is ignored. A 95% interval that is short by that factor
still covers over 92%.
"""


class TooFewUnitsError(InputError):
    """An arm has one unit, so its variance cannot be estimated."""


class DataSummary(NamedTuple):
    """The units, their estimate and the likelihood that suits them, before any prior."""

    likelihood: str
    units: Units
    estimate: RatioEstimate | None
    dispersion: float
    """The quasi-likelihood dispersion of the working regression."""
    left_out: tuple[str, ...]
    """The covariates that there are too few units for."""


@dataclass(frozen=True, eq=False)
class ArmComparison:
    """A study's summary of the data, and the posterior of its arms' means."""

    study: Study
    summary: DataSummary
    regression: Regression
    """The regression that holds the prior."""
    working_fit: WorkingFit | None
    """That regression's fit, where the posterior comes from sampling it."""
    posterior: ArmPosterior


def compare_arms(study: Study, *, by_regression: bool = True) -> ArmComparison:
    """Compute the posterior of the arms' means.

    Unless `by_regression`, even a binary response is adjusted for its covariates by CUPED, which needs no sampling.
    """
    summary, options, treatment = choose_likelihood(study), study.options, study.roles.treatment
    assert treatment is not None
    can_adjust = _can_adjust_by_cuped(study, summary)
    if not by_regression and can_adjust:
        summary = summary._replace(likelihood=STUDENT)
    if options.learned is not None and (compared := _compare_under_learned(study, summary, can_adjust=can_adjust)):
        return compared
    is_student = summary.likelihood == STUDENT
    needs_rows = study.has_terms and by_regression and (options.prior is not None or not is_student)
    if needs_rows:
        regression = modelling.working_regression(study, summary.dispersion)
    if not needs_rows or (is_student and len(regression.design.blocks.get(treatment, ())) != summary.units.arms - 1):
        regression = modelling.totals_regression(study, summary.dispersion)
    if is_student and (posterior := posterior_under_prior(study, summary, regression)):
        return ArmComparison(study, summary, regression, None, posterior)
    if study.has_terms and by_regression and not needs_rows:
        regression = modelling.working_regression(study, summary.dispersion)
    working_fit = fit_working(study, regression)
    return ArmComparison(study, summary, regression, working_fit, regression_posterior(working_fit))


def _can_adjust_by_cuped(study: Study, summary: DataSummary) -> bool:
    """Whether the units' estimate is adjusted for covariates, and has the events for a normal approximation."""
    if summary.units.covariates is None or summary.estimate is None:
        return False
    return not _has_rare_events(study, summary.units) and _is_in_range(study, summary.estimate.means)


def _compare_under_learned(study: Study, summary: DataSummary, *, can_adjust: bool) -> ArmComparison | None:
    """Compare the arms under their joint prior. None where only a regression can take the data.

    A regression gives each offer its prior apart, and lets segments' effects add to a lift outside the prior.
    """
    if summary.likelihood != STUDENT and (study.roles.covariates or study.options.formula):
        if not (can_adjust and summary.estimate and summary.estimate.df >= _ENOUGH_FOR_CUPED):
            return None
        summary = summary._replace(likelihood=STUDENT)
    evidence, prior, link = (
        evidence_on_link(study, summary),
        modelling.learned_prior(study),
        modelling.working_link(study),
    )
    if isinstance(evidence, LinkEstimate):
        values, threshold = sample_given_estimate(evidence, prior), _winner_threshold(study, summary)
    elif evidence.is_informative:
        values, threshold = sample_given_counts(evidence, prior), usual_threshold(study.run.level)
    else:
        return None
    values = values * link_unit(study, summary.units)
    posterior = _arm_posterior(study, from_link(link, values), summary.units)
    posterior = replace(posterior, centres=from_link(link, values.mean(axis=1)), threshold=threshold)
    return ArmComparison(study, summary, modelling.totals_regression(study, summary.dispersion), None, posterior)


def evidence_on_link(study: Study, summary: DataSummary) -> LinkEstimate | EventCounts:
    """Return the likelihood of the link of each arm's mean."""
    link, units = modelling.working_link(study), summary.units
    if summary.likelihood == STUDENT and summary.estimate is not None:
        return LinkEstimate.of_ratios(summary.estimate, link, link_unit(study, units))
    return EventCounts(link, units.totals / summary.dispersion, units.sizes / summary.dispersion)


def link_unit(study: Study, units: Units) -> float:
    """What a prior measures the link in: two standard deviations under the identity, and otherwise 1."""
    if modelling.working_link(study) != "identity":
        return 1.0
    return 2 * float(np.sqrt(modelling.working_variance(study, units.ratios)[0]))


def fit_working(study: Study, regression: Regression) -> WorkingFit:
    """Sample a working regression. Its family is not checked, since it was never meant to suit the rows."""
    method = method_for_model(regression.prior, design=regression.design)
    return WorkingFit(study, run_method(regression, method, study.run, check_family=False))


def posterior_under_prior(study: Study, summary: DataSummary, regression: Regression) -> ArmPosterior | None:
    """Combine the estimate's Student-t likelihood with a regression's prior. None if only a sampler can take that."""
    assert summary.estimate is not None and study.roles.treatment is not None
    log_prior = log_prior_of_lifts(regression, study.roles.treatment)
    if log_prior is None or not particles_reach_components(regression, study.roles.treatment, summary.estimate):
        return None
    draws, centres = sample_means(summary.estimate, log_prior, by_mean=regression.has_mixture)
    threshold = _winner_threshold(study, summary)
    return replace(_arm_posterior(study, draws, summary.units), centres=centres, threshold=threshold)


def regression_posterior(working_fit: WorkingFit) -> ArmPosterior:
    """Return the arms' posterior from a fitted regression, by g-computation over all its rows."""
    (draws,) = working_fit.arm_means([np.arange(len(working_fit.design.y))])
    return _arm_posterior(working_fit.study, draws, working_fit.study.observations.units())


def choose_likelihood(study: Study) -> DataSummary:
    """Estimate the arms' means, and choose the likelihood that the units allow."""
    units, left_out = _adjusted_units(study)
    found = ratio_of_means(units)
    if study.observations.trials_are_units or _is_variance_unusable(study, units, found):
        return DataSummary(EXACT, units, found, 1.0, left_out)
    if found is None:
        raise _too_few_units(study, units)
    if _has_rare_events(study, units) or not _is_in_range(study, found.means):
        return DataSummary(RARE, units, found, _pooled_dispersion(study, units), left_out)
    if not study.roles.arms:
        matched = found.covariance[0, 0] * units.sizes[0] / modelling.working_variance(study, units.ratios)[0]
    else:
        matched = float(np.mean(_variance_ratios(study, units, found)))
    return DataSummary(STUDENT, units, found, max(matched, 1e-9), left_out)


def segment_rows(working_fit: WorkingFit) -> dict[str, np.ndarray]:
    """Return the positions of each segment's rows among the fitted ones, by the segment's name."""
    frame, members = working_fit.design.frame, dict[str, np.ndarray]()
    assert frame is not None
    for segmenter in working_fit.roles.segmenters:
        split = split_by_value(frame[segmenter.column])
        members |= {segmenter.label(level): np.flatnonzero(split.codes == k) for k, level in enumerate(split.labels)}
    return {name: rows for name, rows in members.items() if len(rows)}


def segment_posteriors(working_fit: WorkingFit, summary: DataSummary) -> dict[str, ArmPosterior]:
    """Return the arms' posterior in each segment, by the segment's name.

    Where a segment's own units vary more than the working regression allows, its posterior is widened.
    """
    study, design, members, found = working_fit.study, working_fit.design, segment_rows(working_fit), {}
    assert design.rows is not None
    for (name, rows), draws in zip(members.items(), working_fit.arm_means(list(members.values())), strict=True):
        own = replace(study, observations=study.observations.take(design.rows[rows]))
        units = own.observations.units()
        if summary.likelihood != EXACT and (scatter := ratio_of_means(units)) and not _has_rare_events(own, units):
            excess = np.max(_variance_ratios(study, units, scatter)) / summary.dispersion
            centres = np.median(draws, axis=1, keepdims=True)
            draws = with_ties_of(draws, centres + np.sqrt(max(excess, 1.0)) * (draws - centres))
        found[name] = _arm_posterior(own, draws, units)
    return found


def _arm_posterior(study: Study, draws: Array, units: Units) -> ArmPosterior:
    """Wrap draws of the arms' means with the arms' counts and the usual threshold."""
    rows, roles, level = study.observations, study.roles, study.run.level
    counts = count_arms(units, np.bincount(rows.arm, study.contacts, rows.arms), trials_are_units=rows.trials_are_units)
    return ArmPosterior(roles.arms, draws, counts, roles.sign, level, usual_threshold(level))


def _winner_threshold(study: Study, summary: DataSummary) -> float:
    """Return the probability that a winner needs. With high-leverage units, it must clear the jackknife's interval."""
    from scipy.special import stdtr

    assert summary.estimate is not None
    level, df = study.run.level, summary.estimate.df
    factor = delta_method.leverage_factor(summary.units, level)
    if factor < _SLIGHT_LEVERAGE:
        return usual_threshold(level)
    return round(min(float(stdtr(df, factor * critical_value(level, df))), 0.9999), 4)


def _adjusted_units(study: Study) -> tuple[Units, tuple[str, ...]]:
    """The units with as many of the covariates as leave them half their degrees of freedom."""
    from scipy import sparse

    rows = study.observations
    matrices = {name: _covariate_matrix(study, name) for name in rows.columns if _is_adjusted_for(study, name)}

    def affordable(chosen: list[Any]) -> Units | None:
        if sum(matrix.shape[1] for matrix in chosen) > _MOST_COVARIATE_COLUMNS:
            return None
        units = rows.units(sparse.hstack(chosen, format="csr"))
        return units if covariate_cost(units) <= _MOST_COVARIATE_COST else None

    if matrices and (units := affordable(list(matrices.values()))):
        return units, ()
    units, used, left_out = rows.units(), list[Any](), []
    for name, matrix in matrices.items():
        if larger := affordable([*used, matrix]):
            units, used = larger, [*used, matrix]
        else:
            left_out.append(name)
    return units, tuple(left_out)


def _covariate_matrix(study: Study, name: str) -> Any:
    """Return a covariate's columns.

    Only a person's first date counts, since the treatment may be why they came back.
    """
    rows, roles = study.observations, study.roles
    is_period = name in roles.dates or names.period_noun(name) is not None
    is_of_a_person = is_period and roles.unit is not None and names.is_person(roles.unit)
    values = rows.columns[name][rows.first_row] if is_of_a_person else rows.columns[name]
    return indicators_and_numbers(values, as_levels=is_period)


def _is_adjusted_for(study: Study, name: str) -> bool:
    """Whether a column is adjusted for. A mere segment is so only where the exact regression holds it anyway."""
    roles = study.roles
    is_only_a_segment = name not in roles.covariates and any(one.name == name for one in roles.segmenters)
    return bool(roles.arms) and (study.observations.trials_are_units or not is_only_a_segment)


def _variance_ratios(study: Study, units: Units, found: RatioEstimate) -> Array:
    """Return each lift's variance, inflated for Student's tails, over that which the working family alone gives."""
    level, variances = study.run.level, modelling.working_variance(study, units.ratios) / units.sizes
    return (found.half_widths(level) / critical_value(level)) ** 2 / (variances[1:] + variances[0])


def _is_variance_unusable(study: Study, units: Units, found: RatioEstimate | None) -> bool:
    """Whether totals of trials are too few to show overdispersion, or are implausibly underdispersed."""
    from scipy.special import chdtr

    roles = study.roles
    if roles.trials is None or not (roles.unit in (None, roles.time) and roles.arms):
        return False
    if found is None:
        return True
    ratio = np.mean((found.lift_errors / delta_method.binomial_estimate(units).lift_errors) ** 2)
    chance_of_less = chdtr(found.df, found.df * ratio)
    # Two totals an arm say so little of their variance that it counts only if it is clearly above the binomial's.
    cutoff = 0.95 if units.counts.min() == 2 else 1e-4
    return bool(chance_of_less < cutoff)


def _has_rare_events(study: Study, units: Units) -> bool:
    """Whether some arm has too few events for its sample variance to be trusted."""
    if study.observations.is_signed:
        return False
    if study.roles.kind != AMOUNTS and not units.residuals.round(9).any():  # A few counts may all be equal by chance.
        return True
    outcomes = [units.total, units.size - units.total] if study.roles.scale.is_rate else [units.total]
    for outcome in outcomes:
        with_any = units.by_arm((outcome > 0).astype(float))
        if ((with_any < _FEWEST_EVENTS) & (with_any <= units.counts / 2)).any():
            return True
        if study.roles.kind != AMOUNTS and units.by_arm(outcome).min() < _FEWEST_EVENTS:
            return True
    return False


def _is_in_range(study: Study, means: Array) -> bool:
    """Whether the link can take these means, which covariates may have moved."""
    most = 1 if study.roles.scale.is_rate else np.inf
    return study.observations.is_signed or bool(means.min() > 0 and means.max() < most)


def _pooled_dispersion(study: Study, units: Units) -> float:
    """Return Pearson's dispersion over all the arms. For rare amounts it is the size-weighted mean amount."""
    positive = units.total[units.total > 0]
    if study.roles.kind == AMOUNTS and not len(positive):
        raise InputError(
            f"'{study.roles.response}' is never above 0, which says nothing of the amounts. Wait for more."
        )
    expected = float(modelling.working_variance(study, units.ratios) @ units.sizes)
    spare = 1 - units.arms / units.counts.sum()
    least = float(positive.min()) if study.roles.kind == AMOUNTS else 1.0
    return max(float(units.copies @ units.residuals**2 / spare / max(expected, 1e-300)), least)


def _too_few_units(study: Study, units: Units) -> TooFewUnitsError:
    """Build the error for an arm with one unit, with the remedy that suits the table."""
    roles = study.roles
    arm = roles.arms[int(units.counts.argmin())] if roles.arms else "The table"
    if roles.unit and len(study.observations) > units.counts.sum():
        return TooFewUnitsError(
            f"{arm} has only one '{roles.unit}', so nothing says how much those differ by chance. If something else"
            f" was dealt out at random, name it with {option('unit')}."
        )
    if units.counts.max() > 1:
        return TooFewUnitsError(
            f"The arm {arm} has one row, so nothing says how it varies. Correct or remove that row."
        )
    remedy = "" if roles.base else f", or name what it is out of with {option('trials')}"
    return TooFewUnitsError(
        f"With one row an arm, nothing says how much '{roles.response}' varies by chance. Give a row for each"
        f" contact or each day{remedy}."
    )
