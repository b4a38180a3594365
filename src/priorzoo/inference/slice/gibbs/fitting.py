"""Run the Gibbs sampler for a fit's draws or a campaign's figures, in the user's units and in bounded memory.

The algorithm and its papers are in `sampler.py` and `moves/`. Here a wide model's draws are thinned, and where the
group effects are too many to keep, their mean and sd = sqrt(E[b^2] - E[b]^2) come from running sums.
"""

import math
from collections.abc import Container, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.random import State
from priorzoo.compiled.threads import interruptible
from priorzoo.diagnostics.convergence.assessment import MAX_KEPT_VALUES
from priorzoo.inference.method import Run
from priorzoo.inference.outcome import evenly_spaced
from priorzoo.inference.result import Result
from priorzoo.inference.run_length import sample_until
from priorzoo.inference.slice.campaign_chains import MAX_GROWTH, EssGoal, Summaries, extend_chain, monitored_series
from priorzoo.inference.slice.gibbs.groups.bundles import correlation_root
from priorzoo.inference.slice.gibbs.sampler import GibbsSampler
from priorzoo.inference.slice.gibbs.sweep import Record
from priorzoo.models.groups import correlated_pairs, correlations_from
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.progress import stage, stop_flag

_MOST_EFFECT_VALUES, _MIN_KEPT = 40_000_000, 10


def kept_draws(regression: Regression, draws: int, chains: int) -> int:
    """How many of each chain's draws a fit holds. A wide model's are thinned."""
    if not regression.hierarchical:
        return draws
    return max(draws // math.ceil(draws * chains * len(regression.design.terms) / MAX_KEPT_VALUES), _MIN_KEPT)


def fit(regression: Regression, rows: Rows, randoms: Sequence[State], draws: int, mode: Array | None = None) -> Result:
    """`fit_to_length`, for so many draws of each chain."""
    return fit_to_length(regression, rows, randoms, Run(draws, len(randoms), seed=0), mode)


def fit_to_length(
    regression: Regression, rows: Rows, randoms: Sequence[State], run: Run, mode: Array | None = None
) -> Result:
    """A chain for each random state, as long as the run asks. They start at the `mode` of a fixed prior, if known."""

    def run_chains() -> Result:
        stage("Warming up")
        sampler = GibbsSampler(regression, rows, randoms, stop_flag())
        sampler.start(mode)
        # Chains that mix slowly will grow far past their first draws, and are worth a longer warm-up.
        sampler.warm_up(max(run.draws, run.effective_size or 0))
        return sample_until(partial(sample, sampler, regression), run, regression.selected_columns)

    return interruptible(run_chains)


class CampaignChain(NamedTuple):
    """One chain's figures, less the scaling's shift, and all its draws of the engines' vector and of the group sds."""

    summaries: Summaries
    theta: Array
    sds: Array
    inclusion: Array | None


def summarise(
    regression: Regression,
    rows: Rows,
    random: State,
    goal: EssGoal,
    stop: np.ndarray,
    mode: Array | None = None,
    monitored: Container[str] = (),
) -> CampaignChain:
    """A chain that goes on until it meets the goal, for the coefficients and for the `monitored` parameters."""
    sampler, p = GibbsSampler(regression, rows, [random], stop), len(regression.design.terms)
    sampler.start(mode)
    sampler.warm_up(int(goal.size))
    levels, groups = int(regression.design.effect_starts[-1]), len(regression.design.groups)
    every_theta, sds = np.zeros((0, len(regression.names))), np.zeros((0, groups))
    theta: list[Array] = []
    effects: list[Array] = []

    def draw(count: int) -> Array:
        nonlocal every_theta, sds
        record = sampler.record(count - len(every_theta))
        if goal.kept:
            kept = min(goal.kept, len(record.values))
            record = record._replace(effects=np.zeros((kept, levels)), stride=len(record.values) // kept)
        sampler.run([record])
        every_theta = np.vstack([every_theta, record.values])
        sds = np.vstack([sds, record.scales[:, 3 * len(sampler.blocks) :][:, :groups]])
        theta.append(record.values[:: record.stride][: len(record.effects)].copy())
        effects.append(record.effects)
        beta = regression.scaling.to_beta(every_theta[:, :p]) - regression.scaling.shift
        return np.hstack([beta, monitored_series(regression, monitored, every_theta, sds)]) if monitored else beta

    most = max(min(MAX_GROWTH, MAX_KEPT_VALUES // int(p * goal.size)), 2)
    found = extend_chain(draw, goal, most, stop, regression.selected_columns)[0].of_first(p)
    chosen = evenly_spaced(sum(map(len, theta)), goal.kept)
    found = found._replace(kept=np.vstack(theta)[None, chosen], effects=np.vstack(effects)[None, chosen])
    return CampaignChain(found, every_theta, sds, sampler.inclusion() if regression.selected_columns else None)


def sample(sampler: GibbsSampler, regression: Regression, draws: int) -> Result:
    """Draw from chains that are warmed up."""
    chains, levels = len(sampler.chains), int(regression.design.effect_starts[-1])
    kept, names = kept_draws(regression, draws, chains), regression.reported
    with_effects = min(max(_MOST_EFFECT_VALUES // (chains * max(levels, 1)), _MIN_KEPT), kept)
    with_locals = list[Any](compress(sampler.blocks, sampler.model.blocks["has_locals"]))
    n_local = sum(len(block.columns) for block in with_locals)
    values, local = np.zeros((chains, kept, len(names))), np.zeros((chains, kept, n_local))
    effects, moments = np.zeros((chains, with_effects, levels)), np.zeros((chains, 2, levels))
    hmc_stats = np.zeros((chains, kept, 2))
    records = [
        sampler.record(kept, values=values[k])._replace(
            hmc_stats=hmc_stats[k], local=local[k], effects=effects[k], stride=kept // with_effects, moments=moments[k]
        )
        for k in range(chains)
    ]
    repeats, before = sampler.repeats * (draws // kept), sampler.sweeps
    stage("Sampling", chains * kept * repeats, lambda: sampler.sweeps - before)
    sampler.run(records, repeats)
    stage("Checking")
    _to_user_units(sampler, regression, values, records)
    local_scales, first = {}, 0
    for block in with_locals:
        own = local[..., first : first + len(block.columns)]
        local_scales[block.parameters[0]] = np.power(own, block.density.local_power, out=own)
        first += len(block.columns)
    effect_moments = None
    if with_effects < kept:
        mean, square = moments.sum(axis=0) / (chains * kept)
        effect_moments = np.array([mean, np.sqrt(np.maximum(square - mean**2, 0.0))])
    algorithm = "Hamiltonian Monte Carlo and slice steps within Gibbs"
    result = Result(names, draws=values, local_scales=local_scales, algorithm=algorithm)
    if regression.selected_columns:
        algorithm = "Hamiltonian Monte Carlo and reversible jumps within Gibbs"
        result = replace(result, inclusion=sampler.inclusion(), algorithm=algorithm)
    if not levels:
        return result
    # Fits with groups have always had these statistics, from NUTS.
    stats = {"n_steps": hmc_stats[..., 0].astype(np.int64), "diverging": hmc_stats[..., 1] > 0}
    return replace(result, effects=effects, effect_moments=effect_moments, stats=stats)


def _to_user_units(sampler: GibbsSampler, regression: Regression, values: Array, records: Sequence[Record]) -> None:
    """In place, a few draws at a time, since a copy of a wide model's would be large."""
    count, names = len(regression.names), regression.reported
    for chain, record, state in zip(values, records, sampler.chains, strict=True):
        rng = np.random.default_rng(state.random)
        for start in range(0, len(chain), 1_024):
            some = chain[start : start + 1_024, :count]
            some[:] = regression.to_user(some)
        for k, block in enumerate(sampler.blocks):
            density: Any = block.density
            tau, slab, total = record.scales[:, 3 * k : 3 * k + 3].T
            if density.selects:  # The chains integrate its parameter out.
                reported = density.draw_parameters(total, len(block.columns), rng)
            else:
                reported = density.reported(tau, slab, total)
            for name, drawn in zip(block.parameters, reported, strict=True):
                chain[:, names.index(name, count)] = drawn
        if terms := regression.design.groups:
            group_scales = record.scales[:, 3 * len(sampler.blocks) :].T
            pairs = list(correlated_pairs(terms).values())
            correlations = correlations_from(pairs, correlation_root(sampler.model, group_scales))
            chain[:, -len(group_scales) :] = np.transpose([*group_scales[: len(terms)], *correlations])
