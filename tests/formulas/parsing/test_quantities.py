"""Functions of the parameters, against NumPy."""

import pickle
import re

import numpy as np
import pytest
from scipy import special

from priorzoo.errors import InputError
from priorzoo.formulas.parsing.quantities import parse_hypothesis, parse_quantity

AWKWARD = [
    "offer[T.free shipping]",
    "offer[T.10% - off]",
    "a:b",
    "a:offer[T.free shipping]",
    "sd(1|site)",
    "cor(1,a|site)",
    "poly(z, 2)[1]",
    "I(z > 0)",
    "log(`list price`)",
    "net price",
    "zero:a",
    "âge",
    "exp",
]
NAMES = ["a", "b", *AWKWARD]
VALUES = dict(zip(NAMES, np.random.default_rng(0).uniform(0.1, 0.9, (len(NAMES), 5)), strict=True))
A, B = VALUES["a"], VALUES["b"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b - 1", A - B - 1),
        ("a / b / 2 + 1e-3*a", A / B / 2 + 1e-3 * A),
        ("-a^2 + 2**-b", -(A**2) + 2**-B),
        ("a ^ b ^ 2", A ** (B**2)),
        ("abs(log(a) - exp(-b)) * (a + .5)", abs(np.log(A) - np.exp(-B)) * (A + 0.5)),
        ("logit(a) + invlogit(b)", special.logit(A) + special.expit(B)),
        ("max(a, b) - min(a, 0.5) / pi", np.maximum(A, B) - np.minimum(A, 0.5) / np.pi),
        ("sd(1 | site)^2 + poly(z,2)[1]", VALUES["sd(1|site)"] ** 2 + VALUES["poly(z, 2)[1]"]),
    ],
)
def test_a_quantity_is_computed_as_numpy_computes_it(text, expected):
    quantity = pickle.loads(pickle.dumps(parse_quantity(text, NAMES)))
    np.testing.assert_allclose(quantity.evaluate(VALUES), expected)


@pytest.mark.parametrize("name", AWKWARD)
def test_a_name_is_read_whole_as_it_is_printed_or_in_backticks(name):
    for written in (name, f"`{name.replace('`', '``')}`"):
        quantity = parse_quantity(f"exp({written})-a", NAMES)
        assert quantity.names == (name, "a")
        np.testing.assert_allclose(quantity.evaluate(VALUES), np.exp(VALUES[name]) - A)


def test_a_name_that_could_also_be_computed_is_refused_and_its_remedies_settle_it():
    values = {"x": np.e, "log(x)": 7.0}
    with pytest.raises(InputError, match=re.escape("write `log(x)`")):
        parse_quantity("log(x)", values)
    assert [parse_quantity(text, values).evaluate(values) for text in ("`log(x)`", "log((x))")] == [7, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a parameter or a number at its end"),
        ("a b", "needs an operator before 'b'"),
        ("(a", "needs ')'"),
        ("max(a)", "needs ','"),
        ("b:a", "writes 'b:a' as 'a:b'"),
        ("offer[T.free shiping] - a", "Did you mean 'offer[T.free shipping]'"),
        ("__import__('os').getcwd()", "The functions are exp"),
        ("a.real", "Unknown parameter 'a.real'"),
        ("1 + 2 > 0", "uses no parameter"),
        ("0 < a > 1", "too many comparisons"),
        ("b < a < 1", "bounds of a range must be numbers"),
        ("(" * 50 + "a" + ")" * 50, "nested more than"),
        ("+".join("a" * 200), "more than 300 parts"),
        ("a" + " " * 1000, "longer than 1,000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_what_cannot_be_read_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_hypothesis(text, NAMES)


def test_a_quantity_holds_no_comparison():
    with pytest.raises(InputError, match="Remove the >"):
        parse_quantity("a > 0", NAMES)


def test_linear_combinations_and_divisors_are_recognised():
    texts = ("(a - 2*b) / log(3)", "a * b", "1 / a", "abs(a)")
    assert [parse_quantity(text, NAMES).is_linear for text in texts] == [True, False, False, False]
    assert [one.names for one in parse_quantity("a^2 / exp + b^-1", NAMES).divisors] == [("exp",), ("b",)]
