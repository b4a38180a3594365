"""Any prior spec gives a prior or an InputError, and a prior reads back from its own spec."""

from dataclasses import fields

from hypothesis import given
from hypothesis import strategies as st

from priorzoo.errors import InputError
from priorzoo.priors.parse import parse
from priorzoo.priors.registry import PRIORS

SCALARS = (
    st.sampled_from(["0", "1", "2", "3", "0.5", "-1", "1e999", "1e-320", "9" * 400, "0x" + "f" * 4000, "1j", "-True"])
    | st.sampled_from(["true", "False", "None", "'x'", "''", "b'x'", "nan", "...", "1/2", "-" * 400 + "1", "{}"])
    | st.floats().map(repr)
)
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]"))
SCRAPS = st.text(max_size=3) | st.sampled_from([*"()[]{}=,'\"*-.\\#\n\0", "**", "lambda", "\ud800"])


@st.composite
def specs(draw):
    name = draw(st.sampled_from(sorted(PRIORS)))
    known = st.sampled_from([field.name for field in fields(PRIORS[name])] or ["mean"])
    settings = draw(st.dictionaries(known, SCALARS | VALUES, max_size=6))
    return f"{name}({', '.join(f'{setting}={value}' for setting, value in settings.items())})"


def check(spec):
    try:
        prior = parse(spec)
    except InputError:
        return
    assert parse(repr(prior)) == prior and prior.label.startswith(prior.name)


@given(specs())
def test_any_settings(spec):
    check(spec)


@given(specs(), st.lists(st.tuples(st.integers(0, 60), st.integers(0, 2), SCRAPS), min_size=1, max_size=3))
def test_any_damaged_spec(spec, edits):
    for place, removed, scrap in edits:
        start = place % (len(spec) + 1)
        spec = spec[:start] + scrap + spec[start + removed :]
    check(spec)
