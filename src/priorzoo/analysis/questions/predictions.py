"""Ratios, and predictions for new rows."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.draws import group_effects
from priorzoo.analysis.draws.posterior import Draws, mean_at, point_estimate, row_blocks, thinned_draws
from priorzoo.analysis.expansions.predictor_moments import can_expand
from priorzoo.analysis.expansions.row_predictions import MOST_COLUMNS, expanded_predictions
from priorzoo.analysis.prior_label import PRIOR_MEDIANS
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.data.levels import has_at_most
from priorzoo.errors import InputError, unknown
from priorzoo.formulas import NewRows, encode_rows, group_columns, offset_columns, predictors, trials_columns
from priorzoo.formulas.design import UNKNOWN_LEVEL
from priorzoo.formulas.new_data.realignment import RowEstimates, estimates_by_row
from priorzoo.formulas.transforms.frequency_weights import inner_quantiles
from priorzoo.messages import option
from priorzoo.models.collapse import distinct_rows
from priorzoo.models.families.base import LARGEST_MEAN
from priorzoo.models.predictor import Points

MOST_GRID_ROWS = 100_000
_MOST_EVALUATIONS = 40_000_000
_ENOUGH_DRAWS, _LONG_LIST, _DRAWS_FOR_LONG_LISTS = 2_000, 100_000, 400
_COLUMNS = ["estimate", "sd", "lower", "upper", "prediction_lower", "prediction_upper"]
HUGE_MEAN = Alert(
    "huge_mean",
    "Some rows' means may pass 1e12, as when a value lies far outside the fitted ones. No count is drawn at a higher"
    " mean, so those prediction bounds are blank, and means stop at 1e100. Check those rows.",
)


def ratios(fitted: Fitted) -> pd.DataFrame:
    """exp of each coefficient's estimate and interval. The intercept is no ratio, and is left out."""
    regression, design = fitted.regression, fitted.design
    if regression.link.ratio is None:
        raise InputError(
            f"Under the {regression.link.name} link, exp(coefficient) is no ratio. Use predictions or lift."
        )
    table = fitted.figures.iloc[design.slope_columns][["estimate", "lower", "upper"]]
    if design.zero_terms or regression.family.truncated:
        return _ratios_by_part(fitted, table)
    name = "mean_ratio" if regression.family.kind == "positive" else regression.link.ratio.replace(" ", "_")
    with np.errstate(over="ignore"):
        return np.exp(table).rename(columns={"estimate": name})


def _ratios_by_part(fitted: Fitted, table: pd.DataFrame) -> pd.DataFrame:
    """None of these is a ratio of overall means, so the column `of` says what each is a ratio of."""
    of_counts, of_zeros = "rates apart from added zeros", "odds of an added zero"
    if fitted.regression.family.truncated:
        of_counts, of_zeros = "rates before truncation at 0", "odds of a count above 0"
    subjects = [of_zeros if j in fitted.design.zero_columns else of_counts for j in fitted.design.slope_columns]
    with np.errstate(over="ignore"):
        return np.exp(table).rename(columns={"estimate": "ratio"}).assign(of=subjects)


def predict(fitted: Fitted, data: Any, keep: bool, incomplete: str) -> pd.DataFrame:
    """A probability, or a mean at the row's exposure. What the reader should know is in `attrs["warnings"]`.

    `lower` and `upper` bound that mean. The prediction interval bounds a new count or measurement.
    """
    design = fitted.design

    def figures(rows: NewRows | None) -> RowEstimates:
        if rows is None:
            return _prediction_table(fitted, Points.of(design), design.trials)
        points = Points.of_new(design, rows)
        table, notes = _prediction_table(fitted, points, rows.trials)
        return table, [*group_effects.new_level_warnings(design, points), *notes]

    return estimates_by_row(design, data, keep, incomplete, figures)


def _prediction_table(fitted: Fitted, points: Points, trials: Array | None) -> RowEstimates:
    """Summarise each row's mean, with a prediction interval unless the response is a single yes or no."""
    regression = fitted.regression
    size = np.ones(len(points.x)) if trials is None else trials
    first, place = distinct_rows(np.column_stack([*points, size]))
    if len(first) < len(size):
        points, size = points.take(first), size[first]
    with_outcomes = regression.family.kind != "binary" or trials is not None
    if can_expand(fitted, len(first)) and points.x.shape[1] <= MOST_COLUMNS:
        out, reliable = expanded_predictions(fitted, points, size if with_outcomes else None)
        rest = ~reliable
        out[rest], notes = _figures_from_draws(fitted, points.take(rest), size[rest], with_outcomes)
    else:
        out, notes = _figures_from_draws(fitted, points, size, with_outcomes)
    if fitted.has_long_tailed_means:
        notes.append(PRIOR_MEDIANS)
    if fitted.result.draws is None:
        estimate = point_estimate(fitted)
        eta = group_effects.GroupEffects(fitted, estimate).linear_predictor(points, None)
        out[:, 0] = mean_at(regression, eta, estimate.at(points))
    if regression.family.kind == "count" and (is_beyond := out[:, 2:4] > LARGEST_MEAN).any():
        out[:, 4:][is_beyond] = np.nan
        if not fitted.prior_only:  # There the cause is the prior's tail, which has its own note, and not the row.
            notes.append(HUGE_MEAN)
    return pd.DataFrame(out[place], columns=_COLUMNS[: out.shape[1]]), notes


def _figures_from_draws(fitted: Fitted, points: Points, size: Array, with_outcomes: bool) -> tuple[Array, list[Alert]]:
    """The table's figures, from the mean of every row under every draw."""
    regression, count = fitted.regression, len(size)
    draws, notes = _affordable_draws(fitted, count)
    rng, effects = np.random.default_rng([fitted.run.seed, 3]), group_effects.GroupEffects(fitted, draws)
    out = np.empty((count, 6 if with_outcomes else 4))
    unstable = np.zeros(count, bool)
    for rows in row_blocks(count, len(draws.beta)):
        some = points.take(rows)
        eta = effects.linear_predictor(some, rng)
        means = effects.mean(eta, some).T
        out[rows, 0], out[rows, 1] = means.mean(axis=1), means.std(axis=1, ddof=1)
        out[rows, 2:4] = np.quantile(means, fitted.bound_probabilities, axis=1).T
        if fitted.has_long_tailed_means:
            out[rows, 0], out[rows, 1] = np.median(means, axis=1), np.nan
        elif regression.link.name == "log" and fitted.result.draws is not None:
            # The average over groups holds exp(sd^2 / 2), which has no variance, and may have no mean. Nor has the
            # exponential of a coefficient that only a Student prior bounds, as under separation.
            mean, sd, _, upper = out[rows, :4].T
            averages_wildly = (some.levels == UNKNOWN_LEVEL).any(axis=1) & ~(sd < mean)
            unstable[rows] = averages_wildly | ((mean > upper) & (sd > mean))
            out[rows][unstable[rows], 0] = np.median(means[unstable[rows]], axis=1)
            out[rows][unstable[rows], 1] = np.nan
        if with_outcomes:
            eta = effects.with_new_groups(eta, some, rng)
            extras = [one.T for one in effects.extras_with_new_groups(some, rng)]
            outcomes = regression.family.simulate(rng, regression.link, eta.T, size[rows, None], *extras)
            out[rows, 4:] = np.quantile(outcomes, fitted.bound_probabilities, axis=1, method="inverted_cdf").T
    if unstable.any():
        text = (
            "Some predictions have so long a tail that their posterior mean is unstable, as under separation or an"
            " uncertain group sd. Where there is no sd, the estimate is the median."
        )
        notes.append(Alert("unstable_mean", text))
    return out, notes


def _affordable_draws(fitted: Fitted, rows: int) -> tuple[Draws, list[Alert]]:
    """The draws, thinned where there are many distinct rows, and a warning if that shows in the intervals."""
    if rows <= _LONG_LIST:
        return thinned_draws(fitted, max(_MOST_EVALUATIONS // max(rows, 1), _ENOUGH_DRAWS)), []
    draws = thinned_draws(fitted, _DRAWS_FOR_LONG_LISTS)
    text = (
        f"For {rows:,} distinct rows, the predictions use {len(draws.beta):,} draws, so an interval's bound can be"
        f" off by a third of its row's sd. For closer bounds, predict at most {_LONG_LIST:,} rows at a time."
    )
    return draws, [Alert("thinned_draws", text)]


def predict_grid(fitted: Fitted, at: Mapping[str, Any]) -> pd.DataFrame:
    """Predictions indexed by the predictors' values. A number that takes two values takes both."""
    design = fitted.design
    names = list(dict.fromkeys([*predictors(design), *offset_columns(design)]))
    assert design.frame is not None and design.recipe is not None
    exposure = design.recipe.exposure
    allowed = [*names, *filter(None, [exposure]), *trials_columns(design), *group_columns(design)]
    for name in at:
        if name not in allowed:
            raise unknown("predictor", name, allowed)
    values = {name: [] if name in at else _grid_values(design.frame[name], design.contacts) for name in names}
    values |= {name: [value] if np.ndim(value) == 0 else list(value) for name, value in at.items()}
    if (count := math.prod(map(len, values.values()))) > MOST_GRID_ROWS:
        raise InputError(
            f"The grid has {count:,} rows, and the limit is {MOST_GRID_ROWS:,}. Fix some predictors with"
            f" {option('at')}."
        )
    grid = pd.DataFrame(list(product(*values.values())), columns=list(values))
    rows = encode_rows(design, grid if values else {"row": [1]})
    table, notes = _prediction_table(fitted, Points.of_new(design, rows), rows.trials)
    if any(name in at for name in group_columns(design)):
        notes += group_effects.new_level_warnings(design, Points.of_new(design, rows))
    if exposure is not None and exposure not in values:
        text = (
            f"The grid's means are for one unit of '{exposure}'. For another, add {option('at', {exposure: 12})}, say."
        )
        notes.append(Alert("assumed_exposure", text))
    table = table.set_axis(pd.MultiIndex.from_frame(grid) if values else rows.index)
    table.attrs["warnings"] = notes
    return table


def _grid_values(column: pd.Series, counts: Array) -> list[Any]:
    """Return a factor's levels, a two-valued number's values, or else the weighted median."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return list(column.cat.categories)
    if has_at_most(column, 2):
        return sorted(column.unique())
    return list(inner_quantiles(column.to_numpy(), counts, 1))
