"""The PyMC model of a regression."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.models.families import LARGEST_MEAN
from priorzoo.models.operations import on_tensors
from priorzoo.models.regression import Regression

if TYPE_CHECKING:
    import pymc as pm


def coefficient_variables(regression: Regression) -> list[tuple[str, str, slice]]:
    """The name, dimension and columns of the variable that carries each part of the prior."""
    spans = [columns for columns, _ in regression.parts()]
    scaled = regression.scaling.name == "standard"
    if len(spans) == 1:
        return [("beta_scaled" if scaled else "beta", "term", spans[0])]
    names = ("intercept_centred", "beta_scaled") if scaled else ("intercept", "slopes")
    return [(names[0], "intercept_term", spans[0]), (names[1], "slope_term", spans[1])]


def coordinates(regression: Regression) -> dict[str, Any]:
    """The labels along each dimension."""
    design = regression.design
    coords: dict[str, Any] = {"term": list(design.terms), "obs": np.arange(len(design.y))}
    coords |= {dim: list(design.terms[columns]) for _, dim, columns in coefficient_variables(regression)}
    if design.groups is not None:
        coords["group"] = np.unique(design.groups).tolist()
    return coords


def row_data(regression: Regression) -> dict[str, np.ndarray]:
    """The values of the model's `pm.Data`, which have a row an observation."""
    design = regression.design
    data: dict[str, np.ndarray] = {"x": design.x, "observed": design.y}
    optional = {name: getattr(design, name) for name in ("trials", "exposure", "weights", "frequency")}
    data |= {name: value for name, value in (optional | {"offset": design.formula_offset}).items() if value is not None}
    if design.groups is not None:
        data["group_index"] = np.unique(design.groups, return_inverse=True)[1]
    return data


def prior_data(regression: Regression) -> dict[str, Array]:
    """What the prior and the scaling take from the design."""
    scaling = regression.scaling
    data = {"to_beta": scaling.matrix, "shift": scaling.shift}
    for (name, _, _), (_, part) in zip(coefficient_variables(regression), regression.parts(), strict=True):
        data |= {f"{name}_loc": part.loc, f"{name}_scale": part.scale}
    if pseudo := regression.placement.pseudo:
        data |= {"pseudo_x": pseudo.x, "pseudo_counts": pseudo.counts, "pseudo_exposures": pseudo.exposures}
    if regression.dispersion:
        data["dispersion_loc"] = np.array(regression.dispersion.loc)
    return data


def build(regression: Regression, *, swappable_prior: bool = False) -> pm.Model:
    """The model. With `swappable_prior`, `prior_data` is `pm.Data` too, so that a campaign compiles once.

    Otherwise it is constant, and swapping the rows for prediction leaves the coefficients' meaning alone.
    """
    import pymc as pm
    import pytensor.tensor as pt

    regression.link.require_whole_line()
    with pm.Model(coords=coordinates(regression)) as model:
        rows = {
            name: pm.Data(name, value, dims=("obs", "term")[: value.ndim])
            for name, value in row_data(regression).items()
        }
        fixed = {
            name: pm.Data(name, value) if swappable_prior else value for name, value in prior_data(regression).items()
        }
        beta = _coefficients(regression, fixed)
        eta = pt.dot(rows["x"], beta)
        if "exposure" in rows:
            eta = eta + pt.log(rows["exposure"])
        if "offset" in rows:
            eta = eta + rows["offset"]
        if "group_index" in rows:
            spread = pm.HalfNormal("group_sd", regression.group_scale)
            effect = pm.Deterministic("group_effect", spread * pm.Normal("group_z", dims="group"), dims="group")
            eta = eta + effect[rows["group_index"]]
        _response(regression, eta, rows, _dispersion(regression, fixed))
    return model


def _coefficients(regression: Regression, fixed: dict[str, Any]) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    variables = coefficient_variables(regression)
    parts = [
        part.density.distribution(name, fixed[f"{name}_loc"], fixed[f"{name}_scale"], dims=dim)
        for (name, dim, _), (_, part) in zip(variables, regression.parts(), strict=True)
    ]
    beta = parts[0]
    if variables[0][0] != "beta":
        beta = pm.Deterministic("beta", pt.dot(fixed["to_beta"], pt.concatenate(parts)) + fixed["shift"], dims="term")
    if regression.placement.pseudo:
        eta = pt.dot(fixed["pseudo_x"], beta)
        pm.Potential("conjugate", pt.sum(fixed["pseudo_counts"] * eta - fixed["pseudo_exposures"] * pt.exp(eta)))
    return beta


def _dispersion(regression: Regression, fixed: dict[str, Any]) -> Any:
    import pymc as pm

    extra = regression.dispersion
    if extra is None:
        return 1.0
    if not extra.floor:
        return pm.LogNormal(extra.name, fixed["dispersion_loc"], extra.scale)
    excess = pm.LogNormal(f"{extra.name}_excess", fixed["dispersion_loc"], extra.scale)
    return pm.Deterministic(extra.name, extra.floor + excess)


def _response(regression: Regression, eta: Any, rows: dict[str, Any], dispersion: Any) -> None:
    """PyMC's own distributions take a probability, which rounds to 1 under separation: ours work in logs."""
    import pymc as pm

    family, link = regression.family, regression.link

    def logp(y: Any, eta: Any, trials: Any, dispersion: Any, weights: Any) -> Any:
        return weights * family.log_density(on_tensors(), link, y, eta, trials, dispersion)

    def forward(eta: Any, trials: Any, dispersion: Any, _: Any, size: Any) -> Any:
        mean = link.mean(on_tensors(), eta)
        mean = pm.math.minimum(mean, LARGEST_MEAN) if family.kind == "count" else mean
        match family.name:
            case "binomial":
                return pm.Binomial.dist(trials.astype("int64"), mean, size=size)
            case "poisson":
                return pm.Poisson.dist(mean, size=size)
            case "negbin":
                return pm.NegativeBinomial.dist(mean, dispersion, size=size)
            case "gaussian":
                return pm.Normal.dist(mean, dispersion, size=size)
        return pm.Gamma.dist(dispersion, dispersion / mean, size=size)

    def random(eta: Array, trials: Array, dispersion: Array, _: Array, rng: Any = None, size: Any = None) -> Array:
        return family.simulate(rng, link, eta if size is None else np.broadcast_to(eta, size), trials, dispersion)

    drawing: dict[str, Any] = {"random": random} if family.name == "genpoisson" else {"dist": forward}
    arguments = (eta, rows.get("trials", 1.0), dispersion, rows.get("weights", rows.get("frequency", 1.0)))
    # The response takes its length from x, so that predicting needs no dummy observations.
    pm.CustomDist("y", *arguments, logp=logp, observed=rows["observed"], shape=eta.shape, dims="obs", **drawing)
