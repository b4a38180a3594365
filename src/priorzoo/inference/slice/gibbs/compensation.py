"""The direction along which a coefficient enters or leaves the model, with the others making up for it.

With the information G that warm-up measured, the prior precisions P, and the partners S that are in the model,

    A = G_SS + P_S,   the partners move by -A^-1 G_Sj for each unit of coefficient j

That is their penalised regression on its column. The curvature along the direction is h = G_jj + P_j - G_jS A^-1 G_Sj.
Neither depends on the coefficients' values, or on whether j is in the model, so a move along it has a Jacobian of 1.

The partners that are in the model are listed in `chain.chosen[0]`, and the Cholesky factor of their A is kept in
`chain.mass`. A partner joins or leaves in a time that grows with the square of their count.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.linalg import copy, dot, forward_solve
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.groups.bundles import paired_effects
from priorzoo.inference.slice.gibbs.state import SWAP_SLOTS, Chain, Model
from priorzoo.priors.table import log_marginal

_MAX_PARTNERS = 127
_RIDGE = 1e-10
"""The share of a coefficient's information that is added to its precision, so that equal columns can be factored."""
_MIN_CORRELATION = 0.5
"""Columns that are less alike are not swapped. A judgement that affects only speed."""
_MAX_ROWS, _COLUMNS_AT_ONCE = 2_000, 256


def with_partners(model: Model, squares: Array, room: int) -> Model:
    """Choose fewer than `room` partners, and measure their information with every coefficient.

    Of too many, those are chosen whose mean `squares` have been largest.
    """
    p, n = len(squares), len(model.weights)
    size = np.where(np.arange(p) < model.n_fixed, np.inf, squares / model.units**2)
    partners = np.argsort(-size, kind="stable")[: p if p <= room else room - 1][:_MAX_PARTNERS]
    slots = np.full(p, -1)
    slots[partners] = np.arange(len(partners))
    data = model.xt[:p, :n]
    grams = [_partner_gram(data, data, model.weights, partners)]
    for one, other, differ in paired_effects(model, model.xt[:p]):
        ones = np.ones(one.shape[1])
        grams.append(_partner_gram(one, other, ones, partners))
        if differ:
            grams[-1] += _partner_gram(other, one, ones, partners)
    return model._replace(partner_slots=slots, partner_grams=np.array(grams))


def _partner_gram(left: Array, right: Array, weights: Array, partners: np.ndarray) -> Array:
    return np.c_[left @ (right[partners] * weights).T, np.einsum("ji,ji,i->j", left, right, weights)]


def most_correlated(xt: Array, *, centred: bool) -> np.ndarray:
    """For each column, the `SWAP_SLOTS` others that are most like it. Its own position stands for none."""
    some = xt[:, :: 1 + xt.shape[1] // _MAX_ROWS]
    some = some - some.mean(axis=1, keepdims=True) if centred else some
    unit = some / np.maximum(np.linalg.norm(some, axis=1, keepdims=True), 1e-300)
    found = np.repeat(np.arange(len(xt)), SWAP_SLOTS).reshape(-1, SWAP_SLOTS)
    for start in range(0, len(xt), _COLUMNS_AT_ONCE):
        for j, correlations in enumerate(np.abs(unit[start : start + _COLUMNS_AT_ONCE] @ unit.T), start):
            correlations[j] = 0.0
            alike = np.flatnonzero(correlations > _MIN_CORRELATION)
            if len(alike):
                found[j] = np.resize(alike[np.argsort(-correlations[alike], kind="stable")], SWAP_SLOTS)
    return found


@inline
def _precision(model: Model, chain: Chain, j: int) -> float:
    return model.prior_precisions[j] if j < model.n_fixed else chain.precision[j]


@inline
def is_active_partner(model: Model, chain: Chain, j: int) -> bool:
    """Whether coefficient j is a partner, and in the model."""
    return model.partner_slots[j] >= 0 and chain.local[j] > 0


@leaf
def find_direction(model: Model, chain: Chain, count: int, j: int, precision: float, amounts: Array) -> float:
    """Write how far each of the `count` partners moves, and then a 1 for j, to `amounts`. Returns the curvature.

    Coefficient j is also put after them in the list and the factor, so that it joins them if `count` then grows.
    """
    columns, lower = chain.chosen[0], chain.mass
    row = lower[count, :count]
    for k in range(count):
        row[k] = state.information_in(model.partner_grams, chain, j, model.partner_slots[columns[k]])
    forward_solve(lower, row)
    own = state.information_in(model.partner_grams, chain, j, model.partner_grams.shape[2] - 1)
    curvature = max(own - dot(row, row), 0.0) + _RIDGE * own + precision + 1e-300
    columns[count], lower[count, count], amounts[count] = j, math.sqrt(curvature), 1.0
    for k in range(count):
        amounts[k] = -row[k]
    for k in range(count - 1, -1, -1):
        amount = amounts[k] = amounts[k] / lower[k, k]
        for m in range(k):
            amounts[m] -= lower[k, m] * amount
    return curvature


@leaf
def list_partners(model: Model, chain: Chain) -> int:
    """List and factor the partners that are in the model, and return their count."""
    count = 0
    for j in range(len(model.partner_slots)):
        if is_active_partner(model, chain, j):
            find_direction(model, chain, count, j, _precision(model, chain, j), chain.work[0])
            count += 1
    return count


@leaf
def drop_partner(model: Model, chain: Chain, count: int, j: int) -> int:
    """Take j out of the list, if it is there, and return the new count. Givens rotations mend the factor."""
    if not is_active_partner(model, chain, j):
        return count
    columns, lower, position = chain.chosen[0], chain.mass, 0
    for k in range(count):
        position = k if columns[k] == j else position
    for k in range(position, count - 1):
        columns[k] = columns[k + 1]
        copy(lower[k + 1, : k + 2], lower[k])
    for k in range(position, count - 1):
        length = math.sqrt(lower[k, k] ** 2 + lower[k, k + 1] ** 2)
        cosine, sine = lower[k, k] / length, lower[k, k + 1] / length
        for i in range(k, count - 1):
            left, right = lower[i, k], lower[i, k + 1]
            lower[i, k], lower[i, k + 1] = cosine * left + sine * right, cosine * right - sine * left
    return count - 1


@leaf
def log_prior_change(model: Model, chain: Chain, count: int, amounts: Array, distance: float) -> float:
    """How the partners' log prior density changes if they move by `distance` times these amounts."""
    total = 0.0
    for k in range(count):
        j = chain.chosen[0, k]
        old = chain.theta[j]
        new = old + distance * amounts[k]
        if j < model.n_fixed:
            total += log_marginal(model.table, j, new) - log_marginal(model.table, j, old)
        else:
            laplace, precision = state.is_laplace(model, j), chain.precision[j]
            total += state.log_base(laplace, new, precision) - state.log_base(laplace, old, precision)
    return total


@leaf
def log_prior_slope(model: Model, chain: Chain, count: int, amounts: Array, distance: float) -> float:
    """The derivative of `log_prior_change`, were each prior normal. It only shapes proposals."""
    total = 0.0
    for k in range(count):
        j = chain.chosen[0, k]
        centre = model.table[j].loc if j < model.n_fixed else 0.0
        total -= amounts[k] * _precision(model, chain, j) * (chain.theta[j] + distance * amounts[k] - centre)
    return total


@inline
def move_partners(chain: Chain, count: int, amounts: Array, distance: float) -> None:
    """Move the partners by `distance` times these amounts."""
    for k in range(count):
        chain.theta[chain.chosen[0, k]] += distance * amounts[k]
