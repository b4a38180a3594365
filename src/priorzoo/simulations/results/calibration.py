"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman 2018).

If the truth is drawn from the prior, and the data from the model, then the truth is one more draw from the posterior.
Its rank among L independent draws is therefore uniform on 0 to L. Pearson's chi-square on binned ranks tests that.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.errors import InputError, listing
from priorzoo.simulations.results.grouping import Selection
from priorzoo.simulations.results.layout import Layout
from priorzoo.simulations.running.chunks import Chunk

SIGNIFICANCE = 0.01
"""The chance that any of a calibrated estimator's rows is flagged, at most, by Bonferroni's correction."""
_BINS, _WANTED_IN_BIN, _FEWEST_SAMPLES = (20, 10, 5, 4), 20, 20
"""Fuller bins give the test more power against a smooth departure. With the fewest samples, each of four expects 5."""


class RankCounts(NamedTuple):
    """A row for each estimator and term, and how often each rank occurred in it."""

    table: pd.DataFrame
    counts: np.ndarray


def binned(counts: np.ndarray) -> np.ndarray:
    """The counts of the ranks, in as many equal bins as they can fill."""
    bins = next((bins for bins in _BINS if counts.sum() >= bins * _WANTED_IN_BIN), _BINS[-1])
    return counts.reshape(bins, -1).sum(axis=1)


def count_ranks(layout: Layout, chunks: Iterable[Chunk], by: list[str], where: Mapping[str, Any]) -> RankCounts:
    """The ranks, tested."""
    selection = _selection(layout, by, where)
    estimators, ranks = len(layout.estimators), layout.rank_draws + 1
    # The last place counts the samples with no rank.
    counts: dict[object, np.ndarray] = defaultdict(lambda: np.zeros((estimators, ranks + 1), int))
    constant = _ConstantTruths(layout)
    for chunk in chunks:
        constant.add(chunk)
        for part in selection.slices(chunk):
            np.add.at(counts[part.group], (np.arange(estimators), chunk.ranks[part.replicates, :, part.terms[0]]), 1)
    factors, rows, kept = layout.estimators.reset_index(), [], []
    members = np.concatenate(selection.rank_sets).tolist() if selection.rank_sets else []
    for k in members:
        own = {name: factors[name][k] for name in ("estimator", *selection.by) if name in factors}
        for key in selection.keys:
            if key in counts:
                rows.append(own | dict(sum(key, ())) | _test(counts[key][k, :-1]) | {"unranked": counts[key][k, -1]})
                kept.append(counts[key][k, :-1])
    if not rows:
        raise InputError("No finished sample matches.")
    table = pd.DataFrame(rows)
    tests = table.groupby("estimator")["p_value"].transform("count")
    table["miscalibrated"] = table["p_value"] * tests < SIGNIFICANCE
    table.attrs["warnings"] = _warnings(table, [*constant.terms, *layout.fixed_parameters])
    return RankCounts(table, np.array(kept))


def _selection(layout: Layout, by: list[str], where: Mapping[str, Any]) -> Selection:
    """Always a term at a time, since the ranks of one sample's terms are not independent."""
    if not layout.rank_draws:
        raise InputError("This campaign stored no ranks. Add sbc = true to its spec, and run it into a new folder.")
    if "truth" in (*by, *where):
        raise InputError("Ranks are uniform only over all the truths that the prior draws. Do not split them by truth.")
    selection = Selection(layout, [*by, "coefficient"], where)
    if selection.conditions:
        raise InputError("Ranks cannot be filtered by a measure. Name the estimators instead.")
    return selection


def _test(counts: np.ndarray) -> dict[str, Any]:
    from scipy.special import chdtrc

    samples, tail = int(counts.sum()), len(counts) // 20
    found = {"samples": samples, "mean_rank": np.nan, "in_tails": np.nan, "p_value": np.nan}
    if samples:
        found["mean_rank"] = counts @ np.linspace(0, 1, len(counts)) / samples
        found["in_tails"] = (counts[:tail].sum() + counts[-tail:].sum()) / samples
    if samples >= _FEWEST_SAMPLES:
        observed = binned(counts)
        found["p_value"] = chdtrc(len(observed) - 1, ((observed - observed.mean()) ** 2).sum() / observed.mean())
    return found


class _ConstantTruths:
    """Finds the coefficients whose true value never changes within some scenario."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._first: dict[int, np.ndarray] = {}
        self._varies: dict[int, np.ndarray] = {}

    def add(self, chunk: Chunk) -> None:
        scenario, truth = chunk.span.scenario, chunk.truth[:, : chunk.truth.shape[1] - len(self._layout.estimands)]
        first = self._first.setdefault(scenario, truth[0])
        if chunk.span.stop > 1:
            self._varies[scenario] = self._varies.get(scenario, False) | (truth != first).any(axis=0)

    @property
    def terms(self) -> list[str]:
        layout = self._layout
        places = {layout.term_positions[k][j] for k, varies in self._varies.items() for j in np.flatnonzero(~varies)}
        return [layout.terms[j] for j in sorted(places)]


def _warnings(table: pd.DataFrame, fixed: list[str]) -> list[Alert]:
    found = []
    if fixed:
        text = (
            f"The true {listing(fixed)} never changed within a scenario, so even an exact posterior's ranks need not be"
            ' uniform. Draw each from the estimator\'s prior, as in { prior = "normal(scale=1)" }.'
        )
        found.append(Alert("fixed_truths", text))
    if len(partly := table["estimator"][(table["samples"] > 0) & (table["unranked"] > 0)].unique()):
        text = f"Some samples have no rank under {listing(partly, 3)}. The test leaves out those, perhaps the hardest."
        found.append(Alert("missing_ranks", text))
    return found
