"""A random intercept in predictions: a known group has its own effect, and any other is averaged over."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from priorzoo.analysis.draws import Draws, mean_at
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.data import Table
from priorzoo.data.levels import match_levels
from priorzoo.formulas.design import Design
from priorzoo.models.predictor import UNKNOWN, Points

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)


def of_new_rows(design: Design, table: Table, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each chosen row's position among the fitted groups, and a warning of the rows that have none."""
    found = np.full(len(table), UNKNOWN)
    if design.groups is None:
        return found[rows], []
    if design.grouped_by and all(name in table for name in design.grouped_by):
        first, *others = (table.labels(name).astype("string") for name in design.grouped_by)
        codes, labels = pd.factorize(first.str.cat(others, sep="/") if others else first)
        known = match_levels(list(labels), np.unique(design.groups).tolist())
        found = np.array([*(UNKNOWN if code is None else code for code in known), UNKNOWN])[codes]
    found = found[rows]
    if not (count := np.count_nonzero(found == UNKNOWN)):
        return found, []
    column = f" in '{design.grouped_by[-1]}'" if design.grouped_by else ""
    return found, [
        f"{count:,} of {len(found):,} rows name no group that the fit saw{column}, so their predictions average over"
        " groups."
    ]


@dataclass(frozen=True)
class Effects:
    """What the groups add under some draws. Without groups, that is nothing."""

    fitted: Fitted
    draws: Draws

    def linear_predictor(self, points: Points, rng: np.random.Generator | None) -> Array:
        """The linear predictor with each known group's effect.

        Maximum likelihood draws no effects, but given the rest each is normal. Without `rng`, it is its mean.
        """
        eta, draws = self.draws.linear_predictor(points), self.draws
        if draws.group_sd is None or draws.effects is not None:
            return eta
        (sigma,) = draws.extras
        known = points.group != UNKNOWN
        size, x, y = (values[points.group[known]] for values in self._group_means)
        trust = size * draws.group_sd**2 / (size * draws.group_sd**2 + sigma**2)
        effects = trust * (y - draws.beta @ x.T)
        if rng is not None:
            effects += draws.group_sd * np.sqrt(1 - trust) * rng.standard_normal(effects.shape)
        eta[..., known] += effects
        return eta

    @cached_property
    def _group_means(self) -> tuple[Array, Array, Array]:
        """Each group's size, its mean predictors, and its mean response less the offset."""
        design = self.fitted.design
        group = Points.of(design).group
        size = np.bincount(group).astype(float)
        x = np.array([np.bincount(group, column) / size for column in design.x.T]).T
        return size, x, np.bincount(group, design.y - design.offset) / size

    def mean(self, eta: Array, points: Points) -> Array:
        """The mean of one trial, averaged over the groups' distribution where the group is unknown."""
        regression, draws = self.fitted.regression, self.draws
        means, new = mean_at(regression, eta, draws), points.group == UNKNOWN
        if draws.group_sd is None or regression.link.name == "identity" or not new.any():
            return means
        if regression.link.name == "log":
            means[..., new] = mean_at(regression, eta[..., new] + draws.group_sd**2 / 2, draws)
        else:
            means[..., new] = sum(
                weight * mean_at(regression, eta[..., new] + node * draws.group_sd, draws)
                for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True)
            )
        return means

    def with_new_groups(self, eta: Array, points: Points, rng: np.random.Generator) -> Array:
        """The linear predictor with a fresh effect for each row whose group is unknown."""
        if self.draws.group_sd is None:
            return eta
        new_effects = self.draws.group_sd * rng.standard_normal(eta.shape)
        return eta + np.where(points.group == UNKNOWN, new_effects, 0.0)
