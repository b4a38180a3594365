"""Questions whose plain answer would mislead."""

import numpy as np
import pytest

import priorzoo as pz


@pytest.mark.parametrize(("sign", "segments"), [(1, ["0 to 0", "1 to 20"]), (-1, ["-20 to -1", "0 to 0"])])
def test_a_number_that_is_mostly_one_value_gives_two_segments(sign, segments):
    rng = np.random.default_rng(1)
    rows = {"x": rng.normal(size=200), "days": sign * np.r_[[0] * 180, 1:21], "y": rng.integers(2, size=200)}
    found = pz.fit("y ~ x + days", rows, method="mle").slopes("x", by="days")
    assert found.index.get_level_values("segment").tolist() == segments


def test_new_responses_of_counted_rows_are_said_to_be_no_total():
    fit = pz.fit("y ~ 1", {"y": [0, 1], "n": [30, 70]}, frequency="n", draws=50, seed=1)
    with pytest.warns(pz.PriorzooWarning, match="sum is no total"):
        fit.predict_draws(kind="response")


def test_a_reversed_interaction_and_an_unknown_level_are_named():
    fit = pz.fit("quoted ~ years * product", pz.example("insurance"), method="mle")
    with pytest.raises(pz.InputError, match=r"as 'years:product\[T.home\]'"):
        fit.hypothesis("product[T.home]:years > 0")
    with pytest.raises(pz.InputError, match="Unknown level of 'product'"):
        pz.plot(fit, "effects", terms=["years"], at={"product": "boat"})
