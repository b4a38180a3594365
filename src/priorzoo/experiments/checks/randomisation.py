"""Whether the arms look as if rows had been dealt to them at random."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.data.levels import Factor, find_level
from priorzoo.errors import InputError, counted, listing, plural, unknown
from priorzoo.experiments.alerts import Alert, Answer
from priorzoo.experiments.estimation.ratio_of_totals import estimate
from priorzoo.experiments.estimation.units import Units
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.stated import ALARM, NO_TIME, Alternative, Stated
from priorzoo.experiments.number_formats import percentage
from priorzoo.experiments.regressions.study import Study
from priorzoo.inference.result import critical_value
from priorzoo.messages import option

_BY_DESIGN = 0.9
"""From this share of the units in every arm, that is how the test was meant."""
_STEADY_SHARES = 0.25
"""The sd of an arm's log share from day to day, up to which that is noise in the traffic and no change of the split."""


def intended_shares(split: Mapping[Any, Any] | None, arms: tuple[str, ...]) -> Array:
    """Each arm's, adding up to 1. They are equal unless `split` gives them, in any unit."""
    shares = np.full(len(arms), 1.0 if split is None else np.nan)
    for level, share in (split or {}).items():
        if (k := find_level(level, arms)) is None:
            raise unknown("arm", level, arms)
        if not (isinstance(share, Real) and 0 < float(share) < np.inf):
            raise InputError(f"In {option('split')}, an arm's share is a number above 0, not {share!r}.")
        shares[k] = share
    if np.isnan(shares).any():
        raise InputError(f"{option('split')} has no share for {listing(np.array(arms)[np.isnan(shares)])}.")
    return shares / shares.sum()


def of_sample_ratio(study: Study, units: Units, shares: Array, *, stated: bool) -> list[Alert]:
    """A sample ratio mismatch: the arms' sizes are further from the intended split than chance allows."""
    from scipy.special import chdtrc

    roles, rows = study.roles, study.observations
    if not rows.size_was_dealt and units.paired:
        return []
    sizes = units.sizes if rows.size_was_dealt else units.counts
    expected = shares * sizes.sum()
    misfits = (sizes - expected) ** 2 / expected
    if chdtrc(units.arms - 1, misfits.sum()) >= ALARM:
        return []
    worst = int(misfits.argmax())
    share, meant = sizes[worst] / sizes.sum(), shares[worst]
    digits = next(
        (digits for digits in range(3, 9) if percentage(share, digits - 1) != percentage(meant, digits - 1)), 9
    )
    things = roles.base if rows.size_was_dealt else plural(roles.unit_noun)
    text = (
        f"The arms' sizes do not match {'the intended' if stated else 'an even'} split: {roles.arms[worst]} has"
        f" {sizes[worst]:,.0f} of the {sizes.sum():,.0f} {things}, or {percentage(share, digits)}, where"
        f" {percentage(meant, digits)} was expected. If some were lost or dealt unfairly, the comparison may be biased."
    )
    if not stated:
        return [Alert("uneven_split", f"{text} If the split was meant to be uneven, state it with {option('split')}.")]
    is_of_visits = rows.size_was_dealt and names.base_rank(roles.base or "") == names.TRAFFIC
    if is_of_visits or (rows.size_was_dealt and units.paired and not _is_off_every_day(units, worst, meant)):
        return [Alert("uneven_split", text)]
    return [Alert("sample_ratio_mismatch", f"{text} Find the cause of this sample ratio mismatch first.")]


def _is_off_every_day(units: Units, arm: int, share: float) -> bool:
    """Whether an arm's share misses by more than the days' own shares scatter."""
    assert units.unit is not None
    own, whole = np.bincount(units.unit, units.size * (units.arm == arm)), np.bincount(units.unit, units.size)
    found = estimate(Units(1, np.zeros(len(own), int), own, whole, np.ones(len(own))))
    return found is None or abs(found.means[0] - share) > critical_value(0.99, found.df) * found.covariance[0, 0] ** 0.5


def of_shared_units(study: Study, units: Units) -> list[Alert]:
    """Units that are in several arms, unless nearly all are."""
    roles = study.roles
    if (
        units.unit is None
        or roles.unit in (None, roles.time)
        or (units.paired and not names.is_person(str(roles.unit)))
    ):
        return []
    several = int((np.bincount(units.unit) > 1).sum())
    if several >= _BY_DESIGN * units.distinct:
        return []
    text = (
        f"{several:,} of {counted(units.distinct, roles.unit_noun)} are in {'both' if units.arms == 2 else 'several'}"
        " arms. The interval allows for that, but what they saw in one arm may have changed what they did in another."
        " Check how they were dealt out."
    )
    return [Alert("units_in_several_arms", text)]


def of_timing(study: Study) -> list[Alert]:
    """Arms that ran one after the other, where anything else that changed passes for their effect."""
    roles, rows = study.roles, study.observations
    if rows.periods is None or not rows.periods.ordered or len(rows) == rows.arms:
        return []
    spans = pd.Series(rows.periods.codes).mask(rows.periods.codes < 0).groupby(rows.arm).agg(["min", "max"])
    apart = (spans["min"] > spans["max"].iloc[0]) | (spans["max"] < spans["min"].iloc[0])
    if not apart.any():
        return []
    text = (
        f"By '{roles.time}', {roles.arms[int(apart.argmax())]} and {roles.arms[0]} never ran at the same time, so"
        f" whatever else changed would pass for a lift. To compare them all the same, set {option('time', NO_TIME)}."
    )
    return [Alert("not_concurrent", text, [Answer("compare them all the same", {"time": NO_TIME})])]


def uneven_strata(study: Study, units: Units, stated: Stated) -> list[Alternative]:
    """Simpson's paradox: for each column by which the arms' shares change, the comparison within its values."""
    rows, first, found = study.observations, _one_row_a_unit(study), []
    weights = (rows.copies * rows.size if rows.size_was_dealt else rows.copies)[first]
    for name, codes in rows.strata.items():
        codes, arm = codes[first].astype(np.int64) + 1, rows.arm[first]
        if name == study.roles.unit and not units.paired:
            continue
        if chance_of_imbalance(pd.Series(codes), arm, weights) >= ALARM:
            continue
        if units.paired and _spread_of_shares(codes, arm, weights) < _STEADY_SHARES:
            continue
        within = Answer(f"they are compared within each '{name}'", {"covariates": [*stated.covariates, name]})
        question = f"The arms' shares change with '{name}', by more than chance. Should like be compared with like?"
        pooled = Answer("all rows are pooled", {"time": NO_TIME} if name == study.roles.time else {})
        found.append(Alternative("confounded_split", question, pooled, within, on_a_par=True))
    return found


def _one_row_a_unit(study: Study) -> np.ndarray:
    rows = study.observations
    return np.arange(len(rows)) if rows.size_was_dealt else rows.first_of_each_unit()


def _spread_of_shares(codes: np.ndarray, arm: np.ndarray, weights: Array) -> float:
    """The largest sd, over the strata, of the log of an offer's size over the control's."""
    sizes = pd.Series(weights).groupby([codes, arm]).sum().unstack(fill_value=0).to_numpy() + 0.5
    logs, shares = np.log(sizes[:, 1:] / sizes[:, :1]), sizes.sum(axis=1) / sizes.sum()
    return float(np.sqrt(shares @ (logs - shares @ logs) ** 2).max())


def of_balance(study: Study, units: Units) -> list[Alert]:
    """The arms differ in a column that was fixed before the test."""
    rows = study.observations
    if units.paired or not rows.columns:
        return []
    first = rows.first_of_each_unit()
    weights, uneven = (study.contacts if rows.trials_are_units else rows.copies)[first], []
    for name, values in rows.columns.items():
        column = pd.Series(values.codes if isinstance(values, Factor) else values).iloc[first]
        if name != study.roles.unit and chance_of_imbalance(column, rows.arm[first], weights) < ALARM / len(
            rows.columns
        ):
            uneven.append(name)
    if not uneven:
        return []
    text = (
        f"The arms differ in {listing(uneven)} by more than chance. The figures allow for that, but the arms may also"
        " differ in ways that the file does not show. Check that they were dealt at random, and use no column that"
        " the treatment could have changed."
    )
    return [Alert("covariate_imbalance", text)]


def chance_of_imbalance(column: pd.Series, arm: np.ndarray, weights: Array) -> float:
    """The p-value of a chi-square test: of a factor's shares, or of a number's mean rank."""
    from scipy.special import chdtrc

    codes, sizes = pd.factorize(column, sort=True)[0], np.bincount(arm, weights)
    totals = np.bincount(codes, weights)
    if len(totals) < 2:
        return 1.0
    if column.dtype == float:
        ranks = (np.cumsum(totals) - totals / 2 - totals.sum() / 2)[codes]
        variance = weights @ ranks**2 / weights.sum()
        return float(chdtrc(len(sizes) - 1, (np.bincount(arm, weights * ranks) ** 2 / sizes).sum() / variance))
    seen = np.bincount(codes * len(sizes) + arm, weights, len(totals) * len(sizes)).reshape(len(totals), -1)
    expected = np.outer(totals, sizes) / sizes.sum()
    common = expected.min(axis=1) >= 5  # The test does not hold for rare levels.
    if common.sum() < 2:
        return 1.0
    freedom = (common.sum() - common.all()) * (len(sizes) - 1)
    return float(chdtrc(freedom, ((seen - expected)[common] ** 2 / expected[common]).sum()))
