"""What is suggested of an export, and the questions that are asked where a guess would decide. All are synthetic."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import EXPORTS

import priorzoo as pz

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
    assert codes(test)[0] == "confounded_split" and "pooled, new wins" in test.verdict()
    assert answered(test.warnings[0], data, "orders", "arm") == ["control"]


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
            'is 0.8%, set kind="percentages"',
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
        ({"cumulative": True, "unit": "row"}, "often falls"),
        ({"data": STORES[["promotion", "week", "sales"]], "cumulative": True}, "one row for each arm and time"),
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


def test_a_few_reports_with_a_large_first_one_are_running_totals(shared_data):
    for _, rows in pd.read_csv(shared_data("asos.csv")).groupby("test"):
        first = rows[rows["day"].rank(method="dense") <= 4]
        suggested, stated = (experiment(first, "converted", "arm", cumulative=one, draws=250) for one in (None, True))
        assert suggested.winner in (None, stated.winner)


def test_tests_that_share_a_file_are_not_pooled(shared_data):
    assert codes(experiment(shared_data("asos.csv"), "converted", "arm"))[0] == "confounded_split"


def in_words(written):
    return RUNNING.assign(date=(pd.to_datetime(RUNNING["date"]) - pd.Timedelta(days=70)).dt.strftime(written))


@pytest.mark.parametrize(
    "data",
    [
        pd.concat([RUNNING, RUNNING[RUNNING["date"] == "2025-03-09"]]),
        in_words("%b %d")[::-1],
        in_words("%d/%m"),
        in_words("%Y%m%d").astype({"date": int}).rename(columns={"date": "ds"})[::-1],
        RUNNING.drop(columns="date")[::-1],
        RUNNING.assign(date=RUNNING["date"].mask(RUNNING.index == 5)),
        RUNNING.assign(visitors=RUNNING["visitors"] - RUNNING.groupby("variation")["visitors"].shift(fill_value=0)),
    ],
    ids=["a day twice", "no year", "day first", "run together", "no date", "a blank date", "daily visitors"],
)
@pytest.mark.parametrize("cumulative", [None, True])
def test_untidy_running_totals_are_their_last_rows(data, cumulative):
    arms = experiment(data, "conversions", "variation", cumulative=cumulative).arms()
    assert arms[["total", "base"]].values.tolist() == [[663, 14_056], [689, 14_126]]


def test_daily_rows_are_refused_as_running_totals_and_keep_their_own_base():
    with pytest.raises(pz.InputError, match="often falls"):
        experiment(FADING, "orders", "variant", cumulative=True)
    both = FADING.assign(cumulative_visitors=FADING.groupby("variant")["visitors"].cumsum())
    assert_same(experiment(both, "orders", "variant"), experiment(FADING, "orders", "variant"))


def test_one_treated_store_or_stores_numbered_anew_are_asked_about():
    treated = STORES[STORES["promotion"] == "new"].groupby("store_id")["sales"].mean().idxmin()
    one = STORES[(STORES["promotion"] == "control") | (STORES["store_id"] == treated)]
    anew = STORES.assign(store_id=STORES.groupby("promotion")["store_id"].rank(method="dense")).query("store_id <= 9")
    assert codes(experiment(one, "sales", "promotion"))[0] == "ambiguous_unit"
    assert codes(experiment(anew, "sales", "promotion")) == ["other_reading"]
    closer = anew.assign(sales=anew["sales"] + 2_500 * (anew["promotion"] == "new"))
    assert answered(experiment(closer, "sales", "promotion").warnings[0], closer, "sales", "promotion") == [
        "control",
        None,
    ]


@pytest.mark.parametrize("strays", [0, 0.05])
def test_a_few_heavy_users_are_found_under_any_name(strays):
    rng = np.random.default_rng(0)
    user = np.r_[np.arange(3_000), np.repeat(np.arange(8), 100)]
    arm = np.where((user % 2 == 1) ^ (rng.random(len(user)) < strays), "new", "control")
    data = pd.DataFrame(
        {"hash": [f"x{one}" for one in user], "arm": arm, "y": rng.random(3_800) < rng.random(3_000)[user]}
    )
    test = experiment(data, "y", "arm")
    assert_same(test, experiment(data, "y", "arm", unit="hash"))
    assert ("units_in_several_arms" in codes(test)) == bool(strays)


def test_a_figure_that_the_treatment_moves_is_no_unit_and_any_name_can_pair():
    moved = FADING.assign(millis=FADING.index % 9 + 300 * (FADING["variant"] == "new"))
    assert_same(experiment(moved, "orders", "variant"), experiment(FADING, "orders", "variant"))
    queries = FADING.rename(columns={"date": "query"}).assign(query=lambda rows: "q" + rows["query"].str[-2:])
    assert_same(experiment(queries, "orders", "variant"), experiment(FADING, "orders", "variant"))


def test_last_days_of_zeros_in_one_arm_are_asked_about():
    pending = FADING[FADING["date"] > "2025-03-14"].copy()
    pending.loc[(pending["variant"] == "new") & (pending["date"] > "2025-03-22"), "orders"] = 0
    test = experiment(pending, "orders", "variant")
    assert codes(test)[0] == "ambiguous_blanks" and answered(test.warnings[0], pending, "orders", "variant") == [
        None,
        "control",
    ]


@pytest.mark.parametrize("name", ["CPA", "Cost / conv.", "Cost per conversion"])
def test_a_cost_per_order_is_weighted_by_orders(name):
    data = FADING.rename(columns={"visitors": "impressions"}).assign(orders=FADING["orders"] // 20)
    data[name] = 100 / data["orders"]
    expected = 100 * 28 / data.groupby("variant")["orders"].sum()
    assert experiment(data, name, "variant", goal="min").arms()["observed"].tolist() == pytest.approx(expected.tolist())


def test_spend_beside_impressions_may_be_a_cost():
    data = FADING.rename(columns={"visitors": "impressions", "orders": "Spend [USD]"})
    assert codes(experiment(data, "Spend [USD]", "variant"))[0] == "ambiguous_goal"


def test_a_base_that_one_arm_lacks_is_named():
    data = FADING.assign(users=FADING["visitors"].where(FADING["variant"] == "new"))
    with pytest.raises(pz.InputError, match="is blank on all"):
        experiment(data.assign(visitors=data["visitors"].where(data["users"].isna())), "orders", "variant")


def test_subtotals_and_days_exported_twice_are_left_out():
    devices = pd.concat([FADING.assign(device=name) for name in ("phone", "desktop")])
    whole = FADING.assign(device="All devices", visitors=2 * FADING["visitors"], orders=2 * FADING["orders"])
    untidy = pd.concat([devices, whole, devices[:2]])
    assert_same(experiment(untidy, "orders", "variant"), experiment(devices, "orders", "variant"))


@pytest.mark.parametrize("answers", [[0, 1], ["Not converted", "Converted"], ["failure", "success"]])
def test_a_row_for_each_arm_and_answer_is_counted(answers):
    data = {"arm": ["control", "control", "new", "new"], "result": answers * 2, "count": [9_000, 1_000, 8_500, 1_500]}
    assert experiment(data, "result", "arm").arms()["observed"].tolist() == [0.1, 0.15]


def test_a_conversion_rate_of_a_half_may_be_a_percentage():
    data = {"arm": ["control", "new"], "visitors": [10_000, 10_000], "CVR": [0.41, 0.55]}
    test = experiment(data, "CVR", "arm")
    assert codes(test)[0] == "ambiguous_average" and answered(test.warnings[0], data, "CVR", "arm") == ["new", None]
    assert experiment(data, "CVR", "arm", kind="percentages").arms()["total"].tolist() == [41, 55]


@pytest.mark.parametrize("options", [{"covariates": ["MarketID"]}, {"formula": "~ promotion + C(MarketID)"}])
def test_a_numbered_market_is_a_factor(options):
    data = STORES.assign(MarketID=STORES["store_id"] % 5, sales=STORES["sales"] + 9_000 * (STORES["store_id"] % 5 % 2))
    named = data.assign(MarketID="m" + data["MarketID"].astype(str))
    assert_same(*(experiment(rows, "sales", "promotion", **options) for rows in (data, named)))


def test_one_arms_column_is_never_anothers_base():
    wide = pd.read_csv(EXPORTS / "wide.csv")
    rates = {
        f"{arm} rate (of {base})": wide[f"{arm}_conversions"] / wide[f"{arm}_visitors"]
        for arm, base in (("control", "all"), ("test", "any"))
    }
    test = experiment(wide.assign(**rates), arms=dict(zip(("control", "test"), rates, strict=True)))
    assert test.arms()[["total", "n"]].values.tolist() == [[685, 13_959], [873, 14_236]]


def guarded(**columns):
    """The new arm sells more, on three times the traffic."""
    is_new = FADING["variant"] == "new"
    return FADING.assign(
        visitors=FADING["visitors"] * (1 + 2 * is_new), orders=FADING["orders"] * (1 + 3 * is_new), **columns
    )


def test_a_guardrail_is_questioned_as_a_response_is():
    data = guarded(millis=300 + FADING.index % 7 + 30 * (FADING["variant"] == "new"))
    question = experiment(data, "orders", "variant", guardrails={"millis": "min"}).warnings[0]
    assert question.code == "ambiguous_guardrail" and '"millis": "min, kind=averages"' in question
    assert answered(question, data, "orders", "variant") == ["new", None]


def test_a_guardrails_blanks_and_answers_can_be_stated():
    rng, arm = np.random.default_rng(0), np.resize(["control", "new"], 4_000)
    bought, left = (rng.random(4_000) < np.where(arm == "new", high, low) for low, high in ((0.1, 0.2), (0.02, 0.06)))
    data = {"arm": arm, "bought": bought, "refund": np.where(left, rng.gamma(9, 3, 4_000), np.nan)}
    data["status"] = np.where(left, "gone", "here")
    assert codes(experiment(data, "bought", "arm", guardrails={"refund": "min"}))[0] == "ambiguous_guardrail"
    with pytest.raises(pz.InputError, match='"status": "min, success=gone"'):
        experiment(data, "bought", "arm", guardrails={"status": "min"})
    for stated in ({"refund": "min, blanks=zero"}, {"status": "min, success=gone"}):
        assert codes(experiment(data, "bought", "arm", guardrails=stated))[0] == "guardrail_breach"


def test_sessions_that_the_treatment_brings_are_not_divided_out_unasked():
    rng, is_new = np.random.default_rng(0), np.arange(1_000) % 2
    sessions = rng.poisson(30 + 10 * is_new)
    data = {"arm": np.where(is_new, "new", "control"), "sessions": sessions, "minutes": rng.poisson(100, 1_000)}
    test = experiment(data, "minutes", "arm")
    assert test.status == "blocked" and experiment(data, "minutes", "arm", kind="counts").winner is None
    assert {"kind": "counts"} in [answer.arguments for warning in test.warnings for answer in warning.answers]


def test_users_lost_on_a_few_days_are_a_sample_ratio_mismatch():
    days = pd.DataFrame({"day": np.tile(np.arange(10), 2), "arm": np.repeat(["A", "B"], 10), "users": 1_000})
    days.loc[17:, "users"] = 400
    days["orders"] = np.random.default_rng(0).binomial(days["users"], np.repeat([0.05, 0.07], 10))
    test = experiment(days, "orders", "arm", trials="users", split={"A": 1, "B": 1})
    assert test.status == "blocked" and test.warnings[0].code == "sample_ratio_mismatch"


def test_a_split_that_the_table_cannot_show_is_not_passed_in_silence():
    totals = {"arm": ["A", "B"], "clicks": [5_000, 7_000], "orders": [250, 450]}
    stated, unstated = (
        experiment(totals, "orders", "arm", "A", trials="clicks", split=split) for split in ({"A": 1, "B": 1}, None)
    )
    assert [alert.code for alert in stated.warnings] == ["split_not_checked"] and not unstated.warnings
