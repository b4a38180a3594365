"""What is suggested of an export, and the questions that are asked where a guess would decide. All are synthetic."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import EXPORTS, ROOT

import priorzoo as pz
from priorzoo.experiments.alerts import CODES

STORES, RUNNING, FADING = (
    pd.read_csv(EXPORTS / f"{name}.csv") for name in ("store_weeks", "cumulative_totals", "fading_effect")
)
FIGURES = ["lift", "lift_lower", "lift_upper"]


def experiment(*arguments, **options):
    return pz.experiment(*arguments, **{"seed": 1, "draws": 500} | options)


def codes(test):
    return [warning.code for warning in test.warnings]


def assert_same(first, second):
    np.testing.assert_allclose(first.arms()[FIGURES], second.arms()[FIGURES])


def answered(question, *arguments, **options):
    """The winner under each of its answers."""
    return [experiment(*arguments, **options | answer.arguments).winner for answer in question.answers]


def test_the_manual_lists_every_code_with_its_severity():
    rows = re.findall(
        r"^\| (`.*?) \| (note|caution|blocking) \|", (ROOT / "docs" / "experiments.md").read_text(), re.MULTILINE
    )
    assert {code: severity for listed, severity in rows for code in re.findall(r"`(\w+)`", listed)} == CODES


@pytest.mark.parametrize(
    ("name", "written"), [("LocationID", "{}"), ("Filiale", "{}"), ("x", "Shop {}"), ("city", "{:03}")]
)
def test_a_unit_is_found_whatever_it_is_called(name, written):
    renamed = STORES.assign(**{name: STORES["store_id"].map(written.format)}).drop(columns="store_id")
    assert_same(experiment(renamed, "sales", "promotion"), experiment(STORES, "sales", "promotion", unit="store_id"))


def test_customers_within_stores_are_compared_as_stores():
    customers = STORES.assign(customer_id=range(len(STORES)), market=STORES.index % 7).drop(columns="week")
    assert experiment(customers, "sales", "promotion").arms()["units"].tolist() == [20, 20]


def test_a_few_nested_regions_are_asked_about():
    is_rich = STORES.groupby("store_id")["sales"].transform("mean") > STORES["sales"].mean()
    regions = STORES.assign(region=STORES["promotion"] + is_rich.astype(str))
    data = regions.drop(columns=["store_id", "week"])
    test = experiment(data, "sales", "promotion")
    assert codes(test)[0] == "ambiguous_unit" and answered(test.warnings[0], data, "sales", "promotion") == [
        "control",
        None,
    ]


def test_people_who_get_every_arm_are_paired():
    rng = np.random.default_rng(0)
    scores = rng.normal(50, 10, (30, 1)) + rng.normal([0, 1], 1, (30, 2))
    data = {"participant": np.repeat(np.arange(30), 2), "arm": ["control", "new"] * 30, "score": scores.ravel()}
    test, paired = (
        experiment(data, "score", "arm", prior="flat"),
        stats.ttest_rel(*scores.T[::-1]).confidence_interval(),
    )
    assert test.arms().loc["new", FIGURES[1:]].tolist() == pytest.approx(paired, abs=0.005 * np.ptp(paired))
    assert not test.warnings and "30 participants, paired" in test.verdict()


def test_an_arm_that_brings_more_sessions_and_as_many_buyers_is_asked_about():
    rng = np.random.default_rng(0)
    new, bought = np.arange(4_000) % 2, rng.random(4_000) < 0.3
    user = np.repeat(np.arange(4_000), 1 + rng.poisson(1 + new))
    data = {
        "uid": user,
        "arm": np.where(new, "new", "control")[user],
        "bought": bought[user] & (np.diff(user, prepend=-1) > 0),
    }
    test = experiment(data, "bought", "arm")
    assert codes(test)[0] == "ambiguous_per" and answered(test.warnings[0], data, "bought", "arm") == ["control", None]


@pytest.mark.parametrize(
    "written", ["%d/%m/%Y", "%m/%d/%y", "%b %d, %Y", "%Y-%m-%dT23:59:00Z", "%Y%m%d", "%d.%m.%Y %H:%M"]
)
def test_running_totals_are_put_in_order_however_their_dates_are_written(written):
    data = RUNNING.assign(date=pd.to_datetime(RUNNING["date"]).dt.strftime(written)).sample(frac=1, random_state=0)
    assert experiment(data, "conversions", "variation").arms()["total"].tolist() == [663, 689]


def test_running_totals_by_region_or_as_rates_are_their_last_rows():
    regions = pd.concat([RUNNING.assign(region=name) for name in ("north", "south")])
    assert experiment(regions, "conversions", "variation").arms()["total"].tolist() == [1_326, 1_378]
    rates = RUNNING.assign(CVR=100 * RUNNING["conversions"] / RUNNING["visitors"])
    assert experiment(rates.drop(columns="conversions"), "CVR", "variation").arms()["total"].tolist() == [663, 689]


def test_running_revenue_is_its_daily_revenue():
    daily = FADING.assign(revenue=FADING["orders"] * 19.5).drop(columns="orders")
    running = daily.assign(**daily.groupby("variant")[["visitors", "revenue"]].cumsum())
    assert_same(experiment(running, "revenue", "variant"), experiment(daily, "revenue", "variant"))


def test_traffic_that_grows_every_day_is_not_passed_off_as_running_totals():
    rng, visitors = np.random.default_rng(0), np.repeat(1_000 * 1.5 ** np.arange(10), 2).round()
    orders = rng.binomial(visitors.astype(int), np.tile([0.2, 0.206], 10))
    data = {"day": np.repeat(range(10), 2), "arm": ["control", "new"] * 10, "visitors": visitors, "orders": orders}
    test, daily = experiment(data, "orders", "arm"), experiment(data, "orders", "arm", cumulative=False)
    assert test.status == "blocked" or (test.winner == daily.winner and "running totals" in " ".join(test.warnings))


def test_blanks_that_are_commoner_in_one_arm_are_asked_about():
    rng, arm = np.random.default_rng(0), np.resize(["control", "new"], 2_000)
    data = {
        "arm": arm,
        "items": np.where(rng.random(2_000) < np.where(arm == "new", 0.2, 0.4), 1 + rng.poisson(1, 2_000), np.nan),
    }
    test = experiment(data, "items", "arm")
    assert codes(test)[0] == "ambiguous_blanks" and answered(test.warnings[0], data, "items", "arm") == [
        None,
        "control",
    ]


def test_arms_that_ran_one_after_the_other_are_blocked():
    data = FADING[(FADING["variant"] == "new") == (FADING["date"] < "2025-03-15")]
    test = experiment(data, "orders", "variant")
    assert codes(test)[0] == "not_concurrent" and answered(test.warnings[0], data, "orders", "variant") == ["new"]


def test_days_that_each_had_one_arm_are_the_units():
    rng, day = np.random.default_rng(0), np.repeat(np.arange(20), 300)
    data = {
        "day": day,
        "arm": np.where(day % 2, "new", "control"),
        "bought": rng.random(6_000) < rng.uniform(0.1, 0.4, 20)[day],
    }
    assert experiment(data, "bought", "arm").arms()["units"].tolist() == [10, 10]


def test_a_split_that_differs_by_region_is_asked_about():
    data = {"arm": ["control", "new"] * 2, "device": ["phone", "phone", "desktop", "desktop"]}
    data |= {"visitors": [8_000, 2_000, 2_000, 8_000], "orders": [400, 70, 400, 1_360]}
    test = experiment(data, "orders", "arm")
    assert codes(test)[0] == "confounded_split" and answered(test.warnings[0], data, "orders", "arm") == [
        "new",
        "control",
    ]


def test_a_missed_split_blocks_only_where_it_was_stated_and_shows_its_digits():
    arms = {"control": (50_000, 10_000_000), "new": (52_000, 10_017_000)}
    unstated, stated = experiment(arms=arms), experiment(arms=arms, split={"control": 1, "new": 1})
    assert (unstated.winner, codes(unstated)) == ("new", ["uneven_split"])
    assert (stated.status, codes(stated)) == ("blocked", ["sample_ratio_mismatch"])
    shares = re.search(r"or ([\d.]+)%, where ([\d.]+)% was expected", stated.verdict())
    assert shares[1] != shares[2]


@pytest.mark.parametrize("control", ["no_email", "NoEmail", "Control Campaign", "variant-control", "holdout"])
def test_a_control_is_known_by_its_name(control):
    test = experiment(arms={"Email": (5, 100), control: (5, 100)})
    assert test.arms().index[0] == control and not test.warnings


def test_columns_of_raw_values_may_differ_in_length():
    rng = np.random.default_rng(0)
    old, new = rng.normal(10, 2, 40), rng.normal(11, 2, 25)
    test = experiment({"old": old, "new": np.r_[new, [np.nan] * 15]}, arms={"old": "old", "new": "new"}, prior="flat")
    welch = stats.ttest_ind(new, old, equal_var=False).confidence_interval()
    assert test.arms().loc["new", FIGURES[1:]].tolist() == pytest.approx(welch, abs=0.005 * np.ptp(welch))


def test_a_wide_tables_other_measures_can_be_guardrails():
    wide = pd.read_csv(EXPORTS / "wide.csv").assign(
        control_refunds=lambda rows: rows.index % 3, test_refunds=lambda rows: 4 + rows.index % 4
    )
    test = experiment(wide, "conversions", guardrails={"refunds": "min"})
    assert test.metrics().loc[("refunds", "test"), "observed"] == wide["test_refunds"].sum() / 14_236
    assert codes(test)[0] == "guardrail_breach"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give a table, or each arm's"),
        ({"arms": {"A": (5_000, 250), "B": (1, 2)}}, "Put those who responded first"),
        ({"arms": {"A": (0.05, 100), "B": (1, 2)}}, "two whole numbers"),
        ({"arms": {"A": (1, 2)}}, "two arms or more"),
        ({"data": STORES, "arms": {"A": (1, 2), "B": (1, 2)}}, "names each arm's column"),
        ({"data": STORES, "arms": {"A": "sales", "B": "sales"}}, "names a column twice"),
        ({"data": STORES, "treatment": "promotion"}, "with response="),
        (
            {
                "data": {"arm": ["A", "B"], "sent": [900, 900], "CTR (%)": [0.5, 0.8]},
                "response": "CTR (%)",
                "treatment": "arm",
            },
            "0.8% or 80%",
        ),
    ],
)
def test_a_mistake_in_the_source_is_named(options, message):
    with pytest.raises(pz.InputError, match=re.escape(message)):
        pz.experiment(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "stor_id"}, "Did you mean 'store_id'"),
        ({"unit": "promotion"}, "two roles"),
        ({"per": "store"}, "Choose from: row, unit"),
        ({"cap": 99.9}, "such as 0.999"),
        ({"guardrails": {"sales": "min"}}, "two roles"),
        ({"guardrails": {"week": "lower"}}, "Unknown goal"),
        ({"cumulative": True, "unit": "row"}, "one row for each arm and time"),
        (
            {
                "data": STORES[STORES["store_id"].isin(STORES.groupby("promotion")["store_id"].min())],
                "unit": "store_id",
            },
            "only one 'store_id'",
        ),
    ],
)
def test_a_mistake_in_the_layout_is_named(options, message):
    with pytest.raises(pz.InputError, match=re.escape(message)):
        pz.experiment(**{"data": STORES, "response": "sales", "treatment": "promotion"} | options)
