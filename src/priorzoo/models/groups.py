"""Group terms in a model: their priors, their names in PyMC and ArviZ, and their PyMC variables."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import GroupTerm
from priorzoo.priors.scalar import ScalarParameter

Pairs = Sequence[tuple[int, int]]
"""The values of `correlated_pairs`."""
Root = list[dict[int, Any]]
"""The Cholesky factor of the terms' correlation matrix: for each row, its entries by their column."""
_NEARLY_ONE = 1 - 1e-15


def pymc_name_of(name: str) -> str:
    """The variable behind a row of the summary. Neither PyMC nor netCDF allows a slash in one."""
    return name.replace("/", "_")


class GroupVariableNames(NamedTuple):
    """A group term's variables, dimension and data."""

    sd: str
    effect: str
    standardised: str
    dimension: str
    positions: str
    slope: str

    @classmethod
    def of(cls, term: GroupTerm) -> Self:
        """The names of a term. One that came from the argument `group` keeps the older, fixed names."""
        if term.by_argument:
            return cls("group_sd", "group_effect", "group_z", "group", "group_index", "")
        name, factor = pymc_name_of(term.name), pymc_name_of(term.factor)
        return cls(pymc_name_of(term.sd), name, f"z({name})", f"{factor}_level", f"{factor}_index", f"slope({name})")


def correlated_pairs(terms: Sequence[GroupTerm]) -> dict[str, tuple[int, int]]:
    """The positions of each two correlated terms, by the name of their correlation."""
    return {
        f"{terms[j].prefix}cor({terms[j].effect},{terms[k].effect}|{terms[k].factor})": (j, k)
        for j, k in combinations(range(len(terms)), 2)
        if terms[j].bundle is not None and terms[j].bundle == terms[k].bundle
    }


def row_data(terms: Sequence[GroupTerm]) -> dict[str, np.ndarray]:
    """Each row's levels and slopes."""
    # PyMC narrows integer data to 32 bits, and then refuses a `constant_data` that holds wider ones.
    data = {GroupVariableNames.of(term).positions: term.codes.astype(np.int32) for term in terms}
    return data | {GroupVariableNames.of(term).slope: term.slope for term in terms if term.slope is not None}


def project_on_group(term: GroupTerm, column: Array) -> Array:
    """The part of a column that the term's effects can stand in for, by least squares."""
    loadings = term.loadings
    squares = np.maximum(np.bincount(term.codes, loadings**2), 1e-300)
    return loadings * (np.bincount(term.codes, loadings * column) / squares)[term.codes]


def effects_in(posterior: Any, terms: Sequence[GroupTerm]) -> Array:
    """The draws of every term's random effects, concatenated."""
    return np.concatenate([np.asarray(posterior[GroupVariableNames.of(term).effect]) for term in terms], axis=-1)


def add_to_model(terms: Sequence[GroupTerm], sd_priors: Sequence[ScalarParameter], rows: Mapping[str, Any]) -> Any:
    """Add the terms to the PyMC model in context. Returns their part in the linear predictor."""
    import pymc as pm

    names = [GroupVariableNames.of(term) for term in terms]
    standardised = [pm.Normal(own.standardised, dims=own.dimension) for own in names]
    total, root = 0.0, _add_correlations(terms)
    for k, (term, own, sd) in enumerate(zip(terms, names, sd_priors, strict=True)):
        mixed = sum(weight * standardised[j] for j, weight in root[k].items())
        effect = pm.Deterministic(own.effect, sd.add_to_model(own.sd) * mixed, dims=own.dimension)
        by_row = effect[rows[own.positions]]
        total = total + (by_row if term.slope is None else by_row * rows[own.slope])
    return total


def _add_correlations(terms: Sequence[GroupTerm]) -> Root:
    """Add the correlations to the PyMC model in context."""
    import pymc as pm

    named = correlated_pairs(terms)
    pairs = list(named.values())
    shapes = zip(named, partial_shapes(pairs), strict=True)
    partials = [2 * pm.Beta(partial_name_of(name), shape, shape) - 1 for name, shape in shapes]
    root = correlation_cholesky(len(terms), pairs, partials)
    for name, correlation in zip(named, correlations_from(pairs, root), strict=True):
        pm.Deterministic(pymc_name_of(name), correlation)
    return root


def partial_name_of(correlation: str) -> str:
    """The PyMC variable behind a correlation: (1 + p) / 2, for the partial correlation p."""
    return f"partial_{pymc_name_of(correlation)}"


def partial_shapes(pairs: Pairs) -> list[float]:
    """The shapes of those variables' symmetric beta priors.

    They make the correlation matrix uniform, which is LKJ(1) (Lewandowski et al. 2009).
    """
    later = Counter(j for j, _ in pairs)
    return [(later[j] + 1) / 2 for j, _ in pairs]


def correlation_cholesky(terms: int, pairs: Pairs, partials: Iterable[Any]) -> Root:
    """The Cholesky factor that has these partial correlations, which may be numbers, draws or tensors."""
    root: Root = [{k: 1.0} for k in range(terms)]
    for (j, k), partial in zip(pairs, partials, strict=True):
        root[k][j], root[k][k] = partial * root[k][k], (1 - partial**2) ** 0.5 * root[k][k]
    return root


def correlations_from(pairs: Pairs, root: Root) -> list[Any]:
    """The correlation of each pair."""
    return [sum(weight * root[k][i] for i, weight in root[j].items()) for j, k in pairs]


def partial_correlations(terms: int, pairs: Pairs, correlations: Iterable[Array]) -> list[Array]:
    """Those that give draws of the correlations. They stay short of -1 and 1, which rounding may reach."""
    root: Root = [{k: 1.0} for k in range(terms)]
    partials = []
    for (j, k), correlation in zip(pairs, correlations, strict=True):
        explained = sum(weight * root[k][i] for i, weight in root[j].items() if i < j)
        partials.append(np.clip((correlation - explained) / (root[j][j] * root[k][k]), -_NEARLY_ONE, _NEARLY_ONE))
        root[k][j], root[k][k] = partials[-1] * root[k][k], np.sqrt(1 - partials[-1] ** 2) * root[k][k]
    return partials
