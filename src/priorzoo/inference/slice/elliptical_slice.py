"""Generalised elliptical slice sampling (Nishihara, Murray and Adams 2014) of all the parameters at once.

The posterior p is compared with a reference Student-t, and theta = centre + root z makes that t spherical. A step draws
the t's mixing scale s given z, and a direction v ~ N(0, I). It then slices p / t along the ellipse

    z(angle) = z cos(angle) + s v sin(angle),  s^2 = (df + |z|^2) / chi-square(df + d)

Where ellipses mix slowly, a draw also takes the steps of `line_steps.py`.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, callee, inline, leaf
from priorzoo.compiled.linalg import design_product
from priorzoo.compiled.random import fill_exponential, fill_gamma, fill_normal, uniform
from priorzoo.compiled.vector import cos_sin_of_turns, vlog
from priorzoo.inference.slice.chain_state import MAX_SHRINKS, Chain, directions_to_eta, log_density_at, move
from priorzoo.inference.slice.line_steps import line_step, radial_step
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

_SHRINK_EVERY = 8
"""Among steps by quarter turns, which can stay where they are, every so many shrink a bracket, and so always move."""


@leaf
def _draw_directions(rows: Rows, chain: Chain) -> None:
    """Draw the random numbers of the next block of steps."""
    d, block = len(chain.z), len(chain.exponentials)
    for j in range(d):
        fill_normal(chain.random, chain.noise[j])
    for m in range(len(chain.held)):
        for k in range(block):
            chain.noise[chain.held[m], k] = 0.0
    fill_gamma(chain.random, (chain.state[0].df + d - len(chain.held)) / 2, chain.gammas)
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
    directions_to_eta(rows.xt, chain.directions[:block], chain.eta_directions)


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
    level, power = chain.state[0].log_density - chain.exponentials[k], (df + d - len(chain.held)) / 2
    turn, keep, sine = chain.turns[k], chain.cosines[k], chain.sines[k]
    low, high = turn - 1, turn
    tries = MAX_SHRINKS
    if by_quarters:
        keep, sine, tries = 0.0, 1.0, 3
    for _ in range(tries):
        add = scale * sine
        reference = power * vlog((df + keep * keep * zz + add * (2 * keep * zn + add * nn)) / (df + zz))
        value = log_density_at(rows, table, chain, k, keep, add)
        if value + reference > level:
            for j in range(d):
                z[j] = keep * z[j] + add * noise[j]
            move(chain, k, keep, add, value)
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
        for line in range(len(chain.ridges) + chain.state[0].axis_steps * len(chain.z)):
            line_step(rows, table, chain, line)
        if chain.state[0].radial_every and draw % chain.state[0].radial_every == 0:
            radial_step(rows, table, chain)
        for j in range(len(chain.z)):
            out[j, draw] = chain.centre[j] + chain.deviation[j]
