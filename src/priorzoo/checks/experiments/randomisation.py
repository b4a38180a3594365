"""Checks of the randomisation: units in several arms, arms that never overlapped in time, and covariate balance."""

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert, Answer
from priorzoo.data.levels import Factor
from priorzoo.errors import counted, listing
from priorzoo.experiments.allocation import balance_p_value
from priorzoo.experiments.context import ExperimentContext
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.data_spec import IMBALANCE_ALPHA, NO_TIME
from priorzoo.messages import option

_CROSSOVER_SHARE = 0.9
"""From this share of the units in several arms, the test is taken as a crossover by design. It is a judgement, which
allows for some dropping out.
"""


def check_shared_units(test: ExperimentContext) -> list[Alert]:
    """Warn of units that are in several arms, unless nearly all are."""
    roles, units = test.study.roles, test.units
    if units.unit is None or roles.unit in (None, roles.time):
        return []
    if units.paired and not names.is_person(str(roles.unit)):  # Matched pairs, such as stores, are shared by design.
        return []
    several = int((np.bincount(units.unit) > 1).sum())
    if several >= _CROSSOVER_SHARE * units.distinct:
        return []
    text = (
        f"{several:,} of {counted(units.distinct, roles.unit_noun)} are in {'both' if units.arms == 2 else 'several'}"
        " arms. The interval allows for that, but what they saw in one arm may have changed what they did in another."
        " Check how they were dealt out."
    )
    return [Alert("units_in_several_arms", text)]


def check_concurrency(test: ExperimentContext) -> list[Alert]:
    """Block a test whose arms ran one after the other, where time is confounded with the treatment."""
    roles, rows = test.study.roles, test.study.observations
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


def check_balance(test: ExperimentContext) -> list[Alert]:
    """Warn of covariate imbalance between the arms, with Bonferroni's correction over the columns."""
    study, units, rows = test.study, test.units, test.study.observations
    if units.paired or not rows.columns:
        return []
    first = rows.first_of_each_unit()
    weights, uneven = (study.contacts if rows.trials_are_units else rows.copies)[first], []
    for name, values in rows.columns.items():
        column = pd.Series(values.codes if isinstance(values, Factor) else values).iloc[first]
        if name == study.roles.unit:
            continue
        if balance_p_value(column, rows.arm[first], weights) < study.check_alpha(IMBALANCE_ALPHA) / len(rows.columns):
            uneven.append(name)
    if not uneven:
        return []
    text = (
        f"The arms differ in {listing(uneven)} by more than chance. The figures allow for that, but the arms may also"
        " differ in ways that the file does not show. Check that they were dealt at random, and use no column that"
        " the treatment could have changed."
    )
    return [Alert("covariate_imbalance", text)]
