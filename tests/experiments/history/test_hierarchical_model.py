"""The learned distribution, against the synthetic truth behind the estimates."""

import numpy as np
import pytest
from scipy import special, stats

from priorzoo.experiments.estimation.normal_mixture import Lifts, log_likelihoods
from priorzoo.experiments.history.hierarchical_model import BREAKTHROUGHS, deconvolve
from priorzoo.experiments.history.mixture_reduction import reduce_mixture

TRUTHS = {
    "normal": lambda rng, n: rng.normal(0, 0.1, n),
    "mostly none": lambda rng, n: (rng.random(n) < 0.3) * rng.normal(0.15, 0.05, n),
    "heavy and harmful": lambda rng, n: -0.03 + 0.05 * rng.standard_t(3, n),
}


def noisy(truths, rng, error=0.05):
    return [
        Lifts(np.atleast_1d(one) + rng.normal(0, error, np.size(one)), error**2 * np.eye(np.size(one)))
        for one in truths
    ]


def cdf(weights, locs, scales, values):
    return special.ndtr((np.asarray(values)[:, None] - locs) / scales) @ weights


@pytest.mark.parametrize("df", [np.inf, 4])
def test_the_likelihood_is_that_of_a_multivariate_normal_or_its_average_over_the_variance(df):
    covariance, values = np.array([[0.02, 0.005], [0.005, 0.01]]), np.array([0.4, -0.1])
    factors = [1] if df == np.inf else df / stats.chi2(df).ppf((np.arange(400) + 0.5) / 400)
    between = 0.2**2 * np.array([[1, 0.25], [0.25, 1]])
    exact = np.mean([stats.multivariate_normal.pdf(values, [0.1, 0.1], between + u * covariance) for u in factors])
    found = log_likelihoods([Lifts(values, covariance, df)], 0.25, np.array([0.1]), np.array([0.2]))
    assert np.exp(found.item()) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("truth", TRUTHS)
def test_many_tests_give_the_true_chance_of_a_large_lift(truth):
    rng, bounds = np.random.default_rng(3), [-0.1, 0.075, 0.2]
    fitted = deconvolve(noisy(TRUTHS[truth](rng, 400), rng), has_control=True)
    exact = (TRUTHS[truth](rng, 100_000)[:, None] < bounds).mean(axis=0)
    found = cdf(*reduce_mixture(fitted.weights, fitted.locs, fitted.scales), bounds)
    assert (abs(found - exact) < BREAKTHROUGHS / 2 + 4 * np.sqrt(exact * (1 - exact) / 400)).all(), (found, exact)


def test_few_tests_give_a_prior_that_still_covers_the_next_lift():
    rng, covered = np.random.default_rng(4), []
    for _ in range(30):
        fitted = deconvolve(noisy(rng.normal(0, 0.1, 5), rng), has_control=False)
        covered.append(
            np.mean(abs(cdf(fitted.weights, fitted.locs, fitted.scales, rng.normal(0, 0.1, 500)) - 0.5) < 0.45)
        )
    assert np.mean(covered) > 0.9 - 3 * stats.sem(covered)


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_the_correlation_of_a_tests_offers_is_found(correlation):
    rng = np.random.default_rng(5)
    truths = rng.multivariate_normal(np.zeros(3), 0.04 * (correlation + (1 - correlation) * np.eye(3)), 60)
    assert deconvolve(noisy(truths, rng), has_control=True).correlation == correlation


def test_leaving_a_test_out_by_reweighting_matches_learning_without_it():
    rng = np.random.default_rng(6)
    tests = [*noisy(rng.normal(0, 0.05, 9), rng), Lifts(np.array([0.25]), np.array([[0.05**2]]))]
    fitted, without = deconvolve(tests, has_control=False), deconvolve(tests[:-1], has_control=False)
    whole, reweighted, exact = (
        cdf(weights, fitted.locs, fitted.scales, [-0.1])[0]
        for weights in (fitted.weights, fitted.weights_without[-1], without.weights)
    )
    assert abs(reweighted - exact) < abs(whole - exact) / 3


def test_reducing_a_mixture_keeps_its_moments_and_its_shape():
    rng = np.random.default_rng(7)
    scales = np.geomspace(0.001, 2, 120)
    whole = rng.dirichlet(np.ones(120)), scales * rng.choice([-1, 0, 1], 120), scales
    reduced, values = reduce_mixture(*whole), np.sinh(np.linspace(-8, 8, 99)) / 1_000
    assert len(reduced[0]) == 20
    assert np.allclose(*([w @ locs, w @ (locs**2 + sds**2)] for w, locs, sds in (whole, reduced)))
    assert abs(cdf(*whole, values) - cdf(*reduced, values)).max() < 0.01
