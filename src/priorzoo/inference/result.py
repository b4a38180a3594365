"""What an engine hands back, and Wald intervals: estimate +/- critical value * sd."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.models.regression import Regression

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Z_95 = 1.959963984540054
"""The standard normal's 97.5% quantile."""


@dataclass(frozen=True, eq=False)
class Result:
    """Figures in the user's units. A sampler gives `draws`, a point method `figures` and `covariance`, a grid both."""

    names: tuple[str, ...]
    figures: Array | None = None
    """Estimate, sd, lower and upper bound, a row a name."""
    covariance: Array | None = None
    draws: Array | None = None
    """With axes (chain, draw, name)."""
    trace: xr.DataTree | None = None
    """A PyMC sampler's own output, which may hold further variables."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[Alert, ...] = ()
    df: float = math.inf
    """The degrees of freedom of the Wald intervals in `figures`. Infinite means normal ones."""
    root: Array | None = None
    """A square root of `covariance`, where the method has one. Squaring loses an ill-conditioned design's digits."""
    effects: Array | None = None
    """The groups' effects, term after term, with axes (chain, draw, effect). They may be of every few draws only."""
    effect_moments: Array | None = None
    """In that case, their means and standard deviations over all the draws."""
    local_scales: dict[str, Array] = field(default_factory=dict)
    """Those of each block that has any, by its first parameter, unless they are in the `trace`."""
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    """A compiled sampler's statistics of each draw."""
    algorithm: str | None = None
    """What made the draws, where the method's name does not tell."""
    inclusion: Array | None = None
    """Each term's Rao-Blackwellised probability of not being zero, or NaN for one with no spike."""

    @property
    def stride(self) -> int:
        """How many draws there are for each one of the `effects`."""
        if self.effects is None or self.draws is None:
            return 1
        return self.draws.shape[1] // self.effects.shape[1]

    def variance_along(self, x: Array) -> Array:
        """The variance of each row of `x` times the leading names."""
        p = x.shape[1]
        if self.root is not None:
            return ((x @ self.root[:p]) ** 2).sum(axis=1)
        assert self.covariance is not None
        return np.einsum("ij,ij->i", x @ self.covariance[:p, :p], x)


def critical_value(level: float = 0.95, df: float = math.inf) -> float:
    """How many standard errors a Wald interval reaches to either side."""
    if level == 0.95 and df == math.inf:  # Spares the usual case SciPy's import.
        return Z_95
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + level) / 2))


def covariance_root(covariance: Array) -> Array:
    """A square root, taken through the correlations so that no unit swamps another. The matrix may be singular."""
    sd = np.sqrt(covariance.diagonal())
    unit = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    return sd[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def wald(estimate: Array, covariance: Array, quantile: float = Z_95) -> Array:
    """The `figures` of a normal approximation, or of each of a stack of them."""
    sd = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1))
    return np.stack([estimate, sd, estimate - quantile * sd, estimate + quantile * sd], axis=-1)


def wald_at_level(result: Result, regression: Regression, level: float) -> Result:
    """A result whose figures hold 95% Wald intervals, with those of another probability."""
    if level == 0.95:
        return result
    assert result.figures is not None
    figures, p = result.figures.copy(), len(regression.design.terms)
    estimate, half_width = figures[:, 0], critical_value(level, result.df) * figures[:, 1]
    figures[:, 2], figures[:, 3] = estimate - half_width, estimate + half_width
    if regression.design.groups:  # The rows past the terms are variances.
        figures[p:, 2] = np.maximum(figures[p:, 2], 0)
    else:
        for j, extra in enumerate(regression.extras, p):
            with np.errstate(all="ignore"):
                u = extra.to_engine(estimate[j])
                figures[j, 2:] = extra.to_user(
                    extra.within_prior(u + np.array([-1, 1]) * half_width[j] / extra.slope(u))
                )
    return replace(result, figures=figures)
