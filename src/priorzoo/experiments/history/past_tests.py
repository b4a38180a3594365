"""A history, as a lift and its error for each offer of each test. Nothing that takes it knows the table's layout."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.errors import InputError, counted, listing
from priorzoo.experiments.estimation.link_scale import from_link, to_link
from priorzoo.experiments.estimation.normal_mixture import Lifts
from priorzoo.messages import option
from priorzoo.priors.fixed.learned import size_factors

FEWEST_TESTS, MOST_TESTS = 3, 20_000
_MOST_NAMED = 3


class PastTest(NamedTuple):
    """One test. Its first arm is the one that the others' lifts are measured from."""

    name: str
    arms: tuple[str, ...]
    lifts: Lifts
    """On the scale of the link."""
    means: Array | None = None
    """Each arm's observed mean, where the table has those."""


@dataclass(frozen=True, eq=False)
class History:
    """The usable tests, what they measure, and the notes on reading them."""

    tests: list[PastTest]
    link: str | None
    """None where estimates were given on no stated scale."""
    has_control: bool
    sign: int
    """1 where more is better, and -1 where less is."""
    description: list[str]
    alerts: list[Alert]
    metric: str | None = None
    """As a learned prior's. Estimates do not say."""
    power: float | None = None
    """That of a learned prior, by which the lifts' sizes follow the tests' rates."""

    @cached_property
    def lifts(self) -> list[Lifts]:
        """Those of each test, as they would be at the median rate."""
        return [test.lifts.divided_by(factor) for test, factor in zip(self.tests, self.size_factors, strict=True)]

    @cached_property
    def size_factors(self) -> Array:
        """How much larger each test's lifts are expected to be than at the median rate."""
        return size_factors(self.baselines, self.rates, self.power)

    @cached_property
    def rates(self) -> tuple[float, float, float] | None:
        """The 2%, 50% and 98% points of the tests' rates, to three digits. None where those are unknown."""
        low, median, high = (float(f"{rate:.3g}") for rate in np.quantile(self.baselines, [0.02, 0.5, 0.98]))
        return (low, median, high) if 0 < low <= high < 1 else None

    @cached_property
    def baselines(self) -> Array:
        """Each test's rate over its arms, where the lifts are log odds ratios. Otherwise, or if it is unknown, 0."""
        is_known = self.link == "logit" and self.tests[0].means is not None
        return np.array([np.mean(test.means) if is_known and test.means is not None else 0.0 for test in self.tests])

    def relative(self, lifts: Array, baseline: Array | float | None = None) -> Array:
        """Turn lifts on the scale of the link into shares of a baseline, which by default is the median test's.

        Under the identity link they stay as they are, in two standard deviations.
        """
        if self.link == "identity":
            return lifts
        rate = np.maximum(np.median(self.baselines) if baseline is None else baseline, 1e-12)
        return from_link("logit", to_link("logit", np.asarray(rate)) + lifts) / rate - 1


def require_within_limit(count: int) -> None:
    """Refuse too many tests, before any is read."""
    if count > MOST_TESTS:
        raise InputError(
            f"The table has {count:,} tests, and the limit is {MOST_TESTS:,}. Check {option('test')}, or keep the most"
            " recent."
        )


def note_left_out(kept: int, reasons: dict[str, str]) -> list[Alert]:
    """Warn of the tests that could not be used, given each one's reason. Too few others are an error."""
    causes = [
        f"{listing([name for name, own in reasons.items() if own == reason], _MOST_NAMED)}: {reason}"
        for reason, _ in Counter(reasons.values()).most_common(_MOST_NAMED)
    ]
    if kept < FEWEST_TESTS:
        others = f" {counted(len(reasons), 'other')} could not be used. {' '.join(causes)}" if reasons else ""
        raise InputError(
            f"A prior needs {FEWEST_TESTS} past tests or more, and the table has {kept}.{others} Check that"
            f" {option('test')} names the column that tells the tests apart, and is filled on every row."
        )
    if not reasons:
        return []
    return [Alert("tests_left_out", f"Left out {len(reasons):,} of {kept + len(reasons):,} tests. {' '.join(causes)}")]
