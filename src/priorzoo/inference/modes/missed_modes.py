"""Whether a result covers each of a posterior's modes, and the warning if it does not.

For each coefficient, the share of the draws within two sds of a mode is compared with the share that Laplace's
approximation (Tierney and Kadane 1986) expects there. A mode that matters is missed if

    observed share < expected share / shortfall

The shortfall is 10 for chains that jump between modes, and 2 for those that cannot. Both are judgements, which leave
room for the error of that approximation.
"""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.errors import listing
from priorzoo.inference.modes.missed_scale_modes import missed_modes
from priorzoo.inference.modes.mixture_modes import MixtureSearch
from priorzoo.inference.modes.search import Modes, find_modes
from priorzoo.inference.result import Result
from priorzoo.messages import option
from priorzoo.models.collapse import prior_table
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows

_MIN_SHARE = 0.01
"""The share of the posterior from which a mode matters. A judgement: it is below the 2.5% beyond a 95% bound."""
_MIN_SHARE_BEYOND = 0.05
"""The share beyond three sds from which a mixture's Wald interval misleads: all that a 95% interval may leave out."""


def _warning(consequence: str) -> tuple[Alert, ...]:
    return (Alert("missed_mode", f"The prior's heavy tails conflict with the data, {consequence}"),)


def _undersampled(modes: Modes, draws: Array, shortfall: float) -> np.ndarray:
    """Which coefficients have a mode with under 1 / `shortfall` of its expected share of the draws.

    The draws are of the engines' vector. A mode matters if it has `_MIN_SHARE`, or lies far enough out to add a quarter
    to the variance.
    """
    found, sds = np.zeros(len(modes.multimodal), bool), modes.sds
    for j in np.flatnonzero(modes.multimodal):
        values, centres = np.sort(draws[..., j], axis=None), modes.centres[:, j]
        low, high = centres - 2 * sds[:, j], centres + 2 * sds[:, j]
        observed = (np.searchsorted(values, high) - np.searchsorted(values, low)) / len(values)
        expected = ((low[:, None] < centres) & (centres < high[:, None])) @ modes.shares
        matters = (expected > _MIN_SHARE) | (expected * (centres - values.mean()) ** 2 > values.var() / 4)
        found[j] = (matters & (observed < expected / shortfall)).any()
    return found


def check_jumping_chains(modes: Modes, draws: Array) -> tuple[Alert, ...]:
    """Warnings about chains that jump. They correct Laplace's shares, so only a gross shortfall counts."""
    if not modes.complete:
        return _warning(
            "and give the posterior more modes than could be searched, so the chains may have missed some. Use a wider"
            " prior, or one with a single mode such as normal or laplace."
        )
    if modes.multimodal.any() and _undersampled(modes, draws, 10).any():
        return _warning(
            "and give the posterior a mode that the chains all but missed. Do not rely on these figures. Raise"
            f" {option('draws')} tenfold, or use a wider prior."
        )
    return ()


def check_local_chains(regression: Regression, rows: Rows, draws: Array) -> tuple[Alert, ...]:
    """Warnings about `draws` of the coefficients, in the user's units, from a sampler that cannot jump."""
    if not regression.tabulated or regression.has_mixture:
        return ()
    modes, terms = find_modes(rows, prior_table(regression)), np.array(regression.design.terms)
    modes = modes._replace(multimodal=modes.multimodal[: len(terms)])
    doubtful = _undersampled(modes, regression.scaling.to_theta(draws), 2) if modes.complete else modes.multimodal
    if not doubtful.any():
        return ()
    return _warning(
        f"so the posterior has more than one mode in {listing(terms[doubtful])}, and this sampler did not give each its"
        f" share. Do not rely on these figures. Use {option('method', 'slice')}, which jumps between modes."
    )


def check_scale_modes(regression: Regression, result: Result) -> tuple[Alert, ...]:
    """Warnings about any sampler's draws of a model with groups or learned scales."""
    notes: tuple[Alert, ...] = ()
    for missed in missed_modes(regression, result):
        cause, place = ("the prior holds", "near") if missed.is_spike else ("the data move", "far from")
        notes += _warning(
            f"and give the posterior a second mode, where {cause} {missed.subject} {place} the prior's centre. The"
            " chains all but missed it, whatever R-hat says. Do not rely on these figures. Use a wider prior."
        )
    return notes


def check_point_estimate(regression: Regression, rows: Rows, theta: Array) -> tuple[Alert, ...]:
    """A warning for the point estimate `theta`, if other modes hold a fair share of the posterior."""
    if regression.has_mixture:
        return _check_mixture_estimate(regression, rows)
    modes, p = find_modes(rows, prior_table(regression)), len(regression.design.terms)
    if not modes.multimodal.any():
        return ()
    apart = modes.multimodal & (abs(modes.centres - theta) > 3 * modes.sds.min(axis=0))
    rivals = apart[:, :p].any(axis=1)
    if (share := modes.shares[rivals].sum()) < _MIN_SHARE:
        return ()
    terms = np.array(regression.design.terms)[apart[:, :p].any(axis=0)]
    return _warning(
        f"so the posterior has more than one mode in {listing(terms)}. This estimate and its interval describe one, and"
        f" the others hold about {share:.0%} of the probability. Use {option('method', 'slice')}, which covers them"
        " all."
    )


def _check_mixture_estimate(regression: Regression, rows: Rows) -> tuple[Alert, ...]:
    """A narrow component can make the highest peak and hold little, even where it makes no second mode."""
    shares = MixtureSearch(rows, prior_table(regression)).shares_beyond_highest()
    if shares.max() < _MIN_SHARE_BEYOND:
        return ()
    terms = np.array(regression.design.terms)[shares >= _MIN_SHARE_BEYOND]
    text = (
        f"Under the mixture, this estimate and its interval describe only the highest peak of {listing(terms)}. Up to"
        f" about {shares.max():.0%} of the probability lies over three sds from it. Use {option('method', 'slice')},"
        " which covers every component."
    )
    return (Alert("missed_mode", text),)
