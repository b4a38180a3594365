"""The words that NumPy's SeedSequence gives, for less: seeding a small sample's generator costs as much as drawing it.

NumPy still mixes the entropy. Only the last step is repeated here, which hashes each word of the pool in turn with the
next power of a constant. A test holds the two to the same words.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

_FIRST_CONSTANT, _MULTIPLIER = 0x8B51F9DD, 0x58F38DED
_POOL_WORDS = 4


def state_words(pools: np.ndarray, count: int) -> np.ndarray:
    """`generate_state(count, np.uint64)` for the SeedSequence with each of these pools."""
    constants = np.full(2 * count + 1, _MULTIPLIER, np.uint32)
    constants[0] = _FIRST_CONSTANT
    constants = constants.cumprod(dtype=np.uint32)
    halves = (pools[..., np.arange(2 * count) % _POOL_WORDS] ^ constants[:-1]) * constants[1:]
    return np.ascontiguousarray(halves ^ (halves >> 16), "<u4").view("<u8").astype(np.uint64)


class _KnownState(ISeedSequence):
    def __init__(self, words: np.ndarray) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        assert (n_words, dtype) == (len(self._words), np.uint64)
        return self._words


def generators(seed: int, spawn_keys: Sequence[Sequence[int]]) -> list[np.random.Generator]:
    """`default_rng(SeedSequence(seed, spawn_key=key))` for keys of one length, below 2^32. They cannot spawn."""
    own = [(seed >> shift) & 0xFFFFFFFF for shift in range(0, max(seed.bit_length(), 32 * _POOL_WORDS), 32)]
    entropy = np.array([(*own, *key) for key in spawn_keys], np.uint32)  # As NumPy lays it out, far more slowly.
    pools = np.array([np.random.SeedSequence(words).pool for words in entropy])
    return [np.random.Generator(np.random.PCG64(_KnownState(words))) for words in state_words(pools, 4)]
