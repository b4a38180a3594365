"""The decorators that compile a kernel."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from priorzoo.compiled.routes.choice import ROUTE

# Full fastmath would assume away the infinities and NaNs that the kernels test for.
_FASTMATH = {"contract", "reassoc", "nsz"}
# numba compiles a callee again for every literal that it is passed. These it takes as plain values.
ZERO, ONE, FALSE, TRUE = cast(tuple[int, int, bool, bool], (np.int64(0), np.int64(1), np.False_, np.True_))


def plain(values: np.ndarray) -> np.ndarray:
    """The one layout of floats that kernels are compiled for: any other would compile them again."""
    return values if values.dtype == float and values.flags.carray else np.array(values, float, order="C")


def entry[F: Callable[..., Any]](function: F) -> F:
    """Compile a kernel that Python calls. It is cached, and runs without the GIL."""
    return cast(F, ROUTE.entry(function, fastmath=_FASTMATH))


def callee[F: Callable[..., Any]](function: F, *, allocates: bool = False) -> F:
    """Compile a cached kernel that others call, by name or, if it returns a float, by address (`pointers.py`)."""
    return cast(F, ROUTE.callee(function, allocates=allocates, fastmath=_FASTMATH))


def shared[F: Callable[..., Any]](function: F) -> F:
    """Compile a large function that several cached kernels call. It is cached too, and so built only once."""
    return callee(function, allocates=True)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that only other kernels call."""
    return cast(F, ROUTE.part(function, allocates=True, fastmath=_FASTMATH))


def spliced[F: Callable[..., Any]](function: F) -> F:
    """Splice a function into its one caller, before either has types."""
    return cast(F, ROUTE.part(function, allocates=True, fastmath=_FASTMATH, inline="always"))


def leaf[F: Callable[..., Any]](function: F) -> F:
    """Compile a kernel that allocates nothing, and so needs no reference counts."""
    return cast(F, ROUTE.part(function, allocates=False, fastmath=_FASTMATH))


def inline[F: Callable[..., Any]](function: F) -> F:
    """Compile a small function into its callers, keeping its order of operations."""
    return cast(F, ROUTE.part(function, allocates=False, fastmath={"contract"}, forceinline=True))


def inline_sum[F: Callable[..., Any]](function: F) -> F:
    """The same for a sum over rows, which must be reordered to be vectorised. On a few rows a call costs as much."""
    return cast(F, ROUTE.part(function, allocates=False, fastmath=_FASTMATH, forceinline=True))
