"""What an engine hands back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from priorzoo.data.design import Array

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Z_95 = 1.959963984540054


@dataclass(frozen=True, eq=False)
class Result:
    """Figures in the user's units. A sampler gives `draws`; any other method gives `figures` and `covariance`."""

    names: tuple[str, ...]
    figures: Array | None = None
    """Estimate, sd, lower and upper bound, a row a name."""
    covariance: Array | None = None
    draws: Array | None = None
    """With axes (chain, draw, name)."""
    trace: xr.DataTree | None = None
    """A PyMC sampler's own output, which may hold further variables."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def wald(estimate: Array, covariance: Array, quantile: float = Z_95) -> Array:
    """The `figures` of a normal approximation."""
    sd = np.sqrt(covariance.diagonal())
    return np.array([estimate, sd, estimate - quantile * sd, estimate + quantile * sd]).T
