"""One synthetic history, in each layout that an export may have."""

import io

import numpy as np
import pandas as pd
import pytest

import priorzoo as pz
from priorzoo.data import read_table

pytestmark = pytest.mark.filterwarnings("ignore::priorzoo.PriorzooWarning")
ROLES = {"test": "test", "response": "orders", "treatment": "arm", "control": "control"}


@pytest.fixture(scope="module")
def days():
    rng = np.random.default_rng(1)
    rows = pd.MultiIndex.from_product([range(1, 9), range(1, 11), ["control", "new"]], names=["test", "day", "arm"])
    rows = rows.to_frame(index=False).assign(visitors=rng.integers(150, 170, len(rows)))
    rate = 0.2 * np.exp(rng.normal(0, 0.25, 9)[rows["test"]] * (rows["arm"] == "new"))
    return rows.assign(orders=rng.binomial(rows["visitors"], rate))


@pytest.fixture(scope="module")
def totals(days):
    return days.groupby(["test", "arm"], as_index=False)[["visitors", "orders"]].sum()


@pytest.fixture(scope="module")
def clean(totals):
    return pz.learn_prior(totals, **ROLES, trials="visitors")


def running(days):
    return days.assign(**days.groupby(["test", "arm"])[["visitors", "orders"]].cumsum())


def answers(totals):
    no = totals.assign(orders="no", n=totals["visitors"] - totals["orders"])
    return pd.concat([totals.assign(orders="yes", n=totals["orders"]), no]).drop(columns="visitors")


def wide(totals):
    table = totals.pivot(index="test", columns="arm").swaplevel(axis=1)
    return table.set_axis(table.columns.map("_".join), axis=1).reset_index()


def in_german(totals):
    shown = totals.assign(
        visitors=[f"{n:,}".replace(",", ".") for n in totals["visitors"]], arm=totals["arm"].str.upper()
    )
    return io.BytesIO(shown.to_csv(sep=";", index=False).encode("utf-16"))


PAIRS = {arm: (f"{arm}_orders", f"{arm}_visitors") for arm in ("control", "new")}
LAYOUTS = {
    "shuffled": lambda days, totals: (totals.sample(frac=1, random_state=1), {}),
    "running totals": lambda days, totals: (running(days), {}),
    "running totals, one test short": lambda days, totals: (running(days).query("test > 1 or day > 8"), {}),
    "frequencies": lambda days, totals: (answers(totals), {"frequency": "n"}),
    "contacts": lambda days, totals: (
        answers(totals).reset_index(drop=True).pipe(lambda t: t.loc[t.index.repeat(t.pop("n"))]),
        {},
    ),
    "rates": lambda days, totals: (totals.assign(rate=totals["orders"] / totals["visitors"]), {"response": "rate"}),
    "a column an arm": lambda days, totals: (wide(totals), {"treatment": None}),
    "named columns": lambda days, totals: (wide(totals), {"treatment": None, "test": None, "arms": PAIRS}),
    "saved in German": lambda days, totals: (in_german(totals), {"trials": "visitors"}),
    "by device": lambda days, totals: (
        days.assign(device=np.where(days["day"] > 5, "phone", "desk"))
        .drop(columns="day")
        .groupby(["test", "arm", "device"], as_index=False)
        .sum(),
        {},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_clean_tables_prior(layout, days, totals, clean):
    data, options = LAYOUTS[layout](days, totals)
    assert pz.learn_prior(data, **ROLES | options) == clean


def test_a_file_for_each_test_gives_it_too(totals, clean, tmp_path):
    for test, rows in totals.groupby("test"):
        rows.drop(columns="test").to_csv(tmp_path / f"{test}.csv", index=False)
    assert pz.learn_prior(read_table(sorted(tmp_path.iterdir())), **ROLES | {"test": None}) == clean


def test_days_that_are_noisier_than_their_visitors_are_not_taken_for_lifts(days):
    rng = np.random.default_rng(2)
    noisy = days.assign(visitors=20_000, orders=rng.binomial(20_000, 0.2 * np.exp(rng.normal(0, 0.3, len(days)))))
    by_day, summed = (
        pz.learn_prior(data, **ROLES).summary()["typical_size"]
        for data in (noisy, noisy.drop(columns="day").groupby(["test", "arm"], as_index=False).sum())
    )
    assert by_day < summed * 0.6


def test_revenue_per_user_has_the_raw_totals_lifts():
    rng = np.random.default_rng(3)
    users = pd.DataFrame({"test": np.repeat(range(4), 800), "arm": ["control", "new"] * 1_600, "user_id": range(3_200)})
    users["revenue"] = rng.gamma(2, 20, 3_200).round(2) * (rng.random(3_200) < 0.3)
    means = users.pivot_table("revenue", "test", "arm")
    lifts = pz.learn_prior(users, **ROLES | {"response": "revenue"}).lifts()
    assert np.allclose(lifts["observed"], means["new"] / means["control"] - 1)


@pytest.mark.parametrize("form", ["log_odds_ratio", "lift", "lift (%)", "signs"])
def test_estimates_with_standard_errors_give_the_same_lifts(form, totals, clean):
    yes, n = (totals.pivot(index="test", columns="arm", values=name).to_numpy() for name in ("orders", "visitors"))
    ratio, error = (yes / n)[:, 1] / (yes / n)[:, 0], np.sqrt((1 / yes - 1 / n).sum(axis=1))
    table = {
        "log_odds_ratio": (np.diff(np.log(yes / (n - yes)))[:, 0], np.sqrt((1 / yes + 1 / (n - yes)).sum(axis=1))),
        "lift": (ratio - 1, ratio * error),
        "lift (%)": (100 * (ratio - 1), 100 * ratio * error),
        "signs": ([f"{one - 1:.2%}" for one in ratio], [f"{one:.2%}" for one in ratio * error]),
    }[form]
    prior = pz.learn_prior(dict(zip([form, "se"], table, strict=True)), estimate=form, standard_error="se")
    own, expected = (pz.experiment(arms={"A": (100, 500), "B": (130, 500)}, prior=one).arms() for one in (prior, clean))
    assert own["lift"]["B"] == pytest.approx(expected["lift"]["B"], rel=0.05)


def test_unusable_tests_are_named_and_the_rest_are_kept(totals, clean):
    faulty = pd.DataFrame(
        [(20, "control", 100, 5), (21, "control", 50, 0), (21, "new", 50, 0), (22, "new", 90, 5), (22, "newer", 90, 5)],
        columns=totals.columns,
    )
    prior = pz.learn_prior(pd.concat([totals, faulty]), **ROLES, trials="visitors")
    (text,) = (one for one in prior.warnings if one.code == "tests_left_out")
    assert prior == clean and "3 of 11" in text and "20: Only one arm" in text and "22: No complete row" in text


def test_an_arm_that_sounds_like_a_control_is_pointed_out(totals):
    prior = pz.learn_prior(totals, **ROLES | {"control": None}, trials="visitors")
    assert prior.summary()["p_helps"] == pytest.approx(0.5) and 'control="control"' in prior.warnings[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows, {"test": None}, "tells the tests apart"),
        (lambda rows: rows.head(4), {}, "3 past tests or more"),
        (lambda rows: rows.assign(test=range(len(rows))), {}, "No test has two arms"),
        (lambda rows: rows, {"control": "contrl"}, "Did you mean 'control'"),
        (lambda rows: rows.assign(orders=5_000), {"trials": "visitors"}, "more than its 'visitors'"),
        (lambda rows: rows, {"estimate": "orders"}, "go together"),
        (lambda rows: rows, {"estimate": "orders", "standard_error": "visitors"}, "table of outcomes"),
        (lambda rows: rows, {"measure": "log_ratio"}, "is for estimates"),
    ],
)
def test_a_faulty_table_is_refused(change, options, message, totals):
    with pytest.raises(pz.InputError, match=message):
        pz.learn_prior(change(totals), **ROLES | options)


@pytest.mark.parametrize(
    ("name", "values", "errors", "message"),
    [
        ("lift", [4, -2, 7], [3, 3, 3], "large for a lift"),
        ("effect", [1.04, 0.98, 1.07], [0.03] * 3, "If it is a ratio"),
        ("abs_diff", [0.004, -0.002, 0.007], [0.003] * 3, "sounds like a difference"),
        ("lift", [0.04, -0.02, 0.07], [0.03, 0, 0.03], "above 0"),
        ("lift", [0.1] * 20_001, [0.1] * 20_001, "the limit is 20,000"),
    ],
)
def test_estimates_in_doubtful_units_are_refused(name, values, errors, message):
    with pytest.raises(pz.InputError, match=message):
        pz.learn_prior({name: values, "se": errors}, estimate=name, standard_error="se")


def beside_each_variant(days):
    """Running totals as one archive publishes them: a row for each variant and day, with the control repeated."""
    control, new = (running(days).query("arm == @arm").drop(columns="arm") for arm in ("control", "new"))
    offers = pd.concat([new.assign(variant_id=1), new.assign(variant_id=2, orders=new["orders"] + new["day"])])
    long = pd.concat([control.assign(arm="c"), offers.assign(arm="t " + offers["variant_id"].astype(str))])
    return offers.merge(control, on=["test", "day"], suffixes=("_t", "_c")), long.drop(columns="variant_id")


def test_a_control_that_is_repeated_beside_each_variant_counts_once(days):
    (rows, long), pairs = beside_each_variant(days), {arm: (f"orders_{arm}", f"visitors_{arm}") for arm in "ct"}
    assert pz.learn_prior(rows, "test", arms=pairs, control="c") == pz.learn_prior(long, **ROLES | {"control": "c"})
    one = pz.experiment(rows.query("test == 1").drop(columns="test"), arms=pairs, control="c", draws=100).arms()
    assert one["base"].tolist() == long.query("test == 1").groupby("arm")["visitors"].max().tolist()


def test_running_totals_are_seen_as_such_in_numbered_markets(days):
    rows = running(days.query("test < 3")).rename(columns={"test": "market_id"})
    arms = pz.experiment(rows, "orders", "arm", draws=100).arms()
    assert arms["base"].tolist() == days.query("test < 3").groupby("arm")["visitors"].sum().tolist()


def test_totals_that_were_exported_twice_count_once(totals, clean):
    prior = pz.learn_prior(pd.concat([totals, totals, totals.head(2)]), **ROLES)
    assert prior == clean and any("repeat an earlier one" in warning for warning in prior.warnings)


def test_several_metrics_in_one_table_are_not_added_up(totals):
    both = pd.concat([totals.assign(metric_id=1), totals.assign(metric_id=2, orders=7)])
    with pytest.raises(pz.InputError, match="'metric_id' has 2 values"):
        pz.learn_prior(both, **ROLES)
    with pytest.raises(pz.InputError, match="'metric_id' has 2 values"):
        pz.experiment(both.query("test == 1"), "orders", "arm")


def test_a_test_whose_running_total_falls_is_left_out_by_name(days):
    rows = running(days).assign(revenue=lambda rows: rows.pop("orders") * 9.5)
    rows.loc[(rows["test"] == 3) & (rows["day"] == 5), "revenue"] = 1
    prior = pz.learn_prior(rows, **ROLES | {"response": "revenue"}, cumulative=True)
    assert prior.tests == 7 and "3: A figure is below 0, or a running total falls" in prior.warnings[0]


def test_counts_in_a_column_an_arm_keep_their_exposure(totals):
    prior = pz.learn_prior(wide(totals), "test", arms=PAIRS, control="control", kind="counts")
    assert prior == pz.learn_prior(totals, **ROLES, exposure="visitors")


def test_faulty_tests_and_mixed_units_are_pointed_out(totals):
    broken = totals.assign(orders=totals["orders"].where(totals.index != 4, 2))
    mixed = totals.assign(rate=totals["orders"] / totals["visitors"] * np.where(totals["test"] > 4, 100, 1))
    priors = {
        "tenfold or more in 3": pz.learn_prior(broken, **ROLES),
        "fall in two groups": pz.learn_prior(mixed.drop(columns="orders"), **ROLES | {"response": "rate"}),
        "times their standard errors": pz.learn_prior(
            {"lift_pct": [4, -3, 6, 2] * 2, "se": [0.03] * 8}, estimate="lift_pct", standard_error="se"
        ),
    }
    assert all(any(text in warning for warning in prior.warnings) for text, prior in priors.items())
