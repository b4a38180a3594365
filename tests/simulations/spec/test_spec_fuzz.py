"""Any spec, as a file or a dictionary, gives a study that is ready to run, or an InputError."""

import copy
import json
import tomllib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import HERE, INPUTS

import priorzoo as pz
from priorzoo.simulations.running.evaluator import Evaluator
from priorzoo.simulations.running.store import manifest_of
from priorzoo.simulations.spec.schema import keys as specs
from priorzoo.simulations.spec.study import Study

TEXT = """format = 1
replicates = 4
seed = 1  # Any will do.
[data]
family = "poisson"
n = [20, 30]
exposure = { distribution = "uniform", low = 0.5, high = 2 }
correlation = 0.2
covariates = [
    { groups = ["a", 'b'] },
    { name = "x", distribution = "normal", sd = 0.5 },
    { name = "z", distribution = "gamma" },
]
[coefficients]
Intercept = -1
"*" = { distribution = "symmetric", size = [1, 2] }
[model]
scaling = "standard"
[[estimators]]
prior = ["normal", "student(df=3)"]
variance = [1, 10]
[[estimators]]
method = "mle"
"""
REST = {"coefficients": {"*": 0.5}, "estimators": [{"prior": "laplace", "labelled": {"variance": 2}, "method": "map"}]}
SPECS = [
    tomllib.loads(TEXT),
    tomllib.loads((HERE / "fixtures" / "spec-format-3" / "drawn.toml").read_text()),
    REST | {"data": {"n": 9, "trials": 3, "overdispersion": 0.1, "link": ["probit"], "outlier_share": 0.1}},
    REST | {"data": {"file": str(INPUTS / "separated.csv"), "formula": "y ~ x"}},
    REST | {"data": {"n": 9, "family": "poisson", "overdispersion": 0.5, "outlier_share": 0.5, "outlier_factor": 2}},
]
SECTIONS = (specs.Spec, specs.Data, specs.Covariate, specs.Model, specs.Estimators)
KEYS = sorted({key for section in SECTIONS for key in section.model_fields} | {"*", "x", "sd", "mean", "df", "scale"})
WORDS = "binomial Poisson negbin logit log normal student lognormal poisson bernoulli gelman conjugate flat mle map em"
WORDS += " quadrature none x Intercept 3 1e3 ~x y~. ~offset(x) . / groups"
leaves = st.one_of(
    st.sampled_from(WORDS.split()),
    st.integers(-2, 40),
    st.sampled_from([10**7, 2**63, 10**400, 1e308, -1e308, 1e30, 5e-324, 0.5, None, True, b"x", range(10**12), 1j]),
    st.floats(),
    st.text(max_size=6),
    st.dates(),
)
keys = st.sampled_from(KEYS) | st.text(max_size=3) | st.integers(0, 1)
values = st.recursive(
    leaves, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=2), max_leaves=4
)


def prepare(source):
    with suppress(pz.InputError):
        study = Study.of(specs.read(source, {}))
        json.dumps(manifest_of(study))
        Evaluator(study)
        study.sample(len(study.scenarios) - 1, 1)


def places(content):
    if isinstance(content, dict | list):
        for key in content if isinstance(content, dict) else range(len(content)):
            yield content, key
            yield from places(content[key])


@given(st.data())
def test_any_dictionary(data):
    spec = copy.deepcopy(data.draw(st.sampled_from(SPECS)))
    for _ in range(data.draw(st.integers(1, 2))):
        found = list(places(spec))
        holder, key = found[data.draw(st.integers(0, len(found) - 1))]
        if isinstance(holder, dict):
            key = data.draw(st.just(key) | keys)
        holder[key] = data.draw(leaves | values)
    prepare(spec)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "study.toml"


pieces = st.sampled_from([*"\"'[]{}=,.#\\\r\n\0\xa0\u201c\u201d-9e", '"""', "[" * 2000, "9" * 5000]) | st.text(
    max_size=3
)
edits = st.lists(st.tuples(st.integers(0, len(TEXT)), st.integers(0, 6), pieces), max_size=3)


@given(
    edits, st.sampled_from(["utf-8", "utf-8", "utf-16", "utf-16-be", "cp1252"]), st.just(b"") | st.binary(max_size=3)
)
def test_any_file(file, edits, encoding, start):
    text = TEXT
    for at, length, piece in edits:
        text = text[:at] + piece + text[at + length :]
    file.write_bytes(start + text.encode(encoding, "replace"))
    prepare(file)
