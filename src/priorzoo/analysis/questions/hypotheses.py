"""The posterior of any function of the parameters, and the probability of a statement about it."""

import math
from collections.abc import Iterable, Mapping
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.long_tails import lacks_stable_mean, unstable_mean_warnings
from priorzoo.analysis.draws.normal_approximation import draw_parameters, separation_warnings
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing
from priorzoo.formulas.parsing.quantities import Hypothesis, parse_hypothesis

MOST_HYPOTHESES = 1_000
_COLUMNS = ["estimate", "sd", "lower", "upper", "probability"]
_TESTS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "=": np.equal, "!=": np.not_equal}
Values = Mapping[str, Array]


class _Row(NamedTuple):
    figures: list[float]
    has_no_mean: bool
    is_point_hypothesis: bool


def hypothesis_table(fitted: Fitted, hypotheses: str | Iterable[str]) -> pd.DataFrame:
    """A row for each hypothesis. What the reader should know is in `attrs["warnings"]`."""
    texts = [hypotheses] if isinstance(hypotheses, str) else list(islice(hypotheses, MOST_HYPOTHESES + 1))
    if not 1 <= len(texts) <= MOST_HYPOTHESES or not all(isinstance(text, str) for text in texts):
        raise InputError(f"Give 1 to {MOST_HYPOTHESES:,} hypotheses, each as text such as 'x1 - x2 > 0'.")
    parsed = [parse_hypothesis(text, fitted.result.names) for text in texts]
    rows = [_answer(fitted, text, hypothesis) for text, hypothesis in zip(texts, parsed, strict=True)]
    table = pd.DataFrame([row.figures for row in rows], pd.Index(texts, name="hypothesis"), _COLUMNS)

    quoted = [(f"'{text}'", row) for text, row in zip(texts, rows, strict=True)]
    notes = unstable_mean_warnings(
        [text for text, row in quoted if row.has_no_mean], sampled=fitted.result.draws is not None
    )
    if points := [text for text, row in quoted if row.is_point_hypothesis]:
        text = (
            f"No probability is given for {listing(points)}, since the model gives exact equality none, whatever the"
            " data. Ask for a range such as '-0.1 < x < 0.1', or for a Bayes factor."
        )
        notes.append(Alert("point_hypothesis", text))
    table.attrs["warnings"] = [*notes, *separation_warnings(fitted)]
    return table


def _answer(fitted: Fitted, text: str, hypothesis: Hypothesis) -> _Row:
    result, quantity = fitted.result, hypothesis.quantity
    places = {name: result.names.index(name) for name in hypothesis.names}
    if result.draws is None:
        values, for_sd = draw_parameters(fitted, sorted(places.values()))
    else:
        values = for_sd = {name: result.draws[..., j].ravel() for name, j in places.items()}
    sides = [side.evaluate(values) for side in hypothesis.sides]
    _require_finite(text, sides, values)
    draws = quantity.evaluate(values)

    has_no_mean = lacks_stable_mean(quantity, for_sd, fitted.medians, fitted.unbounded)
    if result.draws is None:
        estimate = float(quantity.evaluate({name: fitted.estimates[j] for name, j in places.items()}))
    else:
        estimate = float(np.median(draws) if has_no_mean else draws.mean())
    has_no_sd = has_no_mean or any(name in fitted.unbounded for name in quantity.names)
    sd = math.nan if has_no_sd else quantity.evaluate(for_sd).std(ddof=1)

    probability = math.nan
    is_point = hypothesis.comparisons in (("=",), ("!=",)) and not _can_be_equal(fitted, hypothesis, values)
    if hypothesis.comparisons and not is_point:
        holds = [_TESTS[test](*pair) for test, pair in zip(hypothesis.comparisons, pairwise(sides), strict=True)]
        probability = np.all(np.broadcast_arrays(*holds), axis=0).mean()
    return _Row([estimate, sd, *np.quantile(draws, fitted.bound_probabilities), probability], has_no_mean, is_point)


def _require_finite(text: str, sides: list[Array], values: Values) -> None:
    """To leave out the draws in which it has no value would answer another question than the one asked."""
    undefined = ~np.isfinite(np.broadcast_arrays(*sides)).all(axis=0)
    if not undefined.any():
        return
    cause = f"'{text}' has no finite value in {undefined.sum():,} of {len(undefined):,} draws"
    if zeros := [name for name, draws in values.items() if (draws[undefined] == 0).any()]:
        raise InputError(
            f"{cause}, in which {listing(zeros)} can be exactly zero. Write it with no division by that and no log of"
            " it, as in 'abs(a) > 2 * abs(b)' for 'abs(a / b) > 2'."
        )
    raise InputError(
        f"{cause}, as with the log or root of a negative number. Write it so that every draw has one, as in 'x > 1'"
        " for 'log(x) > 0'."
    )


def _can_be_equal(fitted: Fitted, hypothesis: Hypothesis, values: Values) -> bool:
    """Whether the two sides are equal in some draw, or would be if the coefficients with a spike were in it."""
    spiked = {fitted.result.names[j] for j in fitted.regression.selected_columns}
    in_spike = {name: np.zeros_like(draws) if name in spiked else draws for name, draws in values.items()}
    left, right = hypothesis.sides
    return any((left.evaluate(one) == right.evaluate(one)).any() for one in (values, in_spike))
