"""The posterior of the arms' means: lifts, the probability of being best, expected loss and the winner."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
import pandas as pd

from priorzoo.analysis.treatments.ties import best_arms
from priorzoo.arrays import Array
from priorzoo.experiments.estimation.units import Units
from priorzoo.inference.result import critical_value

_POWER_Z = 0.8416
"""The standard normal quantile at 0.8, for a power of 80%."""


_SURELY_POSITIVE = 0.995
"""A relative lift is given only if this share of the control's draws is above 0. It is a judgement."""


def winsorised(draws: Array) -> Array:
    """Clip the outer 0.05% of each arm's draws on each side. With next to no data, those would rule the average."""
    return np.clip(draws, *np.quantile(draws, [0.0005, 0.9995], axis=1, keepdims=True))


def usual_threshold(level: float) -> float:
    """Return the probability of being best that names a winner.

    Of two equal arms, one reaches it 1 - level of the time.
    """
    return (1 + level) / 2


def count_arms(units: Units, contacts: Array, *, trials_are_units: bool) -> pd.DataFrame:
    """Tabulate each arm's contacts, units, observed mean, total and denominator."""
    counts = {"n": contacts, "units": contacts if trials_are_units else units.counts}
    whole = {name: values.round().astype(np.int64) for name, values in counts.items()}
    return pd.DataFrame(whole | {"observed": units.ratios, "total": units.totals, "base": units.sizes})


@dataclass(frozen=True, eq=False)
class ArmPosterior:
    """Posterior draws of the arms' means. Each array's first axis is the arm, with the control first.

    Every claim and every bound is asked of it, so that a sequential test can answer in its place.
    """

    arms: tuple[str, ...]
    draws: Array
    counts: pd.DataFrame
    sign: int
    level: float
    threshold: float
    """The probability of being best that a winner needs."""
    centres: Array | None = None
    """The arms' estimates, where those are not the draws' means."""

    @cached_property
    def means(self) -> Array:
        """Each arm's estimate."""
        return winsorised(self.draws).mean(axis=1) if self.centres is None else self.centres

    @cached_property
    def _best(self) -> np.ndarray:
        return best_arms(self.sign * self.draws)

    def p_best(self, weights: Array | None = None) -> Array:
        """Return each arm's probability of being best, under draws with these importance weights.

        A tie counts for no arm, so the probabilities add up to 1 less `p_tied`.
        """
        counts = np.bincount(self._best, weights, len(self.arms) + 1)
        return counts[:-1] / counts.sum()

    @property
    def p_tied(self) -> float:
        """The probability that the best arms are exactly equal, which takes a prior with a spike at zero."""
        return float(np.mean(self._best == len(self.arms)))

    def winner(self, weights: Array | None = None) -> str | None:
        """Return the arm whose probability of being best reaches the threshold, if there is one."""
        chances = self.p_best(weights)
        return self.arms[chances.argmax()] if chances.max() >= self.threshold else None

    def beats(self, arm: int, rival: int) -> bool:
        """Whether an arm is better than its rival, as surely as a winner is best."""
        return self._p_ahead(arm, rival) >= self.threshold

    @property
    def clearly_better(self) -> list[str]:
        """The offers that beat the control, with Bonferroni's correction over the offers."""
        allowed = (1 - self.threshold) / (len(self.arms) - 1)
        return [name for arm, name in enumerate(self.arms) if 1 - self._p_ahead(arm, 0) <= allowed]

    def good_enough(self, slack: float = 1.0) -> str | None:
        """Return an arm that none can beat by `slack` times the smallest lift that matters, if a test has that."""
        return None

    def lead_score(self, arm: int, rival: int | None = None) -> float:
        """Return how sure an arm's lead is, over its rival or else over all, as a normal score."""
        chance = self.p_best()[arm] if rival is None else self._p_ahead(arm, rival)
        return NormalDist().inv_cdf(min(max(chance, 1e-4), 1 - 1e-4))

    def _p_ahead(self, arm: int, rival: int) -> float:
        return float((self.sign * (self.draws[arm] - self.draws[rival]) > 0).mean())

    def bounds(self, name: str, draws: Array) -> Array:
        """Return the lower and the upper bounds of each arm's "mean", "lift" or "relative_lift", given its draws."""
        return np.quantile(draws, [(1 - self.level) / 2, (1 + self.level) / 2], axis=1)

    @property
    def ranking(self) -> np.ndarray:
        """The arms' positions from the best mean to the worst, which is also the order of rising expected loss."""
        return np.argsort(-self.sign * self.means, kind="stable")

    @property
    def leading_offer(self) -> int:
        """The position of the best arm other than the control."""
        return int(next(arm for arm in self.ranking if arm))

    @property
    def sample_size_factor(self) -> float:
        """By what factor the data must grow for the leader to win 80% of the time, if its lead is what it seems."""
        leader, *others = self.ranking
        ahead = (self.sign * (self.draws[leader] - self.draws[others]) > 0).mean(axis=1).min()
        z = NormalDist().inv_cdf(min(max(ahead, 0.5), 0.9999))
        return float(((critical_value(self.level) + _POWER_Z) / max(z, 1e-6)) ** 2)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row an arm. A lift is the arm's mean less the control's, whichever way is better."""
        draws, mean = self.draws, self.means
        gains = draws - draws[0]
        with np.errstate(all="ignore"):
            relative = gains / draws[0]
            if not (draws[0] > 0).mean() > _SURELY_POSITIVE:
                relative = np.full_like(gains, np.nan)
            # Adding 0 times a draw keeps the NaN of a ratio that has no meaning.
            ratios = np.median(relative, axis=1) if self.centres is None else mean / mean[0] - 1 + 0 * relative[:, 0]
        columns = {name: self.counts[name].to_numpy() for name in ("n", "observed")}
        centres = {"mean": mean, "lift": mean - mean[0], "relative_lift": ratios}
        for name, values in (("mean", draws), ("lift", gains), ("relative_lift", relative)):
            lower, upper = self.bounds(name, values)
            columns |= {name: centres[name], f"{name}_lower": lower, f"{name}_upper": upper}
        columns |= {"p_beats_control": (self.sign * gains > 0).mean(axis=1), "p_best": self.p_best()}
        table = pd.DataFrame(columns, pd.Index(self.arms, name="treatment"))
        table.iloc[0, [j for j, name in enumerate(table) if "lift" in name or "control" in name]] = np.nan
        # The control's own noise is taken out first, since arms that share their days share most of it.
        good = self.sign * winsorised(gains)
        counts = {name: self.counts[name].to_numpy() for name in ("units", "total", "base")}
        return table.assign(expected_loss=(good.max(axis=0) - good).mean(axis=1), **counts)
