"""One axis of a quadrature grid: its nodes, a prior's weights on them, and quantiles of a marginal.

    node = centre + 2.5 sd sinh(3.4 s + 2.6 s^5),  for s evenly spaced from -1 to 1

Nodes are dense in the middle, and reach some 500 standard deviations. The trapezoid rule in s converges geometrically
(Trefethen and Weideman 2014).
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, inline, leaf
from priorzoo.compiled.vector import vexp
from priorzoo.priors.table import Table, fill_log_densities, log_marginal

_CORE, _SLOPE, _FLARE = 2.5, 3.4, 2.6
NEGLIGIBLE = -230.0
"""Logs below this count as zero, which keeps products clear of the slow subnormal numbers."""
FRAME = np.dtype([("centre", float), ("sd", float)])
Frame = np.ndarray
"""An array of `FRAME`: for each coefficient, where its nodes are densest, and the unit of their spacing."""


class Axis(NamedTuple):
    """One such record, as plain numbers."""

    centre: float
    sd: float


def frame_of(centres: Array, sds: Array) -> Frame:
    """The frame with these centres and sds."""
    frame = np.empty(centres.shape, FRAME)
    frame["centre"], frame["sd"] = centres, sds
    return frame


@inline
def node(position: float, size: int, centre: float, sd: float) -> float:
    """The value at a fractional position, from 0 to size - 1, along an axis."""
    s = 2 * position / (size - 1) - 1
    return centre + _CORE * sd * math.sinh(s * (_SLOPE + _FLARE * s**4))


@leaf
def node_position(value: float, size: int, centre: float, sd: float) -> float:
    """The inverse of `node`."""
    goal = math.asinh((value - centre) / (_CORE * sd))
    s = math.copysign(min(abs(goal) / _SLOPE, 1.0), goal)
    for _ in range(5):
        s -= (s * (_SLOPE + _FLARE * s**4) - goal) / (_SLOPE + 5 * _FLARE * s**4)
    return (s + 1) * (size - 1) / 2


@entry
def axis(size: int, centre: float, sd: float) -> tuple[Array, Array]:
    """Nodes and their trapezoid weights. An axis of one node stands for a missing dimension."""
    nodes, widths = np.zeros(size), np.ones(size)
    if size == 1:
        return nodes, widths
    for k in range(size):
        s = 2 * k / (size - 1) - 1
        nodes[k] = node(float(k), size, centre, sd)
        stretch = math.hypot(_CORE * sd, nodes[k] - centre)
        widths[k] = stretch * (_SLOPE + 5 * _FLARE * s**4) * 2 / (size - 1)
    return nodes, widths


@leaf
def prior_weights(table: Table, j: int, nodes: Array, widths: Array, scratch: Array, out: Array) -> None:
    """Write the trapezoid weights of a prior that is no mixture."""
    fill_log_densities(table[j], nodes, scratch, out)
    for k in range(len(nodes)):
        weight = widths[k] * vexp(out[k])
        out[k] = weight if out[k] > NEGLIGIBLE else 0.0


@leaf
def correct_for_corner(table: Table, j: int, nodes: Array, widths: Array, at: float, out: Array) -> None:
    """A corner at position `at` costs the rule its accuracy: add the two leading terms of the Euler-Maclaurin error."""
    if table[j].kink == 0 or not 0 <= at < len(nodes) - 1:
        return
    k, rate = int(at), table[j].kink * table[j].inverse_scale
    t = at - k
    second, third = t * t - t + 1 / 6, t * (t - 0.5) * (t - 1) * 2 / 3
    shares = -second * (1 - t) - third, -second * t + third
    for side in range(2):
        gap = side - t
        slope = (nodes[k + side] - table[j].loc) / gap if abs(gap) > 1e-3 else widths[k + side]
        out[k + side] += shares[side] * rate * slope * widths[k + side] * vexp(log_marginal(table, j, table[j].loc))


@inline
def _solve_quartic(goal: float, whole: float, a: float, b: float, c: float, d: float) -> float:
    """Where a t + b t^2 + c t^3 + d t^4, which is `whole` at 1, reaches the goal. Newton's steps, kept in a bracket."""
    low, high, t = 0.0, 1.0, goal / whole
    for _ in range(30):
        t = t if low <= t <= high else (low + high) / 2
        excess = t * (a + t * (b + t * (c + t * d))) - goal
        low, high = (t, high) if excess < 0 else (low, t)
        step = excess / (a + t * (2 * b + t * (3 * c + t * 4 * d)))
        t -= step
        if abs(step) < 1e-5:  # The next would be about its square.
            break
    return t if low <= t <= high else low


@leaf
def quantile_position(mass: Array, level: float) -> float:
    """Where the masses, interpolated by cubics, add up to `level`."""
    below = (25 * mass[0] + 12 * mass[1] - mass[2]) / 24
    for k in range(1, len(mass) - 2):
        a, b, c, d = mass[k - 1], mass[k], mass[k + 1], mass[k + 2]
        cell = (13 * (b + c) - a - d) * (1 / 24)
        if below + cell >= level:
            first, second, third = ((c - a / 3 - b / 2 - d / 6) / 2, (a + c - 2 * b) / 6, (d - a + 3 * (b - c)) / 24)
            return k + _solve_quartic(level - below, cell, b, first, second, third)
        below += cell
    return len(mass) - 2.0
