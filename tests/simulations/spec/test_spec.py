import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import INPUTS, small_spec

import priorzoo as pz
from priorzoo.simulations.spec.schema import keys as specs
from priorzoo.simulations.spec.study import Study

X = {"name": "x", "distribution": "normal"}


def sample(data, coefficients, n=40_000):
    return Study.of(specs.read(small_spec(data={"n": n} | data, coefficients=coefficients), {})).sample(0, 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicate": 3}, "key 'replicate'.*Did you mean 'replicates'"),
        ({"replicates": "ten"}, "key 'replicates'.*integer"),
        ({"estimators": range(10**12)}, "key 'estimators' lists over"),
        ({"data": {"file": {}, "formula": "~ x"}}, "key 'data.f"),
        ({"format": 4}, "format 4"),
        ({"method": "map"}, "key 'method'"),
        ({"data": {"covariates": [X]}}, "'data.n' is missing"),
        ({"data": {"n": [10, 0], "covariates": [X]}}, r"'data.n\[2\]'"),
        ({"data": {"n": 10, "covariate": [X]}}, "'data.covariate'.*Did you mean 'covariates'"),
        ({"data": {"n": 10, "link": "log", "covariates": [X]}}, "'data.link'"),
        ({"data": {"n": 10, "covariates": [X | {"distribution": "norml"}]}}, r"covariates\[1\].*Did you mean 'normal'"),
        ({"data": {"n": 10, "covariates": [X | {"sd": -1}]}}, r"covariates\[1\].*sd must be positive"),
        ({"data": {"n": 10, "covariates": [X], "exposure": 2}}, "'data.exposure' does not go with the binomial"),
        ({"data": {"n": 10, "covariates": [X], "overdispersion": 0.2}}, "needs data.trials"),
        ({"data": {"n": 10, "covariates": [X], "correlation": 0.5}}, "'data.correlation'"),
        ({"data": {"n": 10, "file": "nowhere.csv", "formula": "~ x"}}, "'data.file'"),
        ({"data": {"n": 10, "file": INPUTS / "separated.csv", "formula": "~ open(x)"}}, "'data.formula'"),
        ({"coefficients": {"Intercept": 0}}, "no true value for x"),
        ({"coefficients": {"Intercept": 0, "x": 1, "z": 1}}, "'coefficients.z'"),
        ({"coefficients": {"Intercept": 0, "x": "big"}}, "'coefficients.x"),
        (
            {"estimators": [{"prior": "normal"}, {"prior": "normal", "varance": 1}]},
            r"estimators\[2\].*Did you mean 'variance'",
        ),
        ({"estimators": [{"prior": "conjugate"}]}, r"estimators\[1\].*for counts"),
        ({"estimators": [{"prior": "gumbel", "method": "em"}]}, r'estimators\[1\].*method = "map"'),
        ({"estimators": [{"prior": "normal(mean=[1, 2, 3])"}]}, r"estimators\[1\].*lists 3 values"),
        ({"estimators": [{"prior": "normal"}] * 2}, "repeats"),
        ({"coefficients": {"Intercept": list(range(1000)), "x": list(range(1000))}}, "2,000,000 scenarios.*limit"),
        (
            {"estimators": [{"prior": "normal", "mean": list(range(1000)), "variance": list(range(1, 1001))}]},
            "1,000,000 estimators.*limit",
        ),
        ({"replicates": 10**6, "coefficients": {"Intercept": 0, "x": list(range(100))}}, "estimates, and the limit"),
    ],
)
def test_a_mistake_is_reported_with_its_key_before_any_work(changes, message, tmp_path):
    with pytest.raises(pz.InputError, match=message):
        pz.simulate(small_spec(**changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_toml_file_finds_its_data_beside_it_and_the_folder_keeps_the_rows(encoding, tmp_path):
    (tmp_path / "mine.csv").write_bytes((INPUTS / "excel_fr.csv").read_bytes())
    text = (
        'replicates = 2\r\n[data]\r\nn = 30\r\nfile = "mine.csv"\r\nformula = "réponse ~ ."\r\n[coefficients]\r\n"*" ='
        ' 0\r\n"région[T.Québec]" = 1\r\n[[estimators]]\r\nprior = "normal"\r\n'
    )
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    first = pz.simulate(tmp_path / "study.toml", tmp_path / "out", progress=False)
    (tmp_path / "mine.csv").unlink()
    frame = pz.load(tmp_path / "out").sample(0, 1)
    assert first.name == "study" and len(frame) == 30 and frame.equals(first.sample(0, 1))
    assert set(frame["prime annuelle"]) <= set(pd.read_csv(INPUTS / "clean.csv")["prime annuelle"])
    assert list(pz.load(tmp_path / "out").fit(0, 1, "normal(mean=0, variance=3.125)").summary().index) == first.terms


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog"])
def test_a_large_sample_recovers_drawn_coefficients(link):
    design, truth = sample(
        {"link": link, "trials": 3, "covariates": [X, {"groups": ["a", "b", "c"]}]},
        {"*": {"distribution": "normal", "sd": 0.5}},
    )
    frame = pd.DataFrame(design.x[:, 1:], columns=["x", "b", "c"]).assign(y=design.y, n=design.trials)
    summary = pz.fit("y ~ .", frame, trials="n", link=link, method="mle").summary()
    assert len(set(truth)) == 4 and (abs(summary["estimate"] - truth) < 4 * summary["sd"]).all()


def test_groups_are_balanced_and_crossed():
    design, _ = sample({"covariates": [{"groups": ["a", "b"]}, {"groups": ["u", "v", "w"]}]}, {"*": 0}, n=60)
    assert design.terms == ("Intercept", "b", "v", "w")
    assert np.unique(design.x, axis=0, return_counts=True)[1].tolist() == [10] * 6


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_covariates_keep_their_margins_under_correlation(correlation):
    laws = {
        "lognormal": stats.lognorm(1),
        "student": stats.t(3),
        "gamma": stats.expon,
        "exponential": stats.expon,
        "laplace": stats.laplace,
        "uniform": stats.uniform,
        "symmetric": stats.uniform(-1, 2),
    }
    design, _ = sample(
        {"correlation": correlation, "covariates": [{"name": name, "distribution": name} for name in laws]}, {"*": 0}
    )
    uniforms = np.array([law.cdf(column) for law, column in zip(laws.values(), design.x.T[1:], strict=True)])
    assert min(stats.kstest(values, "uniform").pvalue for values in uniforms) > 1e-4
    assert abs(np.corrcoef(special.ndtri(uniforms))[0, 1:] - correlation).max() < 4 / np.sqrt(40_000)


@pytest.mark.parametrize(
    ("data", "mean", "variance"),
    [
        ({"family": "poisson", "exposure": 4, "overdispersion": 0.5}, 4 * np.e, 4 * np.e + 0.5 * (4 * np.e) ** 2),
        (
            {"family": "poisson", "outlier_share": 0.1, "outlier_factor": 6},
            1.5 * np.e,
            4.5 * (np.e + np.e**2) - (1.5 * np.e) ** 2,
        ),
        ({"trials": 10, "overdispersion": 0.2}, 7.310586, 1.966119 * (1 + 9 * 0.2)),
        ({"outlier_share": 0.25}, 0.615529, 0.615529 * 0.384471),
    ],
)
def test_overdispersed_and_contaminated_responses_have_their_moments(data, mean, variance):
    y = sample(data, {"Intercept": 1})[0].y
    assert abs(y.mean() - mean) < 4 * stats.sem(y)
    assert abs(((y - mean) ** 2).mean() - variance) < 4 * stats.sem((y - mean) ** 2)
