"""A regression's prior on the treatment's coefficients, as a density of the arms' means."""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.delta_method import RatioEstimate
from priorzoo.experiments.estimation.link_scale import LinkEstimate, to_link
from priorzoo.experiments.estimation.sequential_monte_carlo import PARTICLES, LogDensity
from priorzoo.models.regression import Regression

_MAX_SHARE_ERROR = 0.02
"""The error in a mixture's posterior weights that random particles may leave. A judgement: Sobol points leave less."""


def log_prior_of_lifts(regression: Regression, treatment: str) -> LogDensity | None:
    """Return the log prior of each offer's log odds ratio, log ratio or difference. None if it needs a sampler."""
    columns = np.array(regression.design.blocks[treatment])
    blocks = [block.subset(np.isin(block.columns, columns)) for block in regression.blocks]
    blocks = [block for block in blocks if len(block.columns) and not block.density.flat]
    if (
        not regression.prior.compiled
        or regression.placed_prior.pseudo
        or any(block.density.learns_scales for block in blocks)
    ):
        return None
    link, divisor = regression.link.name, regression.scaling.divisor

    def log_prior(means: Array) -> Array:
        total = np.zeros(means.shape[1])
        with np.errstate(all="ignore"):
            linked = to_link(link, means)
            for block in blocks:
                offers = 1 + np.searchsorted(columns, block.columns)
                scaled = (linked[offers] - linked[0]).T * divisor[block.columns]
                total += block.density.log_density(scaled, block.loc, block.scale).sum(axis=1)
        return np.where(np.isnan(total), -np.inf, total)

    return log_prior


def particles_reach_components(regression: Regression, treatment: str, estimate: RatioEstimate) -> bool:
    """Whether particles that start on the likelihood land in each likely component of any mixture on the lifts.

    Tempering does not find one that they miss. Each component is taken to be normal, and its weight to err by one over
    the root of its particles.
    """
    from scipy import stats

    columns = regression.design.blocks[treatment]
    mixed = [(block, k) for block in regression.blocks if block.density.parts for k in range(len(block.columns))]
    for block, k in mixed:
        if (j := int(block.columns[k])) not in columns:
            continue
        with np.errstate(all="ignore"):
            lifts, covariance, df = LinkEstimate.of_ratios(estimate, regression.link.name).as_lifts()
            offer, unit = columns.index(j), regression.scaling.divisor[j] / block.scale[k]
            centre, error = unit * lifts[offer] - block.loc[k] / block.scale[k], unit * covariance[offer, offer] ** 0.5
            weights, locs, scales = np.array([part[1:] for part in block.density.parts]).T
            spreads = np.hypot(error, scales)
            logs = np.log(weights / spreads) + stats.t.logpdf((locs - centre) / spreads, df)
            landed = 2 * PARTICLES * scales / spreads * stats.t.pdf((locs - centre) * error / spreads**2, df)
            share_errors = np.exp(logs - np.logaddexp.reduce(logs)) / np.sqrt(np.maximum(landed, 1))
        if np.linalg.norm(share_errors) > _MAX_SHARE_ERROR:
            return False
    return True
