"""From a spec's `data` and `coefficients` to the scenarios that it sweeps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from priorzoo.errors import InputError, unknown
from priorzoo.formulas.design import INTERCEPT, Design
from priorzoo.models.families import FAMILIES
from priorzoo.priors import Prior
from priorzoo.simulations.spec.measures import RESERVED, RESERVED_WITH_SCORES
from priorzoo.simulations.spec.population import arms, group_effects, true_coefficients
from priorzoo.simulations.spec.population.copulas import Copula, copula_of
from priorzoo.simulations.spec.population.interactions import Interactions, interactions_among, read_interactions
from priorzoo.simulations.spec.population.targets import TargetRate
from priorzoo.simulations.spec.population.true_coefficients import REST, FromPrior
from priorzoo.simulations.spec.population.true_parameters import DrawnParameter
from priorzoo.simulations.spec.schema import combinations
from priorzoo.simulations.spec.schema.distributions import Distribution
from priorzoo.simulations.spec.schema.grid import COUNTS, NUMBERS, Entry, Grid, Point, SweptPrior
from priorzoo.simulations.spec.schema.keys import MOST_PREDICTORS, Data, Spec, at_key

MOST_TERMS, MOST_CELLS, _MOST_TRUTHS = MOST_PREDICTORS + 200, 50_000_000, 2_000_000
STANDARD_NORMAL = Distribution("normal", (0, 1))
_SWEPT_MODEL = ("predictors", "events_per_variable", "event_fraction", "auc", "correlation")
_SWEPT_MISFIT = ("overdispersion", "outlier_share", "outlier_factor")
"""The keys of `data` that become factors: those of the true model, and those that make the fitted model wrong."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """A data-generating mechanism (Morris, White and Crowther 2019). `factors` holds what the spec sweeps, by name."""

    factors: dict[str, Any]
    settings: dict[str, Any]
    """n, link, and whichever of the data's other keys the spec gives."""
    covariates: tuple[Distribution, ...] = ()
    truth: true_coefficients.Truth = field(default_factory=dict)
    copula: Copula | None = None
    groups: tuple[group_effects.RandomEffect, ...] = ()
    source: Design | None = None
    """The user's own rows."""
    target_rate: TargetRate | None = None
    shares: arms.Shares = ()
    interactions: Interactions = field(default_factory=dict)
    """They are the last terms of `truth`."""
    drawn_parameters: dict[str, DrawnParameter] = field(default_factory=dict)
    """The extra parameters and group sds that have a prior in place of a value, by the names that a fit gives them."""

    @cached_property
    def priors(self) -> dict[str, FromPrior]:
        """The terms whose true coefficients are drawn from a prior."""
        return {term: one for term, one in self.truth.items() if isinstance(one, FromPrior)}

    def with_drawn_parameters(self, rng: np.random.Generator) -> "Scenario":
        """The scenario of one sample, in which every extra parameter and group sd is a number."""
        values = {name: one.draw(rng) for name, one in self.drawn_parameters.items()}
        settings = {name: values.get(name, value) for name, value in self.settings.items()}
        groups = tuple(one._replace(sd=values.get(one.sd_name, one.sd)) for one in self.groups)
        return replace(self, settings=settings, groups=groups)

    @property
    def solves_each_sample(self) -> bool:
        """Whether a prior changes what the intercept must be for an event fraction."""
        return bool(self.priors or self.drawn_parameters)


def file_scenarios(data: Data, sources: dict[str, Design]) -> list[Scenario]:
    """A scenario for each file and link. Its `n` is the file's rows."""
    links, found = _links(data), []
    for name, source in sources.items():
        _check_sample_size(len(source.terms), len(source.y))
        if len(source.y) < (data.folds or 0):
            raise InputError(f"Spec key 'data.folds' is {data.folds:,}, and {name} has only {len(source.y):,} rows.")
        for link in links:
            factors = {"file": name, "n": len(source.y)} | ({"link": link} if len(links) > 1 else {})
            found.append(Scenario(factors, {"n": len(source.y), "link": link}, source=source))
    return found


def simulated_scenarios(spec: Spec, source: Design | None) -> list[Scenario]:
    """A scenario for every combination of the sweeps: a full factorial design."""
    sweeps, found, truths = _Sweeps(spec, source), [], 0
    for point in sweeps.grid.points():
        found.append(sweeps.scenario(point))
        if (truths := truths + len(found[-1].truth)) > _MOST_TRUTHS:
            raise InputError(f"The spec's scenarios have over {_MOST_TRUTHS:,} terms in all. Shorten its lists.")
    return found


def _links(data: Data) -> list[str]:
    family = FAMILIES[data.family]
    with at_key("data.link"):
        for link in data.link or ():
            family.link(link).require_unconstrained()
    return data.link or [family.links[0]]


def _check_sample_size(count: int, rows: int) -> None:
    if count > MOST_TERMS or rows * count > MOST_CELLS or rows > 1_000_000:
        raise InputError(
            f"Spec key 'data': a sample, and its test rows, are each limited to a million rows, {MOST_TERMS:,} terms,"
            f" and {MOST_CELLS:,} rows times terms. One has {rows:,} rows and {count:,} terms."
        )


class _Sweeps:
    """A spec's factors. They are added in a fixed order, on which the numbers of stored scenarios depend."""

    def __init__(self, spec: Spec, source: Design | None) -> None:
        self._data, self._source = spec.data, source
        self.grid = Grid(RESERVED_WITH_SCORES if spec.data.predicts else RESERVED)
        self._settings = self._add_settings()
        self._covariates = [
            self.grid.add_distribution(str(covariate.name), covariate, f"data.covariates[{position}]")
            for position, covariate in enumerate(spec.data.covariates, 1)
            if not covariate.groups
        ]
        self._groups = group_effects.RandomEffectSweeps(spec.data, source, self.grid)
        self._interactions = self._read_interactions(spec.coefficients)
        self._truth = self._add_truth(spec.coefficients)
        self._shares = arms.ShareSweeps(spec.data, self.grid)
        self._checked: dict[tuple[str, Prior], DrawnParameter] = {}

    def _add_settings(self) -> dict[str, Entry]:
        data, grid, source = self._data, self.grid, self._source
        settings: dict[str, Entry] = {
            "n": grid.add("n", data.n or [len(source.y) if source else 0], "data.n"),
            "link": grid.add("link", _links(data), "data.link"),
        }
        for name in (*_SWEPT_MODEL, *_SWEPT_MISFIT):
            if values := getattr(data, name):
                settings[name] = grid.add(name, values, f"data.{name}")
        for name, numbers in (("trials", COUNTS), ("exposure", NUMBERS)):
            if (value := getattr(data, name)) is not None and not (source and isinstance(value, str)):
                settings[name] = grid.add_values(name, value, f"data.{name}", numbers)
        for name, values in data.parameters.items():
            key = f"data.{name}" if isinstance(values, Mapping) else f"data.parameters.{name}"
            settings[name] = grid.add_parameter(name, values, key)
        return settings

    def _read_interactions(self, coefficients: dict[str, Any]) -> dict[str, list[str]]:
        data = self._data
        if data.generator or self._source is not None:
            return {}
        return read_interactions(data, coefficients, self._terms(max(data.predictors or [0]), ()))

    def _add_truth(self, coefficients: dict[str, Any]) -> dict[str, Entry]:
        data = self._data
        if not data.generator:
            known = self._terms(max(data.predictors or [0]), ())
            for name in coefficients:
                if name not in (*known, *self._interactions, REST):
                    hint = " A file's interactions are written in data.formula." if ":" in name else ""
                    raise InputError(f"Spec key 'coefficients.{name}': {unknown('term', name, known)}{hint}")
            if data.event_fraction and (INTERCEPT in coefficients or INTERCEPT not in known):
                raise InputError(
                    "Spec key 'data.event_fraction' solves for the intercept, so the model needs one, with no value"
                    " under coefficients."
                )
        if data.auc and not coefficients.keys() - {INTERCEPT}:
            coefficients = coefficients | {REST: 1}
        return {name: self._add_coefficient(name, value) for name, value in coefficients.items()}

    def _add_coefficient(self, name: str, value: Any) -> Entry:
        factor, key = "effect" if name == REST else name, f"coefficients.{name}"
        if combinations.names_prior(value):
            return self.grid.add_prior(factor, value, key, may_scale=name == REST)
        return self.grid.add_values(factor, value, key)

    def _coefficient(self, name: str, point: Point) -> Any:
        if isinstance(entry := self._truth[name], SweptPrior):
            return FromPrior(name, entry.at(point), entry.scaling or "none")
        return self.grid.value(entry, point, may_be_sparse=name == REST)

    def _drawn_parameters(self, point: Point) -> dict[str, DrawnParameter]:
        extras, found = {extra.name: extra for extra in FAMILIES[self._data.family].extras}, {}
        entries = {name: entry for name in extras if isinstance(entry := self._settings.get(name), SweptPrior)}
        for name, entry in (entries | self._groups.priors).items():
            if (name, prior := entry.at(point)) not in self._checked:
                with at_key(entry.key):
                    one = (
                        DrawnParameter.extra(extras[name], prior) if name in extras else DrawnParameter.sd(name, prior)
                    )
                    one.check()
                self._checked[name, prior] = one
            found[name] = self._checked[name, prior]
        return found

    def _terms(self, predictors: int, named: tuple[str, ...]) -> tuple[str, ...]:
        """Those that get a true value. A generator is given the `named`, with "*" spelt out if it has predictors."""
        if self._source is not None:
            return self._source.terms
        if not self._data.generator:
            return true_coefficients.drawn_terms(self._data, predictors)
        if not (predictors and REST in named):
            return named
        others = [name for name in named if name != REST]
        return tuple(dict.fromkeys([*others, *true_coefficients.predictor_names(predictors)]))

    def scenario(self, point: Point) -> Scenario:
        """The scenario at this point of the grid."""
        data, grid = self._data, self.grid
        settings = {name: grid.value(entry, point) for name, entry in self._settings.items()}
        combinations.check_settings(data, self._source, settings)
        predictors = settings["predictors"] if data.predictors else 0
        names = self._terms(predictors, tuple(self._truth))
        interactions = interactions_among(self._interactions, names)
        names += tuple(interactions)
        given = {name: self._coefficient(name, point) for name in self._truth}
        if data.event_fraction:
            given[INTERCEPT] = 0.0
        elif data.auc and INTERCEPT not in self._truth and isinstance(given.get(REST), float):
            given[INTERCEPT] = 0.0  # The slopes' number is only a proportion here.
        if data.events_per_variable:
            settings["n"] = self._rows_for_events(settings, len(names) - 1)
        _check_sample_size(len(names), max(settings["n"], data.test_rows or 0))
        factors = {name: value for name, value in point.items() if len(grid.sweeps[name]) > 1 and name != "n"}
        covariates = tuple(grid.value(entry, point) for entry in self._covariates)
        if not data.generator:
            covariates += (STANDARD_NORMAL,) * predictors
        copula = None if data.generator else copula_of(data, settings.get("correlation"), len(covariates))
        truth, groups = true_coefficients.truth_of(names, given), self._groups.at(point, names)
        return Scenario(
            {"n": settings["n"]} | factors,
            settings,
            covariates,
            truth,
            copula,
            groups,
            self._source,
            shares=self._shares.at(point, settings["n"]),
            interactions=interactions,
            drawn_parameters=self._drawn_parameters(point),
        )

    def _rows_for_events(self, settings: dict[str, Any], slopes: int) -> int:
        """The fewest rows that are expected to give the wanted events per variable."""
        if not slopes:
            raise InputError("Spec key 'data.events_per_variable' needs a predictor.")
        trials = settings.get("trials", self._source.size.mean() if self._source else 1)
        rows = settings["events_per_variable"] * slopes / (settings["event_fraction"] * trials)
        return max(math.ceil(rows - 1e-9), 1)
