"""Which samples, terms and estimators make up each part of a campaign's table."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.diagnostics.separation import KINDS
from priorzoo.errors import InputError, unknown
from priorzoo.simulations.results.measures import Piece, measure
from priorzoo.simulations.running.chunks import Chunk
from priorzoo.simulations.spec.reserved import COUNTS, MEASURES


def _matches(name: str, values: Iterable[Any], wanted: Any) -> np.ndarray:
    """Which values are wanted. A number typed as text is that number."""

    def same(value: Any, choice: Any) -> bool:
        try:
            return math.isclose(float(value), float(choice), rel_tol=1e-9)
        except (TypeError, ValueError):
            return str(value) == str(choice)

    values, found = list(values), []
    for choice in [wanted] if np.ndim(wanted) == 0 else wanted:
        found.append([same(value, choice) for value in values])
        if not any(found[-1]):
            raise unknown(f"value of {name}:", choice, (value for value in values if pd.notna(value)))
    return np.array(found, dtype=bool).reshape(-1, len(values)).any(axis=0)


def table(
    scenarios: pd.DataFrame,
    estimators: pd.DataFrame,
    terms: list[str],
    chunks: Callable[[], Iterable[Chunk]],
    by: list[str],
    where: Mapping[str, Any],
) -> pd.DataFrame:
    """A row for each group and estimator, best first."""
    frames = (
        scenarios,
        pd.DataFrame({"separation": KINDS}),
        pd.DataFrame({"coefficient": terms}),
        estimators.reset_index(),
    )
    by, known = list(dict.fromkeys(by)), [name for frame in frames for name in frame]
    for name in (*by, *where):
        if name not in known:
            raise unknown("factor", name, known)

    def partition(frame: pd.DataFrame) -> dict[tuple[Any, ...], list[int]]:
        kept = np.ones(len(frame), dtype=bool)
        for name in where.keys() & set(frame):
            kept &= _matches(name, frame[name], where[name])
        parts: dict[tuple[Any, ...], list[int]] = {}
        for position in np.flatnonzero(kept):
            levels = ((name, frame[name].iloc[position]) for name in by if name in frame)
            parts.setdefault(tuple((name, None if pd.isna(level) else level) for name, level in levels), []).append(
                int(position)
            )
        return parts

    by_scenario, by_kind, by_term, leagues = map(partition, frames)
    key_of = {scenario: key for key, members in by_scenario.items() for scenario in members}

    def pieces(chunk: Chunk) -> Iterator[Piece]:
        if chunk.span.scenario not in key_of:
            return
        for kind_key, kinds in by_kind.items():
            if len(replicates := np.flatnonzero(np.isin(chunk.separation, kinds))):
                for term_key, columns in by_term.items():
                    yield Piece((key_of[chunk.span.scenario], kind_key, term_key), replicates, columns)

    measured = measure(chunks, pieces, [np.array(members) for members in leagues.values()])
    order = ["rank", *frames[3], *(name + end for name in MEASURES for end in ("", "_mcse")), "tied", *COUNTS]
    parts = [
        frames[3].assign(**measured[key], **dict(sum(key, ()))).iloc[members].sort_values(["rank", "mse"])
        for key in ((a, b, c) for a in by_scenario for b in by_kind for c in by_term)
        if key in measured
        for members in leagues.values()
    ]
    if not parts:
        raise InputError(
            "No sample matches."
            if where
            else "The campaign has no finished sample yet. Run `priorzoo simulate` to fill it."
        )
    return pd.concat(parts, ignore_index=True)[list(dict.fromkeys([*by, *order]))].astype({"rank": "Int64"})
