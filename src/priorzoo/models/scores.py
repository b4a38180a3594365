"""The derivatives of the compiled log-likelihoods in the linear predictor."""

import math

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import leaf
from priorzoo.compiled.vector import vexp
from priorzoo.models.count_likelihood import genpoisson_slopes
from priorzoo.models.likelihood import CLOGLOG, GAUSSIAN, GENPOISSON, LOGIT, NEGBIN, POISSON, PROBIT, Rows, log_ndtr


@leaf
def _row(family: int, y: float, w: float, eta: float, u: float, expected: bool) -> tuple[float, float]:
    if family == LOGIT:
        success, failure = 1 / (1 + vexp(-eta)), 1 / (1 + vexp(eta))
        return y * failure - (w - y) * success, w * success * failure
    if family == PROBIT:
        log_density = -(eta * eta + math.log(2 * math.pi)) / 2
        up, down = vexp(log_density - log_ndtr(eta)), vexp(log_density - log_ndtr(-eta))
        observed = y * up * (up + eta) + (w - y) * down * (down - eta)
        return y * up - (w - y) * down, w * up * down if expected else observed
    mean = vexp(eta)
    if family == CLOGLOG:
        up = mean / math.expm1(mean)
        observed = y * up * (up + mean - 1) + (w - y) * mean
        return y * up - (w - y) * mean, w * up * mean if expected else observed
    if family == POISSON:
        return y - w * mean, w * mean
    extra = vexp(u)
    if family == NEGBIN:
        share = 1 / (1 + mean / extra)
        return w * (y - mean) * share, w * mean * share * (1.0 if expected else share * (1 + y / extra))
    if family == GENPOISSON:
        slope, information = genpoisson_slopes(y, eta, 0.5 + extra)
        return w * slope, w * information
    if family == GAUSSIAN:
        return w * (y - eta) / extra**2, w / extra**2
    return w * extra * (y / mean - 1), w * extra * (1.0 if expected else y / mean)


@leaf
def row_scores(rows: Rows, eta: Array, u: float, expected: bool, score: Array, weight: Array) -> None:
    """Write each row's slope to `score`, and its observed or `expected` information to `weight`."""
    for i in range(len(eta)):
        family = rows.family if i < rows.observed else POISSON
        score[i], weight[i] = _row(family, rows.y[i], rows.w[i], eta[i], u, expected)
