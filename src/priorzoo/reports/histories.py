"""A learned prior's tables for someone who knows no statistics."""

from functools import partial

import pandas as pd

from priorzoo.experiments.history.result import LearnedPrior, history_of
from priorzoo.experiments.history.wording import write_lift
from priorzoo.experiments.number_formats import chance
from priorzoo.reports.experiments import figures_table

SCORES_LEGEND = (
    "Each test was split in two. A prior corrected one half, and the other half judged it. The raw figures' squared"
    " error is 1."
)
_PRIOR_NAMES = {"learned": "learned from the other tests", "default": "the default", "none": "none: raw figures"}


def scores_table(prior: LearnedPrior) -> pd.DataFrame:
    """`scores()`."""
    scores, write = prior.scores(), partial(write_lift, history_of(prior))
    errors = zip(scores["squared_error"].clip(lower=0), scores["squared_error_se"], strict=True)
    columns = {
        "squared error": [f"{error:.2f} ± {spread:.2f}" for error, spread in errors],
        "leader's lift, claimed": scores["claimed"].map(write),
        "held out": scores["held_out"].map(write),
    }
    return figures_table(columns, scores.index).rename(index=_PRIOR_NAMES)


def lifts_table(prior: LearnedPrior, lifts: pd.DataFrame) -> pd.DataFrame:
    """`lifts()`, or some of its rows."""
    write = partial(write_lift, history_of(prior))
    columns = {
        "observed lift": lifts["observed"].map(write),
        "corrected": lifts["corrected"].map(write),
        "95% interval": [
            f"{write(low)} to {write(high)}" for low, high in zip(lifts["lower"], lifts["upper"], strict=True)
        ],
        "chance it is better": lifts["p_beats_control"].map(chance),
    }
    return figures_table(columns, lifts.index).rename_axis(index={"control": "against", "treatment": "arm"})
