"""What a learned prior says and does, on synthetic histories and on two real archives."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import assert_within_mcse, small_spec

import priorzoo as pz
from benchmarks.learned_priors import claimed_lifts, held_out_lifts, slope_and_error, split_in_halves
from priorzoo.priors.parse import parse
from priorzoo.reports.plots.canvas import png

pytestmark = pytest.mark.filterwarnings("ignore::priorzoo.PriorzooWarning")
FLAGS = ["--test", "test", "--response", "orders", "--treatment", "arm", "--control", "control"]


@pytest.fixture(scope="module")
def prior():
    return pz.learn_prior(pz.example("history"), "test", "orders", "arm", "control", trials="visitors", seed=1)


def estimates(truths, rng, keep=lambda z: np.isfinite(z), **options):
    values = truths + rng.normal(0, 0.05, len(truths))
    table = {"log_ratio": values[keep(values / 0.05)], "se": np.full(keep(values / 0.05).sum(), 0.05)}
    return pz.learn_prior(table, estimate="log_ratio", standard_error="se", seed=1, **options)


def codes(result):
    return {warning.code for warning in result.warnings}


def test_the_spec_gives_the_same_prior_back(prior):
    arms = {"A": (250, 5000), "B": (300, 5000), "C": (270, 5000)}
    assert parse(str(prior)) == prior == pickle.loads(pickle.dumps(prior)) and str(parse(str(prior))) == str(prior)
    pd.testing.assert_frame_equal(*(pz.experiment(arms=arms, prior=one).arms() for one in (prior, str(prior))))


def test_corrected_lifts_cover_the_truth_and_the_scores_match_the_best_possible():
    rng = np.random.default_rng(1)
    truths = rng.normal(0, 0.05, 500)
    learned = estimates(truths, rng)
    lifts, scores = learned.lifts(level=0.9), learned.scores()
    assert (
        abs(np.mean((lifts["lower"] < np.expm1(truths)) & (np.expm1(truths) < lifts["upper"])) - 0.9)
        < 4 * 0.3 / 500**0.5
    )
    # Half the data have twice the truths' variance, of which the true prior leaves a third.
    assert abs(scores["squared_error"]["learned"] - 1 / 3) < 4 * scores["squared_error_se"]["learned"] < 0.2
    gaps = (scores["claimed"] - scores["held_out"]) / scores["held_out_se"]
    assert abs(gaps["learned"]) < 4 < gaps["default"]
    summary = learned.summary()
    error = (summary["typical_size_upper"] - summary["typical_size_lower"]) / 4
    assert abs(summary["typical_size"] - stats.halfnorm(0, 0.05).median()) < 4 * error < 0.02


def test_a_past_tests_corrected_lift_is_what_an_experiment_gives(prior):
    rows = pz.example("history").query("test == 'test 02'").drop(columns="test")
    arms, lifts = pz.experiment(rows, "orders", "arm", prior=prior).arms().iloc[1:], prior.lifts().loc["test 02"]
    own, expected = lifts[["corrected", "lower", "upper"]], arms.filter(like="relative_lift")
    assert np.allclose(own, expected, atol=0.03 * (lifts["upper"] - lifts["lower"]).max())


def test_where_lower_is_better_a_fall_helps():
    rng = np.random.default_rng(2)
    learned = estimates(rng.normal(-0.07, 0.1, 80), rng, goal="min")
    assert learned.summary()["p_helps"] > 0.6
    assert pz.experiment(arms={"A": (1000, 20_000), "B": (850, 20_000)}, prior=str(learned)).winner == "B"
    assert pz.plan(0.05, size=20_000, prior=str(learned)).relative_lift < 0


def test_a_breakthrough_is_believed_and_flagged():
    rng = np.random.default_rng(3)
    dull = estimates(rng.normal(0, 0.01, 200), rng)
    large, small = (pz.experiment(arms={"A": (1000, 20_000), "B": (n, 20_000)}, prior=dull) for n in (1500, 1060))
    assert large.arms()["relative_lift"]["B"] > 0.45 and "history_conflict" in codes(large)
    assert small.arms()["relative_lift"]["B"] < 0.02 and "history_conflict" not in codes(small)


def test_no_history_names_a_winner_without_data():
    rng = np.random.default_rng(4)
    assert estimates(rng.normal(0.4, 0.05, 300), rng).summary()["p_helps"] < 0.975


@pytest.mark.parametrize("keep", [lambda z: z > 1.96, lambda z: z > 0, lambda z: abs(z) > 1.96])
def test_a_history_of_winners_is_flagged_there_and_in_the_next_test(keep):
    rng = np.random.default_rng(5)
    learned = estimates(rng.normal(0, 0.07, 200), rng, keep)
    next_test = pz.experiment(arms={"A": (50, 900), "B": (60, 900)}, prior=str(learned))
    assert "only_winners" in codes(learned) & codes(next_test)


@pytest.mark.parametrize(("mean", "sd"), [(0, 0), (0, 0.3), (0.05, 0.05)])
def test_a_whole_history_is_not(mean, sd):
    rng = np.random.default_rng(6)
    assert not codes(estimates(rng.normal(mean, sd, 60), rng)) - {"assumed"}


def test_a_prior_of_a_rate_is_flagged_on_revenue(prior):
    assert "history_of_another_metric" in codes(pz.experiment(pz.example("shop"), "spend", "offer", prior=prior))


def test_fifty_headline_tests_calibrate_the_others(shared_data):
    seen, held_out = split_in_halves(
        pd.read_csv(shared_data("upworthy.csv")).drop(columns="date"), np.random.default_rng(1)
    )
    names = seen["test"].unique()
    learned = pz.learn_prior(seen[seen["test"].isin(names[::38])], "test", "clicks", "headline", trials="impressions")
    chosen = seen["test"].isin(names[1::25])
    truth = held_out_lifts(held_out[chosen])
    own = slope_and_error(claimed_lifts(seen[chosen], learned), truth)
    raw = slope_and_error(held_out_lifts(seen[chosen])["lift"], truth)
    assert abs(own["slope"] - 1) < 0.15 + 2 * own["slope_se"] and own["squared_error"] < 0.7 * raw["squared_error"]


def test_the_command_saves_a_prior_for_the_next_test(cli, prior, tmp_path):
    printed = json.loads(cli("learn", "history", *FLAGS, "--seed", 1, "--format", "json", "--out", tmp_path).out)
    assert printed["prior"] == str(prior) and printed["verdict"] == prior.verdict() and len(printed["lifts"]) == 73
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 2
    arms = ["--arm", "A=250/5000", "--arm", "B=300/5000", "--format", "json"]
    (tmp_path / "typed.txt").write_text(str(prior), encoding="utf-16")
    given = (["--prior", str(prior)], ["--prior-from", tmp_path], ["--prior-from", tmp_path / "typed.txt"])
    assert len({cli("experiment", *arms, "--seed", 1, *flags).out for flags in given}) == 1
    assert "holds no prior" in cli("experiment", *arms, "--prior-from", tmp_path / "none").err


def test_the_command_prints_the_verdict_and_the_spec(cli, prior):
    printed = cli("learn", "history", *FLAGS).out
    assert printed.startswith("In 60 past tests") and f'--prior "{prior}"' in printed


def test_the_learned_prior_is_narrower_than_the_observed_lifts(prior):
    figure = pz.plot(prior)
    observed, learned = (patch.get_data().values for patch in figure.axes[0].patches)
    assert learned.max() > observed.max() and 0.9 < learned.sum() <= 1 and png(figure)


@pytest.mark.parametrize("power", [0, -0.5])
def test_lifts_that_follow_the_rate_are_expected_to_in_the_next_test(power):
    rng = np.random.default_rng(7)
    rates = np.repeat(np.geomspace(0.002, 0.05, 150), 3)
    orders = rng.binomial(10**6, rates * np.exp(rng.normal(0, 0.1 * (rates / 0.01) ** power)))
    table = {"test": np.arange(450) // 3, "arm": list("ABC") * 150, "orders": orders, "n": np.full(450, 10**6)}
    learned = pz.learn_prior(table, "test", "orders", "arm", trials="n")
    low, high = (learned.on_link("logit", rate).components[2][0] for rate in (0.003, 0.03))
    # The log sd of three arms has an sd of 0.64, and the log rates one of 0.93.
    assert abs(np.log10(high / low) - power) < 4 * 0.64 / 0.93 / np.sqrt(150)
    assert ("at lower ones lifts are larger" in learned.verdict()) == bool(power)


def test_a_plan_draws_a_tests_offers_together():
    """Offers that share their size are all dull or all lively, so a larger lift is found less often."""
    spec = "learned(scales=[0.001, 1], weights=[0.7, 0.3], correlation=0)"
    assert pz.plan(0.1, size=100_000, arms=5, prior=spec).assurance == pytest.approx(0.3 * (1 - 0.5**4), abs=0.02)


def test_only_the_default_prior_warns_of_the_winners_curse(prior, cli):
    default, learned = (pz.experiment(arms={"A": (250, 5000), "B": (305, 5000)}, prior=one) for one in (None, prior))
    assert "overstated" in default.verdict() and "pz.learn_prior" in default.verdict()
    assert "overstated" not in learned.verdict() and "On this test's data alone, B would win" in learned.verdict()
    assert "`priorzoo learn`" in " ".join(cli("experiment", "--arm", "A=250/5000", "--arm", "B=305/5000").out.split())


def test_a_fit_a_saved_fit_and_a_campaign_take_it_as_its_mixture(prior, tmp_path):
    rows = {"x": [0, 1], "y": [50, 75], "n": [1000, 1000]}
    fit = pz.fit("y ~ x", rows, trials="n", prior={"x": prior}, seed=1)
    lift = np.sinh(np.linspace(-6, 6, 2_001)) / 100
    level = special.logit(0.0625) + np.linspace(-0.6, 0.6, 61)[:, None]
    rates = special.expit([level - lift / 2, level + lift / 2])
    mass = (stats.binom.pmf(50, 1000, rates[0]) * stats.binom.pmf(75, 1000, rates[1])).sum(axis=0)
    assert_within_mcse(fit.summary()[1:], np.average(lift, weights=mass * prior.marginal(lift) * np.gradient(lift)))
    assert pz.load(fit.save(tmp_path / "fit.nc")).prior == fit.prior

    estimators = [{"prior": prior}, {"prior": str(prior), "method": "quadrature"}, {"method": "mle"}]
    spec = small_spec(estimators=estimators, coefficients={"Intercept": 0, "x": 0.02}, replicates=4)
    table = pz.simulate(spec, progress=False).table(where={"coefficient": "x"})
    assert table["estimator"].iloc[-1] == "mle" and not table["failures"].any()


def test_the_typical_size_of_a_fall_is_that_of_the_fall():
    rng = np.random.default_rng(8)
    learned = estimates(rng.normal(np.log(0.5), 0.1, 60), rng)
    lifts = np.expm1(learned.draw(np.zeros(1), np.ones(1), 10_000, rng))
    assert abs(np.mean(abs(lifts) < learned.summary()["typical_size"]) - 0.5) < 4 * 0.5 / 100


def test_a_comparison_labels_it_briefly(prior):
    rows = {"x": [0, 1], "y": [50, 75], "n": [1000, 1000]}
    assert list(pz.compare("y ~ x", rows, priors=[str(prior)], trials="n", method="map").fits) == [prior.label]


def test_a_verdict_says_when_the_leader_is_not_the_likeliest_best():
    arms = {"A": (5000, 100_000), "B": (20, 200), "C": (5200, 100_000)}
    test = pz.experiment(arms=arms, prior="learned(scales=[0.03, 0.5], weights=[0.97, 0.03])")
    assert test.arms()[["mean", "p_best"]].idxmax().tolist() == ["B", "C"]
    assert "B leads" in test.verdict() and "C is likelier to be best" in test.verdict()
