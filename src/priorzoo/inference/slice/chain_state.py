"""What the steps of an elliptical chain share: its state, and a block of random directions.

The posterior is compared with a reference Student-t, and theta = centre + root z makes that t spherical. Every step
follows a curve on which the linear predictor is a sum of two known vectors, so a trial point costs one pass over the
rows, whatever the number of coefficients.
"""

from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, kernel, leaf
from priorzoo.compiled.linalg import TILE, copy, design_product
from priorzoo.compiled.random import State
from priorzoo.inference.log_posterior import log_density
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

MAX_SHRINKS = 200
STATE = np.dtype(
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


class Chain(NamedTuple):
    """A chain's state and workspace. theta = centre + root @ z, and eta = centre_eta + eta_deviation."""

    random: State
    centre: Array
    root: Array
    """The lower Cholesky factor of the reference's scale matrix."""
    ridges: Array
    """Directions in theta, a row each, along which every draw takes a further step. It moves the `centre`."""
    held: np.ndarray
    """For each ridge, a coefficient that ellipses leave alone. Its row and column of `root` are the identity's.

    Warm-up, jumps, and the steps along the axes and the radius are for chains that have none.
    """
    centre_eta: Array
    z: Array
    deviation: Array
    """root @ z."""
    eta_deviation: Array
    """The design times `deviation`."""
    state: np.ndarray
    """One `STATE`, in an array, since the fields of a tuple cannot change."""
    theta: Array
    eta: Array
    noise: Array
    """A block of directions in z, a column each.

    `directions` and `eta_directions` hold their images in theta and in eta. The last row of each is for a step along a
    line.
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


class Checkpoint(NamedTuple):
    """All that a chain needs in order to go on: its reference, its tuning and its position. Kernels overwrite it."""

    centre: Array
    root: Array
    ridges: Array
    held: np.ndarray
    state: np.ndarray
    """One `STATE`, which has no `ellipses` until the chain is warmed up."""
    theta: Array

    @property
    def is_warm(self) -> bool:
        """Whether warm-up is over."""
        return bool(self.state["ellipses"][0])


@kernel
def new_chain(rows: Rows, random: State, centre: Array, root: Array, ridges: Array, held: np.ndarray) -> Chain:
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
        ridges=ridges,
        held=held,
        centre_eta=np.zeros(n),
        z=np.zeros(d),
        deviation=np.zeros(d),
        eta_deviation=np.zeros(n),
        state=np.zeros(1, STATE),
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
def directions_to_eta(xt: Array, directions: Array, eta_directions: Array) -> None:
    """Multiply the design into a block of directions, reading it from memory once."""
    for start in range(0, xt.shape[1], TILE):
        for k in range(len(directions)):
            design_product(xt, start, directions[k], eta_directions[k, start : start + TILE])


@inline
def log_density_at(rows: Rows, table: Table, chain: Chain, k: int, keep: float, add: float) -> float:
    """The log-posterior at `keep` times the current deviation from the centre, plus `add` times direction k."""
    theta, eta, deviation, eta_deviation = chain.theta, chain.eta, chain.directions[k], chain.eta_directions[k]
    for j in range(len(theta)):
        theta[j] = chain.centre[j] + keep * chain.deviation[j] + add * deviation[j]
    for i in range(len(eta)):
        eta[i] = chain.centre_eta[i] + keep * chain.eta_deviation[i] + add * eta_deviation[i]
    return log_density(rows, table, theta, eta)


@inline
def move(chain: Chain, k: int, keep: float, add: float, value: float) -> None:
    """Move to the point that `log_density_at` gives for these arguments. The caller updates z."""
    deviation, eta_deviation = chain.directions[k], chain.eta_directions[k]
    for j in range(len(deviation)):
        chain.deviation[j] = keep * chain.deviation[j] + add * deviation[j]
    for i in range(len(eta_deviation)):
        chain.eta_deviation[i] = keep * chain.eta_deviation[i] + add * eta_deviation[i]
    chain.state[0].log_density = value


@leaf
def get_position(chain: Chain, out: Array) -> None:
    """Write the chain's current theta to `out`."""
    copy(chain.centre, out)
    for j in range(len(out)):
        out[j] += chain.deviation[j]
