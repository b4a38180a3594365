"""The compiled likelihood of a minibatch (`minibatch.py`), which samplers call by address as they do a family's.

It is laid out as `Rows`, in three runs: the exact rows, the sampled rows, and one for each of the quadratic's axes u.

    log L = sum of exact rows + sum of log(1 + remainder / rate) + sum of (y u - w u^2 / 2) + log p(radius | u)
"""

import math
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import FALSE, entry, inline
from priorzoo.compiled.pointers import call
from priorzoo.compiled.vector import vlog
from priorzoo.models import passes
from priorzoo.models.families.base import Kernel
from priorzoo.models.likelihood import KERNELS, row_scores
from priorzoo.models.rows import Rows, slice_rows

MEAN_EXCESS = 0.5
"""The mean of the exponential draw by which a minibatch's radius exceeds both the inner radius and |u|."""


class Taylor(NamedTuple):
    """Some rows' Taylor quadratics, and the rate at which each is sampled where its remainder is zero."""

    eta: Array
    value: Array
    slope: Array
    information: Array
    rate: Array


def join_runs(exact: Rows, sampled: Rows, axes: Rows, taylor: Array, inner: float, radius: float) -> Rows:
    """A minibatch's likelihood. `taylor` has a row for each field of `Taylor`, and a column for each sampled row.

    `Rows` has no field for those or the radii, so they follow the exact rows' `trials`.
    """
    kernel, runs = KERNELS[exact.likelihood], (exact, sampled, axes)
    return Rows(
        exact.likelihood,
        passes.address(_minibatch_total, kernel),
        passes.address(_minibatch_scores, kernel),
        np.concatenate([run.xt for run in runs], axis=1),
        np.concatenate([run.offset for run in runs]),
        np.concatenate([run.y for run in runs]),
        np.concatenate([run.w for run in runs]),
        np.concatenate([exact.trials, taylor.ravel(), (inner, radius)]),
        exact.singles,
        len(exact.y),
    )


@inline
def _taylor_of(rows: Rows, count: int) -> Taylor:
    rest = rows.trials[rows.observed :]
    return Taylor(rest, rest[count:], rest[2 * count :], rest[3 * count :], rest[4 * count :])


@inline
def _remainder(taylor: Taylor, i: int, eta: float, value: float) -> float:
    step = eta - taylor.eta[i]
    return (value - taylor.value[i]) - step * (taylor.slope[i] - step * taylor.information[i] / 2)


def _minibatch_total(kernel: Kernel) -> Any:
    own, row = kernel.total, passes.row_log_likelihood(kernel)

    def run(rows: Rows, eta: Array, u: Array) -> float:
        m, end = rows.observed, len(rows.y) - len(rows.xt)
        total, square, axes, slope, information = 0.0, 0.0, eta[end:], rows.y[end:], rows.w[end:]
        for j in range(len(slope)):
            total += axes[j] * (slope[j] - axes[j] * information[j] / 2)
            square += axes[j] * axes[j]
        inner, radius, length = rows.trials[-2], rows.trials[-1], math.sqrt(square)
        if not length <= radius:
            return -math.inf
        total += max(length - inner, 0.0) / MEAN_EXCESS
        sampled, taylor, at = slice_rows(rows, m, end), _taylor_of(rows, end - m), eta[m:]
        for i in range(end - m):
            total += vlog(max(1 + _remainder(taylor, i, at[i], row(sampled, i, at, u)) / taylor.rate[i], 1e-300))
        exact = Rows(rows.likelihood, 0, 0, rows.xt, rows.offset, rows.y[:m], rows.w[:m], rows.trials, rows.singles, m)
        return total + own(exact, eta, u)

    return run, ()


def _minibatch_scores(kernel: Kernel) -> Any:
    """They only guide the search for a start, and leave out the radius."""
    own, row = kernel.score, passes.row_log_likelihood(kernel)

    def run(rows: Rows, eta: Array, u: Array, expected: bool, score: Array, weight: Array) -> float:
        m, end = rows.observed, len(rows.y) - len(rows.xt)
        for i in range(end):
            score[i], weight[i] = own(rows.y[i], rows.w[i], rows.w[i], eta[i], u, FALSE)
        taylor = _taylor_of(rows, end - m)
        for i in range(m, end):
            k = i - m
            rate = taylor.rate[k] + _remainder(taylor, k, eta[i], row(rows, i, eta, u))
            score[i] = (score[i] - taylor.slope[k] + (eta[i] - taylor.eta[k]) * taylor.information[k]) / rate
            weight[i] = (weight[i] - taylor.information[k]) / rate + score[i] ** 2
        for i in range(end, len(rows.y)):
            score[i], weight[i] = rows.y[i] - rows.w[i] * eta[i], rows.w[i]
        return 0.0

    return run, (True, passes.VECTOR, passes.VECTOR)


def _row_values(kernel: Kernel) -> Any:
    row = passes.row_log_likelihood(kernel)

    def run(rows: Rows, eta: Array, u: Array, value: Array) -> float:
        for i in range(len(value)):
            value[i] = row(rows, i, eta, u)
        return 0.0

    return run, (passes.VECTOR,)


def taylor_coefficients(rows: Rows, eta: Array) -> Array:
    """Each row's log-likelihood at `eta`, its slope and its observed information, as three rows."""
    return _taylor_coefficients(passes.address(_row_values, KERNELS[rows.likelihood]), rows, eta)


@entry
def _taylor_coefficients(values: int, rows: Rows, eta: Array) -> Array:
    out, no_extras = np.zeros((3, len(eta))), eta[:0]
    call(values, (rows, eta, no_extras, out[0]))
    row_scores(rows, eta, no_extras, FALSE, out[1], out[2])
    return out


def remainders(rows: Rows, taylor: Array, theta: Array) -> Array:
    """Each row's log-likelihood at `theta`, less its quadratic. `taylor` is as in `join_runs`."""
    return _remainders(passes.address(_row_values, KERNELS[rows.likelihood]), rows, taylor, theta @ rows.xt)


@entry
def _remainders(values: int, rows: Rows, table: Array, eta: Array) -> Array:
    out, taylor = np.zeros(len(eta)), Taylor(table[0], table[1], table[2], table[3], table[4])
    for i in range(len(eta)):
        eta[i] += rows.offset[i]
    call(values, (rows, eta, eta[:0], out))
    for i in range(len(eta)):
        out[i] = _remainder(taylor, i, eta[i], out[i])
    return out
