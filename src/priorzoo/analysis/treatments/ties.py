"""Arms whose means are exactly equal in a draw, as they are wherever a spike-and-slab prior leaves a lift out."""

from itertools import combinations

import numpy as np

from priorzoo.arrays import Array


def best_arms(draws: Array) -> np.ndarray:
    """The highest arm in each draw, for axes (arm, draw). A tie is no arm's win, and gives the count of arms."""
    is_tied = (draws == draws.max(axis=0)).sum(axis=0) > 1
    return np.where(is_tied, len(draws), draws.argmax(axis=0))


def with_ties_of(original: Array, adjusted: Array) -> Array:
    """The `adjusted` draws, tied again wherever the `original` ones are. Both have axes (arm, draw).

    An adjustment that differs by arm, however slightly, would hand every tie to the same arm.
    """
    tied = adjusted.copy()
    for first, second in combinations(range(len(tied)), 2):
        np.copyto(tied[second], tied[first], where=original[first] == original[second])
    return tied
