"""Confidence intervals from the profile of Firth's penalised likelihood (Heinze and Schemper 2002).

With l(b) the highest penalised log-likelihood at which one coefficient is b, each bound solves

    sqrt(2 (l(estimate) - l(b))) = z,  the normal quantile of the level

by Brent's method. The coefficient is held at b by a very narrow normal prior.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.inference.modes.firth import Peak, find_peaks
from priorzoo.inference.modes.newton import newton_maximise
from priorzoo.inference.result import Result, critical_value
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors import Flat, Normal
from priorzoo.priors.table import Table, tabulate

_PIN_SCALE, _NEWTON_TOLERANCE, _BOUND_TOLERANCE = 1e-4, 1e-9, 1e-6
"""In standard errors: how tightly a coefficient is held, Newton's last step squared, and a bound's error."""
_FAR, _HIGHER, _MAX_RIDGES = 1e3, 1e-4, 10


def with_profile_intervals(result: Result, regression: Regression, rows: Rows, level: float) -> Result:
    """The result of a flat table's mode, with each bound where the profile has fallen by half the chi-square.

    Where a lower peak rises above that again, the interval spans it too.
    """
    assert result.figures is not None and result.covariance is not None
    figures, scaling = result.figures.copy(), regression.scaling
    estimate, sd = figures[:, 0], figures[:, 1]
    root = np.linalg.cholesky(result.covariance) if result.root is None else result.root
    at_mode = rows._replace(offset=rows.offset + scaling.to_theta(estimate) @ rows.xt)
    whitened = np.linalg.solve(scaling.matrix, root).T @ rows.xt
    whitened_rows, mode = at_mode._replace(xt=np.ascontiguousarray(whitened)), np.zeros(len(figures))
    flat = tabulate([Flat().block(range(len(figures)))])
    top, z = log_posteriors(whitened_rows, flat, mode[None])[0], critical_value(level)
    peaks = find_peaks(whitened_rows, flat, Peak(mode, top))
    inside = np.array([peak.theta for peak in peaks if peak.height >= top - z**2 / 2])
    for j in range(len(figures)):
        # Rotated so that the first coordinate is this coefficient, in standard errors, and the rest do not move it.
        rotation = np.linalg.qr(root[j][:, None], mode="complete")[0]
        rotation *= np.sign(rotation[:, 0] @ root[j])
        rotated, centres = at_mode._replace(xt=np.ascontiguousarray(rotation.T @ whitened)), inside @ rotation
        for column, side in ((2, -1), (3, 1)):
            outermost = centres[np.argmax(side * centres[:, 0])]
            figures[j, column] = estimate[j] + side * sd[j] * _distance_to_bound(rotated, outermost, side, top, z)
    return replace(result, figures=figures)


def _distance_to_bound(rows: Rows, start: Array, side: int, top: float, z: float) -> float:
    """How far the first coordinate goes to one side, beyond `start`, before the root of the deviance is `z`."""
    table = tabulate([Normal(scale=_PIN_SCALE).block([0]), Flat().block(range(1, len(start)))])
    for _ in range(_MAX_RIDGES):
        distance, end = _along_ridge(rows, table, start, side, top, z)
        if distance == math.inf:
            break
        # With this coefficient held, the others may have a higher peak, whose ridge then leads farther.
        highest = find_peaks(rows, table, end)[0]
        if highest.height < top - z**2 / 2 + _HIGHER:
            break
        start = highest.theta
    return distance


def _along_ridge(rows: Rows, table: Table, start: Array, side: int, top: float, z: float) -> tuple[float, Peak]:
    """`_distance_to_bound` on the ridge through `start`, and the point there, where `table` is left holding it."""
    from scipy.optimize import brentq

    near = side * start[0]
    reached = {near: start}

    def peak_at(distance: float) -> Peak:
        point = reached[min(reached, key=lambda other: abs(other - distance))].copy()
        table["loc"][0] = point[0] = side * distance
        return Peak(point, newton_maximise(rows, table, point, _NEWTON_TOLERANCE)[0])

    @cache
    def excess(distance: float) -> float:
        point, height = peak_at(distance)
        if not height > -math.inf:
            return _FAR
        reached[distance] = point
        return math.sqrt(max(2 * (top - height), 0.0)) - z

    far = near + z / 2
    if excess(near) >= 0:  # Rounding, for a start that is only just inside.
        return near, peak_at(near)
    while excess(far) < 0:
        if far > _FAR:
            return math.inf, Peak(start, top)
        near, far = far, far + max(z / 1.6, far / 2)
    distance = brentq(excess, near, far, xtol=_BOUND_TOLERANCE)
    return distance, peak_at(distance)
