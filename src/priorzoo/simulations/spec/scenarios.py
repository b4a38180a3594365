"""From a spec's `data` and `coefficients` to the scenarios that it sweeps."""

import math
from dataclasses import dataclass, field
from typing import Any

from priorzoo.errors import InputError, unknown
from priorzoo.formulas.design import INTERCEPT, Design
from priorzoo.models.families import FAMILIES
from priorzoo.simulations.spec.measures import RESERVED, RESERVED_WITH_SCORES
from priorzoo.simulations.spec.population import group_effects, true_coefficients
from priorzoo.simulations.spec.population.copulas import Copula, copula_of
from priorzoo.simulations.spec.population.targets import TargetRate
from priorzoo.simulations.spec.population.true_coefficients import REST
from priorzoo.simulations.spec.schema import combinations
from priorzoo.simulations.spec.schema.distributions import Distribution
from priorzoo.simulations.spec.schema.grid import COUNTS, NUMBERS, Entry, Grid, Point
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
        self._truth = self._add_truth(spec.coefficients)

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
            settings[name] = grid.add(name, values, f"data.parameters.{name}")
        return settings

    def _add_truth(self, coefficients: dict[str, Any]) -> dict[str, Entry]:
        data = self._data
        if not data.generator:
            known = self._terms(max(data.predictors or [0]), ())
            for name in coefficients:
                if name not in (*known, REST):
                    raise InputError(f"Spec key 'coefficients.{name}': {unknown('term', name, known)}")
            if data.event_fraction and (INTERCEPT in coefficients or INTERCEPT not in known):
                raise InputError(
                    "Spec key 'data.event_fraction' solves for the intercept, so the model needs one, with no value"
                    " under coefficients."
                )
        if data.auc and not coefficients.keys() - {INTERCEPT}:
            coefficients = coefficients | {REST: 1}
        return {
            name: self.grid.add_values("effect" if name == REST else name, value, f"coefficients.{name}")
            for name, value in coefficients.items()
        }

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
        given = {name: grid.value(entry, point, may_be_sparse=name == REST) for name, entry in self._truth.items()}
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
        return Scenario({"n": settings["n"]} | factors, settings, covariates, truth, copula, groups, self._source)

    def _rows_for_events(self, settings: dict[str, Any], slopes: int) -> int:
        """The fewest rows that are expected to give the wanted events per variable."""
        if not slopes:
            raise InputError("Spec key 'data.events_per_variable' needs a predictor.")
        trials = settings.get("trials", self._source.size.mean() if self._source else 1)
        rows = settings["events_per_variable"] * slopes / (settings["event_fraction"] * trials)
        return max(math.ceil(rows - 1e-9), 1)
