"""What each treatment adds to the control, averaged over the people in the data, and what that is worth."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.alerts import Stage, run_checks
from priorzoo.analysis.prior_label import PRIOR_MEDIANS
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.arms import LiftContext, Split, arms_of, array_by_arm, segments_of
from priorzoo.analysis.treatments.g_computation import (
    CovariatePatterns,
    Population,
    average_predictions,
    require_group_effects,
)
from priorzoo.analysis.treatments.response_units import ResponseUnits
from priorzoo.analysis.treatments.ties import best_arms
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.models.predictor import Points

EVERYONE = "(all)"


def lift(
    fitted: Fitted, treatment: str, control: object, by: str | None, cost: Any, value: float | None
) -> pd.DataFrame:
    """Give every row each level in turn, and average the predictions. `attrs` holds the units and the warnings."""
    design, units = fitted.design, ResponseUnits.of(fitted.regression)
    arms = arms_of(design, treatment, control)
    require_group_effects(fitted, arms.name)
    costs = _arm_costs(cost, value, arms)
    segments = None if by is None else segments_of(design, by)
    if segments is not None and segments.name == arms.name:
        raise InputError(f"The segments must come from another column than the treatment, '{treatment}'.")
    survey = 1.0 if design.weights is None else design.weights
    segment_of = np.zeros(len(design.y), dtype=int) if segments is None else segments.codes

    def totals(values: Array) -> Array:
        """By segment and arm, after a first row for everyone."""
        count = len(arms.labels)
        cells = np.bincount(segment_of * count + arms.codes, values, (segment_of.max() + 1) * count).reshape(-1, count)
        return np.vstack([cells.sum(axis=0), cells])

    held, contacts = totals(survey * units.per_row), totals(survey * units.contacts)
    observed: dict[str, np.ndarray] = {"n": totals(units.contacts).astype(np.int64)}
    with np.errstate(invalid="ignore"):
        observed["observed"] = totals(survey * design.copies * design.y) / held
    if units.exposed:
        observed["exposure"] = totals(units.per_row)

    # A segment whose survey weights are all zero holds nobody to average over.
    present = np.flatnonzero(held.sum(axis=1) > 0)
    population = _population(fitted, arms, units, survey * units.per_row, segment_of, present[1:] - 1)
    at_estimate, drawn = average_predictions(fitted, population, len(arms.labels))
    shares = held[present[1:]].sum(axis=1) / held[0].sum()
    averages = [(shares @ at_estimate, np.einsum("s,sad->ad", shares, drawn)), *zip(at_estimate, drawn, strict=True)]
    names = [EVERYONE] if segments is None else [EVERYONE, *segments.labels]
    table = {}
    for at, (estimates, draws) in zip(present[: len(names)], averages, strict=False):
        compared = _SegmentMeans(fitted, estimates, draws, costs, value, held[at].sum() / contacts[at].sum())
        for k, label in enumerate(arms.labels):
            table[names[at], label] = compared.row(k)
    index = pd.MultiIndex.from_tuples(list(table), names=["segment", "treatment"])
    in_data = {name: values[present[: len(names)]].ravel() for name, values in observed.items()}
    result = pd.DataFrame(list(table.values()), index).assign(**in_data)
    if segments is None:
        result = result.droplevel("segment")
    notes = list(run_checks(Stage.LIFT, LiftContext(fitted, arms, segments, control is not None, *averages[0])))
    if fitted.has_long_tailed_means:
        result[["mean_sd", "lift_sd"]] = np.nan
        notes.append(PRIOR_MEDIANS)
    result.attrs = {"units": {"mean": units.mean, "contact": units.contact}, "warnings": notes}
    return result


def _population(
    fitted: Fitted, arms: Split, units: ResponseUnits, weights: Array, segment_of: np.ndarray, segments: np.ndarray
) -> Population:
    """Collect the covariate patterns to average over, with their weights and segments."""
    profiles = CovariatePatterns(fitted.design, arms.name)

    def under(arm: int) -> Points:
        return profiles.under(arms.value(arm))

    members = [np.flatnonzero(segment_of[profiles.first] == segment) for segment in segments]
    sizes = (units.per_row / units.contacts)[profiles.first]
    return Population(under, sizes, np.bincount(profiles.place, weights), members)


@dataclass(frozen=True)
class _SegmentMeans:
    """The arms' means in one segment, with the control first."""

    fitted: Fitted
    estimates: Array
    draws: Array
    costs: Array | None
    value: float | None
    units_a_contact: float

    def row(self, arm: int) -> dict[str, float]:
        """Summarise one arm's mean, its lift and, if there are costs, its profit."""
        row = self._figures("mean", self.estimates[arm], self.draws[arm]) | {"mean_sd": self.draws[arm].std(ddof=1)}
        row["p_best"] = (best_arms(self.draws) == arm).mean()
        if arm == 0:
            return row
        gain, gains = self.estimates[arm] - self.estimates[0], self.draws[arm] - self.draws[0]
        row |= self._figures("lift", gain, gains)
        row |= {"lift_sd": gains.std(ddof=1), "p_beats_control": (gains > 0).mean()}
        base, bases = (np.maximum(np.abs(means[0]), 1e-300) for means in (self.estimates, self.draws))
        # A ratio's mean is ruled by the draws in which the control is near zero.
        with np.errstate(over="ignore"):  # Under a prior alone, the control's mean can underflow.
            ratio, ratios = (np.clip(one, -1e300, 1e300) for one in (gain / base, gains / bases))
        row |= self._figures("relative_lift", ratio, ratios, centre=np.median)
        if self.costs is None:
            return row
        extra = self.costs[arm] - self.costs[0]
        for name, source in (("", "lift"), ("_lower", "lift_upper"), ("_upper", "lift_lower")):
            conversions = row[source] * self.units_a_contact
            row[f"cost_per_conversion{name}"] = extra / conversions if conversions > 0 else np.inf
        if self.value is not None:
            worth = self.value * self.units_a_contact
            row |= self._figures("profit", worth * gain - extra, worth * gains - extra)
            row["p_profitable"] = (worth * gains > extra).mean()
        return row

    def _figures(self, name: str, estimate: float, draws: Array, centre: Any = np.mean) -> dict[str, float]:
        lower, upper = np.quantile(draws, self.fitted.bound_probabilities)
        if self.fitted.has_long_tailed_means:
            centre = np.median
        plug_in = self.fitted.result.draws is None  # A method without a posterior reports its estimate itself.
        return {name: estimate if plug_in else centre(draws), f"{name}_lower": lower, f"{name}_upper": upper}


def _arm_costs(cost: Any, value: float | None, arms: Split) -> Array | None:
    """Validate the costs and the value, and return each arm's cost, or None if neither is given."""
    amounts = [*(cost.values() if isinstance(cost, Mapping) else [cost]), value]
    for amount in amounts:
        if amount is not None and not (isinstance(amount, Real) and 0 <= float(amount) < np.inf):
            raise InputError(f"Costs and values are numbers from 0 up, not {amount!r}.")
    if cost is None and value is None:
        return None
    if isinstance(cost, Mapping):
        return array_by_arm(cost, arms.labels, "No cost is given for {}. Give each treatment one.", 0.0, arms.find)
    return np.r_[0.0, np.full(len(arms.labels) - 1, cost or 0.0, dtype=float)]
