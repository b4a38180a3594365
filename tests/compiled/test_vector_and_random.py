import numba
import numpy as np
import pytest
from scipy import stats

from priorzoo.compiled import random, vector


@numba.njit
def evaluate(x):
    out = np.empty((4, len(x)))
    for i in range(len(x)):
        out[0, i], out[1, i] = vector.vexp(x[i]), vector.vlog(np.exp(x[i]))
        out[2, i], out[3, i] = vector.cos_sin_of_turns(x[i] / 700)
    return out


@numba.njit
def draw(state, shape):
    out = np.empty((3, 200_000))
    random.fill_normal(state, out[0])
    random.fill_exponential(state, out[1])
    random.fill_gamma(state, shape, out[2])
    return out


def test_vector_functions_match_the_library_ones():
    x = np.r_[np.random.default_rng(0).uniform(-700, 700, 50_000), np.linspace(-2, 2, 4001)]
    exp, log, cos, sin = evaluate(x)
    np.testing.assert_allclose(exp, np.exp(x), rtol=2e-14)
    np.testing.assert_allclose(log, x, rtol=2e-15, atol=2e-15)
    np.testing.assert_allclose([cos, sin], [np.cos(2 * np.pi * x / 700), np.sin(2 * np.pi * x / 700)], atol=2e-13)


@pytest.mark.parametrize("shape", [1.0, 3.5, 70.0])
def test_random_draws_follow_their_laws(shape):
    drawn = draw(random.states(np.random.SeedSequence(1), 1)[0], shape)
    for values, law in zip(drawn, [stats.norm, stats.expon, stats.gamma(shape)], strict=True):
        assert stats.kstest(values, law.cdf).pvalue > 1e-4
    first, second = drawn[0].reshape(2, -1) ** 2
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(len(first))


def test_a_state_does_not_depend_on_how_many_are_asked_for():
    assert (random.states(np.random.SeedSequence(1), 9)[:2] == random.states(np.random.SeedSequence(1), 2)).all()
