"""The directions in which a tall posterior is far from Gaussian, such as that of a rare level with no events.

An ellipse through twenty coefficients seldom reaches the long tail of one, and once there hardly moves the others. So
each such ridge gets a slice step of its own, which leaves the other rows' linear predictors where they are. It takes
one coefficient out of the ellipses, which then sample the rest given those: theta = ridges' t + the free coefficients.
"""

from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.inference.slice.subsampling.expansion import Expansion
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

_PROBE_SDS = 4.0 * 2.0 ** np.arange(16)
_LEAST_DROP = 5.0
"""A direction is a ridge if the log-posterior falls by less than this at the first probe. A Gaussian's falls by 8."""
_POSTERIOR_SHARE = 1e-6
"""The share of the posterior's precision that is added to the expansion's, which is singular."""


class Ridges(NamedTuple):
    """A row of `directions` each, about as long as the posterior is wide there, and the coefficient that each holds."""

    directions: Array
    held: np.ndarray

    def root_of_the_rest(self, root: Array) -> Array:
        """The root of the free coefficients' covariance given the `held`, which get the identity's rows and columns."""
        free, whitening = np.setdiff1d(np.arange(len(root)), self.held), np.linalg.inv(root)
        # A QR factor of the reversed columns gives a lower root, without squaring an ill-conditioned matrix.
        upper = np.linalg.qr(whitening[:, free[::-1]], mode="r")
        found = np.eye(len(root))
        found[np.ix_(free, free)] = np.tril(np.linalg.inv(upper * np.sign(upper.diagonal())[:, None])[::-1, ::-1])
        return found

    def free_part(self, draws: Array) -> Array:
        """The free coefficients of draws in columns, less what the ridges add to them."""
        along = np.linalg.solve(self.directions[:, self.held].T, draws[self.held])
        return np.delete(draws - self.directions.T @ along, self.held, axis=0)


def find_ridges(expansion: Expansion, rows: Rows, table: Table, mode: Array, root: Array) -> Ridges:
    """`root` is that of the covariance at the `mode`, and `rows` a minibatch."""
    directions, pivots = _loosest_first(expansion, root)
    floor, lengths = log_posteriors(rows, table, np.array([mode]))[0] - _LEAST_DROP, np.zeros(len(mode))
    is_long = np.ones(len(mode), bool)
    for sds in _PROBE_SDS:
        probes = np.ascontiguousarray(mode + sds * np.vstack([directions[is_long], -directions[is_long]]))
        is_long[is_long] = log_posteriors(rows, table, probes).reshape(2, -1).max(axis=0) > floor
        lengths[is_long] = sds / _PROBE_SDS[0]
        if not is_long.any():
            break
    return Ridges((directions * lengths[:, None])[lengths > 0], pivots[lengths > 0])


def _loosest_first(expansion: Expansion, root: Array) -> tuple[Array, np.ndarray]:
    """Directions of one sd, and their coefficients, by a pivoted Cholesky factor of the Gaussian's own covariance.

    Each moves its coefficient, and the later ones so as to change the Gaussian least. Eigenvectors would mix levels.
    """
    to_u = root.T @ expansion.axes.xt
    shares, vectors = np.linalg.eigh((to_u * expansion.axes.w) @ to_u.T)
    factor = root @ vectors / np.sqrt(np.maximum(shares, 0.0) + _POSTERIOR_SHARE)
    directions, variances = np.zeros_like(root), (root**2).sum(axis=1)
    pivots = np.zeros(len(root), np.int64)
    for k in range(len(root)):
        pivots[k] = np.argmax((factor**2).sum(axis=1) / variances)
        unit = factor[pivots[k]] / np.linalg.norm(factor[pivots[k]])
        directions[k] = factor @ unit
        factor = factor - np.outer(directions[k], unit)
        factor[pivots[k]] = 0.0
    return directions / np.linalg.norm(np.linalg.solve(root, directions.T), axis=0)[:, None], pivots
