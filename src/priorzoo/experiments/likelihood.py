"""The likelihood that a study's units allow, before any prior.

It is the Student's t of the units' estimate. Where a unit is one yes or no, an arm is one total or events are too few
for that, it is the working regression's.
"""

from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.experiments.estimation import delta_method
from priorzoo.experiments.estimation.cuped import covariate_cost
from priorzoo.experiments.estimation.delta_method import RatioEstimate, ratio_of_means
from priorzoo.experiments.estimation.link_scale import EventCounts, LinkEstimate
from priorzoo.experiments.estimation.units import Units
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS
from priorzoo.experiments.layouts.rows.observations import indicators_and_numbers
from priorzoo.experiments.regressions import modelling
from priorzoo.experiments.regressions.study import Study
from priorzoo.inference.result import critical_value
from priorzoo.messages import option

EXACT, RARE, STUDENT = "exact", "rare", "student"
FEWEST_EVENTS = 10
"""The events that each arm needs for a normal approximation: the textbook's rule for a proportion."""
_MOST_COVARIATE_COST, _MOST_COVARIATE_COLUMNS = 0.5, 2_000
"""The share of the degrees of freedom, and the number of columns, that CUPED may use. The first is a judgement, which
trades variance reduction against a noisy estimate of the variance. The second bounds the time.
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


def choose_likelihood(study: Study) -> DataSummary:
    """Estimate the arms' means, and choose the likelihood that the units allow."""
    units, left_out = _adjusted_units(study)
    found = ratio_of_means(units)
    if study.observations.trials_are_units or _is_variance_unusable(study, units, found):
        return DataSummary(EXACT, units, found, 1.0, left_out)
    if found is None:
        raise _too_few_units(study, units)
    if has_rare_events(study, units) or not _is_in_range(study, found.means):
        return DataSummary(RARE, units, found, _pooled_dispersion(study, units), left_out)
    if not study.roles.arms:
        matched = found.covariance[0, 0] * units.sizes[0] / modelling.working_variance(study, units.ratios)[0]
    else:
        matched = float(np.mean(variance_ratios(study, units, found)))
    return DataSummary(STUDENT, units, found, max(matched, 1e-9), left_out)


def can_adjust_by_cuped(study: Study, summary: DataSummary) -> bool:
    """Whether the units' estimate is adjusted for covariates, and has the events for a normal approximation."""
    if summary.units.covariates is None or summary.estimate is None:
        return False
    return not has_rare_events(study, summary.units) and _is_in_range(study, summary.estimate.means)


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


def variance_ratios(study: Study, units: Units, found: RatioEstimate) -> Array:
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


def has_rare_events(study: Study, units: Units) -> bool:
    """Whether some arm has too few events for its sample variance to be trusted."""
    if study.observations.is_signed:
        return False
    if study.roles.kind != AMOUNTS and not units.residuals.round(9).any():  # A few counts may all be equal by chance.
        return True
    outcomes = [units.total, units.size - units.total] if study.roles.scale.is_rate else [units.total]
    for outcome in outcomes:
        with_any = units.by_arm((outcome > 0).astype(float))
        if ((with_any < FEWEST_EVENTS) & (with_any <= units.counts / 2)).any():
            return True
        if study.roles.kind != AMOUNTS and units.by_arm(outcome).min() < FEWEST_EVENTS:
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
