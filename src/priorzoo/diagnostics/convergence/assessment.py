"""Convergence figures for an array of draws, and what to tell the user about them."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.threads import Pool
from priorzoo.diagnostics.convergence import ess_rhat
from priorzoo.diagnostics.convergence.ess_kernel import screen
from priorzoo.diagnostics.convergence.quantile_error import precision
from priorzoo.errors import listing
from priorzoo.machine import cores
from priorzoo.messages import option

_AT_ONCE, _SCREENED = 1_000_000, 64
MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DRAWS, MOST_STORED_VALUES = 10_000_000, 200_000_000
"""The limits of a fit: on each chain's draws, and on draws times chains times parameters."""
MOST_KEPT_VALUES = 25_000_000
"""Past this many draws times coefficients, a hierarchical fit keeps only every few of its draws."""
_FINE_ERROR, _MOST_ERROR, _AMPLE_ESS = 0.1, 0.5, 1_000
"""An end's Monte Carlo error, in posterior spreads, may pass the first only with an ample effective size.

A long tail leaves its end less certain even in independent draws, so that alone is no fault, up to the second.
"""


class _Fault(NamedTuple):
    text: str
    growth: float
    """How many times more draws should mend it, with room to spare."""


def figures(draws: Array, medians: np.ndarray | None = None) -> dict[str, Array]:
    """MCSE, bulk ESS and rank-normalised R-hat for draws with axes (chain, draw, parameter).

    Where `medians` is true, the MCSE is the median's.
    """
    medians = np.zeros(draws.shape[-1], bool) if medians is None else medians
    step = max(_AT_ONCE // draws[..., 0].size, 1)
    if draws.shape[-1] <= step:
        return _figures(draws, medians)
    with Pool(cores()) as pool:  # Most of the time goes to sorting, which frees the GIL.
        parts = list(
            pool.map(lambda j: _figures(draws[..., j : j + step], medians[j : j + step]), range(0, len(medians), step))
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _figures(draws: Array, medians: np.ndarray) -> dict[str, Array]:
    series = np.ascontiguousarray(np.moveaxis(draws, -1, 0))
    # Rounding decides which of the two middle draws is nearer the median, so a saved fit's R-hat needs these units.
    spread = np.ptp(series, axis=(1, 2))
    spread[spread == 0] = 1.0
    series = (series - series[:, :1, :1]) / spread[:, None, None]
    split = ess_rhat.halves(series)
    scores = ess_rhat.normal_scores(split)
    ess, mcse = (
        ess_rhat.effective_sizes(scores),
        series.std(axis=(1, 2), ddof=1) / ess_rhat.effective_sizes(split) ** 0.5,
    )
    if medians.any():
        from arviz_stats.base import array_stats

        mcse[medians] = array_stats.mcse(series[medians], method="median")
    if len(draws) == 1:  # Its halves stand for two chains, which are halved in turn.
        split = ess_rhat.halves(series[..., : series.shape[-1] // 2 * 2].reshape(len(series), 2, -1))
        scores = ess_rhat.normal_scores(split)
    table = {"mcse": mcse * spread, "ess": ess, "r_hat": ess_rhat.r_hats(split, scores)}
    return {name: np.where(np.isnan(series).any(axis=(1, 2)), np.nan, column) for name, column in table.items()}


def complaint(
    draws: Array,
    names: Sequence[str],
    level: float = 0.95,
    *,
    long_tailed: Sequence[int] = (),
    thinned_from: int | None = None,
) -> str | None:
    """A warning if the chains have not converged, or leave an end of a `level` interval uncertain.

    It names the draws that are needed. The ends of the `long_tailed` need only an effective size: a shrunk
    coefficient's interval can end just where its spike does, and no run would fix that. A fit that thins its draws
    as it must gives the number that it was `thinned_from`.
    """
    faults = [fault for fault in (_unsettled(draws, names), _uncertain_ends(draws, names, level, long_tailed)) if fault]
    if not faults:
        return None
    chains, length, parameters = draws.shape
    needed = (thinned_from or length) * max(4.0, *(fault.growth for fault in faults))
    unit = 10 ** int(math.log10(needed))
    needed = math.ceil(needed / unit) * unit
    if needed <= MOST_DRAWS and (thinned_from or needed * chains * parameters <= MOST_STORED_VALUES):
        advice = f"Use {option('draws', needed)}."
    else:
        advice = "More draws would be needed than a fit can hold."
    return f"{faults[0].text} {advice}"


def _plainly_fine(draws: Array) -> bool:
    size, r_hat = screen(np.ascontiguousarray(draws.transpose(0, 2, 1)))
    return size > 5 * LEAST_ESS and r_hat < 1 + (MOST_R_HAT - 1) / 2


def _unsettled(draws: Array, names: Sequence[str]) -> _Fault | None:
    """Chains that are plainly fine are spared the ranking."""
    runs = [slice(first, first + _SCREENED) for first in range(0, len(names), _SCREENED)]
    doubtful = [j for run in runs if not _plainly_fine(draws[..., run]) for j in range(len(names))[run]]
    doubtful = [j for j in doubtful if not _plainly_fine(draws[..., j : j + 1])]
    if not doubtful:
        return None
    table = figures(draws[..., doubtful])
    failing = ~((table["r_hat"] <= MOST_R_HAT) & (table["ess"] >= LEAST_ESS))
    if not failing.any():
        return None
    text = (
        f"The chains have not converged for {listing(np.array(names)[doubtful][failing])}: R-hat is up to "
        f"{table['r_hat'].max():.3f} (at most {MOST_R_HAT} is wanted) and the effective size is down to "
        f"{table['ess'].min():.0f} (at least {LEAST_ESS}). Do not rely on these figures."
    )
    return _Fault(text, 3 * LEAST_ESS / np.nan_to_num(table["ess"], nan=1.0).min())


def _uncertain_ends(draws: Array, names: Sequence[str], level: float, long_tailed: Sequence[int]) -> _Fault | None:
    tail = (1 - level) / 2
    found = [precision(draws[..., j].flatten(), tail) for j in range(len(names))]
    ends, sizes, errors = (np.array(column) for column in zip(*found, strict=True))
    # The spread is the sd of a normal with this interval, since a heavy tail can leave the true one infinite.
    spreads = np.maximum(ends[:, 1:] - ends[:, :1], 1e-300) / (2 * NormalDist().inv_cdf(1 - tail))
    relative = errors / spreads
    relative[list(long_tailed)] = 0.0
    # A narrow interval's ends are no harder to fix than the median, but a wide one's need draws beyond them.
    least = LEAST_ESS * max(1.0, 0.01 / tail)
    ample = max(_AMPLE_ESS, least)
    failing = (sizes < least) | ((sizes < ample) & (relative > _FINE_ERROR)) | (relative > _MOST_ERROR)
    if not failing.any():
        return None
    worst = np.unravel_index(np.argmax(np.where(failing, relative + 1e-6 / sizes, -1)), relative.shape)
    text = (
        f"The chains have not converged in the tails of {listing(np.array(names)[failing.any(axis=1)])}, so the "
        f"intervals' ends are uncertain: that of {names[int(worst[0])]} at {ends[worst]:.3g} has a Monte Carlo error "
        f"of {errors[worst]:.2g}, from an effective size of {sizes[worst]:.0f}."
    )
    # Short chains flatter a slow tail, hence the wide margin.
    return _Fault(text, max(8 * ample / sizes.min(), (3 * relative.max() / _MOST_ERROR) ** 2))
