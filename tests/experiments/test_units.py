"""Segments, targeting, priors, revenue's parts and the cap all answer to the units. All data are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
import tea_tasting as tt
from scipy import stats
from support import EXPORTS

import priorzoo as pz
from priorzoo.experiments.experiment import findings_of
from priorzoo.priors.registry import PRIORS

STORES, SHOP = pd.read_csv(EXPORTS / "store_weeks.csv"), pz.example("shop")
FIGURES = ["lift", "lift_lower", "lift_upper"]


def experiment(*arguments, **options):
    return pz.experiment(*arguments, **{"seed": 1, "draws": 500} | options)


def width(row, prefix="lift_"):
    return row[f"{prefix}upper"] - row[f"{prefix}lower"]


def test_writing_each_user_ten_times_adds_nothing_to_segments_or_held_out_rows():
    once = SHOP[:3_000].assign(user_id=range(3_000))
    single, tenfold = (
        experiment(data, "spend", "offer", segments=["customer"]) for data in (once, pd.concat([once] * 10))
    )
    np.testing.assert_allclose(tenfold.arms()[FIGURES], single.arms()[FIGURES])
    # The widths of two intervals from 2,000 draws differ by about 3%.
    assert (width(tenfold.segments()) / width(single.segments())).dropna().tolist() == pytest.approx(
        [1] * 6, abs=4 * 0.035
    )
    assert width(tenfold.policies().iloc[1], "") == pytest.approx(width(single.policies().iloc[1], ""), rel=0.05)
    held_out = findings_of(tenfold).held_out
    assert pd.Series(held_out.fold).groupby(held_out.unit).nunique().max() == 1


def test_a_segments_ratio_is_that_of_its_totals_and_no_surer_than_its_units():
    orders = pd.read_csv(EXPORTS / "revenue_per_order.csv").assign(
        half=lambda rows: np.where(rows.index % 4 < 2, "a", "b")
    )
    table = experiment(orders, "revenue", "arm", exposure="orders", segments=["half"]).segments()
    for name, rows in orders.groupby("half"):
        own = tt.Experiment(m=tt.RatioOfMeans("revenue", "orders"), variant="arm").analyze(rows)["m"]
        ours, reach = table.loc[(f"half = {name}", "new")], own.effect_size_ci_upper - own.effect_size
        assert abs(ours["lift"] - own.effect_size) < reach / 2 and width(ours) / 2 > reach / np.sqrt(2)


def test_a_skewed_covariate_leaves_the_lists_profits_those_of_the_lift():
    data = pd.read_csv(EXPORTS / "skewed_covariate.csv")
    test = experiment(data, "spend", "arm", covariates=["pre_spend"])
    row = test.arms().iloc[1]
    assert abs(test.target(data)["expected_profit"].mean() - row["lift"]) < width(row) / 2


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("file", ["revenue_per_order", "pending_days"])
def test_any_prior_of_the_zoo_leaves_a_plain_lift_where_it_is(prior, file):
    data = pd.read_csv(EXPORTS / f"{file}.csv")
    columns = ("revenue", "arm") if "arm" in data else ("enrollments", "variant")
    options = {"exposure": "orders"} if "arm" in data else {}
    if prior == "conjugate" and not options:
        with pytest.raises(pz.InputError, match="for counts"):
            experiment(data, *columns, prior=prior)
        return
    ours, flat = (experiment(data, *columns, prior=one, **options).arms().iloc[1] for one in (prior, "flat"))
    assert (abs(ours[FIGURES] - flat[FIGURES]) < 0.1 * width(flat)).all()


def test_a_range_of_lifts_and_the_stores_are_weighed_as_quadrature_does():
    flat = experiment(STORES, "sales", "promotion", prior="flat").arms().iloc[1]
    ours = experiment(STORES, "sales", "promotion", plausible_lift=(-0.05, 0.1)).arms().iloc[1]
    means = STORES.groupby(["promotion", "store_id"])["sales"].mean().groupby("promotion").agg(["mean", "sem"])
    control, new = np.meshgrid(*(np.linspace(mean - 8 * sem, mean + 8 * sem, 601) for mean, sem in means.to_numpy()))
    likelihood = stats.multivariate_t(means["mean"], np.diag(means["sem"] ** 2), 37).pdf(np.dstack([control, new]))
    low, high = np.log([0.95, 1.1])
    weights = likelihood * stats.norm((low + high) / 2, (high - low) / 3.92).pdf(np.log(new / control))
    exact = np.quantile((new - control).ravel(), [0.5, 0.025, 0.975], weights=weights.ravel(), method="inverted_cdf")
    assert ours[FIGURES].tolist() == pytest.approx(exact, abs=0.03 * width(ours)) and width(ours) < width(flat) / 2


def test_a_prior_far_from_the_data_is_warned_of():
    test = experiment(EXPORTS / "pending_days.csv", "enrollments", "variant", plausible_lift=(0.2, 0.21))
    assert test.warnings[0].code == "strong_prior"


def test_choosing_a_prior_does_not_let_a_formula_contradict_the_data_unblocked():
    options = {"plausible_lift": (0.2, 0.21), "formula": "~ variant"}
    test = experiment(EXPORTS / "pending_days.csv", "enrollments", "variant", **options)
    assert test.status == "blocked" and test.warnings[0].code == "formula_misfit"


def test_a_few_orders_are_few_events_however_large():
    revenue = np.zeros(2_000)
    revenue[[1, 3, 5, 7]] = 90_000, 40, 55, 35
    assert experiment({"arm": ["control", "new"] * 1_000, "revenue": revenue}, "revenue", "arm").winner is None


def test_arms_that_never_vary_and_are_equal_have_no_winner():
    assert experiment({"arm": ["control", "new"] * 20, "price": [0.1] * 40}, "price", "arm").status == "undecided"


def test_revenues_parts_are_who_buys_and_what_they_spend():
    table = experiment(SHOP, "spend", "offer").metrics()["observed"].unstack("metric")
    buyers = SHOP[SHOP["spend"] > 0].groupby("offer")["spend"]
    pd.testing.assert_series_equal(table["spend: per buyer"].sort_index(), buyers.mean(), check_names=False)
    pd.testing.assert_series_equal(table["spend: share who buy"].sort_index(), buyers.size() / 4_000, check_names=False)


def test_a_cap_winsorises_at_the_quantile_of_all_rows():
    by_hand = SHOP.assign(spend=SHOP["spend"].clip(upper=SHOP["spend"].quantile(0.99)))
    capped = experiment(SHOP, "spend", "offer", cap=0.99)
    pd.testing.assert_frame_equal(capped.arms(), experiment(by_hand, "spend", "offer").arms())
    assert "120 values beyond the 99% quantile" in capped.describe()[1]
    with pytest.raises(pz.InputError, match="would leave nothing"):
        experiment(SHOP, "spend", "offer", cap=0.8)


def test_the_lift_so_far_ends_at_the_whole_tests():
    test = experiment(STORES, "sales", "promotion", prior="flat")
    last, whole = test.over_time().iloc[-1], test.arms().iloc[1]
    assert last[["so_far", "so_far_lower", "so_far_upper"]].tolist() == pytest.approx(
        whole[FIGURES].tolist(), abs=0.005 * width(whole)
    )
    week = STORES[STORES["week"] == 8]
    welch = stats.ttest_ind(
        *(week.loc[week["promotion"] == arm, "sales"] for arm in ("new", "control")), equal_var=False
    )
    assert last[FIGURES[1:]].tolist() == pytest.approx(welch.confidence_interval())
    np.testing.assert_allclose(pz.plot(test, "over_time").axes[0].lines[1].get_ydata(), test.over_time()["so_far"])


def test_under_a_budget_targeting_is_compared_with_what_the_budget_allows(cli):
    test = experiment(SHOP, "bought", "offer", segments=["customer"])
    table = test.policies(cost=0.9, value=20, budget=500)
    assert table.loc["discount for everyone", "cost"] == pytest.approx(10_800)
    assert table.loc["discount at random, within the budget", "profit"] == pytest.approx(
        table.loc["discount for everyone", "profit"] * 500 / 10_800
    )
    money = ["--cost", 0.9, "--value", 20, "--budget", 500, "--seed", 1, "--draws", 500, "--format", "markdown"]
    said = cli(
        "experiment", "shop", "--response", "bought", "--treatment", "offer", "--segment", "customer", *money
    ).err
    assert "clearly better than discount at random, within the budget" in said


def test_the_command_asks_in_flags_and_its_report_is_not_green(cli, tmp_path):
    command = ["experiment", EXPORTS / "guardrail.csv", "--response", "unsubscribed", "--treatment", "email"]
    document = json.loads(cli(*command, "--format", "json", "--out", tmp_path).out)
    assert (document["status"], document["winner"]) == ("blocked", None) and "--goal min or --goal max" in document[
        "verdict"
    ]
    assert [check["severity"] for check in document["checks"]] == ["blocking", "note", "note"]
    assert [check["message"] for check in document["checks"]] == document["warnings"]
    assert 'class="finding blocked"' in (tmp_path / "report.html").read_text()
    assert cli(*command, "--goal", "max").out.startswith("Send urgent.")


def test_the_command_takes_guardrails_typed_numbers_columns_and_files(cli, tmp_path):
    def totals(*arguments):
        return [arm["total"] for arm in json.loads(cli("experiment", *arguments, "--format", "json").out)["arms"]]

    assert totals("--arm", "A=250/5,000", "--arm", "B=300/5000") == [250, 300]
    assert "two whole numbers" in cli("experiment", "--arm", "A=5%", "--arm", "B=1/2").err
    pairs = [f"--arm={arm}={arm}_conversions/{arm}_visitors" for arm in ("control", "test")]
    assert totals(EXPORTS / "wide.csv", *pairs) == [685, 873]
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for arm, rows in pd.read_csv(EXPORTS / "cumulative_totals.csv").groupby("variation"):
            rows.drop(columns="variation").to_csv(tmp_path / f"{arm}.csv", index=False)
            rows.drop(columns="variation").to_excel(book, sheet_name=arm, index=False)
    assert totals(tmp_path / "variant.csv", tmp_path / "control.csv", "--response", "conversions") == [663, 689]
    assert totals(tmp_path / "book.xlsx", "--sheet", "*", "--response", "conversions") == [663, 689]
    assert totals(tmp_path / "book.xlsx", "--sheet", "*", "--response", "conversions", "--no-cumulative")[0] > 9_000
    guarded = ["--response", "bought", "--treatment", "email", "--guardrail", "unsubscribed=min"]
    assert "broken (lower is better)" in cli("experiment", EXPORTS / "guardrail.csv", *guarded).out
