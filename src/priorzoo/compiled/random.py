"""Random numbers from four words of explicit state: xoshiro256++ (Blackman and Vigna 2021).

A NumPy Generator cannot be created inside a kernel, and one kernel call runs many chains.
"""

import math

import numpy as np
from numpy.typing import NDArray

from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.seeds import state_words
from priorzoo.compiled.vector import cos_sin_of_turns, vlog

State = NDArray[np.uint64]
_Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


def states(seed: np.random.SeedSequence, count: int) -> State:
    """Independent generator states, a row each. Row k does not depend on `count`."""
    return state_words(seed.pool, 4 * count).reshape(count, 4)


@inline
def _rotate(word: np.uint64, by: int) -> np.uint64:
    return (word << np.uint64(by)) | (word >> np.uint64(64 - by))


@inline
def _next(words: _Words) -> tuple[float, _Words]:
    a, b, c, d = words
    word = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    following = a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotate(d, 45)
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52, following


@inline
def uniform(state: State) -> float:
    """A draw from the open interval (0, 1)."""
    value, words = _next((state[0], state[1], state[2], state[3]))
    state[0], state[1], state[2], state[3] = words
    return value


@leaf
def fill_uniform(state: State, out: NDArray[np.float64]) -> None:
    """Such draws, with the state held in registers between them."""
    words = state[0], state[1], state[2], state[3]
    for i in range(len(out)):
        out[i], words = _next(words)
    state[0], state[1], state[2], state[3] = words


@leaf
def fill_exponential(state: State, out: NDArray[np.float64]) -> None:
    """Standard exponential draws."""
    fill_uniform(state, out)
    for i in range(len(out)):
        out[i] = -vlog(out[i])


@leaf
def fill_normal(state: State, out: NDArray[np.float64]) -> None:
    """Standard normal draws, by Box and Muller's transform. The length must be even."""
    fill_uniform(state, out)
    half = len(out) // 2
    first, second = out[:half], out[half:]
    for i in range(half):
        radius = math.sqrt(-2 * vlog(first[i]))
        cosine, sine = cos_sin_of_turns(second[i])
        first[i], second[i] = radius * cosine, radius * sine


@leaf
def fill_gamma(state: State, shape: float, out: NDArray[np.float64]) -> None:
    """Gamma draws for a shape of 1 or more (Marsaglia and Tsang 2000). The length must be even."""
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    fill_normal(state, out)
    for i in range(len(out)):
        x, out[i] = out[i], d
        for _ in range(100):  # Each try succeeds 19 times in 20.
            v = (1 + c * x) ** 3
            u = uniform(state)
            if v > 0 and (u < 1 - 0.0331 * x**4 or vlog(u) < x * x / 2 + d * (1 - v + vlog(v))):
                out[i] = d * v
                break
            x = math.sqrt(-2 * vlog(uniform(state))) * cos_sin_of_turns(uniform(state))[0]


@leaf
def draw_category(state: State, chances: NDArray[np.float64]) -> int:
    """A position, drawn with these probabilities."""
    rest = uniform(state)
    for k in range(len(chances) - 1):
        rest -= chances[k]
        if rest < 0:
            return k
    return len(chances) - 1
