"""Tell the row numbers and row names that R and pandas write from the data beside them."""

import re

import numpy as np
import pandas as pd

from priorzoo.data.raw_column import Column

_PANDAS_INDEX = re.compile(r"Unnamed: 0(?:\.\d+)*")
_MADE_UP = re.compile(r"Unnamed: \d+|\.\.\.\d+|")
"""What pandas, readr and polars call a column whose header is empty."""
_SAMPLE_ROWS = 1_000


def is_counter(column: Column, position: int) -> bool:
    """Whether a column with no name of its own only tells the rows apart."""
    if _PANDAS_INDEX.fullmatch(column.name):
        return True
    if not (column.unnamed or _MADE_UP.fullmatch(column.name)):
        return False
    head = column.written().iloc[:_SAMPLE_ROWS].astype(object)
    if head.empty or head.isna().any():
        return False
    texts = head.map(str)
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=np.float64)
    if np.count_nonzero(np.diff(numbers) == 1) > 0.75 * (len(head) - 1) and texts.nunique() > min(2, len(head) - 1):
        return True
    # Row names come first, and filtering or sorting leaves them distinct but out of step.
    leads = position == 0 or column.name == "...1"
    # Only the copies of a resampled row have decimals, as in 7.1.
    measured = not np.isnan(numbers).any() and np.mean(numbers != np.floor(numbers)) > 0.4
    return leads and not measured and texts.is_unique
