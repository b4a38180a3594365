"""The layout of a model's group terms for the kernels, and what warm-up learns of each bundle."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise, product

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.pointers import address_of
from priorzoo.formulas.design import GroupTerm
from priorzoo.inference.slice.gibbs.groups import bernoulli
from priorzoo.inference.slice.gibbs.state import Model
from priorzoo.models.collapse import collapse_with_groups
from priorzoo.models.groups import Root, correlated_pairs, correlation_cholesky
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows

BUNDLE = np.dtype(
    [
        ("first", np.int64),  # Its first term.
        ("terms", np.int64),
        ("levels", np.int64),
        ("parameters", np.int64),  # Its sds and correlations.
        ("first_pair", np.int64),  # Where its correlations begin in `Model.pairs`.
        ("nested", np.int64),  # A bit for each term whose effects make up for this bundle's.
        ("first_row", np.int64),  # The first that it moves: past the data's, if those make up for it in full.
        ("information_start", np.int64),  # Where it begins in `Model.level_information`.
        ("inverse_unit", float),  # One over a unit effect's size on the link's scale, or 0 for correlated terms.
        ("by_odds", np.int64),  # The address of `add_bernoulli_rows`, if that serves it, or else 0.
        ("diagonals_start", np.int64),  # Its part of `Model.diagonals`.
        ("diagonals_end", np.int64),
    ]
)
"""Group terms whose effects are correlated, or one independent term."""
MANY_ROWS = 2_000
"""From this many rows on, the quicker passes are worth compiling."""
_MIN_MEAN_DIAGONAL = 4
_WORK_SLOTS = 6
_MOST_APPROXIMATED = 48
"""As many coefficients as any chain's mass matrix holds."""


def interleaved_rows(regression: Regression) -> tuple[Rows, np.ndarray, Array]:
    """`collapse_with_groups`, with each level's rows set apart wherever the family's kernel leaves the order free.

    Files are often sorted by group, and a sum by level then waits at each row for the one before. The order is that in
    which `bernoulli.py` reads the term with the most levels.
    """
    rows, levels, slopes = collapse_with_groups(regression)
    counts, shuffled = np.diff(regression.design.effect_starts), np.random.default_rng(0).permutation(len(rows.y))
    codes = levels[counts.argmax(), shuffled]
    order = shuffled[bernoulli.packed_diagonals(codes, np.zeros(len(codes)), counts.max())[: len(codes)]]
    sections = np.searchsorted([rows.singles, rows.observed], order, side="right")
    order = order[np.lexsort([sections] if regression.family.adds_up else [rows.y[order], sections])]
    moved = {name: getattr(rows, name).take(order, axis=-1) for name in ("xt", "offset", "y", "w", "trials")}
    return rows._replace(**moved), levels.take(order, axis=1), slopes.take(order, axis=1)


def bundle_records(regression: Regression) -> np.ndarray:
    """`Model.bundles`. Correlated terms come from one bar, and so lie side by side."""
    terms = regression.design.groups
    keys = [term if term.bundle is None else term.bundle for term in terms]
    runs = [list(run) for _, run in groupby(range(len(terms)), keys.__getitem__)]
    bundles = np.zeros(len(runs), BUNDLE)
    bundles["first"], bundles["terms"] = [run[0] for run in runs], [len(run) for run in runs]
    bundles["levels"] = [len(terms[run[0]].levels) for run in runs]
    bundles["parameters"] = bundles["terms"] * (bundles["terms"] + 1) // 2
    correlations, entries = bundles["parameters"] - bundles["terms"], bundles["terms"] ** 2 * bundles["levels"]
    bundles["first_pair"] = len(terms) + np.cumsum(correlations) - correlations
    bundles["information_start"] = np.cumsum(entries) - entries
    for bundle in bundles:
        if bundle["terms"] == 1:  # A Gaussian level is normal however wide it is.
            reach = max(np.abs(terms[bundle["first"]].loadings).max(), 1e-100)
            bundle["inverse_unit"] = 1e100 if regression.family.kind == "real" else 1 / reach
    return bundles


def term_pairs(terms: Sequence[GroupTerm]) -> np.ndarray:
    """`Model.pairs`."""
    own = [(k, k) for k in range(len(terms))]
    return np.array([*own, *correlated_pairs(terms).values()], np.int64).reshape(-1, 2)


def terms_of(bundle: np.void) -> range:
    """A bundle's terms."""
    return range(bundle["first"], bundle["first"] + bundle["terms"])


def _positions(bundle: np.void) -> np.ndarray:
    """Those of a bundle's covariance parameters in `Model.pairs`."""
    return np.r_[terms_of(bundle), bundle["first_pair"] + np.arange(bundle["parameters"] - bundle["terms"])]


def is_approximated(model: Model) -> bool:
    """Whether the moves of `gaussian_approximation.py` are worth compiling for a model with groups."""
    return len(model.weights) >= MANY_ROWS or len(model.pairs) > len(model.sd_priors)


def are_coefficients_approximated(model: Model) -> bool:
    """Whether they take its coefficients too, which must be few, have fixed priors, and rest on many rows."""
    return (
        len(model.weights) >= MANY_ROWS
        and not len(model.blocks)
        and 0 < model.n_fixed <= len(model.xt) <= _MOST_APPROXIMATED
    )


def with_diagonals(model: Model) -> Model:
    """Give `bernoulli.py` the independent intercepts of a logistic model with many rows of one trial."""
    singles, bundles, packed = model.rows.singles, model.bundles.copy(), [model.diagonals]
    y, vector = model.rows.y[:singles], np.zeros(0)
    if singles < MANY_ROWS or not np.isin(y, (0, 1)).all():
        return model
    for bundle in bundles:
        codes, slopes = model.levels[bundle["first"], :singles], model.group_slopes[bundle["first"], :singles]
        if bundle["terms"] == 1 and (slopes == 1).all() and singles >= _MIN_MEAN_DIAGONAL * np.bincount(codes).max():
            bundle["diagonals_start"] = sum(map(len, packed))
            packed.append(bernoulli.packed_diagonals(codes, y, bundle["levels"]))
            bundle["diagonals_end"] = sum(map(len, packed))
            bundle["by_odds"] = address_of(bernoulli.add_bernoulli_rows, model.diagonals, *[vector] * 5)
    return model._replace(bundles=bundles, diagonals=np.concatenate(packed))


def level_workspace(bundles: np.ndarray) -> Array:
    """`Chain.level_work`. A row holds an `Expansion`, a `Covariance`, or five values for each level."""
    terms, levels = bundles["terms"], bundles["levels"]
    widths = [(1 + terms + terms**2) * levels, 5 * terms**2 + 1, 5 * levels]
    return np.zeros((_WORK_SLOTS, np.max(widths, initial=0)))


def correlation_root(model: Model, scales: Array) -> Root:
    """The Cholesky factor of the terms' correlations at these `Chain.group_scales`. Each may be a row of draws."""
    terms = len(model.sd_priors)
    odds = scales[terms:]
    return correlation_cholesky(terms, model.pairs[terms:].tolist(), (odds - 1) / (odds + 1))


def precisions_at(model: Model, scales: Array) -> Array:
    """The `Chain.group_precisions` that go with these `Chain.group_scales`."""
    terms = len(model.sd_priors)
    if len(scales) == terms:
        return scales**-2
    root = np.zeros((terms, terms))
    for k, weights in enumerate(correlation_root(model, scales)):
        root[k, list(weights)] = list(weights.values())
    inverse = np.linalg.inv(root) / scales[:terms]
    return (inverse.T @ inverse)[tuple(model.pairs.T)]


def paired_effects(model: Model, columns: Array) -> Iterator[tuple[Array, Array, bool]]:
    """For each of `Model.pairs`: the two terms' rows of some columns, and whether they are different terms."""
    parts = [columns[:, first:last] for first, last in pairwise(model.starts)]
    return ((parts[one], parts[other], one != other) for one, other in model.pairs)


def level_information(model: Model) -> Array:
    """`Model.level_information`, from the rows' average information and the levels' directions."""
    n = len(model.weights)
    levels, loadings = model.levels[:, :n], model.loadings[:, :n]
    entries = [
        np.bincount(levels[k], model.weights * loadings[k] * loadings[m], bundle["levels"])
        for bundle in model.bundles
        for k, m in product(terms_of(bundle), repeat=2)
    ]
    return np.concatenate(entries)


def with_covariance_axes(model: Model, scales: Array) -> Model:
    """Fit `Model.covariance_axes` to draws of the `Chain.group_scales`, a row each."""
    axes, logs = model.covariance_axes.copy(), np.log(scales)
    for bundle in model.bundles:
        count, own = bundle["parameters"], _positions(bundle)
        covariance = np.atleast_2d(np.cov(logs[:, own].T))
        # Few draws of many parameters would leave some directions all but closed.
        shrinkage = min(max((10 * count / len(logs)) ** 2, 1e-6), 1.0)
        covariance += shrinkage * (np.diag(covariance.diagonal()) - covariance)
        if np.isfinite(covariance).all() and covariance.diagonal().min() > 0:
            axes[own, :count] = np.linalg.cholesky(covariance).T
    return model._replace(covariance_axes=axes)


def first_axes(bundles: np.ndarray) -> Array:
    """`Model.covariance_axes` before warm-up: the parameters themselves."""
    axes = np.zeros((bundles["parameters"].sum(), bundles["parameters"].max(initial=0)))
    for bundle in bundles:
        axes[_positions(bundle), np.arange(bundle["parameters"])] = 1.0
    return axes
