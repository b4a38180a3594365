"""Dry runs, running to a precision, and the built-in campaigns in reduced form."""

import io

import pandas as pd
import pytest
from support import small_spec

import priorzoo as pz


def test_a_dry_run_counts_what_is_left_and_foretells_the_disk(tmp_path):
    spec, out = (
        small_spec(replicates=150, estimators=[{"method": "mle"}, {"prior": "normal", "method": "map"}]),
        tmp_path / "out",
    )
    whole = pz.simulate(spec, out, dry_run=True)
    assert not out.exists() and whole["fits"].tolist() == [300] * 4 and (whole["cpu_seconds"] > 0).all()
    pz.simulate(spec, out, progress=False)
    assert whole["megabytes"].sum() == pytest.approx(
        sum(file.stat().st_size for file in out.glob("chunks/*")) / 1e6, rel=0.1
    )
    rest = pz.simulate(spec, out, replicates=200, dry_run=True)
    assert rest["samples"].tolist() == [50] * 4 and "600 samples already done" in rest.attrs["about"][0]
    assert pz.load(out).replicates == 150 and pz.simulate(spec, out, dry_run=True)["cpu_seconds"].sum() == 0


def test_a_dry_run_needs_no_folder(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        '[data]\nn = [20, 40]\npredictors = 1\n[coefficients]\n"*" = 0\n[[estimators]]\nmethod = "mle"'
    )
    assert "2,000 samples and 2,000 fits" in cli("simulate", tmp_path / "s.toml", "--dry-run").out
    assert pd.read_csv(io.StringIO(cli("simulate", tmp_path / "s.toml", "--dry-run", "--format", "csv").out))[
        "n"
    ].tolist() == [20, 40]
    refused = cli("simulate", tmp_path / "s.toml")
    assert refused.code == 2 and "--out" in refused.err


def noisy(sample, rng):
    return rng.normal(size=2)


@pytest.mark.parametrize("stored", [False, True])
def test_replicates_are_added_until_the_measure_is_precise(stored, tmp_path):
    spec = small_spec(replicates=2, coefficients={"*": 0}, estimators=[{"function": noisy}])
    campaign = pz.simulate(spec, tmp_path if stored else None, until_mcse=0.03, progress=False)
    # The mean of two squared normals has variance 1, and there are two scenarios.
    assert campaign.table()["mse_mcse"].item() <= 0.03 and 0.7 < 2 * campaign.replicates * 0.03**2 < 1.5
    assert campaign.dataset().equals(pz.simulate(spec, replicates=campaign.replicates, progress=False).dataset())
    by_bias = pz.simulate(spec, until_mcse=0.03, measure="bias", progress=False)
    assert by_bias.table()["bias_mcse"].item() <= 0.03 and by_bias.replicates < campaign.replicates


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until_mcse": 1e-6}, "past the limit"),
        ({"until_mcse": 0}, "positive number"),
        ({"until_mcse": 0.1, "measure": "coverage"}, "nothing to go by"),
        ({"measure": "auc"}, "Add test_rows"),
    ],
)
def test_a_precision_out_of_reach_is_refused(options, message):
    with pytest.raises(pz.InputError, match=message):
        pz.simulate(small_spec(estimators=[{"function": noisy}]), progress=False, **options)


@pytest.mark.long
def test_a_reduced_rare_events_campaign_finds_that_maximum_likelihood_overfits():
    campaign = pz.simulate("rare-events", replicates=1, progress=False)
    assert campaign.scenarios["n"].agg(["min", "max"]).tolist() == [24, 9_600] and len(campaign.estimators) == 6
    few = {"events_per_variable": [3, 5], "exists": "mle"}
    table = campaign.table(where=few).set_index("estimator")
    assert table.loc["ridge", "rank"] == 1 and not table.loc["mle", "tied"]
    assert table.loc["mle", "calibration_slope"] + 4 * table.loc["mle", "calibration_slope_mcse"] < 1
    assert campaign.table().set_index("estimator")["failures"].drop("mle").eq(0).all()


@pytest.mark.long
def test_a_reduced_shrinkage_campaign_finds_the_horseshoe_best_on_sparse_truths():
    campaign = pz.simulate("shrinkage", replicates=1, progress=False)
    table = campaign.table(
        where={"effect_distribution": "sparse_random", "predictors": [50, 200]}, measure="prediction_mse"
    )
    errors = table.set_index("estimator")["prediction_mse"]
    assert errors["horseshoe"] < errors[["student", "ridge", "lasso"]].min() and not table["failures"].any()
