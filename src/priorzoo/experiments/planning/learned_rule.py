"""The lead that wins a test of several arms under a learned prior, whose offers' effects are correlated.

The units are those of `winner_rule.py`. Within one normal component, the posterior of the offers' effects is their
means, plus a part that they share, plus a part of each one's own. Given the leader's own part, it beats the control and
each rival independently, so its probability of being best is one integral.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.priors.fixed.learned import Learned

_STEP = 0.75
_NODES = np.arange(-7, 10) * _STEP
"""The leader's effect, apart from the shared part: in sds of its own part, from the best rival's mean."""
_WIDEST_MARGIN, _BISECTIONS = 48.0, 13


def winning_leads_if_learned(prior: Learned, signed_error: float, rivals: Array, threshold: float) -> Array:
    """Return the lead that wins each test, for the other offers' leads with axes (test, rival). It may be infinite.

    The standard error is that of one arm, and is negative where a fall is better.
    """
    from scipy.special import ndtr, softmax

    weights, locs, scales = prior.components
    locs, variances, offers = locs / signed_error, (scales / signed_error) ** 2, rivals.shape[1] + 1
    # The prior's and the errors' covariances share their eigenvectors: the offers' mean, and the contrasts among them.
    of_contrast, of_mean = variances * (1 - prior.correlation), variances * (1 + (offers - 1) * prior.correlation)
    contrast_kept, mean_kept = of_contrast / (of_contrast + 1), of_mean / (of_mean + offers + 1)
    own_sd = np.sqrt(contrast_kept)
    shared_sd = np.sqrt(np.maximum((offers + 1) * mean_kept - contrast_kept, 1e-12 * contrast_kept) / offers)
    log_weights = np.log(weights) - (np.log(of_mean + offers + 1) + (offers - 1) * np.log1p(of_contrast)) / 2

    best_rival = rivals.max(axis=1, keepdims=True)
    beats_rivals = np.ones((len(rivals), len(weights), len(_NODES)))
    for gap in (best_rival - rivals).T:
        beats_rivals *= ndtr(_NODES + (gap[:, None] * own_sd)[:, :, None])

    def chance_of_best(lead: Array) -> Array:
        leads = np.hstack([lead, rivals])
        average, scatter = leads.mean(axis=1, keepdims=True), leads.var(axis=1, keepdims=True)
        misfit = offers * ((average - locs) ** 2 / (of_mean + offers + 1) + scatter / (of_contrast + 1))
        mean = locs + mean_kept * (average - locs) + contrast_kept * (lead - average)
        own = _NODES - ((lead - best_rival) * own_sd)[:, :, None]
        beats_control = ndtr((mean[:, :, None] + own_sd[:, None] * own) / shared_sd[:, None])
        density = np.exp(-(own**2) / 2) * _STEP / math.sqrt(2 * math.pi)
        loses_to_rival = (density * beats_control * (1 - beats_rivals)).sum(axis=2)
        chances = ndtr(mean / np.hypot(own_sd, shared_sd)) - loses_to_rival
        return (softmax(log_weights - misfit / 2, axis=1) * chances).sum(axis=1, keepdims=True)

    farthest = np.maximum(best_rival, 0) + _WIDEST_MARGIN
    short, enough = best_rival, farthest
    for _ in range(_BISECTIONS):
        middle = (short + enough) / 2
        wins = chance_of_best(middle) >= threshold
        short, enough = np.where(wins, short, middle), np.where(wins, middle, enough)
    return np.where(enough < farthest, (short + enough) / 2, math.inf)[:, 0]
