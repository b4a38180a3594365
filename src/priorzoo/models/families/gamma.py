"""The gamma family, with mean mu and variance mu^2 / shape.

    p(y) = (shape y / mu)^shape exp(-shape y / mu) / (y Gamma(shape))

Kernels take u[0] = log(shape), and the log link.
"""

import math
from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.models.families.base import Extra, Family, Kernel
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations
from priorzoo.models.rows import Rows


@leaf
def _total(rows: Rows, eta: Array, u: Array) -> float:
    y, w, log_shape = rows.y, rows.w, u[0]
    shape, total = vexp(log_shape), 0.0
    constant = shape * log_shape - math.lgamma(shape)
    for i in range(len(y)):
        total += w[i] * (constant + shape * (vlog(y[i]) - eta[i] - y[i] * vexp(-eta[i])))
    return total


@inline
def _row(y: float, w: float, eta: float, u: Array) -> float:
    return -w * vexp(u[0]) * (eta + y * vexp(-eta))


@inline
def _score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
    shape, ratio = vexp(u[0]), y / vexp(eta)
    slope = w * shape * (ratio - 1)
    if expected:
        return slope, w * shape
    return slope, w * shape * ratio


class Gamma(Family):
    """Positive amounts with variance mean^2 / shape."""

    name = "gamma"
    kind = "positive"
    scale_power = -1.0
    kernels: ClassVar = {"log": Kernel(_total, _score, _row), "inverse": None}
    extras = (Extra("shape", loc=1.0, scale=2.0, is_precision=True),)

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any, shape: Any) -> Any:
        log_ratio = ops.log(y) - (eta if link.name == "log" else -ops.log(eta))
        return shape * (ops.log(shape) + log_ratio - ops.exp(log_ratio)) - ops.log(y) - ops.gammaln(shape)

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any, shape: Any) -> Any:
        return rng.gamma(shape, mean / shape)

    def variance(self, mean: Array, trials: Any, shape: Any) -> Array:
        return mean**2 / shape

    def distribution(self, size: Any, mean: Any, trials: Any, shape: Any) -> Any:
        import pymc as pm

        return pm.Gamma.dist(shape, shape / mean, size=size)

    def in_statsmodels(self, link: Any, shape: float) -> Any:
        from statsmodels.genmod import families

        return families.Gamma(link)
