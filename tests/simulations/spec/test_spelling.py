"""A spec that was typed, pasted or saved another way is read as the clean one."""

import numpy as np
import pytest
from scipy import special, stats
from support import small_spec

import priorzoo as pz
from priorzoo.simulations.spec.schema import keys as specs
from priorzoo.simulations.spec.study import Study

CLEAN = """name = "it\u2019s \u201cmine\u201d\xa0!"  # Don't touch the name.
seed = 7
replicates = 1000
method = "quadrature"
[data]
family = "binomial"
link = "probit"
intercept = true
n = [20, 30]
covariates = [{ name = "Age", distribution = "normal", sd = 0.5 }]
[coefficients]
Intercept = -1
Age = 0.25
[[estimators]]
prior = "laplace"
variance = [1, 2.5]
"""


def read(text, folder, encoding="utf-8"):
    (folder / "study.toml").write_bytes(text.encode(encoding))
    study = Study.of(specs.read(folder / "study.toml", {}))
    return study.fingerprint, study.spec.name, study.spec.replicates


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ('"binomial"', '"BINOMIAL"'),
        ('"binomial"', '"Bernoulli\xa0"'),
        ('"probit"', '" Probit"'),
        ('"normal"', '"Normal"'),
        ('"quadrature"', '"Quadrature"'),
        ("= 7", '= "7"'),
        ("1000", "1e3"),
        ("true", '"TRUE"'),
        ("[20, 30]", '["20", 30.0]'),
        ("0.25", "'0.25'"),
        ("[1, 2.5]", '["1", "2.5"]'),
        ("-1", "\u22121"),
        ("\n", "\r"),
        ("\n", "\r\n"),
        (" = ", "\xa0=\u202f"),
        ("[data]", "\u200b[data]"),
        ('"laplace"', "\u201claplace\u201d"),
        ('"laplace"', '"laplace\u201d'),
        ('"Age"', "\u2018Age\u2019"),
    ],
)
def test_another_spelling_is_the_same_campaign(clean, typed, tmp_path):
    assert clean in CLEAN
    assert read(CLEAN.replace(clean, typed), tmp_path) == read(CLEAN, tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_another_encoding_is_the_same_campaign_and_text_stays_as_typed(encoding, tmp_path):
    found = read(CLEAN, tmp_path, encoding)
    assert found == read(CLEAN, tmp_path) and found[1] == "it\u2019s \u201cmine\u201d\xa0!"


@pytest.mark.parametrize(
    "law",
    [
        {"distribution": "lognormal", "log_sd": 1e4},
        {"distribution": "poisson", "mean": 1e30},
        {"distribution": "symmetric", "size": 1e308},
    ],
    ids=str,
)
def test_a_distribution_that_overflows_is_refused(law):
    with pytest.raises(pz.InputError, match="Narrow"):
        pz.simulate(small_spec(data={"n": 50, "covariates": [{"name": "x"} | law]}))


@pytest.mark.parametrize("method", ["mle", "slice", "quadrature"])
@pytest.mark.parametrize(("family", "mean"), [("binomial", special.expit), ("poisson", np.exp)])
def test_an_offset_enters_the_truth_the_fits_and_the_folder(family, mean, method, tmp_path):
    x = np.tile([0.0, 1.0], 200)
    offset = 2 * x - 1 + np.linspace(-0.5, 0.5, len(x))
    data = {"family": family, "file": {"x": x, "o": offset}, "formula": "~ x + offset(o)"}
    spec = small_spec(data=data, coefficients={"*": 0}, estimators=[{"method": method}], replicates=8)
    table = pz.simulate(spec, tmp_path, progress=False).table(by="coefficient")
    assert (abs(table["bias"]) < 4 * table["bias_mcse"]).all() and (table["bias_mcse"] < 0.15).all()
    y = np.array([pz.load(tmp_path).sample(0, replicate)["y"] for replicate in range(8)])
    errors = ((y - mean(offset)) * (2 * x - 1)).ravel()
    assert abs(errors.mean()) < 4 * stats.sem(errors)


def test_a_generators_text_parameter_stays_text():
    assert specs.Data(parameters={"code": ["007", 2]}).parameters == {"code": ["007", 2.0]}


@pytest.mark.parametrize(
    "wrong",
    [{"spec": 3}, {"out": 3}, {"method": ["slice"]}, {"seed": 1.5}, {"workers": "2"}, {"scheduler": 8786}],
    ids=str,
)
def test_simulate_refuses_an_argument_of_the_wrong_type(wrong):
    with pytest.raises(pz.InputError, match=next(iter(wrong))):
        pz.simulate(**{"spec": small_spec()} | wrong)


@pytest.mark.parametrize(
    ("formula", "trials"), [("cbind(s, f) ~ .", [5, 7, 4]), ("p(s, s + f) ~ x", [5, 7, 4]), ("s['1'] ~ . - f", None)]
)
def test_a_response_gives_its_trials_and_stays_out_of_the_dot(formula, trials):
    data = {"file": {"x": [0, 1, 2], "s": [1, 2, 3], "f": [4, 5, 1]}, "formula": formula}
    design = Study.of(specs.read(small_spec(data=data), {})).sample(0, 0)[0]
    assert design.terms == ("Intercept", "x") and np.array_equal(design.trials, trials)
