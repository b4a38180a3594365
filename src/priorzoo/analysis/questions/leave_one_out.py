"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (PSIS-LOO), as in ArviZ.

A row's left-out density is the harmonic mean of its likelihood over the draws, with the largest weights smoothed. Rows
are taken in blocks, so that no array holds a value for every row and draw. Among very many rows, only those of high
leverage need the draws at all: see `expansions/log_likelihood.py`.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.draws import inference_data
from priorzoo.analysis.draws.posterior import draws_of, joint_thinning, log_likelihood_at, row_blocks
from priorzoo.analysis.expansions.log_likelihood import ExpandedLikelihood, Terms
from priorzoo.analysis.expansions.predictor_moments import can_expand, coefficient_draws
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.diagnostics.held_out_scores import HeldOut
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.models.collapse import distinct_rows
from priorzoo.models.operations import array_ops
from priorzoo.models.predictor import Points
from priorzoo.reuse import reused, reusing

_MOST_EVALUATIONS = 20_000_000
_ROWS_BUDGETED = 5_000
"""The rows that an expansion leaves get the draws that this many would: 4,000."""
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


def require_true_posterior(fitted: Fitted, check: str) -> None:
    """Refuse a fit whose draws cannot be reweighted by its rows' likelihoods. `check` names the caller."""
    fitted.require_posterior(check)
    if fitted.result.draws is None or fitted.design.weights is not None:
        raise InputError(
            f"{check} needs draws from a true posterior. Use {option('method', 'slice')}, without survey weights."
        )


def distinct_observations(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of rows that have one likelihood, and each row's place among those."""
    return reused(
        "observations", (design,), lambda: distinct_rows(np.column_stack([*Points.of(design), design.y, design.size]))
    )


def expanded_likelihood(fitted: Fitted) -> ExpandedLikelihood | None:
    """The likelihood of the distinct observations over the fit's draws, if they are many and it can be expanded."""
    regression, design = fitted.regression, fitted.design
    if not can_expand(fitted, len(design.y)):
        return None
    first, place = distinct_observations(design)
    if not can_expand(fitted, len(first)):
        return None

    def terms() -> Terms:
        rows = first if len(first) < len(place) else slice(None)
        y, trials = design.y[rows], design.size[rows]

        def log_density(eta: Array, some: slice | np.ndarray) -> Array:
            return regression.family.log_density(array_ops(), regression.link, y[some], eta, trials[some])

        return Terms(Points.of(design).take(rows), np.bincount(place, design.copies), log_density)

    shared = reused("terms", (design, regression.family, regression.link), terms)
    return reused("expanded likelihood", (fitted,), lambda: ExpandedLikelihood(shared, coefficient_draws(fitted)))


def affordable_draws(fitted: Fitted, rows: int) -> slice:
    """The draws of each chain under which to evaluate so many rows."""
    count = min(max(_MOST_EVALUATIONS // max(rows, 1), 1_000), 8_000)
    return joint_thinning(fitted, max(count // len(fitted.draws), 1))


def pointwise_log_likelihood(fitted: Fitted, kept: slice, points: Points, rows: np.ndarray) -> Array:
    """Return the log-likelihood of these rows, with axes (chain, draw, row)."""
    y, trials = fitted.design.y[rows], fitted.design.size[rows]
    return log_likelihood_at(fitted.regression, draws_of(fitted, kept), points.take(rows), y, trials)


def _relative_efficiency(fitted: Fitted, kept: slice) -> float:
    """What ArviZ sets the length of each Pareto tail by: the mean effective size over the number of draws."""
    from arviz_stats.base import array_stats

    posterior = inference_data.base_tree(fitted)["posterior"].to_dataset().isel(draw=kept)
    if posterior.sizes["chain"] == 1:
        return 1.0
    series = [one.values.reshape(*one.shape[:2], -1) for one in posterior.data_vars.values()]
    subsets = [one[..., :: 1 + one.shape[-1] // _MOST_SERIES] for one in series]
    sizes = [array_stats.ess(one, 0, 1, method="mean").mean() for one in subsets]
    mean = np.average(sizes, weights=[one.shape[-1] for one in series])
    return float(mean / (posterior.sizes["chain"] * posterior.sizes["draw"]))


@reusing()
def leave_one_out(fitted: Fitted) -> LeaveOneOut:
    """Compute PSIS-LOO. Among many rows, those whose weights are nearly equal skip the smoothing."""
    require_true_posterior(fitted, "Leave-one-out")
    first, place = distinct_observations(fitted.design)
    left_out, with_row, reliable = np.empty(len(first)), np.empty(len(first)), np.zeros(len(first), dtype=bool)
    if expanded := expanded_likelihood(fitted):
        left_out, with_row, reliable = expanded.leave_one_out()
    rest = np.flatnonzero(~reliable)
    kept = affordable_draws(fitted, max(len(rest), _ROWS_BUDGETED) if expanded else len(rest))
    count, efficiency = fitted.draws[:, kept, 0].size, cache(lambda: _relative_efficiency(fitted, kept))
    good_k = min(1 - 1 / np.log10(count), 0.7)
    # In a short run, noise alone can carry a calm row's k past the bound. Beside expanded rows, that is no news.
    least_variance = _LOW_VARIANCE if expanded or (len(first) > _FEW_ROWS and good_k > 0.66) else 1e-20
    points, pareto_k = Points.of(fitted.design), np.zeros(len(first))
    for block in row_blocks(len(rest), count):
        at = rest[block]
        logs = pointwise_log_likelihood(fitted, kept, points, first[at])
        top = logs.max(axis=(0, 1))
        ratios = np.exp(np.maximum(logs - top, -600))
        with_row[at] = top + np.log(ratios.mean(axis=(0, 1)))
        left_out[at] = top - np.log((1 / ratios).mean(axis=(0, 1)))
        if (uneven := np.flatnonzero(logs.var(axis=(0, 1)) > least_variance)).size:
            from arviz_stats.base import array_stats

            by_row = np.moveaxis(logs[..., uneven], -1, 0)
            left_out[at[uneven]], pareto_k[at[uneven]], _ = array_stats.loo(by_row, r_eff=efficiency())
    return LeaveOneOut(left_out, with_row, pareto_k, np.bincount(place, fitted.design.copies), good_k, place)
