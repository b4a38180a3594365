"""Draws as the variables of the PyMC model, so that PyMC and ArviZ can take a compiled fit for one of their own."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.result import Result
from priorzoo.models import factory
from priorzoo.models.groups import (
    GroupVariableNames,
    correlated_pairs,
    correlation_cholesky,
    partial_correlations,
    partial_name_of,
    pymc_name_of,
)
from priorzoo.models.regression import Regression
from priorzoo.priors.shrinkage.base import Shrinkage

if TYPE_CHECKING:
    import xarray as xr

SAMPLE = ("chain", "draw")
Variables = dict[str, tuple[tuple[str, ...], Any]]
_MOST_REPEATED = 5_000_000
"""Past this many values, a learned block's scaled coefficients are left out: they follow from the others."""


def dataset(regression: Regression, variables: Variables) -> xr.Dataset:
    """The variables, with the model's labels along their dimensions."""
    import xarray as xr

    data, labels = xr.Dataset(variables), factory.coordinates(regression)
    return data.assign_coords({dim: labels.get(str(dim), np.arange(size)) for dim, size in data.sizes.items()})


def parameters(regression: Regression, result: Result, draws: Array) -> xr.Dataset:
    """All the model's variables. The groups' effects are left out where only some of their draws were kept."""
    p = len(regression.design.terms)
    others = {name: draws[..., j] for j, name in enumerate(result.names[p:], p)}
    variables: Variables = {"beta": ((*SAMPLE, "term"), draws[..., :p])}
    for variable in factory.coefficient_variables(regression):
        variables = variables | _block_variables(regression, variable, draws, others, result) | variables
    variables |= {pymc_name_of(name): (SAMPLE, values) for name, values in others.items()}
    for j, extra in enumerate(regression.extras, p):
        if extra.variable != extra.name:
            with np.errstate(divide="ignore"):  # An estimate may sit on its bound.
                variables[extra.variable] = (SAMPLE, extra.variable_at(extra.to_engine(draws[..., j])))
    if result.effects is not None and result.effect_moments is None:
        variables |= group_variables(regression, draws, result.effects)
    return dataset(regression, variables)


def _block_variables(
    regression: Regression, variable: factory.Variable, draws: Array, others: dict[str, Array], result: Result
) -> Variables:
    """Return one prior block's scaled coefficients and, under a shrinkage prior, their non-centred variables."""
    (name, dim, block), density, scaling = variable, variable.block.density, regression.scaling
    if regression.design.zero_terms or (0 in block.columns and len(block.columns) > 1):
        theta = scaling.to_theta(regression.beta_in(draws))[..., block.columns]
    elif 0 in block.columns:
        theta = _scaled_intercept(regression, draws)[..., block.columns]
    else:
        theta = draws[..., block.columns]
        theta *= scaling.divisor[block.columns]
    if not isinstance(density, Shrinkage):
        return {name: ((*SAMPLE, dim), theta)}
    found: Variables = {name: ((*SAMPLE, dim), theta.copy())} if theta.size <= _MOST_REPEATED else {}
    if density.selects:  # Where a coefficient is left out, the posterior of its z is the prior.
        included = theta != 0
        theta /= block.scale * density.scales([], 1.0)
        theta[~included] = np.random.default_rng(block.columns[0]).standard_normal(np.count_nonzero(~included))
        return found | {
            f"{name}_z": ((*SAMPLE, dim), theta),
            f"{name}_included": ((*SAMPLE, dim), included.astype(np.int8)),
        }
    values, local = [others[own] for own in block.parameters], result.local_scales.get(block.parameters[0])
    for chain, own in enumerate(theta):
        chain_local = None if local is None else local[chain]
        own /= block.scale * density.scales([one[chain, :, None] for one in values], chain_local)
    found[f"{name}_z"] = (*SAMPLE, dim), theta
    if local is not None:
        found[f"{name}_local"] = (*SAMPLE, dim), local
    beside = density.beside(list(map(pymc_name_of, block.parameters)), values)
    return found | {own: (SAMPLE, drawn) for own, drawn in beside.items()}


def _scaled_intercept(regression: Regression, draws: Array) -> Array:
    """The first scaled coefficient, without a copy of the others."""
    scaling, beta = regression.scaling, regression.beta_in(draws)
    return ((beta[..., 0] + np.einsum("...j,j", beta, scaling.centre) - scaling.origin) * scaling.divisor[0])[..., None]


def group_variables(regression: Regression, draws: Array, effects: Array) -> Variables:
    """Each group term's effects, as they are and standardised, and the partial correlations between terms."""
    design, named = regression.design, correlated_pairs(regression.design.groups)
    terms, pairs = len(design.groups), list(named.values())
    sds, correlations = np.split(np.moveaxis(draws[..., -terms - len(pairs) :], -1, 0)[..., None], [terms])
    partials = partial_correlations(terms, pairs, correlations)
    variables: Variables = {
        partial_name_of(name): (SAMPLE, (1 + partial[..., 0]) / 2)
        for name, partial in zip(named, partials, strict=True)
    }
    root, standardised = correlation_cholesky(terms, pairs, partials), list[Array]()
    for k, (term, own) in enumerate(zip(design.groups, np.split(effects, design.effect_starts[1:-1], -1), strict=True)):
        z = own / (sds[k] * root[k][k])
        for j in range(k):
            if j in root[k]:
                z -= root[k][j] / root[k][k] * standardised[j]
        standardised.append(z)
        names = GroupVariableNames.of(term)
        variables[names.effect] = (*SAMPLE, names.dimension), own
        variables[names.standardised] = (*SAMPLE, names.dimension), z
    return variables
