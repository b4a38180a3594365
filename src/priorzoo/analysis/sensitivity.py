"""Leave-one-out prediction and power-scaling, without holding a value for every row and draw."""

from __future__ import annotations

import logging
import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from priorzoo.analysis.inference_data import linear_predictor, thinning
from priorzoo.analysis.predictions import blocks
from priorzoo.data.design import Array
from priorzoo.errors import InputError
from priorzoo.models import factory
from priorzoo.models.collapse import distinct_rows

if TYPE_CHECKING:
    from priorzoo.analysis.fit import Fit

_MOST_EVALUATIONS, _CALM_VARIANCE = 20_000_000, 0.02


class LeaveOneOut(NamedTuple):
    """For each distinct row: its log predictive density when left out and when kept, Pareto k, and copies."""

    left_out: Array
    kept: Array
    pareto_k: Array
    copies: Array

    def total(self, values: Array) -> tuple[float, float]:
        """The sum of one value a distinct row over all rows, and its standard error."""
        total, n = float(self.copies @ values), self.copies.sum()
        return total, float(np.sqrt(self.copies @ (values - total / n) ** 2 * n / max(n - 1, 1)))

    def totals(self) -> pd.Series:
        """What ArviZ's `loo` reports."""
        elpd, se = self.total(self.left_out)
        p_loo, unreliable = self.total(self.kept - self.left_out)[0], self.copies[self.pareto_k > 0.7].sum()
        return pd.Series({"elpd_loo": elpd, "elpd_se": se, "p_loo": p_loo, "unreliable_rows": unreliable}, name="value")


def _pointwise(fit: Fit, check: str) -> tuple[slice, Array, list[tuple[slice, np.ndarray]]]:
    """The draws to keep, the copies of each distinct row, and blocks of those rows."""
    design = fit._regression.design
    if fit._result.draws is None or design.weights is not None:
        raise InputError(f"{check} needs draws from a true posterior. Use --method slice, without survey weights.")
    group = factory.row_data(fit._regression).get("group_index", design.size)
    first, place = distinct_rows(np.c_[design.x, design.y, design.size, design.offset, group])
    chains, length, _ = fit._draws.shape
    wanted = max(min(max(_MOST_EVALUATIONS // len(first), 1_000), 8_000) // chains, 1)
    parts = [(rows, first[rows]) for rows in blocks(len(first), wanted * chains)]
    return thinning(length, wanted), np.bincount(place).astype(float), parts


def _log_likelihood(fit: Fit, kept: slice, rows: np.ndarray) -> Array:
    values = fit._draws[:, kept]
    return fit._regression.log_likelihood(values, linear_predictor(fit, values, kept, rows), rows)


def leave_one_out(fit: Fit) -> LeaveOneOut:
    """Importance sampling, with ArviZ's Pareto smoothing for each row whose weights are not nearly equal."""
    from arviz_stats.base import array_stats

    kept, copies, parts = _pointwise(fit, "Leave-one-out")
    out = LeaveOneOut(np.empty(len(copies)), np.empty(len(copies)), np.zeros(len(copies)), copies)
    for at, rows in parts:
        logs = _log_likelihood(fit, kept, rows)
        top = logs.max(axis=(0, 1))
        ratios = np.exp(np.maximum(logs - top, -600))
        out.kept[at], out.left_out[at] = (
            top + np.log(ratios.mean(axis=(0, 1))),
            top - np.log((1 / ratios).mean(axis=(0, 1))),
        )
        if (wild := np.flatnonzero(logs.var(axis=(0, 1)) > _CALM_VARIANCE)).size:
            out.left_out[at][wild], out.pareto_k[at][wild], _ = array_stats.loo(np.moveaxis(logs[..., wild], -1, 0))
    return out


def power_scaling(fit: Fit) -> pd.DataFrame:
    """ArviZ's psense_summary on the coefficients (Kallioinen et al. 2024)."""
    import xarray as xr
    from arviz_stats import psense_summary

    kept, copies, parts = _pointwise(fit, "Power-scaling")
    if not fit._regression.placement.proper and not fit._regression.placement.pseudo:
        raise InputError("A flat prior is the same at every power, so there is nothing to scale.")
    total = sum(_log_likelihood(fit, kept, rows) @ copies[at] for at, rows in parts)
    tree = fit.with_groups("log_prior", draws=np.shape(total)[1])
    beta = tree["posterior"].to_dataset()["beta"]
    tree["posterior"] = xr.DataTree((beta / beta.std(("chain", "draw"))).to_dataset(name="beta"))
    tree["log_likelihood"] = xr.DataTree(
        xr.Dataset({"y": (("chain", "draw"), total)}, {dim: beta[dim] for dim in ("chain", "draw")})
    )
    logger = logging.getLogger("arviz_stats.psense")
    before, logger.disabled = logger.disabled, True  # The table says what its log line would.
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # Between ArviZ and xarray.
            table = psense_summary(tree, round_to=6)
    finally:
        logger.disabled = before
    table["diagnosis"] = table["diagnosis"].replace("✓", "fine")
    return table.set_axis(pd.Index(fit._regression.design.terms, name="term")).rename_axis(columns=None)
