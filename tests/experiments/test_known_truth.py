"""The synthetic tests that verdicts are measured on hold the truth that they state."""

from dataclasses import replace

import pandas as pd
import pytest
import tea_tasting as tt
from scipy import stats

from benchmarks.exports import CROSS, LAYOUTS, ON_DISK, RATE, TOTAL, design
from benchmarks.known_truth import ARMS, METRICS, oracle, simulate


def totals_in(export, layout, metric):
    """Each arm's total, read from the table as an analyst would. For a yes or no, the users who said yes."""
    table = export.table
    if layout == "a column an arm":
        return [table[f"{arm}_{TOTAL[metric]}"].sum() for arm in ARMS]
    values, arm = table[export.named["response"]], table[export.named["treatment"]]
    if layout == "running totals":
        return values.groupby(arm).last().tolist()
    if layout == "rates":
        values = table[RATE[metric]] * table["orders" if metric == "ratio" else "visitors"]
    if layout == "event log":
        values = values == "click"
    if metric == "yes or no" and "user_id" in table:
        return values.groupby([arm, table["user_id"]]).max().groupby(level=0).sum().tolist()
    return values.groupby(arm).sum().tolist()


@pytest.mark.parametrize("metric", METRICS)
def test_every_layout_of_one_test_has_the_same_totals(metric, tmp_path):
    for one in CROSS:
        if one.name.endswith(f"{metric}, plain"):
            expected = simulate(one.scenario, 0.2, seed=1).users.groupby("new")["value"].sum().tolist()
            assert totals_in(one.export(0.2, 1, tmp_path), one.layout, metric) == pytest.approx(expected), one.name


def test_files_and_sheets_hold_the_rows_of_their_arms(tmp_path):
    files, sheets = (design(layout, "ratio").export(folder=tmp_path) for layout in ON_DISK)
    in_files = {path.stem: pd.read_csv(path) for path in files.files["source"]}
    in_sheets = pd.read_excel(sheets.files["source"], sheet_name=None, engine="calamine")
    for export, parts in ((files, in_files), (sheets, in_sheets)):
        stacked = pd.concat([rows.assign(source=arm) for arm, rows in parts.items()], ignore_index=True)
        pd.testing.assert_frame_equal(stacked, export.table, check_like=True, check_dtype=False)


@pytest.mark.parametrize(
    "scenario", [pytest.param(one.scenario, id=one.name) for one in CROSS if one.layout in ("users", "store weeks")]
)
def test_the_oracle_finds_the_true_lift_in_a_large_sample(scenario):
    # Days and stores grow with the users, so that every layout's standard error is itself well estimated.
    periods = scenario.periods if scenario.stores else 300
    large = replace(scenario, users=150_000, periods=periods, stores=50 * scenario.stores)
    test = simulate(large, lift=0.8, seed=1)
    layouts = [one.layout for one in CROSS if one.scenario == scenario and one.layout not in ON_DISK]
    for layout in layouts:
        export = LAYOUTS[layout](test)
        estimate = oracle(export.units)
        error = (estimate.upper - estimate.lift) / 1.96
        assert abs(estimate.lift - export.true_lift) < 4 * error, layout
        assert error < export.true_lift / 5, layout


def test_the_oracles_aggregates_give_what_tea_tasting_finds_in_the_table():
    export = design("users", "revenue", "skewed covariate").export(0.3)
    result = tt.Mean("revenue", "pre_spend").analyze(export.table, "control", "new", "arm")
    expected = result.effect_size, result.effect_size_ci_lower, result.effect_size_ci_upper, result.pvalue
    assert oracle(export.units) == pytest.approx(expected)


def test_days_of_equal_traffic_get_the_paired_t_test_of_their_rates():
    units = design("daily totals", "counts", "swinging days").export(0.1).units.assign(denominator=100)
    control, new = (units.loc[units["arm"] == arm, "numerator"] / 100 for arm in ARMS)
    expected = stats.ttest_rel(new, control)
    assert oracle(units)[1:] == pytest.approx((*expected.confidence_interval(), expected.pvalue))
