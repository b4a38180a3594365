"""Predictions for rows far outside the fitted ones."""

import priorzoo as pz


def test_a_count_too_large_to_draw_has_no_prediction_interval():
    fit = pz.fit("species ~ log(area)", pz.example("fish"), family="poisson", draws=200, seed=1)
    table = fit.predict({"area": [100, 1e150]})
    assert table["lower"].iloc[1] > 1e12 and [alert.code for alert in table.attrs["warnings"]] == ["huge_mean"]
    assert table[["prediction_lower", "prediction_upper"]].isna().to_numpy().tolist() == [[False] * 2, [True] * 2]
