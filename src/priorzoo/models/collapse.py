"""From a regression to the distinct rows and the prior table that kernels take."""

import numpy as np
from numpy.typing import NDArray

from priorzoo.compiled.decorator import entry
from priorzoo.compiled.vector import to_bits
from priorzoo.data.design import Array
from priorzoo.models import likelihood
from priorzoo.models.likelihood import Rows
from priorzoo.models.regression import Regression
from priorzoo.priors import Normal
from priorzoo.priors.base import PseudoRows
from priorzoo.priors.scaling import Scaling
from priorzoo.priors.table import tabulate

Index = NDArray[np.int64]
_CODES = {
    "logit": likelihood.LOGIT,
    "probit": likelihood.PROBIT,
    "cloglog": likelihood.CLOGLOG,
    "loglog": likelihood.CLOGLOG,
    "poisson": likelihood.POISSON,
    "negbin": likelihood.NEGBIN,
    "genpoisson": likelihood.GENPOISSON,
    "gaussian": likelihood.GAUSSIAN,
    "gamma": likelihood.GAMMA,
}


def distinct_rows(x: Array) -> tuple[Index, Index]:
    """The first position of each distinct row, and each row's place among those."""
    return _distinct_rows(np.require(x, float, ["C", "W"]))


@entry
def _distinct_rows(x: Array) -> tuple[Index, Index]:
    n, p = x.shape
    bits = 2
    while 1 << bits < 2 * n:
        bits += 1
    slots, first, place = np.zeros(1 << bits, np.int64), np.zeros(n, np.int64), np.zeros(n, np.int64)
    found = 0
    for i in range(n):
        code = 0
        for j in range(p):
            code = (code ^ (code >> 29) ^ to_bits(x[i, j])) * 0x2545F4914F6CDD1D
        slot = ((code ^ (code >> 32)) * 0x2545F4914F6CDD1D >> (64 - bits)) & (len(slots) - 1)
        while slots[slot]:  # At most half the slots fill, so the search ends.
            other, j = first[slots[slot] - 1], 0
            while j < p and x[i, j] == x[other, j]:
                j += 1
            if j == p:
                break
            slot = (slot + 1) & (len(slots) - 1)
        if not slots[slot]:
            first[found] = i
            found += 1
            slots[slot] = found
        place[i] = slots[slot] - 1
    return first[:found], place


def collapse(regression: Regression) -> Rows:
    """The likelihood of a regression, with the conjugate prior's rows if it has any."""
    design, family, scaling = regression.design, regression.family, regression.scaling
    code = _CODES[regression.link.name if family.kind == "binary" else family.name]
    weights = np.ones(len(design.y)) if design.weights is None else design.weights
    pseudo = regression.placement.pseudo
    if family.dispersion:
        first, place = distinct_rows(np.c_[design.x, design.y, design.offset])
        y, w, offset = design.y[first], np.bincount(place, weights), design.offset[first] + scaling.origin
        order = np.argsort(y, kind="stable")
        order = order[w[order] > 0]
        rows = _rows(code, design.x, first[order], scaling, offset[order], y[order], w[order])
        return _appended(rows, poisson_rows(pseudo, scaling)) if pseudo else rows
    size = design.size if design.exposure is None else design.exposure
    x, y, w = design.x, design.y * weights, size * weights
    if pseudo:
        x, y, w = np.vstack([x, pseudo.x]), np.r_[y, pseudo.counts], np.r_[w, pseudo.exposures]
    rows = _totals(code, x, y, w, scaling)
    # A log-log success is a complementary log-log failure at the opposite linear predictor.
    return rows._replace(xt=-rows.xt, y=rows.w - rows.y) if regression.link.name == "loglog" else rows


def poisson_rows(pseudo: PseudoRows, scaling: Scaling) -> Rows:
    """Pseudo-observations alone, whose likelihood is the conjugate prior's kernel."""
    return _totals(likelihood.POISSON, *pseudo, scaling)


def _totals(code: int, x: Array, y: Array, w: Array, scaling: Scaling) -> Rows:
    first, place = distinct_rows(x)
    y, w, singles = np.bincount(place, y), np.bincount(place, w), 0
    if code == likelihood.LOGIT and len(w) >= 32:
        order = np.argsort(w != 1, kind="stable")
        first, y, w = first[order], y[order], w[order]
        singles = int((w == 1).sum()) // 4 * 4
    # Empty rows fill the last vector of four, which spares the kernels a slow scalar remainder.
    empty = np.zeros(-len(w) % 4)
    y, w = np.concatenate([y, empty]), np.concatenate([w, empty])
    return _rows(code, x, first, scaling, np.zeros(len(w)), y, w, singles)


def _rows(
    code: int, x: Array, first: Index, scaling: Scaling, offset: Array, y: Array, w: Array, singles: int = 0
) -> Rows:
    xt = np.zeros((x.shape[1], len(y)))
    for start in range(0, len(first), 50_000):
        block = first[start : start + 50_000]
        xt[:, start : start + len(block)] = scaling.columns(x[block]).T
    return Rows(code, xt, offset, y, w, singles, len(y))


def _appended(rows: Rows, more: Rows) -> Rows:
    xt, offset, y, w = (np.concatenate(pair, axis=-1) for pair in zip(rows[1:5], more[1:5], strict=True))
    return rows._replace(xt=xt, offset=offset, y=y, w=w)


def prior_table(regression: Regression) -> Array:
    """The prior of each entry of the engines' vector."""
    parts = list(regression.placement.parts)
    if extra := regression.dispersion:
        parts.append(Normal(loc=extra.loc, scale=extra.scale).part(1))
    return tabulate(parts)
