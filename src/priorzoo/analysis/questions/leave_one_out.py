"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (PSIS-LOO), as in ArviZ.

A row's left-out density is the harmonic mean of its likelihood over the draws, with the largest weights smoothed. Rows
are taken in blocks, so that no array holds a value for every row and draw.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.draws import inference_data
from priorzoo.analysis.draws.posterior import draws_of, joint_thinning, log_likelihood_at, row_blocks
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.diagnostics.held_out_scores import HeldOut
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.models.collapse import distinct_rows
from priorzoo.models.predictor import Points

if TYPE_CHECKING:
    import xarray as xr

_MOST_EVALUATIONS = 20_000_000
_MOST_SERIES = 64
_DOUBTFUL_SHARE, UNUSABLE_SHARE = 0.05, 0.2
"""Shares of rows with a high Pareto k: past the first a score is warned of, and past the second it is not compared.
Both are judgements, which let a few outliers pass but not a model that is too flexible for importance sampling.
"""
_LOW_VARIANCE, _FEW_ROWS = 0.02, 500
"""Among more rows than the second, a row whose log-likelihood varies less than the first skips the smoothing. Its
weights then have an sd of about 14% of their mean, which leaves no tail to smooth.
"""


class LeaveOneOut(NamedTuple):
    """For each distinct row: its log predictive density when left out and when kept, Pareto k, and copies."""

    left_out: Array
    kept: Array
    pareto_k: Array
    copies: Array
    good_k: float
    """ArviZ's bound on a reliable Pareto k, which is lower for a short run."""
    place: np.ndarray
    """Each fitted row's position among the distinct ones."""

    def total(self, values: Array) -> tuple[float, float]:
        """Sum one value for each distinct row over all rows, and return that with its standard error."""
        return HeldOut(self.copies).total(values)

    @property
    def unreliable_share(self) -> float:
        """The share of the rows whose Pareto k is too high."""
        return float(self.copies[self.pareto_k > self.good_k].sum() / self.copies.sum())

    def warnings(self, subject: str = "Leave-one-out") -> list[Alert]:
        """A warning if many rows are unreliable."""
        if self.unreliable_share <= _DOUBTFUL_SHARE:
            return []
        text = (
            f"{subject} is unreliable on {self.unreliable_share:.0%} of the rows, where it flatters the fit: the"
            " more flexible a model, the more. Cross-validate by refitting instead: kfold and compare_models take"
            f" {option('folds', 10)}."
        )
        return [Alert("unreliable_loo", text)]

    def totals(self) -> pd.Series:
        """What ArviZ's `loo` reports."""
        elpd, se = self.total(self.left_out)
        p_loo, unreliable = self.total(self.kept - self.left_out)[0], self.copies[self.pareto_k > self.good_k].sum()
        return pd.Series({"elpd_loo": elpd, "elpd_se": se, "p_loo": p_loo, "unreliable_rows": unreliable}, name="value")


def pointwise_plan(fitted: Fitted, check: str) -> tuple[slice, Array, list[tuple[slice, np.ndarray]]]:
    """Return the draws to keep, the copies of each distinct row, and blocks of those rows.

    `check` names the caller in the error for a fit that has no true posterior.
    """
    fitted.require_posterior(check)
    design = fitted.design
    if fitted.result.draws is None or design.weights is not None:
        raise InputError(
            f"{check} needs draws from a true posterior. Use {option('method', 'slice')}, without survey weights."
        )
    first, place = distinct_observations(design)
    kept = affordable_draws(fitted, len(first))
    parts = [(rows, first[rows]) for rows in row_blocks(len(first), fitted.draws[:, kept, 0].size)]
    return kept, np.bincount(place, design.copies), parts


def distinct_observations(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of rows that have one likelihood, and each row's place among those."""
    return distinct_rows(np.column_stack([*Points.of(design), design.y, design.size]))


def affordable_draws(fitted: Fitted, rows: int) -> slice:
    """The draws of each chain under which to evaluate so many rows."""
    count = min(max(_MOST_EVALUATIONS // rows, 1_000), 8_000)
    return joint_thinning(fitted, max(count // len(fitted.draws), 1))


def pointwise_log_likelihood(fitted: Fitted, kept: slice, points: Points, rows: np.ndarray) -> Array:
    """Return the log-likelihood of these rows, with axes (chain, draw, row)."""
    y, trials = fitted.design.y[rows], fitted.design.size[rows]
    return log_likelihood_at(fitted.regression, draws_of(fitted, kept), points.take(rows), y, trials)


def _relative_efficiency(posterior: xr.Dataset) -> float:
    """What ArviZ sets the length of each Pareto tail by: the mean effective size over the number of draws."""
    from arviz_stats.base import array_stats

    if posterior.sizes["chain"] == 1:
        return 1.0
    series = [one.values.reshape(*one.shape[:2], -1) for one in posterior.data_vars.values()]
    subsets = [one[..., :: 1 + one.shape[-1] // _MOST_SERIES] for one in series]
    sizes = [array_stats.ess(one, 0, 1, method="mean").mean() for one in subsets]
    mean = np.average(sizes, weights=[one.shape[-1] for one in series])
    return float(mean / (posterior.sizes["chain"] * posterior.sizes["draw"]))


def leave_one_out(fitted: Fitted) -> LeaveOneOut:
    """Compute PSIS-LOO. Among many rows, those whose weights are nearly equal skip the smoothing."""
    from arviz_stats.base import array_stats

    kept, copies, parts = pointwise_plan(fitted, "Leave-one-out")
    efficiency = _relative_efficiency(inference_data.base_tree(fitted)["posterior"].to_dataset().isel(draw=kept))
    good_k = min(1 - 1 / np.log10(fitted.draws[:, kept, 0].size), 0.7)
    # In a short run, noise alone can carry a calm row's k past the bound.
    least_variance = _LOW_VARIANCE if len(copies) > _FEW_ROWS and good_k > 0.66 else 1e-20
    place = distinct_observations(fitted.design)[1]
    out = LeaveOneOut(np.empty(len(copies)), np.empty(len(copies)), np.zeros(len(copies)), copies, good_k, place)
    points = Points.of(fitted.design)
    for at, rows in parts:
        logs = pointwise_log_likelihood(fitted, kept, points, rows)
        top = logs.max(axis=(0, 1))
        ratios = np.exp(np.maximum(logs - top, -600))
        out.kept[at] = top + np.log(ratios.mean(axis=(0, 1)))
        out.left_out[at] = top - np.log((1 / ratios).mean(axis=(0, 1)))
        if (uneven := np.flatnonzero(logs.var(axis=(0, 1)) > least_variance)).size:
            by_row = np.moveaxis(logs[..., uneven], -1, 0)
            out.left_out[at][uneven], out.pareto_k[at][uneven], _ = array_stats.loo(by_row, r_eff=efficiency)
    return out
