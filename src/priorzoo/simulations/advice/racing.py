"""Racing: which estimators are worth more replicates, and under which truths.

The rule of advice is minimax, so one truth is enough to refute a prior: there it covers too little, or its regret is
above the leader's worst. A rival is therefore fitted only under the truth that tells most against it, and only until

    (its regret - the leader's worst + MARGIN) / error > t,  or  (the least coverage - its own) / error > t

where a regret is the log of a paired ratio of losses, and t is Student's quantile for `_RISK` shared among the looks
(Bonferroni). The question is what all N replicates would show, so the error after n has the factor sqrt(1 - n / N).

Every look judges every estimator afresh. So one that was dropped comes back if its conqueror falters.

The leader goes on even where it looks safe. A few separated samples can make most of a loss, so a few replicates can
show that a prior is bad, but not that it is good.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from priorzoo.arrays import Array
from priorzoo.simulations.advice.losses import Losses

_LOOKS, _FEWEST = (0.1, 0.2, 0.35, 0.6), 10
"""The shares of the replicates after which an estimator may be dropped, and the fewest replicates at a look."""
_RISK = 0.05
"""The nominal chance, over all looks, that a truth refutes a prior which all its replicates would not."""
MARGIN = 0.02
"""A gain, in the log of a loss, that is not worth more replicates. It ends a race between estimators that are alike."""


class Field(NamedTuple):
    """Who races, and for what."""

    priors: np.ndarray
    """Whether each estimator can be recommended."""
    pacers: np.ndarray
    """Whether each is fitted throughout, because the verdict compares the winner with it."""
    truths: int
    least_coverage: float


def looks(replicates: int) -> np.ndarray:
    """The counts of replicates that an estimator passes through."""
    return np.unique([*(min(max(math.ceil(share * replicates), _FEWEST), replicates) for share in _LOOKS), replicates])


def run_race(field: Field, replicates: int, extend: Callable[[np.ndarray], Losses]) -> Losses:
    """Race to the end. `extend` takes counts with axes (truth, estimator), and gives the losses of so many replicates.

    By then the safest prior, the pacers and the best under each truth have every replicate.
    """
    stages = looks(replicates)
    losses = extend(np.full((field.truths, len(field.priors)), stages[0]))
    while (running := _still_running(losses, field, replicates) & (losses.counts < replicates)).any():
        following = stages[np.minimum(np.searchsorted(stages, losses.counts, "right"), len(stages) - 1)]
        losses = extend(np.where(running, following, losses.counts))
    return losses


def safest(worst_regret: Array, worst_coverage: Array, among: np.ndarray, least_coverage: float) -> int:
    """The prior with the least worst regret, of those that cover well enough or else of those that cover best."""
    coverage = np.where(among, np.nan_to_num(worst_coverage), -1.0)
    covering = np.flatnonzero(coverage >= min(least_coverage, coverage.max()))
    return int(covering[np.argmin(worst_regret[covering])])


def _still_running(losses: Losses, field: Field, replicates: int) -> np.ndarray:
    """(truth, estimator): where more replicates could change the advice."""
    regret, coverage, failed = losses.regrets, losses.coverage, losses.failures > 0
    running = np.tile(field.pacers, (field.truths, 1))
    apparent_best = np.where(failed, np.inf, regret.value + MARGIN * ~losses.complete).argmin(axis=1)
    running[np.arange(field.truths), apparent_best] = True
    rivals = field.priors & ~failed.any(axis=0)
    if not rivals.any():
        return running
    worst_regret, worst_coverage = regret.value.max(axis=0), coverage.value.min(axis=0)
    handicap = MARGIN * ~losses.complete.all(axis=0)
    leader = safest(worst_regret + handicap, worst_coverage, rivals, field.least_coverage)
    running[:, leader] = True

    # With errors in these units, evidence above 1 is beyond chance.
    unit = stdtrit(losses.counts - 1, 1 - _RISK / len(_LOOKS)) * np.sqrt(1 - losses.counts / replicates)
    with np.errstate(all="ignore"):
        against = (min(field.least_coverage, worst_coverage[leader]) - coverage.value) / (unit * coverage.error)
        if worst_coverage[leader] >= field.least_coverage:  # Otherwise coverage alone decides.
            against = np.fmax(against, (regret.value - worst_regret[leader] + MARGIN) / (unit * regret.error))
    against[np.isnan(against)] = -np.inf
    unrefuted = np.flatnonzero(rivals & (against.max(axis=0) <= 1))
    running[against[:, unrefuted].argmax(axis=0), unrefuted] = True

    # An estimator that proved the best under some truth could make that the leader's worst.
    possible_regret = regret.value[:, [leader]] - regret.value + unit * regret.error
    return running | ((possible_regret > worst_regret[leader] + MARGIN) & ~failed)
