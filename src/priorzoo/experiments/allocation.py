"""The allocation of units to arms: the intended shares, and a test of a column's balance."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.analysis.treatments.arms import array_by_arm
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.messages import option


def intended_shares(split: Mapping[Any, Any] | None, arms: tuple[str, ...]) -> Array:
    """Return each arm's intended share, adding up to 1. They are equal unless `split` gives them, in any unit."""
    for share in (split or {}).values():
        if not (isinstance(share, Real) and 0 < float(share) < np.inf):
            raise InputError(f"In {option('split')}, an arm's share is a number above 0, not {share!r}.")

    missing = f"{option('split')} has no share for {{}}."
    shares = np.ones(len(arms)) if split is None else array_by_arm(split, arms, missing)
    return shares / shares.sum()


def balance_p_value(column: pd.Series, arm: np.ndarray, weights: Array) -> float:
    """Return the p-value of a test of balance: Pearson's chi-square for a factor, Kruskal-Wallis for a number."""
    from scipy.special import chdtrc

    codes, sizes = pd.factorize(column, sort=True)[0], np.bincount(arm, weights)
    totals = np.bincount(codes, weights)
    if len(totals) < 2:
        return 1.0
    if column.dtype == float:
        ranks = (np.cumsum(totals) - totals / 2 - totals.sum() / 2)[codes]
        variance = weights @ ranks**2 / weights.sum()
        return float(chdtrc(len(sizes) - 1, (np.bincount(arm, weights * ranks) ** 2 / sizes).sum() / variance))
    observed = np.bincount(codes * len(sizes) + arm, weights, len(totals) * len(sizes)).reshape(len(totals), -1)
    expected = np.outer(totals, sizes) / sizes.sum()
    common = expected.min(axis=1) >= 5  # The test does not hold for rare levels.
    if common.sum() < 2:
        return 1.0
    df = (common.sum() - common.all()) * (len(sizes) - 1)
    return float(chdtrc(df, ((observed - expected)[common] ** 2 / expected[common]).sum()))
