"""Every warning has a code and a severity, wherever it is read, and can be silenced by that code."""

import json
import pickle
import pkgutil
import re
import warnings

import pytest
import xarray as xr
from support import HERE, INPUTS, ROOT

import priorzoo as pz
from priorzoo.alerts import Alert, Stage, running
from priorzoo.alerts.registry import CHECKS, REGISTRY, Check
from scripts import warnings_page

TWO_FAULTS = {"x": [1, 2, 3, 4, None], "y": [0, 0, 1, 1, 1]}
CODES = [("rows_dropped", "caution"), ("separation", "caution")]


def coded(alerts):
    return [(alert.code, alert.severity) for alert in alerts]


def raised_by_a_fit():
    with warnings.catch_warnings(record=True, action="always", category=pz.PriorzooWarning) as caught:
        fit = pz.fit("y ~ x", TWO_FAULTS, method="map")
    return fit, coded(one.message for one in caught if one.category is pz.PriorzooWarning)


def test_the_registry_and_the_source_have_the_same_codes():
    files = (file for file in (ROOT / "src").rglob("*.py") if file.parent.name != "alerts")
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    assert len(CHECKS) == sum(map(len, REGISTRY.values()))
    assert set(re.findall(r'(?:Alert|Alternative)\(\s*"(\w+)"', source)) <= set(CHECKS)
    assert [code for code in CHECKS if f'"{code}"' not in source] == []


def test_no_check_is_left_out_of_the_registry():
    listed = {pkgutil.resolve_name(f"priorzoo.checks.{one.function}") for one in CHECKS.values() if one.function}
    source = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "src/priorzoo/checks").rglob("*.py"))
    assert sorted(function.__name__ for function in listed) == sorted(re.findall(r"^def (check_\w+)", source, re.M))


def test_the_manuals_table_is_the_registrys():
    assert warnings_page.PAGE.read_text(encoding="utf-8") == warnings_page.page()


def test_a_new_check_is_one_function_and_one_line(monkeypatch, request):
    def check_size(fitted):
        return [Alert("tiny", f"There are {len(fitted.design.y)} rows.")]

    line = Check("tiny", "note", "There are few rows.", "fits:check_size")
    monkeypatch.setattr("priorzoo.checks.fits.check_size", check_size, raising=False)
    monkeypatch.setitem(REGISTRY, Stage.MODEL, (*REGISTRY[Stage.MODEL], line))
    monkeypatch.setitem(CHECKS, "tiny", line)
    running._functions.cache_clear()
    request.addfinalizer(running._functions.cache_clear)
    fit, raised = raised_by_a_fit()
    assert raised == [*CODES, ("tiny", "note")] and fit.warnings[-1] == "There are 4 rows."


def test_codes_survive_saving_pickling_and_comparing(tmp_path):
    fit, raised = raised_by_a_fit()
    loaded = pz.load(fit.save(tmp_path / "fit.nc"))
    assert raised == coded(fit.warnings) == coded(loaded.warnings) == CODES and loaded.warnings == fit.warnings
    assert coded(pickle.loads(pickle.dumps(fit)).warnings) == CODES
    compared = pz.compare("y ~ x", TWO_FAULTS, priors=["normal", "laplace"], method="map")
    assert coded(compared.warnings) == CODES


@pytest.mark.parametrize("checks", [None, [{"code": "from_a_later_release", "severity": "note", "message": ""}]])
def test_a_fit_saved_with_no_known_codes_keeps_its_warnings(checks, tmp_path):
    fit = pz.fit("y ~ x", TWO_FAULTS, method="map")
    tree = xr.load_datatree(fit.save(tmp_path / "new.nc"), engine="h5netcdf")
    record = json.loads(tree["priorzoo"].attrs["record"])
    del record["checks"], record["algorithm"]
    if checks:
        record["checks"] = [checks[0] | {"message": text} for text in record["warnings"]]
    tree["priorzoo"].attrs["record"] = json.dumps(record)
    tree.to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
    loaded = pz.load(tmp_path / "old.nc")
    assert loaded.warnings == fit.warnings and coded(loaded.warnings) == [("unclassified", "caution")] * 2


def test_a_released_fit_claims_no_algorithm():
    described = pz.load(HERE / "fixtures" / "format-3" / "learned.nc").describe()
    assert any(line.startswith("method: slice, ") for line in described)


def test_silence_holds_for_one_code_and_ends_in_any_order():
    first, second = pz.silence("separation"), pz.silence("separation")
    with second:
        with first:
            pass
        fit, raised = raised_by_a_fit()
        assert "[rows_dropped]" in repr(fit) and "separation" not in repr(fit) + fit._repr_html_()
    assert raised == CODES[:1] and coded(fit.warnings) == CODES
    assert raised_by_a_fit()[1] == CODES


@pytest.mark.parametrize(
    ("code", "cause"),
    [("seperation", "Did you mean 'separation'"), ("guardrail_breach", "blocks a verdict"), (["file"], "of its own")],
)
def test_a_code_that_cannot_be_silenced_is_refused_and_silences_nothing(code, cause):
    with pytest.raises(pz.InputError, match=cause):
        pz.silence("rows_dropped", code)
    assert raised_by_a_fit()[1] == CODES


def test_the_command_line_prints_codes_and_silences_one(cli):
    command = ("fit", INPUTS / "separated.csv", "y ~ x", "--method", "map", "--format", "json")
    loud, quiet = cli(*command), cli(*command, "--silence", "separation")
    assert loud.err.rstrip().endswith("[separation]") and "separation" not in quiet.err and quiet.out == loud.out
    document = json.loads(quiet.out)
    assert document["checks"] == [{"code": "separation", "severity": "caution", "message": document["warnings"][0]}]
