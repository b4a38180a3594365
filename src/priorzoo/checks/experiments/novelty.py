"""Novelty and primacy effects: the lift in the first half of a test against that in the second."""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.errors import counted
from priorzoo.experiments.context import ExperimentContext
from priorzoo.experiments.estimation.delta_method import ratio_of_means
from priorzoo.experiments.estimation.units import Units
from priorzoo.experiments.trends import timed_rows
from priorzoo.inference.result import critical_value

_FEWEST_IN_A_HALF = 2
_CHANGE_ALPHA = 0.01
"""The level of the test. It is a judgement, which keeps false alarms at 1%."""


def check_novelty(test: ExperimentContext) -> list[Alert]:
    """The leading offer's lift differs between the test's halves by more than chance, as when a novelty wears off."""
    study, offer = test.study, test.main.posterior.leading_offer
    rows, roles = timed_rows(study), study.roles
    if rows is None or rows.periods is None or len(rows.periods.labels) < 2 * _FEWEST_IN_A_HALF:
        return []
    count, is_in = len(rows.periods.labels), (rows.arm == 0) | (rows.arm == offer)
    # As four arms, so that a unit which is in both halves is allowed for.
    arm = (rows.arm > 0) + 2 * (rows.periods.codes >= count // 2)
    unit = None if rows.unit is None else rows.unit[is_in]
    units = Units(4, arm[is_in], rows.total[is_in], rows.size[is_in], rows.copies[is_in], unit).aggregated()
    if (found := ratio_of_means(units)) is None:
        return []
    contrasts = np.array([[-1, 1, 0, 0], [0, 0, -1, 1], [1, -1, -1, 1]])
    early, late, change = contrasts @ found.means
    errors = np.sqrt(np.diag(contrasts @ found.covariance @ contrasts.T))
    if not abs(change) > critical_value(1 - study.check_alpha(_CHANGE_ALPHA), found.df) * errors[2]:
        return []
    has_gone = abs(early) > abs(late) and abs(late) < critical_value(study.run.level, found.df) * errors[1]
    scale, largest = roles.scale, max(abs(early), abs(late))
    text = (
        f"The lift of {roles.arms[offer]} has {'gone' if has_gone else 'changed'}: {scale.gap(early, like=largest)}"
        f" {scale.unit} in the first {counted(count // 2, rows.periods.noun)}, and {scale.gap(late, like=largest)} in"
        f" the last {count - count // 2}. The lift over the whole test may not be what the future holds."
    )
    return [Alert("changing_lift", text)]
