"""Posterior moments on a product grid of up to three axes, for many priors at once.

The likelihood is evaluated once. Independent priors then reduce to two matrix products, and the same sums
over every second node measure the error.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import kernel, leaf, stage
from priorzoo.compiled.vector import vexp
from priorzoo.inference.posterior import predict
from priorzoo.inference.quadrature.axes import NEGLIGIBLE, axis, locate, node, prior_weights, quantile_position
from priorzoo.models.likelihood import Rows, log_likelihood
from priorzoo.priors.table import FLAT, INVERSE_SCALE, KIND, LOC, log_marginal

Sizes = tuple[int, int, int]
_SETTLED_END = 1e-3
"""An end's error, in standard deviations, that counts as none: ends converge too slowly for the integrals' goal."""


def workspace(size: int, p: int, priors: int) -> Array:
    """Room for `integrate`'s large arrays. Allocated for each sample, they would cost as much in page faults."""
    return np.empty((3, size ** min(p, 2) * max(size if p == 3 else 1, priors)))


@kernel
def _table(room: Array, height: int, width: int) -> Array:
    return room[: height * width].reshape(height, width)


@kernel
def _rows_touching(rows: Rows, axes: int) -> Rows:
    """The rows whose non-zero predictors are exactly the bits of `axes`."""
    p, n = rows.xt.shape
    chosen, count = np.zeros(n, np.int64), 0
    for i in range(n):
        touched = 0
        for j in range(p):
            touched |= int(rows.xt[j, i] != 0) << j
        if touched == axes and rows.w[i] != 0:
            chosen[count] = i
            count += 1
    padded = (count + 3) // 4 * 4
    xt, offset, y, w = np.zeros((p, padded)), np.zeros(padded), np.zeros(padded), np.zeros(padded)
    singles = 0
    for k in range(count):
        i = chosen[k]
        offset[k], y[k], w[k] = rows.offset[i], rows.y[i], rows.w[i]
        singles += i < rows.singles
        for j in range(p):
            xt[j, k] = rows.xt[j, i]
    return Rows(rows.family, xt, offset, y, w, singles // 4 * 4, padded)


@kernel
def _likelihood(rows: Rows, nodes: Array, sizes: Sizes, room: Array) -> tuple[Array, float]:
    """The likelihood over its largest value, with a row for each pair of the first two axes, and that value's log.

    A row of the design is evaluated only along the axes where its predictors are not zero.
    """
    logs, theta, peak = _table(room[0], sizes[0] * sizes[1], sizes[2]), np.zeros(3), -math.inf
    flat = room[0, : logs.size]
    for i in range(len(flat)):
        flat[i] = 0.0
    for axes in range(1 << len(rows.xt)):
        some = _rows_touching(rows, axes)
        if len(some.y) == 0:
            continue
        a, b, c = sizes[0] if axes & 1 else 1, sizes[1] if axes & 2 else 1, sizes[2] if axes & 4 else 1
        eta, values = np.zeros(len(some.y)), _table(room[1], a * b, sizes[2])
        for pair in range(a * b):
            theta[0], theta[1] = nodes[0, pair // b], nodes[1, pair % b]
            for k in range(sizes[2]):
                if k < c:
                    theta[2] = nodes[2, k]
                    predict(some, theta, eta)
                values[pair, k] = log_likelihood(some, eta, 0.0) if k < c else values[pair, 0]
        for i in range(sizes[0]):
            for j in range(sizes[1]):
                into, source = i * sizes[1] + j, min(i, a - 1) * b + min(j, b - 1)
                for k in range(sizes[2]):
                    logs[into, k] += values[source, k]
    for i in range(len(flat)):
        peak = flat[i] if flat[i] > peak else peak
    for i in range(len(flat)):
        flat[i] = vexp(flat[i] - peak) if flat[i] - peak > NEGLIGIBLE else 0.0
    return logs, peak


@kernel
def _marginals(likelihood: Array, weights: Array, sizes: Sizes, room: Array) -> Array:
    """Each prior's unnormalised marginal masses. Like `weights`, they have axes (axis, node, prior)."""
    count, out = weights.shape[2], np.zeros(weights.shape)
    pairs, inner = _table(room[1], len(likelihood), count), _table(room[2], len(likelihood), count)
    np.dot(likelihood, weights[2, : sizes[2]], inner)
    for i in range(sizes[0]):
        for j in range(sizes[1]):
            first, second, pair, rest = (weights[0, i], weights[1, j], pairs[i * sizes[1] + j], inner[i * sizes[1] + j])
            for k in range(count):
                pair[k] = first[k] * second[k]
                rest[k] *= pair[k]
            for k in range(count):
                out[0, i, k] += rest[k]
            for k in range(count):
                out[1, j, k] += rest[k]
    last = np.dot(likelihood.T, pairs)
    for i in range(sizes[2]):
        for k in range(count):
            out[2, i, k] = last[i, k] * weights[2, i, k]
    return out


@leaf
def _describe(nodes: Array, mass: Array, total: float, out: Array) -> None:
    mean = square = 0.0
    for i in range(len(nodes)):
        mass[i] /= total
        mean += mass[i] * nodes[i]
    for i in range(len(nodes)):
        square += mass[i] * (nodes[i] - mean) ** 2
    out[0], out[1] = mean, math.sqrt(square)


@leaf
def _interval(mass: Array, tail: float, frame: Array, thinned: Array, out: Array) -> float:
    """Write the interval's ends after the mean and sd in `out`. Returns their error, in standard deviations.

    Cubic interpolation errs some 16 times more on every second node.
    """
    total = change = 0.0
    for i in range(len(thinned)):
        thinned[i] = mass[2 * i]
        total += thinned[i]
    for i in range(len(thinned)):
        thinned[i] /= total
    for side in range(2):
        level = 1 - tail if side else tail
        out[2 + side] = node(quantile_position(mass, level), len(mass), frame[0], frame[1])
        rough = node(2 * quantile_position(thinned, level), len(mass), frame[0], frame[1])
        change = max(change, abs(rough - out[2 + side]) / out[1] / 16)
    return 0.0 if change <= _SETTLED_END else change


@kernel
def _project(
    likelihood: Array, weights: Array, nodes: Array, sizes: Sizes, along: Array, frame: Array
) -> tuple[Array, Array]:
    """For a sum of coefficients: each prior's masses on an axis of its own, and its first two moments."""
    size, count = sizes[0], weights.shape[2]
    masses, moments, mass = np.zeros((size, count)), np.zeros((2, count)), np.zeros(count)
    for pair in range(len(likelihood)):
        i, j = pair // sizes[1], pair % sizes[1]
        for m in range(sizes[2]):
            if likelihood[pair, m] == 0:
                continue
            value = along[0] * nodes[0, i] + along[1] * nodes[1, j] + along[2] * nodes[2, m] - frame[0]
            at = min(max(locate(value, size, 0.0, frame[1]), 1.0), size - 2.000001)
            low, t = int(at), at - int(at)
            for k in range(count):
                mass[k] = likelihood[pair, m] * weights[0, i, k] * weights[1, j, k] * weights[2, m, k]
                moments[0, k] += mass[k] * value
                moments[1, k] += mass[k] * value * value
            # Cubic Lagrange shares keep three moments as the mass moves to the four nearest nodes.
            outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
            shares = (outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1))
            for side in range(4):
                for k in range(count):
                    masses[low - 1 + side, k] += shares[side] * mass[k]
    return masses, moments


@kernel
def _weights(tables: Array, nodes: Array, widths: Array, sizes: Sizes, frame: Array) -> Array:
    count, p, _ = tables.shape
    weights, column = np.ones((3, sizes[0], count)), np.zeros(sizes[0])
    for j in range(p):
        for k in range(count):
            at = locate(tables[k, j, LOC], sizes[0], frame[j, 0], frame[j, 1])
            prior_weights(tables[k], j, nodes[j], widths[j], at, column)
            for i in range(sizes[0]):
                weights[j, i, k] = column[i]
    return weights


@leaf
def _unseen(table: Array, j: int, nodes: Array, widths: Array, mass: Array, frame: Array, out: Array) -> float:
    """What halving the grid cannot show: the pull of the end nodes, and a prior's peak between two nodes."""
    last = len(nodes) - 1
    doubt = 10 * (mass[0] * (out[0] - nodes[0]) + mass[last] * (nodes[last] - out[0])) / out[1]
    at = locate(table[j, LOC], len(nodes), frame[0], frame[1])
    if table[j, KIND] != FLAT and 0 <= at < last and widths[int(at)] * table[j, INVERSE_SCALE] > 2:
        for i in range(int(at), int(at) + 2):
            doubt += 10 * abs(mass[i]) / widths[i] * vexp(-log_marginal(table, j, nodes[i])) / table[j, INVERSE_SCALE]
    return doubt


@kernel
def _axes(size: int, frame: Array) -> tuple[Array, Array, Sizes]:
    p = len(frame)
    nodes, widths = np.zeros((3, size)), np.zeros((3, size))
    for j in range(p):
        values, weights = axis(size, frame[j, 0], frame[j, 1])
        for i in range(size):
            nodes[j, i], widths[j, i] = values[i], weights[i]
    return nodes, widths, (size, size if p > 1 else 1, size if p > 2 else 1)


@stage
def integrate(
    rows: Rows, tables: Array, frame: Array, matrix: Array, tail: float, size: int, room: Array
) -> tuple[Array, Array, Array, Array]:
    """Integrate under each prior table, on axes of an odd `size` around `frame`'s centres and spreads.

    Returns the mean, sd and both `tail` quantiles of matrix @ theta, with axes (prior, term, summary); each prior's
    error estimate, in posterior standard deviations; the log of each unnormalised integral; and the frame
    that would suit each posterior.
    """
    count, p, _ = tables.shape
    nodes, widths, sizes = _axes(size, frame)
    likelihood, peak = _likelihood(rows, nodes, sizes, room)
    weights = _weights(tables, nodes, widths, sizes, frame)
    fine = _marginals(likelihood, weights, sizes, room)
    half_nodes, half_widths, half = _axes(size // 2 + 1, frame)
    thinned = np.zeros((half[0] * half[1], half[2]))
    for pair in range(len(thinned)):
        for m in range(half[2]):
            thinned[pair, m] = likelihood[2 * (pair // half[1] * sizes[1] + pair % half[1]), 2 * m]
    coarse = _marginals(thinned, _weights(tables, half_nodes, half_widths, half, frame), half, room)

    out, errors, totals = np.zeros((count, p, 4)), np.zeros(count), np.zeros(count)
    mass, rough, frames = np.zeros(size), np.zeros(2), np.zeros((count, p, 2))
    half_mass = np.zeros(half[0])
    for k in range(count):
        rough_total = 0.0
        for i in range(size):
            totals[k] += fine[0, i, k]
            rough_total += coarse[0, i, k] if i < half[0] else 0.0
        errors[k] = abs(rough_total / totals[k] - 1) if totals[k] > 1e-60 else math.inf
        for j in range(p):
            for i in range(half[0]):
                mass[i] = coarse[j, i, k]
            _describe(half_nodes[j], mass, rough_total, rough)
            for i in range(size):
                mass[i] = fine[j, i, k]
            summary = out[k, j]
            _describe(nodes[j], mass, totals[k], summary)
            change = (abs(rough[0] - summary[0]) + abs(rough[1] - summary[1]) / 4) / summary[1]
            change += _unseen(tables[k], j, nodes[j], widths[j], mass, frame[j], summary)
            ends = _interval(mass, tail, frame[j], half_mass, summary)
            errors[k] = max(errors[k], change, ends) if change + ends < math.inf else math.inf
            low = node(quantile_position(mass, 0.025), size, frame[j, 0], frame[j, 1])
            high = node(quantile_position(mass, 0.975), size, frame[j, 0], frame[j, 1])
            frames[k, j, 0], frames[k, j, 1] = summary[0], (high - low) / 4
            for m in range(4):
                summary[m] *= matrix[j, j]
    for j in range(p):
        along, own, mixed = np.zeros(3), np.zeros(2), False
        for m in range(p):
            along[m], mixed = matrix[j, m], mixed or (m != j and matrix[j, m] != 0)
            own[0], own[1] = own[0] + along[m] * frame[m, 0], math.hypot(own[1], along[m] * frame[m, 1])
        if mixed:
            masses, moments = _project(likelihood, weights, nodes, sizes, along, own)
            for k in range(count):
                for i in range(size):
                    mass[i] = masses[i, k] / totals[k]
                mean = moments[0, k] / totals[k]
                out[k, j, 0], out[k, j, 1] = own[0] + mean, math.sqrt(moments[1, k] / totals[k] - mean * mean)
                errors[k] = max(errors[k], _interval(mass, tail, own, half_mass, out[k, j]))
    for k in range(count):
        totals[k] = math.log(totals[k]) + peak
    return out, errors, totals, frames
