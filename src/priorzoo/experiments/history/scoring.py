"""How well priors estimate lifts that they have not seen.

An estimate d with covariance V is split into two independent halves, d + e and d - e, where e is Normal(0, V). Each is
as noisy as half the test's data. One half is corrected by a prior, and the other judges the result. The learned prior
of each test is the one that the other tests give.
"""

from typing import Any

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.normal_mixture import LiftBatch, Lifts
from priorzoo.experiments.history.hierarchical_model import Deconvolution
from priorzoo.experiments.history.past_tests import History
from priorzoo.inference.sobol import sobol_normals
from priorzoo.priors.registry import DEFAULT_PRIOR
from priorzoo.progress import stage

LEARNED, DEFAULT, NONE = PRIORS = ("learned", "default", "none")
_SPLITS_IN_ALL, _MOST_SPLITS = 2_000, 50
_POINTS = 64


def score_priors(history: History, fitted: Deconvolution, rng: np.random.Generator) -> pd.DataFrame:
    """A row for the learned prior, the default and the raw estimates."""
    tests = [test.lifts for test in history.tests]
    splits = int(np.clip(_SPLITS_IN_ALL // len(tests), 1, _MOST_SPLITS))
    figures, default = list[Array](), DEFAULT_PRIOR.standard()
    for test, factor, weights in zip(tests, history.size_factors, fitted.weights_without, strict=True):
        stage("Scoring the prior", len(tests), lambda: len(figures))
        noise = _stratified_normals(splits, len(test.values), rng) @ test.error_root.T
        seen = test.values + np.vstack([noise, -noise])
        locs, scales = factor * fitted.locs, factor * fitted.scales
        halves = LiftBatch([Lifts(seen, 2 * test.covariance, test.df)], fitted.correlation, locs, scales)
        estimates = np.array([halves.posterior_means(weights), _under_default(test, seen, default), seen])
        figures.append(_judge(test, estimates, seen, history.sign))
    errors, claimed, held_out = np.moveaxis(np.array(figures), 1, 0)
    columns = {
        "squared_error": errors.mean(axis=0),
        "squared_error_se": errors.std(axis=0, ddof=1) / np.sqrt(len(tests)),
        "behind_se": (errors - errors[:, :1]).std(axis=0, ddof=1) / np.sqrt(len(tests)),
        "claimed": history.relative(claimed.mean(axis=0)),
        "held_out": history.relative(held_out.mean(axis=0)),
        "held_out_se": np.abs(history.relative(held_out.std(axis=0, ddof=1) / np.sqrt(len(tests)))),
    }
    return pd.DataFrame(columns, pd.Index(PRIORS, name="prior"))


def _stratified_normals(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Standard normals from a Latin hypercube, which leaves the scores less to the seed."""
    from scipy.special import ndtri

    strata = rng.random((count, dimensions)).argsort(axis=0)
    return ndtri((strata + rng.uniform(1e-12, 1, strata.shape)) / count)


def _under_default(test: Lifts, seen: Array, standard: Any) -> Array:
    """The posterior means under the default prior. It is so wide that the likelihood's own draws can be reweighted."""
    errors = (np.sqrt(2) * test.error_root @ sobol_normals(len(test.values))[:, :_POINTS]).T
    draws = seen[:, None] + np.vstack([errors, -errors])
    loc, scale = DEFAULT_PRIOR.location_and_scale
    logs = standard.logpdf((draws - loc) / scale).sum(axis=2, keepdims=True)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return (weights * draws).sum(axis=1) / weights.sum(axis=1)


def _judge(test: Lifts, estimates: Array, seen: Array, sign: int) -> Array:
    """For estimates with axes (prior, split, offer): their squared error, and the leader's claimed and held-out lift.

    The held-out half's own noise is taken out by comparing with the raw estimate, whose error is 1 in these units.
    """
    held_out, variances = 2 * test.values - seen, 2 * np.diag(test.covariance)
    errors = 1 + (((estimates - held_out) ** 2 - (seen - held_out) ** 2) / variances).mean(axis=(1, 2))
    with_control = np.concatenate([np.zeros((*estimates.shape[:2], 1)), estimates], axis=2)
    leaders = (sign * with_control).argmax(axis=2)
    claimed = np.take_along_axis(with_control, leaders[..., None], axis=2)[..., 0]
    found = np.where(leaders > 0, held_out[np.arange(len(held_out)), leaders - 1], 0.0)
    return np.array([errors, claimed.mean(axis=1), found.mean(axis=1)])
