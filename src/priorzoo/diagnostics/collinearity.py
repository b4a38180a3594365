"""Columns that the data cannot tell apart."""

import numpy as np

from priorzoo.data.design import Array

_TOLERANCE = 1e-13  # On squared singular values, so about R's 1e-7 on the values themselves.


def subspaces(xt: Array) -> tuple[Array, Array]:
    """For a transposed design: a map to orthonormal columns, and a basis of the null space.

    The basis is for columns of unit length, so its entries compare across columns.
    """
    gram = xt @ xt.T
    norms = np.sqrt(gram.diagonal())
    norms = np.where(norms > 0, norms, 1.0)
    values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
    kept = values > _TOLERANCE * max(values[-1], 1.0)
    return vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None], vectors[:, ~kept]


def aliased(xt: Array) -> np.ndarray:
    """Which columns take part in an exact linear dependence. A column of zeros does."""
    return (np.abs(subspaces(xt)[1]) > 1e-5).any(axis=1)
