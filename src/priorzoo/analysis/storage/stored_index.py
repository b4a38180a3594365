"""A frame's index in a saved fit: an array for each of its levels, and JSON that says how to read them."""

from typing import Any

import numpy as np
import pandas as pd


def _stored(level: pd.Index) -> tuple[str, np.ndarray]:
    """A type that pandas can restore, and the values. Any label but a number, date or duration becomes text."""
    if isinstance(level.dtype, pd.CategoricalDtype) or level.dtype == object:
        level = pd.Index(level.tolist(), tupleize_cols=False)
    if isinstance(level, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        return str(level.dtype), level.asi8
    if level.dtype.kind in "iufb" and not level.hasnans:
        return str(level.dtype), level.to_numpy(getattr(level.dtype, "numpy_dtype", None))
    return "text", np.array([str(label) for label in level], dtype=object)


def encode(index: pd.Index) -> tuple[list[dict[str, Any]], dict[str, np.ndarray]]:
    """Return the name and type of each level, for JSON, and the levels' values by the names of their arrays."""
    description, arrays = [], {}
    for k, name in enumerate(index.names):
        kind, arrays[f"index_{k}"] = _stored(index.get_level_values(k))
        description.append({"name": name if isinstance(name, int | None) else str(name), "type": kind})
    return description, arrays


def restore(description: list[dict[str, Any]], stored: Any) -> pd.Index:
    """Rebuild the index that `encode` was given."""
    levels = []
    for k, about in enumerate(description):
        values, kind = stored[f"index_{k}"].values, about["type"]
        if kind == "text":
            level = pd.Index(values.tolist())
        elif kind.startswith("period"):
            level = pd.PeriodIndex.from_ordinals(values, freq=pd.PeriodDtype(kind).freq)
        else:
            level = pd.Index(values).astype(kind)
        levels.append(level.rename(about["name"]))
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
