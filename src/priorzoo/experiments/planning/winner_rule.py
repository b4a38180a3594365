"""The lead over the control at which an offer reaches the probability of being best that names it the winner.

Everything here is in standard errors of one arm's mean, and in the better direction. The likelihood is normal, the
control's level c is flat a priori, and the offers' effects are independent a priori. Given c they stay so, and

    P(best | leads) = sum over c of P(c | leads) * sum over effects t > 0 of P(t | lead - c) * prod F(t | rival - c)

where F is a rival offer's posterior distribution function. Under a narrow prior the rivals say much about c, so the
arms cannot be compared a pair at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.arm_posterior import usual_threshold
from priorzoo.experiments.planning.learned_rule import winning_leads_if_learned
from priorzoo.experiments.planning.setting import Setting

_LEADS_OF_TWO = np.linspace(-8, 42, 201)
_STEP = 0.5
_LEADS, _LEVELS = np.arange(-10, 24.1, _STEP, dtype=np.float64), np.arange(-7, 7.1, _STEP, dtype=np.float64)
"""With several arms: the leads that are tabulated, and the control's true level less its observed one."""
_GAPS = np.arange(-17, 31.1, _STEP)
_GAP_AT = np.searchsorted(_GAPS, _LEADS[:, None] - _LEVELS)
"""Each lead less each level, as a position in `_GAPS`."""
_EDGES = np.r_[0, np.geomspace(0.01, 1, 19), np.arange(1.25, 7, 0.25), np.arange(7, 17, 0.4), np.arange(17, 36)]
"""The cells of the effect. Two offers in one cell have an even chance of being the better."""
_FAR, _CLEAR = 14.0, 7.0
"""A rival beyond the first is moved back to it, with those near it. One at the second is clear of it and of 0."""
_NEAREST, _FARTHEST = 1e-4, 80
"""The prior's nodes beyond these distances from 0 are lumped, since no lead can tell them apart."""
_LEAST_ERROR = 1e-7
"""The prior's table cannot resolve a smaller standard error, and any prior is flat on that scale."""
_TESTS_AT_ONCE = 256


class _ScaledPrior(NamedTuple):
    effects: Array
    log_masses: Array


def winning_leads(setting: Setting, error: float, rivals: Array) -> Array:
    """Return the lead that wins each test, for the other offers' leads with axes (test, rival). It may be infinite.

    `error` is the standard error of an effect, which rests on two arms.
    """
    from scipy.special import softmax

    arm_error, threshold = error / math.sqrt(2), usual_threshold(setting.level)
    if rivals.shape[1] and setting.learned is not None:
        return winning_leads_if_learned(setting.learned, setting.sign * arm_error, rivals, threshold)
    prior = _scaled_prior(setting, arm_error)
    if not rivals.shape[1]:
        posterior = softmax(prior.log_masses - (_LEADS_OF_TWO[:, None] - prior.effects) ** 2 / 4, axis=1)
        chances = posterior @ (prior.effects > 0)
        return np.repeat(_first_crossing(_LEADS_OF_TWO, chances[None], threshold), len(rivals))
    shift = np.maximum(rivals.max(axis=1, keepdims=True) - _FAR, 0)
    rivals = np.maximum(rivals - shift, np.clip(rivals, _LEADS[1], _CLEAR))
    return shift[:, 0] + _first_crossing(_LEADS, _chances_of_best(prior, rivals), threshold)


def _scaled_prior(setting: Setting, error: float) -> _ScaledPrior:
    if setting.prior.flat:
        effects = (np.arange(-1200, 1200) + 0.5) / 24
        return _ScaledPrior(effects, np.zeros_like(effects))
    scaled = setting.sign * setting.effects.nodes / max(error, _LEAST_ERROR)
    effects, lump = np.unique(np.sign(scaled) * np.clip(np.abs(scaled), _NEAREST, _FARTHEST), return_inverse=True)
    return _ScaledPrior(effects, np.log(np.maximum(np.bincount(lump, setting.effects.masses), 1e-300)))


def _chances_of_best(prior: _ScaledPrior, rivals: Array) -> Array:
    """Return an offer's posterior probability of being best, with axes (test, its lead in `_LEADS`)."""
    from scipy.special import softmax

    log_marginal, in_cell, below = (table[_GAP_AT] for table in _posterior_of_one(prior))
    log_below = np.log(below).reshape(len(_LEADS), -1)
    marginal = softmax(log_marginal, axis=1)
    joint = (marginal[:, :, None] * in_cell).reshape(len(_LEADS), -1)
    chances = []
    for start in range(0, len(rivals), _TESTS_AT_ONCE):
        counts = _interpolation_weights(rivals[start : start + _TESTS_AT_ONCE])
        levels = softmax(counts @ log_marginal - _LEVELS**2 / 2, axis=1)
        all_below = np.exp(np.clip(counts @ log_below, -50, 0)).reshape(*levels.shape, -1) * levels[:, :, None]
        chances.append(all_below.reshape(len(levels), -1) @ joint.T / np.maximum(levels @ marginal.T, 1e-300))
    return np.vstack(chances)


def _posterior_of_one(prior: _ScaledPrior) -> tuple[Array, Array, Array]:
    """At each of `_GAPS`: an offer's log marginal likelihood, and its posterior in each cell and below its middle."""
    logs = prior.log_masses - (_GAPS[:, None] - prior.effects) ** 2 / 2
    peak = logs.max(axis=1, keepdims=True)
    summed = np.c_[np.zeros(len(_GAPS)), np.cumsum(np.exp(logs - peak), axis=1)]
    below = summed[:, np.searchsorted(prior.effects, np.r_[_EDGES, np.inf])] / summed[:, -1:] + 1e-30
    return peak[:, 0] + np.log(summed[:, -1]), np.diff(below), (below[:, 1:] + below[:, :-1]) / 2


def _interpolation_weights(rivals: Array) -> Array:
    """Share each rival among the nearest `_LEADS` by Keys's cubic, so that a sum over rivals is a matrix product."""
    gap = np.minimum(np.abs(rivals[:, :, None] - _LEADS) / _STEP, 2)
    return np.where(gap < 1, (1.5 * gap - 2.5) * gap**2 + 1, (1 - gap) * (2 - gap) ** 2 / 2).sum(axis=1)


def _first_crossing(leads: Array, chances: Array, threshold: float) -> Array:
    """Return where each row of chances reaches the threshold. Their normal quantiles are nearly linear in the lead."""
    from scipy.special import ndtri

    quantiles, wanted = np.maximum.accumulate(ndtri(np.clip(chances, 1e-300, 1 - 1e-15)), axis=1), ndtri(threshold)
    return np.array([np.interp(wanted, row, leads, right=math.inf) for row in quantiles])
