"""The ends of an interval are printed, so they are checked."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import special, stats
from scipy.signal import lfilter
from support import SEPARATED, small_spec, synthetic

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.diagnostics.convergence.assessment import convergence_warning
from priorzoo.diagnostics.convergence.quantile_error import bounds_ess_mcse
from priorzoo.inference.outcome import Status
from priorzoo.inference.pymc import samplers
from priorzoo.inference.quadrature import grid_choice
from priorzoo.inference.slice import campaign_chains
from priorzoo.inference.slice.gibbs import fitting as sweeps
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.simulations.running.chunks import Span
from priorzoo.simulations.running.evaluator import Evaluator
from priorzoo.simulations.spec.schema import keys as specs
from priorzoo.simulations.spec.study import Study


def separated_rows():
    x = np.random.default_rng(1).normal(size=(40, 20))
    return pd.DataFrame(x).add_prefix("x").assign(y=x[:, 0] > 0)


def sticky_tails(count, seed=0):
    """Normal draws whose signs are independent, so that the mean is precise, and whose sizes change slowly."""
    rng = np.random.default_rng(seed)
    slow = lfilter([np.sqrt(1 - 0.98**2)], [1, -0.98], rng.normal(size=count + 500))[500:]
    return slow * rng.choice([-1, 1], count)


@pytest.mark.parametrize("rho", [0, 0.8])
def test_the_mcse_of_the_bounds_matches_arviz_and_theory(rho):
    x = lfilter([np.sqrt(1 - rho**2)], [1, -rho], np.random.default_rng(0).normal(size=200_000))
    bounds, sizes, errors = bounds_ess_mcse(x, 0.025)
    assert bounds == pytest.approx(np.quantile(x, [0.025, 0.975]), abs=1e-3)
    theirs = [float(array_stats.ess(x[None], method="quantile", prob=p)) for p in (0.025, 0.975)]
    assert sizes == pytest.approx(theirs, rel=0.1)
    assert errors == pytest.approx(np.sqrt(0.025 * 0.975 / sizes) / stats.norm.pdf(1.96), rel=0.3)


def test_uncertain_bounds_under_separation_are_flagged_and_the_remedy_fixes_them():
    frame = separated_rows()
    assert not any("not converged" in text for text in pz.fit("y ~ .", frame, seed=0).warnings)
    fits = [pz.fit("y ~ .", frame, draws=300, seed=seed) for seed in range(3)]
    complaints = [[text for text in fit.warnings if "not converged" in text] for fit in fits]
    assert all(complaints)
    draws = dict(complaints[0][0].options)["draws"]
    again = pz.fit("y ~ .", frame, draws=draws, seed=0)
    assert not any("not converged" in text for text in again.warnings)
    draws = again._fitted.draws
    errors = np.array([bounds_ess_mcse(draws[..., j].flatten(), 0.025)[2] for j in range(draws.shape[2])]).T
    first, second = (np.quantile(half, [0.025, 0.975], axis=(0, 1)) for half in np.split(draws, 2))
    # The difference between two halves has twice the error of the whole.
    assert (abs(first - second) < 4 * 2 * errors).all()
    assert (errors < 0.05 * (first[1] - first[0])).all()


@pytest.mark.parametrize("family", ["binomial", "poisson", "negbin", "gaussian", "gamma"])
def test_ordinary_fits_are_not_flagged(family):
    frame, options = synthetic(family)
    for seed in range(5):
        fits = pz.fit("y ~ a + b", frame, family=family, seed=seed, **options), pz.fit("y ~ x", SEPARATED, seed=seed)
        assert not any("not converged" in text for fit in fits for text in fit.warnings)


def test_a_wider_interval_needs_more_draws():
    draws = np.random.default_rng(0).normal(size=(4, 1000, 1))
    assert convergence_warning(draws, ["x"]) is None
    assert "in the tails of x" in convergence_warning(draws, ["x"], level=0.9995)


def test_a_campaigns_chain_is_extended_for_its_tails_or_flagged():
    goal, never = campaign_chains.EssGoal(1900.0, 0.025, False), np.zeros(1, np.uint8)
    cut_off, _ = campaign_chains.extend_chain(lambda count: sticky_tails(count)[:, None], goal, 2, never)
    assert cut_off.sizes[0] > 1900 and cut_off.outcome(goal, None, {}).status[0] == Status.SHORT
    extended, draws = campaign_chains.extend_chain(lambda count: sticky_tails(count)[:, None], goal, 100, never)
    assert extended.outcome(goal, None, {}).status[0] == Status.DONE
    assert array_stats.ess(draws.T, method="quantile", prob=0.975) > 300


def test_a_campaigns_slice_chains_reach_their_size_in_the_tails():
    regression = specify("y ~ .", separated_rows())
    rows, tables, goal = (
        collapse(regression),
        prior_table(regression)[None],
        campaign_chains.EssGoal(400.0, 0.001, False),
    )
    random, never = np.arange(1, 5, dtype=np.uint64)[None], np.zeros(1, np.uint8)

    def by_paths(_, mode):
        return sweeps.summarise(regression, rows, random[0], goal, never, mode).summaries

    found = campaign_chains.summarise_chains(rows, tables, random, regression.scaling.matrix, goal, never, by_paths)
    assert found.sizes[0] >= 400 and found.tail_sizes[0] >= 400 * 400 / 1900


@pytest.mark.long
def test_divergences_in_a_campaign_are_counted(monkeypatch):
    run, diverged = samplers.run_nuts, {}

    def watched(compiled, draws, chains, seed):
        trace = run(compiled, draws, chains, seed)
        diverged[seed] = bool(trace["sample_stats/diverging"].any())
        return trace

    monkeypatch.setattr(samplers, "run_nuts", watched)
    data = {"n": 10, "covariates": [{"name": "x", "distribution": "normal"}]}
    estimators = [{"prior": "normal(scale=1000)", "method": "nuts"}]
    spec = small_spec(replicates=3, data=data, coefficients={"Intercept": 0, "x": 20}, estimators=estimators)
    campaign = pz.simulate(spec, progress=False)
    assert campaign.table()["divergences"].item() == sum(diverged.values()) > 0
    assert any("NUTS divergences" in text for text in campaign.warnings)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.999])
def test_the_grid_gives_an_interval_of_any_level(level):
    regression = specify("y ~ 1", {"y": [3], "n": [20]}, trials="n", prior="flat")
    grid = grid_choice.integrate_one_prior(collapse(regression), prior_table(regression), np.eye(1), level=level)
    expected = special.logit(stats.beta.interval(level, 3, 17))
    assert grid.errors[0] <= grid_choice.TOLERANCE
    assert grid.figures[0, 0, 2:] == pytest.approx(expected, abs=0.01 * grid.figures[0, 0, 1])


def test_a_campaigns_intervals_have_its_level():
    estimators = [{"prior": "normal", "method": ["slice", "quadrature", "map"]}]
    data = {"n": 400, "covariates": [{"name": "x", "distribution": "normal"}]}
    study = Study.of(specs.read(small_spec(data=data, effective_size=4000, estimators=estimators, level=0.5), {}), None)
    figures = Evaluator(study).begin(Span(0, 0, 2))().figures
    # The posterior is nearly normal, and a quartile's Monte Carlo error is about 0.03 sd.
    assert (figures[..., 3] - figures[..., 2]) / figures[..., 1] == pytest.approx(2 * stats.norm.ppf(0.75), abs=0.13)
