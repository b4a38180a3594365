"""The numbers that a model sees."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]
ResponseKind = Literal["binary", "count", "real", "positive"]
INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Recipe:
    """How a table became a design. Plain values only, so that it can be stored as JSON."""

    formula: str
    kind: ResponseKind
    trials: str | None = None
    exposure: str | None = None
    success: str | None = None
    reference: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Design:
    """A response and a matrix of predictors, a row an observation and a column a term.

    The fields up to `groups` are all that an engine needs, so simulated samples stop there. The rest
    tie the numbers to the table that they came from.
    """

    x: Array
    y: Array
    terms: tuple[str, ...]
    trials: Array | None = None
    exposure: Array | None = None
    weights: Array | None = None
    """Survey weights: each row's log-likelihood is multiplied by its weight."""
    groups: NDArray[np.str_] | None = None
    """Each row's group, where the model has a random intercept."""
    response: str = "y"
    success: str | None = None
    """The level of a binary response that counts as 1."""
    blocks: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The columns of each formula term, so that a factor's columns can be kept together."""
    rows: NDArray[np.int64] | None = None
    """Each row's position in the table, from 0. Dropped rows leave gaps."""
    frame: pd.DataFrame | None = None
    """The cleaned columns in use, on the kept rows. Factors are categoricals, baseline first."""
    recipe: Recipe | None = None
    notes: tuple[str, ...] = ()
    """What the user should know about the reading: dropped rows, merged spellings."""

    @property
    def has_intercept(self) -> bool:
        """Whether column 0 is the intercept."""
        return self.terms[0] == INTERCEPT

    @property
    def offset(self) -> Array:
        """The log of the exposure, or zeros."""
        return np.zeros(len(self.y)) if self.exposure is None else np.log(self.exposure)

    @property
    def size(self) -> Array:
        """The trials of each row, or ones."""
        return np.ones(len(self.y)) if self.trials is None else self.trials
