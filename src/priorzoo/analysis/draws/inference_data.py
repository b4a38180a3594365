"""A fit as the DataTree that ArviZ reads, and the groups that are computed only on demand."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.alerts import Alert, warn
from priorzoo.analysis.draws.posterior import (
    Draws,
    draws_of,
    joint_length,
    joint_thinning,
    log_likelihood_at,
    split_parameters,
)
from priorzoo.analysis.draws.prior import draw_prior
from priorzoo.analysis.draws.pymc_variables import SAMPLE, dataset, group_variables, parameters
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.compiled.decorator import plain
from priorzoo.errors import InputError, unknown
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.messages import option
from priorzoo.models import factory, jeffreys
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.groups import pymc_name_of
from priorzoo.models.predictor import Points
from priorzoo.models.regression import Regression
from priorzoo.priors import SpikeAndSlab

if TYPE_CHECKING:
    import xarray as xr

GROUPS = ("log_likelihood", "log_prior", "posterior_predictive", "prior", "prior_predictive")
_FROM_PRIOR = ("prior", "prior_predictive")
_MOST_CELLS = 50_000_000
_PRIOR_NAMES = {"posterior": "prior", "posterior_predictive": "prior_predictive"}
"""A prior-only fit's tree has no group that ArviZ would take for a posterior."""


def base_tree(fitted: Fitted) -> xr.DataTree:
    """Build the DataTree of the posterior, the sampler's statistics and the data."""
    import xarray as xr

    if fitted.prior_only:
        return _named_as_prior(base_tree(replace(fitted, prior_only=False)))
    regression, result = fitted.regression, fitted.result
    if result.trace is not None:
        groups = {name: node.to_dataset() for name, node in result.trace.children.items()}
    else:
        groups = {"posterior": parameters(regression, result, fitted.draws)}
        if result.stats:
            groups["sample_stats"] = dataset(regression, {name: (SAMPLE, one) for name, one in result.stats.items()})
    source = "draws from a normal approximation" if result.draws is None else "posterior draws"
    groups["posterior"] = groups["posterior"].assign_attrs(
        inference_library="priorzoo", method=fitted.method, source=source
    )
    rows = {name: (("obs", "term")[: value.ndim], value) for name, value in factory.row_data(regression).items()}
    groups["observed_data"] = dataset(regression, {"y": rows["observed"]})
    groups["constant_data"] = dataset(regression, rows)
    return xr.DataTree.from_dict(groups)


def extended_tree(fitted: Fitted, idata: xr.DataTree, groups: tuple[str, ...], draws: int | None) -> xr.DataTree:
    """Thin a fit's `base_tree` tree to `draws` a chain, and add the groups that are asked for."""
    import xarray as xr

    regression, count, length = fitted.regression, len(fitted.draws), joint_length(fitted)
    for group in groups:
        if group not in GROUPS:
            raise unknown("group", group, GROUPS)
    if fitted.prior_only:
        return _extended_prior_tree(fitted, groups, draws)
    if not groups:
        groups = GROUPS if regression.placed_prior.proper else tuple(one for one in GROUPS if one not in _FROM_PRIOR)
    if draws is not None and draws < 1:
        raise InputError(f"draws must be at least 1, not {draws}.")
    has_row_values = bool(set(groups) - {"log_prior", "prior"})
    if draws is None and has_row_values and count * length * len(fitted.design.y) > _MOST_CELLS:
        draws = max(_MOST_CELLS // (count * len(fitted.design.y)), 1)
        text = (
            f"Each chain is thinned to {draws:,} draws to save memory. Pass draws= for more, or call fit.loo(), which"
            " needs none."
        )
        warn([Alert("thinned_draws", text)])
    kept = joint_thinning(fitted, draws or length)
    values, rng = fitted.draws[:, kept], np.random.default_rng([fitted.run.seed, 1])
    tree = {name: node.to_dataset() for name, node in idata.children.items()}
    for name in tree.keys() & {"posterior", "sample_stats"}:
        tree[name] = tree[name].isel(draw=kept).assign_coords(draw=np.arange(values.shape[1]))

    points, drawn = Points.of(fitted.design), draws_of(fitted, kept)
    lacks_effects = drawn.group_sd is not None and drawn.effects is None
    if lacks_effects and {"log_likelihood", "posterior_predictive"} & set(groups):
        raise InputError(
            f"A multilevel fit by {option('method', 'mle')} has no draws of the groups' effects. Use"
            f" {option('method', 'slice')}."
        )

    def by_row(array: Array) -> xr.Dataset:
        return dataset(regression, {"y": ((*SAMPLE, "obs"), array)})

    if "log_likelihood" in groups:
        pointwise = np.empty((*values.shape[:2], len(fitted.design.y)))
        for start in range(0, len(fitted.design.y), 256):
            rows = slice(start, start + 256)
            y, trials = fitted.design.y[rows], fitted.design.size[rows]
            pointwise[..., rows] = log_likelihood_at(regression, drawn, points.take(rows), y, trials)
        tree["log_likelihood"] = by_row(pointwise * regression.row_weights)
    if "posterior_predictive" in groups:
        tree["posterior_predictive"] = by_row(_simulate_responses(regression, drawn, points, rng))
    if fitted.result.effect_moments is not None and drawn.effects is not None:
        effects = dataset(regression, group_variables(regression, values, drawn.effects))
        tree["posterior"] = tree["posterior"].merge(effects)
    if "log_prior" in groups:
        by_pymc = not regression.tabulated
        tree["log_prior"] = _log_prior_by_pymc(fitted, tree["posterior"]) if by_pymc else log_prior(regression, values)
    if set(_FROM_PRIOR) & set(groups):
        prior = draw_prior(regression, values.shape[0] * values.shape[1], fitted.run.seed, rng)
        assert prior.draws is not None
        if prior.trace is None:
            tree["prior"] = parameters(regression, prior, prior.draws)
        else:
            tree["prior"] = prior.trace["posterior"].to_dataset()
        if "prior_predictive" in groups:
            from_prior = split_parameters(fitted, prior.draws, prior.effects)
            tree["prior_predictive"] = by_row(_simulate_responses(regression, from_prior, points, rng))
    return xr.DataTree.from_dict(tree)


def _extended_prior_tree(fitted: Fitted, groups: tuple[str, ...], draws: int | None) -> xr.DataTree:
    """The groups of a prior-only fit come from its own draws."""
    if refused := [name for name in groups if name in ("log_likelihood", "posterior_predictive")]:
        fitted.require_posterior(f"The group {refused[0]}")
    plain_fit, groups = replace(fitted, prior_only=False), groups or ("log_prior", "prior_predictive")
    wanted = tuple("posterior_predictive" if name == "prior_predictive" else "log_prior" for name in groups)
    tree = _named_as_prior(extended_tree(plain_fit, base_tree(plain_fit), wanted, draws))
    return tree if "log_prior" in groups else tree.drop_nodes("log_prior", errors="ignore")


def _named_as_prior(tree: xr.DataTree) -> xr.DataTree:
    import xarray as xr

    groups = {_PRIOR_NAMES.get(name, name): node.to_dataset() for name, node in tree.children.items()}
    groups["prior"] = groups["prior"].assign_attrs(source="prior draws")
    return xr.DataTree.from_dict(groups)


def _simulate_responses(regression: Regression, draws: Draws, points: Points, rng: np.random.Generator) -> Array:
    """Simulate a response for each row and draw."""
    eta, extras = draws.linear_predictor(points), draws.at(points).extras
    drawn = regression.family.simulate(rng, regression.link, eta, regression.design.size, *extras)
    return drawn.astype(np.int64) if regression.family.discrete else drawn


def log_prior(regression: Regression, values: Array) -> xr.Dataset:
    """The log-density of each prior that is stated outright: of a learned block or a group term, that of its scales."""
    theta = regression.to_engine(values)
    variables: dict[str, Any] = {
        name: ((*SAMPLE, dim), block.log_density(theta))
        for name, dim, block in factory.coefficient_variables(regression)
        if not block.density.learns_scales
    }
    for name, _, block in factory.coefficient_variables(regression):
        if isinstance(block.density, SpikeAndSlab):
            variables[name] = SAMPLE, block.density.log_power_weight(theta[..., block.columns], block.scale)
    if regression.placed_prior.pseudo:
        variables = {"conjugate": (SAMPLE, regression.log_pseudo_likelihood(theta))}
    if regression.prior.is_jeffreys:
        table, flat = prior_table(regression), plain(theta.reshape(-1, theta.shape[-1]))
        logs = log_posteriors(jeffreys.prior_only_rows(collapse(regression)), table, flat)
        variables = {"jeffreys": (SAMPLE, logs.reshape(theta.shape[:-1]) - logs.max())}
    for j, extra in enumerate(regression.extras, len(regression.design.terms)):
        # The density of the parameter itself, as PyMC gives it, and not that of its u.
        variables[extra.name] = (SAMPLE, extra.log_density(theta[..., j]) - np.log(extra.slope(theta[..., j])))
    laws = [law for block in regression.learned_blocks for law in block.density.laws()]  # type: ignore[attr-defined]
    laws += regression.sd_priors
    for j, (name, law) in enumerate(zip(regression.hyperparameters, laws, strict=False), theta.shape[-1]):
        variables[pymc_name_of(name)] = (SAMPLE, law.logpdf(values[..., j]))
    return dataset(regression, variables)


def _log_prior_by_pymc(fitted: Fitted, posterior: xr.Dataset) -> xr.Dataset:
    import pymc as pm
    import xarray as xr

    tree, model = xr.DataTree.from_dict({"posterior": posterior}), factory.build(fitted.regression)
    return pm.stats.compute_log_prior(tree, model=model, progressbar=False)["log_prior"].to_dataset()
