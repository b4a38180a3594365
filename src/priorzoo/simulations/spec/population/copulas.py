"""The Gaussian copula of a scenario's drawn covariates: the correlation of the standard normals behind them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.simulations.spec.schema.keys import Data


@dataclass(frozen=True, eq=False)
class Copula:
    """A correlation matrix. AR(1) and exchangeable ones need no Cholesky factor, which matters at 2,000 columns."""

    structure: str
    correlation: float
    cholesky: Array | None = None

    def correlate(self, z: Array) -> Array:
        """Correlated standard normals from independent ones, with a row a covariate."""
        if self.cholesky is not None:
            return self.cholesky @ z
        rho = self.correlation
        if self.structure == "ar1":
            innovations = np.sqrt(1 - rho**2) * z
            innovations[0] = z[0]
            return _ar1_filter(innovations, rho)
        pull = np.sqrt(1 + len(z) * rho / (1 - rho)) - 1
        return np.sqrt(1 - rho) * (z + pull * z.mean(axis=0))

    def multiply(self, columns: Array) -> Array:
        """The correlation matrix times these columns."""
        if self.cholesky is not None:
            return self.cholesky @ (self.cholesky.T @ columns)
        rho = self.correlation
        if self.structure == "ar1":
            return _ar1_filter(columns, rho) + _ar1_filter(columns[::-1], rho)[::-1] - columns
        return (1 - rho) * columns + rho * columns.sum(axis=0)

    @property
    def identity(self) -> object:
        """What a campaign's digest takes of it."""
        return [self.structure, self.correlation] if self.cholesky is None else self.cholesky


def _ar1_filter(rows: Array, rho: float) -> Array:
    """Each row, plus rho times the result for the row before."""
    result = rows.copy()
    for j in range(1, len(result)):
        result[j] += rho * result[j - 1]
    return result


@lru_cache(maxsize=64)
def _exchangeable_cholesky(correlation: float, count: int) -> Array:
    return np.linalg.cholesky(np.where(np.eye(count), 1.0, correlation))


def copula_of(data: Data, correlation: float | None, count: int) -> Copula | None:
    """The copula of `count` drawn covariates, or None where they are independent."""
    if data.correlation_matrix is not None:
        if (cholesky := _checked_cholesky(data.correlation_matrix, count)) is not None:
            return Copula("matrix", 0.0, cholesky)
    elif not correlation or (count == 1 and data.predictors):
        return None
    elif count > 1 and data.correlation_structure == "ar1":
        return Copula("ar1", correlation)
    elif count > 1 and 1 + (count - 1) * correlation > 1e-12:
        # Stored campaigns of named covariates were drawn with the Cholesky factor.
        return Copula("equal", correlation, None if data.predictors else _exchangeable_cholesky(correlation, count))
    key = "data.correlation" if correlation else "data.correlation_matrix"
    raise InputError(
        f"Spec key '{key}' must give a positive-definite correlation matrix of two or more drawn covariates. The spec"
        f" has {count}."
    )


def _checked_cholesky(rows: list[list[float]], count: int) -> Array | None:
    """The Cholesky factor, or None unless the rows are a positive-definite correlation matrix of this size."""
    with suppress(ValueError):  # The rows are ragged, or the matrix is not positive definite.
        matrix = np.array(rows)
        is_symmetric = matrix.shape == (count, count) and (matrix == matrix.T).all()
        if count > 1 and is_symmetric and (matrix.diagonal() == 1).all():
            return np.linalg.cholesky(matrix)
    return None
