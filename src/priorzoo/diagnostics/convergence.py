"""ArviZ's convergence figures for an array of draws, and what to tell the user about them."""

from collections.abc import Sequence

import numpy as np

from priorzoo.data.design import Array
from priorzoo.diagnostics.effective import screen
from priorzoo.errors import listing

MOST_R_HAT = 1.01
LEAST_ESS = 400


def figures(draws: Array, medians: np.ndarray | None = None) -> dict[str, Array]:
    """MCSE, bulk ESS and rank-normalised R-hat for draws with axes (chain, draw, parameter).

    Where `medians` is true, the MCSE is the median's.
    """
    from arviz_stats.base import array_stats

    series = np.ascontiguousarray(np.moveaxis(draws, -1, 0))
    # ArviZ takes a chain whose range is tiny to be constant, as a slope on income would be.
    spread = np.ptp(series, axis=(1, 2))
    spread[spread == 0] = 1.0
    series = (series - series[:, :1, :1]) / spread[:, None, None]
    mcse = array_stats.mcse(series, method="mean")
    if medians is not None and medians.any():
        mcse[medians] = array_stats.mcse(series[medians], method="median")
    halves = series if len(draws) > 1 else series[..., : series.shape[-1] // 2 * 2].reshape(len(series), 2, -1)
    return {"mcse": mcse * spread, "ess": array_stats.ess(series), "r_hat": array_stats.rhat(halves)}


def complaint(draws: Array, names: Sequence[str], remedy: str) -> str | None:
    """A warning if the chains have not converged. Chains that are plainly fine are spared ArviZ's ranking."""
    size, r_hat = screen(np.ascontiguousarray(draws.transpose(0, 2, 1)))
    if size > 5 * LEAST_ESS and r_hat < 1 + (MOST_R_HAT - 1) / 2:
        return None
    table = figures(draws)
    failing = ~((table["r_hat"] <= MOST_R_HAT) & (table["ess"] >= LEAST_ESS))
    if not failing.any():
        return None
    return (
        f"The chains have not converged for {listing(np.array(names)[failing])}: R-hat is up to "
        f"{table['r_hat'].max():.3f} (at most {MOST_R_HAT} is wanted) and the effective size is down to "
        f"{table['ess'].min():.0f} (at least {LEAST_ESS}). Do not rely on these figures. {remedy}"
    )
