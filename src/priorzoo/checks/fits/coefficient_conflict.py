"""Prior-data conflict of the coefficients: each one's estimate from the data alone, against its prior."""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.prior import sample_prior
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.checks.fits.likelihood_estimates import LikelihoodEstimates, likelihood_estimates
from priorzoo.diagnostics.goodness_of_fit import FALSE_ALARM_RATE
from priorzoo.diagnostics.prior_conflict import MIN_PULL, Conflict, conflict_from_prior_draws, critical_z
from priorzoo.errors import listing
from priorzoo.inference.registry import METHODS
from priorzoo.messages import option
from priorzoo.models.regression import Regression
from priorzoo.priors.base import Block, Prior
from priorzoo.priors.by_term import REST
from priorzoo.priors.shrinkage.base import Shrinkage

CONFLICT = "conflicts with the data"
OWN_UNITS = "A prior by name is in that parameter's own units, so check those."
_DRAWS, _SAMPLED_DRAWS = 40_000, 4_000
"""Enough to see a tail of 1 in 10,000; and of 1 in 1,000, for a prior that only a sampler or PyMC can draw from."""
_MOST_VALUES = 2_000_000
_MOST_TESTED = 20
_SCREENED_DRAWS, _VARIANCE_MARGIN = 400, 1.5
"""The margin is over three Monte Carlo errors of a variance from half that many draws."""
_WIDE = 2.5
"""Gelman's scale for a scaled coefficient. No remedy is narrower."""


def check_coefficient_priors(fitted: Fitted) -> list[Alert]:
    """A warning for each block of the prior that is in conflict with the data."""
    if not METHODS[fitted.method].uses_prior:
        return []
    regression = fitted.regression
    # A flat prior, like Jeffreys's, rules no value out. Pseudo-rows do, though their block is flat.
    has_pseudo_rows = regression.placed_prior.pseudo is not None and regression.placed_prior.proper
    blocks = [block for block in regression.blocks if has_pseudo_rows or not block.density.flat]
    chance = FALSE_ALARM_RATE / 2 / len(fitted.design.terms)
    if not blocks or _passes_screening(fitted, blocks, critical_z(chance)):
        return []
    theta = regression.scaling.to_theta(regression.beta_in(fitted.estimates))
    own = likelihood_estimates(fitted, theta)
    notes = []
    for block in blocks:
        suspects = _suspects(regression, block, theta, own, critical_z(chance))
        conflicts = {
            j: conflict_from_prior_draws(draws, theta[j], own.values[j], own.errors[j])
            for j, draws in _prior_draws(fitted, block, suspects).items()
        }
        found = {j: one for j, one in conflicts.items() if one.matters(chance, stated=is_named(block))}
        if found:
            notes.append(Alert("prior_conflict", _conflict_message(fitted, block, found, theta)))
    return notes


def is_named(block: Block) -> bool:
    """Whether the user gave this prior to a term by name."""
    return block.term not in (None, REST)


def _has_location(regression: Regression, block: Block) -> bool:
    """Whether the block's `loc` and `scale` place its prior, and not some rows or the user's own code."""
    return block.density.compiled and not regression.prior_in_likelihood


def _passes_screening(fitted: Fitted, blocks: list[Block], critical: float) -> bool:
    """Whether the draws lie so far inside Student priors that the likelihood is not needed, as in most fits.

    Under a normal prior, the posterior mean varies from sample to sample by the prior's variance less the posterior's.
    """
    regression, draws = fitted.regression, fitted.result.draws
    if draws is None or not all(block.density.student_df for block in blocks):
        return False
    some = regression.beta_in(draws[:, :: 1 + draws[..., 0].size // _SCREENED_DRAWS])
    theta = regression.scaling.to_theta(some.reshape(-1, some.shape[-1]))
    mean, variance = theta.mean(axis=0), _VARIANCE_MARGIN * theta.var(axis=0)
    return len(theta) >= _SCREENED_DRAWS / 2 and all(
        ((mean[block.columns] - block.loc) ** 2 < critical**2 * (block.scale**2 - variance[block.columns])).all()
        for block in blocks
    )


def _suspects(
    regression: Regression, block: Block, theta: Array, own: LikelihoodEstimates, critical: float
) -> np.ndarray:
    """The block's positions that are worth drawing the prior for, the most pulled first. Most fits have none."""
    values, errors = own.values[block.columns], own.errors[block.columns]
    pulls = np.abs(values - theta[block.columns]) / errors
    suspect = np.isfinite(pulls) & ((pulls > MIN_PULL) | is_named(block))
    if _has_location(regression, block) and not block.density.parts:  # A mixture's components have their own.
        # A Student's tails are no lighter than a normal's of the same scale. Of other priors' widths nothing is known.
        width = block.scale if block.density.student_df else 0.0
        suspect &= np.abs(values - block.loc) > critical * np.hypot(errors, width)
    positions = np.flatnonzero(suspect)
    return positions[np.argsort(-pulls[positions])][:_MOST_TESTED]


def _prior_draws(fitted: Fitted, block: Block, positions: np.ndarray) -> dict[int, Array]:
    """Draws from the prior at these positions of the block, by column."""
    if not len(positions):
        return {}
    regression, columns = fitted.regression, block.columns.tolist()
    if _has_location(regression, block):
        standard = _standard_draws(block)
        return {columns[k]: block.loc[k] + block.scale[k] * standard for k in positions}
    if not regression.placed_prior.proper:
        return {}
    try:
        draws = sample_prior(fitted, _SAMPLED_DRAWS).draws
    except NotImplementedError:  # PyMC's flat distributions, and densities with no way to draw.
        return {}
    assert draws is not None
    theta = regression.scaling.to_theta(regression.beta_in(draws[0]))
    return {columns[k]: theta[:, columns[k]] for k in positions}


def _standard_draws(block: Block) -> Array:
    """Draws of any one of the block's coefficients, at location 0 and scale 1."""
    density, rng = block.density, np.random.default_rng(0)
    if not isinstance(density, Shrinkage):
        return density.draw(np.zeros(1), np.ones(1), _DRAWS, rng).ravel()
    # The columns are exchangeable, so their draws are pooled.
    columns = len(block.columns)
    count = min(_SAMPLED_DRAWS, _MOST_VALUES // columns)
    scales = np.broadcast_to(density.scales(*density.draw_scales((count,), columns, rng)), (count, columns))
    scales = rng.choice(scales.ravel(), _DRAWS)
    return scales * density.base.draw(np.zeros(1), np.ones(1), _DRAWS, rng).ravel()


def _conflict_message(fitted: Fitted, block: Block, found: dict[int, Conflict], theta: Array) -> str:
    """Word the conflict in one block, with a wider prior to try."""
    regression, scaling, terms = fitted.regression, fitted.regression.scaling, fitted.design.terms
    further = "" if fitted.separation in ("none", "not checked") else " or further out"
    worst = next(iter(found))
    own, fit = np.array([found[worst].estimate, theta[worst]]) / scaling.divisor[worst] + scaling.shift[worst]
    subject = terms[worst] + (", at the predictors' means," if worst == 0 and scaling.centre.any() else "")
    text = (
        f"The prior of {listing(terms[j] for j in found)}, {user_prior(regression, block).label}, {CONFLICT}: alone"
        f" they put {subject} near {own:.3g}{further}, and the fit has {fit:.3g}."
    )
    if is_named(block):
        text += f" {OWN_UNITS}"
    sizes = theta.copy()
    sizes[list(found)] = [one.estimate for one in found.values()]
    return f"{text} For a wider prior, use {wider_prior(regression, block, sizes)}."


def user_prior(regression: Regression, block: Block) -> Prior:
    """The prior that the user wrote for this block."""
    return regression.prior.named(block.term or REST) or regression.prior


def wider_prior(regression: Regression, block: Block, theta: Array) -> str:
    """The option for a prior in the block's place, which has room for these scaled coefficients."""
    slopes = block.columns
    if len(slopes) > 1 and regression.design.has_intercept:
        slopes = slopes[slopes > 0]
    sizes = np.maximum(np.abs(theta[slopes]), _WIDE)
    if is_named(block):
        sizes = sizes / regression.scaling.divisor[slopes]
    spec = f"student(df=3, scale={sizes.max():.2g})"
    if block.density.learns_scales:
        spec = f"{block.density.name if block.density.selects else 'ridge'}(scale={sizes.max():.2g})"
    if regression.prior.named(REST) is None:
        return option("prior", spec)
    return f"{option('prior', {block.term or REST: spec})}, beside any other names"
