"""What each treatment adds to the control, averaged over the people in the data, and what that is worth."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.analysis.predictions import affordable_draws, blocks, mean_at
from priorzoo.analysis.summaries import INTERVAL
from priorzoo.data import encode, predictors
from priorzoo.data.design import Array
from priorzoo.data.levels import find_level, number_label
from priorzoo.errors import InputError, listing, unknown
from priorzoo.models.collapse import distinct_rows

if TYPE_CHECKING:
    from priorzoo.analysis.fit import Fit

MOST_TREATMENTS = 50
EVERYONE = "(all)"


def lift(fit: Fit, treatment: str, control: object, by: str | None, cost: Any, value: float | None) -> pd.DataFrame:
    """Give every row each level in turn, and average the predictions: a trial, or a unit of exposure, at a time."""
    design = fit._regression.design
    column = _predictor(fit, treatment, "treatment")
    factor = isinstance(column.dtype, pd.CategoricalDtype)
    levels = list(column.cat.categories) if factor else sorted(column.unique())
    if not 2 <= len(levels) <= MOST_TREATMENTS:
        raise InputError(
            f"Column '{treatment}' has {len(levels):,} values, and a treatment has 2 to {MOST_TREATMENTS}."
        )
    labels = [str(level) if factor else number_label(level) for level in levels]
    base = 0 if control is None else _level(control, labels, treatment)
    costs = _costs(cost, value, labels, base, treatment)
    if by is not None and _predictor(fit, by, "segment").name == column.name:
        raise InputError(f"The segments must come from another column than the treatment, '{treatment}'.")
    assert design.frame is not None
    others = design.frame[[name for name in predictors(design) if name != column.name]]
    codes = [
        (other.cat.codes if isinstance(other.dtype, pd.CategoricalDtype) else other) for _, other in others.items()
    ]
    first, place = distinct_rows(np.array([np.zeros(len(column)), *codes], dtype=float).T)
    sizes, profiles = design.size if design.exposure is None else design.exposure, others.iloc[first]
    counts = np.bincount(place, sizes if design.weights is None else sizes * design.weights)
    members = {EVERYONE: counts}
    if by is not None:
        segments = _segments(_predictor(fit, by, "segment")).iloc[first]
        members |= {
            str(name): counts * (segments == name).to_numpy()
            for name in segments.cat.categories
            if (segments == name).any()
        }
    shares = np.array([weights / weights.sum() for weights in members.values()])

    # Row 0 is the estimate itself, which is what a method without a posterior reports.
    beta = np.vstack([fit._estimates, affordable_draws(fit, len(first) * len(levels))[:, : len(design.terms)]])
    means = np.zeros((len(members), len(levels), len(beta)))
    for k, level in enumerate(levels):
        x = encode(design, profiles.assign(**{str(column.name): level}))[0]
        for rows in blocks(len(x), len(beta)):
            means[:, k] += shares[:, rows] @ mean_at(fit, x[rows] @ beta.T)
    order = [base, *(k for k in range(len(levels)) if k != base)]
    table = {
        (segment, labels[k]): _row(means[s], k, base, costs, value, plug_in=fit._result.draws is None)
        for s, segment in enumerate(members)
        for k in order
    }
    result = pd.DataFrame.from_dict(table, orient="index").rename_axis(["segment", "treatment"]).loc[list(table)]
    return result.droplevel("segment") if by is None else result


def _row(
    means: Array, k: int, base: int, costs: Array | None, value: float | None, *, plug_in: bool
) -> dict[str, float]:
    def figures(name: str, values: Array, *, median: bool = False) -> dict[str, float]:
        lower, upper = np.quantile(values[1:], INTERVAL)
        centre = values[0] if plug_in else np.median(values[1:]) if median else values[1:].mean()
        return {name: centre, f"{name}_lower": lower, f"{name}_upper": upper}

    row = figures("mean", means[k]) | {"mean_sd": means[k, 1:].std(ddof=1)}
    row["p_best"] = (means[:, 1:].argmax(axis=0) == k).mean()
    if k == base:
        return row
    gain = means[k] - means[base]
    row |= figures("lift", gain) | {"lift_sd": gain[1:].std(ddof=1), "p_beats_control": (gain[1:] > 0).mean()}
    # A ratio's mean is ruled by the draws in which the control is near zero.
    row |= figures("relative_lift", gain / np.maximum(np.abs(means[base]), 1e-300), median=True)
    if costs is not None:
        extra = costs[k] - costs[base]
        for name, source in (("", "lift"), ("_lower", "lift_upper"), ("_upper", "lift_lower")):
            row[f"cost_per_conversion{name}"] = extra / row[source] if row[source] > 0 else np.inf
        if value is not None:
            profit = value * gain - extra
            row |= figures("profit", profit) | {"p_profitable": (profit[1:] > 0).mean()}
    return row


def _predictor(fit: Fit, name: str, role: str) -> pd.Series:
    design = fit._regression.design
    names = predictors(design)
    position = find_level(name, names)
    if position is None:
        raise InputError(f"The {role} must be a predictor in the formula. {unknown('predictor', name, names)}")
    assert design.frame is not None
    return design.frame[names[position]]


def _level(level: object, labels: list[str], treatment: str) -> int:
    position = find_level(level, labels)
    if position is None:
        raise unknown(f"level of '{treatment}':", level, labels)
    return position


def _segments(column: pd.Series) -> pd.Series:
    """A factor's levels, a number's few values, or else its quarters."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if column.nunique() <= 12:
        return column.astype("category").cat.rename_categories(number_label)
    quarters = pd.qcut(column, 4, labels=False, duplicates="drop")
    ends = column.groupby(quarters).agg(["min", "max"])
    return quarters.astype("category").cat.rename_categories(
        [f"{low:.10g} to {high:.10g}" for low, high in ends.to_numpy()]
    )


def _costs(cost: Any, value: float | None, labels: list[str], base: int, treatment: str) -> Array | None:
    amounts = [*(cost.values() if isinstance(cost, Mapping) else [cost]), value]
    for amount in amounts:
        if amount is not None and not (isinstance(amount, Real) and 0 <= float(amount) < np.inf):
            raise InputError(f"Costs and values are numbers from 0 up, not {amount!r}.")
    if cost is None and value is None:
        return None
    costs = np.full(len(labels), np.nan if isinstance(cost, Mapping) else cost or 0.0, dtype=float)
    costs[base] = 0.0
    for level, amount in cost.items() if isinstance(cost, Mapping) else ():
        costs[_level(level, labels, treatment)] = amount
    if np.isnan(costs).any():
        raise InputError(f"No cost is given for {listing(np.array(labels)[np.isnan(costs)])}. Give each treatment one.")
    return costs
