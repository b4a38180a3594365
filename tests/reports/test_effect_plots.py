"""The plot of conditional effects shows the predictions that its labels name."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import priorzoo as pz

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=201), "z": RNG.normal(size=201), "arm": RNG.choice([*"abc"], 201)})
DATA = DATA.assign(flag=RNG.integers(2, size=201), t=2.0, y=RNG.poisson(3, 201))


@pytest.fixture(scope="module")
def fit():
    formula = "y ~ arm * poly(x, 2) + z + flag"
    yield pz.fit(formula, DATA, family="poisson", exposure="t", method="mle", draws=50, seed=1)
    plt.close("all")


def test_an_interaction_has_a_curve_for_each_level_at_the_others_typical_values(fit):
    figure = pz.plot(fit, "effects")
    axes = {axis.get_xlabel(): axis for axis in figure.axes}
    assert sorted(axes) == ["flag", "x", "z"] and "t = 2" in figure.get_supxlabel()
    for arm, line in zip("abc", axes["x"].lines, strict=False):
        rows = pd.DataFrame({"x": line.get_xdata(), "arm": arm, "z": DATA["z"].median(), "flag": 0, "t": 2})
        assert line.get_label() == arm and rows["x"].iloc[[0, -1]].tolist() == [DATA["x"].min(), DATA["x"].max()]
        np.testing.assert_allclose(line.get_ydata(), fit.predict(rows)["estimate"])


def test_terms_choose_the_axis_the_colours_and_the_panels(fit):
    figure = pz.plot(fit, "effects", terms="arm:x:flag", at={"x": [-1, 1], "z": 3, "t": 10})
    assert [axis.get_title() for axis in figure.axes] == ["flag = 0", "flag = 1"]
    rows = pd.DataFrame({"arm": [*"abc"], "x": 1, "z": 3, "flag": 1, "t": 10})
    np.testing.assert_allclose(figure.axes[1].lines[1].get_ydata(), fit.predict(rows)["estimate"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "xx"}, "Did you mean 'x'"),
        ({"terms": "x:x"}, "different predictors"),
        ({"terms": "x", "at": {"z": [1, 2]}}, 'terms="x:z"'),
        ({"terms": "flag:z", "at": {"z": range(11)}}, "room for 10"),
    ],
)
def test_what_cannot_be_drawn_is_refused(fit, options, message):
    with pytest.raises(pz.InputError, match=message):
        pz.plot(fit, "effects", **options)
