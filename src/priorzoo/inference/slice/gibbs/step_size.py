"""Step-size adaptation during warm-up, by stochastic approximation (Robbins and Monro 1951).

After a move's t-th use in a stage, its leapfrog step, random-walk step or slice width changes by

    log size += rate * signal / sqrt(1 + t / 4)

For HMC and Metropolis moves the signal is the acceptance less its target. For a slice step it falls with the number of
evaluations. The rate is 0 once draws are kept, so the chain is then a Markov chain.
"""

import math

from priorzoo.compiled.decorator import leaf

_MAX_SIZE = 30.0
"""A cap for a direction that is flat, where the size would grow without end."""


@leaf
def adapt_step_size(size: float, signal: float, rate: float, sweeps: int, every: int) -> float:
    """The next size of a move that has been made once in `every` of these `sweeps`."""
    return min(size * math.exp(rate * signal / math.sqrt(1 + sweeps / (4 * every))), _MAX_SIZE)
