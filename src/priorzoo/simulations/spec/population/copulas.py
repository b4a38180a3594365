"""The correlation among a scenario's drawn covariates, as that of the standard normals behind them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.simulations.spec.schema.keys import Data


@dataclass(frozen=True, eq=False)
class Copula:
    """A correlation matrix, by its Cholesky `root`. The two structures need none, which matters at 2,000 columns."""

    structure: str
    correlation: float
    root: Array | None = None

    def mix(self, z: Array) -> Array:
        """Correlated standard normals from independent ones, with a row a covariate."""
        if self.root is not None:
            return self.root @ z
        rho = self.correlation
        if self.structure == "ar1":
            innovations = np.sqrt(1 - rho**2) * z
            innovations[0] = z[0]
            return _decayed(innovations, rho)
        pull = np.sqrt(1 + len(z) * rho / (1 - rho)) - 1
        return np.sqrt(1 - rho) * (z + pull * z.mean(axis=0))

    def times(self, columns: Array) -> Array:
        """The correlation matrix times these."""
        if self.root is not None:
            return self.root @ (self.root.T @ columns)
        rho = self.correlation
        if self.structure == "ar1":
            return _decayed(columns, rho) + _decayed(columns[::-1], rho)[::-1] - columns
        return (1 - rho) * columns + rho * columns.sum(axis=0)

    @property
    def identity(self) -> object:
        """What a campaign's digest takes of it."""
        return [self.structure, self.correlation] if self.root is None else self.root


def _decayed(rows: Array, rho: float) -> Array:
    """Each row, plus rho times the result for the row before."""
    result = rows.copy()
    for j in range(1, len(result)):
        result[j] += rho * result[j - 1]
    return result


@lru_cache(maxsize=64)
def _equal_root(correlation: float, count: int) -> Array:
    return np.linalg.cholesky(np.where(np.eye(count), 1.0, correlation))


def copula_of(data: Data, correlation: float | None, count: int) -> Copula | None:
    """That of `count` drawn covariates, or None where they are independent."""
    if data.correlation_matrix is not None:
        if (root := _root(data.correlation_matrix, count)) is not None:
            return Copula("matrix", 0.0, root)
    elif not correlation or (count == 1 and data.predictors):
        return None
    elif count > 1 and data.correlation_structure == "ar1":
        return Copula("ar1", correlation)
    elif count > 1 and 1 + (count - 1) * correlation > 1e-12:
        # Stored campaigns of named covariates were drawn with the root.
        return Copula("equal", correlation, None if data.predictors else _equal_root(correlation, count))
    key = "data.correlation" if correlation else "data.correlation_matrix"
    raise InputError(
        f"Spec key '{key}' must give a positive-definite correlation matrix of two or more drawn covariates. The spec"
        f" has {count}."
    )


def _root(rows: list[list[float]], count: int) -> Array | None:
    with suppress(ValueError):  # The rows are ragged, or the matrix is not positive definite.
        matrix = np.array(rows)
        is_symmetric = matrix.shape == (count, count) and (matrix == matrix.T).all()
        if count > 1 and is_symmetric and (matrix.diagonal() == 1).all():
            return np.linalg.cholesky(matrix)
    return None
