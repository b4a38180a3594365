"""The rows' Taylor quadratics about a centre, as control variates (Cornish et al. 2019), with bounds on what they miss.

The quadratics add up to one Gaussian. In axes u that whiten it, row i is z_i, and by Cauchy and Schwarz its linear
predictor moves by at most |z_i| |u|. The family's kernel bounds the row's remainder over that reach.

Rows whose bound is large, such as those of a rare level or far out in a column, are exact: they stay out of the
Gaussian, and are always evaluated. A rare level's coefficient can then roam its long tail without moving u.
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.modes.two_starts import ROUGH, modes_from_both_starts
from priorzoo.inference.slice.subsampling.kernels import taylor_coefficients
from priorzoo.models.likelihood import KERNELS
from priorzoo.models.rows import NO_ROWS, Rows
from priorzoo.priors import Normal
from priorzoo.priors.base import Block
from priorzoo.priors.table import tabulate
from priorzoo.progress import stage
from priorzoo.reuse import reused

_RADIUS_MARGIN = 2.0
"""The inner radius is sqrt(coefficients) plus this, and holds over 99.5% of a Gaussian."""
_LARGEST_BOUND, _LARGEST_SD = 0.25, 0.5
"""A row is exact if its bound, or its |z|, is larger. Judgements: sampling it would cost more than evaluating it."""
_SAMPLED_ROW_COST = 4.0
"""What each unit of the bounds' sum costs a draw, in exact rows. A judgement from timings."""
_LEAST_SAVING = 2.0
_LEAST_EIGENVALUE = 1e-12
"""The information that stands in for none, as a share of a column's own. Rounding hides any less."""
_ROUNDING = 1e-13
"""The error of a computed remainder, as a share of its terms. The bounds allow for it."""
_MAX_ROUNDS, _CHUNK_CELLS = 6, 100_000
_WEAK_PRIOR_SCALE = 10.0


class Expansion(NamedTuple):
    """It holds for any prior, and refers to the rows by position only."""

    centre: Array
    axes: Rows
    """A row for each axis: its linear predictor is u, its `y` the Gaussian's slope, and its `w` the information."""
    exact: Rows
    taylor: Array
    """Each row's fields of `Taylor`. The rate is its bound within `inner`, or 0 if it is exact."""
    cumulative_rates: Array
    inner: float
    """The radius of u within which the bounds hold."""
    largest_sd: float
    """The largest |z| of a row that is not exact."""

    def distance(self, theta: Array) -> float:
        """|u|, which is the distance from the centre in standard errors."""
        return float(np.linalg.norm((theta - self.centre) @ self.axes.xt))

    def growth(self, radius: float) -> float:
        """The factor by which every bound holds within a larger radius."""
        return (radius / self.inner) ** 3 * math.exp(min(self.largest_sd * (radius - self.inner), 700.0))

    @property
    def saving(self) -> float:
        """About how many times cheaper a step is than on all the rows."""
        return len(self.taylor) / (len(self.exact.y) + len(self.centre) + _SAMPLED_ROW_COST * self.cumulative_rates[-1])


def take_rows(rows: Rows, chosen: np.ndarray) -> Rows:
    """Copies of the rows at these positions, which are in rising order."""
    xt, w, singles = rows.xt.take(chosen, axis=1), rows.w[chosen], int(np.searchsorted(chosen, rows.singles))
    return Rows(*rows[:3], xt, rows.offset[chosen], rows.y[chosen], w, w, singles, len(chosen))


def expand(rows: Rows, centre: Array) -> Expansion | None:
    """The expansion about `centre`, unless it would save little."""
    (p, n), remainder = rows.xt.shape, KERNELS[rows.likelihood].remainder
    assert remainder is not None
    eta, inner = centre @ rows.xt + rows.offset, math.sqrt(p) + _RADIUS_MARGIN
    value, slope, information = taylor_coefficients(rows, eta)
    chunks = [slice(start, start + _CHUNK_CELLS // p) for start in range(0, n, _CHUNK_CELLS // p)]
    gram = sum(((rows.xt[:, some] * information[some]) @ rows.xt[:, some].T for some in chunks), np.zeros((p, p)))
    if not np.isfinite(gram).all():
        return None
    units = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    sds, bounds, is_exact = np.zeros(n), np.zeros(n), np.zeros(n, bool)
    # Each round whitens by the rows that the last one left in. The bounds hold after any, and later ones fit better.
    for _ in range(_MAX_ROUNDS):
        stage("Fitting")
        to_z, to_u = _whitening(gram, units)
        gradient, precision, exact_before = np.zeros(p), np.zeros((p, p)), is_exact.sum()
        for some in chunks:
            z = to_z @ rows.xt[:, some]
            sds[some] = np.sqrt(np.einsum("ji,ji->i", z, z))
            with np.errstate(over="ignore", invalid="ignore"):
                bounds[some] = remainder(rows.y[some], rows.w[some], eta[some], inner * sds[some])
            is_exact[some] |= ~((bounds[some] <= _LARGEST_BOUND) & (sds[some] <= _LARGEST_SD))
            # Summed in whitened axes, these keep their digits however ill-conditioned the design is.
            gradient += z @ np.where(is_exact[some], 0.0, slope[some])
            precision += (z * np.where(is_exact[some], 0.0, information[some])) @ z.T
        if is_exact.sum() * _LEAST_SAVING > n:
            return None
        eigenvalues, rotation = np.linalg.eigh(precision)
        if is_exact.sum() == exact_before or eigenvalues[0] > 0.8:
            break
        gram = to_u.T @ precision @ to_u
    bounds += _ROUNDING * (1 + abs(eta)) * (1 + rows.y + abs(information))
    rates, xt = np.where(is_exact, 0.0, bounds), np.ascontiguousarray(to_u.T @ rotation)
    axes = NO_ROWS._replace(xt=xt, offset=-centre @ xt, y=gradient @ rotation, w=np.maximum(eigenvalues, 0.0))
    taylor, exact = np.column_stack([eta, value, slope, information, rates]), take_rows(rows, np.flatnonzero(is_exact))
    found = Expansion(centre, axes, exact, taylor, np.cumsum(rates), inner, float(sds[~is_exact].max()))
    return found if found.saving >= _LEAST_SAVING else None


def _whitening(gram: Array, units: Array) -> tuple[Array, Array]:
    """The matrices that take a row to z, and a change in the coefficients to u. `gram` may be singular."""
    eigenvalues, vectors = np.linalg.eigh(gram / np.outer(units, units))
    roots = np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE))[:, None]
    return vectors.T / roots / units, vectors.T * roots * units


def shared_expansion(rows: Rows) -> Expansion | None:
    """The expansion at the mode under a weak prior. It depends on the rows alone, so a comparison's priors share it."""

    def make() -> Expansion | None:
        p = len(rows.xt)
        weak = tabulate([Block(Normal(), np.arange(p), np.zeros(p), np.full(p, _WEAK_PRIOR_SCALE))])
        mode = modes_from_both_starts(rows, weak, ROUGH)
        return expand(rows, mode.higher) if mode.converged else None

    return reused("expansion for minibatches", (rows,), make)
