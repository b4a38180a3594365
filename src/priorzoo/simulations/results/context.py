"""What the checks of a campaign, and of one of its tables, look at."""

from collections.abc import Container, Iterable, Mapping, Set
from typing import Any, NamedTuple

from priorzoo.simulations.results.layout import Layout
from priorzoo.simulations.results.tally import Tally


class CampaignContext(NamedTuple):
    """A campaign as it stands."""

    manifest: dict[str, Any]
    layout: Layout
    tally: Tally
    failing: Container[str] | None = None
    """For a table, the estimators that fail within it."""


class RankingContext(NamedTuple):
    """One table of a campaign."""

    campaign: CampaignContext
    measure: str
    factors: Set[str]
    """Those that split or filter it."""
    must_exist: Iterable[str]
    """The estimators named by `exists`."""
    left_out: Mapping[int, int]
    """How many samples of each scenario that left out."""
    incomplete: Iterable[str]
    """The estimators that lack an estimate of something in it."""
    terms: Container[str]
    """The coefficients and estimands that count in it."""
