"""The rule that names a winner and sets the bounds: the posterior's own, or that of a sequential test.

Every comparison of arms passes through here, so guardrails, segments and other readings follow the response's rule.
"""

from dataclasses import fields, replace
from functools import lru_cache

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.experiments import comparing
from priorzoo.experiments.comparing import ArmComparison
from priorzoo.experiments.estimation.arm_posterior import ArmPosterior
from priorzoo.experiments.estimation.delta_method import binomial_estimate, leverage_factor
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.data_spec import NO_TIME, DataSpec
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.reading import Reading
from priorzoo.experiments.layouts.responses.kinds import BINARY
from priorzoo.experiments.likelihood import EXACT, FEWEST_EVENTS, STUDENT, DataSummary, choose_likelihood, link_unit
from priorzoo.experiments.regressions.modelling import working_link
from priorzoo.experiments.regressions.study import Study
from priorzoo.experiments.regressions.working_fit import WorkingFit
from priorzoo.experiments.sequential.boundary import DEFAULT_MIN_LIFT, evidence_bar
from priorzoo.experiments.sequential.confidence_sequences import ConfidenceSequences, SequentialPosterior
from priorzoo.experiments.sequential.estimates import CountedMeans, Estimate, EstimatedMeans, Link
from priorzoo.experiments.sequential.mixing import DEFAULT_MIXING_PRIOR, Mixing
from priorzoo.messages import option
from priorzoo.models.regression import Regression
from priorzoo.priors import Prior

DF_TO_TRUST_TRIALS, OVERDISPERSION_ALPHA = 20, 0.05
"""From three weeks on, days that vary no more than independent trials would are taken as those. The test can miss a
slight overdispersion, and these are the values at which false winners stay under 5% all the same (docs/benchmarks.md).
"""


def checked_min_lift(sequential: bool, min_lift: float | None) -> float | None:
    """Return the smallest lift that matters, or None unless the test is sequential."""
    if min_lift is None:
        return DEFAULT_MIN_LIFT if sequential else None
    if not sequential:
        raise InputError(f"{option('min_lift')} says when a sequential test stops. Set {option('sequential', True)}.")
    if not 0 < min_lift < 1:
        raise InputError(f"{option('min_lift')} is a relative lift between 0 and 1, as 0.02 is 2%, not {min_lift!r}.")
    return min_lift


def awaits_periods(export: Export, spec: DataSpec, reading: Reading) -> bool:
    """Whether these are the first of a test's daily totals, whose trials are the units only for want of more days.

    A lone day that is numbered past 1 is the latest of running totals.
    """
    if not reading.observations.trials_are_units or reading.roles.kind == BINARY:
        return False
    if reading.is_cumulative or spec.cumulative or spec.time == NO_TIME:
        return False
    if reading.roles.time is not None:
        return True
    for name in export.others(spec.metric_columns):
        if export.holds_dates(name):
            return True
        if names.period_noun(name) is not None and ((days := export.numbers(name)) is None or days.max() <= 1):
            return True
    return False


def decide(study: Study, *, by_regression: bool = True, like: ArmComparison | None = None) -> ArmComparison:
    """Compare the arms, under the study's rule. Another reading of a comparison is `like` it in its mixing priors."""
    compared = comparing.compare_arms(study, by_regression=by_regression)
    if study.min_lift is None:
        return compared
    if like is not None and like.study.roles.arms == study.roles.arms and (first := sequences_of(like)):
        priors = first.mixings
    else:
        priors = mixings(study, compared.regression if study.options.has_prior else None)
    link = Link(working_link(study), link_unit(study, compared.summary.units))
    unread = ConfidenceSequences((), link, priors, study.roles.sign, evidence_bar(study.run.level, len(priors) + 1))
    return replace(compared, posterior=_with_sequences(compared.posterior, study, at_look(unread, study)))


def sequences_of(compared: ArmComparison) -> ConfidenceSequences | None:
    """Return the comparison's confidence sequences, if the test is sequential."""
    return compared.posterior.sequences if isinstance(compared.posterior, SequentialPosterior) else None


def decide_segments(compared: ArmComparison, working_fit: WorkingFit) -> dict[str, ArmPosterior]:
    """Return the arms' posterior in each segment. The segments share the error probability, by Bonferroni's rule."""
    found, study = comparing.segment_posteriors(working_fit, compared.summary), compared.study
    if (overall := sequences_of(compared)) is None:
        return {name: replace(one, threshold=1 - (1 - one.threshold) / len(found)) for name, one in found.items()}
    # A segment's best arm is set against the overall leader, so any pair of arms may be the subject of a claim.
    shared = replace(overall, bar=overall.bar * len(found) * len(overall.arms) / 2)
    assert working_fit.design.rows is not None
    for name, rows in comparing.segment_rows(working_fit).items():
        own = replace(study, observations=study.observations.take(working_fit.design.rows[rows]))
        found[name] = _with_sequences(found[name], own, at_look(shared, own))
    return found


def at_look(test: ConfidenceSequences, study: Study) -> ConfidenceSequences:
    """Return the same sequential test on this study's rows. Where those are too few, it has no bounds."""
    rows = study.observations
    if study.awaits_periods or np.bincount(rows.arm, rows.size, rows.arms).min() <= 0:
        return replace(test, estimates=())
    if rows.trials_are_units and rows.columns:
        study = _as_single_trials(study)
    try:
        summary = choose_likelihood(study)
    except InputError:
        return replace(test, estimates=())
    return replace(test, estimates=tuple(_estimates(study, summary, test)))


def mixings(study: Study, regression: Regression | None) -> tuple[Mixing, ...]:
    """Return each offer's mixing distribution: this regression's prior on its lift, or with none the default."""
    offers = len(study.roles.arms) - 1
    if regression is None:
        return (_tabulated(DEFAULT_MIXING_PRIOR, 0.0, 1.0, by_marginal=True),) * offers
    columns, found = regression.design.blocks.get(str(study.roles.treatment), ()), {}
    for block in regression.blocks:
        for column, loc, scale in zip(block.columns.tolist(), block.loc.tolist(), block.scale.tolist(), strict=True):
            if column in columns and not block.density.flat:
                found[column] = block.density, loc, scale, block.density.learns_scales
    remedy = f"Give one such as {option('prior', 'normal(scale=0.1)')}, or leave it out."
    if len(columns) != offers:
        raise InputError(f"With a prior, {option('sequential')} needs a treatment that is a plain term of the formula.")
    if len(found) == offers:
        try:
            return tuple(_tabulated(*found[column][:3], by_marginal=found[column][3]) for column in columns)
        except (InputError, NotImplementedError):
            pass
    raise InputError(
        f"A sequential test averages over the prior on the lift, and {regression.prior.label} gives that no proper"
        f" density to integrate. {remedy}"
    )


@lru_cache(maxsize=32)
def _tabulated(prior: Prior, loc: float, scale: float, *, by_marginal: bool) -> Mixing:
    if by_marginal:  # A spike at zero could give no evidence of a lift, so the slab takes all the weight.
        divisor = scale * (1 - prior.zero_probability)
        return Mixing.from_density(lambda lifts: prior.marginal((lifts - loc) / scale) / divisor)
    return Mixing.from_density(lambda lifts: np.exp(prior.log_density(lifts, np.array(loc), np.array(scale))))


def _with_sequences(posterior: ArmPosterior, study: Study, sequences: ConfidenceSequences) -> SequentialPosterior:
    assert study.min_lift is not None
    shared = {field.name: getattr(posterior, field.name) for field in fields(ArmPosterior)}
    return SequentialPosterior(**shared, sequences=sequences, min_lift=study.min_lift)


def _estimates(study: Study, summary: DataSummary, test: ConfidenceSequences) -> list[Estimate]:
    """Choose what the bounds rest on: the counts of events, the units' scatter, or the wider of the two."""
    units, found, is_rate = summary.units, summary.estimate, study.roles.scale.is_rate
    totals, sizes = units.totals / summary.dispersion, units.sizes / summary.dispersion
    counts = CountedMeans(Link("logit" if is_rate else "log"), totals, sizes)
    if study.observations.trials_are_units and (found is None or units.covariates is None):
        return [counts] if _are_counts(counts.means, counts.link) else []
    if found is None:
        return []
    if summary.likelihood == STUDENT and _may_trust_trials(study, summary, test):
        return [replace(counts, totals=units.totals, sizes=units.sizes)]
    covariance = found.covariance * leverage_factor(units, study.run.level) ** 2
    scatter = EstimatedMeans(test.link, found.means, covariance, found.df, None if units.paired else units.sizes)
    if summary.likelihood == STUDENT or not _are_counts(counts.means, counts.link):
        return [scatter]
    if study.observations.trials_are_units:
        rarer = np.minimum(totals, sizes - totals) if is_rate else totals
        return [scatter] if rarer.min() >= FEWEST_EVENTS else [scatter, counts]
    is_underdispersed = summary.likelihood == EXACT and units.counts.min() > 2 and units.covariates is None
    return [counts] if is_underdispersed else [scatter, counts]


def _are_counts(means: Array, link: Link) -> bool:
    """Whether these could be the means of counts. Running totals that were corrected may not be, for a while."""
    return bool(link.limits[0] <= means.min() and means.max() <= link.limits[1])


def _may_trust_trials(study: Study, summary: DataSummary, test: ConfidenceSequences) -> bool:
    """Whether many periods' totals show no overdispersion. A one-sided prior leaves no room for missing some."""
    from scipy.special import chdtrc

    roles, units, found = study.roles, summary.units, summary.estimate
    assert found is not None
    is_of_periods = roles.trials is not None and roles.unit in (None, roles.time) and units.covariates is None
    if not is_of_periods or found.df < DF_TO_TRUST_TRIALS or any(one.is_one_sided for one in test.mixings):
        return False
    dispersion = np.max((found.lift_errors / binomial_estimate(units).lift_errors) ** 2)
    return bool(chdtrc(found.df, found.df * dispersion) > OVERDISPERSION_ALPHA)


def _as_single_trials(study: Study) -> Study:
    """Split each row of totals into its events and its other trials, so that covariates are fitted to those.

    An exposure is cut into so many trials that their binomial is a Poisson.
    """
    rows = study.observations
    if study.roles.scale.is_rate and (rows.size == 1).all():
        return study
    rows = rows.take(np.flatnonzero(rows.size > 0))
    trial = 1.0 if study.roles.scale.is_rate else 1e-3 / max((rows.total / rows.size).max(), 1e-9)
    copies = np.r_[rows.total, rows.size / trial - rows.total] * np.tile(rows.copies, 2)
    both = rows.take(np.tile(np.arange(len(rows)), 2))
    split = replace(both, total=np.repeat([1.0, 0.0], len(rows)), size=np.full(len(both), trial), copies=copies)
    return replace(study, observations=split.take(np.flatnonzero(copies > 0)))
