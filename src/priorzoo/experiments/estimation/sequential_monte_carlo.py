"""The posterior of the arms' means by sequential Monte Carlo (Del Moral, Doucet and Jasra 2006).

The estimate's Student's t is the likelihood, and the particles start on its Sobol points, so the result has next to no
Monte Carlo error and needs no seed. The targets are

    t(means) * prior(lifts)^power, as the power rises from 0 to 1

A weak prior takes one step, which only reweights the particles. A strong one is tempered in, with Metropolis moves
between the steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.arm_posterior import winsorised
from priorzoo.experiments.estimation.delta_method import RatioEstimate
from priorzoo.inference.sobol import LOG2_POINTS, sobol_normals

LogDensity = Callable[[Array], Array]
"""It takes means with axes (arm, draw)."""

PARTICLES = 2 * 2**LOG2_POINTS
"""Each Sobol point comes with its antithetic one."""
_LEAST_RELATIVE_ESS = 0.5
"""The share of the effective sample size that a tempering step must keep. A half is the customary judgement: more takes
more steps, and less leaves fewer distinct particles.
"""
_MOVES, _MOST_STEPS = 16, 200
_CORNISH_FISHER = 0.377
"""Cornish and Fisher move a studentised mean's quantile z by (2 z^2 + 1) / 6 times its skewness: this z^2 at 1.96."""


class MeanDraws(NamedTuple):
    """Draws with axes (arm, draw), and each arm's estimate once the prior has moved it."""

    draws: Array
    centres: Array


def sample_means(estimate: RatioEstimate, log_prior: LogDensity, *, by_mean: bool = False) -> MeanDraws:
    """Draw the arms' means. Under a flat prior, the centres and intervals are the estimate's own.

    The prior moves a centre as far as it moves the lift's median, or else its mean. A median would stick to a spike.
    """
    root = _covariance_root(estimate.covariance)

    def means_at(points: Array) -> Array:
        return estimate.means[:, None] + _skew_corrected(root @ points, estimate)

    points = _student_points(len(root), estimate.df)
    before = means_at(points)
    after = means_at(temper(points, estimate.df, lambda points: log_prior(means_at(points))))
    return MeanDraws(after, estimate.means + _centres(after, by_mean) - _centres(before, by_mean))


def _centres(draws: Array, by_mean: bool) -> Array:
    """Return the control's median, and for each offer that plus the median or the mean of its lift."""
    lifts = draws - draws[0]
    return np.median(draws[0]) + (winsorised(lifts).mean(axis=1) if by_mean else np.median(lifts, axis=1))


def _covariance_root(covariance: Array) -> Array:
    """A square root under which the first coordinate alone sets the first lift, where Sobol points are most even."""
    identity = np.eye(len(covariance))
    contrasts = np.vstack([identity[1:] - identity[0], identity[0]])
    values, vectors = np.linalg.eigh(contrasts @ covariance @ contrasts.T)
    triangle = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T, mode="r").T
    return np.linalg.solve(contrasts, triangle)


def _skew_corrected(errors: Array, estimate: RatioEstimate) -> Array:
    """Apply Cornish and Fisher's correction on the side of each arm's long tail. Leaving the other is conservative."""
    if not estimate.skewness.any():
        return errors
    skewness, scale = estimate.skewness[:, None], np.sqrt(np.diag(estimate.covariance))[:, None] + 1e-300
    return errors + np.where(skewness * errors > 0, _CORNISH_FISHER * skewness * errors**2 / scale, 0.0)


def _student_points(dimensions: int, df: float) -> Array:
    """Return Sobol points of the standard multivariate t, with their antithetic points."""
    from scipy import special

    first, mixing, *others = sobol_normals(dimensions + 1)
    grid = np.linspace(-6.5, 6.5, 131)
    df = min(df, 1e7)
    log_chi_square = np.interp(mixing, grid, np.log(2 * special.gammaincinv(df / 2, special.ndtr(grid)) / df))
    points = np.array([first, *others]) * np.exp(-log_chi_square / 2)
    return np.hstack([points, -points])


def temper(points: Array, df: float, log_prior: LogDensity) -> Array:
    """Turn particles from the t into particles from the t times the prior, by tempering and resampling."""
    rng, power = np.random.default_rng(0), 0.0
    logs = log_prior(points)
    for steps in range(_MOST_STEPS):
        step = _longest_step(logs, 1 - power)
        order = np.argsort(points[0])  # In order, systematic resampling adds no noise to the first lift.
        weights = _weights(logs[order], step)
        chosen = order[np.searchsorted(np.cumsum(weights), (np.arange(len(order)) + 0.5) / len(order))]
        points, logs, power = points[:, chosen], logs[chosen], power + step
        is_done = power >= 1 - 1e-12
        if steps or not is_done:
            points, logs = _metropolis_moves(points, logs, min(df, 1e7), power, log_prior, rng)
        if is_done:
            return points
    raise ArithmeticError("The prior is too far from the data to be reached.")


def _weights(logs: Array, step: float) -> Array:
    weights = np.exp(step * (logs - logs.max()))
    return weights / weights.sum()


def _longest_step(logs: Array, most: float) -> float:
    """Return the largest rise in the prior's power that keeps enough of the effective sample size."""
    possible, step = np.isfinite(logs).sum(), most
    while 1 / (_weights(logs, step) ** 2).sum() < _LEAST_RELATIVE_ESS * possible:
        step *= 0.7
    return step


def _metropolis_moves(
    points: Array, logs: Array, df: float, power: float, log_prior: LogDensity, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Make preconditioned Crank-Nicolson moves of random length, about a normal a little wider than the particles."""
    centre, wider = points.mean(axis=1, keepdims=True), 1 + 2 / np.sqrt(len(points))
    root = np.linalg.cholesky(wider * np.cov(points) + 1e-14 * np.eye(len(points)))

    def log_ratio(whitened: Array, logs: Array) -> Array:
        squares = ((centre + root @ whitened) ** 2).sum(axis=0)
        return power * logs - (df + len(points)) / 2 * np.log1p(squares / df) + (whitened**2).sum(axis=0) / 2

    current = np.linalg.solve(root, points - centre)
    for _ in range(_MOVES):
        angle = rng.uniform(0, np.pi / 2, len(logs))
        proposed = np.cos(angle) * current + np.sin(angle) * rng.standard_normal(current.shape)
        proposed_logs = log_prior(centre + root @ proposed)
        accepted = -rng.exponential(size=len(logs)) < log_ratio(proposed, proposed_logs) - log_ratio(current, logs)
        current, logs = np.where(accepted, proposed, current), np.where(accepted, proposed_logs, logs)
    return centre + root @ current, logs
