"""ns(): formulaic's natural cubic spline, with the knots and the basis of R's splines::ns."""

from __future__ import annotations

from typing import Any

import numpy as np

from priorzoo.data.design import Array
from priorzoo.data.learning import inner_quantiles
from priorzoo.data.levels import number_label
from priorzoo.errors import InputError

_CLOSEST_KNOTS = 1e-9
"""As a share of the range. Closer knots differ by rounding alone."""


def natural_spline(x: Array, copies: Array | None, options: dict[str, Any], state: dict[str, Any], label: str) -> Array:
    """The basis, a column a degree of freedom. It goes on in a straight line past the outer knots."""
    from formulaic.transforms import TRANSFORMS

    if not state:
        state["knots"] = _knots(x, copies, options, label)
    low, high = state["knots"][[0, -1]]
    knots, x = (state["knots"] - low) / (high - low), (x - low) / (high - low)
    if len(knots) == 2:
        cardinal = np.column_stack([1 - x, x])
    else:
        columns = TRANSFORMS["cr"](x, knots=knots[1:-1], lower_bound=0.0, upper_bound=1.0, _state={})
        cardinal = np.column_stack(list(columns.values()))
    # Each of formulaic's columns is 1 at one knot and 0 at the others, so a spline's values at the knots
    # are its coefficients.
    return cardinal @ _r_basis_at(knots)


def _knots(x: Array, copies: Array | None, options: dict[str, Any], label: str) -> Array:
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
    knots = np.array([low, *inner, high])
    gap = _CLOSEST_KNOTS * (high - low)
    apart = np.diff(knots) > gap
    if apart.all():
        return knots
    usable = ", ".join(map(number_label, inner[apart[:-1] & (inner > low + gap) & (inner < high - gap)]))
    instead = f"knots=[{usable}]" if usable else "df=1"
    if "knots" in options:
        raise InputError(f"The knots of '{label}' must differ, and lie between {low:g} and {high:g}. Write {instead}.")
    raise InputError(f"'{label}' would have two knots at one value, since many rows are tied. Write {instead} instead.")


def _r_basis_at(knots: Array) -> Array:
    """R's basis at the knots: the cubic B-splines but the first, rotated to have no curvature at the ends."""
    from scipy.interpolate import BSpline

    splines = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2)[:, 1:], 3)
    rotation, _ = np.linalg.qr(splines(knots[[0, -1]], nu=2).T, mode="complete")
    return splines(knots) @ rotation[:, 2:]
