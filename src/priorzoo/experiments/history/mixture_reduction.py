"""A mixture of normals with fewer components, so that its spec is short and it samples quickly.

Two components merge into the normal that keeps their weight, mean and variance. The pair is the one with the least
bound on the Kullback-Leibler divergence that this adds (Runnalls's method):

    (w log v - w_1 log v_1 - w_2 log v_2) / 2
"""

import numpy as np

from priorzoo.arrays import Array

_MOST_COMPONENTS = 20
_HARMLESS_DIVERGENCE = 1e-4


def reduce_mixture(weights: Array, locs: Array, scales: Array) -> tuple[Array, Array, Array]:
    """Merge components while that is harmless, or while there are too many. They come back from narrow to wide."""
    weights, variances = np.maximum(weights, 1e-300), scales**2
    while len(weights) > 1:
        joint = weights[:, None] + weights
        shares, gaps = weights[:, None] / joint, locs[:, None] - locs
        merged = shares * variances[:, None] + shares.T * variances + shares * shares.T * gaps**2
        own = weights * np.log(variances)
        divergences = (joint * np.log(merged) - own[:, None] - own) / 2 + np.diag(np.full(len(weights), np.inf))
        first, second = np.unravel_index(divergences.argmin(), divergences.shape)
        if divergences[first, second] > _HARMLESS_DIVERGENCE and len(weights) <= _MOST_COMPONENTS:
            break
        others = np.delete(np.arange(len(weights)), [first, second])
        weights = np.append(weights[others], joint[first, second])
        locs = np.append(locs[others], locs[second] + shares[first, second] * gaps[first, second])
        variances = np.append(variances[others], merged[first, second])
    order = np.argsort(variances + locs**2)
    return weights[order], locs[order], np.sqrt(variances[order])
