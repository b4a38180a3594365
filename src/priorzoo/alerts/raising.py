"""Raising warnings, and silencing them by their codes."""

import warnings
from collections import Counter
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from priorzoo.alerts.alert import Alert
from priorzoo.alerts.registry import BLOCKING, CHECKS
from priorzoo.errors import InputError, PriorzooWarning, unknown

_PACKAGE = str(Path(__file__).parent.parent)
_silenced: Counter[str] = Counter()
"""How many calls of `silence` hold each code, so that overlapping blocks can end in any order."""


def silence(*codes: str) -> AbstractContextManager[object]:
    """Stop raising and printing the warnings that have these codes.

    It holds for the rest of the process or, after `with`, for that block. The checks still run, and their warnings
    stay in each result's `warnings`, in JSON, in reports and in saved fits.

    Parameters
    ----------
    *codes : str
        Such as "overdispersion". Each warning has its `code`. One that blocks a verdict cannot be silenced.

    Returns
    -------
    context manager
        It ends the silence.

    Examples
    --------
    >>> import priorzoo as pz
    >>> with pz.silence("separation"):
    ...     fit = pz.fit("y ~ x", {"x": [1, 2, 3, 4], "y": [0, 0, 1, 1]}, method="map")
    >>> [(warning.code, warning.severity) for warning in fit.warnings]
    [('separation', 'caution')]
    """
    for code in codes:
        if not isinstance(code, str):
            raise InputError(f"Give each code as an argument of its own, such as 'separation', not {code!r}.")
        if code not in CHECKS:
            raise unknown("warning code", code, CHECKS)
        if CHECKS[code].severity == BLOCKING:
            raise InputError(f"'{code}' blocks a verdict, so it cannot be silenced. Its message says how to settle it.")
    _silenced.update(codes)
    ending = ExitStack()
    ending.callback(_silenced.subtract, codes)
    return ending


def audible(alerts: Iterable[Alert]) -> list[Alert]:
    """Return the warnings that the user has not silenced."""
    return [alert for alert in alerts if not _silenced[alert.code]]


def warn(alerts: Iterable[Alert]) -> None:
    """Raise warnings at the line of the user's code that called the package."""
    for alert in audible(alerts):
        warnings.warn(PriorzooWarning(alert), skip_file_prefixes=(_PACKAGE,))
