"""Whether a result does justice to each of a posterior's modes, and what to tell the user if not."""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.errors import listing
from priorzoo.inference.modes.missed_scale_modes import missed_modes
from priorzoo.inference.modes.search import Modes, find_modes
from priorzoo.inference.result import Result
from priorzoo.messages import option
from priorzoo.models.collapse import prior_table
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows

_FAIR_SHARE = 0.01
_CAUSE = "The prior's heavy tails conflict with the data"


def neglected(modes: Modes, draws: Array, shortfall: float) -> np.ndarray:
    """Which coefficients have a mode with under 1 / `shortfall` of its due in `draws` of the engines' vector.

    A mode is due its visits if it has a fair share, or lies far enough out to move the standard deviation.
    """
    found, sds = np.zeros(len(modes.divided), bool), modes.sds
    for j in np.flatnonzero(modes.divided):
        values, centres = np.sort(draws[..., j], axis=None), modes.centres[:, j]
        low, high = centres - 2 * sds[:, j], centres + 2 * sds[:, j]
        seen = (np.searchsorted(values, high) - np.searchsorted(values, low)) / len(values)
        due = ((low[:, None] < centres) & (centres < high[:, None])) @ modes.shares
        matters = (due > _FAIR_SHARE) | (due * (centres - values.mean()) ** 2 > values.var() / 4)
        found[j] = (matters & (seen < due / shortfall)).any()
    return found


def check_jumping_chains(modes: Modes, draws: Array) -> tuple[Alert, ...]:
    """Warnings about chains that leap. They correct Laplace's shares, so only a gross shortfall counts."""
    if not modes.complete:
        return (
            Alert(
                "missed_mode",
                f"{_CAUSE}, and give the posterior more modes than could be searched, so the chains may have missed "
                "some. Use a wider prior, or one with a single mode such as normal or laplace.",
            ),
        )
    if neglected(modes, draws, 10).any():
        return (
            Alert(
                "missed_mode",
                f"{_CAUSE}, and give the posterior a mode that the chains all but missed. Do not rely on these "
                f"figures. Raise {option('draws')} tenfold, or use a wider prior.",
            ),
        )
    return ()


def check_local_chains(regression: Regression, rows: Rows, draws: Array) -> tuple[Alert, ...]:
    """Warnings about `draws` of the coefficients, in the user's units, from a sampler that cannot leap."""
    if not regression.tabulated:
        return ()
    modes, terms = find_modes(rows, prior_table(regression)), np.array(regression.design.terms)
    modes = modes._replace(divided=modes.divided[: len(terms)])
    doubtful = neglected(modes, regression.scaling.to_theta(draws), 2) if modes.complete else modes.divided
    if not doubtful.any():
        return ()
    return (
        Alert(
            "missed_mode",
            f"{_CAUSE}, so the posterior has more than one mode in {listing(terms[doubtful])}, and this sampler did "
            f"not give each its due. Do not rely on these figures. Use {option('method', 'slice')}, which leaps between"
            " modes.",
        ),
    )


def check_scale_modes(regression: Regression, result: Result) -> tuple[Alert, ...]:
    """Warnings about any sampler's draws of a model with groups or learned scales."""
    notes = []
    for missed in missed_modes(regression, result):
        where = "where the prior holds" if missed.is_spike else "where the data move"
        notes.append(
            Alert(
                "missed_mode",
                f"{_CAUSE}, and give the posterior a second mode, {where} {missed.subject}"
                f" {'near' if missed.is_spike else 'far from'} the prior's centre. The chains all but missed it,"
                " whatever R-hat says. Do not rely on these figures. Use a wider prior.",
            )
        )
    return tuple(notes)


def check_point_estimate(regression: Regression, rows: Rows, theta: Array) -> tuple[Alert, ...]:
    """A warning for the point estimate `theta`, if other modes hold a fair share of the posterior."""
    modes, p = find_modes(rows, prior_table(regression)), len(regression.design.terms)
    if not modes.divided.any():
        return ()
    apart = modes.divided & (abs(modes.centres - theta) > 3 * modes.sds.min(axis=0))
    rivals = apart[:, :p].any(axis=1)
    if (share := modes.shares[rivals].sum()) < _FAIR_SHARE:
        return ()
    terms = np.array(regression.design.terms)[apart[:, :p].any(axis=0)]
    return (
        Alert(
            "missed_mode",
            f"{_CAUSE}, so the posterior has more than one mode in {listing(terms)}. This estimate and its interval"
            f" describe one, and the others hold about {share:.0%} of the probability. Use {option('method', 'slice')},"
            " which covers them all.",
        ),
    )
