import numpy as np
import pytest
from scipy import stats

from priorzoo.analysis.expansions.predictor_moments import PredictorMoments


@pytest.mark.parametrize("columns", [1, 2, 7])
def test_moments_are_those_of_the_draws_whatever_the_units(columns):
    rng, units = np.random.default_rng(columns), 1e4 ** np.arange(columns)
    beta = rng.gamma(2, size=(700, columns)) @ rng.normal(size=(columns, columns)) / units
    x = rng.normal(size=(600, columns)) * units
    moments, eta = PredictorMoments(beta), x @ beta.T
    np.testing.assert_allclose(moments.mean_and_sd(x), (eta.mean(axis=1), eta.std(axis=1)), rtol=1e-9)
    expected = stats.skew(eta, axis=1), stats.kurtosis(eta, axis=1)
    np.testing.assert_allclose(moments.skewness_and_kurtosis(x), expected, atol=1e-4)


def test_a_coefficient_that_never_moves_adds_nothing():
    beta = np.column_stack([np.random.default_rng(0).gamma(2, size=500), np.zeros(500)])
    x = np.array([[1.0, 5.0], [0.0, 1.0]])
    moments = PredictorMoments(beta)
    np.testing.assert_allclose(moments.mean_and_sd(x)[1], [beta[:, 0].std(), 0.0], atol=1e-12)
    assert moments.skewness_and_kurtosis(x)[0][0] == pytest.approx(stats.skew(beta[:, 0]), abs=1e-4)
