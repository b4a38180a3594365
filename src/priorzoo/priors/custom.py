"""Any PyMC distribution as a prior."""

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
            operator: Any = getattr(source.owner, "op", None)
            if not hasattr(operator, "dist_params"):
                raise InputError("This tensor is no distribution. Pass one such as pm.Logistic.dist(0, 1).")
            values = (np.asarray(value.eval(mode="FAST_COMPILE")) for value in operator.dist_params(source.owner))
            arguments = ", ".join(np.array2string(value.squeeze(), separator=", ") for value in values)
            family = type(operator).__name__.removesuffix("RV")
            return cls(source=source, description=f"pm.{family}({arguments})")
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
