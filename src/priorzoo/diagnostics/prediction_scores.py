"""How well a fit predicts rows that it has not seen."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import Design
from priorzoo.models.families import Family
from priorzoo.models.predictive import Prediction

SCORES = (
    "log_score",
    "brier",
    "auc",
    "calibration_slope",
    "prediction_mse",
    "prediction_kl",
    "calibration_in_the_large",
)
"""In the order in which campaigns store them, so a new one goes last."""
_MAX_NEWTON_STEPS, _TINY = 50, 1e-300


def score(family: Family, rows: Design, predicted: Prediction, true_mean: Array | None) -> Array:
    """The `SCORES`, with NaN for any that these rows do not define. All but the log score count a row by its trials."""
    mean, size = predicted.mean, rows.size
    found: dict[str, Any] = {"log_score": -predicted.log_density.mean()}
    with np.errstate(all="ignore"):
        if family.kind == "binary":
            failures = size - rows.y
            found["brier"] = (rows.y @ predicted.complement**2 + failures @ mean**2) / size.sum()
            found["auc"] = _auc(predicted.log_odds, rows.y, failures)
        found["calibration_slope"] = _calibration_slope(family, _on_link_scale(family, rows, predicted))
        found["calibration_in_the_large"] = (rows.y.sum() - size @ mean) / size.sum()
        if true_mean is not None:
            found["prediction_mse"] = size @ (mean - true_mean) ** 2 / size.sum()
            if family.discrete:
                divergence = _poisson_kl(true_mean, mean)
                if family.kind == "binary":
                    divergence += _poisson_kl(1 - true_mean, predicted.complement)
                found["prediction_kl"] = size @ divergence / size.sum()
    return np.array([found.get(name, math.nan) for name in SCORES])


def _auc(scores: Array, successes: Array, failures: Array) -> float:
    """The AUC: the chance that a success has a higher score than a failure. A tie counts a half."""
    place = np.unique(scores, return_inverse=True)[1]
    successes, failures = np.bincount(place, successes), np.bincount(place, failures)
    pairs = successes.sum() * failures.sum()
    return float(successes @ (np.cumsum(failures) - failures / 2) / pairs) if pairs else math.nan


def _poisson_kl(true: Array, predicted: Array) -> Array:
    """The Kullback-Leibler divergence between Poisson counts. A Bernoulli one is its sum over both outcomes."""
    return true * np.log(np.maximum(true, _TINY) / np.maximum(predicted, _TINY)) - true + predicted


def pooled_calibration_slopes(family: Family, folds: Sequence[tuple[Design, Prediction]]) -> Array:
    """A value for each fold, whose mean is the calibration slope of all their rows, with its jackknife error.

    A small fold's own slope is too large on average, and often infinite.
    """
    parts = [_on_link_scale(family, *fold) for fold in folds]
    pooled, fold_of = np.hstack(parts), np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    with np.errstate(all="ignore"):
        slope = _calibration_slope(family, pooled)
        if len(parts) == 1:
            return np.array([slope])
        without = np.array([_calibration_slope(family, pooled[:, fold_of != k]) for k in range(len(parts))])
    return slope + (len(parts) - 1) * (without.mean() - without)


def _on_link_scale(family: Family, rows: Design, predicted: Prediction) -> Array:
    """The predictions' logits, logs or own values, less the offsets. Then the responses, trials and offsets."""
    if family.kind == "binary":
        x = predicted.log_odds
    else:
        x = predicted.mean if family.kind == "real" else np.log(np.maximum(predicted.mean, _TINY))
    return np.array([x - rows.offset, rows.y, rows.size, rows.offset])


def _calibration_slope(family: Family, columns: Array) -> float:
    """The slope of a regression of the responses on the predictions."""
    x, y, size, offset = columns
    if not (np.isfinite(x).all() and np.ptp(x) > 1e-9 * (1 + np.abs(x).max())):
        return math.nan
    z = (x - x.mean()) / x.std()
    if family.kind == "real":
        return float(z @ (y - offset) / len(y) / x.std())
    can_fall = y < size if family.kind == "binary" else np.ones(len(y), bool)
    if family.discrete and _is_separated(z, y > 0, can_fall):
        return math.nan
    return _newton_slope(family, z, y, size, offset) / float(x.std())


def _is_separated(z: Array, rises: np.ndarray, falls: np.ndarray) -> bool:
    if not (rises.any() and falls.any()):
        return True
    return bool(z[rises].min() >= z[falls].max() or z[rises].max() <= z[falls].min())


def _newton_slope(family: Family, z: Array, y: Array, size: Array, offset: Array) -> float:
    """The slope on `z`, by Newton's method with halving, under the binomial, Poisson or gamma likelihood."""

    def evaluate(point: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, and each row's slope and information in the linear predictor."""
        eta = point[0] + point[1] * z + offset
        if family.kind == "binary":
            small = np.exp(-np.abs(eta))
            chance = np.where(eta > 0, 1.0, small) / (1 + small)
            value = y @ eta - size @ (np.maximum(eta, 0) + np.log1p(small))
            return value, y - size * chance, size * small / (1 + small) ** 2
        mean = np.exp(eta)
        if family.kind == "count":
            return y @ eta - mean.sum(), y - mean, mean
        return -(y / mean + eta).sum(), y / mean - 1, y / mean

    total = size.sum() - y.sum() if family.kind == "binary" else np.exp(offset).sum()
    point = np.array([math.log(y.sum() / total), 0.0])
    value, slope, weight = evaluate(point)
    for _ in range(_MAX_NEWTON_STEPS):
        cross = weight @ z
        information = np.array([[weight.sum(), cross], [cross, weight @ z**2]])
        step = np.linalg.lstsq(information, np.array([slope.sum(), slope @ z]))[0]
        if np.abs(step).max() < 1e-6:
            return float(point[1] + step[1])
        for _ in range(_MAX_NEWTON_STEPS):
            if (proposed := evaluate(point + step))[0] >= value - 1e-12 * abs(value):
                break
            step /= 2
        else:
            break
        point, (value, slope, weight) = point + step, proposed
    return math.nan
