"""What a learned prior expects of the next offer, and how well the past tests settle that."""

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.normal_mixture import mixture_quantiles
from priorzoo.experiments.history.hierarchical_model import Deconvolution
from priorzoo.experiments.history.past_tests import History
from priorzoo.priors.fixed.learned import Learned

_POSITIVE = np.geomspace(1e-6, 20, 120)
_BOUNDS = (0.025, 0.975)


def summarise(history: History, prior: Learned, fitted: Deconvolution) -> pd.Series:
    """The typical size of a lift and its chance of helping, each with a 95% interval, and its median and range."""
    from scipy.special import ndtr

    weights, locs, scales = prior.components
    lower, median, upper = (mixture_quantiles(weights, locs, scales, share) for share in (0.05, 0.5, 0.95))
    lifts = history.relative(np.array([median if prior.skewed else 0.0, lower, upper]))
    figures = {"typical_size": _median_sizes(history, weights[:, None], locs, scales)[0]}
    figures |= zip(("median", "lower", "upper"), lifts, strict=True)
    figures["p_helps"] = weights @ ndtr(history.sign * locs / scales)
    draws = {
        "typical_size": _median_sizes(history, fitted.weight_draws, fitted.locs, fitted.scales),
        "p_helps": ndtr(history.sign * fitted.locs / fitted.scales) @ fitted.weight_draws,
    }
    for name, values in draws.items():
        figures[f"{name}_lower"], figures[f"{name}_upper"] = np.quantile(values, _BOUNDS)
    return pd.Series(figures, name="lift")


def _median_sizes(history: History, weights: Array, locs: Array, scales: Array) -> Array:
    """The median absolute relative lift under each column of weights. A rise and a fall of one size differ in logs."""
    from scipy.special import ndtr

    rises, falls = history.relative(_POSITIVE), -history.relative(-_POSITIVE)
    sizes = np.union1d(rises, falls)
    highest, lowest = np.interp(sizes, rises, _POSITIVE)[:, None], -np.interp(sizes, falls, _POSITIVE)[:, None]
    within = (ndtr((highest - locs) / scales) - ndtr((lowest - locs) / scales)) @ weights
    return np.array([np.interp(0.5, shares, sizes) for shares in within.T])
