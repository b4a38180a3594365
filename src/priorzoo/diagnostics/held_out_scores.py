"""Log predictive densities of held-out rows, their totals, and the weights that stack several models'."""

from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array

_LEAST_DENSITY = 1e-100
"""Relative to the best model's on that row. It keeps the log and its gradient finite where a weight is zero."""


class HeldOut(NamedTuple):
    """The rows that were scored. A counted row comes once for each fold that held some of its copies."""

    copies: Array
    groups: np.ndarray | None = None
    """Each one's group, where groups were left out whole."""

    @property
    def units(self) -> float:
        """How many independent rows or groups there are."""
        return float(self.copies.sum() if self.groups is None else self.groups.max() + 1)

    def total(self, values: Array) -> tuple[float, float]:
        """Sum a value over all the rows, and return that with its standard error.

        A group's rows share the error of its prediction, so the standard error is then the cluster-robust one.
        """
        total = float(self.copies @ values)
        with np.errstate(invalid="ignore"):  # A row may be impossible under a model.
            deviations = values - total / self.copies.sum()
        if self.groups is None:
            squares = float(self.copies @ deviations**2)
        else:
            squares = float((np.bincount(self.groups, self.copies * deviations) ** 2).sum())
        return total, float(np.sqrt(squares * self.units / max(self.units - 1, 1)))


def stacking_weights(log_densities: Array, copies: Array) -> Array:
    """The mixture of the models, a column each, with the highest held-out log score (Yao et al. 2018).

    ArviZ's `compare` solves the same problem, but takes no frequency weights, and underflows on a surprising row.
    """
    from scipy.optimize import minimize

    best = log_densities.max(axis=1, keepdims=True)
    possible = np.isfinite(best[:, 0])
    densities = np.maximum(np.exp(log_densities[possible] - best[possible]), _LEAST_DENSITY)
    copies, models = copies[possible], densities.shape[1]
    # Against the even mixture, the loss starts at 0 and its gradient has no large part in common.
    excess = densities / densities.mean(axis=1, keepdims=True) - 1
    scale = max(float(np.abs(copies @ excess).max()), 1.0)

    def loss(weights: Array) -> tuple[float, Array]:
        mixture = np.maximum(1 + excess @ weights, _LEAST_DENSITY)
        return -float(copies @ np.log(mixture)) / scale, -(copies / mixture) @ excess / scale

    adds_up = {"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like}
    start, limits = np.full(models, 1 / models), {"ftol": 1e-12, "maxiter": 1_000}
    found = minimize(
        loss, start, jac=True, method="SLSQP", bounds=[(0, 1)] * models, constraints=adds_up, options=limits
    )
    weights = np.where(found.x > 1e-9, found.x, 0.0)
    return weights / weights.sum()
