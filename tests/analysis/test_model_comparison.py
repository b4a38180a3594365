"""Comparing models: against ArviZ, whatever the order of the rows, and never across other rows or responses."""

import json

import numpy as np
import pandas as pd
import pytest
from support import synthetic

import priorzoo as pz
from priorzoo.diagnostics.held_out_scores import stacking_weights

FRAME = synthetic("negbin", rows=60)[0].assign(
    c=np.random.default_rng(1).normal(size=60), site=np.arange(60) % 6, n=40, won=lambda frame: frame["y"] > 2
)
SHUFFLED = FRAME.sample(frac=1, random_state=0)


def mode(formula, data=FRAME, **options):
    return pz.fit(formula, data, **{"family": "poisson", "method": "map", "seed": 1} | options)


def codes(table):
    return [alert.code for alert in table.attrs["warnings"]]


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_the_table_is_arvizs():
    from arviz_stats import compare

    models = {"null": ("y ~ 1", "negbin"), "poisson": ("y ~ a", "poisson"), "negbin": ("y ~ b + log(t)", "negbin")}
    fits = {name: pz.fit(formula, FRAME, family=f, draws=300, seed=1) for name, (formula, f) in models.items()}
    ours = pz.compare_models(fits)
    theirs = compare({name: fit.with_groups("log_likelihood") for name, fit in fits.items()}, round_to="none")
    assert list(ours.index) == list(theirs.index) and list(ours) == ["elpd", "elpd_diff", "diff_se", "weight"]
    np.testing.assert_allclose(ours[["elpd", "elpd_diff"]], theirs[["elpd", "elpd_diff"]], atol=1e-6)
    np.testing.assert_allclose(ours["diff_se"], theirs["dse"] * np.sqrt(60 / 59), atol=1e-6)  # ArviZ divides by n.
    np.testing.assert_allclose(ours["weight"], theirs["weight"], atol=2e-3)
    assert (ours["weight"] > 0.05).sum() > 1


@pytest.mark.parametrize(("spread", "most_copies"), [(1e-3, 2), (1, 2), (1, 10**9), (500, 2), (0.01, 10**6)])
def test_no_shift_of_the_stacking_weights_raises_the_score(spread, most_copies):
    rng = np.random.default_rng(0)
    for models in (2, 3, 12):
        logs, copies = spread * rng.standard_normal((50, models)) - 900, rng.integers(1, most_copies, 50) * 1.0
        weights, densities = stacking_weights(logs, copies), np.exp(logs - logs.max(axis=1, keepdims=True))
        gains = copies @ (densities / (densities @ weights)[:, None]) / copies.sum() - 1
        assert gains.max() < 1e-4 * min(spread, 1) and weights.sum() == pytest.approx(1) and weights.min() >= 0


def test_k_fold_uses_each_fits_own_score_on_the_same_folds():
    fits = {"a": mode("y ~ a", seed=5), "again": mode("y ~ a", seed=6), "null": mode("y ~ 1")}
    table = pz.compare_models(fits, folds=4)
    assert table.loc["a", "elpd"] == table.loc["again", "elpd"] == pytest.approx(fits["a"].kfold(4)["elpd_kfold"])
    assert table.loc["null", "elpd"] == pytest.approx(fits["null"].kfold(4, seed=5)["elpd_kfold"])
    assert "lead of 'a' over 'again'" in table.attrs["warnings"][-1] and codes(table) == ["close_models"]


def test_a_clear_lead_is_not_warned_of():
    frame = FRAME.assign(y=np.random.default_rng(0).poisson(np.exp(1 + FRAME["c"])))
    assert not codes(pz.compare_models({"c": mode("y ~ c", frame), "null": mode("y ~ 1", frame)}, folds=3))


@pytest.mark.parametrize(
    ("second", "data"),
    [("y ~ t", SHUFFLED), ("y ~ a", SHUFFLED.reset_index(drop=True)), ("y ~ t + c", SHUFFLED.to_dict("list"))],
    ids=["by index", "nested", "distinct rows"],
)
def test_rows_in_another_order_are_matched(second, data):
    first = mode("y ~ a + c + b + site")
    for options in ({"folds": 3}, {"by": "site"}):
        expected = pz.compare_models({"first": first, "second": mode(second)}, **options)
        found = pz.compare_models({"first": first, "second": mode(second, data)}, **options)
        pd.testing.assert_frame_equal(found, expected, atol=1e-5)


def test_two_models_are_not_paired_through_one_that_cannot_tell_their_rows_apart():
    few = FRAME[:12]
    fits = {"null": mode("y ~ 1", few), "a": mode("y ~ a", few)}
    expected, found = (
        pz.compare_models(fits | {"ac": mode("y ~ a + c", data)}, folds=12)
        for data in (few, few[::-1].reset_index(drop=True))
    )
    pd.testing.assert_frame_equal(found, expected, atol=1e-5)


def test_sorted_rows_that_prove_no_pairing_are_warned_of():
    one, other = (data.sort_values("y", kind="stable", ignore_index=True) for data in (FRAME, SHUFFLED))
    assert "paired_by_position" in codes(
        pz.compare_models({"a": mode("y ~ a", one), "c": mode("y ~ c", other)}, folds=2)
    )


GAPS = FRAME.assign(y=2, a=FRAME["a"].where(FRAME.index != 3), c=FRAME["c"].where(FRAME.index != 4))
BINOMIAL, GAUSSIAN = {"family": "binomial"}, {"family": "gaussian"}
REFUSED = {
    "60 and 59 rows. Drop the rows": (("y ~ b", GAPS, {}), ("y ~ a", GAPS, {})),
    "left out different rows": (("y ~ c", GAPS, {}), ("y ~ a", GAPS, {})),
    "hold different values. Fit both": (("y ~ a", FRAME[:30], {}), ("y ~ a", FRAME[30:], {})),
    "another order": (("y ~ a", FRAME, {}), ("y ~ c", SHUFFLED.reset_index(drop=True), {})),
    "A transformation": (("t ~ a", FRAME, GAUSSIAN), ("log(t) ~ a", FRAME, GAUSSIAN)),
    "A success is": (("won ~ a", FRAME, BINOMIAL), ("won ~ a", FRAME, BINOMIAL | {"success": False})),
    "Their values differ": (("won ~ a", FRAME, BINOMIAL), ("lost ~ a", FRAME.assign(lost=~FRAME["won"]), BINOMIAL)),
    "numbers of trials": (("p(y, n) ~ a", FRAME, BINOMIAL), ("p(y, 50) ~ a", FRAME, BINOMIAL)),
    "a density": (("y ~ a", FRAME, {}), ("y ~ a", FRAME, GAUSSIAN)),
    "one frequency=": (("y ~ a", FRAME, {}), ("y ~ a", FRAME, {"frequency": "n"})),
    "columns 'a' hold": (("y ~ a", FRAME, {}), ("y ~ a", FRAME.assign(a=FRAME["c"]), {})),
}


@pytest.mark.parametrize("message", REFUSED)
def test_other_rows_or_responses_are_refused(message):
    fits = {str(k): mode(formula, data, **options) for k, (formula, data, options) in enumerate(REFUSED[message])}
    with pytest.raises(pz.InputError, match=f"cannot be compared.*{message}"):
        pz.compare_models(fits, folds=2)


def test_two_codings_of_one_response_score_alike():
    data = FRAME.assign(answer=FRAME["won"].map({True: "yes", False: "no"}))
    fits = {name: mode(f"{name} ~ a", data, **BINOMIAL) for name in ("won", "answer")}
    assert pz.compare_models(fits, folds=2)["elpd_diff"].tolist() == [0, 0]


def test_unreliable_leave_one_out_and_point_estimates_are_sent_to_k_fold():
    frame = {"y": [0, 30, 2, 90, 7, 250]}
    fits = {family: pz.fit("y ~ 1", frame, family=family, draws=300, seed=1) for family in ("poisson", "negbin")}
    alert = next(one for one in pz.compare_models(fits).attrs["warnings"] if one.code == "unreliable_loo")
    assert alert.startswith("Model 'poisson'") and "kfold and compare_models take folds=10" in alert
    with pytest.raises(pz.InputError, match=r"Model 'mode'.*Add folds=10"):
        pz.compare_models(fits | {"mode": mode("y ~ 1", frame)})


def test_the_command_line_gives_the_same_figures(cli, tmp_path):
    FRAME.to_csv(file := tmp_path / "rows.csv", index=False)
    fits = {"a": mode("y ~ a", file), "c": mode("y ~ c", file)}
    saved = [f"{name}={fit.save(tmp_path / f'{name}.nc')}" for name, fit in fits.items()]
    flags = "--folds", 3, "--by", "site", "--format", "json"
    found = json.loads(cli("compare-models", *saved, *flags, "--data", file).out)["models"]
    expected = pz.compare_models(fits, folds=3, by="site", data=file)
    pd.testing.assert_frame_equal(pd.DataFrame(found).set_index("model"), expected)
    for command in (
        ("fit", file, "y ~ a", "--family", "poisson", "--method", "map", "--seed", 1),
        ("show", tmp_path / "a.nc", "--data", file),
    ):
        (totals,) = json.loads(cli(*command, *flags).out)["kfold"]
        assert totals["elpd_kfold"] == pytest.approx(expected.loc["a", "elpd"])
    assert "as --data too" in cli("show", tmp_path / "a.nc", *flags).err
