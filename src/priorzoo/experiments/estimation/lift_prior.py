"""A regression's prior on the treatment's coefficients, as a density of the arms' means."""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.link_scale import to_link
from priorzoo.experiments.estimation.sequential_monte_carlo import LogDensity
from priorzoo.models.regression import Regression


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
