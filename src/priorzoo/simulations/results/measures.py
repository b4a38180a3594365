"""Performance measures with their Monte Carlo errors (Morris, White and Crowther 2019), a chunk at a time.

Scenarios are fixed strata, so only variation within them is Monte Carlo error. A first pass finds each
group's best estimator and each cell's bias; a second takes differences from the one and spread around the other.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.outcome import Status
from priorzoo.inference.result import Z_95
from priorzoo.simulations.running.chunks import NO_ESTIMATE, Chunk


class Piece(NamedTuple):
    """The part of a chunk that belongs to one group of a table."""

    group: Hashable
    replicates: np.ndarray
    terms: list[int]


@dataclass
class _Mean:
    """Running means over replicates, kept apart by scenario. NaN marks a value that does not exist."""

    strata: dict[int, Array] = field(default_factory=dict)

    def add(self, scenario: int, values: Array) -> None:
        present = ~np.isnan(values)
        values = np.where(present, values, 0.0)
        sums = np.array([present.sum(axis=0), values.sum(axis=0), (values**2).sum(axis=0)])
        self.strata[scenario] = self.strata.get(scenario, 0) + sums

    def result(self) -> tuple[Array, Array]:
        count, total, squares = np.moveaxis(np.array(list(self.strata.values())), 1, 0)
        mean = total.sum(axis=0) / count.sum(axis=0)
        # A stratum of one replicate has no variance of its own: its distance from the mean stands in.
        within = np.where(count > 1, (squares - total**2 / count) * count / (count - 1), count * (total - mean) ** 2)
        error = np.sqrt(np.maximum(within.sum(axis=0), 0)) / count.sum(axis=0)
        return mean, np.where(count.sum(axis=0) > 1, error, np.nan)


@dataclass
class _Group:
    plain: _Mean = field(default_factory=_Mean)
    errors: _Mean = field(default_factory=_Mean)
    second: _Mean = field(default_factory=_Mean)
    statuses: np.ndarray | int = 0
    samples: int = 0


def measure(
    chunks: Callable[[], Iterable[Chunk]], pieces: Callable[[Chunk], Iterable[Piece]], leagues: list[np.ndarray]
) -> dict[Hashable, dict[str, np.ndarray]]:
    """Each group's columns, with a value an estimator. Estimators are ranked within each of `leagues`."""
    groups: dict[Hashable, _Group] = defaultdict(_Group)

    def parts() -> Iterator[tuple[Chunk, Piece, Array, Array]]:
        for chunk in chunks():
            for piece in pieces(chunk):
                figures = chunk.figures[piece.replicates][:, :, piece.terms]
                yield chunk, piece, figures, chunk.truth[piece.replicates][:, None, piece.terms]

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for chunk, piece, figures, truth in parts():
            error, lower, upper = figures[..., 0] - truth, figures[..., 2], figures[..., 3]
            covered = np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))
            group = groups[piece.group]
            group.plain.add(
                chunk.span.scenario, np.stack([error**2, error, covered, upper - lower], axis=1).mean(axis=-1)
            )
            group.errors.add(chunk.span.scenario, error)
            group.statuses += chunk.flags[piece.replicates].sum(axis=0)
            group.samples += len(piece.replicates)
        columns = {key: _first_columns(group) for key, group in groups.items()}
        best = {key: _best(table, leagues) for key, table in columns.items()}
        for chunk, piece, figures, truth in parts():
            error, group = figures[..., 0] - truth, groups[piece.group]
            count, total, _ = group.errors.strata[chunk.span.scenario]
            spread = np.where(count > 1, (error - total / count) ** 2 * count / (count - 1), np.nan)
            squares = (error**2).mean(axis=-1)
            group.second.add(
                chunk.span.scenario, np.stack([spread.mean(axis=-1), squares - squares[:, best[piece.group]]], axis=1)
            )
        return {key: _ranked(columns[key], groups[key], best[key], leagues) for key in groups}


def _first_columns(group: _Group) -> dict[str, np.ndarray]:
    means, errors = group.plain.result()
    columns: dict[str, np.ndarray] = {}
    for name, mean, error in zip(("mse", "bias", "coverage", "width"), means, errors, strict=True):
        columns |= {name: mean, f"{name}_mcse": error}
    statuses = np.asarray(group.statuses)
    return columns | {
        "samples": np.full(len(statuses), group.samples),
        "failures": statuses[:, NO_ESTIMATE].sum(axis=1),
        "fallbacks": statuses[:, Status.FALLBACK],
        "short_chains": statuses[:, Status.SHORT],
        "medians": statuses[:, Status.MEDIAN],
        "divergences": statuses[:, Status.DIVERGED],
        "missed_modes": statuses[:, Status.MISSED_MODE],
    }


def _best(columns: dict[str, np.ndarray], leagues: list[np.ndarray]) -> np.ndarray:
    """For each estimator, the best of its league. One that failed was scored on other samples, so is unranked."""
    best = np.arange(len(columns["mse"]))
    for league in leagues:
        if len(ranked := league[columns["failures"][league] == 0]):
            best[league] = ranked[np.argmin(columns["mse"][ranked])]
    return best


def _ranked(
    columns: dict[str, np.ndarray], group: _Group, best: np.ndarray, leagues: list[np.ndarray]
) -> dict[str, np.ndarray]:
    (variance, difference), (variance_error, difference_error) = group.second.result()
    ranked = columns["failures"] == 0
    tied = ranked & ((difference <= Z_95 * difference_error) | (best == np.arange(len(best))))
    rank = np.full(len(best), np.nan)
    for league in leagues:
        members = league[ranked[league]]
        rank[members[np.lexsort([columns["mse"][members], ~tied[members]])]] = 1 + np.arange(len(members))
    return columns | {
        "rank": np.where(tied, 1, rank),
        "tied": tied,
        "difference": np.where(ranked, difference, np.nan),
        "difference_mcse": np.where(ranked, difference_error, np.nan),
        "empirical_se": np.sqrt(variance),
        "empirical_se_mcse": variance_error / (2 * np.sqrt(variance)),
    }
