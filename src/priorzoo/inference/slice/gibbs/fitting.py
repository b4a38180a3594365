"""A fit's draws, or a campaign's figures, from chains of sweeps: in the user's units, and in bounded memory."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.random import State
from priorzoo.compiled.threads import interruptible
from priorzoo.diagnostics.convergence.assessment import MOST_KEPT_VALUES
from priorzoo.inference.outcome import spaced
from priorzoo.inference.result import Result
from priorzoo.inference.slice.campaign_chains import MOST_GROWTH, Goal, Summaries, extend
from priorzoo.inference.slice.gibbs.sampler import Sweeper
from priorzoo.inference.slice.gibbs.sweep import Record
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.progress import stage, stop_flag

_MOST_EFFECT_VALUES, _FEWEST_KEPT = 40_000_000, 10


def kept_draws(regression: Regression, draws: int, chains: int) -> int:
    """How many of each chain's draws a fit holds. A wide model's are thinned."""
    if not regression.hierarchical:
        return draws
    return max(draws // math.ceil(draws * chains * len(regression.design.terms) / MOST_KEPT_VALUES), _FEWEST_KEPT)


def fit(regression: Regression, rows: Rows, randoms: Sequence[State], draws: int, mode: Array | None = None) -> Result:
    """A chain for each random state. They start at the `mode` of a fixed prior, if that is known."""

    def run() -> Result:
        stage("Warming up")
        sweeper = Sweeper(regression, rows, randoms, stop_flag())
        sweeper.start(mode)
        sweeper.warm_up(draws)
        return sample(sweeper, regression, draws)

    return interruptible(run)


def summarise(
    regression: Regression, rows: Rows, random: State, goal: Goal, stop: np.ndarray, mode: Array | None = None
) -> Summaries:
    """A campaign's figures, less the scaling's shift, from one chain that goes on until it meets the goal."""
    sweeper, p = Sweeper(regression, rows, [random], stop), len(regression.design.terms)
    sweeper.start(mode)
    sweeper.warm_up(int(goal.size))
    drawn, levels = np.zeros((0, p)), int(regression.design.first_effects[-1])
    theta: list[Array] = []
    effects: list[Array] = []

    def draw(count: int) -> Array:
        nonlocal drawn
        record = sweeper.record(count - len(drawn))
        if goal.kept:
            kept = min(goal.kept, len(record.values))
            record = record._replace(effects=np.zeros((kept, levels)), stride=len(record.values) // kept)
        sweeper.run([record])
        drawn = np.vstack([drawn, regression.scaling.to_beta(record.values[:, :p]) - regression.scaling.shift])
        theta.append(record.values[:: record.stride][: len(record.effects)].copy())
        effects.append(record.effects)
        return drawn

    most = max(min(MOST_GROWTH, MOST_KEPT_VALUES // int(p * goal.size)), 2)
    found, chosen = extend(draw, goal, most, stop)[0], spaced(sum(map(len, theta)), goal.kept)
    return found._replace(kept=np.vstack(theta)[None, chosen], effects=np.vstack(effects)[None, chosen])


def sample(sweeper: Sweeper, regression: Regression, draws: int) -> Result:
    """Draw from chains that are warmed up."""
    chains, levels = len(sweeper.chains), int(regression.design.first_effects[-1])
    kept, names = kept_draws(regression, draws, chains), regression.reported
    with_effects = min(max(_MOST_EFFECT_VALUES // (chains * max(levels, 1)), _FEWEST_KEPT), kept)
    densities: list[Any] = [block.density for block in sweeper.blocks]
    with_locals = sum(
        len(block.columns) for block, one in zip(sweeper.blocks, densities, strict=True) if one.has_locals
    )
    values, local = np.zeros((chains, kept, len(names))), np.zeros((chains, kept, with_locals))
    effects, moments = np.zeros((chains, with_effects, levels)), np.zeros((chains, 2, levels))
    paths = np.zeros((chains, kept, 2))
    records = [
        sweeper.record(kept, values=values[k])._replace(
            paths=paths[k], local=local[k], effects=effects[k], stride=kept // with_effects, moments=moments[k]
        )
        for k in range(chains)
    ]
    repeats, before = sweeper.repeats * (draws // kept), sweeper.sweeps
    stage("Sampling", chains * kept * repeats, lambda: sweeper.sweeps - before)
    sweeper.run(records, repeats)
    stage("Checking")
    _in_user_units(sweeper, regression, values, records)
    local_scales, first = {}, 0
    for block, density in zip(sweeper.blocks, densities, strict=True):
        if density.has_locals:
            own = local[..., first : first + len(block.columns)]
            local_scales[block.parameters[0]] = np.power(own, density.local_power, out=own)
            first += len(block.columns)
    summed = None
    if with_effects < kept:
        mean, square = moments.sum(axis=0) / (chains * kept)
        summed = np.array([mean, np.sqrt(np.maximum(square - mean**2, 0.0))])
    algorithm = "Hamiltonian Monte Carlo and slice steps within Gibbs"
    result = Result(names, draws=values, local_scales=local_scales, algorithm=algorithm)
    if not levels:
        return result
    # Fits with groups have always had these statistics, from NUTS.
    stats = {"n_steps": paths[..., 0].astype(np.int64), "diverging": paths[..., 1] > 0}
    return replace(result, effects=effects, effect_moments=summed, stats=stats)


def _in_user_units(sweeper: Sweeper, regression: Regression, values: Array, records: Sequence[Record]) -> None:
    """In place, a few draws at a time, since a copy of a wide model's would be large."""
    count, names = len(regression.names), regression.reported
    for chain, record in zip(values, records, strict=True):
        for start in range(0, len(chain), 1_024):
            some = chain[start : start + 1_024, :count]
            some[:] = regression.to_user(some)
        for k, block in enumerate(sweeper.blocks):
            density: Any = block.density
            for name, drawn in zip(
                block.parameters, density.reported(*record.scales[:, 3 * k : 3 * k + 3].T), strict=True
            ):
                chain[:, names.index(name, count)] = drawn
        if terms := len(regression.design.groups):
            chain[:, -terms:] = record.scales[:, -terms:]
