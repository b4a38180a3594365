"""Chains of sweeps: their moves, their start, and a warm-up that they share."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, plain
from priorzoo.compiled.pointers import addresses_of
from priorzoo.compiled.random import State
from priorzoo.diagnostics.convergence.ess_kernel import effective_size
from priorzoo.errors import InputError
from priorzoo.inference.modes.newton import climb, first_guess
from priorzoo.inference.slice.chains import NO_START, on_threads
from priorzoo.inference.slice.gibbs import mass_matrix
from priorzoo.inference.slice.gibbs.model_setup import can_crowd, lay_out, new_chain
from priorzoo.inference.slice.gibbs.moves import extra_and_radial, global_scale, group_effects, swap_moves
from priorzoo.inference.slice.gibbs.moves.collapsed_tau import crowded
from priorzoo.inference.slice.gibbs.moves.hmc import paths
from priorzoo.inference.slice.gibbs.moves.hmc_fixed_metric import steady_path
from priorzoo.inference.slice.gibbs.state import MOVE
from priorzoo.inference.slice.gibbs.sweep import Record, advance
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors import Normal
from priorzoo.priors.table import tabulate


class Move(NamedTuple):
    """A move, the block, term or parameter that it is for, its first step or width, and its period in sweeps."""

    function: Callable[..., float]
    subject: int = 0
    size: float = 1.0
    every: int = 1


_WIDE, _SELDOM = 200, 4
"""In a block with local scales and more coefficients than this, tau is by far the slowest, and other moves can wait."""
_FIRST_STAGE, _FIRST_JUDGED = 20, 80
_LONGEST_STAGE, _MEASURED_DRAWS = 10_240, 640
_TIME_A_DRAW, _MOST_REPEATS = 6.0, 24
"""Draws for each independent one, in the slowest parameter, and the most sweeps that a draw may take for that."""
_MOST_CLIMBED = 300
_CLIMBS, _LEVEL_STEPS = 3, 6


class Sweeper:
    """Runs chains on one posterior, each with a state that lasts from call to call."""

    def __init__(self, regression: Regression, rows: Rows, randoms: Sequence[State], stop: np.ndarray) -> None:
        self.model, self.order, self.blocks = lay_out(regression, rows)
        self.chains = [new_chain(self.model, random) for random in randoms]
        self.stop, self.repeats, self._steady = stop, 1, not regression.hierarchical
        self._moves = self._chosen_moves()
        used: list[Callable[..., float]] = [*(move.function for move in self._moves), extra_and_radial.measure]
        if len(self.model.spreads):
            used.append(group_effects.climb_levels)
        self._addresses = dict(zip(used, addresses_of(used, self.model, self.chains[0], 0, 0.0), strict=True))
        self._sizes = np.tile([move.size for move in self._moves], (len(randoms), 1))

    def _chosen_moves(self) -> list[Move]:
        model = self.model
        moves = (
            [Move(steady_path, size=0.5), Move(extra_and_radial.radius)] if self._steady else [Move(paths, size=0.5)]
        )
        for k, block in enumerate(model.blocks):
            every = _SELDOM if block["has_locals"] and block["last"] - block["first"] > _WIDE else 1
            moves += [Move(global_scale.outer_scale, k, 2.0, every), Move(global_scale.stretch, k, 1.0, every)]
            if block["has_slab"]:
                moves.append(Move(global_scale.under_slab, k, 0.4))
            moves.append(Move(swap_moves.refresh, k))
            if block["has_locals"]:
                moves += [Move(global_scale.local_scales, k, every=every), Move(swap_moves.swaps, k, every=every)]
                moves.append(Move(global_scale.sparsity, k))
            if block["has_slab"]:
                moves.append(Move(global_scale.under_slab, k, 0.4))
            if can_crowd(model, block):
                moves.append(Move(crowded, k))
        for term in range(len(model.spreads)):
            moves += [
                Move(move, term) for move in (group_effects.levels, group_effects.spread, group_effects.stretch_effects)
            ]
        if (model.pulls[:, 1] > 0).any():
            moves.append(Move(extra_and_radial.tails))
        return moves + [Move(extra_and_radial.extra, k) for k in range(len(model.table) - model.fixed)]

    @property
    def sweeps(self) -> int:
        """How many the chains have made so far."""
        return sum(int(chain.state["sweeps"][0]) for chain in self.chains)

    def record(self, draws: int, *, values: Array | None = None) -> Record:
        """Room for the coefficients and scales of this many draws, and for nothing else."""
        model, nothing = self.model, np.zeros((0, 0))
        values = np.zeros((draws, len(self.order) + len(model.table) - model.fixed)) if values is None else values
        room = np.zeros((draws, 3 * len(model.blocks) + len(model.spreads)))
        return Record(values, self.order, room, nothing, nothing, nothing, 1, nothing)

    def run(self, records: Sequence[Record], repeats: int | None = None) -> None:
        """Fill a record from each chain."""
        self._advance(self._moves, self._sizes, 0.0, repeats or self.repeats, records)

    def _advance(self, moves: list[Move], sizes: Array, rate: float, repeats: int, records: Sequence[Record]) -> None:
        model, chains = self.model, self.chains
        listed = np.array([(self._addresses[move.function], move.subject, move.every) for move in moves], MOVE)

        def run(k: int) -> None:
            advance(model, chains[k], listed, sizes[k], rate, repeats, records[k], self.stop)

        # Below a few milliseconds of work, starting threads costs more than it saves.
        if len(records) == 1 or model.xt.size * len(records[0].values) * repeats < 2e5:
            list(map(run, range(len(records))))
        else:
            on_threads(run, range(len(records)), self.stop)

    def start(self, mode: Array | None = None) -> None:
        """Put the chains near the posterior: at this `mode` of a fixed prior, or at one under rough scales."""
        model, first = self.model, self.chains[0]
        first.scales["tau"] = [self._rough_scale(block) for block in model.blocks]
        first.scales["slab"] = np.where(model.blocks["has_slab"], model.numbers[:, 1], np.inf)
        if mode is None:
            self._climb()
        else:
            first.theta[:], first.u[:] = mode[: len(first.theta)], mode[len(first.theta) :]
        for k, chain in enumerate(self.chains):
            for name in ("theta", "u", "scales", "eta", "sds"):
                getattr(chain, name)[:] = getattr(first, name)
            # Unlike scales, so that R-hat can see a chain that fails to come in.
            chain.scales["tau"] *= 2.0 ** (k % 3 - 1) if k else 1.0
            chain.sds[:] *= 2.0 ** (k % 3 - 1) if k else 1.0
        self._advance([Move(extra_and_radial.measure)], self._sizes, 0.0, 1, [self.record(1)])
        if not (math.isfinite(first.state[0]["value"]) or self.stop[0]):
            raise InputError(NO_START)
        self._reshape(first.sds, first.theta[None, : self.model.fixed])

    def _rough_scale(self, block: Any) -> float:
        """The tau at which a block's coefficients move the linear predictor by about its own scale."""
        own, model = slice(block["first"], block["last"]), self.model
        return 1 / math.sqrt(max(float(np.mean(model.rows.xt[own] ** 2, axis=1) @ model.units[own] ** 2), 1.0))

    def _climb(self) -> None:
        model, chain = self.model, self.chains[0]
        rows, n, p = model.rows, len(model.weights), len(self.order)
        count = p if p <= _MOST_CLIMBED else min(model.fixed, _MOST_CLIMBED)
        learned = model.units[model.fixed : count]
        table = tabulate([Normal().block(range(len(learned)))._replace(scale=learned)])
        table = np.concatenate(
            [model.table[: min(model.fixed, count)], table, model.table[model.fixed :]], dtype=table.dtype
        )
        rows = rows._replace(xt=rows.xt[:count] if count else np.zeros((1, n)))
        if not count:
            table = np.concatenate([tabulate([Normal().block([0])]), table], dtype=table.dtype)
        point, terms = _first_guess(rows, table), range(len(model.spreads))
        for turn in range(_CLIMBS if terms else 1):
            if turn:
                self.model = mass_matrix.without_compensation(model)
                moves = [Move(group_effects.climb_levels, term) for term in terms]
                self._advance(moves, np.zeros((1, len(moves))), 0.0, _LEVEL_STEPS, [self.record(1)])
            effects = chain.eta[model.starts[:-1, None] + model.levels[:, :n]]
            climb(rows._replace(offset=rows.offset + (effects * model.group_slopes).sum(axis=0)), table, point, 0.1)
            chain.theta[:count], chain.u[:] = point[:count], point[len(rows.xt) :]
        for block, own in zip(model.blocks, chain.scales, strict=True):
            if block["last"] <= count:
                found = (chain.theta[:p] / model.units)[block["first"] : block["last"]]
                own["tau"], own["slab"] = (
                    max(np.std(found), 1e-2 * own["tau"], abs(found).mean()),
                    max(own["slab"], *found),
                )

    def _reshape(self, sds: Array, fixed: Array) -> None:
        """Learn from the rows' sums, these sds of the groups, and these draws of the fixed priors' coefficients."""
        measured = max(sum(chain.state[0]["measured"] for chain in self.chains), 1)
        weights, centre = np.sum([chain.sums for chain in self.chains], axis=0) / measured
        for chain in self.chains:
            chain.sums[:], chain.state["measured"] = 0.0, 0
        self.model = mass_matrix.shaped(self.model, np.nan_to_num(weights, posinf=0.0), centre, sds)
        self.model = mass_matrix.with_guides(self.model, fixed)
        if self._steady:
            # Short steps mean that the posterior is far from the whitening, and so wider than it in some directions.
            length = min(1.4 + 0.45 / float(self._sizes[0, 0]), 3.0)
            self.model = mass_matrix.whitened(self.model, fixed.mean(axis=0))._replace(length=length)

    def _stage(self, sweeps: int, *, measuring: bool) -> tuple[Array, Array]:
        """Sweep while the steps adapt. Returns the draws of the coefficients and extras, and of the scales."""
        draws = min(sweeps, _MEASURED_DRAWS)
        records = [self.record(draws) for _ in self.chains]
        moves = [*self._moves, Move(extra_and_radial.measure)] if measuring else self._moves
        sizes = plain(np.c_[self._sizes, np.ones(len(records))])
        self._advance(moves, sizes, 1.0 if measuring else 0.3, sweeps // draws, records)
        self._sizes[:] = np.exp(np.log(sizes[:, :-1]).mean(axis=0))
        return np.array([one.values for one in records]), np.array([one.scales for one in records])

    def warm_up(self, draws: int) -> None:
        """Adapt the steps and the geometry in stages, for as long as the slowest parameter needs, and then freeze them.

        `draws` is how many each chain is then to make: a short run gets a short warm-up.
        """
        terms, longest = len(self.model.spreads), min(max(2 * draws, 160), _LONGEST_STAGE)
        sweeps, time = _FIRST_STAGE, 1.0
        while not self.stop[0]:
            values, drawn = self._stage(sweeps, measuring=True)
            fixed = values[..., self.order[: self.model.fixed]].reshape(values[..., 0].size, -1)
            self._reshape(np.median(drawn[..., drawn.shape[-1] - terms :], axis=(0, 1)), fixed)
            if self.model.blocks["has_locals"].any():
                self.model = mass_matrix.with_partners(self.model, np.mean(values**2, axis=(0, 1))[self.order])
            if sweeps >= _FIRST_JUDGED:
                time = _slowest(values, drawn) * sweeps / values.shape[1]
                if sweeps >= min(20 * time, longest / 2):
                    break
            sweeps *= 2
        values, drawn = self._stage(sweeps, measuring=False)
        time = _slowest(values, drawn) * sweeps / values.shape[1]
        self.repeats = min(max(round(time / _TIME_A_DRAW), 1), _MOST_REPEATS)


def _slowest(values: Array, scales: Array) -> float:
    """The most draws for each independent one, over these draws of the coefficients and the logs of the scales."""
    with np.errstate(all="ignore"):  # A slab that a prior lacks is infinite.
        logs = np.log(scales)
        moving = np.ptp(logs, axis=(0, 1)) > 0
    series = np.concatenate([values, logs[..., moving]], axis=-1)
    return series[..., 0].size / _least_size(plain(series.transpose(2, 0, 1).reshape(series.shape[2], -1)))


@entry
def _least_size(series: Array) -> float:
    least = float(series.shape[1])
    for j in range(len(series)):
        least = min(least, effective_size(series[j]))
    return least


@entry
def _first_guess(rows: Rows, table: np.ndarray) -> Array:
    return first_guess(rows, table)
