"""Chains on tall data: the steps of `chains.py` on a minibatch (`minibatch.py`), which is renewed as they go.

Whether they are used depends on counts of rows and on the bounds, and never on the clock, so that seeds repeat.
"""

import math
from collections.abc import Callable

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.random import State
from priorzoo.compiled.threads import interruptible
from priorzoo.inference.modes.search import Modes, find_modes
from priorzoo.inference.slice.adaptation import MAX_ELLIPSES, SLOW_TIME
from priorzoo.inference.slice.chain_state import Checkpoint
from priorzoo.inference.slice.chains import Sampler
from priorzoo.inference.slice.subsampling.expansion import Expansion, expand, shared_expansion
from priorzoo.inference.slice.subsampling.minibatch import approximate_likelihood, draw_minibatch
from priorzoo.inference.slice.subsampling.ridges import Ridges, find_ridges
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
        self.ridges = Ridges(np.zeros((0, len(table))), np.zeros(0, np.int64))
        if len(modes.shares) == 1:
            self.ridges = find_ridges(expansion, guide, table, modes.centres[0], modes.roots[0])
        count = len(self.ridges.held)
        self._thinning = min(1 + int(expansion.saving / (_SAVING_FOR_THINNING * (1 + count))), 3 if count else 2)

    @property
    def algorithm(self) -> str:
        return f"{super().algorithm}, on exact Poisson minibatches of the rows"

    def _start(self, chain: int) -> Checkpoint:
        at, (directions, held) = super()._start(chain), self.ridges
        if not len(held):
            return at
        # Beside a very long tail the variational Gaussian can collapse, and these chains keep their reference.
        mode, root = self.modes.centres[0], self.ridges.root_of_the_rest(self.modes.roots[0])
        return Checkpoint(mode.copy(), root, directions, held, at.state, mode.copy())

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

        if not at.is_warm and len(at.held):
            time = self._warm_up_beside_ridges(at, on_new_minibatch)
            if may_hand_over and time > SLOW_TIME:
                stop[0] = 1
        elif not at.is_warm:
            on_new_minibatch(1)  # Warm-up.
            if not stop[0]:
                on_new_minibatch(_DRAWS_PER_MINIBATCH)  # The first was drawn at the centre, and not at a draw.
        for first in range(0, out.shape[1], _DRAWS_PER_MINIBATCH):
            if stop[0]:
                return
            some = out[:, first : first + _DRAWS_PER_MINIBATCH]
            some[:] = on_new_minibatch(some.shape[1] * self._thinning)[:, self._thinning - 1 :: self._thinning]

    def _warm_up_beside_ridges(self, at: Checkpoint, draw: Callable[[int], Array]) -> float:
        """The free coefficients are nearly Gaussian, so their reference is kept. Returns their autocorrelation time."""
        state = at.state
        state["df"], state["ellipses"], state["time"] = np.clip(3 * (len(at.theta) - len(at.held)), 8, 100), 1, math.inf
        pilot = [draw(_DRAWS_PER_MINIBATCH) for _ in range(3)]
        free = self.ridges.free_part(np.hstack(pilot[1:]))
        free -= free.mean(axis=1, keepdims=True)
        rhos = (free[:, 1:] * free[:, :-1]).sum(axis=1) / np.maximum((free**2).sum(axis=1), 1e-300)
        time = float((1 + rhos.max(initial=0.0)) / max(1 - rhos.max(initial=0.0), 1e-3))
        state["time"], state["ellipses"] = time, np.clip(time // 2, 1, MAX_ELLIPSES)
        return time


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
    return sampler if _RIDGE_COST * len(sampler.ridges.held) < expansion.saving else None


def _is_near(expansion: Expansion, modes: Modes) -> bool:
    return max(map(expansion.distance, modes.centres), default=math.inf) < _NEAR
