"""ns(): formulaic's natural cubic spline, with the knots and the basis of R's splines::ns."""

from __future__ import annotations

from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.data.levels import number_label
from priorzoo.errors import InputError
from priorzoo.formulas.transforms.frequency_weights import inner_quantiles

_MIN_KNOT_GAP = 1e-6
"""As a share of the range. Closer knots count as one repeated knot. It is a judgement, well above rounding error."""
_DEGREE = 3


def natural_spline(x: Array, copies: Array | None, options: dict[str, Any], state: dict[str, Any], label: str) -> Array:
    """The basis, a column a degree of freedom. It goes on in a straight line past the outer knots."""
    from formulaic.transforms import TRANSFORMS

    if not state:
        state["knots"] = _place_knots(x, copies, options, label)
    low, high = state["knots"][[0, -1]]
    knots, x = (state["knots"] - low) / (high - low), (x - low) / (high - low)
    # formulaic's spline needs an inner knot, and has no way to repeat one.
    if len(knots) == 2 or np.diff(knots).min() < _MIN_KNOT_GAP:
        return _r_basis(knots, x)
    columns = TRANSFORMS["cr"](x, knots=knots[1:-1], lower_bound=0.0, upper_bound=1.0, _state={})
    # Each of formulaic's columns is 1 at one knot and 0 at the others, so a spline's values at the knots
    # are its coefficients.
    return np.column_stack(list(columns.values())) @ _r_basis(knots, knots)


def _place_knots(x: Array, copies: Array | None, options: dict[str, Any], label: str) -> Array:
    """All the knots, rising, with the bounds at the ends."""
    bounds = options.get("lower_bound", x.min()), options.get("upper_bound", x.max())
    low, high = map(float, options.get("Boundary_knots", bounds))
    inside = (x >= low) & (x <= high)
    if not (0 < high - low < np.inf and inside.any()):
        raise InputError(f"'{label}' has no rows between its bounds, {low:g} and {high:g}. Leave the bounds out.")
    if "knots" in options:
        inner = np.sort(np.atleast_1d(np.asarray(options["knots"], dtype=float)))
    else:
        inner = inner_quantiles(x[inside], None if copies is None else copies[inside], options.get("df", 1) - 1)
        inner = _move_knots_inside(inner, low, high)
    gap = _MIN_KNOT_GAP * (high - low)
    within = (inner > low + gap) & (inner < high - gap)
    # A knot that is repeated more often than the degree would break the curve in two.
    if within.all() and (inner[_DEGREE:] - inner[:-_DEGREE] > gap).all():
        return np.array([low, *inner, high])
    usable = ", ".join(map(number_label, np.unique(inner[within])))
    instead = f"knots=[{usable}]" if usable else "df=1"
    if "knots" in options:
        raise InputError(f"The knots of '{label}' must differ, and lie between {low:g} and {high:g}. Write {instead}.")
    raise InputError(f"'{label}' cannot spread its knots, since many rows have one value. Write {instead} instead.")


def _move_knots_inside(inner: Array, low: float, high: float) -> Array:
    """Move knots that ties have put on a bound an eighth of the way to the next knot, as R does."""
    inner = inner.copy()
    for bound in (low, high):
        others = inner[inner != bound]
        if len(others):
            nearest = others[np.abs(others - bound).argmin()]
            inner[inner == bound] += (nearest - bound) / 8
    return inner


def _r_basis(knots: Array, x: Array) -> Array:
    """R's basis: the cubic B-splines but the first, rotated to have no curvature at the ends."""
    from scipy.interpolate import BSpline

    splines = BSpline(np.pad(knots, _DEGREE, mode="edge"), np.eye(len(knots) + 2)[:, 1:], _DEGREE)
    rotation, _ = np.linalg.qr(splines(knots[[0, -1]], nu=2).T, mode="complete")
    nearest = np.clip(x, knots[0], knots[-1])
    return (splines(nearest) + (x - nearest)[:, None] * splines(nearest, nu=1)) @ rotation[:, 2:]
