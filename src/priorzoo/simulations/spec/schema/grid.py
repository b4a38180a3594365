"""The sweeps of a spec, and what each of its values is at one point of their grid."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from pydantic import create_model

from priorzoo.errors import InputError
from priorzoo.priors import Prior
from priorzoo.priors.parse import parse, with_settings
from priorzoo.simulations.spec.schema.distributions import Distribution, Sparse, distribution_of, parameters_of
from priorzoo.simulations.spec.schema.keys import Count, NamedDistribution, NamedPrior, Number, Sweep, at_key, validated

MOST_SCENARIOS = 10_000
_LONGEST_LABEL = 80
NUMBERS = create_model("Numbers", value=(Sweep[Number], ...))
COUNTS = create_model("Counts", value=(Sweep[Count], ...))
Point = dict[str, Any]
"""A value for each factor."""


class SweptDistribution(NamedTuple):
    """A distribution whose name and parameters are factors."""

    name: str
    parameters: dict[str, str]
    key: str


class SweptPrior(NamedTuple):
    """A prior whose spec and settings are factors."""

    name: str
    settings: dict[str, str]
    key: str
    specs: dict[str, Any]
    """What was given, by the factor's value."""
    scaling: str | None
    built: dict[tuple[Any, ...], Prior]
    """The priors so far, which scenarios share."""

    def at(self, point: Point) -> Prior:
        """The prior at this point of the grid."""
        settings = {one: point[factor] for one, factor in self.settings.items()}
        if (values := (point[self.name], *settings.values())) not in self.built:
            with at_key(self.key):
                self.built[values] = with_settings(self.specs[point[self.name]], settings)
        return self.built[values]


Entry = str | SweptDistribution | SweptPrior
"""The factor that holds a value, or what the value is drawn from."""


def _table_labels(specs: list[Any], priors: list[Prior]) -> list[str]:
    """The priors as they were written. Long ones, such as learned priors, are shortened if that tells them apart."""
    whole = [spec if isinstance(spec, str) else repr(prior) for spec, prior in zip(specs, priors, strict=True)]
    short = [text if len(text) <= _LONGEST_LABEL else prior.label for text, prior in zip(whole, priors, strict=True)]
    return short if len(set(short)) == len(short) else whole


class Grid:
    """The sweeps, by factor name. One that would take a `reserved` name is called true_<name>."""

    def __init__(self, reserved: frozenset[str]) -> None:
        self.sweeps: dict[str, list[Any]] = {}
        self._reserved = reserved

    def add(self, name: str, values: list[Any], key: str) -> str:
        """Sweep these values, and return their factor's name."""
        if len(set(values)) < len(values):
            raise InputError(f"Spec key '{key}' lists a value twice.")
        while name in self.sweeps or name in self._reserved:
            name = f"true_{name}"
        self.sweeps[name] = values
        return name

    def add_distribution(self, prefix: str, drawn: NamedDistribution, key: str) -> SweptDistribution:
        """Sweep a distribution and its parameters."""
        name, given = self.add(f"{prefix}_distribution", drawn.distribution, key), drawn.model_extra or {}
        parameters = {one: self.add(f"{prefix}_{one}", given[one], f"{key}.{one}") for one in given}
        return SweptDistribution(name, parameters, key)

    def add_prior(self, prefix: str, value: Any, key: str, *, may_scale: bool = False) -> SweptPrior:
        """Sweep a prior and its settings."""
        if "distribution" in value or "prior" not in value:
            raise InputError(f"Spec key '{key}' takes a prior and its settings alone, as in {{ prior = \"normal\" }}.")
        drawn = validated(NamedPrior, value, key)
        if drawn.scaling and not may_scale:
            raise InputError(f"Spec key '{key}.scaling' is for \"*\" only. A prior by name is in its own units.")
        with at_key(key):
            priors = [parse(one) for one in drawn.prior]
            if any(prior.named("*") for prior in priors):
                raise InputError("a prior here is no dictionary. Give each term a key of its own under coefficients.")
        texts = _table_labels(drawn.prior, priors)
        name, given = self.add(f"{prefix}_prior", texts, key), drawn.model_extra or {}
        settings = {one: self.add(f"{prefix}_{one}", given[one], f"{key}.{one}") for one in given}
        return SweptPrior(name, settings, key, dict(zip(texts, drawn.prior, strict=True)), drawn.scaling, {})

    def add_parameter(self, name: str, value: Any, key: str) -> Entry:
        """Sweep the checked values of a group's sd or an extra parameter, or a prior in their place."""
        return self.add_prior(name, value, key) if isinstance(value, Mapping) else self.add(name, value, key)

    def add_values(self, name: str, value: Any, key: str, numbers: Any = NUMBERS) -> Entry:
        """Sweep numbers, or a distribution in their place."""
        if isinstance(value, Mapping) and numbers is NUMBERS:
            return self.add_distribution(name, validated(NamedDistribution, value, key), key)
        try:
            return self.add(name, validated(numbers, {"value": value}).value, key)
        except InputError as error:
            raise InputError(str(error).replace("key 'value", f"key '{key}")) from None

    def points(self) -> Iterator[Point]:
        """Every combination, with the last factor changing fastest."""
        if (count := math.prod(map(len, self.sweeps.values()))) > MOST_SCENARIOS:
            raise InputError(
                f"The spec sweeps {count:,} scenarios, and the limit is {MOST_SCENARIOS:,}. Shorten its lists, or"
                " split it."
            )
        return (dict(zip(self.sweeps, values, strict=True)) for values in product(*self.sweeps.values()))

    def value(self, entry: Entry, point: Point, *, may_be_sparse: bool = False) -> Any:
        """A number, a name, a prior or a distribution. Of several distributions, each takes its own parameters."""
        if isinstance(entry, str):
            return point[entry]
        if isinstance(entry, SweptPrior):
            return entry.at(point)
        with at_key(entry.key):
            name = point[entry.name]
            of_others = {one for other in self.sweeps[entry.name] for one in parameters_of(other)}
            of_others -= set(parameters_of(name))
            given = {one: point[factor] for one, factor in entry.parameters.items() if one not in of_others}
            found: Distribution | Sparse = distribution_of(name, given)
            if isinstance(found, Sparse) and not may_be_sparse:
                raise InputError(f'{name} is for many coefficients at once. Give it under coefficients, as "*".')
            return found
