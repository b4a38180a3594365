"""Whether a lift is measured from the control that the user means."""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.treatments.arms import LiftContext, named_as_control
from priorzoo.formulas import baseline, encode_terms, factor_spelling
from priorzoo.inference.registry import METHODS
from priorzoo.messages import option


def check_default_control(lift: LiftContext) -> list[Alert]:
    """A warning if no control was named, and another level than the baseline sounds like one."""
    arms = lift.arms
    likely = named_as_control(arms.labels)
    if lift.control_was_named or not likely:
        return []
    text = (
        f"No control was named, so the lifts are over the baseline, {arms.labels[0]}. If {arms.labels[likely]} is"
        f" the control, add {option('control', arms.labels[likely])}."
    )
    return [Alert("default_control", text)]


def check_prior_baseline(lift: LiftContext) -> list[Alert]:
    """A warning if the prior leans one way, and is measured from another level than the control."""
    fitted, arms = lift.fitted, lift.arms
    regression, design = fitted.regression, fitted.design
    level = baseline(design, arms.name)
    if level in (None, arms.labels[0]) or not METHODS[fitted.method].uses_prior:
        return []
    leaning = np.zeros(len(design.terms), dtype=bool)
    for block in regression.blocks:
        leaning[block.columns] = (block.loc != 0) | block.density.skewed
    assert design.frame is not None
    one_row = design.frame.iloc[np.zeros(len(arms.labels), dtype=int)]
    x = encode_terms(design, one_row.assign(**{arms.name: [arms.value(k) for k in range(len(arms.labels))]})).x
    if not leaning[np.ptp(x, axis=0) > 0].any():
        return []
    remedy = f"add {option('reference', {arms.name: arms.labels[0]})}"
    if "," in factor_spelling(design, arms.name):
        remedy = f"name {arms.labels[0]} as the baseline in {factor_spelling(design, arms.name)}"
    text = (
        f"The prior leans to one side, and applies to each level against the baseline, {level}, and not"
        f" against the control, {arms.labels[0]}. To state it for the lifts, {remedy}."
    )
    return [Alert("prior_baseline", text)]
