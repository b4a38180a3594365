import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import special, stats
from support import INPUTS, SEPARATED, assert_within_mcse, brute_force, one_chain, scipy_prior, synthetic

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.inference.registry import METHODS
from priorzoo.inference.slice.chains import Sampler, chain_states
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.families import FAMILIES

X = np.c_[np.ones(10), SEPARATED["x"]]


@pytest.mark.parametrize("name", ["normal", "student", "laplace", "gumbel"])
@pytest.mark.parametrize("mean", [-2.94, 0, 2.94])
def test_slice_matches_independent_quadrature_on_ten_separated_rows(name, mean):
    fit = pz.fit("y ~ x", SEPARATED, prior=f"{name}(mean={mean}, variance=6.25)", scaling="none", draws=20_000, seed=1)
    assert_within_mcse(fit.summary(), brute_force(X, SEPARATED["y"], [scipy_prior(name, mean, 6.25)] * 2)[0])


def test_the_standard_scaling_is_the_stated_prior():
    x = SEPARATED["x"]
    means = brute_force(
        np.c_[np.ones(10), (x - x.mean()) / (2 * x.std())],
        SEPARATED["y"],
        [stats.t(3, 0, 10), scipy_prior("student", 0, 3.125)],
    )[0]
    slope = means[1] / (2 * x.std())
    assert_within_mcse(pz.fit("y ~ x", SEPARATED, draws=40_000, seed=1).summary(), [means[0] - slope * x.mean(), slope])


@pytest.mark.parametrize(
    ("family", "link", "prior", "method"),
    [
        ("binomial", "loglog", "gumbel", "nuts"),
        ("poisson", "log", "conjugate", "pymc"),
        ("negbin", "log", "laplace", "pymc"),
        ("genpoisson", "log", "conjugate", "nuts"),
        ("gaussian", "identity", "gelman", "nuts"),
        ("gamma", "log", "genkin_laplace", "pymc"),
    ],
)
def test_slice_agrees_with_pymc(family, link, prior, method):
    frame, options = synthetic(family)
    options |= {"family": family, "link": link, "prior": prior, "seed": 1}
    fits = [
        pz.fit("y ~ a + b", frame, method=name, draws=draws, chains=chains, **options)
        for name, draws, chains in (("slice", 20_000, 4), (method, 3_000, 2))
    ]
    ours, theirs = (fit.summary() for fit in fits)
    assert_within_mcse(ours, theirs["estimate"], theirs["mcse"])
    # This error of a standard deviation holds near normality, so a dispersion is compared on its log scale.
    first, second = (fit._fitted.regression.to_engine(fit._fitted.draws).std(axis=(0, 1)) for fit in fits)
    assert (abs(np.log(first / second)) < 4 * np.sqrt(2 / ours["ess"] + 2 / theirs["ess"])).all()


def test_slice_agrees_with_pymc_on_separated_rows_under_heavy_tails():
    ours, theirs = (
        pz.fit(
            "y ~ x", SEPARATED, prior="student(mean=2.94)", scaling="none", method=name, draws=8000, seed=1
        ).summary()
        for name in ("slice", "pymc")
    )
    assert_within_mcse(ours, theirs["estimate"], theirs["mcse"])


@pytest.mark.parametrize(
    ("family", "link", "prior", "terms", "rows"),
    [
        ("binomial", "logit", "student", 3, 10),
        ("binomial", "probit", "gumbel", 2, 15),
        ("binomial", "cloglog", "laplace", 8, 25),
        ("poisson", "log", "normal", 3, 8),
    ],
)
def test_simulation_based_calibration(family, link, prior, terms, rows):
    """Ranks of the truth, and of its log-likelihood, are uniform (Talts et al. 2018; Modrák et al. 2025)."""
    rng, law, ranks = np.random.default_rng(0), scipy_prior(prior, 0.5, 1.5), []
    for seed in range(400):
        x, truth = rng.normal(0, 0.8, (rows, terms)), law.rvs(terms, random_state=rng)
        y = FAMILIES[family].simulate(rng, FAMILIES[family].link(link), x @ truth, 1)
        frame = pd.DataFrame(x).add_prefix("x").assign(y=y)
        options = {"family": family, "link": link, "prior": f"{prior}(mean=0.5, variance=1.5)", "scaling": "none"}
        regression, result = one_chain("y ~ 0 + .", frame, 3000, seed, **options)
        values = np.vstack([truth, result.draws[0, ::30][:99]])
        values = np.c_[values, regression.log_likelihood(values, values @ x.T).sum(axis=1)]
        ranks.append((values[1:] < values[0]).sum(axis=0))
    for column in np.array(ranks).T:
        assert stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue > 2e-4


def test_many_coefficients_match_the_exact_posterior():
    """With a rate of its own for each level and a flat prior, each log rate is log-gamma."""
    counts = np.random.default_rng(1).integers(1, 30, 40)
    fit = pz.fit(
        "y ~ 0 + site",
        {"site": np.repeat([f"s{k:02}" for k in range(40)], 2), "y": np.c_[counts, 0 * counts].ravel()},
        family="poisson",
        prior="flat",
        seed=1,
    )
    summary = fit.summary()
    assert_within_mcse(summary, special.digamma(counts) - np.log(2))
    assert (abs(np.log(summary["sd"] ** 2 / special.polygamma(1, counts))) < 4 * np.sqrt(8 / summary["ess"])).all()


def test_one_seed_gives_one_result_and_chains_differ():
    first, second, other = (
        pz.fit("y ~ x", SEPARATED, seed=seed).idata["posterior"]["beta"].values for seed in (1, 1, 2)
    )
    assert (first == second).all() and (first != other).all() and (first[0] != first[1]).all()
    unseeded = pz.fit("y ~ x", SEPARATED)
    assert unseeded.summary().equals(pz.fit("y ~ x", SEPARATED, seed=unseeded.seed).summary())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scaling", ["standard", "none"])
def test_large_units_overflow_under_no_method(method, scaling):
    data = pd.read_csv(INPUTS / "large_units.csv")
    mle = pz.fit("visits ~ income", data, family="poisson", method="mle").summary().loc["income"]
    assert mle["estimate"] == pytest.approx(2.2e-6, rel=0.1)
    found = (
        pz.fit("visits ~ income", data, family="poisson", method=method, scaling=scaling, draws=500, chains=2, seed=1)
        .summary()
        .loc["income"]
    )
    assert abs(found["estimate"] - mle["estimate"]) < 0.6 * mle["sd"]
    assert found["sd"] == pytest.approx(mle["sd"], rel=0.25)


def test_an_impossible_start_is_refused():
    with pytest.raises(pz.InputError, match="not finite at any starting point"):
        pz.fit(
            "visits ~ income",
            INPUTS / "large_units.csv",
            family="poisson",
            prior="gumbel(loc=5, scale=0.001)",
            scaling="none",
        )


def test_a_generalized_poisson_that_peaks_on_the_edge_of_its_support_is_sampled():
    data = {"x": [-8, 3, 2, 12, -10, -11], "y": [0, 0, 1, 2, 0, 1]}
    with pytest.raises(pz.InputError, match="edge of its support"):
        pz.fit("y ~ x", data, family="genpoisson", prior="laplace", method="map")
    ours, theirs = (
        pz.fit("y ~ x", data, family="genpoisson", prior="laplace", method=name, draws=4000, seed=1).summary()[:2]
        for name in ("slice", "pymc")
    )
    assert_within_mcse(ours, theirs["estimate"], theirs["mcse"])


def test_elliptical_slice_hands_over_to_hmc_only_far_from_an_ellipse():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 40))).add_prefix("x")
    for rows, suited in ((600, True), (50, False)):
        regression = specify("y ~ .", frame[:rows].assign(y=np.arange(rows) < rows**2 / 1_200))
        sampler = Sampler(collapse(regression), prior_table(regression), 1)
        assert bool(sampler.sample(chain_states(np.random.SeedSequence(1), 1), 10, may_hand_over=True)) == suited


@pytest.mark.parametrize("most_rows", [0, 64], ids=["quarter turns", "independent proposals"])
def test_the_quicker_moves_keep_a_skewed_posterior(monkeypatch, most_rows):
    """Under a flat prior, each arm's rate is a beta."""
    monkeypatch.setattr("priorzoo.inference.slice.independent_proposals._MAX_ROWS", most_rows)
    data = {"arm": ["a", "b"], "y": [4, 9], "n": [30, 12]}
    fit = pz.fit("y ~ 0 + arm", data, trials="n", prior="flat", draws=100_000, seed=1)
    for draws, y, n in zip(
        np.moveaxis(fit.idata["posterior"]["beta"].values, -1, 0), data["y"], data["n"], strict=True
    ):
        for share in (0.002, 0.05, 0.5, 0.95, 0.998):
            below = 1.0 * (draws < special.logit(stats.beta.ppf(share, y, n - y)))
            assert abs(below.mean() - share) < 4 * array_stats.mcse(below, method="mean")
        assert (np.diff(draws) == 0).any()  # Only those moves can stay where it is.


def test_a_nearly_normal_posterior_mixes_in_its_tails_too():
    """A random angle keeps half of the squared radius, and gives a tail about half of the draws."""
    draws = pz.fit("quoted ~ years", pz.example("insurance"), draws=10_000, seed=1).idata["posterior"]["beta"].values
    assert array_stats.ess(np.moveaxis(draws, -1, 0), method="tail", prob=(0.05, 0.95)).min() > 0.6 * 40_000


@pytest.mark.parametrize("data", [SEPARATED, {"x": [0, 1] * 20, "y": [0, 0, 1, 1, 0] * 8}], ids=["wedge", "normal"])
def test_chains_go_on_from_where_they_ended_without_another_warm_up(data):
    """Pieces of three draws would show any fresh start, which is wider than the posterior."""
    regression = specify("y ~ x", data, prior="normal", scaling="none")
    sampler = Sampler(collapse(regression), prior_table(regression), 2)
    randoms = chain_states(np.random.SeedSequence(1), 2)
    pieces = [sampler.sample(randoms, 3).draws]
    references = [at.root.copy() for at in sampler._checkpoints]
    pieces += [sampler.sample(randoms, 3).draws for _ in range(1_000)]
    assert all((at.root == root).all() for at, root in zip(sampler._checkpoints, references, strict=True))
    series = np.moveaxis(np.concatenate(pieces, axis=1), -1, 0)
    design = regression.design
    means, sds, _ = brute_force(design.x, design.y, [scipy_prior("normal", 0, 3.125)] * 2, points=400)
    assert (abs(series.mean(axis=(1, 2)) - means) < 4 * array_stats.mcse(series, method="mean")).all()
    assert (abs(series.std(axis=(1, 2)) - sds) < 4 * array_stats.mcse(series, method="sd")).all()
