"""A likelihood as kernels see it."""

from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline


class Rows(NamedTuple):
    """The distinct rows of a design.

    Where a family's rows add up, `y` holds their total successes or counts, and `w` their total trials or
    exposure. Any other family keeps one response a row, in rising order, and `w` counts its copies.
    """

    likelihood: int
    """The position of the family's kernel, for this link, in `likelihood.KERNELS`."""
    total: int
    """The address of `passes.total`, or 0 where samplers have the kernel inlined."""
    scores: int
    """The address of `passes.scores`."""
    xt: Array
    """The scaled predictors, transposed, so that a column is contiguous."""
    offset: Array
    y: Array
    w: Array
    trials: Array
    """The trials behind each `y`."""
    singles: int
    """How many leading rows have w = 1, if the kernel has a quicker way with those."""
    observed: int
    """Rows from here on are the conjugate prior's, and Poisson whatever the family."""


NO_ROWS = Rows(0, 0, 0, np.zeros((0, 0)), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0), 0, 0)
"""An example of the type, to compile for."""


@inline
def slice_rows(rows: Rows, first: int, last: int) -> Rows:
    """Some of the rows, for a likelihood whose linear predictor is known: `xt` and `offset` are not cut."""
    y, w, trials = rows.y[first:last], rows.w[first:last], rows.trials[first:last]
    return Rows(rows.likelihood, rows.total, rows.scores, rows.xt, rows.offset, y, w, trials, 0, last - first)
