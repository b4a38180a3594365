"""The kind of separation in each of many small samples, wherever it can be proved quickly.

Newton's steps in `separation.proves_overlap` either prove that no row is separated, or run off in a direction d. The
rows that d leaves behind are then taken to be tied, and d is projected onto the directions that leave them alone. If
it is still strict on every other row, those are separated, and if the tied rows overlap among themselves, no more are.
A wrong guess fails one of the two checks. `Separation` decides what is left.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, kernel, leaf
from priorzoo.compiled.linalg import dot
from priorzoo.diagnostics.separation import KINDS, Separation, proves_overlap
from priorzoo.models.stacks import RowStack, sample_rows

UNPROVED = -1
_NONE, _QUASI_COMPLETE, _COMPLETE = (KINDS.index(kind) for kind in ("none", "quasi-complete", "complete"))
_MOST_ROWS = 4_000
"""A larger sample is left to `Separation`, which tries some of its rows first."""
_LEFT_BEHIND = 5.0
"""A row with a smaller margin is guessed to be tied. Each of Newton's steps adds about 1 to a separated row's."""
_DEPENDENT, _INDEPENDENT = 1e-13, 1e-3
"""The share of a row's length outside a span. Between these, rounding could decide the answer."""


def proved_kinds(stack: RowStack) -> np.ndarray:
    """Each sample's position in `KINDS`, or `UNPROVED`. One proved to have no separation is not collinear either."""
    constraints = Separation.of(stack.joined)
    return _prove_each(stack, constraints.rises, constraints.falls)


@entry
def _prove_each(stack: RowStack, rises: np.ndarray, falls: np.ndarray) -> np.ndarray:
    kinds = np.zeros(len(stack.singles), np.int8)
    for k in range(len(kinds)):
        xt, own = sample_rows(stack, k).xt, slice(stack.bounds[k], stack.bounds[k + 1])
        direction = np.zeros(len(xt))
        if not len(xt) <= xt.shape[1] <= _MOST_ROWS:
            kinds[k] = UNPROVED
        elif proves_overlap(xt, rises[own], falls[own], direction):
            kinds[k] = _NONE
        else:
            kinds[k] = _prove_separation(xt, rises[own], falls[own], direction)
    return kinds


@leaf
def _project_out(basis: Array, vector: Array) -> None:
    """Take from a vector its parts along these orthonormal rows."""
    for unit in basis:
        along = dot(unit, vector)
        for j in range(len(vector)):
            vector[j] -= along * unit[j]


@kernel
def _prove_separation(xt: Array, rises: np.ndarray, falls: np.ndarray, direction: Array) -> int:
    p, n = xt.shape
    signed, rest, basis, rank = np.zeros((n, p)), np.zeros(p), np.zeros((p, p)), 0
    tied_rises, tied_falls = np.zeros(n, np.bool_), np.zeros(n, np.bool_)
    for i in range(n):
        for j in range(p):
            signed[i, j] = rest[j] = xt[j, i] if rises[i] else -xt[j, i]
        if not (rises[i] or falls[i]) or (rises[i] != falls[i] and dot(rest, direction) > _LEFT_BEHIND):
            continue
        tied_rises[i], tied_falls[i] = rises[i], falls[i]
        _project_out(basis[:rank], rest)
        outside, length = math.sqrt(dot(rest, rest)), math.sqrt(dot(signed[i], signed[i]))
        if outside > _INDEPENDENT * length and rank < p:
            for j in range(p):
                basis[rank, j] = rest[j] / outside
            rank += 1
        elif not outside <= _DEPENDENT * length:
            return UNPROVED
    _project_out(basis[:rank], direction)
    in_span, tied, strict = np.zeros((rank, n)), 0, 0
    for i in range(n):
        if tied_rises[i] or tied_falls[i]:
            tied += 1
            for j in range(rank):
                in_span[j, i] = dot(basis[j], signed[i]) if rises[i] else -dot(basis[j], signed[i])
        elif rises[i] or falls[i]:
            strict += 1
            lengths = math.sqrt(dot(signed[i], signed[i]) * dot(direction, direction))
            if not dot(signed[i], direction) > 1 + 1e-6 * lengths:
                return UNPROVED
    if not strict or not proves_overlap(in_span, tied_rises, tied_falls, np.zeros(rank)):
        return UNPROVED
    return _QUASI_COMPLETE if tied else _COMPLETE
