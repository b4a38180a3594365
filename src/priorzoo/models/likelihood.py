"""One compiled log-likelihood and score over every family of the registry.

numba cannot cache a kernel that is passed a function. So a family's kernel is known by a code, and the comparisons
that choose among them are built here, as closures that are spliced into one function.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf, stage
from priorzoo.models.families import FAMILIES, Family
from priorzoo.models.families.base import Kernel
from priorzoo.models.families.poisson import poisson_score, poisson_total
from priorzoo.models.links import Link
from priorzoo.models.rows import Rows

_OWNED = {
    kernel._replace(mirrored=False): (family, link)
    for family in FAMILIES.values()
    for link, kernel in family.kernels.items()
    if kernel is not None and not kernel.mirrored
}
KERNELS = list(_OWNED)

TRAITS = np.array(
    [
        (family.adds_up, family.kind == "binary", family.discrete, link == "log", family.moving_support)
        for family, link in _OWNED.values()
    ],
    dtype=[("adds_up", bool), ("binary", bool), ("discrete", bool), ("log_link", bool), ("moving_support", bool)],
)
"""What kernels may ask of a likelihood, by its code."""


def kernel_of(family: Family, link: Link) -> Kernel:
    """The family's kernel. A link that has none borrows the default's, which serves to check the design."""
    kernel = family.kernels[link.name] or family.kernels[family.links[0]]
    assert kernel is not None
    return kernel


def code_of(kernel: Kernel) -> int:
    """A kernel's position in `KERNELS`."""
    return KERNELS.index(kernel._replace(mirrored=False))


def _totals(codes: Sequence[int], otherwise: Callable[..., float]) -> Callable[..., float]:
    """A function that calls the `total` of the rows' kernel if that has one of these codes."""
    if not codes:
        return otherwise
    code, own, others = codes[0], KERNELS[codes[0]].total, _totals(codes[1:], otherwise)

    def choose(rows: Rows, eta: Array, u: Array) -> float:
        if rows.likelihood == code:
            return own(rows, eta, u)
        return others(rows, eta, u)

    return stage(choose)


def _scores(codes: Sequence[int]) -> Callable[..., Any]:
    """The same for a row's `score`."""
    code, own = codes[0], KERNELS[codes[0]].score
    others = _scores(codes[1:]) if codes[1:] else _no_score

    def choose(likelihood: int, y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> Any:
        if likelihood == code:
            return own(y, w, trials, eta, u, expected)
        return others(likelihood, y, w, trials, eta, u, expected)

    return stage(choose)


@stage
def _no_total(rows: Rows, eta: Array, u: Array) -> float:
    return np.nan


@stage
def _no_score(likelihood: int, y: float, w: float, trials: float, eta: float, u: Array, expected: bool) -> Any:
    return np.nan, np.nan


_cold_total = _totals([code for code, kernel in enumerate(KERNELS) if not kernel.hot], _no_total)


@leaf
def _with_prior_rows(rows: Rows, eta: Array, u: Array) -> float:
    n = rows.observed
    data = Rows(rows.likelihood, rows.xt, rows.offset, rows.y[:n], rows.w, rows.trials, rows.singles, n)
    return poisson_total(rows.y[n:], rows.w[n:], eta[n:]) + _cold_total(data, eta, u)


_total = _totals([code for code, kernel in enumerate(KERNELS) if kernel.hot], _with_prior_rows)
_score = _scores(range(len(KERNELS)))


@inline
def log_likelihood(rows: Rows, eta: Array, u: Array) -> float:
    """The total at the linear predictor `eta` and the extra parameters `u`, less a constant."""
    return _total(rows, eta, u)


@leaf
def row_scores(rows: Rows, eta: Array, u: Array, expected: bool, score: Array, weight: Array) -> None:
    """Write each row's slope in `eta` to `score`, and its observed or `expected` information to `weight`."""
    for i in range(len(eta)):
        y, w, trials = rows.y[i], rows.w[i], rows.trials[i]
        if i < rows.observed:
            score[i], weight[i] = _score(rows.likelihood, y, w, trials, eta[i], u, expected)
        else:
            score[i], weight[i] = poisson_score(y, w, trials, eta[i], u, expected)
