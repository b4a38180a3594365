"""The sweeps of a spec, and what each of its values is at one point of their grid."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from pydantic import create_model

from priorzoo.errors import InputError
from priorzoo.simulations.spec.schema.distributions import Distribution, Sparse, distribution_of, parameters_of
from priorzoo.simulations.spec.schema.keys import Count, NamedDistribution, Number, Sweep, at_key, validated

MOST_SCENARIOS = 10_000
NUMBERS = create_model("Numbers", value=(Sweep[Number], ...))
COUNTS = create_model("Counts", value=(Sweep[Count], ...))
Point = dict[str, Any]
"""A value for each factor."""


class SweptDistribution(NamedTuple):
    """A distribution whose name and parameters are factors."""

    name: str
    parameters: dict[str, str]
    key: str


Entry = str | SweptDistribution
"""The factor that holds a value, or a distribution."""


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
        """A number, a name or a distribution. Of several distributions, each takes the parameters that it has."""
        if isinstance(entry, str):
            return point[entry]
        with at_key(entry.key):
            name = point[entry.name]
            of_others = {one for other in self.sweeps[entry.name] for one in parameters_of(other)}
            of_others -= set(parameters_of(name))
            given = {one: point[factor] for one, factor in entry.parameters.items() if one not in of_others}
            found: Distribution | Sparse = distribution_of(name, given)
            if isinstance(found, Sparse) and not may_be_sparse:
                raise InputError(f'{name} is for many coefficients at once. Give it under coefficients, as "*".')
            return found
