"""The functions that a formula may call, and the bounds on their options."""

from __future__ import annotations

from typing import Any

import numpy as np

from priorzoo.data import limits
from priorzoo.data.design import Array
from priorzoo.errors import InputError, listing, unknown

Basis = dict[str, Array]
"""The columns of poly() or bs(), by the suffix of their names."""

ELEMENTWISE = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")}
OPTIONS = {
    "center": (),
    "scale": ("center", "scale", "ddof"),
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "lower_bound", "upper_bound", "extrapolation"),
}
"""The transforms that learn from the fitted rows, and their options in order."""
OUTERMOST = ("C", "poly", "bs")
NAMES = (*ELEMENTWISE, "I", "C", *OPTIONS)

_INSTEAD = {
    "offset": "Pass the column, without its log, as --exposure.",
    "cbind": "Put the successes before the ~, and pass the totals as --trials.",
    "factor": "Write C(column).",
    "as.factor": "Write C(column).",
    "relevel": "Set a baseline with --reference COL=LEVEL.",
    "Q": "Put the column's name in `backticks`.",
    "ln": "Write log(column).",
}


def check_name(name: str) -> None:
    """Refuse a function that is not on the list."""
    if name in _INSTEAD:
        raise InputError(f"A formula cannot use {name}(). {_INSTEAD[name]}")
    if name not in NAMES:
        raise InputError(f"{unknown('transform', name, NAMES)} A column name with brackets needs `backticks`.")


def usage(name: str) -> str:
    """What a transform takes, in words."""
    options = OPTIONS.get(name)
    return f"a column, then plain values for {listing(options)}" if options else "one argument"


def check_options(name: str, options: dict[str, Any], code: str) -> None:
    """Refuse options that are unknown, of the wrong type, or large enough to cost time."""
    for option, value in options.items():
        if option not in OPTIONS.get(name, ()):
            raise InputError(f"In '{code}', {name}() has no option '{option}'. It takes {usage(name)}.")
        if option in ("degree", "df"):
            most = limits.DEGREE if option == "degree" else limits.SPLINE_COLUMNS
            valid, wanted = type(value) is int and 1 <= value <= most, f"a whole number from 1 to {most}"
        elif option == "knots":
            valid = isinstance(value, list | tuple) and all(map(_is_number, value))
            valid = valid and len(value) <= limits.SPLINE_COLUMNS and list(value) == sorted(value)
            wanted = f"a rising list of at most {limits.SPLINE_COLUMNS} numbers"
        elif option == "extrapolation":
            valid, wanted = value in ("raise", "clip", "extend"), "'raise', 'clip' or 'extend'"
        else:
            valid, wanted = _is_number(value), "a number, True or False"
        if not valid:
            raise InputError(f"In '{code}', {option} must be {wanted}.")


def apply(name: str, x: Array, options: dict[str, Any], state: dict[str, Any], label: str) -> Array | Basis:
    """Call a transform. A stateful one learns `state` on its first call."""
    if name in ELEMENTWISE:
        return ELEMENTWISE[name](x)
    # Bad rows are passed on as they are, so that the error names them and not every row.
    if name == "I" or not np.isfinite(x).all():
        return x
    from formulaic.transforms import TRANSFORMS

    if not state:
        _check_spread(name, x, options, label)
    try:
        result = TRANSFORMS[name](x, **options, _state=state)
    except ValueError as error:
        if "extend beyond" not in str(error):
            raise InputError(f"Cannot compute '{label}'. {error}") from None
        low, high = state["lower_bound"], state["upper_bound"]
        raise InputError(
            f"'{label}' is defined from {low:g} to {high:g}, but is given {x[(x < low) | (x > high)][0]:g}. "
            "Widen it with lower_bound= and upper_bound=, or add extrapolation='clip'."
        ) from None
    if name == "bs":
        return {f"[{key}]": np.asarray(column) for key, column in result.items()}
    if name == "poly":
        first = 0 if options.get("raw") else 1
        return {f"[{key}]": column for key, column in enumerate(np.asarray(result).T, first)}
    return np.asarray(result)


def _check_spread(name: str, x: Array, options: dict[str, Any], label: str) -> None:
    if name == "poly" and not options.get("raw"):
        distinct = len(np.unique(x))
        if distinct <= options.get("degree", 1):
            raise InputError(f"'{label}' needs more distinct values than the {distinct} it has. Lower its degree.")
    elif name in ("scale", "bs") and x.min() == x.max() and options.get("scale", True) is True:
        raise InputError(f"'{label}' cannot be computed, since every row holds {x[0]:g}. Remove the term.")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e308
