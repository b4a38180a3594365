"""Draws from a regression's prior, in the form of a sampler's result."""

import numpy as np

from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.inference.result import Result
from priorzoo.inference.slice import chains
from priorzoo.messages import option
from priorzoo.models import factory, groups, jeffreys
from priorzoo.models.collapse import collapse, poisson_rows, prior_table
from priorzoo.models.regression import Regression
from priorzoo.priors.shrinkage.base import Shrinkage

_MOST_PLOTTED = 8_000_000
_INDEPENDENT = "independent draws"


def draw_prior(regression: Regression, count: int, seed: int, rng: np.random.Generator) -> Result:
    """Draw one chain of `count` values from the prior. The `seed` is for a prior that only a sampler can draw from."""
    if not regression.placed_prior.proper:
        raise InputError(
            f"Prior {regression.prior.label} is improper, so nothing can be drawn from it. Give every coefficient a"
            f" proper one, as with {option('prior', 'student')}."
        )
    if not all(part.compiled for part in regression.parts):
        return _draw_with_pymc(regression, count, rng)
    theta, p = np.empty((count, len(regression.names))), len(regression.design.terms)
    learned: list[Array] = []
    local_scales = {}
    if regression.prior_in_likelihood:
        pseudo = regression.placed_prior.pseudo
        rows = poisson_rows(pseudo, regression.scaling) if pseudo else jeffreys.prior_only_rows(collapse(regression))
        seeds = np.random.SeedSequence([seed, 2])
        theta[:, :p] = chains.sample(rows, prior_table(regression)[:p], count, 1, seeds).draws[0]
    else:
        for block in regression.blocks:
            density, scale = block.density, block.scale
            if isinstance(density, Shrinkage):
                values, local = density.draw_scales((count,), len(scale), rng)
                learned += values
                if density.has_locals:
                    local_scales[block.parameters[0]] = local[None]
                scale = scale * density.scales(values, local)
                density = density.base
            theta[:, block.columns] = density.draw(block.loc, scale, count, rng)
    for j, extra in enumerate(regression.extras, p):
        theta[:, j] = extra.draw(count, rng)
    group_parameters, effects = _draw_groups(regression, count, rng) if regression.design.groups else ([], None)
    draws = np.hstack([regression.to_user(theta), *learned, *group_parameters])[None]
    algorithm = "elliptical slice sampling" if regression.prior_in_likelihood else _INDEPENDENT
    return Result(regression.reported, draws=draws, effects=effects, local_scales=local_scales, algorithm=algorithm)


def _draw_groups(regression: Regression, count: int, rng: np.random.Generator) -> tuple[list[Array], Array]:
    """A column for each group sd and correlation, and the effects as one chain."""
    terms = regression.design.groups
    pairs = list(groups.correlated_pairs(terms).values())
    sds = [sd_prior.ppf(rng.random((count, 1))) for sd_prior in regression.sd_priors]
    standardised = [rng.standard_normal((count, len(term.levels))) for term in terms]
    partials = [2 * rng.beta(shape, shape, (count, 1)) - 1 for shape in groups.partial_shapes(pairs)]
    root = groups.correlation_cholesky(len(terms), pairs, partials)
    effects = [sds[k] * sum(weight * standardised[j] for j, weight in row.items()) for k, row in enumerate(root)]
    return [*sds, *groups.correlations_from(pairs, root)], np.hstack(effects)[None]


def sample_prior(fitted: Fitted, wanted: int) -> Result:
    """Draw from the prior for a plot or a check, with fewer than `wanted` draws where the model is large."""
    size = len(fitted.design.terms) + int(fitted.design.effect_starts[-1])
    count, seed = min(wanted, max(_MOST_PLOTTED // size, 20)), fitted.run.seed
    return draw_prior(fitted.regression, count, seed, np.random.default_rng([seed, 1]))


def _draw_with_pymc(regression: Regression, count: int, rng: np.random.Generator) -> Result:
    import pymc as pm
    import xarray as xr

    model, terms = factory.build(regression), regression.design.groups
    if model.potentials or any(
        isinstance(one.owner.op, (pm.Flat.rv_type, pm.HalfFlat.rv_type)) for one in model.free_RVs
    ):
        raise InputError(
            f"PyMC cannot draw from the prior {regression.prior.label} in this model, since it has a flat part or a"
            f" potential. Use a proper distribution, as with {option('prior', 'student')}."
        )
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    drawn = pm.sample_prior_predictive(count, model=model, var_names=names, random_seed=rng)["prior"].to_dataset()
    draws = factory.values_in(drawn, regression.reported, regression.design)
    effects = groups.effects_in(drawn, terms) if terms else None
    trace = xr.DataTree.from_dict({"posterior": drawn})
    return Result(regression.reported, draws=draws, trace=trace, effects=effects, algorithm=_INDEPENDENT)
