"""Ratios, and predictions for new rows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.analysis.inference_data import thinning
from priorzoo.analysis.summaries import INTERVAL
from priorzoo.data import encode, predictors
from priorzoo.data.design import Array
from priorzoo.errors import InputError, unknown
from priorzoo.models.collapse import distinct_rows
from priorzoo.models.operations import on_arrays

if TYPE_CHECKING:
    from priorzoo.analysis.fit import Fit

_MOST_EVALUATIONS, _FEWEST_DRAWS, _BLOCK = 40_000_000, 400, 2_000_000
MOST_GRID_ROWS = 100_000


def ratios(fit: Fit) -> pd.DataFrame:
    """exp of each coefficient's estimate and interval. The intercept is no ratio, and is left out."""
    regression = fit._regression
    link, design = regression.link, regression.design
    if link.ratio is None:
        raise InputError(f"Under the {link.name} link, exp(coefficient) is no ratio. Use predictions or lift.")
    table = fit._summary.iloc[int(design.has_intercept) : len(design.terms)][["estimate", "lower", "upper"]]
    name = "mean_ratio" if regression.family.name == "gamma" else link.ratio.replace(" ", "_")
    with np.errstate(over="ignore"):
        return np.exp(table).rename(columns={"estimate": name})


def affordable_draws(fit: Fit, rows: int) -> Array:
    """The draws, a row each, thinned where there are many rows to evaluate."""
    chains, length, d = fit._draws.shape
    wanted = max(_MOST_EVALUATIONS // max(rows, 1), _FEWEST_DRAWS) // chains
    return fit._draws[:, thinning(length, max(wanted, 1))].reshape(-1, d)


def blocks(rows: int, draws: int) -> list[slice]:
    """Runs of rows small enough to evaluate under all draws at once."""
    step = max(_BLOCK // draws, 1)
    return [slice(start, start + step) for start in range(0, rows, step)]


def mean_at(fit: Fit, eta: Array) -> Array:
    """The inverse link, kept low enough to square."""
    with np.errstate(over="ignore"):
        return np.minimum(fit._regression.link.mean(on_arrays(), eta), 1e100)


def predict(fit: Fit, data: Any) -> pd.DataFrame:
    """A probability, or a mean at the row's exposure (1 if it has none). A random intercept is set to zero.

    `lower` and `upper` bound that mean. The prediction interval bounds a new count or measurement.
    """
    regression = fit._regression
    design, family, p = regression.design, regression.family, len(regression.design.terms)
    x, trials, exposure = (design.x, design.trials, design.exposure) if data is None else encode(design, data)
    offset = np.zeros(len(x)) if exposure is None else np.log(exposure)
    size = np.ones(len(x)) if trials is None else trials
    first, place = distinct_rows(np.c_[x, offset, size])
    x, offset, size = x[first], offset[first], size[first]
    draws, rng = affordable_draws(fit, len(x)), np.random.default_rng([fit.seed, 3])
    with_outcomes = (family.kind != "binary" or trials is not None) and design.groups is None
    out = np.empty((len(x), 6 if with_outcomes else 4))
    for rows in blocks(len(x), len(draws)):
        eta = x[rows] @ draws[:, :p].T + offset[rows, None]
        means = mean_at(fit, eta)
        out[rows, 0], out[rows, 1] = means.mean(axis=1), means.std(axis=1, ddof=1)
        out[rows, 2:4] = np.quantile(means, INTERVAL, axis=1).T
        if with_outcomes:
            outcomes = family.simulate(
                rng, regression.link, eta, size[rows, None], draws[:, p] if family.dispersion else None
            )
            out[rows, 4:] = np.quantile(outcomes, INTERVAL, axis=1, method="inverted_cdf").T
    if fit._result.draws is None:
        out[:, 0] = mean_at(fit, x @ fit._estimates + offset)
    columns = ["estimate", "sd", "lower", "upper", "prediction_lower", "prediction_upper"][: out.shape[1]]
    index = pd.Index(design.row_numbers if data is None else 1 + np.arange(len(place)), name="row")
    return pd.DataFrame(out[place], data.index if isinstance(data, pd.DataFrame) else index, columns)


def predict_grid(fit: Fit, at: Mapping[str, Any]) -> pd.DataFrame:
    """Predictions indexed by the predictors' values. A number that takes two values takes both."""
    design = fit._regression.design
    names = predictors(design)
    assert design.frame is not None and design.recipe is not None
    allowed = [*names, *filter(None, (design.recipe.exposure, design.recipe.trials))]
    for name in at:
        if name not in allowed:
            raise unknown("predictor", name, allowed)
    values: dict[str, list[Any]] = {}
    for name in names:
        column = design.frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            values[name] = list(column.cat.categories)
        else:
            values[name] = sorted(column.unique()) if column.nunique() <= 2 else [column.median()]
    values |= {name: [value] if np.ndim(value) == 0 else list(value) for name, value in at.items()}
    if not values:
        return predict(fit, design.frame.iloc[:1, :1])
    if (count := math.prod(map(len, values.values()))) > MOST_GRID_ROWS:
        raise InputError(
            f"The grid has {count:,} rows, and the limit is {MOST_GRID_ROWS:,}. Fix some predictors with --at"
            " COL=VALUE."
        )
    grid = pd.DataFrame(list(product(*values.values())), columns=list(values))
    return predict(fit, grid).set_axis(pd.MultiIndex.from_frame(grid))
