"""A slice step along one line, by shrinkage alone (Neal 2003). Warm-up finds the width, so none steps out."""

from collections.abc import Callable
from typing import Any

from priorzoo.compiled.decorator import inline
from priorzoo.compiled.random import State, uniform
from priorzoo.compiled.vector import vlog

_MOST_SHRINKS = 200
_WANTED_TRIES = 2.5


def slicer(density: Callable[[Any, float], float]) -> Callable[[Any, State, float, float], tuple[float, float]]:
    """A step for `density(arguments, distance)`, whose last call is at the point that it moves to.

    The step takes the density at distance 0 and a width. It gives the distance, and how much wider to be next time.
    """

    def step(arguments: Any, random: State, here: float, width: float) -> tuple[float, float]:
        level = here + vlog(uniform(random))
        low = -width * uniform(random)
        high, distance, tries = low + width, 0.0, 0
        while tries <= _MOST_SHRINKS:
            distance = low + (high - low) * uniform(random) if tries < _MOST_SHRINKS else 0.0
            tries += 1
            if density(arguments, distance) > level:
                break
            if distance < 0:
                low = distance
            else:
                high = distance
        return distance, (_WANTED_TRIES - min(tries, 8)) / 2

    return inline(step)
