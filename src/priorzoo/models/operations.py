"""The few functions that a likelihood needs, for arrays and for PyMC's tensors, so that it is written once."""

from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

Operations = SimpleNamespace


@cache
def on_arrays() -> Operations:
    """NumPy and SciPy."""
    from scipy import special

    return SimpleNamespace(
        exp=np.exp,
        log=np.log,
        clip=np.clip,
        where=np.where,
        gammaln=special.gammaln,
        softplus=lambda x: np.logaddexp(0, x),
        log1mexp=lambda x: np.log(-np.expm1(x)),
        log_ndtr=special.log_ndtr,
    )


@cache
def on_tensors() -> Operations:
    """PyTensor."""
    import pytensor.tensor as pt

    def log_ndtr(z: Any) -> Any:
        # Each branch sees only its own half-line, or the other would put NaN in the gradient.
        low, high = pt.where(z < 0, z, 0) / np.sqrt(2), pt.where(z < 0, 0, z) / np.sqrt(2)
        return pt.where(z < 0, pt.log(pt.erfcx(-low) / 2) - low**2, pt.log1p(-pt.erfc(high) / 2))

    names = ("exp", "log", "clip", "where", "gammaln", "softplus", "log1mexp")
    return SimpleNamespace(log_ndtr=log_ndtr, **{name: getattr(pt, name) for name in names})
