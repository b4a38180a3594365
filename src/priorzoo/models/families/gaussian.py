"""The Gaussian family.

    p(y) = exp(-(y - eta)^2 / (2 sigma^2)) / (sigma sqrt(2 pi))

Kernels take u[0] = log(sigma).
"""

import math
from typing import Any, ClassVar

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.vector import vexp
from priorzoo.models.families.base import Extra, Family, Kernel
from priorzoo.models.links import Link
from priorzoo.models.operations import Operations
from priorzoo.models.rows import Rows


@leaf
def _total(rows: Rows, eta: Array, u: Array) -> float:
    y, w, log_sigma = rows.y, rows.w, u[0]
    precision, total = vexp(-2 * log_sigma), 0.0
    for i in range(len(y)):
        total -= w[i] * ((y[i] - eta[i]) ** 2 * precision / 2 + log_sigma)
    return total


@inline
def _row(y: float, w: float, eta: float, u: Array) -> float:
    return -w * (y - eta) ** 2 * vexp(-2 * u[0]) / 2


@inline
def _score(y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> tuple[float, float]:
    sigma = vexp(u[0])
    return w * (y - eta) / sigma**2, w / sigma**2


class Gaussian(Family):
    """Measurements with a constant standard deviation, sigma."""

    name = "gaussian"
    other_names = ("normal",)
    kind = "real"
    scale_power = 0.5
    least_squares = True
    kernels: ClassVar = {"identity": Kernel(_total, _score, _row)}
    extras = (Extra("sigma", loc=0.0, scale=2.0, in_response_units=True),)

    def log_density(self, ops: Operations, link: Link, y: Any, eta: Any, trials: Any, sigma: Any) -> Any:
        return -(((y - eta) / sigma) ** 2) / 2 - ops.log(sigma) - math.log(2 * math.pi) / 2

    def draw(self, rng: np.random.Generator, mean: Array, trials: Any, sigma: Any) -> Any:
        return rng.normal(mean, sigma)

    def variance(self, mean: Array, trials: Any, sigma: Any) -> Array:
        return sigma**2 * np.ones_like(mean)

    def distribution(self, size: Any, mean: Any, trials: Any, sigma: Any) -> Any:
        import pymc as pm

        return pm.Normal.dist(mean, sigma, size=size)

    def in_statsmodels(self, link: Any, sigma: float) -> Any:
        from statsmodels.genmod import families

        return families.Gaussian(link)
