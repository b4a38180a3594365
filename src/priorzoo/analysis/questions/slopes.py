"""Average marginal effects: how the mean response changes with a predictor, averaged over the fitted rows.

A contrast and a derivative are both differences between two averages of predictions, so g-computation gives both. For
a derivative, the two "arms" lie a small step to either side of each row's own value.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.group_effects import GroupEffects
from priorzoo.analysis.draws.long_tails import has_long_tail, unstable_mean_warnings
from priorzoo.analysis.draws.normal_approximation import separation_warnings
from priorzoo.analysis.draws.posterior import point_estimate, thinned_draws
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.arms import MOST_TREATMENTS, arms_of, predictor_column, segments_of
from priorzoo.analysis.treatments.g_computation import (
    CovariatePatterns,
    Population,
    average_predictions,
    require_group_effects,
)
from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing
from priorzoo.formulas import encode_rows, predictors
from priorzoo.formulas.design import Design
from priorzoo.formulas.introspection import exposure_columns, is_discrete, steps_in
from priorzoo.inference.outcome import FIGURES
from priorzoo.inference.result import critical_value
from priorzoo.models.predictor import Points

DERIVATIVE = "dY/dX"
_FIRST_STEP, _SHRINKAGE, _MOST_STEPS = 1e-3, 8, 10
"""In the predictor's standard deviations. A row's step shrinks until its difference quotient settles."""
_SETTLED, _ROUNDING, _PROBES = 1e-3, 1e-12, 4


class _Comparison(NamedTuple):
    """Versions of the covariate patterns, each to be compared with the first."""

    labels: list[str]
    points: Callable[[int], Points]
    distances: Array
    """What each pattern's difference is divided by."""


def slopes(fitted: Fitted, variables: str | Iterable[str], by: str | None) -> pd.DataFrame:
    """A row for each variable, contrast and segment. `attrs` holds the units and the warnings."""
    design = fitted.design
    named = [variables] if isinstance(variables, str) else list(variables)
    if not named:
        raise InputError("Name at least one predictor whose slope you want.")
    columns = {column.name: column for column in (predictor_column(design, name, "variable") for name in named)}
    segments = None if by is None else segments_of(design, by)
    patterns = CovariatePatterns(design, None)
    weights = np.bincount(patterns.place, design.contacts * (1.0 if design.weights is None else design.weights))
    segment_of = np.zeros(len(weights), dtype=int) if segments is None else segments.codes[patterns.first]
    # A segment whose survey weights are all zero holds nobody to average over.
    present = np.flatnonzero(np.bincount(segment_of, weights) > 0)
    members = [np.flatnonzero(segment_of == segment) for segment in present]

    rows, notes, unstable = {}, [], []
    for name, column in columns.items():
        if is_discrete(design, name):
            require_group_effects(fitted, name)
            comparison = _contrasts(design, patterns, column)
        else:
            comparison = _derivative(fitted, patterns, column)
            notes += _step_warnings(design, name)
        population = Population(comparison.points, comparison.distances, weights, members)
        at_estimate, drawn = average_predictions(fitted, population, 1 + len(comparison.labels))
        for arm, label in enumerate(comparison.labels, 1):
            for k, segment in enumerate(present):
                figures = _figures(fitted, at_estimate[k, arm] - at_estimate[k, 0], drawn[k, arm] - drawn[k, 0])
                rows[name, label, None if segments is None else segments.labels[segment]] = figures
                if np.isnan(figures[1]):
                    unstable.append(f"the slope of '{name}'")
    index = pd.MultiIndex.from_tuples(list(rows), names=["variable", "contrast", "segment"])
    table = pd.DataFrame(list(rows.values()), index.droplevel("segment") if segments is None else index, FIGURES)
    notes += unstable_mean_warnings(list(dict.fromkeys(unstable)), sampled=fitted.result.draws is not None)
    units = f"{design.response} per {'row' if design.trials is None else 'trial'}"
    table.attrs = {"units": units, "warnings": [*notes, *separation_warnings(fitted)]}
    return table


def _figures(fitted: Fitted, at_estimate: float, draws: Array) -> list[float]:
    """Estimate, sd and interval. Where the mean is unstable, there is no sd."""
    result, bounds = fitted.result, np.quantile(draws, fitted.bound_probabilities)
    is_unstable = fitted.regression.family.kind != "binary" and has_long_tail(draws)
    sd = np.nan if is_unstable else draws.std(ddof=1)
    if result.draws is not None:
        return [np.median(draws) if is_unstable else draws.mean(), sd, *bounds]
    # The draws are normal, and the method's own intervals may be Student's.
    widening = critical_value(fitted.run.level, result.df) / critical_value(fitted.run.level)
    return [at_estimate, sd, *(at_estimate + widening * (bounds - at_estimate))]


def _counterfactual(design: Design, patterns: CovariatePatterns, name: str, values: object) -> Points:
    """The patterns with other values of a column, which an offset or the exposure may use too."""
    assert design.frame is not None
    points = patterns.with_column(name, values)
    if name not in exposure_columns(design):
        return points
    needed = dict.fromkeys([*predictors(design), *exposure_columns(design)])
    rows = design.frame[list(needed)].iloc[patterns.first].assign(**{name: values})
    return points._replace(offset=encode_rows(design, rows).offset)


def _contrasts(design: Design, patterns: CovariatePatterns, column: pd.Series) -> _Comparison:
    """Each level against the baseline."""
    name = str(column.name)
    if not 2 <= column.nunique() <= MOST_TREATMENTS:
        raise InputError(
            f"Column '{name}' has {column.nunique():,} levels, and contrasts are for 2 to {MOST_TREATMENTS}. Group its"
            " rare levels."
        )
    arms = arms_of(design, name, None)
    labels = [f"{label} - {arms.labels[0]}" for label in arms.labels[1:]]
    return _Comparison(
        labels, lambda arm: _counterfactual(design, patterns, name, arms.value(arm)), np.ones(len(patterns.first))
    )


def _derivative(fitted: Fitted, patterns: CovariatePatterns, column: pd.Series) -> _Comparison:
    """Central differences, which are one-sided at the column's extremes, since a transform may end there."""
    design, name, x = fitted.design, str(column.name), column.to_numpy(float)[patterns.first]
    levels = Points.of(design).levels[patterns.first]
    probes = [GroupEffects(fitted, draws) for draws in (point_estimate(fitted), thinned_draws(fitted, _PROBES))]

    def around(steps: Array) -> tuple[_Comparison, Array, Array]:
        """The comparison, each probe's difference quotients, and the error that rounding may give those."""
        ends = np.maximum(x - steps, x.min()), np.minimum(x + steps, x.max())
        # A number may name groups as well, and the row stays in its group.
        points = [_counterfactual(design, patterns, name, end)._replace(levels=levels) for end in ends]
        below, above = (np.vstack([one.mean(one.draws.linear_predictor(p), p) for one in probes]) for p in points)
        distances = ends[1] - ends[0]
        with np.errstate(all="ignore"):
            quotients, rounding = (above - below) / distances, _ROUNDING * np.abs(above) / distances
        return _Comparison([DERIVATIVE], points.__getitem__, distances), quotients, rounding

    steps, unsettled = np.full(len(x), _FIRST_STEP * x.std()), np.ones(len(x), dtype=bool)
    _, coarse, _ = around(steps)
    for _ in range(_MOST_STEPS):
        steps[unsettled] /= _SHRINKAGE
        comparison, fine, rounding = around(steps)
        # The second term lets a row settle where the curve is flat.
        allowed = _SETTLED * (np.abs(fine) + np.median(np.abs(fine), axis=1, keepdims=True)) + rounding
        unsettled &= ~(np.abs(fine - coarse) <= allowed).all(axis=0)
        if not unsettled.any():
            return comparison
        coarse = fine
    raise InputError(
        f"The mean has no slope in '{name}' at {x[unsettled][0]:g}, where a term jumps or is infinitely steep. Compare"
        " predictions at two values of it instead, or change the term."
    )


def _step_warnings(design: Design, name: str) -> list[Alert]:
    if not (steps := steps_in(design, name)):
        return []
    text = (
        f"The slope of '{name}' is a derivative, so it leaves out any jump in {listing(steps)}. To include those,"
        " compare predictions at two values of it."
    )
    return [Alert("slope_omits_jumps", text)]
