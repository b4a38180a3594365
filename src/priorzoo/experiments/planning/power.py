"""A test that is read once: its power for one lift, and its assurance, which is the power averaged over the prior."""

import math
from dataclasses import dataclass

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.planning.draws import joint_draws
from priorzoo.experiments.planning.setting import Setting
from priorzoo.experiments.planning.winner_rule import winning_leads
from priorzoo.inference.sobol import sobol_normals

_POWER_POINTS, _ASSURANCE_POINTS = 256, 2_048
"""Few Sobol points are needed, since the winner's own error is integrated out."""


@dataclass(frozen=True)
class PowerModel:
    """The chances of a test with `size` rows in each arm."""

    setting: Setting

    def power(self, lift: float, size: float) -> float:
        """Return the chance that an offer with this lift wins, where any others equal the control."""
        setting = self.setting
        z, error = math.sqrt(size) * setting.z_score(lift), setting.standard_error(size, lift)
        if setting.arms == 2:
            return float(self._beats_control(z, error))
        noise = sobol_normals(setting.arms - 1).T[:_POWER_POINTS]
        return float(self._beats_all(z, np.zeros(setting.arms - 2), noise, error).mean())

    def assurance(self, size: float) -> float:
        """Return the chance that an offer wins and is truly the best arm, with the effects drawn from the prior."""
        setting, error = self.setting, self.setting.standard_error(size)
        if setting.arms == 2:
            z = math.sqrt(size) * setting.z_score(setting.lift_of(setting.effects.nodes))
            return float(setting.effects.masses @ (self._beats_control(z, error) * (z > 0)))
        effects, noise = (draws[:_ASSURANCE_POINTS] for draws in joint_draws(setting))
        z = np.sort(math.sqrt(size) * setting.z_score(setting.lift_of(effects)), axis=1)
        return float(np.mean(self._beats_all(z[:, -1], z[:, :-1], noise[:, :-1], error) * (z[:, -1] > 0)))

    def _beats_control(self, z: Array, error: float) -> Array:
        """Return the chance that the only offer wins, at each of these expected z-scores."""
        from scipy.special import ndtr

        (needed,) = winning_leads(self.setting, error, np.empty((1, 0)))
        return ndtr(z - needed / math.sqrt(2))

    def _beats_all(self, z: Array, rivals_z: Array, noise: Array, error: float) -> Array:
        """Return the chance that an offer wins each test, given the errors of the control and then of its rivals."""
        from scipy.special import ndtr

        needed = winning_leads(self.setting, error, math.sqrt(2) * rivals_z + noise[:, 1:] - noise[:, :1])
        return ndtr(math.sqrt(2) * z - noise[:, 0] - needed)
