"""Whole chains of the compiled slice sampler."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from priorzoo.compiled.decorator import ZERO, entry, kernel, leaf, stage
from priorzoo.compiled.linalg import copy
from priorzoo.compiled.random import State, states
from priorzoo.data.design import Array
from priorzoo.diagnostics.effective import autocovariance, effective_size, mean_of
from priorzoo.errors import InputError
from priorzoo.inference.adaptation import retune, strengthen, warm_up
from priorzoo.inference.steps import EVALUATIONS, Chain, advance, new_chain
from priorzoo.inference.variational import starting_points
from priorzoo.models.likelihood import Rows

NO_START = (
    "The log-posterior is not finite at any starting point: the prior puts the coefficients where the "
    "data are impossible. Use --scaling standard, or a prior nearer zero."
)
SUMMARIES = ("mean", "sd", "lower", "upper", "median")
_MOST_GROWTH = 100


class Sample(NamedTuple):
    """Draws with axes (chain, draw, parameter), and what they cost."""

    draws: Array
    evaluations: float
    """Likelihood evaluations a kept draw."""


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sample(rows: Rows, table: Array, draws: int, chains: int, seed: np.random.SeedSequence) -> Sample:
    """Run chains on threads. Where there are two modes they start at each in turn, so that R-hat can tell."""
    modes, roots = starting_points(rows, table)
    if not len(modes):
        raise InputError(NO_START)
    out, stop = np.empty((chains, len(table), draws)), np.zeros(1, dtype=np.uint8)
    randoms = [states(child, 1)[0] for child in seed.spawn(chains)]

    def run(k: int) -> float:
        return _run(rows, table, randoms[k], modes[k % len(modes)], roots[k % len(modes)], out[k], stop)

    # Below a few milliseconds of work, starting threads costs more than it saves.
    small = rows.xt.size * draws < 1e6
    costs = list(map(run, range(chains))) if small else on_threads(run, range(chains), stop)
    if any(math.isnan(evaluations) for evaluations in costs):
        raise InputError(NO_START)
    return Sample(out.transpose(0, 2, 1), sum(costs) / chains)


def on_threads[A, R](function: Callable[[A], R], items: Iterable[A], stop: np.ndarray) -> list[R]:
    """Map over all cores. On Ctrl-C, set `stop` so that running kernels return."""
    with ThreadPoolExecutor(cores()) as pool:
        try:
            return list(pool.map(function, items))
        except BaseException:
            stop[0] = 1
            raise


@entry
def _run(rows: Rows, table: Array, random: State, mode: Array, root: Array, out: Array, stop: np.ndarray) -> float:
    chain = new_chain(rows, random, mode, root)
    if not warm_up(rows, table, chain, stop):
        return math.nan
    chain.scalars[EVALUATIONS] = 0
    advance(rows, table, chain, out, ZERO, out.shape[1], stop)
    return chain.scalars[EVALUATIONS] / out.shape[1]


@leaf
def _select(x: Array, rank: int) -> float:
    """The value of this rank, by Hoare's selection. It reorders `x`."""
    low, high = 0, len(x) - 1
    while low < high:
        pivot, i, j = x[rank], low, high
        while i <= j:
            while x[i] < pivot:
                i += 1
            while pivot < x[j]:
                j -= 1
            if i <= j:
                x[i], x[j] = x[j], x[i]
                i, j = i + 1, j - 1
        low, high = (i if j < rank else low), (j if rank < i else high)
    return x[rank]


@leaf
def _tail_quantile(x: Array, sign: float, guess: float, scratch: Array) -> float:
    """The lower (`sign` 1) or upper (-1) 2.5% quantile, selected among the draws beyond `guess` if it can be."""
    rank, count = int(0.025 * len(x)), 0
    for bound in (sign * guess, math.inf):
        count = 0
        for i in range(len(x)):
            scratch[count] = sign * x[i]
            count += sign * x[i] < bound
        if count > rank:
            break
    return sign * _select(scratch[: max(count, rank + 1)], rank)


@kernel
def _summarise(draws: Array, matrix: Array, with_median: bool, out: Array) -> None:
    values, scratch = np.zeros(draws.shape[1]), np.zeros(draws.shape[1])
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
        out[j, 2] = _tail_quantile(values, 1.0, mean - 1.4 * sd, scratch)
        out[j, 3] = _tail_quantile(values, -1.0, mean + 1.4 * sd, scratch)
        out[j, 4] = _select(values, len(values) // 2) if with_median else math.nan


@stage
def _until_effective(rows: Rows, table: Array, chain: Chain, wanted: float, stop: np.ndarray) -> tuple[Array, float]:
    d, retunings = len(table), 0
    draws, length, size = np.zeros((d, 0)), int(wanted), 0.0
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
        elif size < wanted:
            length = int(min(min(1.06 * wanted * time, 4.0 * length), _MOST_GROWTH * wanted))
            if time > 12:
                strengthen(chain, time)
    return draws, size


@entry
def summarise_chains(
    rows: Rows, tables: Array, randoms: State, matrix: Array, wanted: float, with_median: bool, stop: np.ndarray
) -> tuple[Array, Array]:
    """Run one chain under each prior table, extended until its least effective size is `wanted`.

    Returns the `SUMMARIES` of matrix @ theta, with axes (prior, term, summary), and each effective size:
    NaN for a chain with no start, and short of `wanted` for one that a hundred times as many draws left so.
    """
    out, sizes = np.zeros((len(tables), len(matrix), len(SUMMARIES))), np.zeros(len(tables))
    for k in range(len(tables)):
        table, sizes[k] = tables[k], math.nan
        modes, roots = starting_points(rows, table)
        if len(modes) == 0:
            continue
        chain = new_chain(rows, randoms[k], modes[0], roots[0])
        if not warm_up(rows, table, chain, stop):
            continue
        draws, sizes[k] = _until_effective(rows, table, chain, wanted, stop)
        if not stop[0]:
            _summarise(draws, matrix, with_median, out[k])
    return out, sizes
