"""Rows keep their identity, and results survive being stored."""

import io
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from support import FITS, synthetic

import priorzoo as pz

FRAME = synthetic("poisson")[0]
OPTIONS = {"family": "poisson", "exposure": "t"}
INDEXES = {
    "default": pd.RangeIndex(40),
    "shuffled": pd.Index(np.random.default_rng(0).permutation(40) + 100, name="id"),
    "text": pd.Index([f"00{k}" for k in range(40)]),
    "repeated": pd.Index(np.arange(40) // 2),
    "dates": pd.date_range("2024-03-01", periods=40, tz="Europe/Paris", name="day"),
    "months": pd.period_range("2020-01", periods=40, freq="M"),
    "two levels": pd.MultiIndex.from_product([["x", "y"], range(20)], names=["shop", None]),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_every_table_of_rows_has_the_frames_own_index(index, tmp_path):
    frame = FRAME.assign(a=FRAME["a"].mask(np.arange(40) == 3)).set_axis(index)
    kept = index.delete(3)
    fit, glm = pz.fit("y ~ a", frame, method="naylor_smith", **OPTIONS), pz.glm("y ~ a", frame, **OPTIONS)
    loaded = pz.load(fit.save(tmp_path / "fit.nc"))
    for table in (fit.predict(), loaded.predict(), loaded.tables["means"], glm.predict(), glm.residuals()):
        assert table.index.equals(kept) and table.index.names == kept.names
    assert glm.residuals()["observed"].tolist() == frame.dropna()["y"].tolist()
    for model in (fit, glm):
        listed = model.predict(frame, incomplete="blank")
        assert listed.index.equals(index) and listed.iloc[3].isna().all()
        assert listed["estimate"].dropna().tolist() == pytest.approx(model.predict()["estimate"].tolist())
    top = fit.influence(1)
    assert top.index[0] == index[top["row_number"].item() - 1]


def test_a_column_of_predictions_lands_on_its_own_rows():
    frame = FRAME.sample(frac=1, random_state=0)
    fit = pz.fit("y ~ a", frame, method="mle", **OPTIONS)
    intercept, slope = fit.summary()["estimate"]
    frame["p"] = fit.predict()["estimate"]
    assert frame["p"].tolist() == pytest.approx((frame["t"] * np.exp(intercept + slope * frame["a"])).tolist())


@pytest.mark.parametrize("command", ["fit", "glm"])
def test_a_list_keeps_its_own_columns_and_its_incomplete_rows(command, cli, tmp_path):
    listed = tmp_path / "list.csv"
    listed.write_text((FITS / "score_list.csv").read_text() + "000103,,12\n000104,moon,-5\n000105,none,6\n")
    arguments = [command, FITS / "exposure_profit.csv", "orders ~ offer", "--family", "poisson"]
    arguments += ["--exposure", "months", "--predict", listed, "--format", "csv", "--keep"]
    arguments += ["--method", "mle"] if command == "fit" else []
    refused = cli(*arguments)
    assert refused.code == 2 and "--incomplete blank" in refused.err
    result = cli(*arguments, "--incomplete", "blank")
    table = pd.read_csv(io.StringIO(result.out), dtype={"customer_id": str})
    assert table["customer_id"].tolist() == [f"00010{k}" for k in range(1, 6)]
    assert table["months"].tolist() == [12, 12, 12, -5, 6] and "blank" in result.err
    assert table["estimate"].tolist() == pytest.approx([5, 9, np.nan, np.nan, 2.5], nan_ok=True)


def test_a_kept_column_gives_way_to_a_figure_of_its_name():
    table = pz.fit("y ~ a", FRAME, method="mle", **OPTIONS).predict(FRAME.assign(estimate="mine"), keep=True)
    assert (table["estimate (input)"] == "mine").all() and table["estimate"].dtype == float


@pytest.mark.parametrize("make", [pz.fit, pz.glm])
@pytest.mark.parametrize("rows", [{"offer": ["none"]}, {"offer": ["none"], "month": [12]}])
def test_a_missing_or_misspelt_exposure_is_warned_of(make, rows):
    model = make("orders ~ offer", FITS / "exposure_profit.csv", family="poisson", exposure="months")
    with pytest.warns(pz.PriorzooWarning, match="months"):
        model.predict(rows)


def test_columns_can_be_given_by_their_values():
    frame = FRAME.assign(w=np.linspace(1, 2, 40), n=np.arange(40) % 3 + 1).set_axis(INDEXES["shuffled"])
    for role, name in (("exposure", "t"), ("weights", "w"), ("frequency", "n")):
        expected = pz.fit("y ~ .", frame, family="poisson", method="mle", **{role: name}).summary()
        for data, values in (
            (frame, frame[name]),
            (frame, frame[name].sort_index()),
            (frame.drop(columns=name), frame[name]),
            (frame.drop(columns=name), frame[name].to_numpy()),
        ):
            found = pz.fit("y ~ .", data, family="poisson", method="mle", **{role: values}).summary()
            pd.testing.assert_frame_equal(found, expected)
    totals = pd.read_csv(FITS / "ab_totals.csv")
    slope = pz.glm("clicks ~ variant", totals, trials=totals.sent).summary()["estimate"].iloc[1]
    assert slope == pytest.approx(np.log(251 / 4749 / (210 / 4790)))


WRONG = {
    "reference": "b",
    "family": 3,
    "link": ["log"],
    "method": 1.5,
    "scaling": None,
    "exposure": 2.5,
    "trials": {"a": 1},
    "weights": [1, 2],
    "group": object(),
    "weight_scaling": 0,
    "level": "0.9",
    "draws": "100",
    "seed": 1.5,
    "prior": 3,
}


@pytest.mark.parametrize("name", WRONG)
def test_an_argument_of_a_wrong_type_is_refused(name):
    with pytest.raises(pz.InputError, match=name):
        pz.fit("y ~ a", FRAME, **{"family": "poisson", name: WRONG[name]})


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit, glm: fit.lift(["b"]),
        lambda fit, glm: fit.lift("b", by=2),
        lambda fit, glm: fit.predict_grid(["a"]),
        lambda fit, glm: fit.predict(3),
        lambda fit, glm: fit.influence("3"),
        lambda fit, glm: fit.bayes_factor([1]),
        lambda fit, glm: fit.outlier_path(factors=["a"]),
        lambda fit, glm: fit.with_groups(draws="10"),
        lambda fit, glm: fit.save(3),
        lambda fit, glm: glm.test(2),
        lambda fit, glm: glm.cross_validate("5"),
        lambda fit, glm: glm.select(["forward"]),
        lambda fit, glm: pz.plot(fit, terms=3),
        lambda fit, glm: pz.plot(fit, ["forest"]),
        lambda fit, glm: pz.report(fit, None),
        lambda fit, glm: pz.compare("y ~ a", FRAME, family="poisson", reference="b"),
        lambda fit, glm: pz.glm("y ~ a", FRAME, family="poisson", level=95),
    ],
)
def test_a_question_of_a_wrong_type_is_refused(ask):
    fit, glm = pz.fit("y ~ a + b", FRAME, method="map", **OPTIONS), pz.glm("y ~ a + b", FRAME, **OPTIONS)
    with pytest.raises(pz.InputError):
        ask(fit, glm)


def test_loading_gives_the_new_fit_while_arviz_holds_the_old_file(tmp_path):
    import arviz as az

    path = pz.fit("y ~ a", FRAME, method="mle", **OPTIONS).save(tmp_path / "fit.nc")
    held = az.from_netcdf(path)
    newer = pz.fit("y ~ b", FRAME, method="mle", **OPTIONS)
    pd.testing.assert_frame_equal(pz.load(newer.save(path)).summary(), newer.summary())
    assert "a" in held["posterior"]["term"]


@pytest.mark.parametrize("make", [pz.fit, pz.glm, pz.compare])
def test_a_result_survives_pickle_and_joblib(make, tmp_path):
    result = make("y ~ a + C(b)", FRAME, **OPTIONS)
    if make is pz.fit:
        assert result.model and result.idata
    if make is pz.glm:
        assert len(result.residuals())
    joblib.dump(result, tmp_path / "result")
    for copy in (pickle.loads(pickle.dumps(result)), joblib.load(tmp_path / "result")):
        pd.testing.assert_frame_equal(copy.summary(), result.summary())
        if make is not pz.compare:
            pd.testing.assert_frame_equal(copy.predict(FRAME), result.predict(FRAME))
