"""Warm-up of elliptical slice sampling: fit the reference Student-t to the chain's own draws, and then freeze it.

The t is that of Nishihara, Murray and Adams (2014). Its centre and scatter are those of the draws, weighted as in EM:

    weight = 1 / (df scale + |z|^2)

Few draws are noisy, so the centre, the variances and the correlations are each shrunk towards the current reference, by
a James-Stein factor max(1 - expected noise / squared change, 0). The degrees of freedom are the likeliest of a few,
lowered where the posterior's tails prove heavier. With rho the largest lag-one autocorrelation, a chain whose

    autocorrelation time = (1 + rho) / (1 - rho)

is long gets more steps in each draw, or hands over to HMC.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ONE, ZERO, kernel, leaf, shared, spliced
from priorzoo.compiled.linalg import cholesky, copy, dot, forward_solve
from priorzoo.compiled.random import fill_normal
from priorzoo.compiled.vector import vlog
from priorzoo.diagnostics.convergence.ess_kernel import autocovariance, mean_of
from priorzoo.inference.log_posterior import log_posterior, predict
from priorzoo.inference.slice.chain_state import Chain, get_position
from priorzoo.inference.slice.elliptical_slice import draw_into
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

_CANDIDATE_DFS = (1.0, 2.0, 3.0, 4.0, 8.0, 14.0, 30.0, 100.0)
_FIRST_STAGE, _LONGEST_STAGE, _STAGES = 128, 1024, 4
MAX_ELLIPSES, _OUTER_PROBES = 32, 8
_MIN_GAIN = 0.004
"""The log-likelihood a draw that lighter tails must gain.

A judgement: tails that are too heavy cost little, and tails that are too light cost much.
"""
READY, NO_FINITE_START, NEEDS_HMC = range(3)
SLOW_TIME = 7.0
"""The autocorrelation time from which a chain hands over to HMC, or else gets more steps in each draw.

It is a judgement of where a trajectory's many gradients begin to cost less than more ellipses.
"""


@leaf
def set_position(rows: Rows, table: Table, chain: Chain, theta: Array) -> bool:
    """Put the chain at `theta`. False where the log-posterior is not finite."""
    predict(rows, chain.centre, chain.centre_eta)
    chain.state[0].log_density = log_posterior(rows, table, theta, chain.eta_deviation)
    for i in range(len(chain.eta_deviation)):
        chain.eta_deviation[i] -= chain.centre_eta[i]
    for j in range(len(theta)):
        chain.deviation[j] = chain.z[j] = theta[j] - chain.centre[j]
    forward_solve(chain.root, chain.z)
    return abs(chain.state[0].log_density) < 1e100


@spliced
def _overdispersed_start(rows: Rows, table: Table, chain: Chain, theta: Array) -> bool:
    """Start wider than the posterior, so that R-hat can see a chain that fails to converge."""
    noise = np.zeros(2 * len(theta))
    fill_normal(chain.random, noise)
    floor = log_posterior(rows, table, chain.centre, chain.eta) - 10 * len(theta)
    for attempt in range(30):
        for j in range(len(theta)):
            theta[j] = chain.centre[j] + 1.5 * 0.5**attempt * dot(chain.root[j], noise)
        if set_position(rows, table, chain, theta) and chain.state[0].log_density > floor:
            return True
    return set_position(rows, table, chain, chain.centre)


@leaf
def _whiten(draws: Array, centre: Array, root: Array, radii: Array) -> None:
    """Replace each column of `draws` by root^-1 (draw - centre), and write its squared length."""
    for i in range(len(radii)):
        radii[i] = 0.0
    for j in range(len(draws)):
        row = draws[j]
        for k in range(j):
            earlier, factor = draws[k], root[j, k]
            for i in range(len(row)):
                row[i] -= factor * earlier[i]
        shift, factor = centre[j], 1 / root[j, j]
        for i in range(len(row)):
            row[i] = (row[i] - shift) * factor
            radii[i] += row[i] * row[i]


@leaf
def _lag_one_autocorrelations(draws: Array) -> tuple[float, float]:
    """The mean and the largest lag-one autocorrelation over coordinates."""
    total = worst = 0.0
    for j in range(len(draws)):
        mean = mean_of(draws[j])
        rho = autocovariance(draws[j], mean, ONE) / max(autocovariance(draws[j], mean, ZERO), 1e-300)
        total += rho
        worst = max(worst, rho)
    return max(total / len(draws), 0.0), worst


@leaf
def _fit_df_and_scale(radii: Array, d: int) -> tuple[float, float]:
    """The degrees of freedom and squared scale of the spherical t that fits these squared radii best."""
    best, best_df, best_scale, scale = -math.inf, 4.0, 1.0, 1.0
    for df in _CANDIDATE_DFS:
        if df > max(8, 3 * d):  # A short run cannot vouch for light tails, and in few dimensions they gain little.
            break
        for _ in range(3):
            weighted = total = 0.0
            for i in range(len(radii)):
                weight = 1 / (df * scale + radii[i])
                weighted += weight * radii[i]
                total += weight
            scale = max(weighted / (total * d), 1e-12)
        logs = 0.0
        for i in range(len(radii)):
            logs += vlog(1 + radii[i] / (df * scale))
        fit = math.lgamma((df + d) / 2) - math.lgamma(df / 2) - d / 2 * math.log(df * scale)
        fit -= (df + d) / 2 * logs / len(radii)
        if fit > best + _MIN_GAIN:
            best, best_df, best_scale = fit, df, scale
    return best_df, best_scale


@kernel
def _fit_reference(chain: Chain, draws: Array) -> float:
    """Move the reference towards the draws, as far as their noise allows, and leave them whitened.

    Returns their largest lag-one autocorrelation.
    """
    d, count = draws.shape
    radii, weights, mean = np.zeros(count), np.zeros(count), np.zeros(d)
    _whiten(draws, chain.centre, chain.root, radii)
    rho, worst = _lag_one_autocorrelations(draws)
    # Noise in many dimensions does more harm than a slightly wrong shape, so there it is overstated.
    caution = 1 + d / 12
    effective = count * (1 - rho) / (1 + rho) / caution
    effective_squares = count * (1 - rho) / (3 + rho) / caution  # Half a turn leaves every square as it was.
    df, scale = _fit_df_and_scale(radii, d)
    for i in range(count):
        radii[i] = 1 / (df * scale + radii[i])
    total = mean_of(radii) * count
    scatter, lower = np.zeros((d, d)), np.zeros((d, d))
    for j in range(d):
        mean[j] = dot(radii, draws[j]) / total
        for i in range(count):
            weights[i] = radii[i] * draws[j, i]
        for k in range(j + 1):
            scatter[j, k] = dot(weights, draws[k]) / total - mean[j] * mean[k]
    # James-Stein shrinkage to the current reference, separately for centre, variances and correlations.
    size = 0.0
    for j in range(d):
        size += scatter[j, j] / d
    uneven = crossed = 1e-300
    for j in range(d):
        uneven += (scatter[j, j] / size - 1) ** 2
        for k in range(j):
            crossed += scatter[j, k] ** 2 / (scatter[j, j] * scatter[k, k])
    trust_centre = max(1 - d * size / effective / dot(mean, mean), 0.0)
    trust_variances = max(1 - 2 * (d - 1) / effective_squares / uneven, 0.0)
    trust_correlations = max(1 - d * (d - 1) / 2 / effective_squares / crossed, 0.0)
    stretch = np.zeros(d)
    for j in range(d):
        mean[j] *= trust_centre
        stretch[j] = (scatter[j, j] / size) ** ((trust_variances - 1) / 2)
        scatter[j, j] *= stretch[j] * stretch[j]
        for k in range(j):
            scatter[j, k] *= stretch[j] * stretch[k] * trust_correlations
    if not cholesky(scatter, lower):
        return 1.0
    _whiten(draws, mean, lower, radii)
    chain.state[0].df, scale = _fit_df_and_scale(radii, d)
    for j in range(d):
        chain.centre[j] += dot(chain.root[j], mean)
        copy(chain.root[j], stretch)
        for k in range(j + 1):
            chain.root[j, k] = 0.0
            for m in range(k, j + 1):
                chain.root[j, k] += math.sqrt(scale) * stretch[m] * lower[m, k]
    return worst


@leaf
def _cover_tails(rows: Rows, table: Table, chain: Chain, draws: Array, theta: Array) -> None:
    """Make the reference's tails as heavy as the posterior's, probed far out.

    The probes follow the outermost draws, which find a wedge, and each coefficient alone, which finds a ridge.
    """
    d, count = draws.shape
    peak, far = log_posterior(rows, table, chain.centre, chain.eta), 64.0 + 4 * d
    least_drop, z, share = math.inf, chain.z, count // _OUTER_PROBES
    for probe in range(_OUTER_PROBES + 2 * d):
        if probe < _OUTER_PROBES:
            radius = -1.0
            for i in range(probe * share, (probe + 1) * share):
                length = 0.0
                for j in range(d):
                    length += draws[j, i] ** 2
                if length > radius:
                    radius = length
                    for j in range(d):
                        z[j] = draws[j, i]
        else:
            for j in range(d):
                z[j] = 0.0
            z[(probe - _OUTER_PROBES) // 2] = (-1.0) ** probe
            forward_solve(chain.root, z)
        stretch = math.sqrt(far / dot(z, z))
        for j in range(d):
            theta[j] = chain.centre[j] + stretch * dot(chain.root[j, : j + 1], z)
        least_drop = min(least_drop, peak - log_posterior(rows, table, theta, chain.eta))
    least_drop += max(d - 3, 0)  # In many dimensions, light tails gain more than one long ridge loses.
    allowed = 3.0
    for df in _CANDIDATE_DFS[3:]:
        if (df + d) / 2 * math.log1p(far / df) < least_drop:
            allowed = df
    chain.state[0].df = min(chain.state[0].df, allowed)
    if least_drop < (3 + d) / 2 * math.log1p(far / 3) and not chain.state[0].radial_every:
        chain.state[0].radial_every = 4


@leaf
def add_steps(chain: Chain, time: float) -> None:
    """Put more steps into each draw of a chain with this autocorrelation time."""
    d, state = len(chain.z), chain.state[0]
    steps = time * state.ellipses
    if state.radial_every > 1:
        state.radial_every = 1
    elif steps > 4 * d:  # A step along every axis costs about five evaluations a coefficient.
        state.axis_steps, state.ellipses, state.radial_every = 1, 1, 1
    elif not state.axis_steps:
        state.ellipses = min(int(steps / 3), MAX_ELLIPSES)


@shared
def adapt_reference(rows: Rows, table: Table, chain: Chain, draws: Array) -> float:
    """Fit the reference to these draws, which are used up. Returns their largest lag-one autocorrelation."""
    theta = np.zeros(len(chain.z))
    get_position(chain, theta)
    rho = _fit_reference(chain, draws)
    _cover_tails(rows, table, chain, draws, chain.theta)
    set_position(rows, table, chain, theta)
    return rho


@shared
def warm_up(rows: Rows, table: Table, chain: Chain, may_hand_over: bool, stop: np.ndarray) -> int:
    """Tune the chain in stages of doubling length. Returns `READY`, `NO_FINITE_START` or `NEEDS_HMC`."""
    d = len(chain.z)
    chain.state[0].df, chain.state[0].ellipses = max(8.0, d), 1
    if not _overdispersed_start(rows, table, chain, np.zeros(d)):
        return NO_FINITE_START
    length = _FIRST_STAGE * ONE
    for stage_index in range(_STAGES):
        draws = np.zeros((d, length))
        if stage_index == 0:
            draw_into(rows, table, chain, draws, ZERO, length // 4, stop)
        draw_into(rows, table, chain, draws, ZERO, length, stop)
        rho = adapt_reference(rows, table, chain, draws)
        time = (1 + rho) / max(1 - rho, 1e-3)  # In the slowest coordinate.
        chain.state[0].time = time
        if stage_index > 0 and length / time > 30 * (1 + rho * d / 3):
            break
        if stage_index > 0 and time > SLOW_TIME:
            if may_hand_over:
                return NEEDS_HMC
            add_steps(chain, time)
        length = min(2 * length, _LONGEST_STAGE)
    return READY
