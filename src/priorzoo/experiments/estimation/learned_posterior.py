"""Draws of the arms' values of the link, under a learned prior on their lifts and a flat one on their level.

Under a normal or Student's t likelihood the posterior is a mixture of normals, which is drawn from at Sobol points.
Under a binomial or Poisson one, that mixture is the proposal of importance sampling, and the draws are resampled.
"""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.link_scale import EventCounts, LinkEstimate, from_link, lift_contrasts
from priorzoo.experiments.estimation.normal_mixture import LiftBatch
from priorzoo.inference.sobol import sobol_normals
from priorzoo.priors.fixed.learned import Learned

_LINEARISATIONS = 4
_PROPOSAL_DF = 6
"""The proposal's likelihood has Student's tails, since a binomial's are exponential on the side of few events. With
many arms it gets more degrees of freedom, as it would otherwise miss the posterior's own shell.
"""


def sample_given_estimate(estimate: LinkEstimate, prior: Learned) -> Array:
    """Draw from the posterior, with axes (arm, draw)."""
    from scipy.special import ndtr

    batch, observed = _batch(estimate, prior), estimate.as_lifts()
    first, choice, *others = sobol_normals(len(estimate.values) + 1)
    normals = np.array([*others, first])
    normals, choice = np.hstack([normals, -normals]), np.tile(choice, 2)
    probabilities = batch.probabilities(prior.components[0])[0]
    chosen = np.searchsorted(np.cumsum(probabilities)[:-1], ndtr(choice))
    component, factor = np.unravel_index(chosen, probabilities.shape)
    means, variances = (moment[0, component, factor].T for moment in batch.moments)
    lifts = batch.to_lifts[0] @ (means + np.sqrt(variances) * normals[:-1])

    # The lifts' errors are now known, and the control's error is normal given them.
    with_lifts = lift_contrasts(len(estimate.values)) @ estimate.covariance[0]
    slopes = np.linalg.lstsq(observed.covariance, with_lifts)[0]
    spare_variance = max(estimate.covariance[0, 0] - slopes @ with_lifts, 0.0) * batch.factors[0, factor]
    control = estimate.values[0] - slopes @ (observed.values[:, None] - lifts) + np.sqrt(spare_variance) * normals[-1]
    return np.vstack([control, control + lifts])


def sample_given_counts(counts: EventCounts, prior: Learned) -> Array:
    """Draw from the exact posterior, with axes (arm, draw)."""
    from scipy.special import logsumexp

    estimate = counts.linearised()
    for _ in range(_LINEARISATIONS):
        estimate = counts.linearised(from_link(counts.link, _posterior_mean(estimate, prior)))
    proposal = estimate._replace(df=_PROPOSAL_DF * len(estimate.values))
    draws, batch = sample_given_estimate(proposal, prior), _batch(proposal, prior)
    squares = ((draws - proposal.values[:, None]) ** 2 / np.diag(proposal.covariance)[:, None]).sum(axis=0)
    factors = batch.factors[0][:, None]
    by_factor = np.log(batch.factor_weights)[:, None] - (squares / factors + len(draws) * np.log(factors)) / 2
    logs = counts.log_likelihood(draws) - logsumexp(by_factor, axis=0)
    order = np.argsort(draws[1] - draws[0])  # In order, systematic resampling adds no noise to the first lift.
    cumulative = np.cumsum(np.exp(logs[order] - logs.max()))
    return draws[:, order[np.searchsorted(cumulative, cumulative[-1] * (np.arange(len(order)) + 0.5) / len(order))]]


def _batch(estimate: LinkEstimate, prior: Learned) -> LiftBatch:
    _, locs, scales = prior.components
    return LiftBatch([estimate.as_lifts()], prior.correlation, locs, scales)


def _posterior_mean(estimate: LinkEstimate, prior: Learned) -> Array:
    """Each arm's posterior mean, where the arms' errors are independent."""
    lifts = np.r_[0.0, _batch(estimate, prior).posterior_means(prior.components[0])[0]]
    return lifts + np.average(estimate.values - lifts, weights=1 / np.diag(estimate.covariance))
