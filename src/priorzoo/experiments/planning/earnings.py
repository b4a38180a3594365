"""Test and roll (Feit and Berman 2019): test on part of an audience, and send the arm that looks best to the rest.

With n rows in each of K arms, an audience of N gains

    n E[sum of the offers' lifts] + (N - K n) E[the chosen arm's lift]

over sending the control to everyone. The leading offer is chosen if its lift over the control has a posterior mean on
the better side of 0.
"""

import math
from functools import cached_property

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.planning.draws import joint_draws
from priorzoo.experiments.planning.setting import Setting

MOST_RATIO = 10
"""An offer's mean counts as at most this many times the control's. Under a heavy tail its expectation is infinite."""
_FARTHEST = 40.0
"""No estimate is moved by its error over this many standard errors."""
_SIZES_A_DECADE = 6


class EarningsModel:
    """Expected gains in the response's own units, under the prior. A gain is positive, whichever way is better."""

    def __init__(self, setting: Setting, audience: int) -> None:
        self.setting, self.audience = setting, audience
        self._gains, self._z_scores = self._gains_and_z_scores(setting.effects.nodes)
        self._mean_gain = float(setting.effects.masses @ self._gains)

    def _gains_and_z_scores(self, effects: Array) -> tuple[Array, Array]:
        """Return what these effects gain on one row, and their z-scores with one row an arm."""
        lifts = self.setting.lift_of(effects if self.setting.sd is None else np.minimum(effects, math.log(MOST_RATIO)))
        return self.setting.sign * lifts, self.setting.z_score(lifts)

    @cached_property
    def _draws(self) -> tuple[Array, Array, Array]:
        """Joint draws of each arm's gain, z-score and error, with the control first."""
        effects, noise = joint_draws(self.setting)
        return *self._gains_and_z_scores(np.c_[np.zeros(len(effects)), effects]), noise

    @property
    def most_size(self) -> int:
        """The rows an arm when the whole audience is in the test."""
        return self.audience // self.setting.arms

    @property
    def chance_of_cap(self) -> float:
        """The prior probability of an effect that `MOST_RATIO` cuts short."""
        prior = self.setting.effects
        return 0.0 if self.setting.sd is None else float(prior.masses[prior.nodes > math.log(MOST_RATIO)].sum())

    @property
    def prefers_offer(self) -> bool:
        """Whether, with no test, an offer is a better bet than the control."""
        return self._mean_gain > 0

    @cached_property
    def perfect_gain(self) -> float:
        """The gain from sending everyone the truly best arm."""
        if self.setting.arms == 2:
            return self.audience * float(self.setting.effects.masses @ np.maximum(self._gains, 0))
        return self.audience * float(self._draws[0].max(axis=1).mean())

    def gain(self, size: float) -> float:
        """Return the gain with this many rows in each arm of the test. With none, the prior alone chooses."""
        if size == 0:
            return self.audience * max(self._mean_gain, 0.0)
        arms, chosen_gain = self.setting.arms, self.perfect_gain / self.audience - self._regret(size)
        return size * (arms - 1) * self._mean_gain + (self.audience - arms * size) * chosen_gain

    def best_size(self) -> int:
        """Return the size that gains most. A mixture can give several peaks, so a grid comes first."""
        from scipy.optimize import minimize_scalar

        sizes = np.geomspace(1, self.most_size, 2 + round(_SIZES_A_DECADE * math.log10(self.most_size)))
        peak = int(np.argmax([self.gain(size) for size in sizes]))
        bounds = sizes[max(peak - 1, 0)], sizes[min(peak + 1, len(sizes) - 1)]
        best = minimize_scalar(lambda size: -self.gain(size), bounds=bounds, options={"xatol": 0.1}).x
        return max(0, math.floor(best), min(math.ceil(best), self.most_size), key=self.gain)

    def _regret(self, size: float) -> float:
        """Return what a row after the test loses, on average, by not getting the truly best arm."""
        from scipy.special import ndtr

        break_even = self._break_even(size)
        if self.setting.arms == 2:
            wrong_choice = ndtr(np.sign(self._gains) * (break_even - math.sqrt(size) * self._z_scores))
            return float(self.setting.effects.masses @ (np.abs(self._gains) * wrong_choice))
        gains, z_scores, noise = self._draws
        centres = math.sqrt(2 * size) * z_scores  # In standard errors of one arm.
        centres[:, 0] += math.sqrt(2) * break_even
        seen = centres + noise
        second, first = np.hsplit(np.partition(seen, -2, axis=1)[:, -2:], 2)
        # Each arm's own error is integrated out, given its best rival, so that the regret is smooth in the size.
        chosen = ndtr(centres - np.where(seen == first, second, first))
        return float(((gains.max(axis=1, keepdims=True) - gains) * chosen).sum(axis=1).mean())

    def _break_even(self, size: float) -> float:
        """Return the lead over the control, in standard errors, at which an offer's posterior mean gain is 0."""
        from scipy.optimize import brentq
        from scipy.special import softmax

        z = np.clip(math.sqrt(size) * self._z_scores, -1e6, 1e6)
        log_prior = np.log(np.maximum(self.setting.effects.masses, 1e-300))

        def posterior_gain(lead: float) -> float:
            return float(softmax(log_prior - (lead - z) ** 2 / 2) @ self._gains)

        if posterior_gain(-_FARTHEST) >= 0:
            return -_FARTHEST
        if posterior_gain(_FARTHEST) <= 0:
            return _FARTHEST
        return float(brentq(posterior_gain, -_FARTHEST, _FARTHEST, xtol=1e-6))
