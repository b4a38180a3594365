"""A file past the limits is refused for its true cause, before it is parsed, and never ends this process."""

import csv
import gzip
import io
import json

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from data.small_files import CELLS, declaring, gzipped, ods, repeated_parquet, xls, xlsb, xlsx, zipped

from priorzoo.data import limits, read_table, sheet_names
from priorzoo.data.sources.measuring import RowCounter
from priorzoo.errors import InputError

PACKERS = {"plain": bytes, "gzip": gzip.compress, "zip": lambda content: zipped({"t": content})}
TOO_MANY_CELLS = "more than 500,000,000 cells"
TOO_MANY_BYTES = "unpacks to more than the limit of 2 GB"


@pytest.fixture
def unparsed(monkeypatch):
    """Fail if rows are gathered, which is where time and memory would go."""
    for gathering in (
        "layout.data_rows.TableBuilder.add_rows",
        "layout.data_rows.TableBuilder.add",
        "sources.json_records._to_arrow",
    ):
        monkeypatch.setattr(f"priorzoo.data.{gathering}", lambda *_: pytest.fail("The file was parsed."))
    monkeypatch.setattr(pq.ParquetFile, "read", lambda *_: pytest.fail("The file was parsed."))


def short_rows(count, end="\n"):
    """A table of 2,000 columns, whose later rows are padded."""
    names = ",".join(f"c{k}" for k in range(2_000))
    return end.join([names, ",".join("1" * 2_000), *["1,1"] * count, ""])


def test_a_small_gzip_of_too_many_cells_is_refused_from_a_sample(unparsed):
    bomb = gzipped(b"x,y\n", b"1,0\n", 1_900_000_000)
    assert sheet_names(io.BytesIO(bomb)) == []
    with pytest.raises(InputError, match=TOO_MANY_CELLS):
        read_table(file := Watched(bomb))
    assert file.furthest < len(bomb) / 2  # The limit itself lies past the middle.


def test_an_endless_line_far_into_a_gzip_is_refused_before_it_is_unpacked(read, unparsed):
    with pytest.raises(InputError, match="line of over 16,000,000 characters"):
        read(gzipped(b"x,y\n" + b"1,0\n" * 1_500_000, b"a", 1_900_000_000))


class Watched(io.BytesIO):
    """Knows how far it was read, its last bytes aside."""

    furthest = 0

    def read(self, size=-1):
        content = super().read(size)
        if len(content) > 4:
            self.furthest = max(self.furthest, self.tell())
        return content


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("cp1252", "\r"), ("utf-16", "\r\n")])
def test_rows_are_counted_before_they_are_padded(read, unparsed, packer, encoding, end):
    with pytest.raises(InputError, match=TOO_MANY_CELLS):
        read(PACKERS[packer](short_rows(260_000, end).encode(encoding)))


@pytest.mark.parametrize("packer", PACKERS)
def test_a_stack_is_measured_before_its_first_file_is_parsed(unparsed, packer):
    with pytest.raises(InputError, match=TOO_MANY_CELLS):
        read_table([io.BytesIO(PACKERS[packer](short_rows(130_000 + k).encode())) for k in range(2)])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32"])
def test_the_count_of_rows_is_that_of_a_csv_reader(encoding):
    random = np.random.default_rng()
    rows = random.choice(["a", 'say "hi"', "two\nlines\n", "\u4e0a\u0122", "x" * 70], (300, 3))
    csv.writer(text := io.StringIO()).writerows(rows)
    content = text.getvalue().encode(encoding)
    counter = RowCounter(content, encoding, quoted=True)
    assert sum(counter.count(content[start : start + 204]) for start in range(0, len(content), 204)) == len(rows)


def test_a_table_at_the_limit_is_read_whatever_lines_its_cells_hold(read, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 20)
    assert len(read("x,note\n" + '1,"a\nb\nc"\n' * 10)) == 10


@pytest.mark.parametrize("as_array", [False, True])
def test_json_with_many_rare_keys_is_refused_before_its_columns_are_filled(read, unparsed, as_array):
    records = [json.dumps({f"k{k}": 1}) for k in range(15_000)] * 3
    with pytest.raises(InputError, match=TOO_MANY_CELLS):
        read(f"[{','.join(records)}]" if as_array else "\n".join(records))


def test_a_json_array_has_a_limit_of_its_own(read, monkeypatch):
    monkeypatch.setattr(limits, "JSON_ARRAY_BYTES", 100)
    assert len(read('{"x": 1}\n' * 50)) == 50
    with pytest.raises(InputError, match="JSON array of more than the limit"):
        read(gzip.compress(json.dumps([{"x": 1}] * 50).encode()))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda texts: texts,
        lambda texts: pa.ListArray.from_arrays([0, len(texts)], texts),
        lambda texts: pa.StructArray.from_arrays([texts], ["inner"]),
    ],
    ids=["column", "list", "record"],
)
def test_parquet_of_repeated_text_is_measured_as_written_out(read, unparsed, wrap):
    bomb = repeated_parquet(30_000, 100_000, wrap, write_statistics=False)
    for packer in PACKERS.values():
        with pytest.raises(InputError, match=TOO_MANY_BYTES):
            read(packer(bomb))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (pa.large_string(), {}),
        (pa.binary(1_000), {}),
        (pa.string(), {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}),
        (pa.string(), {"use_dictionary": False}),
    ],
)
def test_each_parquet_encoding_is_read_below_the_limit_and_refused_above_it(read, monkeypatch, kind, options):
    pq.write_table(pa.table({"t": pa.array(["x" * 1_000] * 1_000, kind)}), file := io.BytesIO(), **options)
    monkeypatch.setattr(limits, "FILE_BYTES", 1_100_000)
    assert len(read(file.getvalue())) == 1_000
    with pytest.raises(InputError, match="The stack of files"):
        read_table([io.BytesIO(file.getvalue()), io.BytesIO(file.getvalue())])
    monkeypatch.setattr(limits, "FILE_BYTES", 900_000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(file.getvalue())


@pytest.mark.parametrize("kind", ["dta", "sav", "zsav"])
def test_rows_that_a_labelled_file_has_no_room_for_are_refused(read, tmp_path, kind):
    with pytest.raises(InputError, match="declares 240,000,000 rows, but has room for"):
        read(declaring(240_000_000, kind, tmp_path / "t"))


def test_a_zsav_is_measured_as_inflated(read, tmp_path, monkeypatch):
    pyreadstat.write_sav(pd.DataFrame({"x": np.ones(100_000)}), tmp_path / "t", compress=True)
    assert len(read_table(tmp_path / "t")) == 100_000
    monkeypatch.setattr(limits, "FILE_BYTES", 50_000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_table(tmp_path / "t")


@pytest.mark.parametrize("book", [ods, xlsx, xlsb, xls])
def test_each_kind_of_workbook_is_read_and_leaves_no_process(read, book):
    before = psutil.Process().children()
    assert read(book(CELLS)).preview().to_dict("list") == {"g": ["a", "b"], "x": [1.5, 2.0]}
    assert psutil.Process().children() == before


@pytest.mark.parametrize("padding", [0, 200_000], ids=["searched first", "searched once memory runs out"])
@pytest.mark.parametrize("book", [ods, xlsx, xlsb])
def test_a_far_off_cell_is_named(read, monkeypatch, book, padding):
    monkeypatch.setattr(limits, "READER_BYTES", 100_000_000)
    with pytest.raises(InputError, match="reaches CL1000000, past the limit of 50,000,000 cells"):
        read(book(CELLS | {(999_999, 89): 1.0}, padding))


def test_a_far_off_cell_within_the_limit_is_given_the_memory_that_it_needs(monkeypatch):
    monkeypatch.setattr(limits, "READER_BYTES", 60_000_000)
    assert sheet_names(io.BytesIO(ods(CELLS | {(99_999, 49): 1.0}, 200_000))) == ["data"]


def test_a_reader_that_exhausts_its_memory_is_ended(read, monkeypatch):
    monkeypatch.setattr(limits, "READER_BYTES", 100_000_000)
    with pytest.raises(InputError, match=r"more than 0\.1 GB of memory.*far-off stray cell"):
        read(xls(CELLS | {(65_535, 255): 1.0}))
