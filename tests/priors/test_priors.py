import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import INPUTS, synthetic

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.priors.parse import parse
from priorzoo.priors.registry import PRIORS

MOMENT_PRIORS = st.sampled_from([pz.Normal, pz.StudentT, pz.Laplace, pz.Gumbel])


@settings(derandomize=True, max_examples=40, deadline=None)
@given(MOMENT_PRIORS, st.floats(-10, 10), st.floats(0.01, 100))
def test_mean_and_variance_are_true_moments_and_specs_read_back(family, mean, variance):
    prior = family(mean=mean, variance=variance)
    loc, scale = prior.location_and_scale
    assert loc + scale * prior.standard().mean() == pytest.approx(mean, abs=1e-9)
    assert scale**2 * prior.standard().var() == pytest.approx(variance)
    assert parse(repr(prior)) == prior


@pytest.mark.parametrize(
    ("spec", "right", "left"),
    [("normal", 1, 1), ("gumbel", 1.396, 0.792), ("laplace", 1.636, 1.636), ("student", 1.721, 1.721)],
)
def test_tail_indices(spec, right, left):
    assert parse(spec).tail_index == pytest.approx((right, left), abs=6e-4)


@pytest.mark.parametrize("name", PRIORS)
def test_every_name_parses_to_a_frozen_value(name):
    prior = parse(name)
    assert prior == parse(f" {name.upper()}() ") == parse(repr(prior))
    assert len({prior, parse(name)}) == 1


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("gumble", "Did you mean 'gumbel'"),
        ("normal(varience=2)", "Did you mean 'variance'"),
        ("normal(mean=0, scale=1)", "never both"),
        ("normal(variance=-1)", "positive"),
        ("normal(variance=1e999)", "positive"),
        ("normal(0, 1)", "no name"),
        ("normal(mean='a')", "finite number"),
        ("normal(mean=[1, 2], variance=[1, 2, 3])", "different lengths"),
        ("student(df=2, variance=1)", "no variance"),
        ("cauchy(mean=1)", "no variance"),
        ("normal(mean=len('ab'))", "numbers or lists"),
        ("normal(mean=0", "Cannot read"),
        ("os.getcwd()", "Cannot read"),
        ("conjugate(kappa=1, a=2)", "together"),
        ("conjugate(a=2)", "also needs"),
    ],
)
def test_a_bad_spec_names_its_fault(spec, message):
    with pytest.raises(pz.InputError, match=message):
        parse(spec)


def test_a_list_covers_the_slopes_or_every_coefficient():
    frame, options = synthetic("binomial")
    tight = pz.fit("y ~ a + b", frame, prior="normal(mean=[3, -6], variance=1e-8)", method="map", **options)
    assert tight.summary()["estimate"].iloc[1:].tolist() == pytest.approx(
        [3 / (2 * np.repeat(frame["a"], frame["n"]).std()), -6], abs=1e-5
    )
    raw = pz.fit(
        "y ~ a + b", frame, prior="normal(mean=[1, 2, 3], variance=1e-9)", method="map", scaling="none", **options
    )
    assert raw.summary()["estimate"].tolist() == pytest.approx([1, 2, 3], abs=1e-5)
    with pytest.raises(pz.InputError, match="lists 4 values, but the model has 3"):
        pz.fit("y ~ a + b", frame, prior="normal(mean=[1, 2, 3, 4])", **options)


def test_genkin_variances_come_from_the_design():
    frame = pd.DataFrame({"c": [1, 1, 0, 0], "t": [0, 0, 1, 1], "years": [0, 2, 2, 0], "y": [0, 1, 1, 0]})
    for name, factor in (("genkin_normal", 1), ("genkin_laplace", 2)):
        (part,) = specify("y ~ 0 + c + t + years", frame, prior=name, scaling="none").blocks
        assert factor * part.scale**2 == pytest.approx([6, 6, 1.5])


def test_the_standard_scaling_makes_units_and_origins_irrelevant():
    frame, options = synthetic("poisson")
    fits = [
        pz.fit("y ~ a + b", data, family="poisson", method="map", **options)
        for data in (frame, frame.assign(a=1000 * frame["a"] + 5e4, b=7 * frame["b"]))
    ]
    np.testing.assert_allclose(
        fits[0].summary()["estimate"].iloc[1:], fits[1].summary()["estimate"].iloc[1:] * [1000, 7], rtol=1e-6
    )


@pytest.mark.parametrize("prior", ["student", "gelman", "genkin_laplace"])
def test_aggregated_rows_give_the_posterior_of_the_rows_written_out(prior):
    counts = pd.read_csv(INPUTS / "aggregated.csv").assign(dose=[0, 1, 5])
    long = counts.loc[counts.index.repeat(counts["sent"])].assign(
        replied=np.concatenate([np.arange(n) < k for n, k in zip(counts["sent"], counts["replied"], strict=True)])
    )
    for formula in ("replied ~ offer", "replied ~ dose"):
        short, written = (
            pz.fit(formula, counts, trials="sent", prior=prior, seed=1),
            pz.fit(formula, long, prior=prior, seed=2),
        )
        first, second = short.summary(), written.summary()
        assert (abs(first["estimate"] - second["estimate"]) < 4 * np.hypot(first["mcse"], second["mcse"])).all()
        modes = [
            pz.fit(formula, data, prior=prior, method="map", **more).summary()
            for data, more in ((counts, {"trials": "sent"}), (long, {}))
        ]
        pd.testing.assert_frame_equal(*modes, atol=1e-6)
