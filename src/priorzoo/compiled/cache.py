"""Where compiled kernels are kept. The cache only saves time, so no fault in it may stop a fit or change one.

Left to itself, numba misses a change in a callee from another file, and wants to write beside the source. Both routes
keep their files in the user's cache folder, under a digest of all that the machine code depends on.
"""

import hashlib
import logging
import os
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from platformdirs import user_cache_path

from priorzoo.version import __version__

_KERNEL_MARKERS = (b"priorzoo.compiled", b"def log_kernel", b"PRIORS:", b"FAMILIES:", b"np.dtype(", b"class Kernel")
"""A source file that holds any of these can change the machine code, and so enters the digest."""
_LOCK_TIMEOUT = 60
"""Seconds to wait for another process that is compiling the same kernel."""


def _processor() -> list[str | None]:
    """This processor, and the settings by which numba compiles for another."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell them on every system.
        features = ""
    settings = [getattr(numba.config, name, None) for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    return [binding.get_process_triple(), binding.get_host_cpu_name(), features, *settings]


def _cache_folder() -> Path:
    versions = [__version__, numba.__version__, llvmlite.__version__, np.__version__]
    settings = [os.environ.get(name) for name in ("NUMBA_OPT", "NUMBA_BOUNDSCHECK")]
    digest = hashlib.sha256(repr([versions, settings, _processor()]).encode())
    package = Path(__file__).parent.parent
    for layer in ("compiled", "priors", "models", "diagnostics", "inference"):
        for file in sorted((package / layer).rglob("*.py")):
            source = file.read_bytes()
            if layer == "compiled" or any(mark in source for mark in _KERNEL_MARKERS):
                digest.update(source)
    root = Path(os.environ.get("PRIORZOO_CACHE") or user_cache_path("priorzoo"))
    return root.absolute() / digest.hexdigest()[:16]


CACHE = _cache_folder()


def is_writable() -> bool:
    """Whether what is compiled now can be kept."""
    with suppress(OSError):
        CACHE.mkdir(parents=True, exist_ok=True)
    return os.access(CACHE, os.W_OK)


@cache
def announce_compiling(duration: str) -> None:
    """Say that compiling has begun, once a process."""
    rest = "It is kept for later runs." if is_writable() else "To keep it, set PRIORZOO_CACHE to a writable folder."
    logging.getLogger("priorzoo").warning("Compiling the code for this work, which takes %s. %s", duration, rest)


def acquire_lock(lock: Path, claim: ExitStack) -> bool:
    """Wait for other processes to be done with a kernel, and hold its lock in `claim`. False if no turn came."""
    from filelock import FileLock

    try:
        lock.parent.mkdir(parents=True, exist_ok=True)
        claim.enter_context(FileLock(lock, _LOCK_TIMEOUT))
    except (OSError, NotImplementedError):  # The latter where the file system has no locks.
        return False
    return True
