"""A fitted working regression as plain data, and the mean of any rows under each arm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from priorzoo.analysis.draws.group_effects import GroupEffects
from priorzoo.analysis.draws.posterior import Draws, point_estimate, row_blocks, thinned_draws
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.g_computation import CovariatePatterns, systematic_sample
from priorzoo.analysis.treatments.ties import with_ties_of
from priorzoo.arrays import Array
from priorzoo.experiments.layouts.roles import Roles
from priorzoo.experiments.regressions.study import Study
from priorzoo.formulas.design import Design
from priorzoo.inference.method import Run
from priorzoo.inference.registry import method_for_model
from priorzoo.models.collapse import collapse, distinct_rows
from priorzoo.models.predictor import Points
from priorzoo.models.regression import Regression
from priorzoo.progress import stage

DRAWS = 8_000
_MOST_EVALUATIONS, _FEWEST_ROWS = 20_000_000, 50


@dataclass(frozen=True, eq=False)
class WorkingFit:
    """A study, and a regression on its rows or on its arms' totals."""

    study: Study
    fitted: Fitted

    @property
    def roles(self) -> Roles:
        """The roles of the study's columns."""
        return self.study.roles

    @property
    def design(self) -> Design:
        """Every fitted row. Its `rows` are positions among the observations."""
        return self.fitted.design

    @cached_property
    def profiles(self) -> CovariatePatterns:
        """The covariate patterns of the fitted rows."""
        return CovariatePatterns(self.design, self.roles.treatment)

    @cached_property
    def under_each_arm(self) -> list[Points]:
        """The covariate patterns under each arm. With no treatment, they come once, as they are."""
        if self.roles.treatment is None:
            return [Points.of(self.design).take(self.profiles.first)]
        return [self.profiles.under(arm) for arm in self.roles.arms]

    def arm_means(self, groups: list[np.ndarray]) -> list[Array]:
        """For each group of rows, draws of its mean if all had been given each arm, with axes (arm, draw).

        Where a group has many patterns, a systematic sample of them gives the variation around the average of all.
        """
        fitted, design, profiles = self.fitted, self.design, self.profiles
        draws, arms, found = thinned_draws(fitted, DRAWS), len(self.under_each_arm), list[Array]()
        count, is_linear = len(draws.beta), fitted.regression.link.name == "identity"
        size = max(_MOST_EVALUATIONS // (max(len(groups), 1) * arms * count), _FEWEST_ROWS)
        at_estimate = np.array([row_means(fitted, point_estimate(fitted), points) for points in self.under_each_arm])
        contacts = fitted.regression.row_weights if is_linear else design.contacts
        stage("Comparing the arms", len(groups), lambda: len(found))
        for rows in groups:
            weights = np.bincount(profiles.place[rows], contacts[rows], len(profiles.first))
            used = np.flatnonzero(weights)
            shares = weights[used] / weights.sum()
            sample = shares if len(used) <= size else systematic_sample(shares, at_estimate[0, used], size)
            drawn, kept = np.zeros((arms, count)), np.flatnonzero(sample)
            for arm, points in enumerate(self.under_each_arm):
                for block in row_blocks(len(kept), count):
                    drawn[arm] += row_means(fitted, draws, points.take(used[kept[block]])) @ sample[kept[block]]
            whole, sampled = at_estimate[:, used] @ shares, at_estimate[:, used] @ sample
            adjusted = drawn + (whole - sampled)[:, None] if is_linear else drawn * (whole / sampled)[:, None]
            drawn = with_ties_of(drawn, adjusted) if fitted.regression.prior.selects else adjusted
            if design.exposure is not None:
                drawn /= np.average(design.exposure[rows], weights=contacts[rows])
            found.append(drawn)
        return found


def fit_unchecked(regression: Regression, run: Run) -> Fitted:
    """Fit with no checks, for a variant of a model that has had them."""
    method = method_for_model(regression.prior, design=regression.design)
    result = method.fit(regression, collapse(regression), run)
    stage("Checking")
    return Fitted(regression, method.name, run, result, [], "not checked")


def row_means(fitted: Fitted, draws: Draws, points: Points) -> Array:
    """Return the mean of one contact on each row, with any leading axes of the draws."""
    return GroupEffects(fitted, draws).mean(draws.linear_predictor(points), points)


def posterior_means(fitted: Fitted, points: Points, count: int) -> Array:
    """The posterior mean for one contact on each row, from `count` draws that are moved onto the mean of all."""
    draws, found = _recentred_draws(fitted, count), np.empty(len(points.x))
    for rows in row_blocks(len(found), count):
        some = points.take(rows)
        first, place = distinct_rows(np.column_stack(some))
        found[rows] = row_means(fitted, draws, some.take(first)).mean(axis=0)[place]
    return found


def _recentred_draws(fitted: Fitted, count: int) -> Draws:
    """Return `count` draws, shifted so that their mean is the posterior mean."""
    draws, centre = thinned_draws(fitted, count), point_estimate(fitted)
    if draws.effects is not None and centre.effects is not None:
        draws = draws._replace(effects=draws.effects - draws.effects.mean(axis=0) + centre.effects)
    return draws._replace(beta=draws.beta - draws.beta.mean(axis=0) + centre.beta)
