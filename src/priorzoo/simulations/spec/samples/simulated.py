"""Making the rows of a scenario's samples, and responses for them.

Each sample has a random generator of its own, and only the calls to that are made sample by sample. Their order and
their arguments fix what a seed gives, and stored campaigns rely on it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.design import INTERCEPT, Design
from priorzoo.formulas.design_stack import DesignStack
from priorzoo.models.families import FAMILIES
from priorzoo.models.families.base import LARGEST_MEAN
from priorzoo.models.links import LINKS
from priorzoo.models.operations import array_ops
from priorzoo.models.predictor import Points, linear_predictor
from priorzoo.simulations.spec.population import arms, group_effects
from priorzoo.simulations.spec.population.targets import Cells, PredictorDistribution, Targets, predictor_distribution
from priorzoo.simulations.spec.scenarios import Scenario
from priorzoo.simulations.spec.schema.distributions import Distribution
from priorzoo.simulations.spec.schema.keys import Data

_NO_OVERDISPERSION = 1e-300
"""Below this its inverse overflows."""
_OUTLIER_FACTOR = 5.0
"""What multiplies an outlier unless the spec says otherwise. It is a judgement, and only a default."""
Generators = Sequence[np.random.Generator]


def draw_rows(data: Data, scenario: Scenario, count: int | None, rngs: Generators) -> DesignStack:
    """For each generator, this many rows with no response yet. With no count, they are the user's, as they stand."""
    source, settings = scenario.source, scenario.settings
    if source is not None:
        designs = DesignStack.of(
            [source if count is None else source.take(rng.integers(len(source.y), size=count)) for rng in rngs]
        )
    else:
        assert count is not None
        x = _draw_covariates(data, scenario, count, rngs)
        bounds = count * np.arange(len(rngs) + 1, dtype=np.int64)
        designs = DesignStack(Design(x, np.zeros(len(x)), tuple(scenario.truth)), bounds)
        if scenario.groups:
            designs = DesignStack.of(
                [
                    replace(design, groups=group_effects.assign_levels(scenario.groups, design, rng))
                    for design, rng in zip(designs, rngs, strict=True)
                ]
            )
    given, n = [name for name in ("trials", "exposure") if name in settings], int(designs.bounds[1])
    sizes = {name: _draw_or_repeat(settings[name], rngs, n) for name in given}
    return designs.with_columns(**sizes) if sizes else designs


def draw_responses(
    data: Data,
    scenarios: Sequence[Scenario],
    designs: DesignStack,
    truths: Array,
    effects: Sequence[Array | None],
    rngs: Generators,
) -> DesignStack:
    """The rows, with a response drawn for each. The samples' `scenarios` differ only in their drawn parameters."""
    family, settings, whole = FAMILIES[data.family], scenarios[0].settings, designs.whole
    size = whole.size.reshape(len(rngs), -1)
    n = size.shape[1]
    with np.errstate(over="ignore"):
        mean = LINKS[settings["link"]].mean(array_ops(), _predictors_without_exposure(designs, truths, effects))
    extra, share = settings.get("overdispersion"), settings.get("outlier_share")
    if extra and extra < _NO_OVERDISPERSION:
        extra = None
    if extra and data.binary:
        shapes = (np.maximum(side * (1 / extra - 1), 1e-12) for side in (mean, 1 - mean))
        mean = np.array([rng.beta(a, b) for rng, a, b in zip(rngs, *shapes, strict=True)])
    if family.kind == "count":
        exposure = 1.0 if whole.exposure is None else whole.exposure.reshape(size.shape)
        frailty = np.array([rng.gamma(1 / extra, extra, n) for rng in rngs]) if extra else 1.0
        mean = np.fmin(mean * exposure * frailty, LARGEST_MEAN)
    y = np.empty(size.shape)
    for k, (rng, scenario) in enumerate(zip(rngs, scenarios, strict=True)):
        y[k] = family.draw(rng, mean[k], size[k], *[scenario.settings[one.name] for one in family.extras])
    if share:
        outliers = size - y if data.binary else y * settings.get("outlier_factor", _OUTLIER_FACTOR)
        is_outlier = np.array([rng.random(n) for rng in rngs]) < share
        y = np.where(is_outlier, np.round(outliers) if family.discrete else outliers, y)
    if not family.discrete and not (np.isfinite(y).all() and (family.kind == "real" or (y > 0).all())):
        raise InputError("A sample's responses are too large or too small to compute with. Narrow the spec's values.")
    return designs.with_columns(y=y.ravel())


def true_mean(data: Data, scenario: Scenario, design: Design, truth: Array, effects: Array | None) -> Array | None:
    """Each row's expected response, for a trial or at its exposure. None where a generator has kept what it needs."""
    family, settings = FAMILIES[data.family], scenario.settings
    if any(one.moves_mean and one.name not in settings for one in family.extras):
        return None
    eta = linear_predictor(Points.of(design), truth, effects)
    extras = (settings.get(one.name, one.to_user(one.first_guess)) for one in family.extras)
    mean = family.mean(LINKS[settings["link"]], eta, *extras)
    if data.generator or not (share := settings.get("outlier_share")):
        return mean
    outliers = 1 - mean if data.binary else mean * settings.get("outlier_factor", _OUTLIER_FACTOR)
    return (1 - share) * mean + share * outliers


def solve_coefficients(data: Data, scenario: Scenario, truth: Array) -> Array:
    """The coefficients, with the intercept and the slopes' size that give the scenario's event fraction and AUC."""
    settings, first = scenario.settings, int(INTERCEPT in scenario.truth)
    slopes = np.r_[np.zeros(first), truth[first:]]
    targets = Targets(LINKS[settings["link"]], settings.get("event_fraction"), settings.get("auc"))
    with np.errstate(over="ignore", invalid="ignore"):
        population = _scenario_distribution(data, scenario, slopes)
    if not all(np.all(np.abs(part) < 1e12) for part in population):
        raise InputError("The covariates or coefficients are too large to solve for an event fraction or an AUC.")
    intercept, factor = targets.solve(population, truth[:first].sum())
    return np.r_[np.full(first, intercept), factor * truth[first:]]


def _scenario_distribution(data: Data, scenario: Scenario, slopes: Array) -> PredictorDistribution:
    if (source := scenario.source) is not None:
        terms = zip(scenario.groups, source.groups, strict=True)
        variance = sum((one.true_sd * term.loadings) ** 2 for one, term in terms)
        return PredictorDistribution(source.x @ slopes, source.size, offsets=source.offset, group_variance=variance)
    if any(one.effect != "1" for one in scenario.groups):
        raise InputError("Spec key 'data.group_effects': an event fraction or an AUC goes with intercepts, not slopes.")
    cells, drawn = _cells_and_drawn_terms(data, scenario, slopes)
    population = predictor_distribution(scenario.covariates, scenario.copula, slopes[drawn], cells)
    return population._replace(group_variance=sum(one.true_sd**2 for one in scenario.groups))


def _cells_and_drawn_terms(data: Data, scenario: Scenario, slopes: Array) -> tuple[Cells, list[int]]:
    """The combinations of groups under these slopes, and the positions of the terms that are drawn covariates."""
    count, main = min(arms.count_cells(data), 2**16), len(slopes) - len(scenario.interactions)
    levels = arms.deal_rows(data, (), count)
    fixed = {j: column for j, column in enumerate(arms.indicator_columns(data, levels, count)) if column is not None}
    drawn = [j for j in range(main) if j not in fixed]
    added, products = sum((slopes[j] * column for j, column in fixed.items()), np.zeros(count)), []
    for slope, parts in zip(slopes[main:], scenario.interactions.values(), strict=True):
        by_cell = math.prod((fixed[j] for j in parts if j in fixed), start=np.full(count, slope))
        if covariates := [drawn.index(j) for j in parts if j not in fixed]:
            products.append((by_cell, covariates))
        else:
            added += by_cell
    if not scenario.shares:
        return Cells(added, None, products), drawn
    weights = np.prod([np.array(shares)[level] for shares, level in zip(scenario.shares, levels, strict=True)], axis=0)
    return Cells(added, weights, products), drawn


def _predictors_without_exposure(designs: DesignStack, truths: Array, effects: Sequence[Array | None]) -> Array:
    """With axes (sample, row)."""
    exposure = designs.whole.exposure
    with np.errstate(all="ignore"):
        if designs.parts:
            eta = np.array([_predictor_without_exposure(*one) for one in zip(designs, truths, effects, strict=True)])
        else:  # They have no offsets or groups.
            eta = (designs.whole.x.reshape(len(truths), -1, truths.shape[1]) @ truths[..., None])[..., 0]
    if not np.isfinite(eta).all() or (exposure is not None and not (np.isfinite(exposure) & (exposure > 0)).all()):
        raise InputError(
            "A sample's covariates, coefficients or exposure are too large or too small to compute with. Narrow the"
            " spec's distributions, or change their units."
        )
    return eta


def _predictor_without_exposure(design: Design, truth: Array, effects: Array | None) -> Array:
    offset = np.zeros(len(design.y)) if design.formula_offset is None else design.formula_offset
    return linear_predictor(Points.of(design)._replace(offset=offset), truth, effects)


def _draw_or_repeat(value: float | Distribution, rngs: Generators, count: int) -> Array:
    """`count` values for each generator, end to end."""
    if isinstance(value, Distribution):
        return np.concatenate([value.draw(rng, count) for rng in rngs])
    return np.full(count * len(rngs), float(value))


def _draw_covariates(data: Data, scenario: Scenario, n: int, rngs: Generators) -> Array:
    distributions, copula = scenario.covariates, scenario.copula
    if copula is None:
        drawn = (_draw_or_repeat(one, rngs, n) for one in distributions)
    else:
        mixed = np.hstack([copula.correlate(rng.standard_normal((len(distributions), n))) for rng in rngs])
        drawn = (one.from_normal(z) for one, z in zip(distributions, mixed, strict=True))
    layout = arms.indicator_columns(data, arms.deal_rows(data, scenario.shares, n), n)
    columns = [next(drawn) if column is None else np.concatenate([column] * len(rngs)) for column in layout]
    columns += drawn
    if scenario.interactions:
        with np.errstate(over="ignore", invalid="ignore"):  # The linear predictor is checked.
            columns += [np.prod([columns[j] for j in parts], axis=0) for parts in scenario.interactions.values()]
    return np.array(columns, dtype=float).T.copy()
