"""A campaign's chains: one a posterior, extended until its means and its intervals' ends are precise enough."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, entry, kernel, stage
from priorzoo.compiled.linalg import cholesky, copy
from priorzoo.compiled.random import State
from priorzoo.diagnostics.effective import autocovariance, effective_size, mean_of, screen
from priorzoo.diagnostics.tails import interval_end, precision, select
from priorzoo.errors import InputError
from priorzoo.inference.modes.doubts import slice_doubts
from priorzoo.inference.modes.search import Modes, find_modes
from priorzoo.inference.modes.two_sides import NEAR, higher_modes
from priorzoo.inference.slice.adaptation import retune, strengthen, warm_up
from priorzoo.inference.slice.chains import Sampler
from priorzoo.inference.slice.closest_gaussian import closest_gaussian
from priorzoo.inference.slice.steps import Chain, advance, new_chain
from priorzoo.models.likelihood import Rows

SUMMARIES = ("mean", "sd", "lower", "upper", "median")
TAIL_SHARE = 400 / 1_900
"""The share of the wanted effective size that each end of an interval needs: by default the 400 of a fit."""
_MOST_GROWTH = 100


class Goal(NamedTuple):
    """What is asked of each chain."""

    size: float
    """The least effective size of the means."""
    tail: float
    """The probability beyond each end of an interval."""
    with_median: bool


class Summaries(NamedTuple):
    """Each array's first axis is the chain."""

    figures: Array
    """The `SUMMARIES` of each term."""
    sizes: Array
    """The least effective size of the means, and of the intervals' ends. NaN for a chain with no start."""
    missed: np.ndarray
    """Whether a mode may be misrepresented."""

    def short(self, goal: Goal) -> np.ndarray:
        """Which chains ended below the goal."""
        return (self.sizes[:, 0] < goal.size) | (self.sizes[:, 1] < TAIL_SHARE * goal.size)


def summarise_chains(
    rows: Rows, tables: Array, randoms: State, matrix: Array, goal: Goal, stop: np.ndarray
) -> Summaries:
    """Run one slice chain under each prior table, up to a hundred times the wanted size, and sum up matrix @ theta."""
    centres, covariances, flags = higher_modes(rows, tables, NEAR, False)
    searched = {k: find_modes(rows, tables[k]) for k in np.flatnonzero(flags[:, 1]).tolist()}
    for k, modes in searched.items():
        if len(modes.shares) == 1:
            centres[k], covariances[k] = modes.centres[0], modes.roots[0] @ modes.roots[0].T
        else:
            covariances[k] = np.nan  # The kernel passes over it.
    figures, sizes = _unimodal_chains(rows, tables, centres, covariances, randoms, matrix, goal, stop)
    found = Summaries(figures, sizes, np.zeros(len(tables), bool))
    for k in np.flatnonzero(np.isnan(sizes[:, 0])).tolist():
        try:
            one = _leaping_chain(rows, tables[k], searched.get(k), randoms[k], matrix, goal, stop)
        except InputError:  # It has no start, which its NaN says.
            continue
        for column, value in zip(found, one, strict=True):
            column[k] = value[0]
    return found


def _leaping_chain(
    rows: Rows, table: Array, modes: Modes | None, random: State, matrix: Array, goal: Goal, stop: np.ndarray
) -> Summaries:
    sampler, theta = Sampler(rows, table, 1, modes), np.empty((0, 0))

    def draw(count: int) -> Array:
        nonlocal theta
        theta = np.zeros((len(table), count))
        sampler.run(0, random.copy(), theta, stop)
        return theta[: len(matrix)].T @ matrix.T

    found = extend(draw, goal, _MOST_GROWTH, stop)[0]
    return found._replace(missed=np.array([bool(slice_doubts(sampler.modes, theta.T))]))


def extend(draw: Callable[[int], Array], goal: Goal, most_growth: int, stop: np.ndarray) -> tuple[Summaries, Array]:
    """Ask any sampler for longer chains, with axes (draw, term), until one meets the goal. Returns that one too."""
    count, most = int(2 * goal.size), int(most_growth * goal.size)
    while True:  # The count grows to `most`, so the loop ends.
        draws = draw(count)
        series = np.ascontiguousarray(draws.T)
        size = screen(series[None])[0]
        ends, tail_sizes, _ = zip(*(precision(values, goal.tail) for values in series), strict=True)
        reached = min(size, np.min(tail_sizes) / TAIL_SHARE)
        if not reached < goal.size or count >= most or stop[0]:
            break
        count = min(int(count * min(1.3 * goal.size / reached, 5)), most)
    figures = np.c_[series.mean(axis=1), series.std(axis=1), np.array(ends), np.median(series, axis=1)]
    return Summaries(figures[None], np.array([[size, np.min(tail_sizes)]]), np.zeros(1, bool)), draws


@kernel
def _summarise(draws: Array, matrix: Array, goal: Goal, out: Array) -> float:
    """Write the `SUMMARIES`, and return the least effective size of the intervals' ends."""
    values, scratch, least = np.zeros(draws.shape[1]), np.zeros(draws.shape[1]), math.inf
    for j in range(len(matrix)):
        for i in range(len(values)):
            values[i] = matrix[j, j] * draws[j, i]
        for k in range(len(matrix)):
            if k != j and matrix[j, k] != 0:
                for i in range(len(values)):
                    values[i] += matrix[j, k] * draws[k, i]
        mean = mean_of(values)
        sd = math.sqrt(autocovariance(values, mean, ZERO))
        out[j, 0], out[j, 1] = mean, sd
        out[j, 2], below = interval_end(values, 1.0, goal.tail, mean - 1.4 * sd, scratch)
        out[j, 3], above = interval_end(values, -1.0, goal.tail, mean + 1.4 * sd, scratch)
        out[j, 4] = select(values, len(values) // 2) if goal.with_median else math.nan
        least = min(least, below, above)
    return least


@stage
def _until_effective(
    rows: Rows, table: Array, chain: Chain, matrix: Array, goal: Goal, out: Array, stop: np.ndarray
) -> tuple[float, float]:
    d, retunings, wanted = len(table), 0, goal.size
    draws, length, size, tail_size = np.zeros((d, 0)), int(wanted), 0.0, 0.0
    while length > draws.shape[1] and not stop[0]:  # The length and the retunings are capped, so the loop ends.
        earlier, draws, size = draws, np.zeros((d, length)), math.inf
        for j in range(d):
            copy(earlier[j], draws[j])
        advance(rows, table, chain, draws, earlier.shape[1], length, stop)
        for j in range(d):
            size = min(size, effective_size(draws[j]))
        time = length / size
        if time > 4 + 4 * retunings and retunings < 3 and earlier.shape[1] == 0:
            # Warm-up missed part of the posterior: these draws become more warm-up.
            retune(rows, table, chain, draws)
            if retunings:
                strengthen(chain, time)
            draws, retunings = np.zeros((d, 0)), retunings + 1
            continue
        reached = size
        if size >= wanted or length >= int(_MOST_GROWTH * wanted):  # The chain may end here.
            tail_size = _summarise(draws, matrix, goal, out)
            reached = min(size, tail_size / TAIL_SHARE)
        if reached < wanted:
            length = int(min(min(1.06 * wanted * length / reached, 4.0 * length), _MOST_GROWTH * wanted))
            if time > 12:
                strengthen(chain, time)
    return size, tail_size


@entry
def _unimodal_chains(
    rows: Rows,
    tables: Array,
    centres: Array,
    covariances: Array,
    randoms: State,
    matrix: Array,
    goal: Goal,
    stop: np.ndarray,
) -> tuple[Array, Array]:
    """All in one call, so that a campaign's thread needs no GIL between them."""
    count, d, _ = tables.shape
    out, sizes, root = np.zeros((count, len(matrix), len(SUMMARIES))), np.zeros((count, 2)), np.zeros((d, d))
    for k in range(count):
        sizes[k, 0] = sizes[k, 1] = math.nan
        if cholesky(covariances[k], root):
            closest_gaussian(rows, tables[k], centres[k], root)
            chain = new_chain(rows, randoms[k], centres[k], root)
            if warm_up(rows, tables[k], chain, stop):
                sizes[k, 0], sizes[k, 1] = _until_effective(rows, tables[k], chain, matrix, goal, out[k], stop)
    return out, sizes
