"""MCSE, effective sample size and R-hat for an array of draws, and the warning that they call for."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.threads import Pool
from priorzoo.diagnostics.convergence import ess_rhat
from priorzoo.diagnostics.convergence.ess_kernel import quick_ess_and_r_hat
from priorzoo.diagnostics.convergence.quantile_error import bounds_ess_mcse
from priorzoo.errors import listing
from priorzoo.machine import cores
from priorzoo.messages import option

_CHUNK_VALUES, _QUICK_CHECK_PARAMETERS = 1_000_000, 64
MAX_R_HAT = 1.01
"""The limit that Vehtari et al. (2021) recommend."""
MIN_ESS = 400
"""The least that Vehtari et al. (2021) recommend, below which R-hat and the MCSE are themselves unreliable."""
MAX_DRAWS, MAX_STORED_VALUES = 10_000_000, 200_000_000
"""The limits of a fit: on each chain's draws, and on draws times chains times parameters."""
MAX_KEPT_VALUES = 25_000_000
"""Past this many draws times coefficients, a hierarchical fit keeps only every few of its draws."""
_SMALL_RELATIVE_MCSE, _MAX_RELATIVE_MCSE, AMPLE_ESS = 0.1, 0.5, 1_000
"""The MCSE of an interval's bound, in posterior sds, may pass the first only with an ample effective size.

A long tail leaves its bound less certain even in independent draws, so that alone is no fault, up to the second. All
three are judgements, which trade warnings on ordinary fits against bounds that move from seed to seed.
"""


class _Failure(NamedTuple):
    text: str
    draws_factor: float
    """How many times more draws should mend it, with room to spare."""


def figures(draws: Array, medians: np.ndarray | None = None) -> dict[str, Array]:
    """MCSE, bulk ESS and rank-normalised R-hat for draws with axes (chain, draw, parameter).

    Where `medians` is true, the MCSE is the median's.
    """
    medians = np.zeros(draws.shape[-1], bool) if medians is None else medians
    step = max(_CHUNK_VALUES // draws[..., 0].size, 1)
    if draws.shape[-1] <= step:
        return _statistics_of_chunk(draws, medians)
    with Pool(cores()) as pool:  # Most of the time goes to sorting, which frees the GIL.
        chunks = [slice(first, first + step) for first in range(0, len(medians), step)]
        parts = list(pool.map(lambda chunk: _statistics_of_chunk(draws[..., chunk], medians[chunk]), chunks))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _statistics_of_chunk(draws: Array, medians: np.ndarray) -> dict[str, Array]:
    series = np.ascontiguousarray(np.moveaxis(draws, -1, 0))
    # Rounding decides which of the two middle draws is nearer the median, so a saved fit's R-hat needs these units.
    ranges = np.ptp(series, axis=(1, 2))
    ranges[ranges == 0] = 1.0
    series = (series - series[:, :1, :1]) / ranges[:, None, None]
    split = ess_rhat.split_chains(series)
    scores = ess_rhat.normal_scores(split)
    ess = ess_rhat.effective_sizes(scores)
    mcse = series.std(axis=(1, 2), ddof=1) / ess_rhat.effective_sizes(split) ** 0.5
    if medians.any():
        from arviz_stats.base import array_stats

        mcse[medians] = array_stats.mcse(series[medians], method="median")
    if len(draws) == 1:  # Its halves stand for two chains, which are halved in turn.
        split = ess_rhat.split_chains(series[..., : series.shape[-1] // 2 * 2].reshape(len(series), 2, -1))
        scores = ess_rhat.normal_scores(split)
    table = {"mcse": mcse * ranges, "ess": ess, "r_hat": ess_rhat.rank_normalised_r_hats(split, scores)}
    return {name: np.where(np.isnan(series).any(axis=(1, 2)), np.nan, column) for name, column in table.items()}


def never_included(draws: Array, selected: Sequence[int]) -> list[int]:
    """Those of the `selected` parameters, which have a spike at zero, that lie there in every draw.

    Such a constant series is a result, and no sign of a stuck chain.
    """
    if not len(selected):
        return []
    has_moved = draws.any(axis=(0, 1))
    return [j for j in selected if not has_moved[j]]


def bounds_with_spikes(draws: Array, tail: float, selected: Sequence[int]) -> tuple[Array, Array, Array]:
    """Each parameter's `bounds_ess_mcse`. A bound that lies in the spike of a `selected` one counts every draw."""
    found = [bounds_ess_mcse(draws[..., j].flatten(), tail) for j in range(draws.shape[-1])]
    bounds, sizes, errors = (np.array(column) for column in zip(*found, strict=True))
    rows = list(selected)
    sizes[rows] = np.where(bounds[rows] == 0, draws[..., 0].size, sizes[rows])
    return bounds, sizes, errors


def convergence_warning(
    draws: Array,
    names: Sequence[str],
    level: float = 0.95,
    *,
    long_tailed: Sequence[int] = (),
    selected: Sequence[int] = (),
    thinned_from: int | None = None,
) -> str | None:
    """A warning if the chains have not converged, or leave a bound of a `level` interval uncertain.

    It names the draws that are needed. The bounds of the `long_tailed` need only an effective size: a shrunk
    coefficient's interval can end just where its spike does, and no run would fix that. A fit that thins its draws as
    it must gives the number that it was `thinned_from`. The `selected` have a spike at exactly zero.
    """
    bulk = _check_bulk(draws, names, set(never_included(draws, selected)))
    tails = _check_tails(draws, names, level, long_tailed, selected)
    failures = [failure for failure in (bulk, tails) if failure]
    if not failures:
        return None
    chains, length, parameters = draws.shape
    needed = (thinned_from or length) * max(4.0, *(failure.draws_factor for failure in failures))
    unit = 10 ** int(math.log10(needed))
    needed = math.ceil(needed / unit) * unit
    can_be_stored = thinned_from or needed * chains * parameters <= MAX_STORED_VALUES
    if needed <= MAX_DRAWS and can_be_stored:
        return f"{failures[0].text} Use {option('draws', needed)}."
    return f"{failures[0].text} More draws would be needed than a fit can hold."


def _passes_quick_check(draws: Array) -> bool:
    """Whether the compiled ESS and R-hat, which use no ranks, pass by a margin that covers the difference."""
    size, r_hat = quick_ess_and_r_hat(np.ascontiguousarray(draws.transpose(0, 2, 1)))
    return size > 5 * MIN_ESS and r_hat < 1 + (MAX_R_HAT - 1) / 2


def _check_bulk(draws: Array, names: Sequence[str], constant: set[int]) -> _Failure | None:
    """The failure of R-hat or the bulk ESS, if any. Draws that pass the quick check are spared the ranking."""
    chunks = [slice(first, first + _QUICK_CHECK_PARAMETERS) for first in range(0, len(names), _QUICK_CHECK_PARAMETERS)]
    doubtful = [j for chunk in chunks if not _passes_quick_check(draws[..., chunk]) for j in range(len(names))[chunk]]
    doubtful = [j for j in doubtful if j not in constant and not _passes_quick_check(draws[..., j : j + 1])]
    if not doubtful:
        return None
    table = figures(draws[..., doubtful])
    failing = ~((table["r_hat"] <= MAX_R_HAT) & (table["ess"] >= MIN_ESS))
    if not failing.any():
        return None
    text = (
        f"The chains have not converged for {listing(np.array(names)[doubtful][failing])}: R-hat is up to "
        f"{table['r_hat'].max():.3f} (at most {MAX_R_HAT} is wanted) and the effective size is down to "
        f"{table['ess'].min():.0f} (at least {MIN_ESS}). Do not rely on these figures."
    )
    return _Failure(text, 3 * MIN_ESS / np.nan_to_num(table["ess"], nan=1.0).min())


def _check_tails(
    draws: Array, names: Sequence[str], level: float, long_tailed: Sequence[int], selected: Sequence[int]
) -> _Failure | None:
    """The failure of the tail ESS or of the MCSE of the intervals' bounds, if any."""
    tail = (1 - level) / 2
    bounds, sizes, errors = bounds_with_spikes(draws, tail, selected)
    # The sd is that of a normal with this interval, since a heavy tail can leave the true one infinite.
    sds = np.maximum(bounds[:, 1:] - bounds[:, :1], 1e-300) / (2 * NormalDist().inv_cdf(1 - tail))
    with np.errstate(over="ignore"):
        relative = errors / sds
    relative[list(long_tailed)] = 0.0
    # A narrow interval's bounds are no harder to fix than the median, but a wide one's need draws beyond them.
    min_ess = MIN_ESS * max(1.0, 0.01 / tail)
    ample_ess = max(AMPLE_ESS, min_ess)
    imprecise = (sizes < ample_ess) & (relative > _SMALL_RELATIVE_MCSE)
    failing = (sizes < min_ess) | imprecise | (relative > _MAX_RELATIVE_MCSE)
    if not failing.any():
        return None
    worst = np.unravel_index(np.argmax(np.where(failing, relative + 1e-6 / sizes, -1)), relative.shape)
    text = (
        f"The chains have not converged in the tails of {listing(np.array(names)[failing.any(axis=1)])}, so the "
        f"intervals' bounds are uncertain: that of {names[int(worst[0])]} at {bounds[worst]:.3g} has a Monte Carlo"
        f" error of {errors[worst]:.2g}, from an effective size of {sizes[worst]:.0f}."
    )
    # Short chains flatter a slow tail, hence the wide margin.
    return _Failure(text, max(8 * ample_ess / sizes.min(), (3 * relative.max() / _MAX_RELATIVE_MCSE) ** 2))
