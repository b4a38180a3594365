"""Mass matrix adaptation for HMC (Neal 2011).

Warm-up averages each row's information W. The mass matrix, which `moves/hmc.py` assembles at the current scales, is

    M = X' W X + C' P C + diag(prior precisions)

With groups, a coefficient moves the effects too, along the directions of `groups/directions.py`. X then holds their
part over the data's rows, and C that over the effects, whose prior precision is P.
"""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, plain
from priorzoo.compiled.linalg import TILE, cholesky, copy, forward_solve, weighted_gram
from priorzoo.inference.slice.gibbs.groups import bundles
from priorzoo.inference.slice.gibbs.groups.directions import with_compensation
from priorzoo.inference.slice.gibbs.matrix_products import combine
from priorzoo.inference.slice.gibbs.state import SWAP_SLOTS, Model

_MAX_CACHED = 512
"""With more coefficients than this, a mass matrix that changes is computed from the rows each time."""
_TAIL_DISTANCE = 2.5
"""The mean distance from its prior's centre, in prior scales, from which a coefficient gets radial steps of its own.

A judgement that affects only speed: each such step costs passes over the rows.
"""


def with_information(model: Model, averages: Array, group_scales: Array) -> Model:
    """The model for these averages of `Chain.sums`, and these `Chain.group_scales`."""
    weights, mean_eta, scores = averages
    model = model._replace(weights=weights, mean_eta=mean_eta, scores_at_zero=scores + weights * mean_eta)
    precisions, n, size = bundles.precisions_at(model, group_scales), len(weights), len(model.xt)
    if len(precisions):
        model = with_compensation(model, precisions)
    data, effects = model.xt[:, :n], list(bundles.paired_effects(model, model.xt))
    information = np.einsum("ji,ji,i->j", data, data, weights)
    for precision, (one, other, differ) in zip(precisions, effects, strict=True):
        information += (1 + differ) * precision * np.einsum("ji,ji->j", one, other)
    grams = np.zeros((0, 0, 0))
    if size <= _MAX_CACHED or model.n_fixed == size:
        grams = np.array([_gram(plain(data), weights), *(_effects_gram(*pair) for pair in effects)])
    blocks = model.blocks.copy()
    for block in blocks:
        own = slice(block["first"], block["last"])
        block["threshold"] = max(np.mean(information[own] * model.units[own] ** 2), 1e-100) ** -0.5
        if block["selects"]:
            information[own] = np.inf
    return model._replace(information=information, grams=grams, blocks=blocks)


def _effects_gram(one: Array, other: Array, differ: bool) -> Array:
    if differ:
        product = np.einsum("ji,ki->jk", one, other)
        return product + product.T
    return _gram(plain(one), np.ones(one.shape[1]))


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
