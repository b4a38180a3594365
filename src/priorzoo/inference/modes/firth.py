"""Firth's (1993) estimate: the highest peak of the likelihood under Jeffreys's penalty.

    log L(theta) + log det I(theta) / 2,  where I is the expected information

The penalty rewards a row far out in the predictors for staying informative, since it alone then gives much of the
information. The likelihood may instead be highest where that row's fitted probability is near 0 or 1. Each such row can
thus make two peaks, so Newton's method is restarted with each one's linear predictor moved.
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.inference.modes.newton import covariance_at, newton_maximise
from priorzoo.inference.modes.search import find_mode
from priorzoo.inference.modes.two_starts import EXACT
from priorzoo.models.likelihood import TRAITS
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

_MIN_ROW_VARIANCE = 1.0
"""The variance of its linear predictor above which a row is moved. A judgement: large samples mostly have none."""
_PUSHES = 2.0, 5.0, 12.0
"""How far a row's linear predictor is pushed outwards, in its standard errors."""
_MAX_ROWS, _MAX_PEAKS = 8, 12
_LOG_HEIGHT_MARGIN = 2.0
"""The search goes on from a peak this far below the highest. A judgement, which trades time for missed peaks."""
_NEWTON_TOLERANCE, _SAME_PEAK = 1e-9, 1e-2
"""Newton's tolerance, and the largest difference in any linear predictor between two finds of one peak."""


class Peak(NamedTuple):
    """A local maximum, and the log of the penalised likelihood there."""

    theta: Array
    height: float


def find_peaks(rows: Rows, table: Table, first: Peak) -> list[Peak]:
    """The peaks that moving loosely held rows leads to from the `first`, the highest first."""
    peaks, waiting = [first], [first]
    while waiting and len(peaks) < _MAX_PEAKS:
        for theta in _restart_points(rows, table, waiting.pop().theta):
            height, converged = newton_maximise(rows, table, theta, _NEWTON_TOLERANCE)
            if converged and all(np.abs((theta - peak.theta) @ rows.xt).max() > _SAME_PEAK for peak in peaks):
                peaks.append(Peak(theta, height))
                if height > max(peak.height for peak in peaks) - _LOG_HEIGHT_MARGIN:
                    waiting.append(peaks[-1])
    return sorted(peaks, key=lambda peak: -peak.height)


def firth_estimate(rows: Rows, table: Table) -> tuple[Array, Array, bool]:
    """Firth's estimate, the inverse of the expected information there, and whether the search converged."""
    theta, covariance, converged = find_mode(rows, table, True)
    if not converged:
        return theta, covariance, False
    first = Peak(theta, log_posteriors(rows, table, theta[None])[0])
    highest = find_peaks(rows, table, first)[0]
    if highest is first:
        return theta, covariance, True
    _, converged = newton_maximise(rows, table, highest.theta, EXACT)
    return highest.theta, covariance_at(rows, table, highest.theta, True), converged


def _restart_points(rows: Rows, table: Table, theta: Array) -> list[Array]:
    """For each loosely held row, a point at which it is informative, and some at which it is ever less so."""
    along = covariance_at(rows, table, theta, True) @ rows.xt
    variances = np.einsum("ji,ji->i", rows.xt, along) * (rows.w > 0)
    loosest, starts = np.argsort(-variances)[:_MAX_ROWS], []
    for i in loosest[variances[loosest] > _MIN_ROW_VARIANCE].tolist():
        informative = 0.0 if TRAITS[rows.likelihood]["binary"] else math.log((rows.y[i] + 0.5) / rows.w[i])
        gap = theta @ rows.xt[:, i] + rows.offset[i] - informative
        changes = [-gap, *(math.copysign(push * math.sqrt(variances[i]), gap) for push in _PUSHES)]
        starts += [theta + along[:, i] * change / variances[i] for change in changes]
    return starts
