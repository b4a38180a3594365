"""Generalised elliptical slice sampling (Nishihara, Murray and Adams 2014) of all the parameters at once.

The posterior p is compared with a reference Student-t, and theta = centre + root z makes that t spherical. A step draws
the t's mixing scale s given z, and a direction v ~ N(0, I). It then slices p / t along the ellipse

    z(angle) = z cos(angle) + s v sin(angle),  s^2 = (df + |z|^2) / chi-square(df + d)

Where ellipses mix slowly, warm-up adds univariate slice steps with stepping out (Neal 2003), along each axis of z or
along the log of its radius. On each of these curves the linear predictor is a sum of two known vectors, so a trial
point costs one pass over the rows, whatever the number of coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import FALSE, TRUE, ZERO, callee, inline, kernel, leaf
from priorzoo.compiled.linalg import TILE, copy, design_product
from priorzoo.compiled.random import State, fill_exponential, fill_gamma, fill_normal, uniform
from priorzoo.compiled.vector import cos_sin_of_turns, vexp, vlog
from priorzoo.inference.log_posterior import log_density
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

_STATE = np.dtype(
    [
        ("df", float),  # Of the reference Student-t.
        ("ellipses", np.int64),  # A draw is this many elliptical steps,
        ("axis_steps", np.int64),  # then, if this is 1, a step along each axis.
        ("radial_every", np.int64),  # Every so many draws add a radial step, unless this is 0.
        ("time", float),  # The autocorrelation time in draws, as warm-up last found.
        ("by_quarters", np.int64),  # If this is 1, most elliptical steps go by quarter turns.
        ("log_density", float),  # The current log-posterior.
    ]
)
_MAX_SHRINKS, _MAX_STEPS_OUT = 200, 32
_SHRINK_EVERY = 8
"""Among steps by quarter turns, which can stay where they are, every so many shrink a bracket, and so always move."""


class Chain(NamedTuple):
    """A chain's state and workspace. theta = centre + root @ z, and eta = centre_eta + eta_deviation."""

    random: State
    centre: Array
    root: Array
    """The lower Cholesky factor of the reference's scale matrix."""
    centre_eta: Array
    z: Array
    deviation: Array
    """root @ z."""
    eta_deviation: Array
    """The design times `deviation`."""
    state: np.ndarray
    """One `_STATE`, in an array, since the fields of a tuple cannot change."""
    theta: Array
    eta: Array
    noise: Array
    """A block of directions in z, a column each.

    `directions` and `eta_directions` hold their images in theta and in eta. The last row of each is for a step along an
    axis.
    """
    directions: Array
    eta_directions: Array
    gammas: Array
    """Each step's chi-square draw, halved."""
    exponentials: Array
    """How far each step's slice level lies below the current log density."""
    turns: Array
    """Each step's first angle, in whole turns."""
    cosines: Array
    sines: Array


@kernel
def new_chain(rows: Rows, random: State, centre: Array, root: Array) -> Chain:
    """A chain at `centre`. It must be placed with `adaptation.set_position` before it moves."""
    d, n = len(centre), len(rows.y)
    block = 8  # Directions are projected a block at a time, and on few rows a long block still fits the cache.
    if n <= 64:
        block = 64
    elif n <= 200_000:
        block = 16
    return Chain(
        random=random,
        centre=centre.copy(),
        root=root.copy(),
        centre_eta=np.zeros(n),
        z=np.zeros(d),
        deviation=np.zeros(d),
        eta_deviation=np.zeros(n),
        state=np.zeros(1, _STATE),
        theta=np.zeros(d),
        eta=np.zeros(n),
        noise=np.zeros((d, block)),
        directions=np.zeros((block + 1, d)),
        eta_directions=np.zeros((block + 1, n)),
        gammas=np.zeros(block),
        exponentials=np.zeros(block),
        turns=np.zeros(block),
        cosines=np.zeros(block),
        sines=np.zeros(block),
    )


@leaf
def _directions_to_eta(xt: Array, directions: Array, eta_directions: Array) -> None:
    """Multiply the design into a block of directions, reading it from memory once."""
    for start in range(0, xt.shape[1], TILE):
        for k in range(len(directions)):
            design_product(xt, start, directions[k], eta_directions[k, start : start + TILE])


@leaf
def _draw_directions(rows: Rows, chain: Chain) -> None:
    """Draw the random numbers of the next block of steps."""
    d, block = len(chain.z), len(chain.exponentials)
    for j in range(d):
        fill_normal(chain.random, chain.noise[j])
    fill_gamma(chain.random, (chain.state[0].df + d) / 2, chain.gammas)
    fill_exponential(chain.random, chain.exponentials)
    turns, cosines, sines = chain.turns, chain.cosines, chain.sines
    for j in range(d):  # The noise has a row a coordinate here, so the product vectorises over the block.
        design_product(chain.noise[: j + 1], ZERO, chain.root[j], turns)
        for k in range(block):
            chain.directions[k, j] = turns[k]
    for k in range(block):
        turns[k] = uniform(chain.random)
    for k in range(block):
        cosines[k], sines[k] = cos_sin_of_turns(turns[k])
    _directions_to_eta(rows.xt, chain.directions[:block], chain.eta_directions)


@inline
def _log_density_at(rows: Rows, table: Table, chain: Chain, k: int, keep: float, add: float) -> float:
    """The log-posterior at `keep` times the current deviation from the centre, plus `add` times direction k."""
    theta, eta, deviation, eta_deviation = chain.theta, chain.eta, chain.directions[k], chain.eta_directions[k]
    for j in range(len(theta)):
        theta[j] = chain.centre[j] + keep * chain.deviation[j] + add * deviation[j]
    for i in range(len(eta)):
        eta[i] = chain.centre_eta[i] + keep * chain.eta_deviation[i] + add * eta_deviation[i]
    return log_density(rows, table, theta, eta)


@inline
def _move(chain: Chain, k: int, keep: float, add: float, value: float) -> None:
    """Move to the point that `_log_density_at` gives for these arguments. The caller updates z."""
    deviation, eta_deviation = chain.directions[k], chain.eta_directions[k]
    for j in range(len(deviation)):
        chain.deviation[j] = keep * chain.deviation[j] + add * deviation[j]
    for i in range(len(eta_deviation)):
        chain.eta_deviation[i] = keep * chain.eta_deviation[i] + add * eta_deviation[i]
    chain.state[0].log_density = value


@inline
def _elliptical_slice_step(rows: Rows, table: Table, chain: Chain, k: int, by_quarters: bool) -> None:
    """Move to a point of the slice on the ellipse through direction k.

    `by_quarters` takes the first such point at a whole number of quarter turns. Like any first return of a rotation,
    that keeps the slice uniform. A random angle keeps half of the squared radius, so tails mix half as fast by it.
    """
    z, df = chain.z, chain.state[0].df
    d, noise = len(z), chain.noise[:, k]
    zz = zn = nn = 0.0
    for j in range(d):
        zz += z[j] * z[j]
        zn += z[j] * noise[j]
        nn += noise[j] * noise[j]
    # The Student-t is a scale mixture of normals: draw its scale given z, then slice what it leaves over.
    scale = math.sqrt((df + zz) / (2 * chain.gammas[k]))
    level, power = chain.state[0].log_density - chain.exponentials[k], (df + d) / 2
    turn, keep, sine = chain.turns[k], chain.cosines[k], chain.sines[k]
    low, high = turn - 1, turn
    tries = _MAX_SHRINKS
    if by_quarters:
        keep, sine, tries = 0.0, 1.0, 3
    for _ in range(tries):
        add = scale * sine
        reference = power * vlog((df + keep * keep * zz + add * (2 * keep * zn + add * nn)) / (df + zz))
        value = _log_density_at(rows, table, chain, k, keep, add)
        if value + reference > level:
            for j in range(d):
                z[j] = keep * z[j] + add * noise[j]
            _move(chain, k, keep, add, value)
            return
        if by_quarters:
            keep, sine = -sine, keep
            continue
        # Shrinking towards the current point keeps it inside the bracket.
        if turn < 0:
            low = turn
        else:
            high = turn
        turn = low + (high - low) * uniform(chain.random)
        keep, sine = cos_sin_of_turns(turn)


@leaf
def _log_density_along(rows: Rows, table: Table, chain: Chain, radial: bool, distance: float) -> float:
    keep, add, jacobian = 1.0, distance, 0.0
    if radial:
        keep, add, jacobian = vexp(distance), 0.0, len(chain.z) * distance
    return _log_density_at(rows, table, chain, len(chain.exponentials), keep, add) + jacobian


@leaf
def _slice_by_stepping_out(rows: Rows, table: Table, chain: Chain, radial: bool, width: float) -> tuple[float, float]:
    """Slice along the last direction of the block, or along the log of the radius. Returns distance and value."""
    random = chain.random
    level = chain.state[0].log_density + vlog(uniform(random))
    low = -width * uniform(random)
    high = low + width
    left = int(_MAX_STEPS_OUT * uniform(random))
    for _ in range(left):
        if not _log_density_along(rows, table, chain, radial, low) > level:
            break
        low -= width
    for _ in range(_MAX_STEPS_OUT - 1 - left):
        if not _log_density_along(rows, table, chain, radial, high) > level:
            break
        high += width
    for _ in range(_MAX_SHRINKS):
        distance = low + (high - low) * uniform(random)
        value = _log_density_along(rows, table, chain, radial, distance)
        if value > level:
            return distance, value
        if distance < 0:
            low = distance
        else:
            high = distance
    return 0.0, chain.state[0].log_density


@leaf
def _axis_step(rows: Rows, table: Table, chain: Chain, axis: int) -> None:
    """A univariate slice step along one axis of z."""
    z, k, others = chain.z, len(chain.exponentials), 0.0
    for j in range(len(z)):
        chain.directions[k, j] = chain.root[j, axis]
        if j != axis:
            others += z[j] * z[j]
    _directions_to_eta(rows.xt, chain.directions[k:], chain.eta_directions[k:])
    # The width may depend on the other coordinates, which this step leaves alone.
    width = 4 * math.sqrt((chain.state[0].df + others) / (chain.state[0].df + len(z) - 1))
    distance, value = _slice_by_stepping_out(rows, table, chain, FALSE, width)
    z[axis] += distance
    _move(chain, k, 1.0, distance, value)


@leaf
def _radial_step(rows: Rows, table: Table, chain: Chain) -> None:
    """Under separation the posterior is a narrow wedge, which ellipses leave: this step runs along it."""
    d = len(chain.z)
    distance, value = _slice_by_stepping_out(rows, table, chain, TRUE, 5 / math.sqrt(d))
    for j in range(d):
        chain.z[j] *= vexp(distance)
    _move(chain, len(chain.exponentials), vexp(distance), 0.0, value - d * distance)


@callee
def draw_into(rows: Rows, table: Table, chain: Chain, out: Array, first: int, last: int, stop: np.ndarray) -> None:
    """Write draws to columns `first` to `last` of `out`, unless another thread sets `stop[0]`."""
    k = block = len(chain.exponentials)
    for draw in range(first, last):
        for _ in range(chain.state[0].ellipses):
            if k == block:
                if stop[0]:
                    return
                _draw_directions(rows, chain)
                k = 0
            by_quarters = chain.state[0].by_quarters == 1 and draw % _SHRINK_EVERY != 0
            _elliptical_slice_step(rows, table, chain, k, by_quarters)
            k += 1
        if chain.state[0].axis_steps:
            for axis in range(len(chain.z)):
                _axis_step(rows, table, chain, axis)
        if chain.state[0].radial_every and draw % chain.state[0].radial_every == 0:
            _radial_step(rows, table, chain)
        for j in range(len(chain.z)):
            out[j, draw] = chain.centre[j] + chain.deviation[j]


@leaf
def get_position(chain: Chain, out: Array) -> None:
    """Write the chain's current theta to `out`."""
    copy(chain.centre, out)
    for j in range(len(out)):
        out[j] += chain.deviation[j]
