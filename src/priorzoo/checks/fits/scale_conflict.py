"""Prior-data conflict of all but the coefficients: a family's extra parameters, group sds, and learned scales."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.checks.fits.coefficient_conflict import CONFLICT, OWN_UNITS, user_prior, wider_prior
from priorzoo.checks.fits.likelihood_estimates import few_draws
from priorzoo.checks.fits.residuals import residuals_of
from priorzoo.diagnostics.goodness_of_fit import FALSE_ALARM_RATE
from priorzoo.diagnostics.prior_conflict import (
    GROSS_Z,
    NORMAL_SCORES,
    PROBABILITIES,
    Conflict,
    conflict_from_likelihood,
    conflict_from_posterior,
)
from priorzoo.formulas.design import INTERCEPT
from priorzoo.inference.registry import METHODS
from priorzoo.messages import option
from priorzoo.models.extras import Extra
from priorzoo.models.operations import array_ops
from priorzoo.priors.scalar import Range, ScalarParameter
from priorzoo.priors.shrinkage.base import Shrinkage

_EACH_SIDE = FALSE_ALARM_RATE / 2
_SD_TOO_SMALL = 0.01
"""The chance of a false alarm that group sds are held too small. That narrows every interval, and groups are often too
few for a stricter test: this one catches about nine in ten samples of 15 groups whose sd is four prior scales."""
_LEAST_FACTOR = 2.0
"""The normal approximation to the levels' likelihoods can miss an sd by nearly this, where each has few events."""
_ONE_SD = np.array([0.1587, 0.5, 0.8413])
"""The normal distribution function at -1, 0 and 1."""
_MOST_DRAWS = 1_000
_FARTHEST_MOVE, _IMPOSSIBLE = 10.0, -1e100


def check_scale_priors(fitted: Fitted) -> list[Alert]:
    """A warning for each of these parameters whose prior is in conflict with the data."""
    if not METHODS[fitted.method].uses_prior:
        return []
    conflicts = [*_extra_conflicts(fitted), *_shrinkage_conflicts(fitted), *_group_sd_conflicts(fitted)]
    return [Alert("scale_prior_conflict", text) for text in conflicts]


def _posterior_quantiles(fitted: Fitted, position: int, bounds: Range) -> Array:
    """The posterior's quantiles at the normal scores -1, 0 and 1, on the engines' scale."""
    draws = fitted.result.draws
    with np.errstate(all="ignore"):
        if draws is None:
            centre = bounds.to_engine(fitted.estimates[position])
            return centre + np.arange(-1, 2) * np.sqrt(fitted.covariance[position, position]) / bounds.slope(centre)
        values = np.sort(draws[:, :: 1 + draws[..., 0].size // _MOST_DRAWS, position], axis=None)
        return bounds.to_engine(values[(_ONE_SD * len(values)).astype(int)])


def _prior_quantiles(law: Any, bounds: Range) -> Array:
    """A prior's quantiles at `NORMAL_SCORES`, on the engines' scale. None rounds to a limit of the range."""
    low, high = bounds.limits
    inside = np.clip(law.ppf(PROBABILITIES), np.nextafter(low, high), np.nextafter(high, low))
    return np.maximum.accumulate(bounds.to_engine(inside))


def _conflict_message(name: str, prior: str, conflict: Conflict, fit: float) -> str:
    side = "larger" if conflict.z > 0 else "smaller"
    return (
        f"The prior of {name}, {prior}, {CONFLICT}: they call for {side} values than it expects. The fit has {fit:.3g}."
    )


def _extra_conflicts(fitted: Fitted) -> Iterator[str]:
    """Describe each conflict of a family's extra parameter with its prior."""
    regression = fitted.regression
    for k, extra in enumerate(regression.extras):
        position = len(fitted.design.terms) + k
        posterior = _posterior_quantiles(fitted, position, extra.range)
        stated = regression.prior.named(extra.name) is not None
        if not np.isfinite(posterior[1]):
            continue
        quantiles = _extra_quantiles(extra)
        conflict = conflict_from_posterior(quantiles, posterior)
        # A family's own prior is wide, so a posterior that is much like it means that the data say little.
        if conflict is None and stated:
            conflict = conflict_from_likelihood(quantiles, posterior[1], _extra_likelihood(fitted, k, posterior[1]))
        if conflict is None or not conflict.matters(_EACH_SIDE, stated=stated):
            continue
        # Data at the family's edge, as Poisson counts are for alpha, pull against any prior, and do no harm.
        if not stated and extra.bound and conflict.z * extra.bound.u > 0:
            continue
        label = extra.prior.label if extra.prior else extra.describe()
        wider = f"lognormal(loc={math.log(extra.to_user(conflict.estimate)):.2g}, scale=3)"
        finding = _conflict_message(extra.name, label, conflict, fitted.estimates[position])
        if stated:
            finding += f" {OWN_UNITS}"
        yield f"{finding} For a wider prior, use {option('prior', {extra.name: wider})}, beside any other names."


def _extra_quantiles(extra: Extra) -> Array:
    if extra.prior is None:
        return extra.loc + extra.scale * NORMAL_SCORES
    return _prior_quantiles(ScalarParameter(extra.name, extra.prior, extra.range), extra.range)


def _extra_likelihood(fitted: Fitted, k: int, start: float) -> Callable[[Array], Array]:
    """The log-likelihood of extra parameter k's u, averaged over draws, on the way from `start` to the maximum.

    The other extras, and the intercept where this one moves the mean, have made up for a wrong value. So they move too.
    """
    from scipy.optimize import minimize

    regression, design, (draws, etas) = fitted.regression, fitted.design, few_draws(fitted)
    extras = regression.extras
    with np.errstate(divide="ignore"):  # A normal approximation's draws may sit on a bound.
        centres = [extra.to_engine(drawn) for extra, drawn in zip(extras, draws.extras, strict=True)]
    centres[k] = np.full_like(centres[k], start)

    def moved_by(moves: Array) -> float:
        """A move for each extra, and last the intercept's."""
        values = [extra.to_user(u + move) for extra, u, move in zip(extras, centres, moves[:-1], strict=True)]
        eta = etas + moves[-1]
        logs = regression.family.log_density(array_ops(), regression.link, design.y, eta, design.size, *values)
        return float(np.nan_to_num(np.mean(logs @ regression.row_weights), nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE))

    # Another parameter with a prior by name is held, or its conflict would be blamed on this one.
    is_free = [j == k or regression.prior.named(extra.name) is None for j, extra in enumerate(extras)]
    is_free.append(extras[k].moves_mean and regression.prior.named(INTERCEPT) is None)
    best = np.zeros(len(is_free))
    if sum(is_free) > 1:
        bounds = [(-_FARTHEST_MOVE, _FARTHEST_MOVE) if free else (0, 0) for free in is_free]
        with np.errstate(all="ignore"):
            best = minimize(lambda moves: -moved_by(moves), best, bounds=bounds, options={"maxiter": 30}).x

    def at(u: float) -> float:
        moves = best * np.clip((u - start) / (best[k] or np.inf), 0, 1)
        moves[k] = u - start
        return moved_by(moves)

    return lambda values: np.array([at(u) for u in values])


def _shrinkage_conflicts(fitted: Fitted) -> Iterator[str]:
    """Describe each conflict of a shrinkage prior's scale with its hyperprior.

    Where that is too tight for the data to move it, the coefficients' own check finds the conflict.
    """
    regression = fitted.regression
    for block in regression.learned_blocks:
        assert isinstance(block.density, Shrinkage)
        if block.density.selects:  # No share of the slopes can contradict a uniform prior.
            continue
        for name, law in zip(block.parameters, block.density.laws(), strict=True):
            position = fitted.result.names.index(name, len(regression.names))
            quantiles, posterior = _prior_quantiles(law, Range()), _posterior_quantiles(fitted, position, Range())
            conflict = conflict_from_posterior(quantiles, posterior)
            if conflict is None:  # The posterior's own place in the prior understates the conflict.
                conflict = Conflict(float(np.interp(posterior[1], quantiles, NORMAL_SCORES)), 0.0, posterior[1])
            if conflict.matters(_EACH_SIDE, stated=True):
                theta = regression.scaling.to_theta(regression.beta_in(fitted.estimates))
                prior = f"in {user_prior(regression, block).label}"
                finding = _conflict_message(name, prior, conflict, fitted.estimates[position])
                yield f"{finding} For a wider prior, use {wider_prior(regression, block, theta)}."


def _group_sd_conflicts(fitted: Fitted) -> Iterator[str]:
    """Describe each conflict of a group sd with its prior."""
    regression = fitted.regression
    for k, sd_prior in enumerate(regression.sd_priors):
        position = fitted.result.names.index(sd_prior.name, len(regression.names))
        quantiles = _prior_quantiles(sd_prior, sd_prior.range)
        posterior = _posterior_quantiles(fitted, position, sd_prior.range)
        conflict = conflict_from_posterior(quantiles, posterior)
        if conflict is None:
            conflict = conflict_from_likelihood(quantiles, posterior[1], _sd_likelihood(fitted, k))
            is_held_back = abs(conflict.estimate - posterior[1]) >= math.log(_LEAST_FACTOR)
            is_in_far_tail = abs(np.interp(posterior[1], quantiles, NORMAL_SCORES)) > GROSS_Z
            if abs(conflict.z) < GROSS_Z or not (is_held_back or is_in_far_tail):
                continue
        named = regression.prior.named(sd_prior.name) is not None
        chance = (_SD_TOO_SMALL if conflict.z > 0 else _EACH_SIDE) / len(regression.sd_priors)
        if not conflict.matters(chance, stated=named or regression.group_prior is not None):
            continue
        finding = _conflict_message(sd_prior.name, sd_prior.prior.label, conflict, fitted.estimates[position])
        scale = math.exp(max(conflict.estimate, posterior[1])) / sd_prior.unit
        if named:
            wider = option("prior", {sd_prior.name: f"half_student(df=3, scale={scale:.2g})"})
            yield f"{finding} {OWN_UNITS} For a wider prior, use {wider}, beside any other names."
        else:
            wider = option("group_prior", f"half_student(df=3, scale={max(scale, 1):.2g})")
            yield f"{finding} For a wider prior, use {wider}."


def _sd_likelihood(fitted: Fitted, k: int) -> Callable[[Array], Array]:
    """The log-likelihood of the log of term k's sd, were each level's likelihood normal, averaged over draws."""
    design, (draws, etas) = fitted.design, few_draws(fitted)
    assert draws.effects is not None
    term, count = design.groups[k], len(design.groups[k].levels)
    residuals = residuals_of(fitted)
    drawn = [replace(residuals, eta=eta) for eta in etas]
    information = np.array([np.bincount(term.codes, one.row_information * term.loadings**2, count) for one in drawn])
    scores = np.array([np.bincount(term.codes, one.row_scores * term.loadings, count) for one in drawn])
    scores_at_zero = scores + information * draws.effects[:, design.effect_starts[k] : design.effect_starts[k + 1]]

    def at(variance: float) -> float:
        gains = scores_at_zero**2 * variance / (1 + information * variance) - np.log1p(information * variance)
        return float(gains.sum(axis=1).mean() / 2)

    return lambda values: np.array([at(variance) for variance in np.exp(2 * values)])
