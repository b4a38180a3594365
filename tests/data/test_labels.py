"""A label is the file's text wherever it is used, though it may look like a number."""

import io

import numpy as np
import pandas as pd
import pytest
from support import INPUTS

import priorzoo as pz
from priorzoo.errors import InputError
from priorzoo.experiments.layouts.columns.periods import periods_of
from priorzoo.experiments.layouts.export import Export
from priorzoo.formulas import Recipe, build_design
from priorzoo.formulas.design import UNKNOWN_LEVEL
from priorzoo.formulas.new_data.encoding import encode_rows

pytestmark = pytest.mark.filterwarnings("ignore::priorzoo.errors.PriorzooWarning")

VERSIONS = INPUTS / "versions.csv"
AS_TEXT = pd.read_csv(VERSIONS, dtype={"version": str})
RATES = AS_TEXT.groupby("version")["bought"].mean()
LOOKALIKES = [
    ("2.1", "2.10"),
    ("0.125", "0.1250"),
    ("10E1", "1E2"),
    ("1E-2", "10E-3"),
    ("007", "7"),
    ("0", "00"),
    ("-7", "-07"),
    ("9007199254740992", "9007199254740993"),
]


def csv(labels, copies=1):
    rows = "".join(f"{label};{k % 2}\n" for label in labels for k in range(2 * copies))
    return io.BytesIO(f"g;y\n{rows}".encode())


def design(formula, data, **options):
    return build_design(Recipe(formula, "binary", **options), data)


@pytest.mark.parametrize("copies", [2, 300], ids=["short", "long"])
@pytest.mark.parametrize("pair", LOOKALIKES, ids=" and ".join)
def test_equal_numbers_stay_two_labels_in_factors_groups_stacks_and_new_rows(pair, copies):
    for source in (csv(pair, copies), [csv([label], copies) for label in pair]):
        table = pz.read_table(source, decimal=".")
        assert table.labels("g").tolist() == np.repeat(pair, 2 * copies).tolist()
        for label, other in (pair, pair[::-1]):
            factor = design("y ~ C(g)", table, reference={"g": label})
            assert factor.terms[1:] == (f"C(g)[T.{other}]",)
            assert encode_rows(factor, csv([other, label])).x[:, 1].tolist() == [1, 1, 0, 0]
        grouped = design("y ~ (1|g)", table)
        codes = encode_rows(grouped, csv(pair)).codes[::2, 0]
        assert tuple(grouped.groups[0].levels[code] for code in codes) == pair


@pytest.mark.parametrize("copies", [1, 300], ids=["short", "long"])
@pytest.mark.parametrize(
    ("written", "levels", "note"),
    [
        (["10", "2", "1"], ["1", "2", "10"], None),
        (["10.0", "2.0", "0.5"], ["0.5", "2", "10"], None),
        (["10", "1,5", "2"], ["1.5", "2", "10"], None),
        (["1e+05", "20000"], ["20000", "100000"], None),
        (["10", "2", "0.30000000000000004"], ["0.30000000000000004", "2", "10"], None),
        (["2.10", "2.9", "10.1"], ["2.10", "2.9", "10.1"], None),
        (["1", "1.0", "2"], ["1", "2"], "reading '1.0' as '1'"),
        (["1 000", "1000", "2,5"], ["2.5", "1000"], "reading '1 000' as '1000'"),
        (["2,10", "2,1"], ["2.1", "2.10"], "'2.1' and '2.10' are different labels"),
    ],
)
def test_plain_numbers_keep_their_names_and_order_and_doubts_get_a_note(written, levels, note, copies):
    factor, notes = pz.read_table(csv(written, copies)).cleaned("g", as_labels=True)
    assert list(factor.levels) == levels
    assert [note in said for said in notes] == [True] if note else not notes


def test_a_workbook_keeps_text_cells_apart_and_adds_no_zero_to_numbers(tmp_path):
    pd.DataFrame({"text": ["2.1", "2.10"], "typed": [0.125, 2.5]}).to_excel(tmp_path / "a.xlsx", index=False)
    table = pz.read_table(tmp_path / "a.xlsx")
    assert (table.labels("text").tolist(), table.labels("typed").tolist()) == (["2.1", "2.10"], ["0.125", "2.5"])


def test_codes_with_an_e_are_thirty_groups_alone_and_crossed():
    frame = pd.read_csv(path := INPUTS / "codes_like_numbers.csv", dtype=str)
    term = design("y ~ x + (1|g)", path).groups[0]
    assert len(term.levels) == 30 and np.array(term.levels)[term.codes].tolist() == frame["g"].tolist()
    table = pz.read_table(path).with_column("half", np.arange(len(frame)) < 300)
    pairs = frame.assign(half=frame.index < 300).groupby(["g", "half"]).ngroups
    assert len(design("y ~ (1|g:half)", table).groups[0].levels) == pairs


def test_a_saved_fit_gives_each_version_its_own_rate(tmp_path):
    pz.fit("bought ~ C(version)", VERSIONS, method="mle").save(tmp_path / "fit.nc")
    fit = pz.load(tmp_path / "fit.nc")
    lift = fit.lift("version", control="2.10")
    assert lift.index[0] == "2.10"
    assert lift["mean"].to_dict() == pytest.approx(RATES.to_dict())
    assert fit.predict(VERSIONS)["estimate"].tolist() == pytest.approx(RATES[AS_TEXT["version"]].tolist())
    with pytest.raises(InputError, match=r"2\.1 could be any of the levels '2\.1', '2\.10'"):
        fit.lift("version", control=2.10)
    with pytest.raises(InputError, match=r"could be the fit's '2\.1' or '2\.10'.*dtype=str"):
        fit.predict(pd.read_csv(VERSIONS))


def test_a_baseline_in_a_formula_needs_quotes_where_a_number_is_two_levels():
    with pytest.raises(InputError, match="Write the level in quotes"):
        design("bought ~ C(version, Treatment(2.10))", VERSIONS)
    assert design("bought ~ C(version, Treatment('2.10'))", VERSIONS).terms[1].endswith("[T.2.1]")
    assert design("y ~ C(g, Treatment(1.5))", csv(["0.50", "1.50"])).terms[1].endswith("[T.0.5]")
    assert design("y ~ C(g, Treatment('1.50'))", csv(["0.50", "1.50"])).terms[1].endswith("[T.0.5]")
    assert design("y ~ C(g)", csv(["2.9", "2.10"])).terms[1].endswith("[T.2.9]")


def test_labels_merged_by_a_numeric_term_are_told_by_the_fit_and_by_its_lift(tmp_path):
    pz.fit("bought ~ version", VERSIONS, method="mle").save(tmp_path / "fit.nc")
    fit = pz.load(tmp_path / "fit.nc")
    assert any("'2.1' and '2.10' are one value" in text for text in fit.warnings)
    assert any("fit C(version)" in text for text in fit.lift("version", control="2.20").attrs["warnings"])
    assert not design("y ~ g", csv(["1", "1.0", "2.50"])).notes


@pytest.mark.parametrize("terms", ["version + (1|version)", "C(version) + I(version**2)"])
def test_a_column_cannot_be_both_numbers_and_labels_that_those_would_merge(terms):
    with pytest.raises(InputError, match="both as numbers and as labels"):
        design(f"bought ~ {terms}", VERSIONS)


@pytest.mark.parametrize(
    ("fitted", "new", "found"),
    [
        (["007", "012"], {"g": [12, 7]}, ["012", "007"]),
        (["007", "012"], ["7", "007"], [None, "007"]),
        (["0.5", "1.25"], ["1.25", "0.50"], ["1.25", "0.5"]),
        (["2.1", "2.2"], ["2.10", "2.1"], [None, "2.1"]),
        (["0.50", "1.25"], ["0.50"], ["0.5"]),
        (["2.1", "2.20"], ["2.10"], [None]),
        (["7", "12"], ["007"], [None]),
        (["7", "a"], {"g": [7.0]}, ["7"]),
    ],
)
def test_new_ids_match_by_value_only_where_a_spelling_was_lost_and_then_with_a_note(fitted, new, found):
    grouped = design("y ~ (1|g)", csv(fitted))
    written = list(map(str, new["g"])) if isinstance(new, dict) else new
    rows = encode_rows(grouped, new if isinstance(new, dict) else {"g": new})
    assert [None if code == UNKNOWN_LEVEL else grouped.groups[0].levels[code] for code in rows.codes[:, 0]] == found
    respelt = any(level not in (None, text.removesuffix(".0")) for level, text in zip(found, written, strict=True))
    assert any("by value" in note for note in rows.notes) == respelt


@pytest.mark.parametrize("role", ["cluster", "strata"])
def test_a_survey_is_the_same_with_its_labels_made_words(role):
    def errors(data):
        return pz.fit("bought ~ 1", data, method="mle", **{role: "version"}).summary()["sd"].tolist()

    assert errors(VERSIONS) == pytest.approx(errors(AS_TEXT.assign(version="v" + AS_TEXT["version"])))


def test_an_experiment_has_an_arm_for_each_version():
    result = pz.experiment(VERSIONS, response="bought", treatment="version", control="2.10")
    assert result.arms().index.tolist() == ["2.10", "2.1", "2.2"]


def test_an_experiment_has_a_segment_for_each_version():
    text = AS_TEXT.assign(arm=np.resize(["control", "offer"], len(AS_TEXT))).to_csv(index=False)
    result = pz.experiment(io.StringIO(text), response="bought", treatment="arm", segments=["version"])
    found = set(result.segments().index.get_level_values(0))
    assert {f"version = {label}" for label in RATES.index} <= found


def test_many_units_are_the_same_in_a_file_that_writes_them_as_decimals():
    ids = range(1_200)
    table = pz.read_table([csv(ids), csv(f"{k}.0" for k in ids)])
    assert len(set(Export(table, None, ()).identifiers("g"))) == len(ids)


def test_months_written_with_a_point_are_periods_in_order():
    months = ["2024.1", "2024.2", "2024.10"]
    assert list(periods_of(pz.read_table(csv(months)), "g").labels) == months


def test_long_integer_ids_that_round_to_one_float_are_predicted_apart():
    frame = pd.DataFrame(
        {"g": np.repeat([1234567890123456789, 1234567890123456790], 10), "y": [0] * 8 + [1] * 10 + [0] * 2}
    )
    predicted = pz.fit("y ~ C(g)", frame, method="mle").predict(frame)["estimate"]
    assert predicted.iloc[[0, -1]].tolist() == pytest.approx([0.2, 0.8])
