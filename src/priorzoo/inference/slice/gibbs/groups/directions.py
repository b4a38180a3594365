"""The directions along which coefficients and group effects move, with other effects making up for them.

A coefficient that moves with the effects held is pinned by them wherever its column is nearly constant within groups,
and so is a parent by the levels nested in it. So a column x moves the effects too, by their penalised regression on it.
With the rows' average information W and the effects' prior precision P,

    c = -(Z' W Z + P)^-1 Z' W x

and the rows change by x + Z c. This reparameterisation leaves the posterior as it is, whatever the error in c. Where
the nested levels make up for nearly all of a parent's step, they do so in full. That is hierarchical centring, under
which a parent's step leaves the data's rows alone.
"""

from collections.abc import Container
from itertools import product
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.slice.gibbs.groups.bundles import (
    are_coefficients_approximated,
    is_approximated,
    level_information,
    terms_of,
)
from priorzoo.inference.slice.gibbs.state import Model

_CG_ITERATIONS, _CG_TOLERANCE = 60, 1e-6
"""The limits of conjugate gradients."""
_MOST_LEFT_OVER = 0.3
"""A judgement: the share of a parent's information that hierarchical centring may leave as autocorrelation."""


def without_compensation(model: Model) -> Model:
    """The model in which moving a group's effect moves no other effect, not even those nested in it."""
    counts = np.diff(model.starts)
    term_of, own = np.repeat(np.arange(len(counts)), counts), np.concatenate([np.arange(count) for count in counts])
    mine = term_of == np.arange(len(counts))[:, None]
    levels = np.hstack([model.levels[:, : len(model.weights)], np.where(mine, own, 0).astype(np.uint32)])
    rest = (0, 0), (0, model.xt.shape[1] - model.starts[-1])
    return model._replace(levels=np.pad(levels, rest), loadings=np.pad(np.hstack([model.group_slopes, mine]), rest))


def with_compensation(model: Model, precisions: Array) -> Model:
    """The model with its directions at these `Chain.group_precisions`. Its `xt` is overwritten, to spare memory."""
    regression, plain = _EffectsRegression(model, precisions), without_compensation(model)
    n, p, rows, bundles = len(model.weights), len(model.rows.xt), int(model.starts[-1]), model.bundles.copy()
    xt, levels, loadings = model.xt[:, :rows], plain.levels, plain.loadings
    for j in range(p):
        xt[j] = regression.direction(model.rows.xt[j], range(len(model.sd_priors)))
    for bundle in bundles:
        parents = _nested_terms(model, bundle)
        child = _informed_child(model, bundle, parents, precisions) if is_approximated(model) else None
        bundle["first_row"] = 0 if child is None else n
        others = [term for term in range(len(model.sd_priors)) if term not in terms_of(bundle)]
        for term in terms_of(bundle):
            slopes, own = model.group_slopes[term], np.r_[np.zeros(n), regression.term_of == term]
            if len(xt) > p:
                xt[p + term] = regression.direction(slopes, others) + own
            if child is not None:
                loadings[term, :rows] = own - np.r_[np.zeros(n), regression.term_of == child]
            elif parents:
                loadings[term, :rows] = regression.direction(slopes, list(parents)) + own
            for inner, found in parents.items():
                levels[term, model.starts[inner] : model.starts[inner + 1]] = found
        if parents:
            bundle["nested"], bundle["by_odds"] = sum(1 << inner for inner in parents), 0
    model.xt32[:] = model.xt
    model = model._replace(levels=levels, loadings=loadings, bundles=bundles)
    if are_coefficients_approximated(model):
        data, weights = xt[:, :n], model.weights
        at_offset = data @ (model.scores_at_zero - weights * model.rows.offset)
        by_effects = np.array([regression.weighted @ direction for direction in data])
        model = model._replace(score_terms=np.c_[at_offset, -(data * weights) @ model.rows.xt.T, -by_effects])
    return model._replace(level_information=level_information(model)) if is_approximated(model) else model


def _informed_child(model: Model, outer: np.void, nested: Container[int], precisions: Array) -> int | None:
    """A nested term of the same slope as an independent one, whose effects the data fix far better than their prior."""
    slopes, n = model.group_slopes, len(model.weights)
    for inner in model.bundles:
        term = inner["first"]
        if inner["terms"] == outer["terms"] == 1 and term in nested and (slopes[term] == slopes[outer["first"]]).all():
            information = np.bincount(model.levels[term, :n], model.weights * slopes[term] ** 2, inner["levels"])
            if np.mean(precisions[term] / (precisions[term] + information)) < _MOST_LEFT_OVER:
                return int(term)
    return None


def _nested_terms(model: Model, outer: np.void) -> dict[int, np.ndarray]:
    """The outer bundle's level of each level of the terms nested in it. Of equals, the later is the inner."""
    codes, parents = model.levels[:, : len(model.weights)], dict[int, np.ndarray]()
    for inner in model.bundles:
        if (inner["levels"], inner["first"]) <= (outer["levels"], outer["first"]):
            continue
        used = model.group_slopes[terms_of(inner)].any(axis=0)
        own, theirs = codes[inner["first"], used], codes[outer["first"], used]
        found = np.zeros(inner["levels"], np.uint32)
        found[own] = theirs
        if (found[own] == theirs).all():
            parents |= dict.fromkeys(terms_of(inner), found)
    return parents


class _EffectsRegression:
    """The effects' penalised regression on a change in the linear predictor."""

    def __init__(self, model: Model, precisions: Array) -> None:
        from scipy import sparse

        n, terms = len(model.weights), len(model.sd_priors)
        self.firsts = model.starts - n
        self.term_of = np.repeat(np.arange(terms), np.diff(self.firsts))
        columns, pointers = (model.levels[:, :n] + self.firsts[:-1, None]).T.ravel(), np.arange(n + 1) * terms
        self.z = sparse.csr_array((model.group_slopes.T.ravel(), columns, pointers), (n, self.firsts[-1]))
        self.weighted = (self.z * model.weights[:, None]).T.tocsr()
        matrix = np.zeros((terms, terms))
        matrix[tuple(model.pairs.T)] = matrix[tuple(model.pairs.T[::-1])] = precisions
        prior = {(k, m): matrix[k, m] for bundle in model.bundles for k, m in product(terms_of(bundle), repeat=2)}
        self.precision = (self.weighted @ self.z + self._within_levels(prior)).tocsr()
        # An uncentred slope and its intercept are nearly collinear, so each level's block is inverted whole.
        inverses: dict[tuple[int, int], Array] = {}
        for bundle in model.bundles:
            own = terms_of(bundle)
            blocks = np.array([[self.precision[self._effects(k), self._effects(m)] for m in own] for k in own])
            blocks = blocks.transpose(2, 0, 1) * (1 + 1e-10 * np.eye(len(own)))
            blocks = 1 / blocks if len(own) == 1 else np.linalg.inv(blocks)
            inverses |= {(k, m): blocks[:, k - own.start, m - own.start] for k, m in product(own, repeat=2)}
        self.preconditioner = self._within_levels(inverses)

    def _effects(self, term: int) -> np.ndarray:
        return np.arange(self.firsts[term], self.firsts[term + 1])

    def _within_levels(self, entries: dict[tuple[int, int], Any]) -> Any:
        """The sparse matrix that has these entries between two terms' effects of the same level."""
        from scipy import sparse

        at = np.hstack([[self._effects(k), self._effects(m)] for k, m in entries])
        values = np.hstack([np.broadcast_to(value, len(self._effects(k))) for (k, _), value in entries.items()])
        return sparse.csr_array((values, tuple(at)), (len(self.term_of),) * 2)

    def direction(self, change: Array, terms: range | list[int]) -> Array:
        """A change to the data's rows, and then to the effects', where those of these terms make up for it."""
        from scipy.sparse.linalg import cg

        free, effects = np.isin(self.term_of, terms), np.zeros(len(self.term_of))
        precision, preconditioner = self.precision, self.preconditioner
        if not free.all():
            precision, preconditioner = precision[free][:, free], preconditioner[free][:, free]
        right = (self.weighted @ change)[free]
        effects[free], _ = cg(precision, right, rtol=_CG_TOLERANCE, maxiter=_CG_ITERATIONS, M=preconditioner)
        return np.r_[change - self.z @ effects, -effects]
