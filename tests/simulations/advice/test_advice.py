"""Advice simulates data like the user's, and does not choose among priors that do equally well."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import FITS, SEPARATED

import priorzoo as pz

DEFAULT = "student(df=3, mean=0, variance=3.125)"
MEANS = {
    "logit": special.expit,
    "probit": stats.norm.cdf,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "loglog": lambda eta: np.exp(-np.exp(-eta)),
    "log": np.exp,
}


def advise(*arguments, **options):
    return pz.advise(*arguments, **{"progress": False, "workers": 1} | options)


def rare(rows, predictors):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(rows, predictors))).add_prefix("x")
    return frame.assign(y=(np.arange(rows) < 10).astype(int), t=rng.uniform(0.5, 9, rows), g=np.arange(rows) % 3)


def test_ten_events_stay_ten_at_every_effect_size():
    advice = advise("y ~ . - t - g", rare(500, 10), priors=["normal"], effects=[0.5, 4], replicates=10)
    for scenario in range(2):
        events = [advice.campaign.sample(scenario, replicate)["y"].sum() for replicate in range(10)]
        assert abs(np.mean(events) - 10) < 4 * np.sqrt(10 / len(events))


@pytest.mark.parametrize("terms", ["x0 + x1", "0 + C(g) + x0"])
@pytest.mark.parametrize("link", MEANS)
def test_every_truth_expects_the_observed_events(link, terms):
    options = {"family": "poisson", "exposure": "t"} if link == "log" else {"trials": "n", "link": link}
    frame = rare(40, 2).assign(n=lambda frame: 1 + frame["g"])
    campaign = advise(f"y ~ {terms}", frame, priors=["normal"], effects=[1, 4], replicates=2, **options).campaign
    for scenario, replicate in np.ndindex(2, 2):
        sample = campaign.sample(scenario, replicate)
        truth = pd.Series(sample.attrs["truth"])
        eta = sample.assign(Intercept=1)[truth.index] @ truth
        assert sample["exposure" if link == "log" else "trials"] @ MEANS[link](eta) == pytest.approx(10)


@pytest.mark.parametrize(("family", "link"), [("Bernoulli", "logit"), ("poisson", "log")])
def test_an_offset_is_simulated_and_the_rate_kept(family, link):
    frame = rare(40, 2)
    advice = advise("y ~ x0 + offset(x1)", frame, family=family, priors=["normal"], effects=[3], replicates=2)
    sample = advice.campaign.sample(0, 1)
    intercept, slope = sample.attrs["truth"].values()
    assert sorted(sample["offset"]) == pytest.approx(sorted(frame["x1"]))
    assert MEANS[link](intercept + slope * sample["x0"] + sample["offset"]).sum() == pytest.approx(10)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_counted_rows_get_the_advice_of_the_rows_written_out_in_any_order(family):
    counted = pd.DataFrame({"x": [0, 0, 1, 1, 3], "y": [0, 1, 0, 1, 1], "n": [9, 2, 4, 5, 3]})
    written = counted.loc[counted.index.repeat(counted["n"])].sample(frac=1, random_state=0)
    options = {"family": family, "priors": ["normal", "gelman"], "effects": [1], "replicates": 4}
    expected = advise("y ~ x", written, **options).table()
    pd.testing.assert_frame_equal(advise("y ~ x", counted, frequency="n", **options).table(), expected)
    if family == "binomial":
        totals = {"x": [0, 1, 3], "s": [2, 5, 3], "f": [9, 4, 0]}
        pd.testing.assert_frame_equal(advise("cbind(s, f) ~ x", totals, **options).table(), expected)


def test_coverage_is_that_of_the_level():
    options = {"trials": "sent", "priors": ["normal"], "effects": [1], "level": 0.5}
    advice = advise("clicks ~ variant", FITS / "ab_totals.csv", **options)
    assert (abs(advice.table()["coverage"] - 0.5) < 4 * 0.05).all() and "50% intervals" in advice.verdict()[0]


def test_a_model_that_cannot_keep_the_rate_says_so():
    advice = advise("y ~ 0 + x0", rare(40, 1), priors=["normal"], replicates=2)
    assert "cannot keep your observed rate" in advice.warnings[0] and "rate" not in advice.describe()[-1]


@pytest.mark.parametrize("seed", [1, 3])
def test_the_prior_does_not_matter_for_large_totals(seed):
    advice = advise("clicks ~ variant", FITS / "ab_totals.csv", trials="sent", seed=seed)
    assert advice.verdict()[0].startswith("The prior does not matter here") and advice.recommended == DEFAULT
    assert not any(line.startswith("Use ") or " is best" in line for line in advice.verdict())
    assert pz.fit("y ~ x", SEPARATED, prior=advice.recommended, method="map").prior.label == DEFAULT


def test_the_default_gives_way_to_a_prior_that_is_clearly_better():
    advice = advise("y ~ x0 + x1", rare(30, 2), priors=[DEFAULT, "normal(variance=0.1)"], effects=[0.3], replicates=40)
    assert advice.recommended == "normal(mean=0, variance=0.1)" and advice.verdict()[0].startswith("Use normal")


def test_maximum_likelihood_is_never_the_recommended_prior():
    advice = advise(
        "clicks ~ variant", FITS / "ab_totals.csv", trials="sent", priors="normal(variance=0.001)", replicates=10
    )
    assert advice.recommended == "normal(mean=0, variance=0.001)"
    assert "Maximum likelihood does better" in advice.verdict()[1]


@pytest.mark.parametrize(
    "wrong",
    [
        {"effects": "big"},
        {"effects": [None]},
        {"priors": 3},
        {"priors": []},
        {"replicates": 2.5},
        {"seed": [1]},
        {"workers": "2"},
        {"level": 95},
        {"progress": "yes"},
        {"measure": "auc"},
        {"race": "no"},
        {"priors": [{"x": "normal"}]},
    ],
    ids=str,
)
def test_advise_refuses_an_argument_of_the_wrong_type(wrong):
    with pytest.raises(pz.InputError, match=next(iter(wrong)).removesuffix("s")):
        advise("y ~ x", SEPARATED, **wrong)


def test_sparse_truths_are_tried_and_favour_the_horseshoe():
    frame = rare(150, 15).assign(y=np.arange(150) % 2)
    advice = advise("y ~ . - t - g", frame, priors=["ridge", "horseshoe"], effects=[2], replicates=12)
    dense, sparse = (pd.Series(advice.campaign.sample(k, 0).attrs["truth"]).drop("Intercept") for k in range(2))
    assert dense.all() and sorted(abs(sparse)) == [0] * 12 + [2] * 3
    table = advice.by_pattern().set_index(["pattern", "estimator"]).loc["sparse"]
    assert table["rank"].idxmin().startswith("horseshoe") and not table.loc["ridge(scale=1)", "tied"]
    assert len(advice.by_effect()) == 3


def test_the_zoo_is_tried_and_a_point_estimator_is_not_recommended():
    advice = advise("y ~ x0 + x1", rare(40, 2), effects=[1], replicates=1)
    assert {"ridge", "lasso", "horseshoe", "r2d2", "logf", "jeffreys"} <= set(advice.campaign.estimators["prior"])
    assert pz.fit("y ~ x0", rare(40, 2), prior=advice.recommended, draws=20).prior.label == advice.recommended


@pytest.mark.parametrize(("measure", "excess"), [("log_score", "prediction_kl"), ("brier", "prediction_mse")])
def test_advice_can_rank_by_prediction(measure, excess):
    priors = ["normal(variance=0.123456789)", "normal(variance=50)"]
    advice = advise("y ~ x0 + x1", rare(30, 2), priors=priors, effects=[0.3], replicates=30, measure=measure)
    rows = advice.table().dropna(subset="rank")
    assert rows["difference"].is_monotonic_increasing and rows[excess].idxmin() == 0
    assert advice.recommended == "normal(mean=0, variance=0.123456789)"
    assert advice.verdict()[0].endswith(f'prior="{advice.recommended}".')
    # Two priors' scores differ by what their excesses over the truth's do.
    second = rows.iloc[1]
    scores = advice.campaign.table(where={"exists": second["estimator"]}, measure=measure).set_index("estimator")
    gap, error = scores.loc[second["estimator"], ["difference", "difference_mcse"]]
    assert abs(gap - second["difference"]) < 4 * np.hypot(error, second["difference_mcse"])


RIVALS = {"priors": [DEFAULT, "normal(variance=0.1)", "normal(variance=50)"], "effects": [0.3], "replicates": 24}


@pytest.fixture(scope="module")
def raced():
    return advise("y ~ x0 + x1", rare(30, 2), **RIVALS)


def test_a_dropped_prior_says_so_and_is_paired_with_the_leader(raced):
    table, estimates = raced.table().set_index("estimator"), raced.campaign.dataset()
    loser, winner = "normal(mean=0, variance=50)", raced.recommended
    assert table["dropped"][loser] and table["samples"][loser] < 48 == table["samples"][winner]
    assert any("A race dropped" in line and "race=False" in line for line in raced.describe())
    errors = ((estimates["estimate"] - estimates["truth"]) ** 2).sel(term=["x0", "x1"]).mean("term")
    gaps = errors.sel(estimator=loser) - errors.sel(estimator=winner)
    assert gaps.count() == table["samples"][loser]
    # The table's has lost its chains' noise, which is a small share of the posterior's variance.
    assert table["difference"][loser] == pytest.approx(float(gaps.mean("replicate").mean()), rel=0.02)


def test_the_campaign_neither_ranks_a_dropped_prior_nor_calls_it_failed(raced):
    table = raced.campaign.table()
    loser = table.set_index("estimator").loc["normal(mean=0, variance=50)"]
    assert pd.isna(loser["rank"]) and loser["failures"] == 0 and loser["samples"] < 48
    assert [note.code for note in table.attrs["warnings"]] == ["dropped_estimators"] and not raced.warnings
    assert raced.campaign.table(where={"exists": loser.name})["rank"].notna().all()


def test_threads_do_not_change_a_race_and_its_progress_ends_whole(raced):
    calls = []
    again = advise("y ~ x0 + x1", rare(30, 2), **RIVALS, workers=3, progress=lambda *call: calls.append(call))
    pd.testing.assert_frame_equal(again.by_pattern(), raced.by_pattern(), check_exact=True)
    assert calls == sorted(calls) and calls[-2] < calls[-1] == (48, 48)


def test_without_a_race_every_prior_gets_every_replicate_and_long_chains(raced):
    advice = advise("y ~ x0 + x1", rare(30, 2), **RIVALS, race=False)
    assert (advice.table()["samples"] == 48).all() and advice.campaign.dataset()["ess"].min() >= 400
    assert advice.recommended == raced.recommended and not any("dropped" in line for line in advice.describe())


def test_a_separated_sample_gets_a_long_chain_under_a_prior_with_no_variance():
    rows = {"x": list("abc"), "y": [1, 2, 3], "n": [10, 10, 10]}
    estimates = advise("y ~ x", rows, trials="n", priors="cauchy", effects=[1], replicates=20).campaign.dataset()
    sizes, separated = estimates["ess"].values[:, 10:, 0], estimates["separation"].values[:, 10:] > 0
    assert sizes[separated].min() >= 400 > np.median(sizes[~separated])


def test_the_command_prints_the_prior_as_a_flag(cli, tmp_path):
    rare(30, 1).to_csv(tmp_path / "rows.csv", index=False)
    priors = ["--prior", "normal(variance=0.1)", "--prior", "normal(variance=50)"]
    printed = cli("advise", tmp_path / "rows.csv", "y ~ x0", *priors, "--effect", 0.3, "--replicates", 20).out
    assert '--prior "normal(mean=0, variance=0.1)"' in printed
