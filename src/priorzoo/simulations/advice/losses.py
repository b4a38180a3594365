"""What each estimator lost on each replicate, and paired comparisons where their replicates differ in number.

Short chains bias two figures, each by a known amount. With m effective draws:

    E[(chain's mean - truth)^2] = (posterior mean - truth)^2 + posterior variance / m
    E[posterior probability beyond a sample quantile] = tail + about 1 / (2 m)

Both are undone here, since m differs between samplers, and a point estimator has neither bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from priorzoo.arrays import Array
from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.simulations.results.monte_carlo_error import RatioOfMeans
from priorzoo.simulations.running.chunks import NOT_RUN, Chunk

_LARGEST = 1e100
"""A larger loss counts as this in a ratio, so that its square is finite."""


class Estimate(NamedTuple):
    """Figures, their Monte Carlo standard errors, and the samples behind them."""

    value: Array
    error: Array
    samples: np.ndarray


def slope_losses(chunk: Chunk, slopes: slice, level: float) -> dict[str, Array]:
    """The slopes' squared error and coverage, with axes (replicate, estimator), less the bias of their chains."""
    estimate, sd, lower, upper = np.moveaxis(chunk.figures[:, :, slopes], -1, 0)
    truth, per_draw = chunk.truth[:, None, slopes], np.nan_to_num(1 / chunk.ess)[..., None]
    squared = (estimate - truth) ** 2
    noise = np.where(np.isfinite(sd), sd, 0.0) ** 2 * per_draw
    squared -= np.minimum(noise, squared / 2)  # The cap keeps every loss positive, and is seldom met.
    z = NormalDist().inv_cdf((1 + level) / 2)
    margin = np.nan_to_num(upper - lower, posinf=0.0) * per_draw * level / (4 * z * NormalDist().pdf(z))
    covered = np.where(np.isnan(lower) | np.isnan(upper), np.nan, (lower - margin <= truth) & (truth <= upper + margin))
    return {"mse": squared.mean(axis=-1), "coverage": covered.mean(axis=-1)}


def mean_over_truths(values: Array, over: Array | float = 1.0) -> Estimate:
    """The mean of values with axes (truth, replicate, estimator), over that of `over` on the same replicates.

    Truths weigh alike, however many of their values are NaN.
    """
    over = np.broadcast_to(over, values.shape)
    sums, counts = RatioOfMeans(), (~np.isnan(values)).sum(axis=1)
    with np.errstate(all="ignore"):
        for truth, count in enumerate(counts):
            sums.add(truth, values[truth] / count, over[truth] / count)
        return Estimate(*sums.result()[:2], counts.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Losses:
    """Under each truth, an estimator is fitted to the first `counts` replicates."""

    values: dict[str, Array]
    """Each measure, with axes (truth, replicate, estimator). NaN where there was no fit, or it failed."""
    counts: np.ndarray
    """(truth, estimator)."""
    measure: str
    """The loss that decides."""

    @classmethod
    def of(cls, chunks: Sequence[Chunk], slopes: slice, level: float, measure: str) -> "Losses":
        """From chunks that start at each scenario's first replicate, and leave no gap."""
        truths, replicates = (max(chunk.span[k] for chunk in chunks) for k in (0, 2))
        shape = truths + 1, replicates, chunks[0].status.shape[1]
        values, counts = dict[str, Array](), np.zeros(shape[::2], int)
        for chunk in chunks:
            scores = dict(zip(SCORES, np.moveaxis(chunk.scores, -1, 0), strict=False))
            for name, value in (slope_losses(chunk, slopes, level) | scores).items():
                if name not in values:
                    values[name] = np.full(shape, np.nan)
                values[name][chunk.span.scenario, chunk.span.start : chunk.span.stop] = value
            counts[chunk.span.scenario] += (chunk.status != NOT_RUN).sum(axis=0)
        return cls(values, counts, measure)

    @property
    def loss(self) -> Array:
        """The values of the measure that decides."""
        return self.values[self.measure]

    @cached_property
    def failures(self) -> np.ndarray:
        """(truth, estimator): the fits with no estimate."""
        return self.counts - (~np.isnan(self.loss)).sum(axis=1)

    @cached_property
    def complete(self) -> np.ndarray:
        """(truth, estimator): whether it was fitted to as many replicates as any."""
        return self.counts == self.counts.max(axis=1, keepdims=True)

    @cached_property
    def coverage(self) -> Estimate:
        """With axes (truth, estimator)."""
        values = self.values["coverage"]
        count = (~np.isnan(values)).sum(axis=1)
        with np.errstate(all="ignore"):
            mean = np.nansum(values, axis=1) / count
            variance = np.nansum((values - mean[:, None]) ** 2, axis=1) / (count - 1)
            return Estimate(mean, np.sqrt(variance / count), count)

    def log_ratios(self, references: np.ndarray | int) -> Estimate:
        """(truth, estimator): the log of its loss over that of each truth's reference, on the replicates of both."""
        own = np.minimum(self.loss, _LARGEST)
        other = own[np.arange(len(own)), :, references][..., None]
        shared = ~(np.isnan(own) | np.isnan(other))
        own, other, count = np.where(shared, own, 0.0), np.where(shared, other, 0.0), shared.sum(axis=1)
        total, other_total = own.sum(axis=1), other.sum(axis=1)
        with np.errstate(all="ignore"):
            influence = own / total[:, None] - other / other_total[:, None]
            variance = (influence**2).sum(axis=1) * count / (count - 1)
            return Estimate(np.log(total / other_total), np.sqrt(variance), count)

    @cached_property
    def _means(self) -> Array:
        return np.nansum(np.minimum(self.loss, _LARGEST), axis=1) / self.counts

    @cached_property
    def best(self) -> np.ndarray:
        """For each truth, the estimator with the least loss, of those with no failure and the most replicates."""
        return np.lexsort([self._means, -self.counts, self.failures > 0])[:, 0]

    @cached_property
    def regrets(self) -> Estimate:
        """(truth, estimator): the log of its loss over the best one's."""
        return self.log_ratios(self.best)

    def leader(self, truths: np.ndarray) -> int:
        """The estimator with the least loss over these truths, of those with no failure.

        Where one was dropped, its loss is scaled to all the replicates by its ratio to the best. It is also charged
        the standard error of that, or else the lead would go to whichever had most luck on fewest replicates.
        """
        if len(truths) == 1:
            return int(self.best[truths[0]])
        scaled = np.exp(self.regrets.value[truths]) * self._means[truths, self.best[truths], None]
        unseen = 1 - self.counts[truths] / self.counts.max()
        variance = np.where(unseen > 0, unseen * (scaled * self.regrets.error[truths]) ** 2, 0.0).sum(axis=0)
        return int(np.lexsort([scaled.sum(axis=0) + np.sqrt(variance), self.failures[truths].any(axis=0)])[0])

    def differences(self, truths: np.ndarray, reference: int) -> tuple[Estimate, np.ndarray]:
        """Each estimator's loss over these truths less the reference's on the same replicates, and whether it is tied.

        Ties are tested at 5% on the log of the ratio. A few skewed differences would let a far larger loss pass.
        """
        own = np.minimum(self.loss[truths], _LARGEST)
        other = own[..., [reference]]
        excess = mean_over_truths(own - other, other)
        critical = stdtrit(np.maximum(excess.samples - len(truths), 1), 0.975)
        with np.errstate(all="ignore"):
            tied = np.log1p(excess.value) <= critical * excess.error / (1 + excess.value)
        return mean_over_truths(own - other), tied
