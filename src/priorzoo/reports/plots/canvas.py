"""What every plot shares: the style, a grid of panels, and turning a figure into bytes."""

from __future__ import annotations

import io
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from priorzoo.errors import ignoring

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31", "#7B3294", "#999999")
GREY = "#777777"
MOST_PANELS = 12
_lock = threading.RLock()  # matplotlib's settings are global, and the app draws on threads.


@contextmanager
def styled() -> Iterator[None]:
    """The package's look. A dollar sign in a label stays a dollar sign."""
    import matplotlib as mpl
    from cycler import cycler

    settings: Any = {
        "text.parse_math": False,
        "axes.formatter.use_mathtext": False,
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "figure.constrained_layout.use": True,
        "legend.frameon": False,
        "font.size": 9,
    }
    # The future warnings are between ArviZ and xarray: the user can do nothing about them.
    with _lock, mpl.rc_context(settings), ignoring(FutureWarning):
        yield


def panels(
    count: int, size: tuple[float, float] = (3.3, 2.4), across: int = 3, **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure of `count` panels, each of `size` inches."""
    import matplotlib.pyplot as plt

    across = min(across, count)
    down = math.ceil(count / across)
    figure, axes = plt.subplots(down, across, figsize=(size[0] * across, size[1] * down), squeeze=False, **options)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def log_scale(axis: Any, which: str) -> None:
    """A log axis labelled with plain numbers, since the style turns mathematical text off."""
    from matplotlib import ticker

    getattr(axis, f"set_{which}scale")("log")
    low, high = getattr(axis, f"get_{which}lim")()
    scale = getattr(axis, f"{which}axis")
    if high / low < 300:
        scale.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low > 4 else (1, 1.5, 2, 3, 4, 5, 6, 8)))
    scale.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    scale.set_minor_formatter(ticker.NullFormatter())


def png(figure: Figure) -> bytes:
    """The figure as a PNG. It is closed afterwards."""
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format="png", dpi=110)
        plt.close(figure)
    return buffer.getvalue()
