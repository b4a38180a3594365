"""Any PyMC distribution as a prior."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from priorzoo.errors import InputError
from priorzoo.priors.base import Prior


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Custom(Prior):
    """Wraps `pm.Something.dist(...)`, or a function `(name, dims)` that adds variables to the model.

    A saved fit holds no code, so there `source` is None and only the description is left.
    """

    source: Any
    description: str

    name = "pymc"
    compiled = False
    holds_code = True

    @classmethod
    def of(cls, source: Any) -> "Custom":
        """Wrap a distribution or a function."""
        if hasattr(source, "owner"):
            if not hasattr(getattr(source.owner, "op", None), "dist_params"):
                raise InputError("This tensor is no distribution. Pass one such as pm.Logistic.dist(0, 1).")
            return cls(source=source, description=_describe_node(source.owner))
        if isinstance(source, type):
            raise InputError(f"The prior is the class {source.__name__}. Call it, or its .dist(), first.")
        return cls(source=source, description=f"pymc:{getattr(source, '__name__', type(source).__name__)}")

    @property
    def function(self) -> Any:
        return None if hasattr(self.source, "owner") else self.source

    def written(self, exact: bool) -> str:
        return self.description

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm
        from pymc.distributions.shape_utils import change_dist_size

        if self.source is None:
            raise InputError(
                f"A saved fit holds no code, so the prior {self} cannot be rebuilt. Pass it to load(path, prior=...)."
            )
        if not hasattr(self.source, "owner"):
            return self.source(name, options["dims"])
        model = pm.modelcontext(None)
        count = len(model.coords[options["dims"]])
        shape = tuple(self.source.shape.eval(mode="FAST_COMPILE"))
        if shape not in ((), (count,)):
            raise InputError(f"Prior {self} has shape {shape}, but it applies to {count} coefficients.")
        size = () if self.source.owner.op.ndim_supp else (count,)
        return model.register_rv(change_dist_size(self.source, size), name, dims=(options["dims"],))


def _describe_node(node: Any) -> str:
    """A distribution, or an operation on one, in the same words every time."""
    operator = node.op
    name, arguments = str(operator), node.inputs
    if hasattr(operator, "dist_params"):
        name = f"pm.{_distribution_name(operator)}"
        with suppress(ValueError):  # Some, such as Truncated, do not say which inputs are parameters.
            arguments = operator.dist_params(node)
    return f"{name}({', '.join(_describe_argument(one) for one in arguments if not _is_generator(one))})"


def _distribution_name(operator: Any) -> str:
    name = type(operator).__name__.removesuffix("RV")
    return name + _distribution_name(operator.base_rv_op) if hasattr(operator, "base_rv_op") else name


def _describe_argument(variable: Any) -> str:
    """An argument's value as text, unless it is random, as a mixture's components are."""
    from pytensor.graph.traversal import ancestors

    if any(map(_is_generator, ancestors([variable]))):
        return _describe_node(variable.owner)
    return np.array2string(np.asarray(variable.eval(mode="FAST_COMPILE")).squeeze(), separator=", ")


def _is_generator(variable: Any) -> bool:
    from pytensor.tensor.random.type import RandomType

    return isinstance(variable.type, RandomType)
