"""From the units' likelihood and a prior to the arms' posterior, for everyone and in each segment."""

from dataclasses import dataclass, replace

import numpy as np

from priorzoo.analysis.method_run import run_method
from priorzoo.analysis.treatments.arms import split_by_value
from priorzoo.analysis.treatments.ties import with_ties_of
from priorzoo.arrays import Array
from priorzoo.experiments.estimation import delta_method
from priorzoo.experiments.estimation.arm_posterior import ArmPosterior, count_arms, usual_threshold
from priorzoo.experiments.estimation.delta_method import ratio_of_means
from priorzoo.experiments.estimation.learned_posterior import sample_given_counts, sample_given_estimate
from priorzoo.experiments.estimation.lift_prior import log_prior_of_lifts, particles_reach_components
from priorzoo.experiments.estimation.link_scale import LinkEstimate, from_link
from priorzoo.experiments.estimation.sequential_monte_carlo import sample_means
from priorzoo.experiments.estimation.units import Units
from priorzoo.experiments.likelihood import (
    EXACT,
    STUDENT,
    DataSummary,
    can_adjust_by_cuped,
    choose_likelihood,
    evidence_on_link,
    has_rare_events,
    link_unit,
    variance_ratios,
)
from priorzoo.experiments.regressions import modelling
from priorzoo.experiments.regressions.study import Study
from priorzoo.experiments.regressions.working_fit import WorkingFit
from priorzoo.inference.registry import method_for_model
from priorzoo.inference.result import critical_value
from priorzoo.models.regression import Regression

_ENOUGH_FOR_CUPED = 20
"""The degrees of freedom from which CUPED stands in for an exact regression. Student's interval is then 6% wider."""
_SLIGHT_LEVERAGE = 1.1
"""A jackknife interval under this many times the usual one is ignored. A 95% interval that is short by that factor
still covers over 92%.
"""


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
    can_adjust = can_adjust_by_cuped(study, summary)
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


def _compare_under_learned(study: Study, summary: DataSummary, *, can_adjust: bool) -> ArmComparison | None:
    """Compare the arms under their joint prior. None where only a regression can take the data.

    A regression gives each offer its prior apart, and lets segments' effects add to a lift outside the prior.
    """
    if summary.likelihood != STUDENT and (study.roles.covariates or study.options.formula):
        if not (can_adjust and summary.estimate and summary.estimate.df >= _ENOUGH_FOR_CUPED):
            return None
        summary = summary._replace(likelihood=STUDENT)
    evidence = evidence_on_link(study, summary)
    prior, link = modelling.learned_prior(study), modelling.working_link(study)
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
    posterior = _arm_posterior(working_fit.study, draws, working_fit.study.observations.units())
    regression = working_fit.fitted.regression
    if regression.has_mixture or regression.prior.selects:  # A median relative lift would stick to the spike.
        return replace(posterior, centres=posterior.means)
    return posterior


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
        if summary.likelihood != EXACT and (scatter := ratio_of_means(units)) and not has_rare_events(own, units):
            excess = np.max(variance_ratios(study, units, scatter)) / summary.dispersion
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
