"""Posterior moments and intervals on a product grid of up to three axes, for many priors at once.

This is the trapezoid rule (Trefethen and Weideman 2014) on the axes of `sinh_axes.py`. With the likelihood L, and each
axis's weights times its prior density in u, v and w, the first coefficient's marginal is

    mass[i] = u[i] * sum over j and k of L[i, j, k] v[j] w[k]

So L is evaluated once, and all priors share two matrix products. The same sums over every second node give the error
estimate: (|change of the mean| + |change of the sd| / 4) / sd, plus what halving cannot show, or the change of the
integral or the error of an interval's bound if that is larger.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import kernel, leaf, spliced
from priorzoo.compiled.vector import vexp
from priorzoo.inference import sinh_axes
from priorzoo.inference.outcome import SUMMARY
from priorzoo.inference.quadrature import factored_grid
from priorzoo.inference.quadrature.grid_likelihood import Grid, Workspace, as_matrix, grid_likelihood, make_grid
from priorzoo.inference.sinh_axes import FRAME, Axis, Frame, node, node_position, quantile_position
from priorzoo.models.rows import Rows
from priorzoo.priors.table import FLAT, Table, log_marginal

_NEGLIGIBLE_BOUND_ERROR = 1e-3
"""A bound's error, in sds, that counts as none. A judgement: bounds converge too slowly for the moments' goal."""


class GridResult(NamedTuple):
    """What one grid gives for each prior."""

    summaries: np.ndarray
    """Each term's `SUMMARY`, in the user's units."""
    errors: Array
    """The error estimate, in posterior standard deviations."""
    log_totals: Array
    """The log of the unnormalised integral."""
    fitted_frames: Frame
    """The frame that would suit the posterior."""


@spliced
def _prior_positions(tables: Table, frame: Frame, size: int) -> Array:
    """Where each prior's location lies along each axis, with axes (prior, axis). Neighbours often share one."""
    positions = np.zeros(tables.shape)
    for k in range(len(tables)):
        for j in range(len(frame)):
            if k and tables[k, j].loc == tables[k - 1, j].loc:
                positions[k, j] = positions[k - 1, j]
            else:
                positions[k, j] = node_position(tables[k, j].loc, size, frame[j].centre, frame[j].sd)
    return positions


@kernel
def _weights(tables: Table, positions: Array, grid: Grid, half: Grid) -> tuple[Array, Array]:
    """Each prior's trapezoid weights on the grid and on its half, with axes (axis, node, prior)."""
    (count, p), size, half_size = tables.shape, grid.sizes[0], half.sizes[0]
    weights, half_weights = np.ones((3, size, count)), np.ones((3, half_size, count))
    column, half_column, scratch = np.zeros(size), np.zeros(half_size), np.zeros(size)
    for j in range(p):
        for k in range(count):
            table, at = tables[k], positions[k, j]
            sinh_axes.prior_weights(table, j, grid.nodes[j], grid.widths[j], scratch, column)
            for i in range(half_size):
                half_column[i] = 2 * column[2 * i]
            sinh_axes.correct_for_corner(table, j, grid.nodes[j], grid.widths[j], at, column)
            sinh_axes.correct_for_corner(table, j, half.nodes[j], half.widths[j], at / 2, half_column)
            for i in range(size):
                weights[j, i, k] = column[i]
            for i in range(half_size):
                half_weights[j, i, k] = half_column[i]
    return weights, half_weights


@kernel
def _marginals(likelihood: Array, weights: Array, grid: Grid, work: Workspace) -> Array:
    """Each prior's unnormalised marginal masses. Like `weights`, they have axes (axis, node, prior)."""
    count, sizes, out = weights.shape[2], grid.sizes, np.zeros(weights.shape)
    pairs, inner = as_matrix(work.scratch, len(likelihood), count), as_matrix(work.products, len(likelihood), count)
    np.dot(likelihood, weights[2, : sizes[2]], inner)
    for i in range(sizes[0]):
        for j in range(sizes[1]):
            first, second = weights[0, i], weights[1, j]
            pair, rest = pairs[i * sizes[1] + j], inner[i * sizes[1] + j]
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
def _moments(nodes: Array, masses: Array, total: float, shares: Array) -> tuple[float, float]:
    """The mean and sd of one marginal. It writes each node's share of the `total` to `shares`."""
    mean = square = 0.0
    inverse = 1 / total
    for i in range(len(nodes)):
        shares[i] = masses[i] * inverse
        mean += shares[i] * nodes[i]
    for i in range(len(nodes)):
        square += shares[i] * (nodes[i] - mean) ** 2
    return mean, math.sqrt(square)


@leaf
def _quantile(shares: Array, level: float, axis: Axis) -> float:
    return node(quantile_position(shares, level), len(shares), axis.centre, axis.sd)


@leaf
def _write_bounds(shares: Array, tail: float, axis: Axis, thinned: Array, summary: Any) -> float:
    """Write the bounds to a summary that has its sd. Returns their error, in standard deviations.

    Cubic interpolation errs some 16 times more on every second node.
    """
    total = 0.0
    for i in range(len(thinned)):
        thinned[i] = shares[2 * i]
        total += thinned[i]
    for i in range(len(thinned)):
        thinned[i] /= total
    summary.lower, summary.upper = _quantile(shares, tail, axis), _quantile(shares, 1 - tail, axis)
    below, above = _quantile(thinned, tail, axis) - summary.lower, _quantile(thinned, 1 - tail, axis) - summary.upper
    change = max(abs(below), abs(above)) / summary.sd / 16
    return 0.0 if change <= _NEGLIGIBLE_BOUND_ERROR else change


@leaf
def _hidden_error(table: Table, j: int, grid: Grid, shares: Array, at: float, summary: Any) -> float:
    """What halving the grid cannot show: the pull of the end nodes, and a prior's peak, `at`, between two nodes."""
    nodes, widths, prior, last = grid.nodes[j], grid.widths[j], table[j], len(shares) - 1
    pull = shares[0] * (summary.estimate - nodes[0]) + shares[last] * (nodes[last] - summary.estimate)
    error = 10 * pull / summary.sd
    if prior.kind != FLAT and 0 <= at < last and widths[int(at)] * prior.inverse_scale > 2:
        for i in range(int(at), int(at) + 2):
            error += 10 * abs(shares[i]) / widths[i] * vexp(-log_marginal(table, j, nodes[i])) / prior.inverse_scale
    return error


@spliced
def _every_second_node(likelihood: Array, grid: Grid, half: Grid) -> Array:
    thinned = np.zeros((half.sizes[0] * half.sizes[1], half.sizes[2]))
    for pair in range(len(thinned)):
        source = 2 * (pair // half.sizes[1] * grid.sizes[1] + pair % half.sizes[1])
        for m in range(half.sizes[2]):
            thinned[pair, m] = likelihood[source, 2 * m]
    return thinned


@kernel
def _linear_combination(
    likelihood: Array, weights: Array, grid: Grid, factors: Array, axis: Axis
) -> tuple[Array, Array, Array]:
    """For a sum of coefficients: each prior's masses on an axis of its own, and its first and second moments."""
    nodes, sizes, count = grid.nodes, grid.sizes, weights.shape[2]
    masses, mass = np.zeros((sizes[0], count)), np.zeros(count)
    first_moments, second_moments = np.zeros(count), np.zeros(count)
    for pair in range(len(likelihood)):
        i, j = pair // sizes[1], pair % sizes[1]
        for m in range(sizes[2]):
            if likelihood[pair, m] == 0:
                continue
            value = factors[0] * nodes[0, i] + factors[1] * nodes[1, j] + factors[2] * nodes[2, m] - axis.centre
            at = min(max(node_position(value, sizes[0], 0.0, axis.sd), 1.0), sizes[0] - 2.000001)
            low, t = int(at), at - int(at)
            for k in range(count):
                mass[k] = likelihood[pair, m] * weights[0, i, k] * weights[1, j, k] * weights[2, m, k]
                first_moments[k] += mass[k] * value
                second_moments[k] += mass[k] * value * value
            # Cubic Lagrange shares keep three moments as the mass moves to the four nearest nodes.
            outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
            shares = (outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1))
            for side in range(4):
                for k in range(count):
                    masses[low - 1 + side, k] += shares[side] * mass[k]
    return masses, first_moments, second_moments


@spliced
def _to_user_units(
    likelihood: Array,
    weights: Array,
    grid: Grid,
    frame: Frame,
    matrix: Array,
    totals: Array,
    tail: float,
    out: GridResult,
) -> None:
    """Turn the summaries of theta into those of matrix @ theta."""
    size = grid.sizes[0]
    shares, thinned = np.zeros(size), np.zeros(size // 2 + 1)
    for j in range(len(frame)):
        factors, mixed = np.zeros(3), False
        centre = sd = 0.0
        for m in range(len(frame)):
            factors[m] = matrix[j, m]
            mixed |= m != j and matrix[j, m] != 0
            centre += matrix[j, m] * frame[m].centre
            sd = math.hypot(sd, matrix[j, m] * frame[m].sd)
        if not mixed:
            for k in range(len(totals)):
                summary = out.summaries[k, j]
                summary.estimate, summary.sd = summary.estimate * factors[j], summary.sd * factors[j]
                summary.lower, summary.upper = summary.lower * factors[j], summary.upper * factors[j]
            continue
        axis = Axis(centre, sd)
        masses, first_moments, second_moments = _linear_combination(likelihood, weights, grid, factors, axis)
        for k in range(len(totals)):
            for i in range(size):
                shares[i] = masses[i, k] / totals[k]
            summary, mean = out.summaries[k, j], first_moments[k] / totals[k]
            summary.estimate, summary.sd = axis.centre + mean, math.sqrt(second_moments[k] / totals[k] - mean * mean)
            out.errors[k] = max(out.errors[k], _write_bounds(shares, tail, axis, thinned, summary))


@spliced
def integrate(
    rows: Rows, one_row: int, tables: Table, frame: Frame, matrix: Array, tail: float, size: int, work: Workspace
) -> GridResult:
    """Integrate under each prior table, on axes of an odd `size` around the frame, with `tail` beyond each bound."""
    count, p = tables.shape
    grid, half = make_grid(frame, size), make_grid(frame, size // 2 + 1)
    positions, hub = _prior_positions(tables, frame, size), factored_grid.find_hub(rows, matrix)
    weights, half_weights = _weights(tables, positions, grid, half)
    if hub == factored_grid.NO_HUB:
        likelihood, peak = grid_likelihood(rows, grid, work)
        fine = _marginals(likelihood, weights, grid, work)
        coarse = _marginals(_every_second_node(likelihood, grid, half), half_weights, half, work)
    else:
        factors = factored_grid.factored_likelihood(rows, one_row, hub, grid)
        likelihood, peak = np.zeros((0, 0)), factors.peak
        fine = factored_grid.factored_marginals(factors, weights)
        coarse = factored_grid.factored_marginals(factored_grid.every_second_node(factors), half_weights)

    out = GridResult(np.zeros((count, p), SUMMARY), np.zeros(count), np.zeros(count), np.zeros((count, p), FRAME))
    totals, shares, thinned = np.zeros(count), np.zeros(size), np.zeros(half.sizes[0])
    for k in range(count):
        coarse_total = 0.0
        for i in range(size):
            totals[k] += fine[0, i, k]
        for i in range(half.sizes[0]):
            coarse_total += coarse[0, i, k]
        out.log_totals[k] = math.log(totals[k]) + peak
        out.errors[k] = abs(coarse_total / totals[k] - 1) if totals[k] > 1e-60 else math.inf
        for j in range(p):
            summary, axis = out.summaries[k, j], Axis(frame[j].centre, frame[j].sd)
            coarse_mean, coarse_sd = _moments(half.nodes[j], coarse[j, :, k], coarse_total, shares)
            summary.estimate, summary.sd = _moments(grid.nodes[j], fine[j, :, k], totals[k], shares)
            change = (abs(coarse_mean - summary.estimate) + abs(coarse_sd - summary.sd) / 4) / summary.sd
            change += _hidden_error(tables[k], j, grid, shares, positions[k, j], summary)
            bound_error = _write_bounds(shares, tail, axis, thinned, summary)
            is_finite = change + bound_error < math.inf
            out.errors[k] = max(out.errors[k], change, bound_error) if is_finite else math.inf
            out.fitted_frames[k, j].centre = summary.estimate
            width = summary.upper - summary.lower
            if abs(tail - 0.025) > 1e-9:
                width = _quantile(shares, 0.975, axis) - _quantile(shares, 0.025, axis)
            out.fitted_frames[k, j].sd = width / 4  # A normal's central 95% spans about four sds.
    _to_user_units(likelihood, weights, grid, frame, matrix, totals, tail, out)
    return out
