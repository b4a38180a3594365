import numpy as np
import pytest

from priorzoo.compiled.random import states
from priorzoo.compiled.seeds import generators


@pytest.mark.parametrize("seed", [0, 2015, 2**32, 2**63 - 1])
def test_seeding_is_numpys_own(seed):
    keys = [(0, 0, 0), (26, 999_999, 5), (2**32 - 1, 1, 0)]
    for key, ours in zip(keys, generators(seed, keys), strict=True):
        theirs = np.random.SeedSequence(seed, spawn_key=key)
        assert ours.bit_generator.state == np.random.default_rng(theirs).bit_generator.state
        np.testing.assert_array_equal(states(theirs, 40).ravel(), theirs.generate_state(160, np.uint64), strict=True)
