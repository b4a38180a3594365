"""Univariate slice steps with stepping out (Neal 2003), for an elliptical chain whose ellipses mix slowly.

They go along an axis of z, along a ridge that the chain was given, or along the log of the radius.
"""

import math

from priorzoo.compiled.decorator import FALSE, TRUE, leaf
from priorzoo.compiled.linalg import copy
from priorzoo.compiled.random import uniform
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.chain_state import MAX_SHRINKS, Chain, directions_to_eta, log_density_at, move
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

_MAX_STEPS_OUT = 32
_LEAST_RIDGE_WIDTH = 3.0


@leaf
def _log_density_along(rows: Rows, table: Table, chain: Chain, radial: bool, distance: float) -> float:
    keep, add, jacobian = 1.0, distance, 0.0
    if radial:
        keep, add, jacobian = vexp(distance), 0.0, len(chain.z) * distance
    return log_density_at(rows, table, chain, len(chain.exponentials), keep, add) + jacobian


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
    for _ in range(MAX_SHRINKS):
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
def line_step(rows: Rows, table: Table, chain: Chain, line: int) -> None:
    """A step along one of the `ridges`, or, counting on from the last of those, along an axis of z."""
    z, k, axis = chain.z, len(chain.exponentials), line - len(chain.ridges)
    if axis < 0:
        copy(chain.ridges[line], chain.directions[k])
        width = _LEAST_RIDGE_WIDTH / uniform(
            chain.random
        )  # Far out in a heavy tail, the slice is as wide as it is far.
    else:
        others = 0.0
        for j in range(len(z)):
            chain.directions[k, j] = chain.root[j, axis]
            if j != axis:
                others += z[j] * z[j]
        # The width may depend on the other coordinates, which this step leaves alone.
        width = 4 * math.sqrt((chain.state[0].df + others) / (chain.state[0].df + len(z) - 1))
    directions_to_eta(rows.xt, chain.directions[k:], chain.eta_directions[k:])
    distance, value = _slice_by_stepping_out(rows, table, chain, FALSE, width)
    if axis >= 0:
        z[axis] += distance
        move(chain, k, 1.0, distance, value)
        return
    # The reference goes along, so that ellipses fit the other coefficients however far out the chain is.
    for j in range(len(z)):
        chain.centre[j] += distance * chain.directions[k, j]
    for i in range(len(chain.centre_eta)):
        chain.centre_eta[i] += distance * chain.eta_directions[k, i]
    chain.state[0].log_density = value


@leaf
def radial_step(rows: Rows, table: Table, chain: Chain) -> None:
    """Under separation the posterior is a narrow wedge, which ellipses leave: this step runs along it."""
    d = len(chain.z)
    distance, value = _slice_by_stepping_out(rows, table, chain, TRUE, 5 / math.sqrt(d))
    for j in range(d):
        chain.z[j] *= vexp(distance)
    move(chain, len(chain.exponentials), vexp(distance), 0.0, value - d * distance)
