"""The Gibbs sampler: which moves a model gets, where its chains start, and the warm-up that they share.

A sweep is HMC for the coefficients (Neal 2011), then updates of each block's scales, of each group term, and of the
extra parameters. Warm-up adapts the step sizes and the mass matrix in stages of doubling length. With

    autocorrelation time = sweeps / effective sample size, of the slowest parameter

it ends once a stage is 20 such times long, or reaches a cap. A draw is then round(time / 6) sweeps, from 1 to 24. The
chains pool what they learn, and it is frozen before any draw is kept.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, plain
from priorzoo.compiled.pointers import addresses_of
from priorzoo.compiled.random import State
from priorzoo.diagnostics.convergence.assessment import never_included
from priorzoo.diagnostics.convergence.ess_kernel import effective_size
from priorzoo.errors import InputError
from priorzoo.inference.modes.newton import first_guess, newton_maximise
from priorzoo.inference.modes.two_starts import ROUGH
from priorzoo.inference.slice.chains import NO_START, run_chains
from priorzoo.inference.slice.gibbs import compensation, group_schedule, mass_matrix
from priorzoo.inference.slice.gibbs.groups import bundles
from priorzoo.inference.slice.gibbs.groups.directions import without_compensation
from priorzoo.inference.slice.gibbs.mixture_setup import CurrentComponents
from priorzoo.inference.slice.gibbs.model_setup import build_model, needs_collapsed_tau, new_chain
from priorzoo.inference.slice.gibbs.moves import extra_and_radial, global_scale, group_effects, indicators, swap_moves
from priorzoo.inference.slice.gibbs.moves.collapsed_tau import update_tau_collapsed
from priorzoo.inference.slice.gibbs.moves.hmc import hmc_step
from priorzoo.inference.slice.gibbs.moves.hmc_fixed_metric import split_hmc_step
from priorzoo.inference.slice.gibbs.moves.local_scales import update_local_scales
from priorzoo.inference.slice.gibbs.moves.mixture_jumps import jump_components
from priorzoo.inference.slice.gibbs.state import MOVE
from priorzoo.inference.slice.gibbs.sweep import Move, Record, run_sweeps
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors import Normal
from priorzoo.priors.table import tabulate

_MEASURE = Move(extra_and_radial.accumulate_information)
_WIDE_BLOCK, _WIDE_BLOCK_PERIOD = 200, 4
"""In a block with local scales and more coefficients than this, tau is by far the slowest, and other moves can wait."""
_FIRST_STAGE, _FIRST_JUDGED = 20, 80
"""In sweeps: the first stage of warm-up, and the first whose autocorrelation time is trusted."""
_LONGEST_STAGE, _MEASURED_DRAWS = 10_240, 640
_TARGET_TIME, _MAX_REPEATS = 6.0, 24
"""The autocorrelation time that thinning aims at, in draws, and the most sweeps that a draw may take for that.

Both are judgements, which trade time for effective sample size.
"""
_STAGE_IN_TIMES = 20
"""Warm-up's last stage, in autocorrelation times. A judgement: a shorter one underestimates that time."""
_MAX_NEWTON_COLUMNS = 300
"""The most coefficients that Newton's method takes in the search for a start."""
_NEWTON_ROUNDS, _LEVEL_STEPS = 3, 6


class GibbsSampler:
    """Runs chains on one posterior, each with a state that lasts from call to call."""

    def __init__(self, regression: Regression, rows: Rows, randoms: Sequence[State], stop: np.ndarray) -> None:
        self.model, self.order, self.blocks = build_model(regression, rows)
        self.chains = [new_chain(self.model, random) for random in randoms]
        self.stop, self.repeats, self._fixed_metric = stop, 1, not regression.needs_gibbs
        self._components = [CurrentComponents.of(self.model) for _ in randoms] if regression.has_mixture else []
        self._selected = np.flatnonzero(np.isin(self.order, regression.selected_columns))
        self._is_wide, self._warm_up_sweeps = 2 * len(self.order) > regression.design.contacts.sum(), 0
        self._moves = self._chosen_moves()
        used = [move.function for move in [*self._moves, _MEASURE]]
        if len(self.model.sd_priors):
            used.append(group_effects.newton_step_effects)
        self._addresses = dict(zip(used, addresses_of(used, self.model, self.chains[0], 0, 0.0), strict=True))
        self._sizes = np.tile([move.size for move in self._moves], (len(randoms), 1))

    def _chosen_moves(self) -> list[Move]:
        model = self.model
        if self._fixed_metric:
            moves = [Move(split_hmc_step, size=0.5), Move(extra_and_radial.update_radius)]
        else:
            moves = [Move(hmc_step, size=0.5)]
        if len(model.mixtures):
            moves.insert(0, Move(jump_components))
        for k, block in enumerate(model.blocks):
            if block["selects"]:
                moves += [Move(indicators.update_indicators, k), Move(indicators.swap_indicators, k)]
                continue
            every = _WIDE_BLOCK_PERIOD if block["has_locals"] and block["last"] - block["first"] > _WIDE_BLOCK else 1
            moves.append(Move(global_scale.update_scale_centred, k, 2.0, every))
            moves.append(Move(global_scale.rescale_block, k, 1.0, every))
            if block["has_slab"]:
                moves.append(Move(global_scale.update_tau_noncentred, k, 0.4))
            moves.append(Move(swap_moves.propose_from_prior, k))
            if block["has_locals"]:
                moves.append(Move(update_local_scales, k, every=every))
                moves.append(Move(swap_moves.swap_coefficients, k, every=every))
                moves.append(Move(global_scale.update_tau_partly_centred, k))
            if block["has_slab"]:
                moves.append(Move(global_scale.update_tau_noncentred, k, 0.4))
            if needs_collapsed_tau(model, block):
                moves.append(Move(update_tau_collapsed, k))
        moves += group_schedule.group_moves(model)
        if (model.student_slopes[:, 1] > 0).any():
            moves.append(Move(extra_and_radial.update_tail_radii))
        return moves + [Move(extra_and_radial.update_extra, k) for k in range(len(model.table) - model.n_fixed)]

    @property
    def sweeps(self) -> int:
        """How many the chains have made so far."""
        return sum(int(chain.state["sweeps"][0]) for chain in self.chains)

    def record(self, draws: int, *, values: Array | None = None) -> Record:
        """A record for the coefficients and scales of this many draws, and for nothing else."""
        model, nothing = self.model, np.zeros((0, 0))
        values = np.zeros((draws, len(self.order) + len(model.table) - model.n_fixed)) if values is None else values
        scales = np.zeros((draws, 3 * len(model.blocks) + len(model.pairs)))
        return Record(values, self.order, scales, nothing, nothing, nothing, 1, nothing)

    def run(self, records: Sequence[Record], repeats: int | None = None) -> None:
        """Fill a record from each chain."""
        self._advance(self._moves, self._sizes, 0.0, repeats or self.repeats, records)

    def _advance(self, moves: list[Move], sizes: Array, rate: float, repeats: int, records: Sequence[Record]) -> None:
        model, chains = self.model, self.chains
        listed = np.array([(self._addresses[move.function], move.subject, move.every) for move in moves], MOVE)

        def run(k: int) -> None:
            own = self._components[k].applied_to(model) if self._components else model
            run_sweeps(own, chains[k], listed, sizes[k], rate, repeats, records[k], self.stop)

        is_quick = len(records) == 1 or model.xt.size * len(records[0].values) * repeats < 2e5
        run_chains(run, len(records), self.stop, threaded=not is_quick)

    def start(self, mode: Array | None = None) -> None:
        """Put the chains near the posterior: at this `mode` of a fixed prior, or at one under rough scales."""
        model, first = self.model, self.chains[0]
        first.scales["tau"] = [self._initial_tau(block) for block in model.blocks]
        first.scales["slab"] = np.where(model.blocks["has_slab"], model.numbers[:, 1], np.inf)
        if mode is None:
            self._start_at_mode()
        else:
            first.theta[:], first.u[:] = mode[: len(first.theta)], mode[len(first.theta) :]
        first.local[self._selected] = first.theta[self._selected] != 0
        for k, chain in enumerate(self.chains):
            for name in ("theta", "u", "local", "scales", "eta"):
                getattr(chain, name)[:] = getattr(first, name)
            if k:  # Dispersed scales let R-hat see a chain that fails to converge.
                chain.scales["tau"] *= 2.0 ** (k % 3 - 1)
                limits = np.exp([model.sd_priors["lowest"], model.sd_priors["highest"]])
                sds = chain.group_scales[: len(model.sd_priors)]
                sds[:] = np.clip(sds * 2.0 ** (k % 3 - 1), *((limits + sds) / 2))
                chain.group_precisions[:] = bundles.precisions_at(model, chain.group_scales)
            chain.scales["tau"][model.blocks["selects"]] = 1.0
        self._advance([_MEASURE], self._sizes, 0.0, 1, [self.record(1)])
        if not (math.isfinite(first.state[0]["log_lik"]) or self.stop[0]):
            raise InputError(NO_START)
        self._adapt_mass_matrix(first.group_scales, first.theta[None, : self.model.n_fixed])
        if len(self._selected):
            self._adapt_partners(first.theta[: len(self.order)] ** 2)

    def _initial_tau(self, block: Any) -> float:
        """The tau at which a block's coefficients move the linear predictor by about its own scale."""
        own, model = slice(block["first"], block["last"]), self.model
        return 1 / math.sqrt(max(float(np.mean(model.rows.xt[own] ** 2, axis=1) @ model.units[own] ** 2), 1.0))

    def _start_at_mode(self) -> None:
        """Put the first chain near a mode, by Newton's method on the coefficients and on the effects in turn."""
        model, chain = self.model, self.chains[0]
        rows, n, p = model.rows, len(model.weights), len(self.order)
        # Selection starts from the full model, which shows the columns that matter only together, unless that overfits.
        starts_full = p <= _MAX_NEWTON_COLUMNS and not (len(self._selected) and self._is_wide)
        count = p if starts_full else min(model.n_fixed, _MAX_NEWTON_COLUMNS)
        learned = model.units[model.n_fixed : count]
        table = tabulate([Normal().block(range(len(learned)))._replace(scale=learned)])
        fixed, extras = np.split(model.table, [model.n_fixed])
        table = np.concatenate([fixed[:count], table, extras], dtype=table.dtype)
        rows = rows._replace(xt=rows.xt[:count] if count else np.zeros((1, n)))
        if not count:
            table = np.concatenate([tabulate([Normal().block([0])]), table], dtype=table.dtype)
        point, subjects = _first_guess(rows, table), range(len(model.bundles))
        for turn in range(_NEWTON_ROUNDS if subjects else 1):
            if turn:
                self.model = without_compensation(model)
                moves = [Move(group_effects.newton_step_effects, k) for k in subjects]
                self._advance(moves, np.zeros((1, len(moves))), 0.0, _LEVEL_STEPS, [self.record(1)])
            effects = chain.eta[model.starts[:-1, None] + model.levels[:, :n]]
            offset = rows.offset + (effects * model.group_slopes).sum(axis=0)
            newton_maximise(rows._replace(offset=offset), table, point, ROUGH)
            chain.theta[:count], chain.u[:] = point[:count], point[len(rows.xt) :]
        for block, own in zip(model.blocks, chain.scales, strict=True):
            if block["last"] <= count:
                found = (chain.theta[:p] / model.units)[block["first"] : block["last"]]
                own["tau"] = max(np.std(found), 1e-2 * own["tau"], abs(found).mean())
                own["slab"] = max(own["slab"], *found)

    def _adapt_mass_matrix(self, group_scales: Array, fixed: Array) -> None:
        """Adapt the mass matrix to the rows' sums, these group scales, and these draws of the `fixed` coefficients."""
        measured = max(sum(chain.state[0]["measured"] for chain in self.chains), 1)
        averages = np.nan_to_num(np.sum([chain.sums for chain in self.chains], axis=0) / measured, posinf=0, neginf=0)
        for chain in self.chains:
            chain.sums[:], chain.state["measured"] = 0.0, 0
        self.model = mass_matrix.with_information(self.model, averages, group_scales)
        self.model = mass_matrix.with_prior_precisions(self.model, fixed)
        if self._fixed_metric:
            # Short steps mean that the posterior is far from the whitening, and so wider than it in some directions.
            length = min(1.4 + 0.45 / float(self._sizes[0, 0]), 3.0)
            self.model = mass_matrix.with_whitening(self.model._replace(trajectory_length=length), fixed.mean(axis=0))

    def _adapt_group_moves(self, group_scales: Array, *, is_first: bool) -> None:
        """Adapt the axes of the group terms' covariances to these draws, and the periods of the moves."""
        if group_scales.size and bundles.is_approximated(self.model):
            self.model = bundles.with_covariance_axes(self.model, group_scales)
            moves = [move._replace(size=size) for move, size in zip(self._moves, self._sizes[0], strict=True)]
            if is_first:
                self._moves = group_schedule.trial_moves(moves)
            else:
                self._moves = group_schedule.adapted_moves(moves, self.model, np.median(group_scales, axis=0))
            self._sizes[:] = [move.size for move in self._moves]

    def _adapt_partners(self, squares: Array) -> None:
        """Adapt the moves that pair coefficients to the mean `squares` of those."""
        if len(self._selected):
            self.model = compensation.with_partners(self.model, squares, len(self.chains[0].mass))
        if self.model.blocks["has_locals"].any():
            self.model = mass_matrix.with_swap_partners(self.model, squares)

    def _warm_up_stage(self, sweeps: int, *, measuring: bool) -> tuple[Array, Array]:
        """Sweep while the steps adapt. Returns the draws of the coefficients and extras, and of the scales."""
        draws = min(sweeps, _MEASURED_DRAWS)
        records = [self.record(draws) for _ in self.chains]
        moves = [*self._moves, _MEASURE] if measuring else self._moves
        sizes = plain(np.c_[self._sizes, np.ones(len(records))])
        self._advance(moves, sizes, 1.0 if measuring else 0.3, sweeps // draws, records)
        self._sizes[:] = np.exp(np.log(sizes[:, :-1]).mean(axis=0))
        return np.array([one.values for one in records]), np.array([one.scales for one in records])

    def warm_up(self, draws: int) -> None:
        """Adapt the step sizes and the mass matrix in stages, for as long as the slowest parameter needs.

        `draws` is how many each chain is then to make: a short run gets a short warm-up.
        """
        sweeps, time, longest = _FIRST_STAGE, 1.0, min(max(2 * draws, 160), _LONGEST_STAGE)
        while not self.stop[0]:
            values, drawn = self._warm_up_stage(sweeps, measuring=True)
            if self.stop[0]:  # The records are not full.
                break
            fixed = values[..., self.order[: self.model.n_fixed]].reshape(values[..., 0].size, -1)
            group_scales = np.concatenate(drawn)[:, 3 * len(self.blocks) :]
            self._adapt_mass_matrix(np.median(group_scales, axis=0), fixed)
            self._adapt_group_moves(group_scales, is_first=sweeps == _FIRST_STAGE)
            self._adapt_partners(np.mean(values**2, axis=(0, 1))[self.order])
            if sweeps >= _FIRST_JUDGED:
                time = self._autocorrelation_time(values, drawn) * sweeps / values.shape[1]
                if sweeps >= min(_STAGE_IN_TIMES * time, longest / 2):
                    break
            sweeps *= 2
        values, drawn = self._warm_up_stage(sweeps, measuring=False)
        time = self._autocorrelation_time(values, drawn) * sweeps / values.shape[1]
        self.repeats = min(max(round(time / _TARGET_TIME), 1), _MAX_REPEATS)
        self._warm_up_sweeps = self.sweeps
        for chain in self.chains:
            chain.inclusion[:] = 0.0

    def _autocorrelation_time(self, values: Array, scales: Array) -> float:
        """The longest autocorrelation time, over these draws of the coefficients and the logs of the scales."""
        with np.errstate(all="ignore"):  # A slab that a prior lacks is infinite.
            logs = np.log(scales)
            totals = 3 * np.flatnonzero(self.model.blocks["selects"]) + 2
            logs[..., totals] = scales[..., totals]  # A model's size can be 0.
            moving = np.ptp(logs, axis=(0, 1)) > 0
        values = np.delete(values, never_included(values, self.order[self._selected].tolist()), axis=-1)
        series = np.concatenate([values, logs[..., moving]], axis=-1)
        count = series.shape[0] * series.shape[1]
        return count / _min_ess(plain(series.transpose(2, 0, 1).reshape(series.shape[2], count)))

    def inclusion(self) -> Array:
        """Each design column's inclusion probability, over the sweeps since warm-up. It is NaN without a spike."""
        found = np.full(len(self.order), np.nan)
        total = np.sum([chain.inclusion[self._selected] for chain in self.chains], axis=0)
        found[self.order[self._selected]] = np.clip(total / max(self.sweeps - self._warm_up_sweeps, 1), 0.0, 1.0)
        return found


@entry
def _min_ess(series: Array) -> float:
    least = float(series.shape[1])
    for j in range(len(series)):
        least = min(least, effective_size(series[j]))
    return least


@entry
def _first_guess(rows: Rows, table: np.ndarray) -> Array:
    return first_guess(rows, table)
