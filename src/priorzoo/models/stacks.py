"""Many small samples under one model, collapsed by one call to a kernel, for other kernels to loop over.

A campaign's sample can cost less to fit than to hand to a kernel. These are for the families whose rows add up.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, kernel, plain
from priorzoo.compiled.linalg import copy
from priorzoo.models.collapse import sum_equal_rows
from priorzoo.models.likelihood import addresses, code_of, kernel_of
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors.scaling import Scaling


class RowStack(NamedTuple):
    """Each sample's `Rows`, end to end."""

    joined: Rows
    """All the rows, for what is computed row by row. Its `xt` has no column."""
    predictors: Array
    """Each sample's `xt`, flattened."""
    bounds: np.ndarray
    """Where each sample begins, and then the number of rows."""
    singles: np.ndarray

    @classmethod
    def of(cls, samples: Sequence[Rows]) -> Self:
        """The stack of rows that have one likelihood and the same columns."""
        columns = zip(*((rows.xt.ravel(), rows.offset, rows.y, rows.w) for rows in samples), strict=True)
        predictors, offset, y, w = map(np.concatenate, columns)
        joined = Rows(*samples[0][:3], np.zeros((len(samples[0].xt), 0)), offset, y, w, w, 0, len(y))
        bounds = np.cumsum([0, *(len(rows.y) for rows in samples)], dtype=np.int64)
        return cls(joined, predictors, bounds, np.array([rows.singles for rows in samples], np.int64))

    def sample(self, k: int) -> Rows:
        """The rows of sample k. A kernel calls this as `sample_rows`."""
        joined, start, stop = self.joined, self.bounds[k], self.bounds[k + 1]
        p, n = len(joined.xt), int(stop - start)
        xt = self.predictors[p * start : p * stop].reshape(p, n)
        offset, y, w = joined.offset[start:stop], joined.y[start:stop], joined.w[start:stop]
        return Rows(joined.likelihood, joined.total, joined.scores, xt, offset, y, w, w, int(self.singles[k]), n)


sample_rows = kernel(RowStack.sample)


class RegressionStack(NamedTuple):
    """Samples under one family, link and scaling, and a prior that is the same for all."""

    regression: Regression
    """The model of all the samples' rows together. Its `scaling` has a row for each sample."""
    bounds: np.ndarray
    """Where each sample begins in its design, and then the number of rows."""
    rows: RowStack

    @classmethod
    def of(cls, regression: Regression, bounds: np.ndarray) -> Self:
        """Scale and collapse each sample by itself, as `collapse` would. The prior must add nothing to the rows."""
        design, family = regression.design, regression.family
        if regression.prior.scaling(regression.requested_scaling) == "standard":
            scaling = Scaling.standard(design, bounds=bounds)
        else:
            scaling = Scaling.none(len(bounds) - 1, len(design.terms))
        vars(regression).update(scaling=scaling)
        own, x, centre, divisor = kernel_of(family, regression.link), design.x, scaling.centre, scaling.divisor
        w = regression.total_exposure if family.kind == "count" else design.size
        if family.kind != "count" and design.formula_offset is not None:
            x, ones = np.c_[x, design.formula_offset], np.ones(len(centre))
            centre, divisor = np.c_[centre, 0 * ones], np.c_[divisor, ones]
        predictors, offset, y, w, starts, singles = _sum_each(
            plain(x), plain(design.y), plain(w), bounds, centre, divisor, len(design.terms), own.singles_first
        )
        if own.mirrored:
            predictors, offset, y = -predictors, -offset, w - y
        joined = Rows(code_of(own), *addresses(own), np.zeros((len(design.terms), 0)), offset, y, w, w, 0, len(y))
        return cls(regression, bounds, RowStack(joined, predictors, starts, singles))


@entry
def _sum_each(
    x: Array, y: Array, w: Array, bounds: np.ndarray, centre: Array, divisor: Array, p: int, singles_first: bool
) -> tuple[Array, Array, Array, Array, np.ndarray, np.ndarray]:
    """`sum_equal_rows` for each sample. A column of `x` past the first p is the offset."""
    count = len(bounds) - 1
    room = len(y) + 3 * count  # Each sample may be padded.
    predictors, offset, total_y, total_w = np.zeros(p * room), np.zeros(room), np.zeros(room), np.zeros(room)
    starts, singles = np.zeros(count + 1, np.int64), np.zeros(count, np.int64)
    for k in range(count):
        own, at = slice(bounds[k], bounds[k + 1]), starts[k]
        xt, own_y, own_w, singles[k] = sum_equal_rows(x[own], y[own], w[own], centre[k], divisor[k], singles_first)
        for j in range(len(xt)):
            copy(xt[j], predictors[p * at + j * len(own_y) :] if j < p else offset[at:])
        copy(own_y, total_y[at:])
        copy(own_w, total_w[at:])
        starts[k + 1] = at + len(own_y)
    used = starts[count]
    return predictors[: p * used], offset[:used], total_y[:used], total_w[:used], starts, singles
