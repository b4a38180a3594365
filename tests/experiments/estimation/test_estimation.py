"""The units' estimate against tea-tasting, SciPy and statsmodels, and its posterior against quadrature."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import tea_tasting as tt
from scipy import sparse, stats

from priorzoo.experiments.estimation.delta_method import RatioEstimate, leverage_factor, ratio_of_means
from priorzoo.experiments.estimation.sequential_monte_carlo import sample_means
from priorzoo.experiments.estimation.units import Units


def users(count, seed=0, share=0.5):
    rng = np.random.default_rng(seed)
    arm, before, sessions = rng.random(count) < share, rng.lognormal(0, 1, count), 1 + rng.poisson(2, count)
    spend = sessions * rng.gamma(2, (1 + before) * (1 + 0.1 * arm))
    return pd.DataFrame({"variant": arm.astype(int), "before": before, "sessions": sessions, "spend": spend})


def units_of(data, size=None, covariates=None, unit=None):
    ones = np.ones(len(data))
    sizes, x = ones if size is None else data[size].to_numpy(float), covariates and sparse.csr_array(data[covariates])
    return Units(2, data["variant"].to_numpy(), data["spend"].to_numpy(), sizes, ones, unit, x).aggregated()


@pytest.mark.parametrize(("count", "share"), [(20, 0.5), (60, 0.2), (3_000, 0.1)])
@pytest.mark.parametrize("size", [None, "sessions"])
def test_a_ratio_and_its_interval_are_tea_tastings(count, share, size):
    data = users(count, share=share)
    ours, theirs = (
        ratio_of_means(units_of(data, size)),
        tt.Experiment(m=tt.RatioOfMeans("spend", size)).analyze(data)["m"],
    )
    assert ours.means == pytest.approx([theirs.control, theirs.treatment])
    assert ours.lifts[0] + ours.half_widths(0.95)[0] == pytest.approx(theirs.effect_size_ci_upper)


def test_cuped_is_tea_tastings_but_for_terms_of_order_one_over_n():
    data = users(3_000)
    ours = ratio_of_means(units_of(data, covariates=["before"]))
    theirs = tt.Experiment(m=tt.Mean("spend", "before")).analyze(data)["m"]
    assert abs(ours.lifts[0] - theirs.effect_size) < 0.01 * ours.lift_errors[0]
    assert ours.half_widths(0.95)[0] == pytest.approx(theirs.effect_size_ci_upper - theirs.effect_size, rel=0.01)


def test_with_few_units_the_slopes_cost_their_freedom_and_their_error():
    data, names = users(24).assign(variant=[0, 1] * 12), ["before", "sessions"]
    ours = ratio_of_means(units_of(data, covariates=names))
    theirs = sm.OLS(data["spend"], sm.add_constant(data[["variant", *names]])).fit(cov_type="HC1")
    imbalance = data.groupby("variant")[names].mean().diff().iloc[1]
    variance = theirs.mse_resid * 2 / 12 + imbalance @ theirs.cov_params().loc[names, names] @ imbalance
    assert (ours.lifts[0], ours.lift_errors[0]) == pytest.approx((theirs.params["variant"], np.sqrt(variance)))
    assert ours.df <= theirs.df_resid


@pytest.mark.parametrize("with_the_pair_as_a_covariate", [False, True])
def test_units_in_both_arms_are_paired(with_the_pair_as_a_covariate):
    pair = np.repeat(np.arange(6), 2)
    data = pd.concat([users(12).assign(variant=[0, 1] * 6), pd.get_dummies(pair, dtype=float)], axis=1)
    ours = ratio_of_means(
        units_of(data, covariates=list(range(6)) if with_the_pair_as_a_covariate else None, unit=pair)
    )
    theirs = stats.ttest_rel(data["spend"][1::2], data["spend"][::2]).confidence_interval()
    assert ours.lifts[0] + ours.half_widths(0.95) * [-1, 1] == pytest.approx(theirs)


def test_rows_add_up_to_their_units_and_copies_stand_for_rows():
    data = users(50)
    rows = data.loc[data.index.repeat(data["sessions"])].assign(spend=lambda rows: rows["spend"] / rows["sessions"])
    by_user, by_row = (
        ratio_of_means(units_of(data, "sessions")),
        ratio_of_means(units_of(rows, unit=rows.index.to_numpy())),
    )
    np.testing.assert_allclose(by_row.covariance, by_user.covariance)
    sessions = data["sessions"].to_numpy(float)
    counted = Units(
        2, data["variant"].to_numpy(), data["spend"].to_numpy() / sessions, np.ones(50), sessions
    ).aggregated()
    np.testing.assert_allclose(ratio_of_means(counted).covariance, ratio_of_means(units_of(rows)).covariance)


def test_only_units_of_unequal_size_have_leverage():
    data = users(20).assign(variant=[0, 1] * 10)
    assert leverage_factor(units_of(data), 0.95) == pytest.approx(1)
    data.loc[:3, ["sessions", "spend"]] *= 30
    assert leverage_factor(units_of(data, "sessions"), 0.95) > 1.5


@pytest.mark.parametrize("df", [3, 30, np.inf])
@pytest.mark.parametrize(
    "prior", [stats.uniform(-1e9, 2e9), stats.t(3, 0, 2), stats.norm(0.5, 0.05), stats.laplace(-9, 0.5)]
)
def test_the_posterior_of_a_lift_is_that_of_quadrature(df, prior):
    found = RatioEstimate(np.array([10.0, 12.0]), np.array([[0.5, 0.1], [0.1, 0.7]]), df, np.zeros(2))
    draws = sample_means(found, lambda means: prior.logpdf(means[1] - means[0])).draws
    grid = np.linspace(-80, 80, 320_001)
    mass = np.cumsum(stats.t(df, 2, 1).pdf(grid) * prior.pdf(grid))
    levels = np.array([0.025, 0.5, 0.975])
    reached = np.interp(np.quantile(draws[1] - draws[0], levels), grid, mass / mass[-1])
    # Tempering keeps half the draws' worth at each step, so a quarter of them is a floor on their effective size.
    assert (abs(reached - levels) < 4 * np.sqrt(levels * (1 - levels) / (draws.shape[1] / 4))).all()


def test_a_small_arm_with_a_long_tail_gets_no_more_false_winners_than_the_level():
    rng, tests, low = np.random.default_rng(0), 400, np.zeros(2)
    arm = (np.arange(4_000) < 400).astype(int)
    for _ in range(tests):
        spend = rng.lognormal(0, 1.2, 4_000) * (rng.random(4_000) < 0.1)
        found = ratio_of_means(units_of(pd.DataFrame({"variant": arm, "spend": spend})))
        draws = sample_means(found, lambda means: np.zeros(means.shape[1])).draws
        low += found.lifts[0] + found.half_widths(0.95)[0] < 0, (draws[1] < draws[0]).mean() > 0.975
    by_welch, ours = low
    assert ours <= stats.binom.ppf(0.999, tests, 0.025) < by_welch
