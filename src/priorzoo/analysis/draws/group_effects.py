"""Group (random) effects in predictions and in a table. A new level's effect is integrated out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.delta_method import linearised_means, needs_delta_method
from priorzoo.analysis.draws.posterior import Draws, mean_at, point_estimate, row_blocks, thinned_draws
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.design import UNKNOWN_LEVEL, Design
from priorzoo.models.groups import correlated_pairs
from priorzoo.models.predictor import Points

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
"""Gauss-Hermite quadrature, for the average over a new level's effect."""


def new_level_warnings(design: Design, points: Points) -> list[Alert]:
    """Warn of each grouping factor for which some rows name no level that the fit saw."""
    counts = {
        term.columns[-1:] if term.by_argument else term.columns: np.count_nonzero(levels == UNKNOWN_LEVEL)
        for term, levels in zip(design.groups, points.levels.T, strict=True)
    }
    notes = []
    for columns, count in counts.items():
        where = f" in '{':'.join(columns)}'" if columns else ""
        if count:
            text = (
                f"{count:,} of {len(points.x):,} rows name no group that the fit saw{where}, so their predictions"
                " average over groups."
            )
            notes.append(Alert("new_groups", text))
    return notes


@dataclass(frozen=True)
class GroupEffects:
    """What the group effects add to the linear predictor under some draws. Without groups, they add nothing."""

    fitted: Fitted
    draws: Draws

    def linear_predictor(self, points: Points, rng: np.random.Generator | None) -> Array:
        """The linear predictor with each known level's effect."""
        eta = self.draws.linear_predictor(points)
        if self.draws.group_sd is not None and self.draws.effects is None:
            known = points.levels[:, 0] != UNKNOWN_LEVEL
            eta[..., known] += self.level_effects(points.levels[known, 0], rng)
        return eta

    def level_effects(self, levels: np.ndarray, rng: np.random.Generator | None) -> Array:
        """Return draws of these levels' effects.

        Maximum likelihood has no draws of them, but given the other parameters each is normal about its best linear
        unbiased predictor. Without `rng`, that predictor is returned.
        """
        draws = self.draws
        if draws.effects is not None:
            return draws.effects[..., levels]
        assert draws.group_sd is not None
        (sigma,) = draws.extras
        size, x, y = (values[levels] for values in self._group_means)
        shrinkage = size * draws.group_sd**2 / (size * draws.group_sd**2 + sigma**2)
        effects = shrinkage * (y - draws.beta @ x.T)
        if rng is not None:
            effects += draws.group_sd * np.sqrt(1 - shrinkage) * rng.standard_normal(effects.shape)
        return effects

    @cached_property
    def _group_means(self) -> tuple[Array, Array, Array]:
        """Each group's size, its mean predictors, and its mean response less the offset."""
        design = self.fitted.design
        group = design.groups[0].codes
        size = np.bincount(group).astype(float)
        x = np.array([np.bincount(group, column) / size for column in design.x.T]).T
        return size, x, np.bincount(group, design.y - design.offset) / size

    def _new_level_sd(self, points: Points, *, of_zeros: bool = False) -> Array:
        """The standard deviation of what each row's unknown levels add to the linear predictor, or to the zeros'."""
        if zero := self.draws.zero:
            points = zero.for_zeros(points) if of_zeros else zero.for_counts(points)
        sd, slopes = self.draws.group_sd, points.slopes - points.known_slopes
        assert sd is not None
        variance = sd**2 @ slopes.T**2
        for pair, (j, k) in enumerate(correlated_pairs(self.fitted.design.groups).values()):
            assert self.draws.correlations is not None
            covariance = self.draws.correlations[..., [pair]] * sd[..., [j]] * sd[..., [k]]
            variance += 2 * covariance * (slopes[:, j] * slopes[:, k])
        return np.sqrt(np.maximum(variance, 0.0))

    def _over_new_zero_levels(self, points: Points) -> Draws:
        """The draws `at` these rows, with the log odds of the zero part's probability, averaged over unknown levels.

        The mean is in proportion to that probability or its complement, and the two parts' effects are independent.
        """
        draws = self.draws.at(points)
        if draws.zero is None:
            return draws
        from scipy.special import expit

        (*others, log_odds), sd = draws.extras, self._new_level_sd(points, of_zeros=True)
        event, no_event = (
            sum(weight * expit(side * log_odds + node * sd) for node, weight in zip(_NODES, _WEIGHTS, strict=True))
            for side in (1, -1)
        )
        with np.errstate(divide="ignore"):
            return draws._replace(extras=(*others, np.log(event) - np.log(no_event)))

    def mean(self, eta: Array, points: Points) -> Array:
        """The mean of one trial, averaged over the effects' distribution where a level is unknown."""
        if needs_delta_method(self.fitted):
            return linearised_means(self.fitted, self.draws, points)
        regression = self.fitted.regression
        means, new = mean_at(regression, eta, self.draws.at(points)), (points.levels == UNKNOWN_LEVEL).any(axis=1)
        if regression.link.name == "identity" or not new.any():
            return means
        sd, draws = self._new_level_sd(points.take(new)), self._over_new_zero_levels(points.take(new))
        if regression.link.name == "log" and not regression.family.truncated:
            means[..., new] = mean_at(regression, eta[..., new] + sd**2 / 2, draws)
        else:
            means[..., new] = sum(
                weight * mean_at(regression, eta[..., new] + node * sd, draws)
                for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True)
            )
        return means

    def with_new_groups(self, eta: Array, points: Points, rng: np.random.Generator) -> Array:
        """The linear predictor with fresh effects for each row's unknown levels."""
        if self.draws.group_sd is None:
            return eta
        return eta + self._new_level_sd(points) * rng.standard_normal(eta.shape)

    def extras_with_new_groups(self, points: Points, rng: np.random.Generator) -> tuple[Array, ...]:
        """What the family takes beside that linear predictor. Any zero part's log odds get fresh effects too."""
        extras = self.draws.at(points).extras
        if self.draws.zero is None or self.draws.group_sd is None:
            return extras
        *others, log_odds = extras
        return (*others, log_odds + self._new_level_sd(points, of_zeros=True) * rng.standard_normal(log_odds.shape))


def effects_table(fitted: Fitted) -> pd.DataFrame:
    """Each level's effect, on the link's scale, and its number of rows."""
    design, result = fitted.design, fitted.result
    if not design.groups:
        raise InputError("This fit has no groups. Add a term such as (1|region) to its formula.")
    draws, count = thinned_draws(fitted, fitted.draws[..., 0].size), design.effect_starts[-1]
    effects, rng = GroupEffects(fitted, draws), np.random.default_rng([fitted.run.seed, 7])
    figures, levels = np.empty((4, count)), np.arange(count)
    for some in row_blocks(count, len(draws.beta)):
        values = effects.level_effects(levels[some], rng)
        figures[:2, some] = values.mean(axis=0), values.std(axis=0, ddof=1)
        figures[2:, some] = np.quantile(values, fitted.bound_probabilities, axis=0)
    if result.effect_moments is not None:
        figures[:2] = result.effect_moments
    elif result.effects is None:
        figures[0] = GroupEffects(fitted, point_estimate(fitted)).level_effects(levels, None)
    labels = [(term.name, level) for term in design.groups for level in term.levels]
    index = pd.MultiIndex.from_tuples(labels, names=["term", "level"])
    rows = np.concatenate([np.bincount(term.codes, design.copies, len(term.levels)) for term in design.groups])
    return pd.DataFrame(figures.T, index, ["estimate", "sd", "lower", "upper"]).assign(n=rows.astype(np.int64))
