"""Samples on which an estimator gives no interval are counted."""

import numpy as np
import pytest
from support import small_spec

import priorzoo as pz


@pytest.mark.parametrize("missing", [(np.nan, np.nan), (-9.0, np.nan)], ids=["both bounds", "the upper"])
def test_measures_of_intervals_count_the_samples_that_they_leave_out(missing):
    def sometimes(design, rng):
        lower, upper = missing if design.y[0] else (-9.0, 9.0)
        return [design.y[0]] * 2, [lower] * 2, [upper] * 2

    def always(design, rng):
        return [0, 0], [-9, -9], [9, 9]

    def never(design, rng):
        return [0, 0]

    spec = small_spec(estimators=[{"function": one} for one in (sometimes, always, never)])
    campaign = pz.simulate(spec, progress=False)
    count = int(campaign.dataset()["estimate"].sel(estimator="sometimes", term="x").sum())
    assert 0 < count < 48
    for measure, value in {"coverage": 1, "width": 18, "rejection": 0}.items():
        table = campaign.table(measure=measure)
        (note,) = [text for text in table.attrs["warnings"] if "no interval" in text]
        assert note.startswith(f"sometimes has an estimate but no interval in {count} samples") and measure in note
        assert table.set_index("estimator").loc["sometimes", measure] == value
