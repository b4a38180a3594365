"""Chains on tall data: the steps of `chains.py` on a minibatch (`minibatch.py`), which is renewed as they go.

Whether they are used depends on counts of rows and on the bounds, and never on the clock, so that seeds repeat.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.random import State
from priorzoo.compiled.threads import interruptible
from priorzoo.inference.modes.search import Modes, find_modes
from priorzoo.inference.slice.chain_state import Checkpoint
from priorzoo.inference.slice.chains import Sampler
from priorzoo.inference.slice.subsampling.expansion import Expansion, expand, shared_expansion
from priorzoo.inference.slice.subsampling.minibatch import approximate_likelihood, draw_minibatch
from priorzoo.inference.slice.subsampling.ridges import find_ridges
from priorzoo.models.likelihood import KERNELS
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

MIN_ROWS = 5_000
"""The fewest distinct rows that are subsampled. A judgement: on fewer, a fit takes a moment anyway."""
_DRAWS_PER_MINIBATCH = 128
"""A judgement. A minibatch moves the posterior by some hundredths of an sd, so keeping it so long costs little."""
_NEAR = 1.0
"""How many standard errors a mode may lie from an expansion's centre."""
_LARGE_SAVING = 10.0
"""Where steps are so many times cheaper, slow chains take more of them, and do not hand over. A judgement."""
_SAVING_FOR_THINNING = 25.0
"""Where draws cost little beside the rest of a fit, only every second is kept, or every third beside a long tail.

A judgement of the saving that pays for one more draw, with as much again for each ridge.
"""
_RIDGE_COST = 2.0
"""The saving that each ridge uses up. A judgement: its step takes some seven trials, and is worth a few ellipses."""


class MinibatchSampler(Sampler):
    """Runs chains that visit few of the rows."""

    def __init__(self, rows: Rows, table: Table, chains: int, modes: Modes, expansion: Expansion) -> None:
        self._all_rows, self.expansion = rows, expansion
        # Any minibatch shows the skew that the Gaussian lacks. This one only places the starts, so its seed is fixed.
        guide = draw_minibatch(rows, expansion, expansion.centre, np.random.default_rng(0))
        assert guide is not None
        super().__init__(guide, table, chains, modes)
        self.ridges = find_ridges(expansion, guide, table, modes.centres[0], modes.roots[0])
        affordable = 1 + int(expansion.saving / (_SAVING_FOR_THINNING * (1 + len(self.ridges))))
        self._thinning = min(affordable, 3 if len(self.ridges) else 2)

    @property
    def algorithm(self) -> str:
        return f"{super().algorithm}, on exact Poisson minibatches of the rows"

    def _advance(self, at: Checkpoint, random: State, out: Array, stop: np.ndarray, *, may_hand_over: bool) -> None:
        rng = np.random.default_rng(random)
        may_hand_over &= self.expansion.saving < _LARGE_SAVING

        def on_new_minibatch(count: int) -> Array:
            block, rows = np.zeros((len(out), count)), draw_minibatch(self._all_rows, self.expansion, at.theta, rng)
            if rows is None:
                stop[0] = 1
            else:
                self._advance_on(rows, at, random, block, stop, may_hand_over=may_hand_over)
            return block

        if not at.is_warm:
            on_new_minibatch(1)  # Warm-up.
            if not stop[0]:
                on_new_minibatch(_DRAWS_PER_MINIBATCH)  # The first was drawn at the centre, and not at a draw.
        for first in range(0, out.shape[1], _DRAWS_PER_MINIBATCH):
            if stop[0]:
                return
            some = out[:, first : first + _DRAWS_PER_MINIBATCH]
            some[:] = on_new_minibatch(some.shape[1] * self._thinning)[:, self._thinning - 1 :: self._thinning]


def minibatch_sampler(rows: Rows, table: Table, chains: int) -> MinibatchSampler | None:
    """None unless the rows are many, their family bounds its remainders, and those bounds are small."""
    p, n = rows.xt.shape
    # The bounds add up to some p^3 / sqrt(n) at the least, which must be well under n.
    if n < MIN_ROWS or p > math.sqrt(n) or KERNELS[rows.likelihood].remainder is None:
        return None
    return interruptible(lambda: _prepared(rows, table, chains))


def _prepared(rows: Rows, table: Table, chains: int) -> MinibatchSampler | None:
    expansion = shared_expansion(rows)
    if expansion is None:
        return None
    modes = find_modes(approximate_likelihood(expansion), table)
    # Far from its centre the Gaussian misjudges a mode's place and mass, and only all the rows can tell.
    if modes.multimodal.any() or not _is_near(expansion, modes):
        modes = find_modes(rows, table)
    if len(modes.shares) and not _is_near(expansion, modes):
        expansion = expand(rows, modes.centres[0])
    if expansion is None or not _is_near(expansion, modes):
        return None
    sampler = MinibatchSampler(rows, table, chains, modes, expansion)
    return sampler if _RIDGE_COST * len(sampler.ridges) < expansion.saving else None


def _is_near(expansion: Expansion, modes: Modes) -> bool:
    return max(map(expansion.distance, modes.centres), default=math.inf) < _NEAR
