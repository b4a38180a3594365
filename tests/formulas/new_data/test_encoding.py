"""New rows: their index, their exposure, and those that are left blank."""

import numpy as np
import pandas as pd
import pytest

from priorzoo.errors import InputError
from priorzoo.formulas import Recipe, build_design, encode_rows, encode_terms

FRAME = {"y": [0, 1, 3, 0, 1, 2], "g": list("bacbac"), "x": [1, 2, 3, 4, 5, 9], "z": [1, 2] * 3, "months": 2}
GOOD = {"g": "a", "x": 2.0, "z": 1.0, "months": 3.0}
FAULTS = [
    {"g": None},
    {"g": "new"},
    {"x": np.nan},
    {"x": 20},
    {"x": np.inf},
    {"z": -1},
    {"months": -1},
    {"months": None},
]


@pytest.fixture(scope="module")
def design():
    return build_design(Recipe("y ~ g + bs(x) + offset(log(z))", "count", exposure="months"), FRAME)


@pytest.mark.parametrize("fault", FAULTS, ids=str)
def test_an_incomplete_row_is_refused_with_the_way_to_leave_it_blank(design, fault):
    new = pd.DataFrame([GOOD, GOOD | fault], index=["kept", "bad"])
    with pytest.raises(InputError, match=r'row bad.*incomplete="blank"'):
        encode_rows(design, new)
    rows = encode_rows(design, new, skip_incomplete=True)
    assert (rows.complete.tolist(), rows.index.tolist()) == ([True, False], ["kept", "bad"])
    assert len(rows.notes) == 1 and "row bad" in rows.notes[0]
    alone = encode_rows(design, new[1:], skip_incomplete=True)
    assert (alone.x.shape, alone.offset.shape, alone.complete.tolist()) == ((0, 6), (0,), [False])


def test_rows_left_blank_do_not_move_the_others(design):
    good = pd.DataFrame(FRAME).drop(columns="y")
    mixed = pd.concat([good, pd.DataFrame([GOOD | fault for fault in FAULTS], index=range(6, 14))])
    mixed = mixed.sample(frac=1, random_state=0)
    rows = encode_rows(design, mixed, skip_incomplete=True)
    kept = rows.index[rows.complete]
    assert sorted(kept) == list(range(6))
    np.testing.assert_allclose(np.c_[rows.x, rows.offset], np.c_[design.x, design.offset][kept])


def test_a_stray_level_does_not_change_how_the_others_are_read():
    genotypes = ["AA", "Aa", "aa"]
    design = build_design(Recipe("y ~ g", "binary"), {"y": [0, 1, 0], "g": pd.Categorical(genotypes)})
    rows = encode_rows(design, {"g": [*genotypes, "BB", "n/a"]}, skip_incomplete=True)
    np.testing.assert_array_equal(rows.x, design.x)
    assert rows.index.equals(pd.Index([1, 2, 3, 4, 5])) and rows.index.name == "row"


@pytest.mark.parametrize(("other", "hint"), [("mnths", "If 'mnths' holds it"), ("city", "Add the column")])
def test_a_missing_exposure_is_one_with_a_warning(design, other, hint):
    rows = encode_rows(design, {"g": "a", "x": 2, "z": 5, other: 12})
    assert rows.exposure is None and rows.offset == pytest.approx([np.log(5)])
    assert "no column 'months'" in rows.notes[0] and "1 was assumed" in rows.notes[0] and hint in rows.notes[0]


@pytest.mark.parametrize("zero", ["months", "z"])
def test_no_exposure_in_a_new_row_means_no_events(design, zero):
    assert encode_rows(design, GOOD | {zero: 0}).offset.tolist() == [-np.inf]


def test_an_offset_needs_its_column_but_the_terms_do_not(design):
    with pytest.raises(InputError, match="every column of an offset"):
        encode_rows(design, {"g": "a", "x": 2}, skip_incomplete=True)
    np.testing.assert_allclose(encode_terms(design, {"g": "a", "x": 2}).x, design.x[1:2])


def test_outcomes_that_are_not_known_yet_block_no_prediction():
    design = build_design(Recipe("cbind(y, z) ~ x", "binary"), FRAME)
    rows = encode_rows(design, {"x": [1, 2], "y": [1, None], "z": [1, None]})
    assert rows.trials is None and rows.complete.all()
