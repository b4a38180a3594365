"""A campaign's chains: one for each posterior, extended until its means and its intervals' bounds are precise enough.

The sampler is that of `chains.py`. With the effective sample sizes (ESS) of the means and of the bounds, it stops once

    min(least ESS of a mean, least ESS of a bound / TAIL_SHARE) >= the target

or at 100 times the target in draws. At the default target each bound gets the 400 of Vehtari et al. (2021).
"""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, entry, kernel, spliced
from priorzoo.compiled.linalg import cholesky, copy
from priorzoo.compiled.random import State
from priorzoo.diagnostics.convergence.assessment import bounds_with_spikes, never_included
from priorzoo.diagnostics.convergence.ess_kernel import autocovariance, effective_size, mean_of, quick_ess_and_r_hat
from priorzoo.diagnostics.convergence.quantile_error import quantile_and_ess, quickselect
from priorzoo.diagnostics.identification import terms_without_mean, terms_without_variance
from priorzoo.errors import InputError
from priorzoo.inference.modes.missed_modes import check_jumping_chains
from priorzoo.inference.modes.search import Modes, find_modes
from priorzoo.inference.modes.two_starts import NEAR, higher_modes
from priorzoo.inference.outcome import SUMMARY, Outcome, PredictionDraws, Status, as_floats, by_name, evenly_spaced
from priorzoo.inference.slice.adaptation import READY, adapt_reference, add_steps, warm_up
from priorzoo.inference.slice.chain_state import Chain, new_chain
from priorzoo.inference.slice.chains import NO_START, Sampler
from priorzoo.inference.slice.elliptical_slice import draw_into
from priorzoo.inference.slice.variational_gaussian import fit_variational_gaussian
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

TAIL_SHARE = 400 / 1_900
"""The share of the wanted effective size that each bound of an interval needs: by default the 400 of a fit."""
MAX_GROWTH = 100
_MIN_PARAMETERS_FOR_HMC = 8
"""With fewer coefficients, more ellipses cost less than the Python that sets up HMC for so short a chain."""


class EssGoal(NamedTuple):
    """What is asked of each chain."""

    size: float
    """The least effective size of the means."""
    tail: float
    """The probability beyond each bound of an interval."""
    with_median: bool
    kept: int = 0
    """How many draws to keep."""


class Summaries(NamedTuple):
    """Each array's first axis is the chain."""

    terms: np.ndarray
    """Each term's `SUMMARY`."""
    medians: Array
    sizes: Array
    """The least effective size of the means. NaN for a chain with no start."""
    tail_sizes: Array
    """That of the intervals' bounds."""
    missed: np.ndarray
    """Whether a mode may be misrepresented."""
    kept: Array
    """Draws of the engines' vector, with axes (chain, draw, entry)."""
    effects: Array
    """Those of the groups' effects."""

    @classmethod
    def empty(cls, chains: int, terms: int, kept: int = 0, entries: int = 0) -> "Summaries":
        """Of chains that have not started."""
        sizes, tail_sizes = np.full(chains, np.nan), np.full(chains, np.nan)
        medians, missed = np.full((chains, terms), np.nan), np.zeros(chains, bool)
        draws, effects = np.zeros((chains, kept, entries)), np.zeros((chains, kept, 0))
        return cls(np.zeros((chains, terms), SUMMARY), medians, sizes, tail_sizes, missed, draws, effects)

    def shift(self, shift: Array) -> None:
        """Add a constant to each term's draws."""
        for figure in (self.terms["estimate"], self.terms["lower"], self.terms["upper"], self.medians):
            figure += shift

    def of_first(self, terms: int) -> "Summaries":
        """Without the figures of what was only monitored, which follow the terms'."""
        return self._replace(terms=self.terms[:, :terms].copy(), medians=self.medians[:, :terms])

    def sampled(self, regression: Regression, count: int) -> list[PredictionDraws]:
        """This many of the kept draws, of chains that share this regression's scaling."""
        chosen = evenly_spaced(self.kept.shape[1], count)
        return [
            PredictionDraws(regression.to_user(theta[chosen]), effects[chosen] if effects.size else None)
            for theta, effects in zip(self.kept, self.effects, strict=True)
        ]

    def outcome(self, goal: EssGoal, rows: Rows, heavy: Mapping[int, Regression]) -> Outcome:
        """The figures and their status. `heavy` holds the regression of each chain that may lack a moment."""
        status, unstarted = np.zeros(len(self.sizes), np.int8), np.isnan(self.sizes)
        for k, regression in heavy.items():
            summaries, no_mean = self.terms[k], terms_without_mean(regression, rows)
            summaries["sd"][terms_without_variance(regression, rows)] = np.inf
            if no_mean.any():
                summaries["estimate"][no_mean], summaries["sd"][no_mean] = self.medians[k, no_mean], np.nan
                status[k] = Status.MEDIAN
        status[(self.sizes < goal.size) | (self.tail_sizes < TAIL_SHARE * goal.size)] = Status.SHORT
        status[self.missed] = Status.MISSED_MODE
        status[unstarted] = Status.FAILED
        return Outcome(as_floats(self.terms), status, self.sizes, NO_START if unstarted.any() else None)


def summarise_chains(
    rows: Rows,
    tables: Table,
    randoms: State,
    matrix: Array,
    goal: EssGoal,
    stop: np.ndarray,
    by_hmc: Callable[[int, Array], Summaries],
) -> Summaries:
    """Run one slice chain under each prior table, up to a hundred times the wanted size, and sum up matrix @ theta.

    `by_hmc` is given each table, and its mode, whose chain hands over to HMC.
    """
    centres, covariances, _, contested = higher_modes(rows, tables, NEAR, False)
    searched = {k: find_modes(rows, tables[k]) for k in np.flatnonzero(contested).tolist()}
    for k, modes in searched.items():
        if len(modes.shares) == 1:
            centres[k], covariances[k] = modes.centres[0], modes.roots[0] @ modes.roots[0].T
        else:
            covariances[k] = np.nan  # The kernel passes over it.
    found = Summaries.empty(len(tables), len(matrix), goal.kept, tables.shape[1])
    _unimodal_chains(rows, tables, centres, covariances, randoms, matrix, goal, found, stop)
    for k in np.flatnonzero(np.isnan(found.sizes)).tolist():
        try:
            if np.isfinite(covariances[k]).all() and tables.shape[1] >= _MIN_PARAMETERS_FOR_HMC:
                one = by_hmc(k, centres[k])
            else:
                one = _multimodal_chain(rows, tables[k], searched.get(k), randoms[k], matrix, goal, stop)
        except InputError:  # It has no start, which its NaN says.
            continue
        for column, value in zip(found, one, strict=True):
            column[k] = value[0]
    return found


def _multimodal_chain(
    rows: Rows, table: Table, modes: Modes | None, random: State, matrix: Array, goal: EssGoal, stop: np.ndarray
) -> Summaries:
    sampler, theta = Sampler(rows, table, 1, modes), np.empty((0, 0))

    def draw(count: int) -> Array:
        nonlocal theta
        theta = np.zeros((len(table), count))
        sampler.run(0, random.copy(), theta, stop)
        return theta[: len(matrix)].T @ matrix.T

    found = extend_chain(draw, goal, MAX_GROWTH, stop)[0]
    missed = np.array([bool(check_jumping_chains(sampler.modes, theta.T))])
    return found._replace(missed=missed, kept=theta.T[None, evenly_spaced(theta.shape[1], goal.kept)])


def monitored_series(regression: Regression, monitored: Container[str], values: Array, sds: Array) -> Array:
    """The draws of the `monitored` extra parameters and group sds, a column each.

    The sds are in logs, since a long tail makes their own effective size erratic.
    """
    extras = [j for j, name in enumerate(regression.names) if j >= len(regression.design.terms) and name in monitored]
    groups = [k for k, term in enumerate(regression.design.groups) if term.sd in monitored]
    return np.hstack([values[:, extras], np.log(np.maximum(sds[:, groups], 1e-300))])


def named_chain(regression: Regression, values: Array, sds: Array) -> dict[str, Array]:
    """The draws of the regression's `names` and group sds, by name."""
    return by_name(regression.names, values) | by_name([term.sd for term in regression.design.groups], sds)


def extend_chain(
    draw: Callable[[int], Array], goal: EssGoal, max_growth: int, stop: np.ndarray, selected: Sequence[int] = ()
) -> tuple[Summaries, Array]:
    """Ask any sampler for longer chains, with axes (draw, term), until one meets the goal. Returns that one too.

    The `selected` terms have a spike at zero.
    """
    count, most = int(2 * goal.size), int(max_growth * goal.size)
    while True:  # The count grows to `most`, so the loop ends.
        draws = draw(count)
        series = np.ascontiguousarray(draws.T)
        moving = np.delete(series, never_included(draws[None], selected), axis=0) if selected else series
        size = quick_ess_and_r_hat(moving[None])[0] if len(moving) else float(count)
        bounds, tail_sizes, _ = bounds_with_spikes(series.T[None], goal.tail, selected)
        reached = min(size, np.min(tail_sizes) / TAIL_SHARE)
        if not reached < goal.size or count >= most or stop[0]:
            break
        count = min(int(count * min(1.3 * goal.size / reached, 5)), most)
    found = Summaries.empty(1, len(series), goal.kept)
    as_floats(found.terms)[0] = np.c_[series.mean(axis=1), series.std(axis=1), bounds]
    found.medians[0], found.sizes[0], found.tail_sizes[0] = np.median(series, axis=1), size, np.min(tail_sizes)
    return found, draws


@kernel
def _summarise(draws: Array, matrix: Array, goal: EssGoal, summaries: np.ndarray, medians: Array) -> float:
    """Write each term's figures, and return the least effective size of the intervals' bounds."""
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
        summary = summaries[j]
        summary.estimate, summary.sd = mean, sd
        summary.lower, below = quantile_and_ess(values, 1.0, goal.tail, mean - 1.4 * sd, scratch)
        summary.upper, above = quantile_and_ess(values, -1.0, goal.tail, mean + 1.4 * sd, scratch)
        if goal.with_median:
            medians[j] = quickselect(values, len(values) // 2)
        least = min(least, below, above)
    return least


@spliced
def _run_until_precise(
    rows: Rows, table: Table, chain: Chain, matrix: Array, goal: EssGoal, out: Summaries, k: int, stop: np.ndarray
) -> None:
    """Extend a warmed-up chain until it meets the goal, and write its figures to place k of `out`."""
    summaries, medians, kept = out.terms[k], out.medians[k], out.kept[k]
    d, retunings, wanted = len(table), 0, goal.size
    draws, length, size, tail_size = np.zeros((d, 0)), int(wanted), 0.0, 0.0
    while length > draws.shape[1] and not stop[0]:  # The length and the retunings are capped, so the loop ends.
        earlier, draws = draws, np.zeros((d, length))
        size = math.inf
        for j in range(d):
            copy(earlier[j], draws[j])
        draw_into(rows, table, chain, draws, earlier.shape[1], length, stop)
        for j in range(d):
            size = min(size, effective_size(draws[j]))
        time = length / size
        is_first_run = earlier.shape[1] == 0
        if is_first_run and retunings < 3 and time > 4 + 4 * retunings:
            # Warm-up missed part of the posterior: these draws become more warm-up.
            adapt_reference(rows, table, chain, draws)
            if retunings:
                add_steps(chain, time)
            draws = np.zeros((d, 0))
            retunings += 1
            continue
        reached = size
        if size >= wanted or length >= int(MAX_GROWTH * wanted):  # The chain may end here.
            tail_size = _summarise(draws, matrix, goal, summaries, medians)
            reached = min(size, tail_size / TAIL_SHARE)
        if reached < wanted:
            length = int(min(min(1.06 * wanted * length / reached, 4.0 * length), MAX_GROWTH * wanted))
            if time > 12:
                add_steps(chain, time)
    if draws.shape[1]:
        for i in range(len(kept)):
            for j in range(d):
                kept[i, j] = draws[j, i * draws.shape[1] // len(kept)]
    out.sizes[k], out.tail_sizes[k] = size, tail_size


@entry
def _unimodal_chains(
    rows: Rows,
    tables: Table,
    centres: Array,
    covariances: Array,
    randoms: State,
    matrix: Array,
    goal: EssGoal,
    out: Summaries,
    stop: np.ndarray,
) -> None:
    """All in one call, so that a campaign's thread needs no GIL between them."""
    count, d = tables.shape
    root = np.zeros((d, d))
    for k in range(count):
        if cholesky(covariances[k], root):
            fit_variational_gaussian(rows, tables[k], centres[k], root)
            chain = new_chain(rows, randoms[k], centres[k], root, root[:0], np.zeros(0, np.int64))
            if warm_up(rows, tables[k], chain, d >= _MIN_PARAMETERS_FOR_HMC, stop) == READY:
                _run_until_precise(rows, tables[k], chain, matrix, goal, out, k, stop)
