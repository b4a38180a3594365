"""The passes over the rows that engines make, built from a family's kernel and called by address."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline
from priorzoo.compiled.pointers import address_of
from priorzoo.models.families.base import Kernel
from priorzoo.models.families.poisson import poisson_row, poisson_score, poisson_total
from priorzoo.models.rows import NO_ROWS, Rows, slice_rows

Pass = Callable[[Kernel], tuple[Callable[..., float], tuple[Any, ...]]]
"""Gives a function of (rows, eta, u, ...), and examples of its further arguments."""
VECTOR = np.zeros(0)


@cache
def address(build: Pass, kernel: Kernel, *, allocates: bool = False) -> int:
    """Compile a pass for this kernel, or load it."""
    function, example_arguments = build(kernel)
    total: Any = kernel.total
    function.__qualname__ = f"{build.__name__}.{total.__module__.rpartition('.')[2]}.{total.__name__}"
    return address_of(callee(function, allocates=allocates), NO_ROWS, VECTOR, VECTOR, *example_arguments)


def total(kernel: Kernel) -> Any:
    """The log-likelihood, less a constant."""
    own = kernel.total

    def run(rows: Rows, eta: Array, u: Array) -> float:
        n = rows.observed
        if n == len(rows.y):
            return own(rows, eta, u)
        return own(slice_rows(rows, 0, n), eta, u) + poisson_total(rows.y[n:], rows.w[n:], eta[n:])

    return run, ()


def scores(kernel: Kernel) -> Any:
    """Each row's score in eta, and its observed or `expected` information."""
    own = kernel.score

    def run(rows: Rows, eta: Array, u: Array, expected: bool, score: Array, weight: Array) -> float:
        y, w, trials = rows.y, rows.w, rows.trials
        for i in range(rows.observed):
            score[i], weight[i] = own(y[i], w[i], trials[i], eta[i], u, expected)
        for i in range(rows.observed, len(y)):
            score[i], weight[i] = poisson_score(y[i], w[i], trials[i], eta[i], u, expected)
        return 0.0

    return run, (True, VECTOR, VECTOR)


def slopes(kernel: Kernel) -> Any:
    """Each row's score in eta, without its information."""
    own = kernel.score

    def run(rows: Rows, eta: Array, u: Array, score: Array) -> float:
        y, w, trials = rows.y, rows.w, rows.trials
        for i in range(rows.observed):
            score[i] = own(y[i], w[i], trials[i], eta[i], u, True)[0]
        for i in range(rows.observed, len(y)):
            score[i] = poisson_score(y[i], w[i], trials[i], eta[i], u, True)[0]
        return 0.0

    return run, (VECTOR,)


def row_log_likelihood(kernel: Kernel) -> Any:
    """A function of (rows, i, eta, u), to inline: row i's log-likelihood, less any terms without eta."""
    row, own = kernel.row, kernel.total
    if row is None:
        return inline(lambda rows, i, eta, u: own(slice_rows(rows, i, i + 1), eta[i:], u))
    return inline(lambda rows, i, eta, u: row(rows.y[i], rows.w[i], eta[i], u))


def one_row(kernel: Kernel) -> Any:
    """Add to `out` the log-likelihood of row i at each of many values of its linear predictor."""
    row: Any = kernel.row

    def run(rows: Rows, eta: Array, u: Array, i: int, out: Array) -> float:
        y, w = rows.y[i], rows.w[i]
        for k in range(len(eta)):
            out[k] += row(y, w, eta[k], u)
        return 0.0

    return run, (0, VECTOR)


def by_row(kernel: Kernel) -> Any:
    """Each row's log-likelihood less any terms without eta, its slope, and its expected information."""
    own_value, own_score = row_log_likelihood(kernel), kernel.score

    def run(rows: Rows, eta: Array, u: Array, value: Array, score: Array, weight: Array) -> float:
        y, w, trials = rows.y, rows.w, rows.trials
        for i in range(rows.observed):
            value[i] = own_value(rows, i, eta, u)
        for i in range(rows.observed):
            score[i], weight[i] = own_score(y[i], w[i], trials[i], eta[i], u, True)
        for i in range(rows.observed, len(y)):
            value[i] = poisson_row(y[i], w[i], eta[i], u)
            score[i], weight[i] = poisson_score(y[i], w[i], trials[i], eta[i], u, True)
        return 0.0

    return run, (VECTOR, VECTOR, VECTOR)
