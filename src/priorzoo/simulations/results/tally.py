"""The counts behind a campaign's warnings, and the description that they give."""

from collections import Counter
from typing import Any

import numpy as np

from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.diagnostics.separation import KINDS
from priorzoo.errors import counted, percent
from priorzoo.inference.outcome import FIGURES, Status
from priorzoo.simulations.results.layout import Layout
from priorzoo.simulations.running.chunks import NO_ESTIMATE, NOT_RUN, Chunk


class Tally:
    """Each estimator's statuses and first error, the samples by their separation, and the chains by effective size."""

    def __init__(self, layout: Layout) -> None:
        self._layout, estimators = layout, len(layout.estimators)
        self.statuses = np.zeros((estimators, len(Status)), int)
        self.not_run = np.zeros(estimators, int)
        """The samples to which advice did not fit each estimator."""
        self.errors: dict[int, str] = {}
        self.separation = np.zeros(len(KINDS), int)
        self.ess_counts: Counter[int] = Counter()
        self.undefined = np.zeros(len(SCORES), int)
        """The fits whose test rows leave each score undefined."""
        self.without_interval = np.zeros(estimators, int)
        """Each estimator's samples that have an estimate, and lack a bound of some interval."""
        self.with_interval = np.zeros(estimators, bool)
        """Whether it ever gave one."""
        self.omitted = np.zeros((estimators, len(layout.terms)), bool)
        """The terms of which each estimator has no estimate in some fit that did not fail."""
        self.has_zeros = self.has_effects = False
        """Whether any true coefficient is 0, and whether any is not."""

    def add(self, chunk: Chunk) -> None:
        """Count a chunk in."""
        self.statuses += chunk.flags.sum(axis=0)
        self.not_run += (chunk.status == NOT_RUN).sum(axis=0)
        self.errors = chunk.errors | self.errors
        self.separation += np.bincount(chunk.separation, minlength=len(KINDS))
        estimated = ~np.isin(chunk.status, [*NO_ESTIMATE, NOT_RUN])
        lower, upper = (chunk.figures[..., FIGURES.index(name)] for name in ("lower", "upper"))
        lacking = np.isnan(lower) | np.isnan(upper)
        self.with_interval |= ~lacking.all(axis=(0, 2))
        if self._layout.may_omit:
            omitted = chunk.omitted
            self.omitted[:, self._layout.term_positions[chunk.span.scenario]] |= omitted.any(axis=0)
            lacking &= ~omitted
        self.without_interval += (estimated & lacking.any(axis=2)).sum(axis=0)
        if chunk.scores.size:
            self.undefined += np.isnan(chunk.scores[estimated]).sum(axis=0)
        coefficients = chunk.truth[:, : chunk.truth.shape[1] - len(self._layout.estimands)]
        self.has_zeros |= bool((coefficients == 0).any())
        self.has_effects |= bool((np.abs(coefficients) > 0).any())
        self.ess_counts.update(chunk.ess[np.isfinite(chunk.ess)].astype(int).tolist())

    @property
    def samples(self) -> int:
        """How many are done."""
        return int(self.separation.sum())

    @property
    def median_ess(self) -> int:
        """The median effective size, where there are chains."""
        values, counts = zip(*sorted(self.ess_counts.items()), strict=True)
        return values[np.searchsorted(np.cumsum(counts), sum(counts) / 2)]


def describe_campaign(manifest: dict[str, Any], layout: Layout, tally: Tally) -> list[str]:
    """The campaign's size, its separated samples and its chains, a line each."""
    _, quasi, complete = tally.separation / max(tally.samples, 1)
    replicates, size = manifest["replicates"], counted(len(layout.scenarios), "scenario")
    if layout.folds:
        rounds = counted(replicates // layout.folds, "round")
        size = f"{counted(len(manifest['files']), 'file')}, {rounds} of {layout.folds} folds"
    else:
        size += f", {counted(replicates, 'sample')} each"
    lines = [
        f"{manifest['name']}: {size}, {counted(len(layout.estimators), 'estimator')}, seed {manifest['seed']}",
        f"{quasi + complete:.1%} of samples are separated ({complete:.1%} completely)",
    ]
    if layout.level != 0.95 or layout.alternative != "two-sided":
        side = {"greater": "lies above 0", "less": "lies below 0"}.get(layout.alternative, "excludes 0")
        lines.append(
            f"Intervals are central {percent(layout.level)} ones, and a rejection is one that {side}: a test at"
            f" {100 * layout.significance:.3g}%"
        )
    if layout.rank_draws:
        lines.append(f"For simulation-based calibration (sbc), each truth is ranked among {layout.rank_draws} draws")
    if tally.ess_counts:
        lines.append(f"{tally.ess_counts.total():,} chains, with a median effective size of {tally.median_ess:,}")
    return lines
