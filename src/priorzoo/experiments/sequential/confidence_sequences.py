"""Bounds on every pair of arms that hold at all looks together, and the claims that follow from them."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.arm_posterior import ArmPosterior
from priorzoo.experiments.sequential.boundary import is_too_small
from priorzoo.experiments.sequential.estimates import Estimate, Link, Margins
from priorzoo.experiments.sequential.mixing import Mixing, difference_of

_GROWTHS, _FUTURES = 1 + np.geomspace(0.02, 100, 127), 11
_TYPICAL_CRITICAL_Z = 3.0


class LowerBounds(NamedTuple):
    """The least that one arm's mean may be, less a rival's and over a rival's."""

    difference: float
    ratio: float


@dataclass(frozen=True, eq=False)
class ConfidenceSequences:
    """A sequential test at one look. Every claim is read from its bounds, so the two cannot disagree."""

    estimates: tuple[Estimate, ...]
    """The bounds take in those of each. With none, there are no bounds yet."""
    link: Link
    mixings: tuple[Mixing, ...]
    """One for each offer's lift over the control."""
    sign: int
    bar: float
    _scores: dict[tuple[int, int], list[float]] = field(default_factory=dict, init=False)

    @property
    def arms(self) -> range:
        """The arms' positions, with the control at 0."""
        return range(len(self.mixings) + 1)

    def lift_bounds(self, arm: int, rival: int = 0) -> tuple[float, float]:
        """Return the bounds of an arm's mean less its rival's."""
        return self._lower(arm, rival).difference, -self._lower(rival, arm).difference

    def relative_bounds(self, arm: int, rival: int = 0) -> tuple[float, float]:
        """Return the bounds of an arm's mean over its rival's, less 1."""
        ratio, inverse = self._lower(arm, rival).ratio, self._lower(rival, arm).ratio
        if self.link.name == "identity" and min(ratio, inverse) == 0:  # Either mean may be below 0.
            return -math.inf, math.inf
        return ratio - 1, 1 / inverse - 1 if inverse else math.inf

    def mean_bounds(self, arm: int) -> tuple[float, float]:
        """Return the bounds of an arm's own mean. The arms' hold together."""
        bar = self.bar * len(self.arms) / len(self.mixings)
        lowers, uppers = zip(*[one.mean_bounds(arm, bar) for one in self.estimates] or [self.link.limits], strict=True)
        return min(lowers), max(uppers)

    def least_lead(self, arm: int, rival: int) -> float:
        """Return the least by which an arm is better than its rival."""
        return (self._lower(arm, rival) if self.sign > 0 else self._lower(rival, arm)).difference

    def beats(self, arm: int, rival: int) -> bool:
        """Whether the bounds show an arm to be better than its rival."""
        return arm != rival and self.least_lead(arm, rival) > 0

    @cached_property
    def ranking(self) -> list[int]:
        """The arms from the best to the worst, by the data alone."""
        return np.argsort(-self.sign * self.estimates[0].means, kind="stable").tolist() if self.estimates else [0]

    @property
    def winner(self) -> int | None:
        """The arm that beats every other, if there is one."""
        leader, *others = self.ranking
        return leader if others and all(self.beats(leader, other) for other in others) else None

    def good_enough(self, min_lift: float) -> int | None:
        """Return the control, or an offer that beats it, if no other arm can be better than that by `min_lift`."""
        for arm in self.ranking:
            gains = (self.relative_bounds(other, arm) for other in self.arms if other != arm)
            if (arm == 0 or self.beats(arm, 0)) and all(is_too_small(*one, self.sign, min_lift) for one in gains):
                return arm
        return None

    def growth_to_stop(self, min_lift: float, futures: Array) -> float:
        """Return the factor by which the data must grow for the test to stop under most of these rows of means."""

        def stops(factor: float, future: Array) -> bool:
            later = replace(self, estimates=tuple(one.grown(factor, future) for one in self.estimates))
            return later.winner is not None or later.good_enough(min_lift) is not None

        place = bisect_left(_GROWTHS, len(futures) / 2, key=lambda factor: sum(stops(factor, one) for one in futures))
        return float(_GROWTHS[place]) if place < len(_GROWTHS) else math.inf

    def _lower(self, arm: int, rival: int) -> LowerBounds:
        scores = zip(self.estimates, self._critical_values(max(arm, rival), min(arm, rival)), strict=True)
        found = [_lower_bounds(one.means[arm], one.means[rival], one.margins(arm, rival, z)) for one, z in scores]
        difference = min((one.difference for one in found), default=-math.inf)
        least, most = self.link.limits
        return LowerBounds(float(max(difference, least - most)), float(min((one.ratio for one in found), default=0)))

    def _critical_values(self, later: int, earlier: int) -> list[float]:
        if (later, earlier) not in self._scores:
            mixing = self.mixings[later - 1]
            if earlier:
                mixing = difference_of(mixing, self.mixings[earlier - 1])
            scores = [one.critical_value(later, earlier, mixing, self.bar) for one in self.estimates]
            self._scores[later, earlier] = scores
        return self._scores[later, earlier]


def _lower_bounds(mean: float, rivals: float, margins: Margins | None) -> LowerBounds:
    """Combine two arms' margins. The ratio's bound is Fieller's, which passes 1 just when the difference's passes 0."""
    if margins is None:
        return LowerBounds(-math.inf, 0.0)
    difference = mean - rivals - math.sqrt(max(margins.own - 2 * margins.shared + margins.rival, 0.0))
    a, b, c = rivals**2 - margins.rival, mean * rivals - margins.shared, mean**2 - margins.own
    divisor = b + math.sqrt(max(b**2 - a * c, 0.0))
    if mean > 0 and rivals >= 0 and c > 0 and divisor > 0:
        return LowerBounds(difference, c / divisor)
    return LowerBounds(difference, 1.0 if difference > 0 and rivals >= 0 else 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class SequentialPosterior(ArmPosterior):
    """The draws still give the estimates and the chances. Confidence sequences give every bound and every claim."""

    sequences: ConfidenceSequences
    min_lift: float

    def winner(self, weights: Array | None = None) -> str | None:
        return None if self.sequences.winner is None else self.arms[self.sequences.winner]

    def beats(self, arm: int, rival: int) -> bool:
        return self.sequences.beats(arm, rival)

    def good_enough(self, slack: float = 1.0) -> str | None:
        arm = self.sequences.good_enough(slack * self.min_lift)
        return None if arm is None else self.arms[arm]

    def lead_score(self, arm: int, rival: int | None = None) -> float:
        if rival is None:
            return min(self.lead_score(arm, other) for other in self.sequences.arms if other != arm)
        if arm == rival or not self.sequences.estimates:
            return 0.0
        means = self.sequences.estimates[0].means
        lead = self.sign * (means[arm] - means[rival])
        return float(_TYPICAL_CRITICAL_Z * lead / max(lead - self.sequences.least_lead(arm, rival), 1e-300))

    @property
    def clearly_better(self) -> list[str]:
        return [name for arm, name in enumerate(self.arms) if self.beats(arm, 0)]

    @property
    def ranking(self) -> np.ndarray:
        ranking = super().ranking
        return ranking[np.argsort(ranking != self.sequences.winner, kind="stable")]

    @property
    def sample_size_factor(self) -> float:
        """By what factor the data must grow for an even chance of a stop, over the leader's plausible leads."""
        leader, second = self.ranking[:2]
        order = np.argsort(self.draws[leader] - self.draws[second])
        quantiles = order[((np.arange(_FUTURES) + 0.5) / _FUTURES * len(order)).astype(int)]
        return self.sequences.growth_to_stop(self.min_lift, self.draws[:, quantiles].T)

    def bounds(self, name: str, draws: Array) -> Array:
        sequences = self.sequences
        if name == "mean":
            return np.transpose([sequences.mean_bounds(arm) for arm in sequences.arms])
        of_offer = sequences.lift_bounds if name == "lift" else sequences.relative_bounds
        return np.transpose([(0.0, 0.0), *map(of_offer, sequences.arms[1:])])
