"""The PyMC model of a regression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import Design
from priorzoo.models import groups, jeffreys
from priorzoo.models.families.base import LARGEST_MEAN, Family
from priorzoo.models.operations import tensor_ops
from priorzoo.models.regression import Regression
from priorzoo.priors.base import Block
from priorzoo.priors.shrinkage.base import Shrinkage

if TYPE_CHECKING:
    import pymc as pm


class Variable(NamedTuple):
    """The PyMC variable that carries a block of the prior."""

    name: str
    dimension: str
    block: Block


def coefficient_variables(regression: Regression) -> list[Variable]:
    """The PyMC variable of each block. Those after the slopes' own, or of a named term, are numbered by place."""
    if regression.design.zero_terms:
        return _variables_of_two_parts(regression)
    blocks, scaled = regression.blocks, regression.scaling.name != "none"
    if len(blocks) == 1:
        return [Variable("beta_scaled" if scaled else "beta", "term", blocks[0])]
    intercept = "intercept_centred" if regression.scaling.name == "standard" else "intercept"
    slopes, variables = "beta_scaled" if scaled else "slopes", list[Variable]()
    for k, block in enumerate(blocks):
        is_taken = any(variable.name == slopes for variable in variables)
        if regression.design.has_intercept and block.columns.tolist() == [0]:
            variables.append(Variable(intercept, "intercept_term", block))
        elif block.term in (None, "*") and not is_taken:
            variables.append(Variable(slopes, "slope_term", block))
        else:
            variables.append(Variable(f"{slopes}_{k}", f"slope_term_{k}", block))
    return variables


def _variables_of_two_parts(regression: Regression) -> list[Variable]:
    """Each part's own variables. The name beta and the dimension term are kept for the coefficients of both."""
    own = [
        (part.design.prefix, "slopes" if name == "beta" else name, "slope_term" if dimension == "term" else dimension)
        for part in regression.parts
        for name, dimension, _ in coefficient_variables(part)
    ]
    pairs = zip(own, regression.blocks, strict=True)
    return [Variable(prefix + name, prefix + dimension, block) for (prefix, name, dimension), block in pairs]


def coordinates(regression: Regression) -> dict[str, Any]:
    """The labels along each dimension."""
    design = regression.design
    coords: dict[str, Any] = {"term": list(design.terms), "obs": np.arange(len(design.y))}
    coords |= {dim: [design.terms[j] for j in block.columns] for _, dim, block in coefficient_variables(regression)}
    return coords | {groups.GroupVariableNames.of(term).dimension: list(term.levels) for term in design.groups}


def row_data(regression: Regression) -> dict[str, np.ndarray]:
    """The values of the model's `pm.Data`, which have a row an observation."""
    design = regression.design
    data: dict[str, np.ndarray] = {"x": design.x, "observed": design.y}
    optional = {name: getattr(design, name) for name in ("trials", "exposure", "weights", "frequency")}
    data |= {name: value for name, value in (optional | {"offset": design.formula_offset}).items() if value is not None}
    return data | groups.row_data(design.groups)


def values_in(posterior: Any, names: Sequence[str], design: Design) -> Array:
    """The draws of a result's names, from the model's variables."""
    others = names[len(design.terms) :]
    columns = [np.asarray(posterior[groups.pymc_name_of(name)])[..., None] for name in others]
    return np.concatenate([np.asarray(posterior["beta"]), *columns], axis=-1)


def prior_data(regression: Regression) -> dict[str, Array]:
    """What the prior and the scaling take from the design."""
    scaling = regression.scaling
    data = {"divisor": scaling.divisor, "centre": scaling.centre, "origin": np.array(scaling.origin)}
    for name, _, block in coefficient_variables(regression):
        data |= {f"{name}_loc": block.loc, f"{name}_scale": block.scale}
        if isinstance(block.density, Shrinkage):
            data[f"{name}_settings"] = np.array(block.density.numbers)
    if pseudo := regression.placed_prior.pseudo:
        data |= {"pseudo_x": pseudo.x, "pseudo_counts": pseudo.counts, "pseudo_exposures": pseudo.exposures}
    if regression.prior.is_jeffreys:
        design = regression.design
        data |= {"jeffreys_x": scaling.columns(design.x), "jeffreys_offset": design.offset}
        data["jeffreys_counts"] = design.size * regression.row_weights
    return data | {f"{extra.name}_loc": np.array(extra.loc) for extra in regression.extras}


def build(regression: Regression, *, swappable_prior: bool = False) -> pm.Model:
    """The model. With `swappable_prior`, `prior_data` is `pm.Data` too, so that a campaign compiles once.

    Otherwise it is constant, and swapping the rows for prediction leaves the coefficients' meaning alone.
    """
    import pymc as pm
    import pytensor.tensor as pt

    regression.link.require_unconstrained()
    with pm.Model(coords=coordinates(regression)) as model:
        rows = {
            name: pm.Data(name, value, dims=("obs", "term")[: value.ndim])
            for name, value in row_data(regression).items()
        }
        fixed = {
            name: pm.Data(name, value) if swappable_prior else value for name, value in prior_data(regression).items()
        }
        beta = _add_coefficients(regression, fixed)
        (count, *zero), p = regression.parts, regression.design.zero_columns.start
        eta = pt.dot(rows["x"][:, :p], beta[:p]) if zero else pt.dot(rows["x"], beta)
        if "exposure" in rows:
            eta = eta + pt.log(rows["exposure"])
        if "offset" in rows:
            eta = eta + rows["offset"]
        if count.design.groups:
            eta = eta + groups.add_to_model(count.design.groups, count.sd_priors, rows)
        extras = [extra.add_to_model(fixed[f"{extra.name}_loc"]) for extra in regression.extras]
        for part in zero:
            effects = groups.add_to_model(part.design.groups, part.sd_priors, rows)
            extras.append(pt.dot(rows["x"][:, p:], beta[p:]) + effects)
        _add_response(regression, eta, rows, extras)
    return model


def _add_coefficients(regression: Regression, fixed: dict[str, Any]) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    variables = coefficient_variables(regression)
    parts = [_add_block(variable, fixed) for variable in variables]
    beta = parts[0]
    if variables[0].name != "beta":
        theta, columns = pt.concatenate(parts), np.concatenate([one.block.columns for one in variables])
        if (np.diff(columns) < 0).any():
            theta = theta[np.argsort(columns)]
        slopes = theta / fixed["divisor"]
        if regression.design.zero_terms:
            p, shifts = regression.design.zero_columns.start, slopes * fixed["centre"]
            beta = slopes[0].inc(-shifts[:p].sum())[p].inc(-shifts[p:].sum())
        else:
            beta = slopes[0].inc(fixed["origin"] - pt.dot(slopes, fixed["centre"]))
        beta = pm.Deterministic("beta", beta, dims="term")
    if regression.prior.is_jeffreys:
        x, counts = fixed["jeffreys_x"], fixed["jeffreys_counts"]
        eta = pt.dot(x, theta) + fixed["jeffreys_offset"]
        pm.Potential("jeffreys", jeffreys.tensor_log_prior(regression.link, x, eta, counts))
    if regression.placed_prior.pseudo:
        eta = pt.dot(fixed["pseudo_x"], beta)
        pm.Potential("conjugate", pt.sum(fixed["pseudo_counts"] * eta - fixed["pseudo_exposures"] * pt.exp(eta)))
    return beta


def _add_block(variable: Variable, fixed: dict[str, Any]) -> Any:
    (name, dim, block), density = variable, variable.block.density
    if not isinstance(density, Shrinkage):
        return density.distribution(name, fixed[f"{name}_loc"], fixed[f"{name}_scale"], dims=dim)
    names = list(map(groups.pymc_name_of, block.parameters))
    return density.add_coefficients(name, names, fixed[f"{name}_settings"], fixed[f"{name}_scale"], dims=dim)


def _add_response(regression: Regression, eta: Any, rows: dict[str, Any], extras: list[Any]) -> None:
    """Add the likelihood. It is written in logs, since PyMC's probabilities round to 1 under separation."""
    import pymc as pm

    family, link = regression.family, regression.link

    def logp(y: Any, eta: Any, trials: Any, weights: Any, *extras: Any) -> Any:
        return weights * family.log_density(tensor_ops(), link, y, eta, trials, *extras)

    def forward(eta: Any, trials: Any, _weights: Any, *rest: Any) -> Any:
        *extras, size = rest
        mean = link.mean(tensor_ops(), eta)
        if family.kind == "count":
            mean = pm.math.minimum(mean, LARGEST_MEAN)
        return family.distribution(size, mean, trials, *extras)

    def random(eta: Array, trials: Array, _weights: Array, *extras: Array, rng: Any = None, size: Any = None) -> Array:
        return family.simulate(rng, link, eta if size is None else np.broadcast_to(eta, size), trials, *extras)

    has_pymc_distribution = type(family).distribution is not Family.distribution
    drawing: dict[str, Any] = {"dist": forward} if has_pymc_distribution else {"random": random}
    arguments = (eta, rows.get("trials", 1.0), rows.get("weights", rows.get("frequency", 1.0)), *extras)
    # The response takes its length from x, so that predicting needs no dummy observations.
    pm.CustomDist("y", *arguments, logp=logp, observed=rows["observed"], shape=eta.shape, dims="obs", **drawing)
