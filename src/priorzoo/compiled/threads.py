"""Threads for kernels, which cannot hear Ctrl-C, while the main thread listens for it.

Every wait is timed, since on Windows before Python 3.14 nothing interrupts a wait on a lock.
"""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from typing import Any, Self

from priorzoo.progress import current_work

POLL_SECONDS = 0.1
_GRACE_SECONDS = 1.0
"""After Ctrl-C, a task that is still running by then is left to end by itself."""


def first_done(futures: Collection[Future[Any]]) -> set[Future[Any]]:
    """Those that are done, once any is."""
    while not (done := wait(futures, POLL_SECONDS, FIRST_COMPLETED).done):
        pass
    return done


class Pool:
    """As ThreadPoolExecutor, whose threads would hold up both its own exit and Python's.

    If its block ends in an error, it drops the waiting tasks and calls `stop`, which should end the running ones.
    """

    def __init__(self, workers: int, stop: Callable[[], object] = lambda: None) -> None:
        self._workers, self._stop, self._failed = workers, stop, False
        self._threads: list[threading.Thread] = []
        self._tasks: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()

    def submit[T](self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Queue a call."""
        future: Future[T] = Future()
        self._tasks.put((partial(function, *arguments), future))
        if len(self._threads) < self._workers:
            thread = threading.Thread(target=self._serve, daemon=True)
            thread.start()
            self._threads.append(thread)
        return future

    def map[A, R](self, function: Callable[[A], R], items: Iterable[A]) -> list[R]:
        """The results, in the items' order."""
        futures = [self.submit(function, item) for item in items]
        return [first_done([future]).pop().result() for future in futures]

    def _serve(self) -> None:
        while (task := self._tasks.get()) and not self._failed:
            call, future = task
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if error is not None:
            self._failed = True
            self._stop()
        for _ in range(self._workers):
            self._tasks.put(None)
        deadline = time.monotonic() + _GRACE_SECONDS if isinstance(error, KeyboardInterrupt) else math.inf
        for thread in self._threads:
            while thread.is_alive() and time.monotonic() < deadline:
                thread.join(POLL_SECONDS)


def interruptible[T](task: Callable[[], T]) -> T:
    """Do a task off the main thread. Ctrl-C cancels it as tracked work, and so sets the flags of its kernels."""
    if threading.current_thread() is not threading.main_thread():
        return task()
    work, context = current_work(), copy_context()
    with Pool(1, work.cancel) as pool:
        return first_done([pool.submit(context.run, work.run, task)]).pop().result()
