"""Which extra parameters, learned scales and groups' standard deviations have no posterior mean or variance.

A posterior whose density falls as s^-(k + 1) has the moments below the order k. That order is the prior's, plus the
power by which the likelihood falls as the parameter grows.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import GroupTerm
from priorzoo.models.extras import Extra
from priorzoo.models.groups import project_on_group
from priorzoo.models.regression import Regression

_LEAST_TAIL_POWER = 0.2
"""With a lower one, over one draw in a million lies beyond 1e30, where no chain's arithmetic holds."""


def require_bounded_tails(regression: Regression) -> None:
    """Refuse to sample a posterior that is all but improper, as under a vague inverse gamma that the data leave be."""
    priors = [*(extra.tail_power for extra in regression.extras), *(sd.tail_power for sd in regression.sd_priors)]
    if min(priors, default=math.inf) >= _LEAST_TAIL_POWER:
        return
    if names := [name for name, power in tail_powers(regression).items() if power < _LEAST_TAIL_POWER]:
        raise InputError(
            f"Neither the data nor the prior set an upper limit on {listing(names)}, so the posterior is all but"
            " improper: much of it lies beyond 1e30. Use a prior with a lighter tail, such as half_student(df=3,"
            " scale=2.5)."
        )


def scales_lacking(regression: Regression, moment: int) -> tuple[str, ...]:
    """The names, other than coefficients, that have no first or no second posterior moment."""
    return tuple(name for name, power in tail_powers(regression).items() if power <= moment)


def tail_powers(regression: Regression) -> dict[str, float]:
    """For each parameter that is no coefficient, the order below which its posterior has moments."""
    powers = {extra.name: _extra_tail_power(regression, extra) for extra in regression.extras}
    for block in regression.learned_blocks:
        powers |= dict(zip(block.parameters, block.density.parameter_tails, strict=True))
    return powers | _group_sd_tail_powers(regression)


def _extra_tail_power(regression: Regression, extra: Extra) -> float:
    """As a dispersion's parameter grows, the family mostly tends to another, and the likelihood to a constant."""
    if extra.tail_power == math.inf:
        return math.inf
    design = regression.design
    if extra.in_response_units:  # Each row's density falls as 1 / sigma, and each flat coefficient makes up for one.
        return extra.tail_power + design.copies.sum() - len(regression.placed_prior.flat_columns)
    if extra.is_precision and design.copies.sum() > len(design.terms) + design.effect_starts[-1]:
        return math.inf  # Not every row can be fitted exactly, and the likelihood falls exponentially.
    return extra.tail_power


def _group_sd_tail_powers(regression: Regression) -> dict[str, float]:
    """The tail power of each group's sd. Each level whose effect the data bound adds one to that of the prior."""
    terms, priors = regression.design.groups, [sd.tail_power for sd in regression.sd_priors]
    if min(priors, default=math.inf) == math.inf:
        return {}
    bounded = [_bounded_levels(regression, term) for term in terms]
    powers = {}
    for k, term in enumerate(terms):
        # A term none of whose levels is bounded can take over every row, at the price of its own tail.
        takeovers = [priors[other] for other in range(len(terms)) if other != k and not bounded[other].any()]
        powers[term.sd] = priors[k] + min([bounded[k].sum() - _flat_dimensions_absorbed(regression, term), *takeovers])
    return powers


def _bounded_levels(regression: Regression, term: GroupTerm) -> np.ndarray:
    """The levels whose effect can run off in neither direction without the likelihood vanishing."""
    design, kind = regression.design, regression.family.kind
    used = design.contacts > 0
    cannot_fall = used & (design.y > 0) if regression.family.discrete else used
    cannot_rise = used & (design.y < design.size) if kind == "binary" else used
    if regression.family.inflates:  # A zero may be an extra one, whatever its mean.
        cannot_rise = cannot_fall
    if regression.family.truncated:
        cannot_rise, cannot_fall = cannot_fall, used & (design.y > 1)
    if design.zero_terms and term.prefix:  # Without added zeros, the counts can still give every zero.
        above, zero = used & (design.y > 0), used & (design.y == 0)
        cannot_rise, cannot_fall = (zero, above) if regression.family.truncated else (above, np.zeros_like(used))

    def blocked(direction: Array) -> np.ndarray:
        rows = (cannot_rise & (direction > 0)) | (cannot_fall & (direction < 0))
        return np.bincount(term.codes[rows], minlength=len(term.levels)) > 0

    return blocked(term.loadings) & blocked(-term.loadings)


def _flat_dimensions_absorbed(regression: Regression, term: GroupTerm) -> int:
    """How many dimensions of the flat coefficients the term's effects can make up for. Each gives back one power."""
    flat = regression.placed_prior.flat_columns
    if not flat or regression.placed_prior.proper:
        return 0
    x = regression.scaling.columns(regression.design.x)[:, flat]
    x = x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    left = np.column_stack([column - project_on_group(term, column) for column in x.T])
    return len(flat) - int(np.linalg.matrix_rank(left, tol=1e-8))
