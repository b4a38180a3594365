"""Figures for new rows, put back on the rows of the list that they came from."""

import numpy as np
import pandas as pd

from priorzoo.errors import unknown
from priorzoo.formulas.new_rows import NewRows

_INCOMPLETE = ("refuse", "blank")


def skips_incomplete(incomplete: str) -> bool:
    """Whether the option `incomplete` asks to leave a row blank where it cannot be predicted."""
    if incomplete not in _INCOMPLETE:
        raise unknown("choice for incomplete rows:", incomplete, _INCOMPLETE)
    return incomplete == "blank"


def on_every_row(figures: pd.DataFrame, rows: NewRows) -> pd.DataFrame:
    """The figures of the complete rows, with blanks for the others, under the list's own index."""
    values = np.full((len(rows.complete), figures.shape[1]), np.nan)
    values[rows.complete] = figures
    return pd.DataFrame(values, rows.index, figures.columns)


def beside(own: pd.DataFrame | None, figures: pd.DataFrame) -> pd.DataFrame:
    """The list's own columns, then the figures. A column of the list gives way where both have its name."""
    if own is None:
        return figures
    own = own.rename(columns=lambda name: f"{name} (input)" if name in figures else name)
    return pd.concat([own.reset_index(drop=True), figures.reset_index(drop=True)], axis=1).set_axis(figures.index)
