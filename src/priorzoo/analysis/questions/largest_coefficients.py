"""Which of a wide model's coefficients a reader should see first."""

import numpy as np
import pandas as pd

from priorzoo.analysis.record import Fitted

_MANY, _SHOWN = 200, 20


def largest_columns(fitted: Fitted, count: int) -> list[int]:
    """The columns of any intercept, and of the slopes that move the linear predictor most: `count` in all."""
    design = fitted.design
    sizes = np.abs(fitted.estimates[: len(design.terms)]) * design.x.std(axis=0)
    sizes[: int(design.has_intercept)] = np.inf
    return np.argsort(-sizes, kind="stable")[:count].tolist()


def brief_summary(fitted: Fitted) -> tuple[pd.DataFrame, list[str]]:
    """Return the summary to display, which for a wide model has only the largest coefficients, and a note if so."""
    result, p = fitted.result, len(fitted.design.terms)
    if p <= _MANY or not fitted.regression.prior.learns_scales or result.draws is None:
        return fitted.summary, []
    rows = [*largest_columns(fitted, _SHOWN), *range(p, len(result.names))]
    return fitted.summary_of(rows), [
        f"Shown are the {_SHOWN} largest of {p:,} coefficients, for their predictors' spread."
    ]
