"""Sampling on a thread of its own, so that Ctrl-C and cancelling end the wait for it at once.

On the main thread, nutpie and `pm.sample` both catch KeyboardInterrupt and return the draws so far as if they were
all. Neither can stop within a draw, which on many rows takes seconds.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import ContextVar, copy_context

import numpy as np

from priorzoo.compiled.threads import POLL_SECONDS
from priorzoo.progress import CancelledError

_stop: ContextVar[np.ndarray] = ContextVar("stop")


def interruptible[T](sample: Callable[[], T], stop: np.ndarray) -> T:
    """What `sample` returns, unless `stop` is set first, which Ctrl-C does. It must call `raise_if_stopped` often."""
    result = Future[T]()

    def run() -> None:
        _stop.set(stop)
        try:
            result.set_result(sample())
        except BaseException as error:  # It is raised again in the caller's thread.
            result.set_exception(error)

    try:
        # No daemon: Python would free the compiled model under nutpie's threads at exit, and crash.
        threading.Thread(target=copy_context().run, args=(run,), name="PyMC sampler", daemon=False).start()
        while not wait([result], POLL_SECONDS).done:
            if stop[0]:
                raise CancelledError
    except BaseException:
        stop[0] = 1
        raise
    return result.result()


def raise_if_stopped() -> None:
    """End a sampler that nobody waits for any longer."""
    if _stop.get()[0]:
        raise CancelledError
