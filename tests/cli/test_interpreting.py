"""Hypotheses, slopes, effects and draws from the command line are those of Python."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import synthetic

import priorzoo as pz


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    fit = pz.fit("y ~ a + b", synthetic("poisson")[0], family="poisson", draws=50, chains=2, seed=1)
    return fit, fit.save(tmp_path_factory.mktemp("saved") / "fit.nc")


def test_show_gives_what_python_gives(cli, saved, tmp_path):
    (fit, path), draws, plot = saved, tmp_path / "draws.nc", tmp_path / "effects.svg"
    questions = ("--hypothesis", "a > b", "--slopes", "a", "--by", "b", "--format", "json")
    files = ("--predict-draws", draws, "--kind", "response", "--draws", 10, "--plot-effects", plot, "--terms", "b")
    found = json.loads(cli("show", path, *questions, *files).out)
    for name, table in (("hypothesis", fit.hypothesis("a > b")), ("slopes", fit.slopes("a", "b"))):
        pd.testing.assert_frame_equal(pd.DataFrame(found[name]), table.reset_index(), check_dtype=False)
    assert xr.load_dataarray(draws).equals(fit.predict_draws(kind="response", draws=10))
    assert "</svg>" in plot.read_text(encoding="utf-8")


def test_a_csv_of_draws_has_a_column_for_each_new_row(cli, saved, tmp_path):
    (fit, path), rows, draws = saved, tmp_path / "rows.csv", tmp_path / "draws.csv"
    rows.write_text("a,b\n1,0\n2,1\n")
    assert cli("show", path, "--predict", rows, "--predict-draws", draws).code == 0
    table = pd.read_csv(draws)
    assert list(table) == ["chain", "draw", "mean[1]", "mean[2]"]
    np.testing.assert_allclose(table.iloc[:, 2:], fit.predict_draws(rows).to_numpy().reshape(-1, 2))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--kind", "link"), "Add --predict-draws"),
        (("--terms", "a"), "Add --plot-effects"),
        (("--predict-draws", "response"), ".nc, .csv"),
        (("--predict", "rows.csv", "--predict-draws", "rows.csv"), "would replace"),
        (("--hypothesis", "a > 0", "--slopes", "a", "--format", "csv"), "CSV holds one table"),
    ],
)
def test_flags_that_do_not_go_together_are_refused_before_the_fit(cli, flags, message):
    result = cli("fit", "no-such-file.csv", "y ~ a", *flags)
    assert result.code == 2 and message in result.err
