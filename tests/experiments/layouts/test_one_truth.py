"""One truth in every layout: with only the response and treatment named, each gives the verdict of its units."""

import zlib

import pytest
from scipy import stats

import priorzoo as pz
from benchmarks.exports import CROSS, SMALLEST
from benchmarks.known_truth import oracle

FIGURES = ["lift", "lift_lower", "lift_upper"]


def export_of(design, folder):
    seed = zlib.crc32(design.name.encode())
    return design.export(lift=0.5 * (seed % 2), seed=seed, folder=folder)


@pytest.mark.parametrize("design", [*CROSS, *SMALLEST], ids=lambda design: design.name)
def test_a_layout_gives_the_verdict_of_its_units_or_asks(design, tmp_path):
    export = export_of(design, tmp_path)
    right, data = oracle(export.units), export.data
    test = pz.experiment(data, **export.named, prior="flat", draws=500, seed=1)
    if test.status == "blocked":
        assert test.warnings[0].answers
        test = pz.experiment(data, **export.stated, prior="flat", draws=500, seed=1)
    lift, lower, upper = test.arms().loc["new", FIGURES]
    error = (right.upper - right.lower) / (2 * stats.norm.ppf(0.975))
    # An exact posterior has Monte Carlo error, and a skew that the oracle's normal lacks. CUPED's slope is pooled
    # otherwise. A small arm with a long tail has its interval drawn out, and never in.
    is_approximate = "Student" not in test.describe()[-1] or "covariates" in export.named
    slack = error * (0.4 if is_approximate else 0.02)
    assert abs(lift - right.lift) < slack
    if "uneven" in design.name and not is_approximate:
        assert lower < right.lower + 10 * slack and right.upper - slack < upper < right.upper + 1.5 * error
    else:
        assert (lower, upper) == pytest.approx((right.lower, right.upper), abs=slack)
    if right.p_value > 0.1:
        assert test.status == "undecided"
    elif right.p_value < 0.005:
        assert test.winner == ("new" if right.lift > 0 else "control")


@pytest.mark.parametrize("design", CROSS[::7], ids=lambda design: design.name)
def test_what_is_suggested_is_what_would_be_stated_whatever_the_rows_order(design, tmp_path):
    export = export_of(design, tmp_path)
    shuffled = export.table.sample(frac=1, random_state=0)
    suggested = pz.experiment(shuffled, **export.named, draws=500, seed=1)
    stated = pz.experiment(export.data, **export.stated, draws=500, seed=1)
    assert suggested.arms()["units"].equals(stated.arms()["units"])
    assert suggested.arms()["observed"].tolist() == pytest.approx(stated.arms()["observed"].tolist())
    if "Student" in stated.describe()[-1]:
        assert suggested.arms().loc["new", FIGURES].tolist() == pytest.approx(
            stated.arms().loc["new", FIGURES].tolist()
        )
