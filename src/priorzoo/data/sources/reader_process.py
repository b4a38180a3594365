"""Run a native reader in a process of its own, since a small file can crash it, stall it or exhaust memory."""

from __future__ import annotations

import contextlib
import pickle
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

import psutil

from priorzoo.data import limits
from priorzoo.machine import python_running

_SCRIPT = Path(__file__).with_name("native_readers.py")
_BASE_SECONDS, _BYTES_PER_SECOND = 60, 1e6
_WATCH_SECONDS = 0.01


class UnreadableError(Exception):
    """The library refused the file, crashed on it, or stalled."""


class ReaderMemoryError(UnreadableError):
    """The library took more memory than the file should need."""


class ReaderProcess:
    """A context in which to `call` into `native_readers`, for a file of `size` bytes once unpacked."""

    def __init__(self, size: int) -> None:
        self.memory = limits.READER_BYTES + limits.READER_BYTES_PER_BYTE * size
        """The resident bytes past which the process is ended."""
        self._seconds = _BASE_SECONDS + size / _BYTES_PER_SECOND
        self._deadline = float("inf")
        self._kill_reason: UnreadableError | None = None
        self._closed = threading.Event()

    def __enter__(self) -> ReaderProcess:
        self._child = subprocess.Popen(
            [sys.executable, "-P", str(_SCRIPT)],
            env=python_running(__name__)["env"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._watcher.join()
        self._kill()
        for pipe in filter(None, (self._child.stdin, self._child.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
        self._child.wait()

    def allow_cells(self, cells: int) -> None:
        """Give the memory and time for cells that are within the limits, though the file holds them in few bytes."""
        self.memory += limits.READER_BYTES_PER_CELL * cells
        self._seconds += cells / _BYTES_PER_SECOND

    def call(self, name: str, *arguments: Any) -> Any:
        """The first call names a class of `native_readers`, and the later ones its methods."""
        assert self._child.stdin and self._child.stdout
        self._deadline = time.monotonic() + self._seconds
        try:
            pickle.dump((name, arguments), self._child.stdin, pickle.HIGHEST_PROTOCOL)
            self._child.stdin.flush()
            result, failure = pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise self._kill_reason or UnreadableError("it is corrupted") from None
        finally:
            self._deadline = float("inf")
        if failure is not None:
            raise UnreadableError(failure)
        return result

    def _watch(self) -> None:
        """Memory is polled, since macOS ignores a limit on it and Windows has no `resource`."""
        while not self._closed.wait(_WATCH_SECONDS):
            try:
                resident = sum(process.memory_info().rss for process in self._processes())
            except psutil.Error:
                resident = 0
            if resident > self.memory:
                self._kill_reason = ReaderMemoryError(
                    f"takes more than {self.memory / 1e9:.2g} GB of memory to read, the limit for a file of its size"
                )
            elif time.monotonic() > self._deadline:
                self._kill_reason = UnreadableError("reading it did not end")
            else:
                continue
            self._kill()
            return

    def _processes(self) -> list[psutil.Process]:
        """On Windows, a virtual environment's Python is a launcher, and the reader is its child."""
        child = psutil.Process(self._child.pid)
        return [*child.children(), child] if psutil.WINDOWS else [child]

    def _kill(self) -> None:
        with contextlib.suppress(psutil.Error):
            for process in self._processes():
                process.kill()
        self._child.kill()
