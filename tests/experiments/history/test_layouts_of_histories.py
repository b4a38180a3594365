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
