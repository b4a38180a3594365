"""Mass matrix adaptation for HMC (Neal 2011), and the directions along which coefficients and group effects move.

Warm-up averages each row's information W. The mass matrix, which `moves/hmc.py` assembles at the current scales, is

    M = X' W X + sum over group terms of C' C / sd^2 + diag(prior precisions)

With groups, a coefficient with column x moves the effects too, by their penalised regression on it:

    c = -(Z' W Z + diag(1 / sd^2))^-1 Z' W x

X then holds x + Z c, and C holds a term's part of c. This reparameterisation leaves the posterior as it is.
"""

from itertools import pairwise

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, plain
from priorzoo.compiled.linalg import TILE, cholesky, copy, forward_solve, weighted_gram
from priorzoo.inference.slice.gibbs.matrix_products import combine
from priorzoo.inference.slice.gibbs.state import SWAP_SLOTS, Model

_MAX_CACHED = 512
"""With more coefficients than this, a mass matrix that changes is computed from the rows each time."""
_TAIL_DISTANCE = 2.5
"""The mean distance from its prior's centre, in prior scales, from which a coefficient gets radial steps of its own.

A judgement that affects only speed: each such step costs passes over the rows.
"""
_CG_ITERATIONS, _CG_TOLERANCE = 60, 1e-6
"""The limits of conjugate gradients. An inexact solution is still a valid direction."""


def with_information(model: Model, weights: Array, mean_eta: Array, sds: Array) -> Model:
    """The model for these averages of the rows' information and linear predictor, and these sds of the group terms."""
    model, n = model._replace(weights=weights, mean_eta=mean_eta), len(weights)
    if len(sds):
        model = _Compensation(model, sds).applied()
    xt, size = model.xt, len(model.xt)
    parts = [(xt[:, :n], weights)]
    parts += [(xt[:, first:last], np.ones(last - first)) for first, last in pairwise(model.starts)]
    precisions = np.r_[1.0, sds**-2]
    information = precisions @ [np.einsum("ji,ji,i->j", part, part, weight) for part, weight in parts]
    cached = size <= _MAX_CACHED or model.n_fixed == size
    grams = np.array([_gram(plain(part), weight) for part, weight in parts]) if cached else np.zeros((0, 0, 0))
    blocks = model.blocks.copy()
    for block in blocks:
        own = slice(block["first"], block["last"])
        block["threshold"] = max(np.mean(information[own] * model.units[own] ** 2), 1e-100) ** -0.5
        if block["selects"]:
            information[own] = np.inf
    return model._replace(information=information, grams=grams, blocks=blocks)


@entry
def _gram(xt: Array, weights: Array) -> Array:
    gram = np.zeros((len(xt), len(xt)))
    weighted_gram(xt, weights, np.zeros(TILE), gram)
    return gram


def with_prior_precisions(model: Model, draws: Array) -> Model:
    """Fit the fixed priors' part in the mass matrix to these draws of their coefficients.

    A heavy tail holds a coefficient less firmly the farther out it is, which its curvature at the peak misjudges.
    """
    table = model.table[: model.n_fixed]
    deviations, (stiffness, tails) = draws - table["loc"], model.student_slopes.T
    in_tail = (tails > 0) & (np.abs(deviations).mean(axis=0) * table["inverse_scale"] > _TAIL_DISTANCE)
    averaged = np.mean(stiffness / (1 + tails * deviations**2) ** 3, axis=0)
    return model._replace(prior_precisions=np.where(tails > 0, averaged, model.prior_precisions), in_tail=in_tail)


def with_whitening(model: Model, mean_theta: Array) -> Model:
    """For a fixed prior without groups: whiten the coefficients about this point, in the model's own arrays."""
    mass = model.grams[0] + np.diag(model.prior_precisions)
    _whiten(mass, model.xt, model.columns, model.zeros, model.whitening, model.whitened)
    return model._replace(mean_theta=mean_theta)


@entry
def _whiten(mass: Array, xt: Array, columns: np.ndarray, zeros: Array, whitening: Array, out: Array) -> None:
    count, rows = xt.shape
    lower, unit, direction = np.zeros((count, count)), np.zeros(count), np.zeros(rows)
    for _ in range(20):  # Rounding may leave the matrix just short of positive.
        if cholesky(mass, lower):
            break
        for j in range(count):
            mass[j, j] = mass[j, j] * (1 + 1e-10) + 1e-300
    for j in range(count):
        for k in range(count):
            whitening[0, j, k], unit[k] = lower[j, k], k == j
        forward_solve(lower, unit)
        for k in range(count):
            whitening[1, k, j] = unit[k]
    for k in range(count):
        combine(xt, columns, whitening[1, k], zeros, direction)
        copy(direction, out[k])
        copy(whitening[1, k, :count], out[k, rows:])


def without_compensation(model: Model) -> Model:
    """The model in which moving a group's effect moves no other effect, not even those nested in it."""
    counts = np.diff(model.starts)
    term_of, own = np.repeat(np.arange(len(counts)), counts), np.concatenate([np.arange(count) for count in counts])
    mine = term_of == np.arange(len(counts))[:, None]
    levels = np.hstack([model.levels[:, : len(model.weights)], np.where(mine, own, 0).astype(np.uint32)])
    rest = (0, 0), (0, model.xt.shape[1] - model.starts[-1])
    return model._replace(levels=np.pad(levels, rest), loadings=np.pad(np.hstack([model.group_slopes, mine]), rest))


def with_swap_partners(model: Model, squares: Array) -> Model:
    """Adapt the proposals of `swap_moves.py`, to favour the coefficients whose mean `squares` have been large."""
    weights, partners = np.ones(len(squares)), model.swap_partners.copy()
    for block in model.blocks[model.blocks["has_locals"]]:
        own = slice(block["first"], block["last"])
        size = squares[own] / model.units[own] ** 2
        excess = np.maximum(size - np.median(size), 0.0) + 1e-300
        count, shares = len(size), excess / excess.sum()
        spare = np.diff(np.round((SWAP_SLOTS - 2) * count * np.cumsum(shares)), prepend=0.0)
        weights[own] = 2 + spare
        partners[SWAP_SLOTS * own.start : SWAP_SLOTS * own.stop] = np.repeat(model.columns[own], 2 + spare.astype(int))
    return model._replace(swap_partners=partners, swap_weights=weights)


class _Compensation:
    """How far the effects should move against a change in the linear predictor: their regression on it.

    A coefficient that moves with the effects held is pinned by them wherever its column is nearly constant within
    groups, and so is a parent by the levels nested in it. Any compensation is valid, and this one frees them.
    """

    def __init__(self, model: Model, sds: Array) -> None:
        from scipy import sparse

        self.model, self.n = model, len(model.weights)
        self.firsts = model.starts - self.n
        self.term_of = np.repeat(np.arange(len(sds)), np.diff(self.firsts))
        self.codes = model.levels[:, : self.n]
        columns = (self.codes + self.firsts[:-1, None]).T.ravel()
        pointers = np.arange(self.n + 1) * len(sds)
        self.z = sparse.csr_array((model.group_slopes.T.ravel(), columns, pointers), (self.n, self.firsts[-1]))
        self.weighted = (self.z * model.weights[:, None]).T.tocsr()
        self.precision = (self.weighted @ self.z + sparse.diags_array(sds[self.term_of] ** -2)).tocsr()

    def applied(self) -> Model:
        """The model with its directions over the effects' rows too. Its `xt` is overwritten, to spare memory."""
        model, terms = self.model, range(len(self.firsts) - 1)
        p, rows = len(model.rows.xt), int(model.starts[-1])
        xt, all_free = model.xt[:, :rows], np.ones(len(self.term_of), bool)
        for j in range(p):
            xt[j] = self._direction(model.rows.xt[j], all_free)
        shape = len(terms), model.xt.shape[1]
        levels, loadings = np.zeros(shape, np.uint32), np.zeros(shape)
        for term in terms:
            own, slopes = np.r_[np.zeros(self.n), self.term_of == term], model.group_slopes[term]
            if len(xt) > p:
                xt[p + term] = self._direction(slopes, self.term_of != term) + own
            parents = {other: found for other in terms if (found := self._parents(other, term)) is not None}
            loadings[term, :rows] = self._direction(slopes, np.isin(self.term_of, list(parents))) + own
            levels[term, : self.n] = self.codes[term]
            for other, found in (parents | {term: np.arange(np.count_nonzero(own))}).items():
                levels[term, model.starts[other] : model.starts[other + 1]] = found
        model.xt32[:] = model.xt
        return model._replace(levels=levels, loadings=loadings)

    def _parents(self, inner: int, outer: int) -> np.ndarray | None:
        """The outer term's level of each of the inner's, if it is nested there. Of equals, the later is the inner."""
        counts = np.diff(self.firsts)
        if (counts[inner], inner) <= (counts[outer], outer):
            return None
        used = self.model.group_slopes[inner] != 0
        found = np.zeros(counts[inner], np.uint32)
        found[self.codes[inner, used]] = self.codes[outer, used]
        is_nested = (found[self.codes[inner, used]] == self.codes[outer, used]).all()
        return found if is_nested else None

    def _direction(self, change: Array, free: np.ndarray) -> Array:
        """A change to the data's rows, and then to the effects', where those that are `free` make up for it."""
        from scipy import sparse
        from scipy.sparse.linalg import cg

        effects = np.zeros(len(free))
        if free.any():
            precision = self.precision if free.all() else self.precision[free][:, free]
            jacobi = sparse.diags_array(1 / precision.diagonal())
            right = (self.weighted @ change)[free]
            effects[free], _ = cg(precision, right, rtol=_CG_TOLERANCE, maxiter=_CG_ITERATIONS, M=jacobi)
        return np.r_[change - self.z @ effects, -effects]
