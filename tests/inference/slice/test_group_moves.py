"""The moves for correlated group terms and for many rows, against answers that owe them nothing."""

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import one_chain, synthetic

import priorzoo as pz
from benchmarks.correlated_groups import Case, calibration_p_values
from benchmarks.long_nuts import figures
from priorzoo.compiled.pointers import address_of, call
from priorzoo.inference.slice.gibbs import group_schedule
from priorzoo.inference.slice.gibbs.groups import bernoulli, bundles
from priorzoo.inference.slice.gibbs.moves import gaussian_approximation
from priorzoo.models.families import FAMILIES

APPROXIMATE = gaussian_approximation.draw_coefficients, gaussian_approximation.draw_bundle


def keep_only(monkeypatch, *, approximate):
    """Switch off one kind of move after warm-up's second stage, so that it cannot make up for a fault in the other."""

    def adapted_moves(moves, *_):
        is_kept = [(move.function in APPROXIMATE) == approximate for move in moves]
        return [move._replace(every=1 if kept else 10**9) for move, kept in zip(moves, is_kept, strict=True)]

    monkeypatch.setattr(group_schedule, "adapted_moves", adapted_moves)
    monkeypatch.setattr(bundles, "MANY_ROWS", 1)


def assert_matches_weighted(draws, theirs, log_weights):
    """The means of these features of the draws are those of an importance sample."""
    weights = special.softmax(log_weights)
    expected, (found, error) = weights @ theirs, figures(draws)["mean"]
    error = np.hypot(error, np.sqrt(weights**2 @ (theirs - expected) ** 2))
    assert (abs(found - expected) < 4.5 * error).all()
    assert (error < 0.05 * np.sqrt(weights @ (theirs - expected) ** 2)).all()


def uniform_roots(rng, count, size):
    """Their products are the correlations of a Wishart matrix, which with size + 1 degrees of freedom are uniform."""
    roots = rng.standard_normal((count, size, size + 1))
    return roots / np.linalg.norm(roots, axis=2, keepdims=True)


@pytest.fixture(scope="module")
def nested_sample():
    """Three correlated terms, two more nested in them, and draws from their prior with each one's log-likelihood."""
    rng, count, at = np.random.default_rng(1), 200_000, np.arange(12)
    frame = pd.DataFrame({"h": at // 6, "g": at // 3, "x": np.tile([-0.5, 0.5, 1.5], 4), "z": np.cos(at)})
    frame["y"] = [1, 1, 1, 0, 1, 1, 0, 0, 0, 1, 0, 0]
    beta, sds = rng.standard_normal((count, 2)), abs(rng.standard_normal((count, 5)))
    outer, inner = uniform_roots(rng, count, 3), uniform_roots(rng, count, 2)
    by_h = sds[:, :3, None] * (outer @ rng.standard_normal((count, 4, 2)))
    by_g = sds[:, 3:, None] * (inner @ rng.standard_normal((count, 3, 4)))
    columns = np.c_[np.ones(12), frame[["x", "z"]]].T
    eta = beta @ columns[:2] + (by_h[..., frame["h"]] * columns).sum(1) + (by_g[..., frame["g"]] * columns[:2]).sum(1)
    correlations = [
        (root[:, j] * root[:, k]).sum(1) for root, j, k in ((outer, 0, 1), (outer, 0, 2), (outer, 1, 2), (inner, 0, 1))
    ]
    values = np.column_stack([beta, sds, *correlations, by_h.reshape(count, -1), by_g.reshape(count, -1)])
    return frame, values, special.log_expit((2 * frame["y"].to_numpy() - 1) * eta).sum(axis=1)


@pytest.mark.parametrize("approximate", [False, True])
def test_nested_correlated_terms_match_importance_sampling_from_the_prior(approximate, nested_sample, monkeypatch):
    frame, theirs, log_likelihoods = nested_sample
    keep_only(monkeypatch, approximate=approximate)
    options = {"prior": "normal(scale=1)", "scaling": "none"}
    _, result = one_chain("y ~ x + (1 + x + z|h) + (1 + x|g)", frame, 12_000, 1, **options)

    def features(values):
        bounded = np.tanh(values)
        return np.concatenate([bounded, bounded**2, bounded[..., [7]] * bounded[..., [11]] * bounded[..., [13]]], -1)

    ours = np.concatenate([result.draws, result.effects], axis=-1)
    assert_matches_weighted(features(ours), features(theirs), log_likelihoods)


@pytest.mark.parametrize(
    ("groups", "noise", "sds", "correlation"),
    [(20, 0.02, (1.0, 0.2), -0.999), (3, 0.01, (1.0, 0.5), 0.5), (15, 1.0, (0.0, 0.0), 0.0)],
    ids=["correlation near -1", "few informative groups", "sds of 0"],
)
def test_an_uncentred_gaussian_slope_matches_its_marginal_likelihood(groups, noise, sds, correlation):
    """With equal groups, each one's least-squares line is normal about 0, with the covariance S + noise^2 (X'X)^-1."""
    rng, x = np.random.default_rng(2), np.c_[np.ones(5), np.arange(3, 8)]
    truth = np.outer(sds, sds) * [[1, correlation], [correlation, 1]]
    y = rng.multivariate_normal([0, 0], truth, groups) @ x.T + rng.normal(0, noise, (groups, 5))
    data = {"y": y.ravel(), "x": np.tile(x[:, 1], groups), "g": np.repeat(np.arange(groups), 5)}
    prior = {"*": "normal(scale=1e-5)", "sigma": f"lognormal(loc={np.log(noise)}, scale=1e-5)"}
    prior |= dict.fromkeys(["sd(1|g)", "sd(x|g)"], "half_normal(scale=1)")
    _, result = one_chain("y ~ (1 + x|g)", data, 6_000, 1, family="gaussian", prior=prior, scaling="none")
    ours = np.concatenate([np.log(result.draws[..., 2:4]), np.arctanh(result.draws[..., 4:])], axis=-1)

    # The draws only place the importance sample, which is heavy-tailed and wider than they are.
    proposal = stats.multivariate_t(ours[0].mean(axis=0), 2 * np.cov(ours[0].T), df=4)
    points = proposal.rvs(40_000, random_state=rng)
    points = points[abs(points).max(axis=1) < 15]
    (first, second), rho = np.exp(points[:, :2].T), np.tanh(points[:, 2])
    covariance = np.array([[first**2, rho * first * second], [rho * first * second, second**2]]).T
    covariance += noise**2 * np.linalg.inv(x.T @ x)
    lines = np.linalg.lstsq(x, y.T)[0]
    logs = (
        -groups * np.linalg.slogdet(covariance)[1] / 2 - (np.linalg.inv(covariance) * (lines @ lines.T)).sum((1, 2)) / 2
    )
    logs += points[:, :2].sum(axis=1) - (first**2 + second**2) / 2 + np.log1p(-(rho**2)) - proposal.logpdf(points)
    centre = ours.mean(axis=(0, 1))
    assert_matches_weighted(np.concatenate([ours, abs(ours - centre)], -1), np.c_[points, abs(points - centre)], logs)


def test_rounding_draws_no_chain_to_a_correlation_of_one(monkeypatch):
    """Slices far wider than warm-up would leave them reach matrices that are singular to the last digit."""
    monkeypatch.setattr(
        bundles, "with_covariance_axes", lambda model, _: model._replace(covariance_axes=100 * np.eye(3))
    )
    case = Case(groups=30, rows=1)
    _, result = one_chain(case.formula, case.draw(np.random.default_rng(0))[0], 1_000, 1, **case.options)
    assert np.mean(abs(result.draws[..., -1]) > 0.9999) < 0.01 and result.draws[..., -3:-1].min() > 1e-9


def test_correlated_terms_pass_simulation_based_calibration():
    assert calibration_p_values(Case(groups=6, trials=4, centre=2.0), replicates=80, draws=196).min() > 2e-4


@pytest.mark.parametrize(
    ("family", "more"),
    [
        *((family, {}) for family in FAMILIES),
        ("binomial", {"prior": "spike_and_slab"}),
        ("poisson", {"prior": "mixture(normal(scale=0.1), normal(scale=1))", "group_prior": "uniform(low=0, high=1)"}),
        ("hurdle_poisson", {"zero": "~ a + (1 + b|g)"}),
    ],
)
def test_the_order_of_correlated_terms_leaves_the_posterior_alone(family, more):
    """The Cholesky factor, and so every move, treats a first term and a second differently."""
    frame, options = synthetic(family)
    frame = frame.assign(g=np.arange(40) % 5, c=np.sin(np.arange(40)) + 1)
    one, other = (
        pz.fit(f"y ~ a + b + (0 + {terms}|g)", frame, family=family, draws=500, chains=2, seed=seed, **options, **more)
        for seed, terms in enumerate(["a + c", "c + a"])
    )
    first = one.summary()
    second = other.summary().rename({"cor(c,a|g)": "cor(a,c|g)"}).loc[first.index]
    assert one.method == "slice" and first["ess"].min() > 50
    assert (abs(first["estimate"] - second["estimate"]) < 4.5 * np.hypot(first["mcse"], second["mcse"])).all()


def test_the_odds_give_each_levels_change_in_log_likelihood_and_its_derivatives():
    rng, count = np.random.default_rng(0), 300
    codes = np.minimum(rng.geometric(0.01, 6_000), count - 2)
    codes[:900] = 7
    eta, y = rng.normal(0, 3, 6_000) * rng.choice([1, 300], 6_000, p=[0.99, 0.01]), rng.integers(2, size=6_000)
    steps = rng.uniform(-bernoulli.MAX_STEP, bernoulli.MAX_STEP, count)
    steps[7] = 9.99
    packed, odds, work = bernoulli.packed_diagonals(codes, y, count), np.zeros(6_000), np.zeros(5 * count)
    address, add = (
        address_of(bernoulli.add_bernoulli_rows, packed, *[eta] * 5),
        numba.njit(lambda at, *given: call(at, given)),
    )
    for own in (steps[:0], steps):
        found, moved = np.zeros(3 * count), eta + (own[codes] if len(own) else 0)
        add(address, packed, eta, odds, own, work, found)
        change = special.log_expit((2 * y - 1) * moved) - special.log_expit((2 * y - 1) * eta)
        by_row = change, y - special.expit(moved), special.expit(moved) * special.expit(-moved)
        np.testing.assert_allclose(found.reshape(3, -1), [np.bincount(codes, one, count) for one in by_row], atol=1e-9)


def test_the_quick_moves_for_many_rows_agree_with_the_plain_ones(monkeypatch):
    """Some rows repeat, and so go the general way beside the odds. The inner levels make up for the outer in full."""
    rng, at = np.random.default_rng(3), np.arange(1_200)
    frame = pd.DataFrame({"g": at // 12, "h": at // 120, "c": at % 5, "x": rng.normal(size=1_200).round(1)})
    eta = 0.5 * frame["x"] + rng.normal(0, 1.6, 100)[frame["g"]] + rng.normal(0, 0.4, 5)[frame["c"]]
    frame["y"], found, used = rng.binomial(1, special.expit(eta)), [], []
    adapted_moves = group_schedule.adapted_moves
    monkeypatch.setattr(group_schedule, "adapted_moves", lambda *given: (used.append(given), adapted_moves(*given))[1])
    for many in (10**6, 100):
        monkeypatch.setattr(bundles, "MANY_ROWS", many)
        _, result = one_chain("y ~ x + (1|h) + (1|g) + (1|c)", frame, 4_000, many)
        found.append(figures(np.concatenate([result.draws, result.effects[..., ::9]], axis=-1)))
    moves, model, _ = used[-1]
    assert model.bundles["first_row"][0] and model.bundles["by_odds"][1] and model.rows.singles < len(model.weights) - 4
    assert group_schedule.overrelax_sd in [move.function for move in moves]
    for name, (values, errors) in found[0].items():
        assert (abs(values - found[1][name][0]) < 4.5 * np.hypot(errors, found[1][name][1])).all(), name
