"""What NumPy's SeedSequence gives, for many spawn keys at once. One by one, seeding costs more than a small sample.

A SeedSequence has a pool of four words. Each number of a spawn key is hashed and mixed into all four, and the pool is
then hashed into a generator's state. Every hash uses the next of a series of constants. A test holds this file to
NumPy's own words.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

_POOL_WORDS = 4
_INTO_POOL, _OUT_OF_POOL = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
"""A series' first constant, and what multiplies each to give the next."""
_MIX_POOL, _MIX_HASH = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)
_HASHES_OF_SEED = 16
"""How many constants a seed of up to four words has used."""


def _hashed(words: np.ndarray, series: tuple[int, int], used: int = 0) -> np.ndarray:
    """The words along the last axis, hashed in turn."""
    constants = np.full(used + words.shape[-1] + 1, series[1], np.uint32)
    constants[0] = series[0]
    constants = constants.cumprod(dtype=np.uint32)[used:]
    return _folded((words ^ constants[:-1]) * constants[1:])


def _folded(words: np.ndarray) -> np.ndarray:
    return words ^ (words >> 16)


def state_words(pools: np.ndarray, count: int) -> np.ndarray:
    """`generate_state(count, np.uint64)` for the SeedSequence with each of these pools."""
    halves = _hashed(pools[..., np.arange(2 * count) % _POOL_WORDS], _OUT_OF_POOL)
    return np.ascontiguousarray(halves, "<u4").view("<u8").astype(np.uint64)


class _KnownState(ISeedSequence):
    def __init__(self, words: np.ndarray) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        assert (n_words, dtype) == (len(self._words), np.uint64)
        return self._words


def generators(seed: int, spawn_keys: Sequence[Sequence[int]]) -> list[np.random.Generator]:
    """`default_rng(SeedSequence(seed, spawn_key=key))` for keys of one length, below 2^32. They cannot spawn."""
    assert seed.bit_length() <= 32 * _POOL_WORDS
    hashes = _hashed(np.array(spawn_keys, np.uint32).repeat(_POOL_WORDS, axis=1), _INTO_POOL, _HASHES_OF_SEED)
    pools = np.random.SeedSequence(seed).pool
    for start in range(0, hashes.shape[1], _POOL_WORDS):
        pools = _folded(_MIX_POOL * pools - _MIX_HASH * hashes[:, start : start + _POOL_WORDS])
    # NumPy takes any ISeedSequence, though its annotations name only its own.
    seeded: list[Any] = [_KnownState(words) for words in state_words(pools, 4)]
    return [np.random.Generator(np.random.PCG64(one)) for one in seeded]
