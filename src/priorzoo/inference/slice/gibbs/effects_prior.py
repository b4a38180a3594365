"""Products with the effects' prior precision P, which has one entry for each of `Model.pairs`, repeated over levels."""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import leaf
from priorzoo.compiled.linalg import dot


@leaf
def bilinear_form(pairs: np.ndarray, starts: np.ndarray, precisions: Array, a: Array, b: Array) -> float:
    """a' P b."""
    total = 0.0
    for pair in range(len(pairs)):
        one, other = pairs[pair, 0], pairs[pair, 1]
        for _ in range(1 if one == other else 2):
            total += precisions[pair] * dot(a[starts[one] : starts[one + 1]], b[starts[other] :])
            one, other = other, one
    return total


@leaf
def multiply(pairs: np.ndarray, starts: np.ndarray, precisions: Array, factor: float, a: Array, out: Array) -> None:
    """out = factor P a."""
    for pair in range(len(pairs)):  # Each term's own entry comes before any that adds to it.
        one, other, entry = pairs[pair, 0], pairs[pair, 1], factor * precisions[pair]
        for _ in range(1 if one == other else 2):
            source, target = a[starts[other] :], out[starts[one] : starts[one + 1]]
            for i in range(len(target)):
                target[i] = entry * source[i] + (0.0 if one == other else target[i])
            one, other = other, one
