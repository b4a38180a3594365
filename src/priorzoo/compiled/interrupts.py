"""Ctrl-C while a kernel is compiled or loaded.

LLVM calls back into Python as it emits code. A KeyboardInterrupt raised there is lost, along with the machine code,
so it is held back until the function in hand is done.
"""

import atexit
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from priorzoo.compiled.threads import POLL_SECONDS

_compiler = threading.RLock()
"""Taken before numba's own lock, whose wait is untimed."""
_exiting = threading.Event()


def _in_llvm(frame: FrameType | None) -> bool:
    modules = (one.f_globals.get("__name__", "") for one, _ in traceback.walk_stack(frame))
    return any(name.startswith("llvmlite.binding") for name in modules)


@contextmanager
def _interrupts_held_in_llvm() -> Iterator[None]:
    outer, held = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(outer):
        yield
        return

    def handle(number: int, frame: FrameType | None) -> None:
        if _in_llvm(frame):
            held.append(number)
        else:
            outer(number, frame)

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, outer)
        if held:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def compiling() -> Iterator[None]:
    """The turn of this thread to compile, in which Ctrl-C stays a KeyboardInterrupt."""
    if _exiting.is_set() and threading.current_thread().daemon:
        raise SystemExit
    while not _compiler.acquire(timeout=POLL_SECONDS):
        pass
    try:
        with _interrupts_held_in_llvm():
            yield
    finally:
        _compiler.release()


def guard(kernel: Any) -> Any:
    """Have one of numba's dispatchers do its `compiling` so."""
    kernel.compile = compiling()(kernel.compile)
    return kernel


@atexit.register
def _stop_compiling() -> None:
    """A thread that Ctrl-C left behind must be out of LLVM before that is unloaded."""
    _exiting.set()
    with compiling():
        pass
