"""Formulas that mislead, and refusals whose remedy must lead to a right fit."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit
from support import FITS

import priorzoo as pz
from priorzoo.errors import message_of
from priorzoo.formulas import Recipe, build_design
from priorzoo.messages import as_flag

ARMS = pd.DataFrame({"variant": ["A", "B"], "sent": [5000, 4000], "clicks": [210, 251]})
ARM_EFFECTS = [logit(210 / 5000), logit(251 / 4000) - logit(210 / 5000)]
RATES = ARMS["clicks"] / ARMS["sent"]


def estimates(formula, data, **options):
    return pz.glm(formula, data, **options).summary()["estimate"].drop("sigma", errors="ignore").tolist()


def refusal(formula, data, **options):
    """The message, as the command line words it."""
    with pytest.raises(pz.InputError) as caught:
        pz.glm(formula, data, **options)
    return message_of(caught.value).worded(as_flag)


def first_remedy(formula, data, **options):
    """The formula and options that a user has after doing the first thing that the refusal says."""
    message = refusal(formula, data, **options)
    assert "--success" not in message
    found = re.search(r"write (.*?) (before the ~|in place of (\w+))|[Pp]ass (--\w+ (?:\"[^\"]+\"|\w+))", message)
    left, right = formula.split("~")
    if found[1]:
        left = left.replace(found[3], found[1]) if found[3] else found[1]
    else:
        flag, value = shlex.split(found[4])
        options[flag[2:]] = value
    for name in re.findall(r"Leave out --(\w+)", message):
        del options[name]
    return f"{left} ~ {right}", options


def followed(formula, data, **options):
    formula, options = first_remedy(formula, data, **options)
    return estimates(formula, data, **options)


def notes(formula, data, kind="count"):
    return " ".join(build_design(Recipe(formula, kind), data).notes)


def test_totals_of_two_arms_are_sent_to_their_trials():
    expected = [logit(210 / 5000), logit(251 / 5000) - logit(210 / 5000)]
    assert followed("clicks ~ variant", FITS / "ab_totals.csv") == pytest.approx(expected)


@pytest.mark.parametrize(
    "frame",
    [
        ARMS.rename(columns={"sent": "Emails Sent"}).assign(year=2024, cost=900, test_id=[7001, 7002]),
        ARMS.rename(columns={"sent": "reached"}).assign(year=2024),
        ARMS.assign(no_clicks=ARMS["sent"] - ARMS["clicks"]).drop(columns="sent"),
        ARMS.assign(failures=ARMS["sent"] - ARMS["clicks"]).drop(columns="sent"),
        ARMS.assign(clicks=RATES),
        ARMS.assign(clicks=RATES.round(4), opens=[900, 700]),
    ],
    ids=["among others", "unknown name", "negated name", "failures", "proportions", "rounded proportions"],
)
def test_the_remedy_finds_the_totals_among_the_other_columns(frame):
    assert followed("clicks ~ variant", frame) == pytest.approx(ARM_EFFECTS)


@pytest.mark.parametrize(
    ("response", "options"),
    [("ctr", {"trials": "sent"}), ("p(ctr, sent)", {}), ("ctr", {}), ("pct", {"trials": "sent"})],
)
@pytest.mark.parametrize("scale", [1, 100])
def test_proportions_and_percentages_become_successes(response, options, scale):
    frame = ARMS.assign(ctr=RATES * scale, pct=RATES * scale)
    assert followed(f"{response} ~ variant", frame, **options) == pytest.approx(ARM_EFFECTS)


def test_one_or_two_clicks_are_counts_but_answers_coded_one_and_two_are_not():
    assert "--trials sent" in refusal("clicks ~ variant", ARMS.assign(clicks=[1, 2]))
    assert "--success 2" in refusal("bought ~ 1", {"bought": [1, 2] * 10, "visits": 5})


def test_a_number_of_trials_is_sent_into_the_formula():
    assert followed("y ~ 1", {"y": [1, 3]}, trials="10") == pytest.approx([logit(0.2)])


def test_a_code_for_no_answer_is_not_taken_for_an_amount():
    message = refusal("y ~ 1", {"y": [0, 1] * 10 + [-1]})
    assert "-1 on row 20" in message and "--" not in message


def test_small_attributed_conversions_are_neither_proportions_nor_rounded_away():
    message = refusal("conversions ~ 1", {"conversions": [0.25] * 40, "clicks": 8}, trials="clicks")
    assert "attributed" in message and "the total of 10 becomes 0" in message


def test_counts_with_no_totals_are_sent_to_poisson():
    frame = {"y": [0, 3, 1, 4], "age": [30, 40, 50, 60]}
    assert followed("y ~ 1", frame) == pytest.approx([np.log(2)])


def test_rates_with_an_exposure_become_counts():
    frame = {"rate": [0.25, 0.1], "months": [12, 30]}
    assert followed("rate ~ 1", frame, family="poisson", exposure="months") == pytest.approx([np.log(6 / 42)])


@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma"])
def test_amounts_with_zeros_are_sent_to_a_family_that_takes_them(family):
    mail, none = (120.5 + 45.1) / 4, 29.99 / 4
    assert followed("spend ~ offer", FITS / "revenue.csv", family=family) == pytest.approx([mail, none - mail])


def test_whole_amounts_are_not_taken_for_counts():
    assert followed("revenue ~ 1", {"revenue": [0, 30, 0, 30], "n": 100}) == pytest.approx([15])


@pytest.mark.parametrize("options", [{"trials": "Clicks"}, {}])
def test_attributed_conversions_are_named_and_rounded(options):
    message = refusal("Conversions ~ Campaign", FITS / "ads_totals.csv", **options)
    assert "fractional (attributed) conversions" in message
    assert "12.5" in message
    brand, generic, remarketing = logit([30 / 600, 12 / 500, 4 / 250])
    found = followed("Conversions ~ Campaign", FITS / "ads_totals.csv", **options)
    assert found == pytest.approx([brand, generic - brand, remarketing - brand])


@pytest.mark.parametrize(
    ("formula", "kind", "options", "field"),
    [
        ("clicks ~ variant", "binary", {"trials": "sent"}, "trials"),
        ("cbind(clicks, sent - clicks) ~ variant", "binary", {}, "trials"),
        ("sent ~ variant", "count", {}, "y"),
        ("clicks ~ variant", "count", {"frequency": "sent"}, "frequency"),
    ],
)
def test_a_comma_in_a_count_marks_thousands(formula, kind, options, field):
    design = build_design(Recipe(formula, kind, **options), FITS / "thousands.csv")
    assert getattr(design, field).tolist() == [5000, 5000]


@pytest.mark.parametrize(("offset", "options"), [("", {"exposure": "months"}), (" + offset(log(months))", {})])
def test_rows_with_no_exposure_and_no_events_are_dropped(offset, options):
    design = build_design(Recipe("claims ~ site" + offset, "count", **options), FITS / "zero_exposure.csv")
    assert design.rows.tolist() == [0, 2, 3, 5] and "Dropped 2 of 6 rows for no exposure" in design.notes[0]
    np.testing.assert_allclose(design.offset, np.log([12, 30, 24, 10]))
    events = {"claims": [1, 2], "site": ["a", "b"], "months": [0, 3]}
    assert "on row 0" in refusal("claims ~ site" + offset, events, family="poisson", **options)


def test_the_rates_are_those_of_the_exposed_rows():
    found = estimates("claims ~ site", FITS / "zero_exposure.csv", family="poisson", exposure="months")
    assert found == pytest.approx([-1.252763, -1.174985], abs=1e-6)


@pytest.mark.parametrize("source", ["R", "pandas frame", "pandas file"])
def test_the_dot_leaves_out_row_numbers(source):
    data = FITS / "row_numbers.csv"
    if source != "R":
        data = pd.read_csv(data)
    if source == "pandas file":
        data = pz.read_table(io.BytesIO(data.to_csv().encode()))
    assert estimates("visits ~ .", data, family="poisson")[1:] == pytest.approx([0.5186752], abs=1e-6)
    assert "only numbers the rows" in notes("visits ~ .", data)


SQUARES = {"y": [1, 0, 2, 5], "x": [1, 2, 3, 5], "z": [2, 7, 1, 8], "g": list("abab"), "on": [0, 1, 1, 0]}


@pytest.mark.parametrize("terms", ["x + x:x", "x * x", "x * (x + z)", "z:x:x", "(x)^2", ". + x:x"])
def test_a_square_that_vanishes_is_named(terms):
    assert "I(x**2)" in notes(f"y ~ {terms}", SQUARES)


@pytest.mark.parametrize("terms", ["(x + z)**2", "x * z + x:g", "x * .", "g:g", "on * on", "x:log(x)", "x / z"])
def test_ordinary_crossing_raises_no_alarm(terms):
    assert notes(f"y ~ {terms}", SQUARES) == ""


@pytest.mark.parametrize("name", ["userid", "customerid", "CustomerNo", "CUST_NUM", "Account Number", "Order #", "uid"])
@pytest.mark.parametrize("rows_each", [1, 4])
def test_an_identifier_as_a_slope_warns(name, rows_each):
    frame = {"y": 1, name: np.repeat(1000 + np.arange(40), rows_each)}
    message = notes(f"y ~ `{name}`", frame)
    assert "looks like an identifier" in message
    assert notes("y ~ " + re.search(r"write (I\(.*\))", message)[1], frame) == ""


def test_an_identifier_that_repeats_warns_where_a_unique_one_is_refused():
    assert "identifier" in notes("y ~ user_id", {"y": 1, "user_id": np.repeat(np.arange(40), 3)})


@pytest.mark.parametrize("name", ["paid", "valid", "lipid", "amount_paid", "bid", "users", "num_orders", "casino"])
def test_a_quantity_is_not_taken_for_an_identifier(name):
    assert notes(f"y ~ {name}", {"y": 1, name: np.arange(40)}) == ""
