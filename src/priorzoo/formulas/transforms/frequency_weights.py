"""What center, scale, poly and bs would learn if each row were written out as often as its frequency says.

formulaic's transforms take no weights, but they do take a state that is already filled in.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from priorzoo.arrays import Array


def weighted_state(name: str, x: Array, copies: Array, options: dict[str, Any]) -> dict[str, Any]:
    """The part of a transform's state that depends on how often each row occurs."""
    if name == "center":
        return {"center": np.average(x, weights=copies)}
    if name == "scale":
        return _scale_state(x, copies, **options)
    if name == "poly":
        return {} if options.get("raw") else _poly_state(x, copies, options.get("degree", 1))
    return _bspline_state(x, copies, options)


def inner_quantiles(x: Array, copies: Array | None, count: int) -> Array:
    """`count` evenly spaced quantiles of the written-out rows, interpolated as in R and NumPy."""
    shares = np.linspace(0, 1, count + 2)[1:-1]
    if copies is None:
        return np.quantile(x, shares)
    order = np.argsort(x)
    ordered, cumulative = x[order], np.cumsum(copies[order])
    ranks = shares * (cumulative[-1] - 1)
    below = ordered[np.searchsorted(cumulative, np.floor(ranks), side="right")]
    above = ordered[np.searchsorted(cumulative, np.ceil(ranks), side="right")]
    return below + (ranks - np.floor(ranks)) * (above - below)


def _scale_state(x: Array, copies: Array, center: float = True, scale: float = True, ddof: float = 1) -> dict[str, Any]:
    """The weighted mean and standard deviation, where scale() is to learn them."""
    state: dict[str, Any] = {}
    if center is True:
        center = state["center"] = float(np.average(x, weights=copies))
    if scale is True:
        state["scale"] = np.sqrt(copies @ (x - float(center)) ** 2 / (copies.sum() - ddof))
    return state


def _poly_state(x: Array, copies: Array, degree: int) -> dict[str, Any]:
    """The three-term recurrence of the monic polynomials that are orthogonal over the written-out rows."""
    alpha: dict[int, float] = {}
    norms2: dict[int, float] = {}
    previous, current = np.zeros(len(x)), np.ones(len(x))
    for k in range(degree + 1):
        norms2[k] = float(copies @ current**2)
        alpha[k] = float(np.divide(copies @ (x * current**2), norms2[k]))
        following = (x - alpha[k]) * current
        if k:
            following -= np.divide(norms2[k], norms2[k - 1]) * previous
        previous, current = current, following
    return {"alpha": alpha, "norms2": norms2}


def _bspline_state(x: Array, copies: Array, options: dict[str, Any]) -> dict[str, Any]:
    """The knots of bs() at weighted quantiles, if its options leave them to the data."""
    degree = options.get("degree", 3)
    low, high = options.get("lower_bound", x.min()), options.get("upper_bound", x.max())
    if options.get("extrapolation") == "clip":
        inside = (x >= low) & (x <= high)
        x, copies = x[inside], copies[inside]
    count = options.get("df", 0) - degree
    if count <= 0 or not len(x):
        return {}
    return {"knots": np.pad([low, *inner_quantiles(x, copies, count), high], degree, mode="edge").tolist()}
