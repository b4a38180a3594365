"""Making one sample of a scenario from its own random generator."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import INTERCEPT, Design
from priorzoo.models.families.base import LARGEST_MEAN
from priorzoo.models.links import LINKS
from priorzoo.models.operations import on_arrays
from priorzoo.models.predictor import Points, linear_predictor
from priorzoo.simulations.spec.distributions import Distribution
from priorzoo.simulations.spec.keys import Data
from priorzoo.simulations.spec.scenarios import Scenario

_NO_OVERDISPERSION = 1e-300
"""Below this its inverse overflows."""


def generate(data: Data, source: Design | None, scenario: Scenario, rng: np.random.Generator) -> tuple[Design, Array]:
    """A sample, and the true coefficients behind it."""
    settings = scenario.settings
    values = {
        term: float(_values(value, rng, 1)[0]) if isinstance(value, Distribution) else value
        for term, value in scenario.truth.items()
    }
    if data.generator:
        return _from_user(data, data.generator(rng, settings | values))
    n, truth = settings["n"], np.array(list(values.values()))
    if source is None:
        design = Design(_covariates(data, scenario, rng), np.zeros(n), tuple(values))
    else:
        design = source.take(rng.integers(len(source.y), size=n)) if data.n else source
    trials, exposure = (
        _values(settings[name], rng, n) if name in settings else getattr(design, name)
        for name in ("trials", "exposure")
    )
    link = LINKS[settings["link"]]
    if scenario.kept_rate:
        truth = scenario.kept_rate.shifted(truth, design, link)
    with np.errstate(over="ignore", invalid="ignore"):
        # The exposure multiplies the mean further down.
        offset = np.zeros(n) if design.formula_offset is None else design.formula_offset
        eta = linear_predictor(Points.ungrouped(design.x, offset), truth)
    if not np.isfinite(eta).all() or (exposure is not None and not (np.isfinite(exposure) & (exposure > 0)).all()):
        raise InputError(
            "A sample's covariates, coefficients or exposure are too large or too small to compute with. Narrow the"
            " spec's distributions, or change their units."
        )
    with np.errstate(over="ignore"):
        mean = link.mean(on_arrays(), eta)
    y: Any
    extra, share = settings.get("overdispersion"), settings.get("outlier_share")
    if extra and extra < _NO_OVERDISPERSION:
        extra = None
    if data.binary:
        size = np.ones(n, dtype=np.int64) if trials is None else trials.astype(np.int64)
        if extra:
            mean = rng.beta(*(np.maximum(side * (1 / extra - 1), 1e-12) for side in (mean, 1 - mean)))
        y = rng.binomial(size, mean)
        y = np.where(rng.random(n) < share, size - y, y) if share else y
    else:
        mean = mean * (1.0 if exposure is None else exposure) * (rng.gamma(1 / extra, extra, n) if extra else 1.0)
        y = rng.poisson(np.fmin(mean, LARGEST_MEAN))
        y = np.where(rng.random(n) < share, np.round(y * settings.get("outlier_factor", 5.0)), y) if share else y
    return replace(design, y=y.astype(float), trials=trials, exposure=exposure), truth


def _values(value: float | Distribution, rng: np.random.Generator, count: int) -> Array:
    return value.draw(rng, count) if isinstance(value, Distribution) else np.full(count, float(value))


def _covariates(data: Data, scenario: Scenario, rng: np.random.Generator) -> Array:
    n, laws = scenario.settings["n"], scenario.covariates
    if scenario.copula is None:
        drawn = (law.draw(rng, n) for law in laws)
    else:
        drawn = (
            law.from_normal(z)
            for law, z in zip(laws, scenario.copula @ rng.standard_normal((len(laws), n)), strict=True)
        )
    spanned = data.intercept is not False
    columns = [np.ones(n)] if spanned else []
    # Several sets of groups are crossed: the rows are dealt evenly into every combination.
    cells = math.prod(len(covariate.groups) for covariate in data.covariates if covariate.groups)
    cell = np.arange(n) * cells // n
    for covariate in data.covariates:
        if covariate.groups:
            cells //= len(covariate.groups)
            level = cell // cells % len(covariate.groups)
            columns += [level == k for k in range(int(spanned), len(covariate.groups))]
            spanned = True
        else:
            columns.append(next(drawn))
    return np.array(columns, dtype=float).T.copy()


def _from_user(data: Data, made: Any) -> tuple[Design, Array]:
    wanted = "It must return (columns, truth): columns with 'y' and each term, and a dictionary of true coefficients."
    if not (isinstance(made, tuple) and len(made) == 2 and isinstance(made[1], Mapping) and made[1]):
        raise InputError(f"Spec key 'data.generator' returned a {type(made).__name__}. {wanted}")
    columns, truth = made
    terms = tuple(sorted(truth, key=lambda term: term != INTERCEPT))
    if missing := [name for name in ("y", *terms) if name != INTERCEPT and name not in columns]:
        raise InputError(f"Spec key 'data.generator' gave no column {listing(missing)}. {wanted}")
    arrays = {
        name: np.array(columns[name], dtype=float) for name in ("y", "trials", "exposure", *terms) if name in columns
    }
    y, binomial = arrays["y"], data.binary
    if any(array.shape != y.shape or array.ndim != 1 or not np.isfinite(array).all() for array in arrays.values()):
        raise InputError("Spec key 'data.generator' must give columns of finite numbers, all of one length.")
    x = np.array([arrays.get(term, np.ones(len(y))) for term in terms]).T.copy()
    design = Design(
        x, y, terms, arrays.get("trials") if binomial else None, None if binomial else arrays.get("exposure")
    )
    if (
        (y < 0).any()
        or (y % 1).any()
        or (y > design.size if binomial else arrays.get("exposure", np.ones(1)) <= 0).any()
    ):
        raise InputError(
            f"Spec key 'data.generator' gave a y, trials or exposure that the {data.family} family cannot have."
        )
    return design, np.array([truth[term] for term in terms], dtype=float)
