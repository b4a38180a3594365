"""Formulas: agreement with formulaic, names, safety and bounds."""

import formulaic
import numpy as np
import pandas as pd
import pytest

from priorzoo.data import limits, quote
from priorzoo.errors import InputError
from priorzoo.formulas import Recipe, build_design, encode_terms, predictors


def sample(seed, n=60):
    random = np.random.default_rng(seed)
    numeric = {name: random.uniform(1, 5, n) for name in ("y", "a", "b", "my x")}
    factors = {name: random.permutation(np.resize(list(levels), n)) for name, levels in FACTORS.items()}
    return pd.DataFrame(numeric | factors | {"k": np.resize([3, 10, 2], n)})


def design_of(formula, data=None):
    return build_design(Recipe(formula, "real"), sample(0) if data is None else data)


FACTORS = {"f": "pq", "g": "uvw", "h": "ijkl"}
VARIABLES = [
    *("a", "b", "`my x`", "f", "g", "h", "f", "g", "C(k)", "log(a)", "np.sqrt(b)", "I(a**2 / b - 1)", "{a+b}"),
    *("center(a)", "scale(log( `my x` ))", "poly(a, 3)", "poly(b, 2, raw=True)", "bs(b, df=4)"),
]


@pytest.mark.parametrize("seed", range(60))
def test_random_formulas_match_formulaic_in_fitting_and_prediction(seed):
    random, frame = np.random.default_rng(seed), sample(seed)
    first, *others = random.choice(VARIABLES, random.integers(1, 6))
    operators = ["+"] if seed % 3 == 0 else ["+", "+", ":", "*", "/"]
    right = first + "".join(f" {random.choice(operators)} {variable}" for variable in others)
    right = random.choice(["{}", "0 + {}", "1 + {}", "{} - 1", "({})**2 - a" if len(others) == 1 else "{}"]).format(
        right
    )
    expected = formulaic.model_matrix(right, frame)

    design = design_of(f"y ~ {right}", frame)
    assert design.terms == tuple(expected.columns)
    assert design.x.flags.c_contiguous
    np.testing.assert_allclose(design.x, expected.to_numpy(float), atol=1e-12)
    assert list(design.blocks.values()) == [tuple(i) for i in expected.model_spec.term_indices.values()]
    np.testing.assert_allclose(encode_terms(design, frame[3:5]).x, design.x[3:5], atol=1e-12)
    again = build_design(design.recipe, design.frame)
    assert again.terms == design.terms
    np.testing.assert_array_equal(again.x, design.x)


@pytest.mark.parametrize(
    "name",
    [
        *("prime annuelle", "âge", "l'offre", 'size "xl"', "a`b", "a\\b", "x+y", "a:b", "cost ($)", "50%", "a|b"),
        *("class", "None", "True", "log", "C", "I", "scale", "np", "Intercept", "2024", "1", ".", "~", "a.b"),
        *("_0_", "v0", "{x}", "µg", "x²", "年齢", "आयु", "two\nlines", " padded ", "__import__('os')"),
    ],
)
def test_any_column_name_can_be_used(name):
    x, word = np.array([1.0, 2.0, 4.0]), quote(name)
    design = design_of(f"y ~ {word} * z + log({word})", {"y": [0, 1, 0], name: x, "z": [1, 0, 3]})
    np.testing.assert_allclose(design.x.T, [[1, 1, 1], x, [1, 0, 3], np.log(x), x * [1, 0, 3]])
    assert predictors(design) == (name, "z")
    assert design.terms[1] == (name if name != "Intercept" else "`Intercept`")
    dotted = design_of("y ~ 0 + .", {"y": [0, 1, 0], name: x})
    assert not dotted.has_intercept
    np.testing.assert_array_equal(build_design(dotted.recipe, dotted.frame).x[:, 0], x)


def test_a_dot_stands_for_columns_with_no_other_role():
    frame = {"id": ["r", "s", "t"], "x": [1, 2, 3], "won": [1, 0, 2], "sent": [2, 2, 2], "g": ["a", "b", "a"]}
    design = build_design(Recipe("won ~ . - id", "binary", trials="sent"), frame)
    assert design.terms == ("Intercept", "x", "g[T.b]")
    assert build_design(design.recipe, design.frame).terms == design.terms


def test_comparisons_and_booleans_give_indicators():
    frame = {"y": [0, 5, 2], "x": [1, 2, 3], "g": ["a", "b", "a"], "on": [True, False, True]}
    design = build_design(Recipe("I(y > 0) ~ 0 + I((x > 1) & (g == 'a')) + I(on * x)", "binary"), frame)
    assert (design.y.tolist(), design.x.T.tolist()) == ([0, 1, 1], [[0, 0, 1], [1, 0, 3]])


@pytest.mark.parametrize(
    "code",
    [
        "open({path!r}, 'w')",
        "I(open({path!r}, 'w'))",
        "{{__import__('pathlib').Path({path!r}).touch()}}",
        "np.save({path!r}, a)",
        "log(a, out=open({path!r}, 'w'))",
        "poly(a, open({path!r}, 'w'))",
        "a.tofile({path!r})",
        "I(a.__class__)",
        "I([x for x in a])",
        "I((lambda: a)())",
        "I(a[0])",
        "I(f'{{a}}')",
        "I(a * 'text')",
        "I((z := a))",
        "scale(a, _state={{}})",
        "log(*a)",
        "log(a)(b)",
        "I(path)",
    ],
)
def test_a_formula_runs_no_code_and_sees_no_caller_variable(tmp_path, code):
    path = tmp_path / "made.npy"
    with pytest.raises(InputError):
        design_of("y ~ " + code.format(path=str(path)))
    assert not path.exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a * (1|g)", "bar out of place"),
        ("y ~ aa", "Did you mean 'a'"),
        ("y ~ . - aa", "Did you mean 'a'"),
        ("y ~ lgo(a)", "Did you mean 'log'"),
        ("y ~ my x", "backticks"),
        ("y ~ f:offset(log(a))", "cannot be in an interaction"),
        ("cbind(a, b) ~ f", 'family="binomial"'),
        ("y ~ C(g, contr.summ)", "Did you mean 'contr.sum'"),
        ("y ~ a^2", r"I\(x\*\*2\)"),
        ("y ~ (a + b)^2 + k^2", r"I\(x\*\*2\)"),
        ("y ~ I(a^2)", r"with \*\*"),
        ("y ~ a / 100", r"inside I\(\)"),
        ("y ~ log(g)", "needs numbers"),
        ("y ~ I(g == 'uu')", "Did you mean 'u'"),
        ("y ~ log(k - 2)", "row 2, where k is 2"),
        ("y ~ poly(log(k - 2), 2)", "row 2"),
        ("y ~ I(sqrt(k - 3) > 0)", "row 2"),
        ("y ~ poly(k, 3)", "distinct values"),
        ("y ~ bs(a, df=2)", "Cannot compute"),
        ("y ~ y + a", "is the response"),
        ("y ~ 0", "no term"),
        ("a + b", "needs a response"),
        ("", "needs a response"),
        ("y + a ~ b", "one column before"),
        ("y ~ a +", "out of place"),
        ("y ~ (a + b", "out of place"),
        ("y ~ log(a", "never closed"),
        ("y ~ `a", "never closed"),
        ("y ~ I(a * 9**9**9**9)", "not a finite number"),
        ("y ~ poly(a, 1000000)", "from 1 to 20"),
        ("y ~ bs(a, df=1000000)", "from 1 to 100"),
        ("y ~ (a + b)**99", "order from 1 to 6"),
        ("y ~ (a + b + f + g + h + k)**6", "too large"),
        ("y ~ " + "*".join(f"I(a+{i})" for i in range(30)), "too large"),
        ("y ~ bs(a, df=100):bs(b, df=100)", "10,000 coefficients"),
        ("y ~ I(" + "-" * 900 + "a)", "not allowed"),
        ("y ~ " + "1" * 90_000 + "a", "Unknown column"),
        ("y ~ C(a)", "60 levels"),
    ],
    ids=lambda text: text[:30],
)
def test_a_faulty_or_explosive_formula_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        design_of(formula)


def test_a_design_past_the_cell_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "DESIGN_CELLS", 200)
    with pytest.raises(InputError, match="60 rows"):
        design_of("y ~ g * h")


def test_any_jumble_of_tokens_gives_a_design_or_a_message():
    random, frame = np.random.default_rng(1), sample(1)
    words = [*"aagf++*:-/^().,012", "**", "%in%", "log(", "I(", "C(", "poly(", "scale(", "bs(", ")", "'u'", "=="]
    built = 0
    for _ in range(3_000):
        try:
            design = design_of("y ~ " + " ".join(random.choice(words, random.integers(1, 7))), frame)
        except InputError:
            continue
        assert np.isfinite(design.x).all()
        built += 1
    assert built > 100
