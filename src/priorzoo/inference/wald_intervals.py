"""Wald intervals at another probability than the engines' 95%."""

from dataclasses import replace

import numpy as np

from priorzoo.inference.result import Result, critical_value
from priorzoo.models.regression import Regression


def at_level(result: Result, regression: Regression, level: float) -> Result:
    """A result whose figures hold 95% Wald intervals, with those of another probability."""
    if level == 0.95:
        return result
    assert result.figures is not None
    figures, p = result.figures.copy(), len(regression.design.terms)
    estimate, reach = figures[:, 0], critical_value(level, result.df) * figures[:, 1]
    figures[:, 2], figures[:, 3] = estimate - reach, estimate + reach
    if regression.design.groups:  # The rows past the terms are variances.
        figures[p:, 2] = np.maximum(figures[p:, 2], 0)
    else:
        for j, extra in enumerate(regression.extras, p):
            with np.errstate(all="ignore"):
                u = extra.to_engine(estimate[j])
                figures[j, 2:] = extra.to_user(u + np.array([-1, 1]) * reach[j] / extra.slope(u))
    return replace(result, figures=figures)
