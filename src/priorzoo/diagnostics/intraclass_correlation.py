"""Whether the residuals of rows that share a label are alike: a score test of their intraclass correlation."""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array


class IntraclassTest(NamedTuple):
    """What sharing a label does to the rows."""

    design_effect: float
    """The variance of their mean, over that of independent rows."""
    p_value: float
    """The probability of so high a correlation among independent rows."""


def intraclass_score_test(residuals: Array, codes: np.ndarray) -> IntraclassTest:
    """The design effect and p-value of Pearson residuals, within labels that are numbered from 0.

    The statistic sums the products of residuals within labels. Few labels and rare events both skew it, so its tail is
    that of a gamma with the same three moments.
    """
    from scipy.special import gammaincc

    sizes = np.bincount(codes).astype(float)
    pairs = sizes @ (sizes - 1)
    if not (pairs and residuals.std() > 0):
        return IntraclassTest(1.0, 1.0)
    standard = (residuals - residuals.mean()) / residuals.std()
    squares = standard**2
    products = (np.bincount(codes, standard) ** 2).sum() - squares.sum()
    # The second is the larger where some labels' rows vary more than others'.
    variance = 2 * max(pairs, (np.bincount(codes, squares) ** 2).sum() - squares @ squares)
    third_moment = 8 * sizes @ ((sizes - 1) * (sizes - 2)) + 4 * pairs * np.mean(squares * standard) ** 2
    skewness = max(third_moment / (2 * pairs) ** 1.5, 1e-3)
    shape = 4 / skewness**2
    p_value = gammaincc(shape, max(shape + products * math.sqrt(shape / variance), 0.0))
    return IntraclassTest(1 + products / len(codes), float(p_value))
