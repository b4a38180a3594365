"""Power-scaling sensitivity analysis (Kallioinen et al. 2024).

The prior and the likelihood are each raised to a power near 1 by importance sampling. A posterior that moves under both
suggests prior-data conflict, and one that moves only with the prior suggests a weak likelihood.
"""

import numpy as np
import pandas as pd

from priorzoo.analysis.draws import inference_data
from priorzoo.analysis.draws.posterior import draws_of, row_blocks
from priorzoo.analysis.draws.pymc_variables import SAMPLE
from priorzoo.analysis.expansions.log_likelihood import ExpandedLikelihood, Terms
from priorzoo.analysis.expansions.predictor_moments import can_expand, coefficient_draws
from priorzoo.analysis.questions.leave_one_out import (
    affordable_draws,
    distinct_observations,
    expanded_likelihood,
    pointwise_log_likelihood,
    require_true_posterior,
)
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.diagnostics.convergence.assessment import never_included
from priorzoo.errors import InputError
from priorzoo.models.predictor import Points
from priorzoo.priors.base import PseudoRows
from priorzoo.reuse import reusing

_POWERS, _SENSITIVE = (0.99, 1.01), 0.05
"""ArviZ's defaults."""


@reusing()
def power_scaling(fitted: Fitted) -> pd.DataFrame:
    """ArviZ's `psense_summary` of the coefficients and the group sds, from its functions on arrays."""
    regression, design = fitted.regression, fitted.design
    require_true_posterior(fitted, "Power-scaling")
    is_flat = len(regression.placed_prior.flat_columns) == len(design.terms) and not regression.prior_in_likelihood
    if is_flat and not design.groups:
        raise InputError("A flat prior is the same at every power, so there is nothing to scale.")
    kept = affordable_draws(fitted, len(distinct_observations(design)[0]))
    log_prior, total = _total_log_prior(fitted, kept), _total_log_likelihood(fitted, kept)
    drawn, names = draws_of(fitted, kept), [*design.terms, *(term.sd for term in design.groups)]
    values = drawn.beta if drawn.group_sd is None else np.concatenate([drawn.beta, drawn.group_sd], axis=-1)
    # A coefficient that is zero in every draw stays so under any weights.
    moving = np.delete(np.arange(len(names)), never_included(values, regression.selected_columns))
    table = pd.DataFrame({"prior": 0.0, "likelihood": 0.0}, pd.Index(names, name="term"))
    if len(moving):
        series = np.moveaxis(values[..., moving] / values[..., moving].std(axis=(0, 1)), -1, 0)
        table.iloc[moving] = np.column_stack([_sensitivities(series, logs) for logs in (log_prior, total)])
    to_prior, to_likelihood = table["prior"] >= _SENSITIVE, table["likelihood"] >= _SENSITIVE
    findings = ["potential prior-data conflict", "potential strong prior / weak likelihood"]
    return table.round(6).assign(diagnosis=np.select([to_prior & to_likelihood, to_prior], findings, "fine"))


def _sensitivities(series: Array, log_density: Array) -> Array:
    """How far each series of draws moves as a density is raised to powers near 1. The last axes are (chain, draw)."""
    from arviz_stats.base import array_stats

    weights = [np.exp(array_stats.power_scale_lw(log_density, power, axis=(0, 1))) for power in _POWERS]
    lower, upper = (np.broadcast_to(one / one.sum(), series.shape) for one in weights)
    return array_stats.power_scale_sense(series, lower, upper, *_POWERS)


def _total_log_prior(fitted: Fitted, kept: slice) -> Array:
    """That of the priors at the top of a hierarchy. The others are learned, and not scaled (Kallioinen et al.)."""
    regression, pseudo = fitted.regression, fitted.regression.placed_prior.pseudo
    if pseudo and can_expand(fitted, len(pseudo.x)):
        return _expanded_total(_expanded_kernel(fitted, pseudo), fitted, kept)
    if regression.prior.compiled:
        logs = inference_data.log_prior(regression, fitted.draws[:, kept])
    else:
        base, draws = inference_data.base_tree(fitted), fitted.draws[:, kept].shape[1]
        logs = inference_data.extended_tree(fitted, base, ("log_prior",), draws)["log_prior"].to_dataset()
    parts = (one.transpose(*SAMPLE, ...).values for one in logs.data_vars.values())
    return np.sum([np.nansum(part.reshape(*part.shape[:2], -1), axis=2) for part in parts], axis=0)


def _total_log_likelihood(fitted: Fitted, kept: slice) -> Array:
    """That of all the rows, with axes (chain, draw)."""
    if expanded := expanded_likelihood(fitted):
        return _expanded_total(expanded, fitted, kept)
    first, place = distinct_observations(fitted.design)
    points, copies = Points.of(fitted.design), np.bincount(place, fitted.design.copies)
    blocks = row_blocks(len(first), fitted.draws[:, kept, 0].size)
    return np.sum([pointwise_log_likelihood(fitted, kept, points, first[at]) @ copies[at] for at in blocks], axis=0)


def _expanded_total(expanded: ExpandedLikelihood, fitted: Fitted, kept: slice) -> Array:
    beta = draws_of(fitted, kept).beta
    return expanded.total(beta.reshape(-1, beta.shape[-1])).reshape(beta.shape[:-1])


def _expanded_kernel(fitted: Fitted, pseudo: PseudoRows) -> ExpandedLikelihood:
    """The conjugate prior's, which is a likelihood of as many rows as the data have."""

    def log_kernel(eta: Array, rows: slice | np.ndarray) -> Array:
        return pseudo.counts[rows] * eta - pseudo.exposures[rows] * np.exp(eta)

    terms = Terms(Points.ungrouped(pseudo.x, np.zeros(len(pseudo.x))), np.ones(len(pseudo.x)), log_kernel)
    return ExpandedLikelihood(terms, coefficient_draws(fitted))
