import numpy as np
import pytest
from scipy import special, stats
from statsmodels.distributions.discrete import genpoisson_p
from support import pymc_log_density, synthetic

from priorzoo.analysis.fitting import specify
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.models import factory
from priorzoo.models.collapse import collapse, distinct_rows, prior_table
from priorzoo.models.families import FAMILIES
from priorzoo.models.links import LINKS
from priorzoo.models.operations import array_ops
from priorzoo.priors.registry import PRIORS

MODELS = [(name, link) for name, family in FAMILIES.items() for link in family.links if link != "inverse"]
SETTINGS = {
    "normal": "(mean=1, variance=2)",
    "student": "(df=4, mean=[0, -1, 1])",
    "laplace": "(loc=0.3, scale=2)",
    "gumbel": "(mean=-1)",
    "conjugate": "(kappa=2)",
    "mixture": "(normal(scale=0.05), laplace(loc=0.3, scale=2), gumbel, logf, weights=[4, 3, 2, 1])",
}
CASES = [
    (*model, prior)
    for model in MODELS
    for prior in PRIORS
    if not PRIORS[prior].parameters  # tests/inference/test_sweeps.py has those.
    and not (PRIORS[prior].for_counts and FAMILIES[model[0]].kind != "count")
    and not (PRIORS[prior].is_jeffreys and FAMILIES[model[0]].extras)
]


# The scaling changes only the design, so the cases take the two in turns.
@pytest.mark.parametrize(
    ("family", "link", "prior", "scaling"), [(*case, ("standard", "none")[k % 2]) for k, case in enumerate(CASES)]
)
def test_the_compiled_log_posterior_equals_pymcs(family, link, prior, scaling):
    frame, options = synthetic(family)
    regression = specify(
        "y ~ a + b", frame, family=family, link=link, prior=prior + SETTINGS.get(prior, ""), scaling=scaling, **options
    )
    assert_equals_pymcs(regression)


@pytest.mark.parametrize(
    ("family", "prior"),
    [
        ("negbin", {"alpha": "gamma(alpha=2, beta=0.5)", "a": "laplace(ratio=[0.9, 1.5])"}),
        ("negbin", {"alpha": "normal(mean=1, variance=4)", "Intercept": "student(scale=2)", "*": "logf"}),
        ("gaussian", {"sigma": "half_student(df=4, scale=2)", "Intercept": "normal(mean=3)", "b": "flat"}),
        ("gamma", {"shape": "laplace(loc=1.1, scale=2)", "b": "logf(m=3)"}),
        ("negbin", {"alpha": "inverse_gamma(alpha=2, beta=3)", "a": "mixture"}),
        ("gaussian", {"sigma": "inverse_gamma(alpha=2, beta=3, squared=true)", "*": "mixture(genkin_normal, cauchy)"}),
        ("genpoisson", {"phi": "lognormal(loc=0.2, scale=0.5)"}),
        ("zero_inflated_negbin", {"alpha": "exponential(rate=0.3)", "zero_share": "beta(alpha=2, beta=5)"}),
        ("zero_inflated_poisson", {"zero_share": "half_normal(scale=0.4)"}),
    ],
)
def test_priors_by_name_give_pymcs_log_posterior(family, prior):
    frame, options = synthetic(family)
    assert_equals_pymcs(specify("y ~ a + b", frame, family=family, prior=prior, **options))


def assert_equals_pymcs(regression):
    model = factory.build(regression)
    logp = pymc_log_density(model)
    thetas = np.random.default_rng(1).normal(0.1, 0.3, (6, len(regression.names)))
    points = [
        {name: theta[block.columns] for name, _, block in factory.coefficient_variables(regression)} for theta in thetas
    ]
    for j, extra in enumerate(regression.extras, len(regression.design.terms)):
        name = model.rvs_to_values[model[extra.variable]].name
        points = [point | {name: theta[j]} for point, theta in zip(points, thetas, strict=True)]
    expected = np.array([logp(point) for point in points])
    compiled = log_posteriors(collapse(regression), prior_table(regression), thetas)
    assert np.ptp(expected) > 1
    np.testing.assert_allclose(compiled - compiled[0], expected - expected[0], rtol=1e-8, atol=1e-6)


def test_densities_match_scipys():
    y, eta, n = np.array([0.0, 1, 3, 7]), np.array([-0.5, 0.2, 1.0, 1.9]), np.full(4, 8.0)
    mean = np.exp(eta)

    def ours(family, link, *extras, response=y):
        return FAMILIES[family].log_density(array_ops(), LINKS[link], response, eta, n, *extras)

    laws = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l, "loglog": stats.gumbel_r}
    for link, law in laws.items():
        np.testing.assert_allclose(ours("binomial", link), stats.binom.logpmf(y, n, law.cdf(eta)))
    np.testing.assert_allclose(ours("poisson", "log"), stats.poisson.logpmf(y, mean))
    np.testing.assert_allclose(ours("negbin", "log", 2.5), stats.nbinom.logpmf(y, 2.5, 2.5 / (2.5 + mean)))
    np.testing.assert_allclose(ours("genpoisson", "log", 1.7), genpoisson_p.logpmf(y, mean, 0.7, 1))
    np.testing.assert_allclose(ours("gaussian", "identity", 1.3), stats.norm.logpdf(y, eta, 1.3))
    np.testing.assert_allclose(ours("gamma", "log", 2.0, response=y + 1), stats.gamma.logpdf(y + 1, 2, scale=mean / 2))


@pytest.mark.parametrize(
    ("link", "law"), [("logit", stats.logistic), ("probit", stats.norm), ("cloglog", stats.gumbel_l)]
)
def test_likelihoods_stay_exact_far_in_the_tails(link, law):
    regression = specify("y ~ 0 + x", {"y": [1], "x": [1.0]}, link=link, prior="normal(scale=1e9)", scaling="none")
    eta = np.array([-200.0, -45, -31, -8, 0, 9, 40])
    np.testing.assert_allclose(
        log_posteriors(collapse(regression), prior_table(regression), eta[:, None]),
        law.logcdf(eta),
        rtol=1e-9,
        atol=1e-12,
    )


def test_many_single_rows_match_the_direct_sum():
    rng = np.random.default_rng(2)
    x, y = np.r_[rng.normal(size=1500), np.ones(9)], rng.integers(2, size=1509)
    regression = specify("y ~ 0 + x", {"x": x, "y": y}, prior="normal(scale=1e9)", scaling="none")
    slopes = np.array([[0.0], [0.7], [-60.0]])
    expected = special.log_expit((2 * y - 1) * x * slopes).sum(axis=1)
    np.testing.assert_allclose(
        log_posteriors(collapse(regression), prior_table(regression), slopes), expected, rtol=1e-12
    )


@pytest.mark.parametrize("seed", range(5))
def test_distinct_rows_match_numpys(seed):
    x = np.random.default_rng(seed).integers(3, size=(10**seed, seed + 1)).astype(float)
    first, place = distinct_rows(x)
    assert len(first) == len(np.unique(x, axis=0))
    assert (x[first][place] == x).all()


@pytest.mark.parametrize(
    ("family", "dispersion", "variance"),
    [("genpoisson", 0.6, 7.2), ("genpoisson", 2.0, 80), ("negbin", 4.0, 120), ("gamma", 4.0, 100)],
)
def test_draws_have_the_familys_moments(family, dispersion, variance):
    y = FAMILIES[family].simulate(np.random.default_rng(3), LINKS["log"], np.full(20_000, np.log(20)), 1, dispersion)
    assert abs(y.mean() - 20) < 4 * stats.sem(y)
    assert abs(y.var() - variance) < 4 * stats.sem((y - 20) ** 2)
