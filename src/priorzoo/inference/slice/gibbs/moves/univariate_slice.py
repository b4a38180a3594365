"""The univariate slice step, by shrinkage alone (Neal 2003). It updates one scalar, such as the log of a scale.

    level = log p(current) + log U,  with U uniform on (0, 1)

An interval is placed at random around the current point. Points are drawn from it until one has log p above the level,
and each miss becomes a bound of the interval. Warm-up adapts the width, so there is no stepping out.
"""

from collections.abc import Callable
from typing import Any

from priorzoo.compiled.decorator import inline
from priorzoo.compiled.random import State, uniform
from priorzoo.compiled.vector import vlog

_MAX_SHRINKS = 200
"""After this many misses, which only a NaN or rounding can cause, the step stays where it is."""
_TARGET_EVALUATIONS = 2.5
"""The evaluations a step that adaptation aims at. A judgement: wider intervals move farther and cost more."""


def slice_sampler(density: Callable[[Any, float], float]) -> Callable[[Any, State, float, float], tuple[float, float]]:
    """Compile a slice step for `density(arguments, distance)`, whose last call is at the point that it moves to.

    The step takes the log density at distance 0 and a width. It returns the distance and the adaptation signal.
    """

    def step(arguments: Any, random: State, current: float, width: float) -> tuple[float, float]:
        level = current + vlog(uniform(random))
        low = -width * uniform(random)
        high, distance, tries = low + width, 0.0, 0
        while tries <= _MAX_SHRINKS:
            distance = low + (high - low) * uniform(random) if tries < _MAX_SHRINKS else 0.0
            tries += 1
            if density(arguments, distance) > level:
                break
            if distance < 0:
                low = distance
            else:
                high = distance
        return distance, (_TARGET_EVALUATIONS - min(tries, 8)) / 2

    return inline(step)
