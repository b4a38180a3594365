"""The awkward inputs, the real data sets and the examples, from file to design."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from priorzoo.data import EXAMPLES, example, read_table
from priorzoo.errors import InputError
from priorzoo.formulas import Recipe, build_design

FRENCH = Recipe("réponse ~ offre + région + `prime annuelle`", "binary")


def test_clean_file_keeps_accents_and_spaces(inputs):
    design, frame = build_design(FRENCH, inputs / "clean.csv"), pd.read_csv(inputs / "clean.csv")
    assert design.terms == ("Intercept", "offre[T.rabais]", "région[T.Montréal]", "région[T.Québec]", "prime annuelle")
    assert (design.success, design.notes) == ("oui", ())
    np.testing.assert_array_equal(design.y, frame["réponse"] == "oui")
    np.testing.assert_array_equal(design.x[:, 4], frame["prime annuelle"])


@pytest.mark.parametrize(("name", "note"), [("excel_fr.csv", "Windows-1252"), ("typed.txt", "'OUI' as 'oui'")])
def test_saved_and_typed_files_give_the_clean_design(inputs, name, note):
    clean, other = build_design(FRENCH, inputs / "clean.csv"), build_design(FRENCH, inputs / name)
    assert (other.terms, other.success) == (clean.terms, "oui")
    np.testing.assert_array_equal(other.x, clean.x)
    np.testing.assert_array_equal(other.y, clean.y)
    assert note in " ".join(other.notes)


def test_aggregated_rows_carry_the_sufficient_statistics_of_rows_written_out(inputs):
    counted = build_design(Recipe("replied ~ offer", "binary", trials="sent"), inputs / "aggregated.csv")
    offers = np.repeat(["none", "coupon", "contest"], [400, 380, 12])
    replies = np.repeat([1, 0, 1, 0], [22, 378, 41, 351])
    long = build_design(Recipe("replied ~ offer", "binary"), {"offer": offers, "replied": replies})
    assert counted.terms == long.terms
    np.testing.assert_array_equal(counted.y @ counted.x, long.y @ long.x)
    np.testing.assert_array_equal(counted.size @ counted.x, long.size @ long.x)


def test_exposure_enters_as_its_log(inputs):
    design = build_design(Recipe("claims ~ site", "count", exposure="months"), inputs / "zero_group.csv")
    np.testing.assert_allclose(design.offset, np.log([12, 6, 9, 12, 3, 10]))


@pytest.mark.parametrize(
    ("name", "formula", "kind"),
    [
        ("collinear.csv", "y ~ km + miles", "binary"),
        ("separated.csv", "y ~ x", "binary"),
        ("large_units.csv", "visits ~ income", "count"),
    ],
)
def test_numbers_pass_through_unscaled_and_unjudged(inputs, name, formula, kind):
    design = build_design(Recipe(formula, kind), inputs / name)
    np.testing.assert_array_equal(design.x[:, 1:], pd.read_csv(inputs / name)[list(design.terms[1:])])


@pytest.mark.parametrize(("name", "separator"), [("bank.csv", ";"), ("hillstrom.csv", ","), ("syc.csv", ",")])
def test_real_files_read_as_pandas_reads_them(shared_data, name, separator):
    table, frame = read_table(shared_data(name)), pd.read_csv(shared_data(name), sep=separator)
    assert table.columns == tuple(frame.columns)
    for column in frame:
        pd.testing.assert_series_equal(table.column(column).astype(frame[column].dtype), frame[column])


def test_examples_have_their_documented_rows():
    assert {name: len(example(name)) for name in EXAMPLES} == {
        "insurance": 4000,
        "triplets": 6,
        "fish": 70,
        "shop": 12_000,
        "history": 133,
    }
    assert "Synthetic" in EXAMPLES["insurance"]
    with pytest.raises(InputError, match="Did you mean 'fish'"):
        example("fsh")


def test_insurance_is_fixed_and_follows_its_coefficients():
    frame = example("insurance")
    assert ((frame["quoted"] == "yes").sum(), frame["years"].sum()) == (285, 4168)
    design = build_design(Recipe("quoted ~ zone + product + incentive + years", "binary"), frame)
    fit = sm.Logit(design.y, design.x).fit(disp=False)
    assert (abs(fit.params - [-1.65, -0.90, -0.24, 0.33, -0.04, -1.16, -0.23, -0.61]) < 3 * fit.bse).all()
