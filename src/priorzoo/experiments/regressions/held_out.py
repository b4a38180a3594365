"""Off-policy evaluation of targeting, by cross-fitting and the doubly robust estimator (Dudík, Langford and Li 2011).

Each fold's rows are scored by a fit to the others. With m the fitted mean of an arm and p that arm's share, a row's
outcome under it is estimated without bias by

    m + (y - m) / p if the row got that arm, and otherwise m
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.experiments.estimation.units import renumbered
from priorzoo.experiments.layouts.roles import Roles
from priorzoo.experiments.regressions.economics import Economics, choices_of
from priorzoo.experiments.regressions.targeting import affordable_draws, require_contacts, with_no_contact
from priorzoo.experiments.regressions.working_fit import WorkingFit, fit_unchecked, posterior_means
from priorzoo.inference.result import critical_value
from priorzoo.progress import tracked

FOLDS, _DRAWS, _CHAINS = 5, 150, 2
_FEWEST_ROWS, _STEPS = 20, 50
TARGETED, NO_ONE = "targeted", "no one"


def for_everyone(roles: Roles, offer: str) -> str:
    """Name the policy that gives an offer to everyone."""
    return f"{offer} for everyone" if roles.arms else "everyone"


def at_random(roles: Roles, offer: str) -> str:
    """The name of the policy that gives an offer to as many as the budget allows."""
    return f"{offer if roles.arms else 'contacting'} at random, within the budget"


class _Policy(NamedTuple):
    """The share that a policy contacts, its cost and its profits."""

    share: float
    cost: float
    """For each contact on the list."""
    profits: Array
    """The doubly robust profit of each record."""


class _Records(NamedTuple):
    """Contacts that share a fitted row, a response and a fold."""

    row: np.ndarray
    y: Array
    """Of one contact."""
    weight: Array
    fold: np.ndarray
    unit: np.ndarray | None = None
    """None where each contact is one."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Cross-fitted means and outcomes. Each array's first axis is the record, and any second one the choice."""

    roles: Roles
    means: Array
    """Predictions by fits that never saw the record."""
    outcomes: Array
    """Doubly robust estimates, which are unbiased and noisy."""
    weight: Array
    fold: np.ndarray
    """Records are ranked within it. Across folds, a lucky one would rank low, since the others' fit scores it."""
    unit: np.ndarray | None
    """Each record's cluster, such as a user or a day. None where contacts are independent."""
    level: float

    @property
    def _folds(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.fold == fold) for fold in np.unique(self.fold)]

    def _estimate(self, values: Array) -> tuple[float, float, float]:
        """Return the mean for a contact, and its bounds, which are cluster-robust if there are units."""
        total = float(self.weight.sum())
        mean = float(self.weight @ values / total)
        if self.unit is None:
            count, squares = total, self.weight @ (values - mean) ** 2
        else:
            sums = np.bincount(self.unit, self.weight * (values - mean))
            count, squares = len(sums), sums @ sums
        half_width = critical_value(self.level, count - 1) * float(np.sqrt(squares * count / (count - 1)) / total)
        return mean, mean - half_width, mean + half_width

    def policies(self, economics: Economics, contacts: float | None) -> pd.DataFrame:
        """Targeting, each offer for everyone, and no one. Any budget is for a list of this many contacts."""
        predicted, chosen = economics.profits(self.means), np.zeros(len(self.weight), int)
        for members in self._folds:
            share = self.weight[members].sum() / (contacts or self.weight.sum())
            budget = None if economics.budget is None else economics.budget * share
            chosen[members] = economics.choose(predicted[members], self.weight[members], budget)
        realised, rows = economics.profits(self.outcomes), np.arange(len(chosen))
        size, own = contacts or self.weight.sum(), realised[rows, chosen]
        contacted = float(np.average(chosen > 0, weights=self.weight))
        spent = float(np.average(economics.costs[chosen], weights=self.weight))
        policies, limited = {TARGETED: _Policy(contacted, spent, own)}, {}
        for k, offer in enumerate(choices_of(self.roles)[1:], 1):
            cost = economics.costs[k]
            policies[for_everyone(self.roles, offer)] = _Policy(1.0, cost, realised[:, k])
            if economics.budget is not None and size * cost > economics.budget:
                share = economics.budget / (size * cost)
                limited[at_random(self.roles, offer)] = _Policy(share, share * cost, share * realised[:, k])
        policies |= {NO_ONE: _Policy(0.0, 0.0, np.zeros(len(rows)))} | limited
        table = {
            name: (share, *self._estimate(profits), *self._estimate(own - profits), cost * size)
            for name, (share, cost, profits) in policies.items()
        }
        columns = ["share", "profit", "lower", "upper", "behind", "behind_lower", "behind_upper", "cost"]
        return pd.DataFrame.from_dict(table, orient="index", columns=columns).rename_axis("policy")

    def gains(self, economics: Economics) -> pd.DataFrame:
        """The profit for each contact on the list, when a share of it gets its best offer, the most promising first."""
        predicted = economics.profits(self.means)
        if len(economics.barred) < predicted.shape[1] - 1:
            predicted = economics.allowed(predicted)
        predicted = predicted[:, 1:]
        rows, offer = np.arange(len(predicted)), predicted.argmax(axis=1)
        realised = economics.profits(self.outcomes)[rows, offer + 1]
        before, sizes = np.zeros((2, len(rows)))
        for members in self._folds:  # Records of equal promise are contacted together, each in part.
            place = np.unique(-predicted[members, offer[members]], return_inverse=True)[1]
            shares = np.bincount(place, self.weight[members]) / self.weight[members].sum()
            before[members], sizes[members] = (np.cumsum(shares) - shares)[place], shares[place]
        table, responses = {}, self.weight * self.outcomes[:, -1]
        for share in np.linspace(0, 1, _STEPS + 1).round(10):
            part = np.clip((share - before) / sizes, 0, 1)
            with np.errstate(all="ignore"):
                table[share] = (*self._estimate(part * realised), part @ responses / responses.sum())
        found = pd.DataFrame.from_dict(table, orient="index", columns=["profit", "lower", "upper", "captured"])
        found.insert(3, "at_random", found.index * found["profit"].iloc[-1])
        return (found.drop(columns="captured") if self.roles.arms else found).rename_axis("share")


def cross_fit(working_fit: WorkingFit) -> HeldOut:
    """Cross-fit the working regression: five fits, each without a fifth of the units."""
    require_contacts(working_fit)
    roles, profiles, records = working_fit.roles, working_fit.profiles, _records(working_fit)
    enough = records.weight.sum() >= _FEWEST_ROWS if records.unit is None else len(records.row) >= _FEWEST_ROWS
    if not enough or (records.unit is not None and records.unit.max() < FOLDS - 1):
        raise InputError(f"Holding rows out takes at least {_FEWEST_ROWS}. Give a row for each contact, or more days.")
    means = np.zeros((len(records.row), len(working_fit.under_each_arm)))
    for fold in range(FOLDS):
        held = records.fold == fold
        with tracked("Preparing", f"Holding out fold {fold + 1} of {FOLDS}: "):
            fitted = _fitted_without(working_fit, records, fold)
        used, place = np.unique(profiles.place[records.row[held]], return_inverse=True)
        draws = affordable_draws(FOLDS * len(used) * means.shape[1])
        for arm, points in enumerate(working_fit.under_each_arm):
            means[held, arm] = posterior_means(fitted, points.take(used), draws)[place]
    arm, outcomes = working_fit.study.observations.arm[working_fit.design.rows][records.row], means.copy()
    shares, each = np.bincount(arm, records.weight) / records.weight.sum(), np.arange(len(arm))
    outcomes[each, arm] += (records.y - means[each, arm]) / shares[arm]
    means, outcomes = with_no_contact(roles, means), with_no_contact(roles, outcomes)
    return HeldOut(roles, means, outcomes, records.weight, records.fold, records.unit, working_fit.study.run.level)


def _records(working_fit: WorkingFit) -> _Records:
    """Assign folds. A unit goes to one fold whole, and where each contact is a unit, totals are split among folds."""
    design, rng = working_fit.design, np.random.default_rng([working_fit.study.run.seed, 11])
    row, y, weight, unit = np.arange(len(design.y)), design.y, design.copies, working_fit.study.observations.unit
    is_exact = design.weights is None and (y == np.floor(y)).all()
    if not is_exact and (unit is not None or design.trials is not None):
        units, own = renumbered(row if unit is None else unit[design.rows])
        return _Records(row, y / design.size, design.contacts, rng.permutation(len(units))[own] % FOLDS, own)
    if design.trials is not None:
        weight = np.tile(weight, 2) * np.r_[y, design.trials - y]
        row, y = np.tile(row, 2), np.repeat([1.0, 0.0], len(row))
    fold_counts = rng.multinomial(weight.astype(np.int64), np.full(FOLDS, 1 / FOLDS))
    # In a random order, so that a budget's last money does not go to the successes first.
    which, fold = rng.permutation(np.argwhere(fold_counts)).T
    return _Records(row[which], y[which], fold_counts[which, fold].astype(float), fold)


def _fitted_without(working_fit: WorkingFit, records: _Records, fold: int) -> Fitted:
    kept = records.fold != fold
    design = replace(working_fit.design, frame=None).take(records.row[kept])
    if records.unit is None:
        weights = None if design.weights is None else design.weights / design.copies * records.weight[kept]
        design = replace(design, y=records.y[kept], trials=None, frequency=records.weight[kept], weights=weights)
    run = working_fit.study.run
    regression = replace(working_fit.fitted.regression, design=design)
    return fit_unchecked(regression, run._replace(draws=_DRAWS, chains=_CHAINS, seed=run.seed + 2 * fold + 2))
