"""Archives, JSON, and the files of Stata and SPSS."""

import gzip
import io
import json
import struct
import tarfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from data.small_files import zipped

from priorzoo.data import limits, read_table, sheet_names
from priorzoo.errors import InputError
from priorzoo.formulas import Recipe, build_design

FRAME = pd.DataFrame({"g": ["b", "é", "b"], "x": [1.234, 2.5, 4.0], "y": [1, 0, 1]})
CSV = FRAME.to_csv(index=False).encode()


def contents(table):
    return {name: table.column(name).tolist() for name in table.columns}


WRITERS = {
    "csv": lambda path: path.write_bytes(CSV),
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "parquet": FRAME.to_parquet,
    "jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "json": lambda path: FRAME.to_json(path, orient="records", indent=2),
    "dta": lambda path: FRAME.to_stata(path, write_index=False, version=118),
    "old.dta": lambda path: FRAME.to_stata(path, write_index=False, version=114),
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "zsav": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
}
PACKERS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "zip": lambda content: zipped({"d/": "", "d/t": content, "__MACOSX/d/._t": "x", ".DS_Store": "x"}),
}


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_is_found_by_its_content_packed_or_not(tmp_path, kind, packer):
    WRITERS[kind](path := tmp_path / f"table.{kind}")
    (misnamed := tmp_path / "table.txt").write_bytes(PACKERS[packer](path.read_bytes()))
    upload = io.BytesIO(misnamed.read_bytes())
    assert sheet_names(upload) == (["Sheet1"] if kind == "xlsx" else [])
    assert contents(read_table(upload)) == contents(read_table(misnamed)) == FRAME.to_dict("list")
    assert upload.read() == misnamed.read_bytes()


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("packer", ["gzip", "zip"])
def test_a_cut_download_is_refused(read, tmp_path, kind, packer):
    WRITERS[kind](path := tmp_path / f"table.{kind}")
    with pytest.raises(InputError, match="again"):
        read(PACKERS[packer](path.read_bytes())[:-30])


def test_an_archive_must_hold_one_table(read):
    assert "'a.csv', the only table" in read(zipped({"a.csv": CSV, "README.txt": "Hello"})).notes[0]
    with tarfile.open(fileobj=(tar := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    for content, message in [
        (zipped({"a.csv": CSV, "b.csv": CSV}), r"a\.csv, b\.csv"),
        (zipped({}), "no table"),
        (gzip.compress(gzip.compress(CSV)), "another archive"),
        (tar.getvalue(), "tar archive"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content)


def test_the_size_limit_applies_once_unpacked_whatever_the_header_says(read, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    large = b"x,y\n" + b"1,0\n" * 50_000
    # A gzip file states the size of its last part only.
    for content in (gzip.compress(large) + gzip.compress(b"1,0\n"), zipped({"a.csv": large})):
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            read(content)
    with pytest.raises(InputError, match="cannot be read"):
        read(zipped({"a.csv": large}).replace(struct.pack("<I", len(large)), struct.pack("<I", 400)))


def test_a_bomb_is_refused_long_before_it_reaches_the_limit():
    class Watched(io.BytesIO):
        taken = 0

        def read(self, size=-1):
            self.taken += len(content := super().read(size))
            return content

    part = gzip.compress(b"1,0\n" * 2_500_000)
    with pytest.raises(InputError, match="unpacks to more than the limit of 2 GB"):
        read_table(bomb := Watched(part * 1_000))
    assert bomb.taken < 40 * len(part)


def test_json_lines_may_nest_and_skip_keys_and_are_named_by_line(read):
    table = read(
        '{"id": "007", "user": {"age": 30}, "y": true}\r\n\r\n{"y": false, "id": "008", "n": "oops"}\r\n{"n": 1}'
    )
    assert table.columns == ("id", "user.age", "y", "n")
    assert table.as_written()["id"][:2].tolist() == ["007", "008"]
    np.testing.assert_array_equal(table.column("user.age"), [30, np.nan, np.nan])
    with pytest.raises(InputError, match="line 3 has 'oops'"):
        table.column("n")


@pytest.mark.parametrize("lines", [True, False])
@pytest.mark.parametrize("wrapper", ["```json\n{}\n```\n", "// exported today\n\n{}"])
def test_json_may_be_pasted_with_a_fence_or_a_comment(read, wrapper, lines):
    assert contents(read(wrapper.format(FRAME.to_json(orient="records", lines=lines)))) == FRAME.to_dict("list")


def test_json_keys_and_types_may_change_far_into_a_file(read, small_blocks):
    records = [{"x": 1234}] * 20_000 + [{"x": 1.234, "late": 2**70}]
    table = read("\n".join(map(json.dumps, records)))
    assert (table.column("x")[19_999:].tolist(), table.row_label(20_000)) == ([1234, 1.234], "line 20001")
    assert table.labels("late").cat.categories.tolist() == [str(2**70)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"x": 1}\n{"x": \n', "line 2"),
        ('{"x": 1}\n[1]\n', "line 2 is not an object"),
        (FRAME.to_json(), "one JSON object"),
        (FRAME.to_json(orient="values"), "element 1"),
        (FRAME.to_json(orient="split", indent=1), "not rows of a table"),
        ("[]", "no data"),
        ('{"x":' * 50_000, "too deeply"),
    ],
    ids=lambda value: value[:16],
)
def test_json_of_another_shape_is_told_how_to_be_written(read, content, message):
    with pytest.raises(InputError, match=f"{message}.*orient='records', lines=True"):
        read(content)


CODES = pd.DataFrame(
    {
        "bought": [1, 2, 2, 1, 1, 2],
        "dose": [3, 1, 2, 3, 1, 2],
        "age": [30, 99, 41, 52, 63, 90],
        "region": [1, 2, 3, 4, 1, 2],
    }
)
LABELS = {
    "bought": {1: "Yes", 2: "No"},
    "dose": {1: "low", 2: "medium", 3: "high", 4: "unused"},
    "age": {99: "Refused", 90: "90 or older"},
    "region": {1: "East", 2: "Other", 3: "Other"},
}


@pytest.fixture(params=[pyreadstat.write_dta, pyreadstat.write_sav], ids=["Stata", "SPSS"])
def labelled(request, tmp_path):
    request.param(CODES, tmp_path / "survey", variable_value_labels=LABELS)
    return tmp_path / "survey"


def test_labels_become_levels_in_the_order_of_their_codes(labelled):
    design = build_design(Recipe("bought ~ dose", "binary"), labelled)
    assert (design.terms, design.success) == (("Intercept", "dose[T.medium]", "dose[T.high]"), "Yes")
    assert (design.y.tolist(), design.x[:, 2].tolist()) == ([1, 0, 0, 1, 1, 0], [1, 0, 0, 1, 0, 0])


def test_a_partly_labelled_column_is_what_most_of_its_values_are(labelled):
    table = read_table(labelled)
    ages, notes = table.cleaned("age")
    np.testing.assert_array_equal(ages, [30, np.nan, 41, 52, 63, 90])
    assert ("99 ('Refused') was read as missing" in notes[0], "90 or older" in notes[1]) == (True, True)
    assert table.column("region").cat.categories.tolist() == ["East", "Other (2)", "Other (3)", "4"]


def test_values_declared_missing_are_missing(tmp_path):
    labels = {1: "Yes", 2: "No"}
    pyreadstat.write_sav(
        pd.DataFrame({"y": [1, 9, 2]}),
        tmp_path / "a",
        variable_value_labels={"y": labels | {9: "Maybe"}},
        missing_ranges={"y": [{"lo": 8, "hi": 9}]},
    )
    pyreadstat.write_dta(
        pd.DataFrame({"y": [1, "a", 2]}),
        tmp_path / "b",
        variable_value_labels={"y": labels | {"a": "Maybe"}},
        missing_user_values={"y": ["a"]},
    )
    for name in "ab":
        design = build_design(Recipe("y ~ 1", "binary"), tmp_path / name)
        assert (design.y.tolist(), design.rows.tolist()) == ([1, 0], [0, 2])


def test_a_cut_labelled_file_is_refused(read, labelled):
    with pytest.raises(InputError, match="Save it again"):
        read(labelled.read_bytes()[:300])


def test_a_corrupted_file_that_would_crash_the_library_is_refused(tmp_path):
    frame = pd.DataFrame({"y": [1.0, 2.0], "s": ["a", "b"]})
    pyreadstat.write_sav(frame, tmp_path / "survey", variable_value_labels={"y": {1: "Yes"}})
    content = bytearray((tmp_path / "survey").read_bytes())
    content[272] = 0  # The number of variables that the value labels are for.
    with pytest.raises(InputError, match="cannot be read as SPSS data"):
        read_table(io.BytesIO(content))
