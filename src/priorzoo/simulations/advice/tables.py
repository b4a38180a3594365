"""The rankings of advice, in which estimators may have different numbers of replicates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.simulations.advice.losses import Losses, mean_over_truths
from priorzoo.simulations.spec.measures import with_mcse

TRUTH_FACTORS = ["pattern", "effect_size"]


def truth_groups(truths: pd.DataFrame, by: list[str]) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """Each combination of these factors' levels, and the positions of its truths."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for position, levels in enumerate(truths.to_dict("records")):
        groups.setdefault(tuple(levels[name] for name in by), []).append(position)
    return ((dict(zip(by, levels, strict=True)), np.array(members)) for levels, members in groups.items())


def ranking(losses: Losses, truths: np.ndarray, measures: list[str]) -> pd.DataFrame:
    """Each estimator over these truths, best first, indexed by its position. One that failed is not ranked.

    Its figures are of its own replicates, and its difference from the leader is of those that both have.
    """
    failures, complete = losses.failures[truths].sum(axis=0), losses.complete[truths].all(axis=0)
    ranked, leader = failures == 0, losses.leader(truths)
    difference, close = losses.differences(truths, leader)
    follows = np.arange(len(ranked)) != leader
    tied = ranked & (close | ~follows)
    columns: dict[str, Any] = {}
    for name in measures:
        columns |= zip(with_mcse(name), mean_over_truths(losses.values[name][truths]), strict=False)
    columns |= zip(with_mcse("difference"), np.where(ranked, difference[:2], np.nan), strict=True)
    columns |= {"tied": tied, "failures": failures, "samples": losses.counts[truths].sum(axis=0), "dropped": ~complete}
    table = pd.DataFrame(columns).iloc[np.lexsort([difference.value, follows, ~tied, ~ranked])]
    rank = np.where(table["tied"], 1, 1 + np.arange(len(table)))
    return table.assign(rank=pd.Series(rank, table.index, "Int64").mask(table["failures"] > 0))
