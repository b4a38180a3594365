"""Columns that the data cannot tell apart, found by QR: the Gram matrix would square their condition number."""

import numpy as np

from priorzoo.arrays import Array

_TOLERANCE = 1e-11  # On singular values, as in R's glm. A cubic in calendar years comes to about 1e-7.
_BLOCK_ROWS, _CACHED_ROWS = 20_000, 4_000
_LEAST_EIGENVALUE = 1e-6
"""Of the Gram matrix of unit columns. Above it, squaring leaves nine digits."""
_ROUNDING = 1e-12


def qr_r_factor(xt: Array) -> Array:
    """The square R of a transposed design's QR factorisation, a block of rows at a time to spare memory."""
    upper = np.zeros((len(xt), len(xt)))
    for start in range(0, xt.shape[1], _BLOCK_ROWS):
        upper = np.linalg.qr(np.vstack([xt[:, start : start + _BLOCK_ROWS].T, upper]), mode="r")
    return upper


def _r_factor_by_gram(xt: Array, scales: Array) -> Array | None:
    """The same for scaled rows, several times as fast on many. None if the design is too ill-conditioned for that."""
    gram = np.zeros((len(xt), len(xt)))
    with np.errstate(all="ignore"):
        for start in range(0, len(scales), _CACHED_ROWS):
            block = xt[:, start : start + _CACHED_ROWS] * scales[start : start + _CACHED_ROWS]
            gram += block @ block.T
        norms = np.sqrt(gram.diagonal())
        cosines = gram / norms / norms[:, None]
    if not (np.isfinite(cosines).all() and np.linalg.eigvalsh(cosines)[0] > _LEAST_EIGENVALUE):
        return None
    return np.linalg.cholesky(cosines).T * norms


def whitening_and_null_space(xt: Array, scales: Array | None = None) -> tuple[Array, Array]:
    """For a transposed design: a map to orthonormal columns, and a basis of the null space.

    The rows are first multiplied by any `scales`. The basis is for columns of unit length, so its entries compare
    across columns.
    """
    upper = None
    if xt.shape[1] > _BLOCK_ROWS:
        upper = _r_factor_by_gram(xt, np.ones(xt.shape[1]) if scales is None else scales)
    if upper is None:
        upper = qr_r_factor(xt if scales is None else xt * scales)
    norms = np.linalg.norm(upper, axis=0)
    norms = np.where(norms > 0, norms, 1.0)
    _, singular_values, vectors = np.linalg.svd(upper / norms)
    kept = singular_values > _TOLERANCE * max(singular_values[0], 1.0)
    return vectors[kept].T / singular_values[kept] / norms[:, None], vectors[~kept].T


def aliased_columns(xt: Array) -> np.ndarray:
    """Which columns take part in an exact linear dependence. A column of zeros does."""
    return (np.abs(whitening_and_null_space(xt)[1]) > 1e-5).any(axis=1)


def rows_outside_span(xt: Array, others: Array) -> np.ndarray:
    """Which rows of a transposed design are no combination of the `others`. Where rounding leaves doubt, they count."""
    reach = np.maximum(np.maximum(xt.max(axis=1), -xt.min(axis=1)), 1e-300)
    _, singular_values, vectors = np.linalg.svd(qr_r_factor(others / reach[:, None]))
    # A direction that the others hardly span is taken as one that they lack, which can only add rows.
    lacking = vectors[singular_values <= 1e-9 * singular_values[0]]
    outside = np.zeros(xt.shape[1], dtype=bool)
    for start in range(0, len(outside), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        outside[block] = (np.abs(lacking / reach @ xt[:, block]) > _ROUNDING).any(axis=0)
    return outside
