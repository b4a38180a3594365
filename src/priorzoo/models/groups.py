"""Group terms in a model: their priors, their names in PyMC and ArviZ, and their PyMC variables."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import GroupTerm
from priorzoo.priors.scalar import ScalarParameter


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
    total, root = 0.0, _correlation_cholesky(terms)
    for k, (term, own, sd) in enumerate(zip(terms, names, sd_priors, strict=True)):
        mixed = sum(weight * standardised[j] for j, weight in root[k].items())
        effect = pm.Deterministic(own.effect, sd.add_to_model(own.sd) * mixed, dims=own.dimension)
        by_row = effect[rows[own.positions]]
        total = total + (by_row if term.slope is None else by_row * rows[own.slope])
    return total


def _correlation_cholesky(terms: Sequence[GroupTerm]) -> list[dict[int, Any]]:
    """The rows of the correlation matrix's Cholesky factor.

    These beta partial correlations make the matrix uniform, which is LKJ(1) (Lewandowski et al. 2009).
    """
    import pymc as pm

    root: list[dict[int, Any]] = [{k: 1.0} for k in range(len(terms))]
    correlated = correlated_pairs(terms)
    for name, (j, k) in correlated.items():
        later = sum(first == j for first, _ in correlated.values())
        partial = 2 * pm.Beta(f"partial_{pymc_name_of(name)}", (later + 1) / 2, (later + 1) / 2) - 1
        root[k][j], root[k][k] = partial * root[k][k], pm.math.sqrt(1 - partial**2) * root[k][k]
    for name, (j, k) in correlated.items():
        pm.Deterministic(pymc_name_of(name), sum(weight * root[k][i] for i, weight in root[j].items()))
    return root
