import pickle

import numpy as np
import pytest
from scipy import stats
from support import synthetic

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.priors.parse import parse

SPEC = "mixture(normal(loc=1, scale=0.1), laplace(scale=2), gumbel(scale=0.5), logf(m=2), weights=[4, 3, 2, 1])"
PARTS = [(0.4, stats.norm(1, 0.1)), (0.3, stats.laplace(0, 2)), (0.2, stats.gumbel_r(0, 0.5)), (0.1, stats.logistic())]


def density(values):
    return sum(weight * part.pdf(values) for weight, part in PARTS)


def test_every_way_of_writing_it_gives_one_prior_that_reads_back():
    prior = pz.Mixture(pz.Normal(scale=0.1), "student(scale=1)", weights=[0.8, 0.2])
    assert prior == pz.Mixture(components=(pz.Normal(scale=0.1), pz.StudentT(scale=1)), weights=np.array([8, 2]))
    assert prior == parse("mixture([normal(scale=0.1), 'student(scale=1)', cauchy], weights=[0.8, 0.2, 0])")
    assert prior == parse(str(prior)) == pickle.loads(pickle.dumps(prior))
    many = pz.Mixture([pz.Normal(scale=scale) for scale in np.geomspace(0.001, 2, 64)], weights=np.arange(1, 65) / 7)
    assert parse(str(many)) == many


def test_a_mixture_within_a_mixture_is_flattened():
    nested = parse("mixture(mixture(normal, cauchy), laplace)")
    assert nested == parse("mixture(normal, cauchy, laplace, weights=[1, 1, 2])")


def test_its_density_and_draws_are_the_weighted_sum_of_its_components():
    prior, values = parse(SPEC), np.linspace(-6, 6, 25)
    np.testing.assert_allclose(prior.marginal(values), density(values))
    draws = prior.draw(np.array([1.0]), np.array([2.0]), 4000, np.random.default_rng(1))[:, 0]
    assert stats.kstest((draws - 1) / 2, lambda x: sum(weight * part.cdf(x) for weight, part in PARTS)).pvalue > 1e-3


def test_by_name_it_is_in_the_terms_own_units():
    frame, options = synthetic("binomial")
    regression = specify("y ~ a + b", frame, prior={"a": SPEC}, **options)
    divisor, values = regression.scaling.divisor[1], np.linspace(-2, 2, 9)
    theta = np.outer(values, [0, divisor, 0])
    np.testing.assert_allclose(np.exp(regression.blocks[1].log_density(theta)[:, 0]) * divisor, density(values))


def test_components_that_follow_the_design_keep_their_own_scales():
    frame, options = synthetic("binomial")
    theta = np.random.default_rng(1).normal(size=(5, 3))

    def slope_densities(prior):
        blocks = specify("y ~ a + b", frame, prior=prior, **options).blocks[1:]
        return np.exp(np.hstack([block.log_density(theta) for block in blocks]))

    components = ["gelman", "genkin_laplace", "normal(scale=[0.1, 0.2])"]
    np.testing.assert_allclose(slope_densities(pz.Mixture(components)), sum(map(slope_densities, components)) / 3)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        *((f"mixture(normal, {name})", "cannot be part") for name in ("flat", "jeffreys", "horseshoe", "gamma")),
        ("mixture(normal, cauchy, weights=[1])", "list of 2 numbers"),
        ("mixture(normal, cauchy, weights=[2, -1])", "none is negative"),
        ("mixture(normal, cauchy, [0.8, 0.2])", "Name its weights"),
        ("mixture(normal, wieghts=[1])", "Did you mean 'weights'"),
        (f"mixture({'normal, ' * 65})", "at most 64"),
    ],
)
def test_a_bad_mixture_names_its_fault(spec, message):
    with pytest.raises(pz.InputError, match=message):
        parse(spec)
