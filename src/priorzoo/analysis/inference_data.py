"""A fit as the DataTree that ArviZ reads, and the groups that are computed only on demand."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.data.design import Array
from priorzoo.errors import InputError, PriorzooWarning, unknown
from priorzoo.inference import chains
from priorzoo.models import factory
from priorzoo.models.collapse import poisson_rows, prior_table
from priorzoo.models.regression import Regression
from priorzoo.priors.custom import Custom
from priorzoo.priors.location_scale import LocationScale

if TYPE_CHECKING:
    import xarray as xr

    from priorzoo.analysis.fit import Fit

GROUPS = ("log_likelihood", "log_prior", "posterior_predictive", "prior", "prior_predictive")
_MOST_CELLS = 50_000_000
_SAMPLE = ("chain", "draw")


def _dataset(regression: Regression, variables: dict[str, tuple[tuple[str, ...], Any]]) -> xr.Dataset:
    import xarray as xr

    data, labels = xr.Dataset(variables), factory.coordinates(regression)
    return data.assign_coords({dim: labels.get(str(dim), np.arange(size)) for dim, size in data.sizes.items()})


def _parameters(regression: Regression, draws: Array, names: tuple[str, ...]) -> xr.Dataset:
    """The variables of the PyMC model, from draws of `names`."""
    p = len(regression.design.terms)
    theta = regression.scaling.to_theta(draws[..., :p])
    variables = {name: ((*_SAMPLE, dim), theta[..., at]) for name, dim, at in factory.coefficient_variables(regression)}
    variables = {"beta": ((*_SAMPLE, "term"), draws[..., :p])} | {
        name: value for name, value in variables.items() if name != "beta"
    }
    extras = {name: (_SAMPLE, draws[..., j]) for j, name in enumerate(names[p:], p)}
    if (extra := regression.dispersion) and extra.floor:
        extras[f"{extra.name}_excess"] = (_SAMPLE, draws[..., p] - extra.floor)
    return _dataset(regression, {**variables, **extras})


def base(fit: Fit) -> xr.DataTree:
    """The posterior, the sampler's statistics and the data."""
    import xarray as xr

    regression, result = fit._regression, fit._result
    if result.trace is not None:
        groups = {name: node.to_dataset() for name, node in result.trace.children.items()}
    else:
        groups = {"posterior": _parameters(regression, fit._draws, result.names)}
    source = "draws from a normal approximation" if result.draws is None else "posterior draws"
    groups["posterior"] = groups["posterior"].assign_attrs(
        inference_library="priorzoo", method=fit.method, source=source
    )
    rows = {name: (("obs", "term")[: value.ndim], value) for name, value in factory.row_data(regression).items()}
    groups["observed_data"] = _dataset(regression, {"y": rows["observed"]})
    groups["constant_data"] = _dataset(regression, rows)
    return xr.DataTree.from_dict(groups)


def linear_predictor(fit: Fit, draws: Array, kept: slice, rows: slice | np.ndarray = slice(None)) -> Array:
    """The linear predictor of fitted rows, with their groups' effects. `draws` are those `kept` of each chain."""
    regression = fit._regression
    eta = regression.linear_predictor(draws, rows)
    if regression.design.groups is None:
        return eta
    if fit._result.trace is None:
        raise InputError("A multilevel fit by --method mle has no draws of the groups' effects. Use --method nuts.")
    effects = np.asarray(fit._result.trace["posterior/group_effect"])[:, kept]
    return eta + effects[..., factory.row_data(regression)["group_index"][rows]]


def thinning(length: int, wanted: int) -> slice:
    """At most `wanted` draws of a chain, evenly spaced."""
    step = max(length // wanted, 1)
    return slice(0, min(length, wanted * step), step)


def extended(fit: Fit, groups: tuple[str, ...], draws: int | None) -> xr.DataTree:
    """`fit.idata`, thinned to `draws` a chain, with more groups."""
    import xarray as xr

    regression, (count, length, _) = fit._regression, fit._draws.shape
    for group in groups:
        if group not in GROUPS:
            raise unknown("group", group, GROUPS)
    groups = groups or GROUPS[: None if regression.placement.proper else 3]
    if draws is not None and draws < 1:
        raise InputError(f"draws must be at least 1, not {draws}.")
    if draws is None and set(groups) - {"log_prior", "prior"} and count * length * fit.n_rows > _MOST_CELLS:
        draws = max(_MOST_CELLS // (count * fit.n_rows), 1)
        message = (
            f"Each chain is thinned to {draws:,} draws to save memory. Pass draws= for more, or call fit.loo(), which"
            " needs none."
        )
        warnings.warn(message, PriorzooWarning, stacklevel=3)
    kept = thinning(length, draws or length)
    values, rng = fit._draws[:, kept], np.random.default_rng([fit.seed, 1])
    tree = {name: node.to_dataset() for name, node in fit.idata.children.items()}
    for name in tree.keys() & {"posterior", "sample_stats"}:
        tree[name] = tree[name].isel(draw=kept).assign_coords(draw=np.arange(values.shape[1]))

    def by_row(array: Array) -> xr.Dataset:
        return _dataset(regression, {"y": ((*_SAMPLE, "obs"), array)})

    if "log_likelihood" in groups:
        pointwise = np.empty((*values.shape[:2], fit.n_rows))
        for start in range(0, fit.n_rows, 256):
            rows = slice(start, start + 256)
            pointwise[..., rows] = regression.log_likelihood(values, linear_predictor(fit, values, kept, rows), rows)
        tree["log_likelihood"] = by_row(
            pointwise if regression.design.weights is None else pointwise * regression.design.weights
        )
    if "posterior_predictive" in groups:
        tree["posterior_predictive"] = by_row(_responses(regression, values, linear_predictor(fit, values, kept), rng))
    through_pymc = isinstance(regression.prior, Custom) or regression.design.groups is not None
    if "log_prior" in groups:
        tree["log_prior"] = (
            _log_prior_by_pymc(fit, tree["posterior"]) if through_pymc else _log_prior(regression, values)
        )
    if {"prior", "prior_predictive"} & set(groups):
        tree |= _prior_groups(fit, "prior_predictive" in groups, values.shape[0] * values.shape[1], through_pymc, rng)
    return xr.DataTree.from_dict(tree)


def _responses(regression: Regression, values: Array, eta: Array, rng: np.random.Generator) -> Array:
    drawn = regression.family.simulate(
        rng, regression.link, eta, regression.design.size, regression.dispersion_of(values)
    )
    return drawn.astype(np.int64) if regression.family.kind in ("binary", "count") else drawn


def _log_prior(regression: Regression, values: Array) -> xr.Dataset:
    theta = regression.to_engine(values)
    variables: dict[str, Any] = {
        name: ((*_SAMPLE, dim), part.density.log_density(theta[..., at], part.loc, part.scale))
        for (name, dim, at), (_, part) in zip(
            factory.coefficient_variables(regression), regression.parts(), strict=True
        )
    }
    if regression.placement.pseudo:
        variables = {"conjugate": (_SAMPLE, regression.log_pseudo_likelihood(theta))}
    if extra := regression.dispersion:
        variables[extra.name] = (_SAMPLE, extra.log_density(theta[..., -1]))
    return _dataset(regression, variables)


def _log_prior_by_pymc(fit: Fit, posterior: xr.Dataset) -> xr.Dataset:
    import pymc as pm
    import xarray as xr

    tree = pm.stats.compute_log_prior(
        xr.DataTree.from_dict({"posterior": posterior}), model=fit.model, progressbar=False
    )
    return tree["log_prior"].to_dataset()


def _prior_groups(
    fit: Fit, predictive: bool, count: int, through_pymc: bool, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    regression = fit._regression
    if not regression.placement.proper:
        raise InputError(f"Prior {regression.prior.label} is improper, so nothing can be drawn from it.")
    if through_pymc:
        import pymc as pm

        names = [str(name) for name in fit.idata["posterior"].data_vars] + ["y"] * predictive
        tree = pm.sample_prior_predictive(count, model=fit.model, var_names=names, random_seed=rng)
        return {name: tree[name].to_dataset() for name in ("prior", "prior_predictive")[: 1 + predictive]}
    if pseudo := regression.placement.pseudo:
        table = prior_table(regression)[: len(regression.design.terms)]
        columns = [
            chains.sample(
                poisson_rows(pseudo, regression.scaling), table, count, 1, np.random.SeedSequence([fit.seed, 2])
            ).draws[0]
        ]
    else:
        columns = [
            part.loc + part.scale * part.density.standard().rvs(size=(count, len(part.loc)), random_state=rng)
            for _, part in regression.parts()
            if isinstance(part.density, LocationScale)
        ]
    if extra := regression.dispersion:
        columns.append(rng.normal(extra.loc, extra.scale, (count, 1)))
    values = regression.to_user(np.hstack(columns))[None]
    groups = {"prior": _parameters(regression, values, regression.names)}
    if predictive:
        drawn = _responses(regression, values, regression.linear_predictor(values), rng)
        groups["prior_predictive"] = _dataset(regression, {"y": ((*_SAMPLE, "obs"), drawn)})
    return groups
