"""Winsorising: capping a heavy-tailed response at a quantile, to reduce its variance."""

from dataclasses import replace

import numpy as np

from priorzoo.errors import InputError, counted, percent
from priorzoo.experiments.layouts.data_spec import ReadingLog
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, COUNTS
from priorzoo.experiments.layouts.rows.observations import Observations
from priorzoo.experiments.layouts.rows.row_values import RowValues
from priorzoo.experiments.number_formats import format_number
from priorzoo.messages import option


def winsorise(observations: Observations, quantile: float, data: RowValues, log: ReadingLog) -> Observations:
    """Winsorise at one quantile of all the arms' rows together. Amounts below 0 are capped likewise from below."""
    if data.response.kind not in (AMOUNTS, COUNTS) or data.is_aggregated:
        raise InputError(f"{option('cap')} is for the amounts or counts of single customers. Leave it out.")
    total, is_counted = observations.total, (observations.copies != 1).any()
    weighting = {"weights": observations.copies, "method": "inverted_cdf"} if is_counted else {}
    lowest, highest = np.quantile(total, [1 - quantile, quantile], **weighting)  # type: ignore[call-overload]
    if highest <= 0 < total.max():
        share = np.average(total > 0, weights=observations.copies)
        raise InputError(
            f"Only {share:.2%} of the rows are above 0, so that {option('cap')} would leave nothing. Try"
            f" {option('cap', float(f'{1 - share / 100:.6f}'))}, which caps the largest 1% of those."
        )
    bounded = np.clip(total, lowest if lowest < 0 else None, highest)
    changed = counted(round(observations.copies @ (bounded != total)), "value")
    log.steps.append(f"{changed} beyond the {percent(quantile)} quantile, {format_number(highest)}, were capped there.")
    return replace(observations, total=bounded)
