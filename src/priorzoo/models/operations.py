"""The few functions that a likelihood needs, for arrays and for PyMC's tensors, so that it is written once."""

from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

Operations = SimpleNamespace
"""`series(term, count, needed, *arguments)` adds term(ops, k, *arguments) over k below `count`.

Its result has meaning only where `needed`.
"""
_IN_BOTH_LIBRARIES = ("exp", "expm1", "log", "log1p", "minimum", "maximum", "clip", "where")


@cache
def array_ops() -> Operations:
    """The operations on arrays, from NumPy and SciPy."""
    from scipy import special

    def series(term: Callable[..., Any], count: int, needed: Any, *arguments: Any) -> Any:
        chosen = [np.broadcast_to(argument, np.shape(needed))[needed] for argument in arguments]
        total = np.zeros(np.shape(needed))
        total[needed] = sum(term(array_ops(), k, *chosen) for k in range(count))
        return total

    return SimpleNamespace(
        series=series,
        gammaln=special.gammaln,
        softplus=lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),  # Twice as fast as logaddexp.
        log1mexp=lambda x: np.log(-np.expm1(x)),
        log_ndtr=special.log_ndtr,
        **{name: getattr(np, name) for name in _IN_BOTH_LIBRARIES},
    )


@cache
def tensor_ops() -> Operations:
    """The operations on tensors, from PyTensor."""
    import pytensor.tensor as pt

    def log_ndtr(z: Any) -> Any:
        # Each branch sees only its own half-line, or the other would put NaN in the gradient.
        low, high = pt.where(z < 0, z, 0) / np.sqrt(2), pt.where(z < 0, 0, z) / np.sqrt(2)
        return pt.where(z < 0, pt.log(pt.erfcx(-low) / 2) - low**2, pt.log1p(-pt.erfc(high) / 2))

    def series(term: Callable[..., Any], count: int, _needed: Any, *arguments: Any) -> Any:
        along = [pt.as_tensor(argument)[..., None] for argument in arguments]
        return term(tensor_ops(), pt.as_tensor(np.arange(float(count))), *along).sum(axis=-1)

    names = (*_IN_BOTH_LIBRARIES, "gammaln", "softplus", "log1mexp")
    return SimpleNamespace(log_ndtr=log_ndtr, series=series, **{name: getattr(pt, name) for name in names})
