"""The decorators that compile a kernel and cache it on disk.

numba's own cache misses a change in a callee from another file, and wants to write beside the source.
Ours lives in the user's cache folder, under a digest of every file that holds compiled code.
"""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from platformdirs import user_cache_path

_MARKS = (b"priorzoo.compiled", b"def log_kernel", b"PRIORS:")
# Full fastmath would assume away the infinities and NaNs that the kernels test for.
_FASTMATH = {"contract", "reassoc", "nsz"}


def _cache_folder() -> Path:
    digest = hashlib.sha256(numba.__version__.encode())
    package = Path(__file__).parent.parent
    for layer in ("compiled", "priors", "models", "diagnostics", "inference"):
        for file in sorted((package / layer).glob("*.py")):
            source = file.read_bytes()
            if layer == "compiled" or any(mark in source for mark in _MARKS):
                digest.update(source)
    return Path(os.environ.get("PRIORZOO_CACHE") or user_cache_path("priorzoo")) / digest.hexdigest()[:16]


CACHE = _cache_folder()
# numba compiles a callee again for every literal that it is passed. These it takes as plain values.
ZERO, ONE, FALSE, TRUE = cast(tuple[int, int, bool, bool], (np.int64(0), np.int64(1), np.False_, np.True_))


def plain(values: np.ndarray) -> np.ndarray:
    """The one layout of floats that kernels are compiled for: any other would compile them again."""
    return values if values.dtype == float and values.flags.carray else np.array(values, float, order="C")


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)


def entry[F: Callable[..., Any]](function: F) -> F:
    """Compile a kernel that Python calls. It is cached, and runs without the GIL."""
    compiled = _compile(function, nogil=True, fastmath=_FASTMATH)
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(CACHE)
    try:
        compiled.enable_caching()
    except RuntimeError:
        pass  # No folder can be written: each process compiles for itself.
    finally:
        config.CACHE_DIR = before
    return cast(F, compiled)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that only other kernels call."""
    return cast(F, _compile(function, fastmath=_FASTMATH, no_cpython_wrapper=True))


def stage[F: Callable[..., Any]](function: F) -> F:
    """Splice a function into its one caller. As a `kernel`, all that it calls would be optimised once more."""
    return cast(F, _compile(function, fastmath=_FASTMATH, inline="always"))


def leaf[F: Callable[..., Any]](function: F) -> F:
    """Compile a kernel that allocates nothing, and so needs no reference counts."""
    return cast(F, _compile(function, fastmath=_FASTMATH, no_cpython_wrapper=True, _nrt=False))


def inline[F: Callable[..., Any]](function: F) -> F:
    """Compile a small function into its callers, keeping its order of operations."""
    options = {"fastmath": {"contract"}, "forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    return cast(F, _compile(function, **options))
