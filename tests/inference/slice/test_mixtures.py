"""Every engine under mixture priors, against sums over a fine grid and against the prior itself."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import FIGURES, assert_within_mcse, small_spec

import priorzoo as pz
from benchmarks import mixtures
from priorzoo.analysis.fitting import specify
from priorzoo.inference.outcome import Status
from priorzoo.inference.pymc.missed_components import check_components
from priorzoo.models.collapse import collapse

INTERCEPT = stats.t(3, 0, 10)
SPIKE_AND_SLAB = [(0.7, stats.norm(0, 0.001)), (0.3, stats.norm(0, 1))]
SPIKED = "mixture(normal(scale=0.001), normal(scale=1), weights=[0.7, 0.3])"
SCALES = np.geomspace(0.001, 2, 20)
CASES = {
    "spike": (SPIKED, SPIKE_AND_SLAB, (100, 135)),
    "learned": (
        pz.Mixture([pz.Normal(scale=scale) for scale in SCALES]),
        [(0.05, stats.norm(0, scale)) for scale in SCALES],
        (100, 130),
    ),
    "history in conflict": (
        "mixture(normal(loc=-0.4, scale=0.03), student(scale=2), weights=[0.999, 0.001])",
        [(0.999, stats.norm(-0.4, 0.03)), (0.001, stats.t(3, 0, 2))],
        (100, 122),
    ),
    "two narrow components": (
        "mixture(normal(loc=-0.8, scale=0.02), normal(loc=0.8, scale=0.02))",
        [(0.5, stats.norm(-0.8, 0.02)), (0.5, stats.norm(0.8, 0.02))],
        (100, 101),
    ),
    "other densities": (
        "mixture(laplace(scale=0.002), gumbel(loc=0.5, scale=0.05), cauchy(loc=-0.3, scale=0.01), logf(m=2))",
        [
            (0.25, part)
            for part in (stats.laplace(0, 0.002), stats.gumbel_r(0.5, 0.05), stats.cauchy(-0.3, 0.01), stats.logistic())
        ],
        (100, 118),
    ),
}


def two_arms(events):
    return pd.DataFrame({"x": [0, 1], "y": events, "n": 1000})


def cells(parts, low, high, count):
    """Midpoints and prior masses of cells that are even, but for those that cut each component into 200."""
    edges = np.r_[np.linspace(low, high, count), *(part.ppf(np.linspace(0, 1, 201)[1:-1]) for _, part in parts)]
    edges = np.unique(edges[(low <= edges) & (edges <= high)])
    return edges, (edges[1:] + edges[:-1]) / 2, np.diff(sum(weight * part.cdf(edges) for weight, part in parts))


def exact_two_arms(parts, events):
    """The intercept's mean, the slope's figures, the highest mode's slope, and the log Bayes factor against it."""
    (edges, slopes, masses), centred = cells(parts, -1.5, 1.5, 1501), np.linspace(-2.7, -1.5, 121)[:, None]

    def given(slope):
        control = stats.binom.pmf(events[0], 1000, special.expit(centred - slope / 2))
        return control * stats.binom.pmf(events[1], 1000, special.expit(centred + slope / 2)) * INTERCEPT.pdf(centred)

    joint = given(slopes) * masses
    marginal = joint.sum(axis=0) / joint.sum()
    mean = marginal @ slopes
    figures = [mean, np.sqrt(marginal @ (slopes - mean) ** 2), *np.interp([0.025, 0.975], marginal.cumsum(), edges[1:])]
    mode = slopes[(joint.max(axis=0) / np.diff(edges)).argmax()]
    return (joint * centred).sum() / joint.sum() - mean / 2, figures, mode, np.log(given(0.0).sum() / joint.sum())


@pytest.mark.parametrize("case", CASES)
def test_every_engine_agrees_with_exact_integration(case):
    prior, parts, events = CASES[case]
    intercept, figures, mode, log_bf01 = exact_two_arms(parts, events)
    options = {"data": two_arms(events), "trials": "n", "prior": prior, "seed": 1}
    sampled = pz.fit("y ~ x", **options)
    assert_within_mcse(sampled.summary(), [intercept, figures[0]])
    assert not {"missed_mode", "not_converged"} & {warning.code for warning in sampled.warnings}
    grid = pz.fit("y ~ x", method="quadrature", draws=200, **options)
    assert "quadrature_fallback" not in [warning.code for warning in grid.warnings]
    np.testing.assert_allclose(grid.summary().loc["x", FIGURES].astype(float), figures, atol=0.01 * figures[1])
    assert grid.summary().loc["Intercept", "estimate"] == pytest.approx(intercept, abs=0.005 * figures[1])
    assert grid.bayes_factor("x")["log_bf01"].item() == pytest.approx(log_bf01, abs=0.01)
    assert pz.fit("y ~ x", method="map", **options).summary().loc["x", "estimate"] == pytest.approx(mode, abs=2e-3)


def codes(fit):
    return {warning.code for warning in fit.warnings}


def test_a_mode_is_warned_of_only_where_its_peak_leaves_out_much_of_the_posterior():
    def warns(events):
        return "missed_mode" in codes(pz.fit("y ~ x", two_arms(events), trials="n", prior=SPIKED, method="map"))

    # With equal arms the slab makes no second mode, yet holds 6% of the posterior.
    assert warns((100, 135)) and warns((100, 100)) and not warns((100, 220))


def correlated_rows():
    """Six predictors, of which the first two are nearly the same, and a normal response with sd 1."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=(60, 6))
    x[:, 1] = x[:, 0] + 0.15 * x[:, 1]
    y = x @ [0.8, 0, 0.35, 0, 0, -0.25] + rng.normal(size=60)
    return x, y, pd.DataFrame(x, columns=list("abcdef")).assign(y=y)


def every_assignment(x, y):
    """For each choice of spike or slab: its log posterior mass, its mean, and its peak's log height."""
    for parts in itertools.product(SPIKE_AND_SLAB, repeat=x.shape[1]):
        variances = np.array([part.var() for _, part in parts])
        precision = x.T @ x + np.diag(1 / variances)
        mean = np.linalg.solve(precision, x.T @ y)
        height = (
            sum(np.log(weight) for weight, _ in parts) - np.log(2 * np.pi * variances).sum() / 2 + mean @ x.T @ y / 2
        )
        yield height - np.linalg.slogdet(precision / (2 * np.pi))[1] / 2, mean, height


def test_correlated_coefficients_take_turns_as_all_64_assignments_say():
    x, y, data = correlated_rows()
    prior = {"*": SPIKED, "sigma": "uniform(low=0.99999, high=1.00001)"}
    options = {"family": "gaussian", "prior": prior, "scaling": "none", "seed": 1}
    log_masses, means, heights = map(np.array, zip(*every_assignment(x, y), strict=True))
    fit = pz.fit("y ~ 0 + a + b + c + d + e + f", data, **options)
    assert_within_mcse(fit.summary().iloc[:6], special.softmax(log_masses) @ means)
    highest = pz.fit("y ~ 0 + a + b + c + d + e + f", data, method="map", **options).summary()["estimate"]
    np.testing.assert_allclose(highest.iloc[:6], means[heights.argmax()], atol=1e-4)
    without_c = special.logsumexp([one[0] for one in every_assignment(np.delete(x, 2, axis=1), y)])
    found = fit.bayes_factor("c").iloc[0]
    assert abs(found["log_bf01"] - (without_c - special.logsumexp(log_masses))) < 4 * found["error"] < 0.3


def test_a_coefficient_that_the_groups_could_stand_in_for_crosses_too():
    rng, g = np.random.default_rng(2), np.repeat(np.arange(8), 10)
    x = g % 2 - 0.5
    y = 0.9 * x + 0.4 * rng.normal(size=8)[g] + rng.normal(size=80)
    prior = {"x": SPIKED, "sigma": "uniform(low=0.99999, high=1.00001)", "sd(1|g)": "half_normal"}
    fit = pz.fit("y ~ 0 + x + (1|g)", {"x": x, "y": y, "g": g}, family="gaussian", prior=prior, seed=1)
    (_, slopes, masses), sds = cells(SPIKE_AND_SLAB, -4, 4, 401), (np.arange(200)[:, None] + 0.5) / 50
    residuals = y.reshape(8, 10).mean(axis=1)[:, None, None] - x[::10, None, None] * slopes
    joint = stats.norm.pdf(residuals, 0, np.sqrt(sds**2 + 0.1)).prod(axis=0) * masses * stats.halfnorm.pdf(sds)
    assert 0.2 < joint[:, abs(slopes) < 0.01].sum() / joint.sum() < 0.8
    expected = np.array([(joint * slopes).sum(), (joint * sds).sum()]) / joint.sum()
    assert_within_mcse(fit.summary().loc[["x", "sd(1|g)"]], expected)


def test_ranks_of_truths_from_the_prior_are_uniform():
    ranks = mixtures.ranks(mixtures.PROBLEMS["components apart, Poisson"], replicates=100)
    assert min(mixtures.p_values(ranks).values()) > 1e-3


def test_a_campaigns_chains_and_grids_agree():
    def estimates(method):
        spec = small_spec(replicates=4, effective_size=1_000, method=method)
        spec["estimators"] = [{"prior": "mixture(normal(scale=0.001), cauchy(scale=1))", "weights": [[9, 1], [1, 1]]}]
        spec["data"]["n"], spec["coefficients"]["x"] = 60, 0.5
        return pz.simulate(spec, progress=False).dataset()

    chains, grids = estimates("slice"), estimates("quadrature")
    assert (grids["status"] == Status.DONE).all() and grids["estimator"].str.contains("cauchy").all()
    assert (abs(chains["estimate"] - grids["estimate"]) < 4.5 * grids["sd"] / np.sqrt(1_000)).all()


def test_draws_that_stay_in_one_component_are_warned_of():
    options = {"data": two_arms((100, 135)), "trials": "n", "prior": SPIKED}
    regression, draws = (
        specify("y ~ x", **options),
        pz.fit("y ~ x", seed=2, **options).idata["posterior"]["beta"].values,
    )
    assert not check_components(regression, collapse(regression), draws)
    in_slab = draws[abs(draws[..., 1]) > 0.005][None]
    assert "share in x" in check_components(regression, collapse(regression), in_slab)[0]


@pytest.mark.parametrize(
    "parts", [[(0.7, 0, 0.001), (0.3, 0, 1)], [(0.9999, -0.03, 0.002), (0.0001, 0, 2)]], ids=["near", "far"]
)
def test_an_experiment_on_amounts_weighs_a_narrow_component_however_far_from_the_data(parts):
    amounts, lift = np.random.default_rng(0).gamma(4, size=(2, 2_000)), 0.045
    amounts /= amounts.mean(axis=1, keepdims=True)
    data = {"arm": np.repeat(["a", "b"], 2_000), "y": np.r_[amounts[0], amounts[1] * np.exp(lift)]}
    (weights, locs, scales), variance = np.array(parts).T, amounts.var(axis=1).sum() / 2_000
    prior = pz.Mixture([pz.Normal(loc=loc, scale=scale) for _, loc, scale in parts], weights=weights)
    shares = weights * stats.norm.pdf(lift, locs, np.sqrt(variance + scales**2))
    positive = stats.norm.cdf((lift / variance + locs / scales**2) / np.sqrt(1 / variance + scales**-2))
    found = pz.experiment(data, "y", "arm", prior=prior, seed=1).arms().iloc[1]
    assert found["p_beats_control"] == pytest.approx(shares @ positive / shares.sum(), abs=0.03)
    means = (lift / variance + locs / scales**2) / (1 / variance + scales**-2)
    assert found["lift"] == pytest.approx(shares @ means / shares.sum(), abs=0.03 * np.ptp(means))


def test_a_mixture_by_name_beside_exact_zeros_gives_the_same_64_assignments():
    x, y, data = correlated_rows()
    prior = {"a": SPIKED, "*": "spike_and_slab(inclusion=0.3, scale=1)", "sigma": "uniform(low=0.99999, high=1.00001)"}
    log_masses, means, _ = map(np.array, zip(*every_assignment(x, y), strict=True))
    fit = pz.fit("y ~ 0 + a + b + c + d + e + f", data, family="gaussian", prior=prior, scaling="none", seed=1)
    assert_within_mcse(fit.summary().iloc[:6], special.softmax(log_masses) @ means)
