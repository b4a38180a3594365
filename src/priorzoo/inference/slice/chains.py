"""Whole chains of elliptical slice sampling (Nishihara, Murray and Adams 2014), for a fit under a fixed prior.

A chain starts from the variational Gaussian at a mode (`variational_gaussian.py`), fits its reference Student-t
(`adaptation.py`), and then slices posterior / reference along ellipses (`elliptical_slice.py`). Where there are several
modes, Metropolis-Hastings jumps between them (`mode_jumps.py`) come before each draw.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.compiled.decorator import FALSE, ZERO, entry, leaf, spliced
from priorzoo.compiled.linalg import copy
from priorzoo.compiled.precompiling import compile_ahead
from priorzoo.compiled.random import State, states
from priorzoo.compiled.threads import Pool, interruptible
from priorzoo.errors import InputError
from priorzoo.inference.modes.missed_modes import check_jumping_chains
from priorzoo.inference.modes.search import Modes, find_modes
from priorzoo.inference.slice.adaptation import NEEDS_HMC, NO_FINITE_START, READY, set_position, warm_up
from priorzoo.inference.slice.chain_state import STATE, Chain, Checkpoint, get_position, new_chain
from priorzoo.inference.slice.elliptical_slice import draw_into
from priorzoo.inference.slice.independent_proposals import draw_independently, fits_closely, row_pass
from priorzoo.inference.slice.mode_jumps import Mixture, jump_modes
from priorzoo.inference.slice.variational_gaussian import fit_variational_gaussian
from priorzoo.machine import cores
from priorzoo.messages import option
from priorzoo.models.likelihood import TRAITS
from priorzoo.models.rows import NO_ROWS, Rows
from priorzoo.priors.table import RECORD, Table
from priorzoo.progress import CancelledError, stage, stop_flag

NO_START = (
    "The log-posterior is not finite at any starting point: the prior puts the coefficients where the "
    f"data are impossible. Use {option('scaling', 'standard')}, or a prior nearer zero."
)
_MIN_PARAMETERS_FOR_HMC = 4
"""The fewest parameters for which a fit hands over to HMC. A judgement: with fewer, more ellipses cost less."""
_CLOSE_FIT = 2.5
"""The autocorrelation time below which the reference fits well enough for quarter turns.

A judgement: they mix faster in the tails, but under a poor reference they often stay where they are.
"""
_LARGE_DESIGN = 2_000
"""Values of a design from which the search for modes may take long enough to need a thread, for Ctrl-C."""
_BURN_IN = 100
"""Draws with jumps that are dropped, since warm-up stays at the mode where it began."""


class Sample(NamedTuple):
    """Draws with axes (chain, draw, parameter)."""

    draws: Array
    notes: tuple[Alert, ...] = ()
    """Warnings about modes that the draws may misrepresent."""


class Sampler:
    """Runs chains on one posterior. Where it has several modes, they jump between them."""

    def __init__(self, rows: Rows, table: Table, chains: int, modes: Modes | None = None) -> None:
        self.rows, self.table = rows, table
        self._checkpoints: list[Checkpoint] = []
        if rows.xt.size < _LARGE_DESIGN:
            self._find_starts(chains, modes)
        else:
            interruptible(lambda: self._find_starts(chains, modes))

    def _find_starts(self, chains: int, modes: Modes | None) -> None:
        rows, table = self.rows, self.table
        self.modes = find_modes(rows, table) if modes is None else modes
        guide, extras = table, np.arange(len(rows.xt), len(table))
        on_edge = not len(self.modes.shares) and TRAITS[rows.likelihood]["moving_support"]
        if on_edge:  # The support's edge has no curvature: hold the extra parameters at their priors' centres.
            guide = table.copy()
            guide["inverse_scale"][extras] = 100.0
            self.modes = find_modes(rows, guide)
        if not len(self.modes.shares):
            raise InputError(NO_START)
        self._mixture = Mixture.of(self.modes, table) if len(self.modes.shares) > 1 else None
        self._centres, self._roots = self.modes.centres[:chains].copy(), self.modes.roots[:chains].copy()
        for centre, root in zip(self._centres, self._roots, strict=True):
            fit_variational_gaussian(rows, guide, centre, root)
            if on_edge:
                root[extras, extras] = 0.5

    @property
    def algorithm(self) -> str:
        """The moves, in words."""
        return "elliptical slice sampling" + ("" if self._mixture is None else " with jumps between modes")

    def _start(self, chain: int) -> Checkpoint:
        """Chains start at the modes in turn, so that R-hat can tell if they fail to jump."""
        k = chain % len(self._centres)
        centre, root = self._centres[k], self._roots[k]
        return Checkpoint(
            centre.copy(), root.copy(), root[:0], np.zeros(0, np.int64), np.zeros(1, STATE), centre.copy()
        )

    def run(self, chain: int, random: State, out: Array, stop: np.ndarray) -> None:
        """Fill `out`, a column a draw, from a new chain."""
        self._advance(self._start(chain), random, out, stop, may_hand_over=False)

    def _advance(self, at: Checkpoint, random: State, out: Array, stop: np.ndarray, *, may_hand_over: bool) -> None:
        """Fill `out`, after any warm-up. A chain that hands over to another sampler sets `stop[0]` instead."""
        if self._mixture is None and (one_row := row_pass(self.rows, self.table)):
            if not at.is_warm:
                self._advance_on(self.rows, at, random, np.zeros((len(out), 0)), stop, may_hand_over=may_hand_over)
            if stop[0]:
                return
            if fits_closely(at):
                draw_independently(self.rows, one_row, self.table, random, at, out, stop)
                return
        self._advance_on(self.rows, at, random, out, stop, may_hand_over=may_hand_over)

    def _advance_on(
        self, rows: Rows, at: Checkpoint, random: State, out: Array, stop: np.ndarray, *, may_hand_over: bool
    ) -> None:
        if self._mixture is None:
            found = _run(rows, self.table, random, at, may_hand_over, out, stop)
        else:
            found = _run_with_jumps(rows, self.table, random, at, self._mixture, out, stop)
        if found == NO_FINITE_START:
            raise InputError(NO_START)
        if found == NEEDS_HMC:
            stop[0] = 1

    def sample(self, randoms: Sequence[State], draws: int, *, may_hand_over: bool = False) -> Sample | None:
        """Run chains on threads. A later call, with the same `randoms`, goes on from where they ended.

        None if the first hands over to HMC, which depends on counts, so that seeds repeat.
        """
        may_hand_over &= len(self.table) >= _MIN_PARAMETERS_FOR_HMC and len(self.modes.shares) == 1
        self._checkpoints = self._checkpoints or [self._start(k) for k in range(len(randoms))]
        out, stop = np.empty((len(randoms), len(self.table), draws)), stop_flag()
        out[:, -1] = np.nan
        stage("Sampling", out[:, -1].size, lambda: int(np.isfinite(out[:, -1]).sum()))

        def run(k: int) -> None:
            if not stop[0]:
                self._advance(self._checkpoints[k], randoms[k], out[k], stop, may_hand_over=may_hand_over and k == 0)

        run_chains(run, len(out), stop, threaded=self.rows.xt.size * draws >= 1e6)
        values = out.transpose(0, 2, 1)
        return None if stop[0] else Sample(values, check_jumping_chains(self.modes, values))


def chain_states(seed: np.random.SeedSequence, chains: int) -> list[State]:
    """A random state for each chain."""
    return [states(child, 1)[0] for child in seed.spawn(chains)]


def sample(rows: Rows, table: Table, draws: int, chains: int, seed: np.random.SeedSequence) -> Sample:
    """Draws by elliptical steps."""
    found = Sampler(rows, table, chains).sample(chain_states(seed, chains), draws)
    if found is None:  # Nothing else stops chains that may not hand over.
        raise CancelledError
    return found


def run_chains(run: Callable[[int], None], count: int, stop: np.ndarray, *, threaded: bool) -> None:
    """Call `run` with each chain's number. On Ctrl-C, set `stop` so that the kernels on threads return.

    Below a few milliseconds of work, starting threads costs more than it saves.
    """
    if threaded:
        with Pool(cores(), lambda: stop.fill(1)) as pool:
            pool.map(run, range(count))
    else:
        for chain in range(count):
            run(chain)


def prepare() -> None:
    """Have the chains' kernel compiled, if it must be, while the search for the mode compiles its own."""
    compile_ahead([_run], example_arguments)


def example_arguments() -> tuple[Any, ...]:
    """Arguments of the types that `_run` gets."""
    vector, matrix, random = np.zeros(0), np.zeros((0, 0)), np.zeros(4, np.uint64)
    at = Checkpoint(vector, matrix, matrix, np.zeros(0, np.int64), np.zeros(1, STATE), vector)
    return NO_ROWS, np.zeros(0, RECORD), random, at, False, matrix, np.zeros(1, np.uint8)


@spliced
def _resume(rows: Rows, table: Table, chain: Chain, at: Checkpoint, may_hand_over: bool, stop: np.ndarray) -> int:
    """Put a new chain where the checkpoint left off, or else warm it up."""
    if not at.state[0].ellipses:
        return warm_up(rows, table, chain, may_hand_over, stop)
    chain.state[0] = at.state[0]
    return READY if set_position(rows, table, chain, at.theta) else NO_FINITE_START


@leaf
def _save(chain: Chain, at: Checkpoint) -> None:
    at.state[0] = chain.state[0]
    get_position(chain, at.theta)
    copy(chain.centre, at.centre)
    for j in range(len(at.centre)):
        copy(chain.root[j], at.root[j])


@entry
def _run(
    rows: Rows, table: Table, random: State, at: Checkpoint, may_hand_over: bool, out: Array, stop: np.ndarray
) -> int:
    chain = new_chain(rows, random, at.centre, at.root, at.ridges, at.held)
    warmed = _resume(rows, table, chain, at, may_hand_over, stop)
    if warmed == READY:
        chain.state[0].by_quarters = chain.state[0].time < _CLOSE_FIT
        draw_into(rows, table, chain, out, ZERO, out.shape[1], stop)
        _save(chain, at)
    return warmed


@entry
def _run_with_jumps(
    rows: Rows, table: Table, random: State, at: Checkpoint, mixture: Mixture, out: Array, stop: np.ndarray
) -> int:
    chain, theta = new_chain(rows, random, at.centre, at.root, at.ridges, at.held), np.zeros(len(at.centre))
    burn_in = 0 if at.state[0].ellipses else _BURN_IN
    warmed = _resume(rows, table, chain, at, FALSE, stop)
    if warmed != READY:
        return warmed
    for draw in range(-burn_in, out.shape[1]):
        if stop[0]:
            break
        get_position(chain, theta)
        jump_modes(rows, table, mixture, random, theta, chain.state[0].log_density, chain.eta)
        set_position(rows, table, chain, theta)
        column = max(draw, 0)
        draw_into(rows, table, chain, out, column, column + 1, stop)
    _save(chain, at)
    return READY
