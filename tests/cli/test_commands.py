import io
import json

import pandas as pd
import pytest
from support import INPUTS

import priorzoo as pz

SEPARATED, FORMULA = INPUTS / "separated.csv", "quoted ~ incentive + zone + years"
FISH = ("fish", "species ~ log(area)", "--family", "poisson")


def frame(result):
    assert result.code == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def test_json_has_the_stated_shape_and_the_python_fits_numbers(cli):
    result = cli("fit", SEPARATED, "y ~ x", "--seed", 1, "--format", "json")
    found = json.loads(result.out)
    assert set(found) == {"n_rows", "coefficients", "warnings", "checks"} and found["n_rows"] == 10
    assert found["coefficients"] == pz.fit("y ~ x", SEPARATED, seed=1).summary().reset_index().to_dict("records")
    assert "separation" in found["warnings"][0] and "separation" in result.err and "prior on" in result.err
    assert (
        json.loads(cli("fit", SEPARATED, "y ~ x", "--method", "map", "--format", "json").out)["coefficients"][0][
            "r_hat"
        ]
        is None
    )


def test_the_bank_file_fits_as_it_is(cli, shared_data):
    result = cli("fit", shared_data("bank.csv"), "y ~ age + loan", "--reference", "loan=yes", "--seed", 1)
    assert result.code == 0 and not result.err
    assert (
        "success is y = yes" in result.out
        and "loan[T.no]" in result.out
        and "student(df=3, mean=0, variance=3.125)" in result.out
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "missing.csv", "y ~ x"), "missing.csv"),
        (("fit", "insurance", "quoted ~ year"), "Did you mean 'years'"),
        (("fit", "insurance", "quoted ~ +* years"), "formula"),
        (("fit", "insurance", "quoted ~ print(years)"), "print"),
        (("fit", "insurance", "zone ~ years"), "--success"),
        (("fit", "insurance", FORMULA, "--prior", "gumble"), "Did you mean 'gumbel'"),
        (("fit", "insurance", FORMULA, "--famly", "poisson"), "family"),
        (("fit", "insurance", FORMULA, "--format", "jsn"), "Did you mean 'json'"),
        (("fit", "insurance", FORMULA, "--reference", "zone"), "NAME=VALUE"),
        (("fit", "insurance", FORMULA, "--cost", "1"), "--treatment"),
        (("fit", SEPARATED, "y ~ x", "--method", "mle"), "separation"),
        (("simulate", "cohrt", "--out", "unused"), "Did you mean 'cohort'"),
        (("simulate", SEPARATED, "--out", "unused"), "not valid TOML"),
        (("table", INPUTS), "no campaign folder"),
        (("show", SEPARATED), "not a fit saved by priorzoo"),
        (("advise", "insurance", FORMULA, "--effect", "0"), "above 0"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(cli, arguments, message):
    result = cli(*arguments)
    assert (result.code, result.out) == (2, "") and message in result.err


def test_out_writes_a_fit_that_answers_later_questions(cli, tmp_path):
    lift = ("--treatment", "incentive", "--cost", 2, "--value", 100, "--format", "csv")
    first = frame(cli("fit", "insurance", FORMULA, "--draws", 300, "--seed", 1, *lift, "--out", tmp_path))
    assert {"fit.nc", "coefficients.csv", "lift.csv", "ratios.csv", "report.html"} <= {
        path.name for path in tmp_path.iterdir()
    }
    assert frame(cli("show", tmp_path, *lift)).equals(first) and pd.read_csv(tmp_path / "lift.csv").equals(first)
    pz.example("insurance")[:3].to_csv(tmp_path / "new.csv", index=False)
    assert frame(cli("show", tmp_path, "--predict", tmp_path / "new.csv", "--format", "csv"))[
        "estimate"
    ].tolist() == pytest.approx(pz.load(tmp_path).predict()["estimate"][:3].tolist())
    assert len(frame(cli("show", tmp_path, "--at", "years=1", "--at", "years=2", "--format", "csv"))) == 24
    tables = ("ratios", "diagnostics", "loo", "power-scaling", "influence", "bayes-factors")
    found = json.loads(
        cli("show", tmp_path, *(part for name in tables for part in ("--show", name)), "--format", "json").out
    )
    assert all(found[name.replace("-", "_")] for name in tables)


def test_count_methods(cli, tmp_path):
    assert frame(cli("fit", *FISH, "--prior", "conjugate", "--drop", "log(area)", "--format", "csv"))[
        "bf01"
    ].item() == pytest.approx(4.5607121e-240, rel=1e-5, abs=0)
    assert set(
        frame(cli("fit", *FISH, "--outlier-row", 26, "--draws", 200, "--seed", 1, "--format", "csv"))["estimator"]
    ) >= {"mle", "hierarchical", "posterior"}
    assert len(frame(cli("fit", *FISH, "--method", "naylor_smith", "--show", "means", "--format", "csv"))) == 70
    first = pz.fit(FISH[1], pz.example("fish"), family="poisson", prior="conjugate", method="map")
    twice = frame(cli("fit", *FISH, "--prior-from", first.save(tmp_path), "--method", "map", "--format", "csv"))
    assert twice["sd"].tolist() == pytest.approx((first.summary()["sd"] / 2**0.5).tolist(), rel=1e-3)


def test_simulate_then_table_in_every_format(cli, tmp_path):
    ran = cli("simulate", "cohort", "--out", tmp_path, "--replicates", 2, "--method", "quadrature")
    assert (
        ran.code == 0
        and ran.out == cli("table", tmp_path).out
        and "54 of 54 samples" in ran.err
        and "mle has no estimate" in ran.err
    )
    table = frame(cli("table", tmp_path, "--format", "csv"))
    assert len(table) == 40 and {"estimator", "prior", "mean", "variance", "method", "mse", "mse_mcse"} <= set(table)
    assert table["method"].value_counts().to_dict() == {"quadrature": 36, "map": 2, "em": 1, "mle": 1}
    assert [row["mse"] for row in json.loads(cli("table", tmp_path, "--format", "json").out)] == pytest.approx(
        table["mse"].tolist()
    )
    assert (
        len(
            frame(
                cli(
                    "table",
                    tmp_path,
                    "--by",
                    "coefficient",
                    "--where",
                    "n=50",
                    "--where",
                    "prior=gumbel",
                    "--format",
                    "csv",
                )
            )
        )
        == 27
    )
    assert cli("table", tmp_path, "--format", "markdown").out.startswith("| rank |")
    assert cli("table", tmp_path, "--format", "latex").out.startswith(r"\begin{tabular}")


def test_compare_advise_and_glm(cli, tmp_path):
    compared = cli(
        "compare",
        SEPARATED,
        "y ~ x",
        "--prior",
        "normal(variance=0.1)",
        "--prior",
        "student(variance=25)",
        "--seed",
        1,
        "--out",
        tmp_path,
    )
    assert (
        "depends on the prior" in compared.out and len([pz.load(path) for path in (tmp_path / "fits").iterdir()]) == 2
    )
    advice = json.loads(
        cli("advise", SEPARATED, "y ~ x", "--effect", 1, "--effect", 3, "--replicates", 10, "--format", "json").out
    )
    assert advice["recommended"] in {row["estimator"] for row in advice["priors"]} and {
        row["effect_size"] for row in advice["by_effect"]
    } == {1, 3}
    report = json.loads(
        cli(
            "glm",
            *FISH,
            "--show",
            "anova",
            "--show",
            "residuals",
            "--folds",
            5,
            "--select",
            "forward",
            "--format",
            "json",
        ).out
    )
    assert (
        report["anova"][0]["deviance"] == pytest.approx(1110.4701)
        and len(report["residuals"]) == 70
        and len(report["selection"]) == 2
    )


def test_survey_flags(cli, shared_data):
    common = (
        "fit",
        shared_data("syc_prepared.csv"),
        "lognumarr ~ years",
        "--family",
        "gaussian",
        "--method",
        "mle",
        "--format",
        "csv",
    )
    assert frame(cli(*common, "--weights", "finalwt", "--cluster", "psu"))["sd"][1] == pytest.approx(0.01454894)
    assert frame(
        cli(*common, "--group", "psu", "--weights", "finalwt", "--group-size", "psusize", "--weight-scaling", "size")
    )["estimate"][2] == pytest.approx(0.043684998)
