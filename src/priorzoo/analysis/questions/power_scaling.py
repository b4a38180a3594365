"""Power-scaling sensitivity analysis (Kallioinen et al. 2024).

The prior and the likelihood are each raised to a power near 1 by importance sampling. A posterior that moves under both
suggests prior-data conflict, and one that moves only with the prior suggests a weak likelihood.
"""

import logging

import numpy as np
import pandas as pd

from priorzoo.analysis.draws import inference_data
from priorzoo.analysis.draws.posterior import draws_of
from priorzoo.analysis.draws.pymc_variables import SAMPLE
from priorzoo.analysis.questions.leave_one_out import pointwise_log_likelihood, pointwise_plan
from priorzoo.analysis.record import Fitted
from priorzoo.diagnostics.convergence.assessment import never_included
from priorzoo.errors import InputError, ignoring
from priorzoo.models.predictor import Points


def power_scaling(fitted: Fitted) -> pd.DataFrame:
    """Run ArviZ's `psense_summary` on the coefficients and the group sds."""
    import xarray as xr
    from arviz_stats import psense_summary

    regression, design = fitted.regression, fitted.design
    kept, copies, parts = pointwise_plan(fitted, "Power-scaling")
    is_flat = len(regression.placed_prior.flat_columns) == len(design.terms) and not regression.prior_in_likelihood
    if is_flat and not design.groups:
        raise InputError("A flat prior is the same at every power, so there is nothing to scale.")
    points = Points.of(design)
    total = sum(pointwise_log_likelihood(fitted, kept, points, rows) @ copies[at] for at, rows in parts)
    if regression.prior.compiled:
        # Only the priors at the top of a hierarchy are scaled, since the others are learned (Kallioinen et al.).
        log_prior = inference_data.log_prior(regression, fitted.draws[:, kept])
    else:
        base, draws = inference_data.base_tree(fitted), np.shape(total)[1]
        log_prior = inference_data.extended_tree(fitted, base, ("log_prior",), draws)["log_prior"].to_dataset()
    drawn, names = draws_of(fitted, kept), [*design.terms, *(term.sd for term in design.groups)]
    values = drawn.beta if drawn.group_sd is None else np.concatenate([drawn.beta, drawn.group_sd], axis=-1)
    samples = {dim: log_prior[dim] for dim in SAMPLE}
    # A coefficient that is zero in every draw stays so under any weights.
    moving = np.delete(np.arange(len(names)), never_included(values, regression.selected_columns))
    values, index = values[..., moving], pd.Index(names, name="term")
    found = pd.DataFrame({"prior": 0.0, "likelihood": 0.0, "diagnosis": "fine"}, index)
    if not len(moving):
        return found
    posterior = xr.Dataset({"value": ((*SAMPLE, "term"), values / values.std(axis=(0, 1)))}, samples)
    likelihood = xr.Dataset({"y": (SAMPLE, total)}, samples)
    tree = xr.DataTree.from_dict({"posterior": posterior, "log_prior": log_prior, "log_likelihood": likelihood})
    logger = logging.getLogger("arviz_stats.psense")
    before, logger.disabled = logger.disabled, True  # The table says what its log line would.
    try:
        with ignoring(FutureWarning):  # Between ArviZ and xarray.
            table = psense_summary(tree, round_to=6)
    finally:
        logger.disabled = before
    table["diagnosis"] = table["diagnosis"].replace("✓", "fine")
    for column in found:
        found.loc[index[moving], column] = table[column].to_numpy()
    return found
