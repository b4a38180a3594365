"""Recognise the row numbers and row names that R and pandas write beside the data."""

import re

import numpy as np
import pandas as pd

from priorzoo.data.raw_column import RawColumn

_PANDAS_INDEX = re.compile(r"Unnamed: 0(?:\.\d+)*")
_GENERATED_NAME = re.compile(r"Unnamed: \d+|\.\.\.\d+|")
"""What pandas, readr and polars call a column whose header is empty."""
_SAMPLE_ROWS = 1_000
# Both shares are judgements. Lower and higher, respectively, they would take more real predictors for row names.
_MIN_CONSECUTIVE_SHARE = 0.75
_MAX_FRACTIONAL_SHARE = 0.4


def holds_row_names(column: RawColumn, position: int) -> bool:
    """Whether a column with no name of its own only tells the rows apart."""
    if _PANDAS_INDEX.fullmatch(column.name):
        return True
    if not (column.unnamed or _GENERATED_NAME.fullmatch(column.name)):
        return False
    head = column.written().iloc[:_SAMPLE_ROWS].astype(object)
    if head.empty or head.isna().any():
        return False
    texts = head.map(str)
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=np.float64)
    counts_up = np.count_nonzero(np.diff(numbers) == 1) > _MIN_CONSECUTIVE_SHARE * (len(head) - 1)
    if counts_up and texts.nunique() > min(2, len(head) - 1):
        return True
    # Row names come first, and filtering or sorting leaves them distinct but out of step.
    is_first = position == 0 or column.name == "...1"
    # Only the copies of a resampled row have decimals, as in 7.1.
    is_measurement = not np.isnan(numbers).any() and np.mean(numbers != np.floor(numbers)) > _MAX_FRACTIONAL_SHARE
    return is_first and not is_measurement and texts.is_unique
