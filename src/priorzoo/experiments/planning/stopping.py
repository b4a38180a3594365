"""A test that is read as it runs: when it stops and why, under the rule of `experiments/sequential/`.

The arms' running totals are Brownian motions, which are drawn at Sobol points. A z-score is an offer's lead over the
control, in the better direction.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.planning.draws import joint_draws, path_noise
from priorzoo.experiments.planning.duration import days_for_size
from priorzoo.experiments.planning.power import PowerModel
from priorzoo.experiments.sequential.boundary import critical_z, evidence_bar, is_too_small, stopping_boundary
from priorzoo.experiments.sequential.mixing import DEFAULT_MIXING_PRIOR, Mixing
from priorzoo.priors import Prior

EVEN_LOOKS = 28
"""Where the days are not known: as many as four weeks have."""
MOST_LOOKS = 64
"""A test of more days is followed daily at first, and then at widening steps. Daily looks stop it a little sooner."""
_ERRORS = np.geomspace(1e-8, 1e4, 81)
"""The standard errors of an effect at which the boundaries are tabulated."""
_OUT_OF_REACH, _BISECTIONS = 1e3, 22


class _Boundaries(NamedTuple):
    """Distances in standard errors, each above 0."""

    win: Array
    lose: Array
    """How far the control must be ahead of an offer."""
    between_offers: Array
    too_small: Array
    """How far an offer's lead over the control must be short of the least lift that matters."""
    too_small_between: Array
    """The same for its lead over another offer."""


class Endings(NamedTuple):
    """How each imagined test ended."""

    chosen: np.ndarray
    """The position of the arm that it stopped for, with the control at 0. It is -1 where it ended undecided."""
    is_winner: np.ndarray
    """If not, the arm was chosen since no other can be better by enough to matter."""
    size: Array


@dataclass(frozen=True)
class SequentialModel(PowerModel):
    """The chances of a test that stops at its first decided verdict, or else at `size` rows in each arm."""

    min_lift: float
    per_day: float | None

    def power(self, lift: float, size: float) -> float:
        """Return the chance of stopping for an offer with this lift, where any others equal the control.

        With several offers, the test often stops for it as good enough just before it would have won.
        """
        return float(np.mean(self.endings(lift, size).chosen == 1))

    def assurance(self, size: float) -> float:
        """Return the chance of stopping for an offer that is truly the best arm, with effects from the prior."""
        setting = self.setting
        effects = joint_draws(setting).effects[: path_noise(setting.arms, MOST_LOOKS).shape[-1]]
        drifts = setting.z_score(setting.lift_of(effects.T))
        chosen = self._run(drifts, setting.standard_error(size), size).chosen
        return float(np.mean((chosen == 1 + drifts.argmax(axis=0)) & (drifts.max(axis=0) > 0)))

    def endings(self, lift: float, size: float) -> Endings:
        """Run tests in which the first offer has this lift, which may be 0, and any others equal the control."""
        drifts = self.setting.z_score(lift) * (np.arange(self.setting.arms - 1) == 0)
        return self._run(drifts[:, None], self.setting.standard_error(size, lift), size)

    def _looks(self, size: float) -> Array:
        """Return the rows an arm at each look."""
        if self.per_day is None:
            return size * np.arange(1, EVEN_LOOKS + 1) / EVEN_LOOKS
        days = days_for_size(math.floor(size), self.per_day, self.setting.arms)
        earlier = _days_of_looks(days)[:-1] * self.per_day / self.setting.arms
        return np.r_[earlier[earlier < size * (1 - 1e-9)], size]

    @property
    def mixing_prior(self) -> Prior:
        """The prior whose Bayes factor is read."""
        return DEFAULT_MIXING_PRIOR if self.setting.given_prior is None else self.setting.given_prior

    @property
    def bar(self) -> float:
        """The Bayes factor that a winner needs against each other arm."""
        return evidence_bar(self.setting.level, self.setting.arms)

    def _run(self, drifts: Array, last_error: float, size: float) -> Endings:
        """Follow each path to its end. `drifts` are the z-scores with one row an arm, with axes (offer, path)."""
        sizes = self._looks(size)
        errors = last_error * np.sqrt(size / sizes)
        places = np.log(errors)[:, None]
        bounds = _Boundaries(*(np.exp(np.interp(places, np.log(_ERRORS), logs)) for logs in self._log_bounds))
        noise = _standardised_paths(self.setting.arms, sizes / size)
        z = drifts[:, None] * np.sqrt(sizes)[:, None] + (noise[1:] - noise[0]) / math.sqrt(2)  # (offer, look, path)
        leading, second = _top_two(z)
        least, beats_control = (self._least_effect / errors)[:, None], leading >= bounds.win
        offer_wins, control_wins = beats_control & (leading - second >= bounds.between_offers), leading <= -bounds.lose
        # An offer that beats the control is good enough once no other can be much better.
        is_good_enough = beats_control & (second - leading < least - bounds.too_small_between)
        stops = is_good_enough | offer_wins | control_wins | (leading < least - bounds.too_small)
        look, path = np.where(stops.any(axis=0), stops.argmax(axis=0), -1), np.arange(z.shape[-1])
        picks_offer = (is_good_enough | offer_wins)[look, path]
        chosen = np.select([picks_offer, stops[look, path]], [1 + z[:, look, path].argmax(axis=0), 0], -1)
        return Endings(chosen, (offer_wins | control_wins)[look, path], sizes[look])

    @property
    def _least_effect(self) -> float:
        """That of `min_lift`, in the better direction."""
        setting = self.setting
        return abs(setting.effect_of(setting.sign * self.min_lift * setting.baseline))

    @cached_property
    def _log_bounds(self) -> _Boundaries:
        """The boundaries' logs at `_ERRORS`, against whose logs they are nearly straight."""
        mixing = Mixing.from_density(self.mixing_prior.marginal)
        lower, upper = stopping_boundary(mixing, _ERRORS, self.bar)
        win, lose = (upper, -lower) if self.setting.sign > 0 else (-lower, upper)
        too_small = self._shortfall(mixing)
        between, too_small_between = win, too_small  # With one offer, any value serves.
        if self.setting.arms > 2:
            between = stopping_boundary(mixing.between_offers, _ERRORS, self.bar)[1]
            too_small_between = self._shortfall(mixing.between_offers)
        return _Boundaries(*np.log(np.minimum([win, lose, between, too_small, too_small_between], _OUT_OF_REACH)))

    def _shortfall(self, mixing: Mixing) -> Array:
        """Bisect for the distance below the least effect at which the confidence sequence rules that out."""
        setting, near, far = self.setting, np.zeros_like(_ERRORS), np.full_like(_ERRORS, _OUT_OF_REACH)
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            estimate = setting.sign * (self._least_effect - middle * _ERRORS)
            half_width = critical_z(mixing, estimate, _ERRORS, self.bar) * _ERRORS
            lower, upper = setting.lift_of(np.array([estimate - half_width, estimate + half_width])) / setting.baseline
            is_out = is_too_small(lower, upper, setting.sign, self.min_lift)
            near, far = np.where(is_out, near, middle), np.where(is_out, middle, far)
        return far


def _top_two(values: Array) -> tuple[Array, Array]:
    """Return the largest along the first axis, and the next, which is minus infinity if there is none."""
    first, second = values[0], np.full_like(values[0], -np.inf)
    for one in values[1:]:
        first, second = np.maximum(first, one), np.maximum(second, np.minimum(first, one))
    return first, second


def _days_of_looks(days: int) -> Array:
    """Return every day if there is room, and otherwise steps of one ratio wherever those are over a day."""
    looks = [1.0]
    while looks[-1] < days:
        ratio = (days / looks[-1]) ** (1 / (MOST_LOOKS - len(looks)))
        looks.append(max(looks[-1] + 1, math.floor(looks[-1] * ratio + 1e-3)) if len(looks) < MOST_LOOKS - 1 else days)
    return np.array(looks, float)


def _standardised_paths(arms: int, times: Array) -> Array:
    """Return Brownian motions over the root of the time, with axes (arm, look, path).

    A Brownian bridge draws the last look first and then halves the gaps, so the most even coordinates matter most.
    """
    before_last = np.arange(len(times))[::-1]
    order = np.argsort(-np.gcd(before_last, MOST_LOOKS), kind="stable")
    root = np.linalg.cholesky(np.minimum.outer(times[order], times[order]))[np.argsort(order)]
    return (root / np.sqrt(times)[:, None]) @ path_noise(arms, MOST_LOOKS)[:, : len(times)]
