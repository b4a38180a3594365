"""The directions in which a tall posterior is far from Gaussian, such as that of a rare level with no events.

An ellipse through twenty coefficients seldom reaches the long tail of one, and then stays there long. A slice step
along that direction alone does neither, provided that it leaves the other rows' linear predictors where they are.
"""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.inference.slice.subsampling.expansion import Expansion
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

_PROBE_SDS, _LEAST_DROP = 4.0, 5.0
"""A direction is a ridge if the log-posterior falls by less than this, so far out. A Gaussian's falls by 8."""
_POSTERIOR_SHARE = 1e-6
"""The share of the posterior's precision that is added to the expansion's, which is singular."""


def find_ridges(expansion: Expansion, rows: Rows, table: Table, mode: Array, root: Array) -> Array:
    """The ridges, a row each and one sd long. `root` is that of the covariance at `mode`, and `rows` a minibatch."""
    directions = _loosest_first(expansion, root)
    probes = mode + _PROBE_SDS * np.vstack([np.zeros(len(mode)), directions, -directions])
    values = log_posteriors(rows, table, probes)
    return directions[values[0] - values[1:].reshape(2, -1).max(axis=0) < _LEAST_DROP]


def _loosest_first(expansion: Expansion, root: Array) -> Array:
    """A direction for each coefficient, by a pivoted Cholesky factor of the covariance that the Gaussian alone gives.

    Each moves its coefficient, and the later ones so as to change the Gaussian least. Eigenvectors would mix levels.
    """
    to_u = root.T @ expansion.axes.xt
    shares, vectors = np.linalg.eigh((to_u * expansion.axes.w) @ to_u.T)
    factor = root @ vectors / np.sqrt(np.maximum(shares, 0.0) + _POSTERIOR_SHARE)
    directions, variances = np.zeros_like(root), (root**2).sum(axis=1)
    for direction in directions:
        pivot = factor[np.argmax((factor**2).sum(axis=1) / variances)]
        unit = pivot / np.linalg.norm(pivot)
        direction[:] = factor @ unit
        factor = factor - np.outer(direction, unit)
    return directions / np.linalg.norm(np.linalg.solve(root, directions.T), axis=0)[:, None]
