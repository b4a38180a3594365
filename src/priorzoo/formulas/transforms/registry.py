"""The functions that a formula may call, and the bounds on their options."""

from __future__ import annotations

from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.data import limits
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas.rows import RowError, Rows
from priorzoo.formulas.transforms import frequency_weights
from priorzoo.formulas.transforms.splines import natural_spline

Basis = dict[str, Array]
"""The columns of poly(), bs() or ns(), by the suffix of their names."""

ELEMENTWISE = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "round")}
OPTIONS = {
    "center": (),
    "scale": ("center", "scale", "ddof"),
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "lower_bound", "upper_bound", "extrapolation"),
    "ns": ("df", "knots", "lower_bound", "upper_bound", "Boundary_knots"),
}
"""The transforms that learn from the fitted rows, and their options in order."""
BASES = ("poly", "bs", "ns")
NAMES = (*ELEMENTWISE, "I", "C", "factor", "relevel", "offset", *OPTIONS)

_BEFORE_THE_TILDE = "It belongs before the ~, by itself."
_ALTERNATIVES = {
    **dict.fromkeys(("cbind", "p", "prop", "proportion"), _BEFORE_THE_TILDE),
    "trials": "It belongs before the ~, as in 'clicks | trials(sent)'.",
    "cr": "For a natural cubic spline, write ns(column, df=3).",
    "s": "For a smooth curve, write ns(column, df=3).",
    "Q": "Put the column's name in `backticks`.",
    "ln": "Write log(column).",
}


def check_name(name: str) -> None:
    """Refuse a function that is not on the list."""
    if name in _ALTERNATIVES:
        raise InputError(f"A formula cannot use {name}(). {_ALTERNATIVES[name]}")
    if name not in NAMES:
        raise InputError(f"{unknown('transform', name, NAMES)} A column name with brackets needs `backticks`.")


def usage(name: str) -> str:
    """What a transform takes, in words."""
    options = [option.replace("Boundary_", "Boundary.") for option in OPTIONS.get(name, ())]
    return f"a column, then plain values for {listing(options)}" if options else "one argument"


def check_options(name: str, options: dict[str, Any], code: str) -> None:
    """Refuse options that are unknown, of the wrong type, or large enough to cost time."""
    if {"df", "knots"} <= options.keys():
        raise InputError(f"In '{code}', the knots settle df. Give only one of the two.")
    for option, value in options.items():
        if option not in OPTIONS.get(name, ()):
            raise InputError(f"In '{code}', {name}() has no option '{option}'. It takes {usage(name)}.")
        if option in ("degree", "df"):
            maximum = limits.DEGREE if option == "degree" else limits.SPLINE_COLUMNS
            valid, wanted = type(value) is int and 1 <= value <= maximum, f"a whole number from 1 to {maximum}"
        elif option == "knots":
            knots = [value] if name == "ns" and _is_number(value) else value
            valid = _is_sorted_numbers(knots) and len(knots) <= limits.SPLINE_COLUMNS
            wanted = f"a rising list of at most {limits.SPLINE_COLUMNS} numbers"
        elif option == "Boundary_knots":
            valid, wanted = _is_sorted_numbers(value) and len(value) == 2, "two rising numbers"
        elif option == "extrapolation":
            valid, wanted = value in ("raise", "clip", "extend"), "'raise', 'clip' or 'extend'"
        else:
            valid, wanted = _is_number(value), "a number, True or False"
        if not valid:
            raise InputError(f"In '{code}', {option} must be {wanted}.")


def apply(name: str, x: Array, options: dict[str, Any], state: dict[str, Any], label: str, rows: Rows) -> Array | Basis:
    """Call a transform of `OPTIONS` on finite numbers. It learns `state` on its first call."""
    from formulaic.transforms import TRANSFORMS

    if not state:
        _check_distinct_values(name, x, options, label)
    if name == "ns":
        basis = natural_spline(x, rows.copies, options, state, label)
        return {f"[{key}]": column for key, column in enumerate(basis.T, 1)}
    if not state and rows.copies is not None:
        state.update(frequency_weights.weighted_state(name, x, rows.copies, options))
    try:
        result = TRANSFORMS[name](x, **options, _state=state)
    except ValueError as error:
        if "extend beyond" not in str(error):
            raise InputError(f"Cannot compute '{label}'. {error}") from None
        low, high = state["lower_bound"], state["upper_bound"]
        outside = (x < low) | (x > high)
        row = int(outside.argmax())
        raise RowError(
            f"'{label}' is defined from {low:g} to {high:g}, but is given {x[row]:g} on {rows.label(row)}.",
            "Fit it with a wider lower_bound= and upper_bound=, or with extrapolation='clip'.",
            outside,
        ) from None
    if name == "bs":
        return {f"[{key}]": np.asarray(column) for key, column in result.items()}
    if name == "poly":
        first = 0 if options.get("raw") else 1
        return {f"[{key}]": column for key, column in enumerate(np.asarray(result).T, first)}
    return np.asarray(result)


def _check_distinct_values(name: str, x: Array, options: dict[str, Any], label: str) -> None:
    """Refuse a column with too few distinct values for the transform."""
    if name == "poly" and not options.get("raw"):
        distinct = len(np.unique(x))
        if distinct <= options.get("degree", 1):
            remedy = f"Lower its degree to {distinct - 1}." if distinct > 1 else "Remove the term."
            raise InputError(f"'{label}' needs more distinct values than the {distinct} it has. {remedy}")
    elif name in ("scale", "bs", "ns") and x.min() == x.max() and options.get("scale", True) is True:
        raise InputError(f"'{label}' cannot be computed, since every row holds {x[0]:g}. Remove the term.")


def _is_sorted_numbers(values: object) -> bool:
    return isinstance(values, list) and all(map(_is_number, values)) and values == sorted(values)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e308
