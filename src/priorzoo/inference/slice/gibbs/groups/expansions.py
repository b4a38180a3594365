"""Each level's log density to second order, along the directions of a bundle's effects.

A direction moves the level's own rows and effect, and those nested in it (`mass_matrix.py`). Levels share none of
these, so the conditional posterior is a product over levels.
"""

from typing import Any, NamedTuple

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, callee, inline, leaf, spliced
from priorzoo.compiled.pointers import call
from priorzoo.inference.slice.gibbs.groups.level_algebra import add_by_level, add_multiple, add_products, fill, row
from priorzoo.inference.slice.gibbs.state import Chain, Model
from priorzoo.models.rows import Rows


class Expansion(NamedTuple):
    """A number, a vector and a matrix for each level, laid out as in `level_algebra.py`."""

    value: Array
    slope: Array
    information: Array
    whole: Array
    """The three, end to end."""


@leaf
def workspace(level_work: Array, bundle: Any, slot: int) -> Expansion:
    """One row of `Chain.level_work`, cut to the bundle's size."""
    count, effects = bundle.levels, bundle.terms * bundle.levels
    whole = level_work[slot, : count + effects + bundle.terms * effects]
    return Expansion(whole[:count], whole[count : count + effects], whole[count + effects :], whole)


@spliced
def effects_of(model: Model, chain: Chain, bundle: Any) -> Array:
    """The bundle's effects, a row a term."""
    return chain.eta[model.starts[bundle.first] : model.starts[bundle.first + bundle.terms]]


@leaf
def _shift_rows(levels: Any, loadings: Array, steps: Array, base: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = base[i] + loadings[i] * steps[levels[i]]


@leaf
def add_steps(levels: Any, steps: Array, out: Array) -> None:
    """Add each row's level's step to it."""
    for i in range(len(out)):
        out[i] += steps[levels[i]]


@inline
def shift_effects(model: Model, bundle: Any, steps: Array, first: int, base: Array, out: Array) -> None:
    """Write the linear predictor `base`, with each level moved by its steps, to `out`, from row `first` on."""
    source, target = base[first:], out[first:]
    for k in range(bundle.terms):
        levels, loadings = model.levels[bundle.first + k, first:], model.loadings[bundle.first + k, first:]
        _shift_rows(levels, loadings, row(steps, k, bundle.levels), source, target)
        source = target


@callee
def expand_nested_priors(model: Model, chain: Chain, bundle: Any, out: Expansion) -> None:
    """Write the slope and information of the prior of the effects that are nested in each level, and a value of 0."""
    size, count, starts = bundle.terms, bundle.levels, model.starts
    fill(0.0, out.whole)
    for pair in range(len(model.pairs)):
        one, other, precision = model.pairs[pair, 0], model.pairs[pair, 1], chain.group_precisions[pair]
        if not bundle.nested >> one & 1:
            continue
        for _ in range(1 if one == other else 2):
            levels = model.levels[bundle.first, starts[one] : starts[one + 1]]
            for k in range(size):
                loadings = model.loadings[bundle.first + k, starts[one] :]
                add_by_level(levels, -precision, loadings, chain.eta[starts[other] :], row(out.slope, k, count))
                for m in range(size):
                    others = model.loadings[bundle.first + m, starts[other] :]
                    add_by_level(levels, precision, loadings, others, row(out.information, k * size + m, count))
            one, other = other, one


@inline
def add_own_prior(model: Model, chain: Chain, bundle: Any, out: Expansion) -> None:
    """Add the slope and information of the prior of the bundle's own effects."""
    size, count, effects = bundle.terms, bundle.levels, effects_of(model, chain, bundle)
    for entry in range(bundle.parameters):
        pair = position(bundle, entry)
        k, m = model.pairs[pair, 0] - bundle.first, model.pairs[pair, 1] - bundle.first
        precision = chain.group_precisions[pair]
        for _ in range(1 if k == m else 2):
            add_multiple(-precision, row(effects, m, count), row(out.slope, k, count))
            information = row(out.information, k * size + m, count)
            for level in range(len(information)):
                information[level] += precision
            k, m = m, k


@inline
def position(bundle: Any, entry: int) -> int:
    """Where in `Model.pairs` one of a bundle's covariance parameters is. Its sds come first."""
    return bundle.first + entry if entry < bundle.terms else bundle.first_pair + entry - bundle.terms


@leaf
def _add_first_term(levels: Any, loadings: Array, value: Array, score: Array, weight: Array, out: Expansion) -> None:
    for i in range(len(levels)):
        level, loading = levels[i], loadings[i]
        out.value[level] += value[i]
        out.slope[level] += loading * score[i]
        out.information[level] += loading * loading * max(weight[i], 0.0)


@inline
def _rows_from(rows: Rows, first: int) -> Rows:
    y, w, trials = rows.y[first:], rows.w[first:], rows.trials[first:]
    observed = rows.observed - first
    return Rows(rows.likelihood, rows.total, rows.scores, rows.xt, rows.offset, y, w, trials, ZERO, observed)


@inline
def add_likelihood(model: Model, chain: Chain, bundle: Any, eta: Array, first: int, out: Expansion) -> None:
    """Add the log-likelihood at `eta` of the rows from `first` on, its slope, and its information's lower triangle."""
    n, size, count = len(model.weights), bundle.terms, bundle.levels
    value, score, weight = chain.row_work[0, first:n], chain.row_work[1, first:n], chain.row_work[2, first:n]
    call(model.by_row, (_rows_from(model.rows, first), eta[first:n], chain.u, value, score, weight))
    levels = model.levels[bundle.first, first:n]
    _add_first_term(levels, model.loadings[bundle.first, first:], value, score, weight, out)
    for k in range(1, size):
        loadings, weighted = model.loadings[bundle.first + k, first:], value
        add_by_level(levels, 1.0, loadings, score, row(out.slope, k, count))
        for i in range(len(weighted)):
            weighted[i] = loadings[i] * max(weight[i], 0.0)
        for m in range(k + 1):
            others = model.loadings[bundle.first + m, first:]
            add_by_level(levels, 1.0, weighted, others, row(out.information, k * size + m, count))


@leaf
def add_matrix_product(bundle: Any, factor: float, matrix: Array, vector: Array, out: Array) -> None:
    """out += factor matrix vector, for each level."""
    size, count = bundle.terms, bundle.levels
    for k in range(size):
        for m in range(size):
            add_products(factor, row(matrix, k * size + m, count), row(vector, m, count), row(out, k, count))
