"""Sampling until every parameter has a wanted effective sample size, in place of a fixed number of draws.

    effective size = the least, over the parameters, of the bulk ESS and of the ESS at each bound of the interval

Chains that fall short grow in proportion to the shortfall, and so do those whose R-hat is still above its limit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.diagnostics.convergence import assessment
from priorzoo.diagnostics.convergence.assessment import MAX_DRAWS, MAX_KEPT_VALUES, MAX_R_HAT, MAX_STORED_VALUES
from priorzoo.inference.method import Run
from priorzoo.inference.result import Result
from priorzoo.progress import stage

SHORT_CHAINS = "short_chains"
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.15, 1.25, 8.0
"""A short chain's effective size is itself uncertain, so each round aims past the target, and is bounded."""
_MOST_DRAWS_PER_EFFECTIVE, _FEWEST_DRAWS = 100, 50


def first_draws(effective_size: int, chains: int) -> int:
    """The draws of each chain that would do if they were independent."""
    return max(math.ceil(_MARGIN * effective_size / chains), _FEWEST_DRAWS)


def sample_until(
    draw: Callable[[int], Result], run: Run, selected: Sequence[int] = (), *, continues: bool = True
) -> Result:
    """`run.draws` draws of each chain, and then more until they have any `run.effective_size`.

    `draw` gives so many draws of each chain. If it `continues` its chains from call to call, its results are joined,
    with the last one's notes and inclusion probabilities. The `selected` parameters have a spike at zero.
    """
    total, result = run.draws, draw(run.draws)
    if run.effective_size is None or result.draws is None:
        return result
    most = _most_draws(result, run.effective_size)
    # A sampler that ran this loop itself, and gave up, is not made to start again.
    while not any(alert.code == SHORT_CHAINS for alert in result.notes):
        stage("Checking")
        size, r_hat = least_ess_and_greatest_r_hat(np.asarray(result.draws), run.level, selected)
        if size >= run.effective_size and r_hat <= MAX_R_HAT:
            break
        if total >= most:
            return _with_shortfall(result, size, run.effective_size)
        shortfall = max(run.effective_size / size, (r_hat - 1) / (MAX_R_HAT - 1))
        total = max(total, np.shape(result.draws)[1])
        wanted = min(math.ceil(total * np.clip(_MARGIN * shortfall, _LEAST_GROWTH, _MOST_GROWTH)), most)
        can_extend = continues and _can_extend(result, total, wanted)
        result, total = _joined(result, draw(wanted - total)) if can_extend else draw(wanted), wanted
    return result


def least_ess_and_greatest_r_hat(draws: Array, level: float, selected: Sequence[int] = ()) -> tuple[float, float]:
    """Over the parameters, but for those that never left their spike. A stuck one counts as a single draw."""
    judged = np.ones(draws.shape[-1], dtype=bool)
    judged[assessment.never_included(draws, selected)] = False
    bulk, at_bounds = assessment.figures(draws), assessment.bounds_with_spikes(draws, (1 - level) / 2, selected)[1]
    sizes = np.nan_to_num(np.minimum(bulk["ess"], at_bounds.min(axis=1)), nan=1.0)[judged]
    return float(sizes.min(initial=math.inf)), float(np.nan_to_num(bulk["r_hat"], nan=1.0)[judged].max(initial=1.0))


def _most_draws(result: Result, effective_size: int) -> int:
    assert result.draws is not None
    chains, _, parameters = result.draws.shape
    affordable = _MOST_DRAWS_PER_EFFECTIVE * effective_size // chains
    return min(affordable, MAX_DRAWS, MAX_STORED_VALUES // (chains * parameters))


def _can_extend(result: Result, total: int, wanted: int) -> bool:
    """Whether no sampler would thin so many draws. Pieces that are thinned unequally could not be joined."""
    arrays = [one for one in (result.draws, result.effects, *result.local_scales.values()) if one is not None]
    is_whole = all(one.shape[1] == total for one in arrays)
    return is_whole and sum(one[:, 0].size for one in arrays) * wanted <= MAX_KEPT_VALUES


def _joined(first: Result, second: Result) -> Result:
    def end_to_end(one: Array | None, other: Array | None) -> Array:
        return np.concatenate([np.asarray(one), np.asarray(other)], axis=1)

    return replace(
        second,
        draws=end_to_end(first.draws, second.draws),
        effects=None if first.effects is None else end_to_end(first.effects, second.effects),
        local_scales={name: end_to_end(one, second.local_scales[name]) for name, one in first.local_scales.items()},
        stats={name: end_to_end(one, second.stats[name]) for name, one in first.stats.items()},
    )


def _with_shortfall(result: Result, size: float, wanted: int) -> Result:
    """An R-hat that stays high is left to the check of convergence."""
    if size >= wanted:
        return result
    text = (
        f"Sampling stopped at its limit with an effective size of {size:,.0f}, short of the {wanted:,} asked for. The"
        " chains mix slowly, or the fit cannot hold more draws."
    )
    return replace(result, notes=(*result.notes, Alert(SHORT_CHAINS, text)))
