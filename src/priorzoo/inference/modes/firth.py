"""The highest peak of a likelihood under Jeffreys's penalty.

The penalty rewards a row far out in the predictors for staying informative, since it alone then gives much of the
information. The data may rather have its response all but certain. Each such row can thus make two peaks.
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.inference.modes.newton import climb, covariance_at
from priorzoo.inference.modes.search import find_mode
from priorzoo.inference.modes.two_starts import EXACT
from priorzoo.models.likelihood import TRAITS
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

_LOOSE = 1.0
"""The variance of its linear predictor above which a row is moved. Large samples mostly have no such row."""
_PUSHES = 2.0, 5.0, 12.0
"""How far a row's linear predictor is pushed outwards, in its standard errors."""
_MOST_ROWS, _MOST_PEAKS = 8, 12
_FAIR_HEIGHT = 2.0
"""A peak this far below the highest is still searched from."""
_CLIMBED, _SAME = 1e-9, 1e-2


class Peak(NamedTuple):
    """A local maximum, and the log of the penalised likelihood there."""

    theta: Array
    height: float


def find_peaks(rows: Rows, table: Table, first: Peak) -> list[Peak]:
    """The peaks that moving loosely held rows leads to from the `first`, the highest first."""
    peaks, waiting = [first], [first]
    while waiting and len(peaks) < _MOST_PEAKS:
        for theta in _starts(rows, table, waiting.pop().theta):
            height, converged = climb(rows, table, theta, _CLIMBED)
            if converged and all(np.abs((theta - peak.theta) @ rows.xt).max() > _SAME for peak in peaks):
                peaks.append(Peak(theta, height))
                if height > max(peak.height for peak in peaks) - _FAIR_HEIGHT:
                    waiting.append(peaks[-1])
    return sorted(peaks, key=lambda peak: -peak.height)


def find_highest_peak(rows: Rows, table: Table) -> tuple[Array, Array, bool]:
    """Firth's estimate, the inverse of the expected information there, and whether the search converged."""
    theta, covariance, converged = find_mode(rows, table, True)
    if not converged:
        return theta, covariance, False
    first = Peak(theta, log_posteriors(rows, table, theta[None])[0])
    highest = find_peaks(rows, table, first)[0]
    if highest is first:
        return theta, covariance, True
    _, converged = climb(rows, table, highest.theta, EXACT)
    return highest.theta, covariance_at(rows, table, highest.theta, True), converged


def _starts(rows: Rows, table: Table, theta: Array) -> list[Array]:
    """For each loosely held row, a point at which it is informative, and some at which it is ever less so."""
    along = covariance_at(rows, table, theta, True) @ rows.xt
    variances = np.einsum("ji,ji->i", rows.xt, along) * (rows.w > 0)
    loosest, starts = np.argsort(-variances)[:_MOST_ROWS], []
    for i in loosest[variances[loosest] > _LOOSE].tolist():
        informative = 0.0 if TRAITS[rows.likelihood]["binary"] else math.log((rows.y[i] + 0.5) / rows.w[i])
        gap = theta @ rows.xt[:, i] + rows.offset[i] - informative
        changes = [-gap, *(math.copysign(push * math.sqrt(variances[i]), gap) for push in _PUSHES)]
        starts += [theta + along[:, i] * change / variances[i] for change in changes]
    return starts
