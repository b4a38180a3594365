"""A spec's `estimands`: named functions of the parameters, which are scored after a scenario's coefficients."""

import math
from collections.abc import Container, Mapping, Sequence

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.parsing.quantities import Node, Operation, Quantity, parse_quantity
from priorzoo.simulations.spec.schema.keys import Spec, at_key

_ROUNDING = 1e-12
"""Below this share of its parameters, a true value is 0, as 0.3 - 3 * 0.1 is meant to be."""


def parse_estimands(spec: Spec, parameters: Sequence[str], terms: Sequence[str]) -> dict[str, Quantity]:
    """Each estimand, as a function of the `parameters` whose true values a scenario knows."""
    found = {}
    for name, text in spec.estimands.items():
        with at_key(f"estimands.{name}"):
            if spec.data.files is not None:
                raise InputError("an estimand needs the truth, which the real responses of data.files do not give.")
            if name in terms or not name.strip():
                raise InputError("it needs a name of its own, which no term has.")
            found[name] = parse_quantity(text, parameters)
    return found


def is_never_negative(node: Node, terms: Container[str]) -> bool:
    """Whether its form keeps a quantity at 0 or above. Every parameter but the `terms` is positive."""
    if not isinstance(node, Operation):
        return node not in terms if isinstance(node, str) else node >= 0
    operands = [is_never_negative(operand, terms) for operand in node.operands]
    if node.name == "^":
        return operands[0] or node.operands[1] == 2
    if node.name == "max":
        return any(operands)
    return node.name in ("exp", "invlogit", "abs", "sqrt") or (node.name in ("+", "*", "/", "min") and all(operands))


def true_values(estimands: Mapping[str, Quantity], parameters: Mapping[str, float]) -> Array:
    """Each estimand's value at the true parameters."""
    values = []
    for name, quantity in estimands.items():
        value = float(quantity.evaluate({one: np.array(parameters[one]) for one in quantity.names}))
        if not math.isfinite(value):
            at = ", ".join(f"{one} = {parameters[one]:g}" for one in quantity.names)
            raise InputError(f"Spec key 'estimands.{name}' has no finite true value where {at}. Change one of the two.")
        largest = max((abs(parameters[one]) for one in quantity.names), default=0.0)
        values.append(0.0 if abs(value) < _ROUNDING * largest else value)
    return np.array(values)
