"""The moments of each row's linear predictor over the draws, at a cost that does not grow with their number.

Write the draws as beta = centre + root u, where u has the mean 0 and the covariance I. A row's predictor is then its
mean plus a'u, where a = root'x. Its variance is a'a, and its k-th moment a polynomial of degree k in a, whose
coefficients are the k-th moments of u. All are those of the draws themselves.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array

MANY_ROWS = 10_000
"""The distinct rows past which expansions stand in for the draws. On fewer, the full computation is quick enough."""
_MOST_COLUMNS = 200
_CACHED_VALUES, _PAIRED_AT_ONCE = 100_000, 512


def can_expand(fitted: Fitted, rows: int) -> bool:
    """Whether the rows are many, and all that a draw says of each is a linear function of the coefficients."""
    design = fitted.design
    is_plain = fitted.regression.family.adds_up and not (design.groups or fitted.prior_only)
    return is_plain and rows > MANY_ROWS and len(design.terms) <= _MOST_COLUMNS


def coefficient_draws(fitted: Fitted) -> Array:
    """All the draws of the coefficients, a row a draw."""
    beta = fitted.regression.beta_in(fitted.draws)
    return beta.reshape(-1, beta.shape[-1])


def cached_blocks(rows: int, values_a_row: int) -> Iterator[slice]:
    """Slices of the rows, each with so few values that they stay in the processor's cache."""
    step = max(_CACHED_VALUES // values_a_row, 16)
    return (slice(start, start + step) for start in range(0, rows, step))


class PredictorMoments:
    """The moments of x'beta over some draws of beta, a row a draw."""

    def __init__(self, beta: Array) -> None:
        self.centre = beta.mean(axis=0)
        centred = beta - self.centre
        units = np.maximum(np.abs(centred).max(axis=0), 1e-300)
        # A covariance matrix would lose the digits of columns that are nearly collinear.
        left, singular_values, right = np.linalg.svd(centred / units, full_matrices=False)
        self._whitened = left.T * len(beta) ** 0.5
        self._root = right.T * singular_values * units[:, None] / len(beta) ** 0.5

    def mean_and_sd(self, x: Array) -> tuple[Array, Array]:
        """Those of each row, without its offset."""
        mean, variance = np.empty(len(x)), np.empty(len(x))
        for rows in cached_blocks(*x.shape):
            loadings = x[rows] @ self._root
            mean[rows], variance[rows] = x[rows] @ self.centre, np.einsum("ij,ij->i", loadings, loadings)
        return mean, np.sqrt(variance)

    def skewness_and_kurtosis(self, x: Array) -> tuple[Array, Array]:
        """Those of each row. The kurtosis is the excess over a normal's.

        Single precision halves their cost, and leaves an error of at most some 1e-7 times the mean of |u|^4.
        """
        third, fourth = np.zeros((2, len(x)), np.float32)
        for start in range(0, len(x), _PAIRED_AT_ONCE):
            rows = slice(start, start + _PAIRED_AT_ONCE)
            a = self._root.T @ x[rows].T
            a = (a / np.maximum(np.linalg.norm(a, axis=0), 1e-300)).astype(np.float32)
            for j, (pairs, coefficients) in enumerate(zip(_later_pairs(a), self._coefficients, strict=True)):
                sums = coefficients @ pairs
                third[rows] += a[j] * sums[-1]
                fourth[rows] += a[j] * np.einsum("ir,ir->r", a[: j + 1], sums[:-1])
        return third.astype(float), fourth.astype(float) - 3

    @cached_property
    def _coefficients(self) -> list[Array]:
        """For each j, that of a_i a_j a_k a_l, with a row for each i <= j and a column for each j <= k <= l.

        One more row has that of a_j a_k a_l. Each is a moment of u, times the number of orders of its indices.
        """
        u = self._whitened
        sums: list[Array | float] = [0.0] * len(u)
        for start in range(0, u.shape[1], _PAIRED_AT_ONCE):
            some = u[:, start : start + _PAIRED_AT_ONCE]
            for j, pairs in enumerate(_later_pairs(some)):
                sums[j] += np.vstack([some[: j + 1] * some[j], some[j]]) @ pairs.T
        return [(total * _orders(j, len(u)) / u.shape[1]).astype(np.float32) for j, total in enumerate(sums)]


def _later_pairs(a: Array) -> list[Array]:
    """For each j, the products of the rows k and l of `a`, for all j <= k <= l."""
    starts = np.cumsum([0, *range(len(a), 0, -1)])
    products = np.empty((starts[-1], a.shape[1]), a.dtype)
    for k in range(len(a)):
        np.multiply(a[k], a[k:], out=products[starts[k] : starts[k + 1]])
    return [products[start:] for start in starts[:-1]]


def _orders(j: int, size: int) -> Array:
    """The multinomial coefficient of each monomial in j's table."""
    k, last = np.triu_indices(size - j)
    # Where an index repeats the one before it, the count is divided by the length of that run so far.
    run_to_j = np.r_[np.ones(j), 2, 1][:, None]
    run_to_k = 1 + run_to_j * (k == 0)
    run_to_last = 1 + run_to_k * (last == k)
    return np.r_[np.full(j + 1, 24), 6][:, None] / (run_to_j * run_to_k * run_to_last)
