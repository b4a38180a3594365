import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import integrate, interpolate, special

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.inference.method import Run
from priorzoo.inference.registry import METHODS
from priorzoo.inference.slice.chains import chain_states
from priorzoo.inference.slice.subsampling import expansion, minibatch, sampler
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.priors.registry import PRIORS
from priorzoo.progress import CancelledError, Work

FIXED = [name for name, prior in PRIORS.items() if name not in ("mixture", "jeffreys") and not prior().learns_scales]


@pytest.fixture
def any_rows(monkeypatch):
    monkeypatch.setattr(sampler, "MIN_ROWS", 0)


def events(rows=1_000, intercept=-4.0):
    """Few events, so the posterior is skewed. The first ten rows are a level with none."""
    rng = np.random.default_rng(1)
    x, rare = rng.standard_t(4, rows), np.arange(rows) < 10
    y = rng.binomial(1, special.expit(intercept + 0.4 * x)) * ~rare
    return pd.DataFrame({"x": x, "rare": rare, "shift": rng.normal(0, 0.1, rows), "y": y})


def errors_from_quadrature(regression, reach=9.0, nodes=91):
    """Each coefficient's mean, sd and 95% bounds, less a grid's over all the rows, in Monte Carlo errors.

    The figures are of asinh(standardised theta), which has moments under any tail, and in which the grid is even.
    """
    rows, table = collapse(regression), prior_table(regression)
    chains = sampler.minibatch_sampler(rows, table, 4)
    draws = chains.sample(chain_states(np.random.SeedSequence(1), 4), 4_000).draws
    centre, unit = np.median(draws, axis=(0, 1)), 2 * chains.modes.sds.min(axis=0)
    axis = np.linspace(-1, 1, nodes) * np.arcsinh(reach / 2)
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    logs = log_posteriors(rows, table, (centre + unit * np.sinh(grid)).reshape(-1, 2)).reshape(nodes, nodes)
    mass, errors = np.exp(logs - logs.max()) * np.cosh(grid).prod(axis=-1), []
    for j, series in enumerate(np.arcsinh((draws - centre) / unit).transpose(2, 0, 1)):
        fine = np.linspace(axis[0], axis[-1], 2_000)
        density = interpolate.CubicSpline(axis, mass.sum(axis=1 - j))(fine).clip(0)
        mean, cdf = np.average(fine, weights=density), integrate.cumulative_trapezoid(density, initial=0)
        errors.append((series.mean() - mean) / array_stats.mcse(series, method="mean"))
        sd = np.sqrt(np.average((fine - mean) ** 2, weights=density))
        errors.append((series.std() - sd) / array_stats.mcse(series, method="sd"))
        for share in (0.025, 0.975):
            gap = np.quantile(series, share) - np.interp(share, cdf / cdf[-1], fine)
            errors.append(gap / array_stats.mcse(series, method="quantile", prob=share))
        assert array_stats.ess(series) > 2_000
    return np.abs(errors), chains


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("prior", FIXED)
def test_a_skewed_posterior_matches_quadrature_under_every_fixed_prior(any_rows, family, prior):
    if prior != "conjugate" or family == "poisson":
        assert errors_from_quadrature(specify("y ~ x", events(), family=family, prior=prior))[0].max() < 4.5


def test_that_comparison_fails_without_the_sampled_rows(any_rows, monkeypatch):
    monkeypatch.setattr(sampler, "draw_minibatch", lambda _, of, *__: minibatch.approximate_likelihood(of))
    assert errors_from_quadrature(specify("y ~ x", events()))[0].max() > 10


def test_draws_stay_exact_where_most_lie_beyond_the_inner_radius(any_rows, monkeypatch):
    monkeypatch.setattr(expansion, "_RADIUS_MARGIN", -0.4)
    monkeypatch.setattr(sampler, "_DRAWS_PER_MINIBATCH", 8)
    assert errors_from_quadrature(specify("y ~ x", events()))[0].max() < 4.5


@pytest.mark.parametrize(("family", "prior"), [("binomial", "cauchy"), ("poisson", "student")])
def test_a_level_with_no_events_has_its_long_tail(any_rows, family, prior):
    # The trace of `shift` keeps the rows apart, which would else collapse to two.
    frame = events(intercept=-2.0)
    regression = specify("y ~ I(rare + shift / 1000)", frame, family=family, prior=prior, scaling="none")
    errors, chains = errors_from_quadrature(regression, reach=1e5, nodes=241)
    assert errors.max() < 4.5
    assert len(chains.ridges.held) == 1


def test_the_other_coefficients_mix_while_one_roams_a_tail_hundreds_of_units_long():
    """Under the conjugate prior, the log rate of a level with no events is log-gamma, with a tiny shape."""
    regression = specify("y ~ x + rare", events(5_000, -2.0), family="poisson", prior="conjugate")
    rows = collapse(regression)
    result = METHODS["slice"].fit(regression, rows, Run(2_000, 4, 1))
    series, shape = np.moveaxis(result.draws, -1, 0), rows.y[rows.xt[2] > 0.5].sum()
    assert "minibatches" in result.algorithm
    assert array_stats.ess(series).min() > 3_000
    # The rate at x = 0 and the slope's pull on ten rows add a few units at most, beside an sd of 1 / shape.
    assert abs(series[2].mean() - special.digamma(shape)) < 4 * array_stats.mcse(series[2], method="mean")
    others = specify("y ~ x", events(5_000, -2.0)[10:], family="poisson", prior="conjugate")
    alone = np.moveaxis(METHODS["slice"].fit(others, collapse(others), Run(2_000, 4, 2)).draws, -1, 0)
    for name, figure in (("mean", np.mean), ("sd", np.std)):
        error = np.hypot(array_stats.mcse(series[:2], method=name), array_stats.mcse(alone, method=name))
        assert (abs(figure(series[:2], axis=(1, 2)) - figure(alone, axis=(1, 2))) < 4 * error).all()


def test_a_prior_that_moves_the_mode_far_gets_an_expansion_of_its_own(any_rows):
    regression = specify("y ~ x", events(intercept=-2.0), prior="normal(mean=-1, variance=0.02)")
    errors, chains = errors_from_quadrature(regression)
    assert errors.max() < 4.5
    assert expansion.shared_expansion(collapse(regression)).distance(chains.expansion.centre) > 5


def test_chains_jump_between_the_modes_of_a_rare_level(any_rows):
    frame = events(intercept=-3.0)
    frame.loc[:4, "y"] = 1
    prior = {"rare": "student(df=3, scale=0.15)", "*": "normal"}
    errors, chains = errors_from_quadrature(
        specify("y ~ rare + offset(shift)", frame, prior=prior, scaling="none"), reach=100, nodes=201
    )
    assert "jumps" in chains.algorithm
    assert errors.max() < 4.5


def algorithm(formula, frame, **options):
    regression = specify(formula, frame, **options)
    return METHODS["slice"].fit(regression, collapse(regression), Run(20, 1, 1)).algorithm


def test_all_rows_are_visited_where_subsampling_would_not_pay():
    frame = events(5_000, -2.0)
    assert "minibatches" in algorithm("y ~ x", frame)
    assert "minibatches" not in algorithm("y ~ x", frame[:4_000])
    assert "minibatches" not in algorithm("y ~ rare", frame)
    assert "minibatches" not in algorithm("y ~ x", frame.assign(y=frame["x"] > 0))
    assert "minibatches" not in algorithm("y ~ x", frame, family="negbin")


def test_chains_that_stray_too_far_give_way_to_those_on_all_the_rows(monkeypatch):
    monkeypatch.setattr(expansion.Expansion, "growth", lambda self, radius: 1e9 if radius > self.inner + 1 else 1.0)
    regression = specify("y ~ x", events(5_000, -2.0))
    result = METHODS["slice"].fit(regression, collapse(regression), Run(2_000, 4, 1))
    assert result.algorithm == "elliptical slice sampling"
    assert np.isfinite(result.draws).all()


def test_a_tall_fit_names_its_moves_and_repeats_in_a_comparison_that_expands_the_rows_once(monkeypatch):
    frame = events(5_000, -2.0)
    fit = pz.fit("y ~ x", frame, prior="laplace", seed=1, draws=300)
    assert "Poisson minibatches" in " ".join(fit.describe())
    expand, calls = expansion.expand, []
    monkeypatch.setattr(expansion, "expand", lambda *arguments: calls.append(1) or expand(*arguments))
    compared = pz.compare("y ~ x", frame, priors={"first": "cauchy", "second": "laplace"}, seed=1, draws=300)
    pd.testing.assert_frame_equal(compared.fits["second"].summary(), fit.summary())
    assert len(calls) == 1


def test_a_tall_fit_shows_progress_and_stops_when_cancelled(monkeypatch):
    work, shares = Work(), []

    def draw_then_cancel(*arguments):
        shares.append(work.status()[1] or 0.0)
        if shares[-1] > 0.01:
            work.cancel()
        return minibatch.draw_minibatch(*arguments)

    monkeypatch.setattr(sampler, "draw_minibatch", draw_then_cancel)
    with pytest.raises(CancelledError):
        work.run(lambda: pz.fit("y ~ x", events(5_000, -2.0), draws=20_000))
    assert 0.01 < max(shares) < 0.05


@pytest.mark.parametrize("rows", [100, 5_000])
def test_chains_that_fall_short_of_an_effective_size_are_extended(monkeypatch, rows):
    sample, counts = sampler.Sampler.sample, []

    def counted(self, randoms, draws, **options):
        counts.append(draws)
        return sample(self, randoms, draws, **options)

    monkeypatch.setattr(sampler.Sampler, "sample", counted)
    regression = specify("y ~ x + rare", events(rows, -2.0))
    result = METHODS["slice"].fit(regression, collapse(regression), Run(100, 4, 1, effective_size=3_000))
    assert len(counts) > 1
    assert sum(counts) == result.draws.shape[1]
    assert array_stats.ess(np.moveaxis(result.draws, -1, 0)).min() > 0.9 * 3_000  # ArviZ's estimate is not quite ours.
    assert ("minibatches" in result.algorithm) == (rows == 5_000)
