import numpy as np
import pytest
from scipy import special, stats

import priorzoo as pz
from priorzoo.experiments.sequential.boundary import critical_z, log_bayes_factor, stopping_boundary
from priorzoo.experiments.sequential.mixing import Mixing

ERRORS, Z = np.geomspace(1e-5, 10, 13)[:, None], np.linspace(-5, 5, 11)
NORMAL_MIXTURES = {
    "one": ([1.0], [0.0], [0.3]),
    "narrow": ([1.0], [0.0], [1e-5]),
    "wide": ([1.0], [0.0], [100.0]),
    "off centre": ([1.0], [0.1], [0.05]),
    "a hidden peak": ([0.5, 0.5], [0.0, 0.23], [1.0, 1e-4]),
    "twenty scales": (np.full(20, 0.05), np.zeros(20), np.geomspace(0.001, 2, 20)),
}


def mixing_of(weights, means, scales):
    return Mixing.from_density(lambda values: stats.norm.pdf(values[:, None], means, scales) @ weights)


@pytest.mark.parametrize("name", NORMAL_MIXTURES)
def test_the_bayes_factor_matches_its_closed_form_at_any_standard_error(name):
    weights, means, scales = NORMAL_MIXTURES[name]
    each = stats.norm.logpdf((Z * ERRORS)[..., None], means, np.hypot(ERRORS[..., None], scales))
    exact = special.logsumexp(each, b=weights, axis=-1) - stats.norm.logpdf(Z * ERRORS, 0, ERRORS)
    assert log_bayes_factor(mixing_of(weights, means, scales), Z * ERRORS, ERRORS) == pytest.approx(exact, abs=0.02)


def test_a_cauchy_prior_gives_the_voigt_profile():
    exact = np.log(special.voigt_profile(Z * ERRORS, ERRORS, 0.1)) - stats.norm.logpdf(Z * ERRORS, 0, ERRORS)
    mixing = Mixing.from_density(pz.Cauchy(scale=0.1).marginal)
    assert log_bayes_factor(mixing, Z * ERRORS, ERRORS) == pytest.approx(exact, abs=0.02)


def test_two_offers_differ_by_the_difference_of_their_priors():
    found, exact = mixing_of([1.0], [0.2], [0.05]).between_offers, mixing_of([1.0], [0.0], [0.05 * 2**0.5])
    expected = log_bayes_factor(exact, Z * ERRORS, ERRORS)
    assert log_bayes_factor(found, Z * ERRORS, ERRORS) == pytest.approx(expected, abs=0.02)


def test_the_boundary_matches_its_closed_form_and_is_where_the_interval_touches_zero():
    errors, mixing = np.geomspace(0.001, 0.5, 8), mixing_of([1.0], [0.0], [0.3])
    ratio = (0.3 / errors) ** 2
    exact = np.sqrt((1 + 1 / ratio) * np.log(400 * (1 + ratio)))
    lower, upper = stopping_boundary(mixing, errors, 20)
    assert np.r_[-lower, upper] == pytest.approx(np.r_[exact, exact], rel=0.003)
    assert critical_z(mixing, upper * errors, errors, 20) == pytest.approx(upper, abs=1e-3)
