"""Compiling on a second core. Another process fills the cache with kernels that this one will soon need.

Threads would not do, since numba compiles under one lock. If that process fails, this one compiles for itself.
"""

import atexit
import gc
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numba

from priorzoo.compiled.cache import is_writable
from priorzoo.compiled.routes.choice import ROUTE
from priorzoo.machine import cores, python_running

_requested: set[Any] = set()


def compile_ahead(kernels: Sequence[Any], arguments: Callable[[], tuple[Any, ...]]) -> None:
    """Have those that the cache lacks compiled, in this order, for arguments of the types that `arguments` gives."""
    fresh = [kernel for kernel in kernels if kernel not in _requested]
    _requested.update(fresh)
    uncached = [(kernel.__module__, kernel.__name__) for kernel in fresh if ROUTE.lacks(kernel)]
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # Not so in a program that embeds it.
    if not (uncached and is_python and cores() > 1 and is_writable()):
        return
    request = pickle.dumps((uncached, tuple(map(numba.typeof, arguments()))))
    silent: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = python_running(__name__)
    command["env"]["PRIORZOO_LINKER"] = ROUTE.name
    with suppress(OSError):
        process = subprocess.Popen(**command, stdin=subprocess.PIPE, **silent)
        atexit.register(_kill, process)
        assert process.stdin is not None
        process.stdin.write(request)
        process.stdin.flush()  # It stays open, since the other process ends when it closes.


def _kill(process: subprocess.Popen[bytes]) -> None:
    process.kill()  # The cache's files are written whole or not at all.
    with suppress(OSError, subprocess.TimeoutExpired):
        assert process.stdin is not None
        process.stdin.close()
        process.wait(5)


def _end_with_parent() -> None:
    """Exit when the input closes, which every system sees to however the parent ends."""
    pipe = os.dup(0)
    # On Windows, a library that looks at the standard input as it loads would wait behind our read.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        with suppress(OSError):
            os.read(pipe, 1)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def _serve_request() -> None:
    gc.set_threshold(200_000)  # The compiler makes millions of objects, which the collector would walk again and again.
    kernels, signature = pickle.load(sys.stdin.buffer)
    _end_with_parent()
    for module, name in kernels:
        ROUTE.store(getattr(import_module(module), name), signature)


if __name__ == "__main__":
    _serve_request()
