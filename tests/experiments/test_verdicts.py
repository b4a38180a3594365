"""An experiment's model, figures and words."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FITS, reference

import priorzoo as pz

SHOP = pz.example("shop")
FLAG = re.compile(r"\de[-+]\d|\binf\b|\bnan\b")


def experiment(*arguments, **options):
    return pz.experiment(*arguments, **{"seed": 1} | options)


def totals(clicks, sent=5_000, arms="ABC"):
    return {"arm": list(arms[: len(clicks)]), "sent": np.broadcast_to(sent, len(clicks)), "clicks": clicks}


@pytest.mark.parametrize("goal", ["max", "min"])
def test_the_arms_figures_are_those_of_beta_posteriors(goal):
    clicks = np.array([200, 215, 230])
    table = experiment(totals(clicks), "clicks", "arm", prior="flat", goal=goal, draws=5_000).arms()
    # A flat prior on the log odds is Beta(0, 0).
    rates = np.random.default_rng(0).beta(clicks, 5_000 - clicks, (400_000, 3))
    good = rates if goal == "max" else -rates
    draws = {
        "mean": rates,
        "lift": rates - rates[:, :1],
        "p_best": good == good.max(axis=1, keepdims=True),
        "p_beats_control": good > good[:, :1],
        "expected_loss": good.max(axis=1, keepdims=True) - good,
    }
    for name, values in draws.items():
        assert (abs(table[name] - values.mean(axis=0))[1:] < 4 * values.std(axis=0)[1:] / np.sqrt(4_000)).all(), name
    assert table["n"].tolist() == [5_000] * 3 and table["observed"].tolist() == (clicks / 5_000).tolist()


@pytest.mark.parametrize(
    ("file", "response", "treatment", "options", "family", "winner"),
    [
        ("numbered_variants", "clicks", "variant", {}, "binomial", "2"),
        ("daily_totals", "clicks", "variant", {}, "Student's t", None),
        ("daily_totals", "clicks", "variant", {"covariates": ["date"]}, "Student's t", None),
        ("lower_is_better", "unsubscribes", "variant", {"goal": "min"}, "binomial", "Old"),
        ("thousands", "clicks", "variant", {"level": 0.9}, "binomial", "B"),
        ("counted_rows", "y", "arm", {"frequency": "n"}, "binomial", "B"),
        ("exposure_profit", "orders", "offer", {"exposure": "months"}, "Student's t", "coupon"),
        ("revenue", "spend", "offer", {}, "quasi-poisson", None),
        ("qualtrics", "Q2", "Q1", {"level": 0.9999}, "binomial", None),
    ],
)
def test_files_that_invite_a_wrong_answer(file, response, treatment, options, family, winner):
    test = experiment(FITS / f"{file}.csv", response, treatment, **options)
    assert test.winner == winner and f"({family})" in test.describe()[-1] and not FLAG.search(test.verdict())


def test_totals_and_their_rows_get_one_answer_in_any_order():
    rows = SHOP.sample(frac=1, random_state=0)
    summed = SHOP.assign(y=SHOP["bought"] == "yes").groupby("offer")["y"].agg(bought="sum", sent="size").reset_index()
    first, second = (experiment(data, "bought", "offer").arms().sort_index() for data in (rows, summed))
    assert (first["n"] == second["n"]).all() and np.allclose(first["observed"], second["observed"])
    assert (abs(first["mean"] - second["mean"]) < 4 * np.sqrt(0.15 / 4_000) * np.sqrt(2 / 4_000)).all()


def test_hillstroms_revenue_agrees_with_the_reference(shared_data):
    table = experiment(shared_data("hillstrom.csv"), "spend", "segment").arms()
    for arm, expected in list(reference("r_values")["hillstrom_spend"].items())[1:]:
        row = table.loc[arm]
        assert abs(row["lift"] - expected["lift"]) < expected["se"] / 2
        assert (row["lift_upper"] - row["lift_lower"]) / 3.92 == pytest.approx(expected["se"], rel=0.1)
    assert table.index[0] == "No E-Mail"


@pytest.mark.parametrize("kind", ["counts", "amounts"])
def test_long_tails_get_the_interval_of_their_own_variance(kind):
    rng = np.random.default_rng(0)
    y = rng.lognormal(0, 1.2, 2_000) * (rng.random(2_000) < 0.4)
    y = rng.poisson(y) if kind == "counts" else y
    row = experiment({"arm": ["none", "offer"] * 1_000, "y": y}, "y", "arm", kind=kind, prior="flat").arms().iloc[1]
    welch = stats.ttest_ind(y[1::2], y[::2], equal_var=False).confidence_interval()
    assert row[["lift_lower", "lift_upper"]].tolist() == pytest.approx(welch, abs=0.005 * (welch.high - welch.low))


@pytest.mark.parametrize(("days", "precision"), [(1, 1e9), (3, 150), (14, 150)])
def test_equal_arms_seldom_get_a_winner(days, precision):
    rng, winners = np.random.default_rng(0), 0
    for _ in range(60):
        clicks = rng.binomial(5_000, rng.beta(0.04 * precision, 0.96 * precision, 2 * days))
        winners += experiment(totals(clicks, arms="AB" * days), "clicks", "arm", draws=250).winner is not None
    assert winners <= stats.binom.ppf(0.9999, 60, 0.05)


def test_a_small_segment_does_not_win_by_noise_and_a_real_one_does():
    regions = {f"r{k}": (2_000, 100, 140) for k in range(6)} | {"tiny": (20, 4, 0)}
    rows = [
        (name, arm, sent, bought[k])
        for name, (sent, *bought) in regions.items()
        for k, arm in enumerate(("none", "mail"))
    ]
    test = experiment(
        pd.DataFrame(rows, columns=["region", "offer", "sent", "bought"]), "bought", "offer", segments="region"
    )
    assert test.segments().loc[("region = tiny", "mail"), "p_beats_control"] > 0.5 and "No segment" in test.verdict()
    real = experiment(FITS / "by_without_interaction.csv", "bought", "offer", segments=["region"])
    lifts = real.segments().xs("coupon", level="treatment")
    assert (abs(lifts["lift"] - [0.04, -0.008]) < (lifts["lift_upper"] - lifts["lift_lower"]) / 4).all()


def test_a_number_is_cut_into_bands_that_a_list_shares():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.uniform(20, 80, 4_000), "offer": np.resize(["none", "mail"], 4_000)})
    data["y"] = rng.random(4_000) < np.where(data["offer"] == "mail", np.where(data["age"] > 50, 0.5, 0.1), 0.2)
    test = experiment(data, "y", "offer", segments=["age"], draws=500)
    assert [label.split()[:2] for label in test.segments().index.unique("segment")] == [
        ["age", "up"],
        *[["age", "over"]] * 3,
    ]
    assert test.target({"age": [5, 30, 70, 99]})["send"].tolist() == ["none", "none", "mail", "mail"]


def test_many_distinct_rows_give_the_lift_of_all_of_them():
    data = SHOP.assign(score=np.random.default_rng(0).normal(size=len(SHOP)) + (SHOP["bought"] == "yes"))
    test = experiment(data, "bought", "offer", formula="~ offer * score", draws=1_000)
    ours, exact = test.arms()[1:], test.fit.lift("offer")[1:]
    for name in ("lift", "lift_lower", "lift_upper"):
        assert (abs(ours[name] - exact[name]) < 0.1 * exact["lift_sd"]).all()


def test_the_rows_that_would_settle_it_do():
    test = experiment(totals([200, 225]), "clicks", "arm")
    more = int(re.search(r"about ([\d,]+) more contacts", test.verdict())[1].replace(",", ""))
    assert test.winner is None and (10_000 + more) / 2 == pytest.approx(pz.plan(0.04, lift=0.005).size, rel=0.15)


def test_two_offers_that_beat_the_control_and_tie_are_both_named():
    test = experiment(totals([200, 300, 305]), "clicks", "arm")
    assert test.winner is None and "B, C are clearly better than A" in test.verdict()


def test_a_range_of_lifts_is_the_prior_and_its_pull_is_told():
    empty = experiment(totals([2_000, 0], [10_000, 1]), "clicks", "arm", plausible_lift=(0.1, 0.5), draws=10_000).arms()
    assert empty.loc["B", ["relative_lift_lower", "relative_lift_upper"]].tolist() == pytest.approx(
        [0.1, 0.5], abs=0.025
    )
    test = experiment(totals([200, 205]), "clicks", "arm", plausible_lift=(0.2, 0.4))
    assert test.winner == "B" and "depends on the prior" in test.verdict() and test.priors()["winner"][1:].isna().all()


def test_the_control_is_the_baseline_wherever_it_sorts():
    test = experiment(FITS / "control_sorts_last.csv", "clicks", "variant", prior="normal(mean=1, variance=0.1)")
    assert test.fit.summary().index[1] == "variant[T.banner]" and test.arms()["relative_lift"].iloc[1] > 0.9


def test_weighted_draws_agree_with_a_fit_under_the_other_prior():
    data = totals([2, 7], 30)
    row = experiment(data, "clicks", "arm").priors().loc["gumbel"]
    refitted = experiment(data, "clicks", "arm", prior="gumbel", seed=2).priors().iloc[0]
    assert abs(row["lift"] - refitted["lift"]) < 4 * 1.25 * 0.09 * np.sqrt(2 / 2_000)
    assert abs(row["p_best"] - refitted["p_best"]) < 4 * np.sqrt(0.05 * 2 / 2_000)


def test_uneven_arms_are_warned_of_unless_intended():
    data = totals([200, 230], [5_000, 5_600])
    assert "do not match an even split: " in experiment(data, "clicks", "arm", "A", trials="sent").warnings[0]
    assert not experiment(data, "clicks", "arm", "A", trials="sent", split={"A": 47, "B": 53}).warnings


@pytest.mark.parametrize("column", ["past_orders", "customer"])
def test_arms_that_differ_in_a_covariate_are_warned_of(column):
    assert not experiment(SHOP, "bought", "offer", covariates=[column]).warnings
    skewed = SHOP.assign(offer=SHOP["offer"].mask((SHOP["customer"] == "loyal") & (SHOP.index % 3 == 0), "none"))
    assert f"The arms differ in {column}" in experiment(skewed, "bought", "offer", covariates=[column]).warnings[1]


@pytest.mark.parametrize(
    ("values", "name", "kind"),
    [
        ([0, 1], "y", "yes or no"),
        (["No", "Yes"], "y", "yes or no"),
        ([0, 3, 1, 0], "y", "counts"),
        ([0, 0, 0, 45, 0, 120], "y", "amounts"),
        ([0, 3, 1, 2], "Revenue", "amounts"),
        ([1.5, -2, 4], "y", "amounts"),
        ([1.5, 2, 4], "y", "amounts"),
    ],
)
def test_the_kind_is_suggested_from_the_columns(values, name, kind):
    data = {name: np.resize(values, 60), "arm": np.repeat(["none", "b"], 30), "visits": np.full(60, 5)}
    test = experiment(data, name, "arm", draws=500)
    assert f"taken as {kind}" in test.describe()[0] and test.winner is None
    assert (test.arms()["mean_lower"] < test.arms()["observed"]).all() and (
        test.arms()["observed"] < test.arms()["mean_upper"]
    ).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": "buoght"}, "Did you mean 'bought'"),
        ({"treatment": "spend"}, "a treatment has 2 to 50"),
        ({"control": "nothing"}, "Choose from: discount, free shipping, none"),
        ({"covariates": ["offer"]}, "two roles"),
        ({"kind": "rates"}, "Unknown kind of response"),
        ({"kind": "totals", "response": "past_orders"}, "Name it with trials="),
        ({"kind": "amounts"}, "holds no numbers"),
        ({"goal": "most"}, "Unknown goal"),
        ({"split": {"none": 1}}, "no share for discount"),
        ({"plausible_lift": (0.3, 0.1)}, "the lower first"),
        ({"plausible_lift": (-10, 30)}, "above -100%"),
        ({"formula": "~ region"}, "must hold the treatment"),
        ({"formula": "spend ~ offer"}, "response must be bought"),
        ({"family": "poisson"}, "does not go with"),
        ({"treatment": None, "segments": ["region"]}, "Name their column with treatment="),
        ({"segments": 3}, "segments must be a list"),
        ({"data": {"offer": ["a", "b"], "bought": [30, 50]}}, "With one row an arm"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(pz.InputError, match=message):
        pz.experiment(**{"data": SHOP[:600], "response": "bought", "treatment": "offer"} | options)


def test_the_command_gives_the_verdict_first_and_within_the_width(cli, monkeypatch, tmp_path):
    command = [
        "experiment",
        FITS / "lower_is_better.csv",
        "--response",
        "unsubscribes",
        "--treatment",
        "variant",
        "--goal",
        "min",
    ]
    document = json.loads(cli(*command, "--format", "json").out)
    assert document["winner"] == "Old" and document["verdict"].startswith("Keep Old.")
    assert [arm["treatment"] for arm in document["arms"]] == ["Old", "New"] and "--trials" in document["warnings"][0]
    monkeypatch.setenv("COLUMNS", "60")
    printed = cli(*command, "--out", tmp_path).out
    assert printed.startswith("Keep Old.") and max(map(len, printed.splitlines())) <= 60 and "1.20%" in printed
    assert re.search(r'</h1>\s*<p class="finding winner">Keep Old\.', (tmp_path / "report.html").read_text())
