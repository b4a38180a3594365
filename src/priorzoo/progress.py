"""How far slow work has come, a way to stop it, and its bar in a terminal or a notebook."""

import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import Any

import numpy as np

DELAY, _INTERVAL = 2.0, 0.2
"""Seconds before the bar appears, and between two drawings of it."""


class CancelledError(Exception):
    """Ends work that was cancelled, at its next stage."""


@dataclass
class Work:
    """What is being done. Another thread asks `done` how far it has come, so kernels need report nothing."""

    title: str = ""
    stage: tuple[str, float | None, Callable[[], float]] = ("Preparing", None, float)
    cancelled: bool = False
    flags: list[np.ndarray] = field(default_factory=list)
    """Those that its kernels watch."""

    def cancel(self) -> None:
        """Have it stop, from any thread."""
        self.cancelled = True
        for flag in self.flags:
            flag[0] = 1

    def run[T](self, task: Callable[[], T]) -> T:
        """Do a task as this work, for a caller that shows the progress itself."""
        token = _work.set(self)
        try:
            return task()
        finally:
            _work.reset(token)

    def status(self) -> tuple[str, float | None]:
        """A label, and the share done, if that is known."""
        name, total, done = self.stage
        return f"{self.title}{name}", min(done() / total, 1.0) if total else None


_work: ContextVar[Work | None] = ContextVar("work", default=None)


def stage(name: str, total: float | None = None, done: Callable[[], float] = float) -> None:
    """Say what the tracked work has come to, if there is any. `done` gives how much of the `total` is behind it."""
    if work := _work.get():
        if work.cancelled:
            raise CancelledError
        work.stage = name, total, done


def stop_flag() -> np.ndarray:
    """A flag for kernels to watch, which is set if the tracked work is cancelled."""
    flag = np.zeros(1, np.uint8)
    if work := _work.get():
        work.flags.append(flag)
        flag[0] = work.cancelled
    return flag


def current_work() -> Work:
    """The tracked work, or a new one if there is none."""
    return _work.get() or Work()


def is_watched() -> bool:
    """Whether a bar may show the stages."""
    return _work.get() is not None


@contextmanager
def tracked(first_stage: str, title: str = "") -> Iterator[None]:
    """Show a bar from `DELAY` seconds on, and take it away at the end. Within tracked work, it is that work's bar."""
    if work := _work.get():
        work.title = title or work.title
        stage(first_stage)
        yield
        return
    show = _display()
    if show is None:
        yield
        return
    work, finished, start = Work(title, (first_stage, None, float)), threading.Event(), time.monotonic()

    def watch() -> None:
        if finished.wait(DELAY):
            return
        with show() as draw:
            draw(*work.status(), time.monotonic() - start)
            while not finished.wait(_INTERVAL):
                draw(*work.status(), time.monotonic() - start)

    # A notebook tells by the context which cell an output belongs to.
    thread, token = threading.Thread(target=copy_context().run, args=(watch,), daemon=True), _work.set(work)
    thread.start()
    try:
        yield
    finally:
        _work.reset(token)
        finished.set()
        while thread.is_alive():  # On Windows, Ctrl-C cannot interrupt an untimed wait.
            thread.join(_INTERVAL)


def _display() -> Any:
    if threading.current_thread() is not threading.main_thread():  # A server's, or one of many.
        return None
    ipython: Any = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _in_notebook
    return _in_terminal if sys.stderr is not None and sys.stderr.isatty() else None


Draw = Callable[[str, float | None, float], None]


@contextmanager
def _in_terminal() -> Iterator[Draw]:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    options: dict[str, Any] = {"transient": True, "auto_refresh": False, "redirect_stdout": False}
    with Live(console=Console(stderr=True), **options) as live:

        def draw(label: str, share: float | None, seconds: float) -> None:
            line = Table.grid(padding=(0, 1))
            bar = ProgressBar(total=None if share is None else 1.0, completed=share or 0.0, width=30)
            line.add_row(Text(label), bar, Text(_figures(share, seconds)))
            live.update(line, refresh=True)

        yield draw


@contextmanager
def _in_notebook() -> Iterator[Draw]:
    """Plain HTML, since rich's bar needs ipywidgets there."""
    from IPython.display import HTML, display

    handle = display(HTML(""), display_id=True)

    def draw(label: str, share: float | None, seconds: float) -> None:
        bar = "<progress></progress>" if share is None else f'<progress value="{share:.3f}"></progress>'
        handle.update(HTML(f'<div class="tex2jax_ignore">{html.escape(label)} {bar} {_figures(share, seconds)}</div>'))

    try:
        yield draw
    finally:
        handle.update(HTML(""))


def _figures(share: float | None, seconds: float) -> str:
    elapsed = f"{int(seconds) // 60}:{int(seconds) % 60:02}"
    return elapsed if share is None else f"{share:.0%} {elapsed}"
