"""Columns that the data cannot tell apart, found by QR: the Gram matrix would square their condition number."""

import numpy as np

from priorzoo.arrays import Array

_TOLERANCE = 1e-11  # On singular values, as in R's glm. A cubic in calendar years comes to about 1e-7.
_BLOCK_ROWS = 20_000


def qr_r_factor(xt: Array) -> Array:
    """The square R of a transposed design's QR factorisation, a block of rows at a time to spare memory."""
    upper = np.zeros((len(xt), len(xt)))
    for start in range(0, xt.shape[1], _BLOCK_ROWS):
        upper = np.linalg.qr(np.vstack([xt[:, start : start + _BLOCK_ROWS].T, upper]), mode="r")
    return upper


def whitening_and_null_space(xt: Array) -> tuple[Array, Array]:
    """For a transposed design: a map to orthonormal columns, and a basis of the null space.

    The basis is for columns of unit length, so its entries compare across columns.
    """
    upper = qr_r_factor(xt)
    norms = np.linalg.norm(upper, axis=0)
    norms = np.where(norms > 0, norms, 1.0)
    _, singular_values, vectors = np.linalg.svd(upper / norms)
    kept = singular_values > _TOLERANCE * max(singular_values[0], 1.0)
    return vectors[kept].T / singular_values[kept] / norms[:, None], vectors[~kept].T


def aliased_columns(xt: Array) -> np.ndarray:
    """Which columns take part in an exact linear dependence. A column of zeros does."""
    return (np.abs(whitening_and_null_space(xt)[1]) > 1e-5).any(axis=1)
