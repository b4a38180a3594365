"""The moves for learned scales and groups, against answers that owe them nothing."""

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import assert_within_mcse, one_chain, pymc_log_density, reference, synthetic

import priorzoo as pz
from benchmarks.hierarchies import HIERARCHIES, from_fit
from benchmarks.long_nuts import figures, on_checked_scale
from priorzoo.analysis.draws.pymc_variables import parameters
from priorzoo.analysis.fitting import specify
from priorzoo.inference.run_length import first_draws
from priorzoo.inference.slice.chains import chain_states
from priorzoo.inference.slice.gibbs import fitting, state
from priorzoo.inference.slice.gibbs.moves import global_scale, group_covariance
from priorzoo.inference.slice.gibbs.sampler import GibbsSampler
from priorzoo.models import factory
from priorzoo.models.collapse import collapse
from priorzoo.models.families import FAMILIES
from priorzoo.priors.registry import PRIORS
from priorzoo.priors.table import log_marginal

LEARNED = [name for name, prior in PRIORS.items() if prior.parameters and not prior.selects]
LONG = "grouseticks", "verbagg", "ovarian"


@numba.njit
def log_posterior(model, chain):
    """From the parts that the moves use: a density of the coefficients, standardised effects and log scales."""
    total = state.current_log_density(model, chain)
    for j in range(len(model.table)):
        total += log_marginal(model.table, j, chain.theta[j] if j < model.n_fixed else chain.u[j - model.n_fixed])
    for k in range(len(model.blocks)):
        block, own = model.blocks[k], chain.scales[k]
        theta, local = chain.theta[block.first : block.last], chain.local[block.first : block.last]
        total += global_scale.log_coefficient_prior(
            block.laplace, own.tau, own.slab, local, model.units[block.first :], theta
        )
        total += state.log_locals(model, k, local) + state.log_globals(model, k, own.tau, own.slab, own.total)
    for k in range(len(model.bundles)):
        total += group_covariance.refresh(model, chain, model.bundles[k])
    return total


def grouped(family):
    frame, options = synthetic(family)
    return frame.assign(g=np.arange(40) % 5, h=np.arange(40) // 10, c=np.sin(np.arange(40))), options


@pytest.mark.parametrize(
    ("family", "side", "more"),
    [
        *(("binomial", "a + b + c", {"prior": prior}) for prior in LEARNED),
        *((family, "a + (1|g) + (0 + c|h)", {}) for family in FAMILIES),
        ("binomial", "a + b + (1|h/g)", {"link": "loglog", "prior": "horseshoe(nonzero=1, slab_df=7)"}),
        ("poisson", "a + (1 + a||g)", {"prior": "conjugate", "group_prior": "half_student(df=4, scale=2)"}),
        ("gaussian", "a + b + c + (1|g)", {"prior": {"a": "lasso", "sd(1|g)": "exponential", "*": "r2d2"}}),
        ("negbin", "a + b + (1 + a + c|h) + (1 + c|h:g)", {"prior": "horseshoe", "group_prior": "exponential"}),
    ],
)
def test_the_compiled_log_posterior_equals_pymcs(family, side, more):
    """At states that the moves reached, so that it also holds them to their own bookkeeping."""
    frame, options = grouped(family)
    regression = specify(f"y ~ {side}", frame, family=family, **options, **more)
    sampler = GibbsSampler(
        regression, collapse(regression), chain_states(np.random.SeedSequence(1), 1), np.zeros(1, np.uint8)
    )
    sampler.start()
    sampler.warm_up(10)
    model, ours, theirs = factory.build(regression), [], []
    logp = pymc_log_density(model)
    for _ in range(4):
        result = fitting.sample(sampler, regression, 10)
        last = parameters(regression, result, result.draws).isel(chain=0, draw=-1)
        point = {}
        for variable in model.free_RVs:
            name, value = model.rvs_to_values[variable].name, last[variable.name].values
            point[name] = np.log(value) if "_log__" in name else special.logit(value) if "_logodds__" in name else value
        # PyMC's learned coefficients are standardised, and the moves' are not.
        chain = sampler.chains[0]
        jacobian = -np.log(chain.precision[chain.precision > 0]).sum() / 2
        ours.append(log_posterior(sampler.model, chain) + jacobian)
        theirs.append(logp(point))
    assert np.ptp(theirs) > 0.3
    np.testing.assert_allclose(np.diff(ours), np.diff(theirs), atol=1e-6)


def prior_slopes(name, rng, count, x, y):
    """Slopes on the standard scaling, and their learned scale, straight from the definitions."""
    (n, p), noise = x.shape, 1 / np.sqrt(y.mean() * (1 - y.mean()))
    normal = rng.standard_normal((count, p))
    if name in ("ridge", "lasso"):
        tau = abs(rng.standard_t(3, (count, 1)))
        return tau * (normal if name == "ridge" else rng.laplace(size=(count, p))), tau
    if name == "r2d2":
        r2 = rng.beta(1.5, 3.5, (count, 1))
        return normal * np.sqrt(rng.dirichlet(np.full(p, 0.3), count) * r2 / (1 - r2)) * noise / 0.5, r2
    tau = 0.7 * p / (0.3 * p) * noise / (np.sqrt(n) * 0.5) * abs(rng.standard_cauchy((count, 1)))
    scale, slab = tau * abs(rng.standard_cauchy((count, p))), 1.5 * np.sqrt(6 / rng.chisquare(6, (count, 1)))
    return normal * scale * slab / np.hypot(scale, slab), tau


@pytest.mark.parametrize(("name", "columns"), [*((name, 4) for name in LEARNED), ("horseshoe", 30), ("r2d2", 30)])
def test_shrinkage_posteriors_match_importance_sampling_from_the_prior(name, columns):
    rng, y = np.random.default_rng(3), np.array([1, 1, 1, 0, 0, 0, 0, 0])
    x = rng.normal(size=(8, columns)) + 1.5 * y[:, None] * (np.arange(columns) < 2)
    x = (x - x.mean(axis=0)) / (2 * x.std(axis=0, ddof=1))
    settings = {
        "horseshoe": f"(nonzero={0.7 * columns}, slab_scale=1.5, slab_df=6)",
        "r2d2": "(mean=0.3, precision=5, concentration=0.3)",
    }
    fit = pz.fit("y ~ .", pd.DataFrame(x).add_prefix("x").assign(y=y), prior=name + settings.get(name, ""), seed=1)
    slopes, scale = prior_slopes(name, rng, 400_000, x, y)
    intercept = rng.normal(0, 3, (len(slopes), 1))
    weights = special.expit((2 * y - 1) * (intercept + slopes @ x.T)).prod(axis=1)
    weights *= (stats.t(3, scale=10).pdf(intercept) / stats.norm(0, 3).pdf(intercept))[:, 0]
    weights /= weights.sum()

    def features(intercept, slopes, scale):
        bounded = np.tanh(np.concatenate([intercept, slopes[..., :4]], axis=-1) / 2)
        return np.concatenate([bounded, bounded**2, np.log(scale), np.log(scale) ** 2], axis=-1)

    theirs, draws = features(intercept, slopes, scale), fit._fitted.draws
    expected = weights @ theirs
    found, error = figures(features(draws[..., :1], draws[..., 1:], draws[..., [columns + 1]]))["mean"]
    assert (abs(found - expected) < 4 * np.hypot(error, np.sqrt(weights**2 @ (theirs - expected) ** 2))).all()
    assert (error < 0.04 * theirs.std(axis=0)).all()


def assert_uniform(ranks):
    for column in np.array(ranks).T:
        assert stats.chisquare(np.bincount(column // 10, minlength=5)).pvalue > 2e-4


def ranks_of(truth, draws):
    return (draws[:: len(draws) // 49][:49] < truth).sum(axis=0)


def test_the_horseshoe_passes_simulation_based_calibration():
    rng, ranks = np.random.default_rng(0), []
    for seed in range(200):
        x = rng.normal(size=(25, 8)) + rng.normal(size=(25, 1))
        tau, slab = 0.3 * abs(rng.standard_cauchy()), 1.5 * np.sqrt(4 / rng.chisquare(4))
        scale = tau * abs(rng.standard_cauchy(8))
        beta = rng.standard_normal(8) * scale * slab / np.hypot(scale, slab)
        y = rng.binomial(1, special.expit(x @ beta))
        options = {"prior": "horseshoe(global_scale=0.3, slab_scale=1.5)", "scaling": "none"}
        _, result = one_chain("y ~ 0 + .", pd.DataFrame(x).add_prefix("x").assign(y=y), 490, seed, **options)
        values = np.vstack([np.r_[beta, tau, slab], result.draws[0]])
        values = np.c_[values, special.log_expit((2 * y - 1) * (values[:, :8] @ x.T)).sum(axis=1)]
        ranks.append(ranks_of(values[0], values[1:]))
    assert_uniform(ranks)


@pytest.mark.long
def test_crossed_and_nested_groups_pass_simulation_based_calibration():
    rng, ranks, rows = np.random.default_rng(0), [], np.arange(48)
    frame = pd.DataFrame({"a": rows % 3, "b": rows // 8, "c": rows // 4 % 2, "x": np.cos(rows // 8) + rows % 2})
    codes, slopes = [rows % 3, rows % 3, rows // 8, rows // 4], [1, frame["x"].to_numpy(), 1, 1]
    for seed in range(150):
        beta, sds = rng.standard_normal(2), abs(rng.standard_normal(4))
        effects = [sd * rng.standard_normal(code.max() + 1) for sd, code in zip(sds, codes, strict=True)]
        eta = beta[0] + beta[1] * frame["x"] + sum(one[c] * s for one, c, s in zip(effects, codes, slopes, strict=True))
        data = frame.assign(y=rng.binomial(4, special.expit(eta)))
        options = {"prior": "normal(scale=1)", "scaling": "none"}
        _, result = one_chain("p(y, 4) ~ x + (1 + x||a) + (1|b/c)", data, 490, seed, **options)
        first = [0, 3, 6, 12]
        truth = np.r_[beta, sds, np.concatenate(effects)[first]]
        ranks.append(ranks_of(truth, np.c_[result.draws[0], result.effects[0][:, first]]))
    assert_uniform(ranks)


@pytest.mark.parametrize("name", ["contraception", *(pytest.param(name, marks=pytest.mark.long) for name in LONG)])
def test_real_posteriors_converge_at_the_defaults_and_match_long_runs_of_nuts(name, shared_data):
    shared_data(f"{name}.csv")
    fit, expected = HIERARCHIES[name]().fit(1), reference("nuts")[name]
    assert fit.method == "slice" and not any("converged" in text for text in fit.warnings)
    kept, names = expected["positions"], fit._fitted.result.names
    draws = on_checked_scale(from_fit(fit)[..., kept], [names[j] if j < len(names) else "" for j in kept])
    for figure, (found, error) in figures(draws).items():
        values, their_error = np.array(expected[figure])
        assert (abs(found - values) < 4.5 * np.hypot(error, their_error)).all(), figure


def test_a_gaussian_model_with_a_known_group_sd_has_its_closed_form():
    rng, group = np.random.default_rng(5), np.repeat(np.arange(12), np.arange(1, 13))
    x = np.c_[np.ones(len(group)), 10 + group + rng.normal(0, 0.2, len(group))]
    y = x @ [1, 0.3] + rng.normal(0, 2, 12)[group] + rng.normal(0, 0.5, len(group))
    prior = {"sigma": "lognormal(loc=-0.693147, scale=1e-4)", "sd(1|g)": "lognormal(loc=0.693147, scale=1e-4)"}
    data, prior["*"] = {"y": y, "x": x[:, 1], "g": group}, "normal(scale=5)"
    fit = pz.fit("y ~ x + (1|g)", data, family="gaussian", prior=prior, scaling="none", seed=1)
    whole = np.c_[x, np.eye(12)[group]]
    covariance = np.linalg.inv(4 * whole.T @ whole + np.diag([1 / 25] * 2 + [1 / 4] * 12))
    mean, sd = covariance @ (4 * whole.T @ y), np.sqrt(covariance.diagonal())
    assert_within_mcse(fit.summary()[:2], mean[:2])
    found = figures(from_fit(fit)[..., [0, 1, *range(4, 16)]])
    for figure, expected in (("mean", mean), ("sd", sd)):
        assert (abs(found[figure][0] - expected) < 4 * found[figure][1]).all()
    np.testing.assert_allclose(fit.group_effects()["estimate"], found["mean"][0][2:])


@pytest.mark.parametrize("prior", ["student", "gumbel", "laplace", "logf"])
def test_hmc_matches_one_dimensional_integrals_where_ellipses_are_slow(prior):
    """Each of many cells has its own coefficient and few events, so the posterior is a product."""
    successes = np.arange(60) % 3
    data = {"cell": [f"c{k:02}" for k in range(60)], "y": successes, "n": np.full(60, 40)}
    regression = specify("y ~ 0 + cell", data, trials="n", prior=prior, scaling="none")
    result = fitting.fit(regression, collapse(regression), chain_states(np.random.SeedSequence(1), 2), 3_000)
    grid = np.sinh(np.linspace(-6.5, 3, 4_000))
    mass = (
        regression.prior.marginal(grid) * np.hypot(1, grid) * stats.binom.pmf([[0], [1], [2]], 40, special.expit(grid))
    )
    expected = (mass @ np.arcsinh(grid) / mass.sum(axis=1))[successes]
    found, error = figures(np.arcsinh(result.draws))["mean"]
    assert (abs(found - expected) < 4.5 * error).all() and error.max() < 0.02


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_warm_up_that_is_stopped_adapts_to_no_empty_record(monkeypatch):
    regression, stop = specify("y ~ a + (1|g)", grouped("gaussian")[0], family="gaussian"), np.zeros(1, np.uint8)
    sampler = GibbsSampler(regression, collapse(regression), chain_states(np.random.SeedSequence(1), 1), stop)
    sampler.start()
    before = sampler.model
    monkeypatch.setattr("priorzoo.inference.slice.gibbs.sampler.run_sweeps", lambda *_: stop.fill(1))
    sampler.warm_up(100)
    assert sampler.model is before


def test_an_effective_size_is_reached_from_one_warm_up(monkeypatch):
    warm_ups, warm_up = [], GibbsSampler.warm_up
    monkeypatch.setattr(GibbsSampler, "warm_up", lambda *arguments: warm_ups.append(warm_up(*arguments)))
    fit = pz.fit("y ~ a + (1|g)", grouped("gaussian")[0], family="gaussian", effective_size=1_000, seed=1)
    assert len(warm_ups) == 1 and fit.summary()["ess"].min() >= 1_000
    assert fit.idata["posterior"]["1|g"].shape[1] == fit._fitted.run.draws > first_draws(1_000, 4)


def test_one_seed_gives_one_result_on_any_number_of_cores(monkeypatch):
    frame, options = grouped("poisson")
    frame = pd.concat([frame.assign(c=frame["c"] + k) for k in range(20)])

    def draws(seed):
        return from_fit(
            pz.fit("y ~ a + c + (1|g)", frame, family="poisson", prior="horseshoe", draws=200, seed=seed, **options)
        )

    first = draws(1)
    monkeypatch.setattr("priorzoo.inference.slice.chains.cores", lambda: 1)
    assert (first == draws(1)).all() and (first != draws(2)).all() and (first[0] != first[1]).all()
