"""A likelihood times Jeffreys's prior, which under the logit is Firth's (1993) penalised likelihood.

    log p(beta) = log det(X' W X) / 2 + constant

W holds each row's expected information, so the prior depends on beta only through the linear predictor.
"""

import math
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import kernel, leaf
from priorzoo.compiled.linalg import TILE, cholesky, weighted_gram
from priorzoo.compiled.pointers import call
from priorzoo.models import passes
from priorzoo.models.families.base import Kernel
from priorzoo.models.links import Link
from priorzoo.models.operations import tensor_ops
from priorzoo.models.rows import Rows

_DIFFERENCE_STEP = 1e-4


def penalised_rows(rows: Rows, own: Kernel) -> Rows:
    """The rows, with the prior as part of their likelihood."""
    total, scores = (passes.address(build, own, allocates=True) for build in (penalised_total, penalised_scores))
    return rows._replace(total=total, scores=scores)


def prior_only_rows(rows: Rows) -> Rows:
    """Penalised rows whose data count for nothing. Scaling the information changes the prior only by a constant."""
    return rows._replace(y=rows.y * 1e-12, w=rows.w * 1e-12, trials=rows.trials * 1e-12, singles=0)


@kernel
def _half_log_determinant(xt: Array, weight: Array, lower: Array) -> float:
    """The log prior density. It leaves the information's Cholesky factor in `lower`."""
    information, total = np.zeros(lower.shape), 0.0
    weighted_gram(xt, weight, np.zeros(TILE), information)
    if not cholesky(information, lower):
        return -math.inf
    for j in range(len(lower)):
        total += math.log(lower[j, j])
    return total


@leaf
def _add_predictor_variances(xt: Array, lower: Array, scratch: Array, out: Array) -> None:
    """Add each row's x' information^-1 x to `out`."""
    for start in range(0, len(out), TILE):
        part = out[start : start + TILE]
        for j in range(len(xt)):
            row, column = scratch[j, : len(part)], xt[j, start:]
            for i in range(len(row)):
                row[i] = column[i]
            for k in range(j):
                earlier, factor = scratch[k], lower[j, k]
                for i in range(len(row)):
                    row[i] -= factor * earlier[i]
            for i in range(len(row)):
                row[i] /= lower[j, j]
                part[i] += row[i] * row[i]


def penalised_total(own: Kernel) -> Any:
    """The pass for the penalised log-likelihood, in the form of `passes.total`."""
    total, row_score = own.total, own.score

    def run(rows: Rows, eta: Array, u: Array) -> float:
        weight, p = np.zeros(len(eta)), len(rows.xt)
        for i in range(len(eta)):
            weight[i] = row_score(0.0, rows.w[i], 1.0, eta[i], u, True)[1]
        return total(rows, eta, u) + _half_log_determinant(rows.xt, weight, np.zeros((p, p)))

    return run, ()


def penalised_scores(own: Kernel) -> Any:
    """The pass for the penalised scores, in the form of `passes.scores`.

    The `expected` information is the likelihood's own. The other is approximate, and only guides a search.
    """
    row_score = own.score

    def run(rows: Rows, eta: Array, u: Array, expected: bool, score: Array, weight: Array) -> float:
        p, variance = len(rows.xt), np.zeros(len(eta))
        for i in range(len(eta)):
            score[i], weight[i] = row_score(rows.y[i], rows.w[i], rows.trials[i], eta[i], u, True)
        lower = np.zeros((p, p))
        if _half_log_determinant(rows.xt, weight, lower) > -math.inf:
            _add_predictor_variances(rows.xt, lower, np.zeros((p, TILE)), variance)
        for i in range(len(eta)):
            below = row_score(0.0, 1.0, 1.0, eta[i] - _DIFFERENCE_STEP, u, True)[1]
            above = row_score(0.0, 1.0, 1.0, eta[i] + _DIFFERENCE_STEP, u, True)[1]
            score[i] += variance[i] * rows.w[i] * (above - below) / (4 * _DIFFERENCE_STEP)
            if not expected:  # Under the logit the prior acts as a further trial times the row's leverage.
                weight[i] += variance[i] * weight[i] * (above + below) / 2
        return 0.0

    return run, (True, passes.VECTOR, passes.VECTOR)


def penalised_slopes(own: Kernel) -> Any:
    """The pass for the penalised scores alone, in the form of `passes.slopes`."""

    def run(rows: Rows, eta: Array, u: Array, score: Array) -> float:
        return call(rows.scores, (rows, eta, u, True, score, np.zeros(len(eta))))

    return run, (passes.VECTOR,)


def tensor_log_prior(link: Link, x: Any, eta: Any, counts: Any) -> Any:
    """The log prior density for PyMC, where each row of `x` has `counts` trials or copies."""
    import pytensor.tensor as pt

    if link.log_probabilities is None:
        row_information = pt.exp(eta)
    else:
        success_score, failure_score = (pt.grad(side(tensor_ops(), eta).sum(), eta) for side in link.log_probabilities)
        row_information = -pt.mul(success_score, failure_score)
    return pt.log(pt.diagonal(pt.linalg.cholesky(pt.dot(x.T * (counts * row_information), x), on_error="nan"))).sum()
